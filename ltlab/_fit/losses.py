"""Losses that are quadratic for ordinary residuals and shrug off the rest."""

import numpy as np

from ltlab._core.arrays import Floats

KNEE = 3.0  # in standard deviations; up to here every loss is least squares


def noise_scale(residuals: Floats) -> Floats:
    """A standard deviation for each row that up to a tenth of outliers cannot inflate.

    The usual median would call the whole response of a mostly quiet population an outlier.
    """
    at = int(0.9 * residuals.shape[-1])
    scale: Floats = np.partition(np.abs(residuals), at, axis=-1)[..., at] / 1.645
    return scale


def huber(z: Floats) -> Floats:
    """Linear past the knee: an outlier still pulls, but no harder for being far."""
    size = np.abs(z)
    capped = np.minimum(size, KNEE)
    return capped * (size - capped / 2)


def huber_weights(z: Floats) -> Floats:
    """The slope of `huber` over z."""
    return KNEE / np.maximum(np.abs(z), KNEE)


def hampel(z: Floats) -> Floats:
    """The slope falls back to zero at twice the knee, so a gross outlier has no pull."""
    size = np.minimum(np.abs(z), 2 * KNEE)
    return np.square(size) / 2 - np.square(np.maximum(size - KNEE, 0))


def hampel_weights(z: Floats) -> Floats:
    """The slope of `hampel` over z."""
    return np.maximum(2 * huber_weights(z) - 1, 0)
