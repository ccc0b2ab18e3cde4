"""Sort units by the width of their spikes and by their selectivity for the task's rule."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.findings import listing
from ltlab.spikes._rates import bin_spikes
from ltlab.spikes._trains import Spikes

_UPSAMPLING = 10


def spike_widths(waveforms: ArrayLike | Iterable[ArrayLike], sampling_rate: float) -> Floats:
    """Time in ms from each waveform's main extremum to the opposite one that follows it.

    ``waveforms`` is (units, samples), or (units, samples, channels), of which the largest channel
    counts; ``sampling_rate`` is in Hz. A width that cannot be measured, because the waveform is
    flat or ends before it turns, is NaN.
    """
    from scipy.interpolate import CubicSpline

    listed = list(waveforms) if isinstance(waveforms, pd.Series) else waveforms
    shapes = np.atleast_2d(arrays.floats(listed, "waveforms"))
    if shapes.ndim > 3 or shapes.shape[1] < 5:
        raise ValueError(f"waveforms has shape {shapes.shape}. Pass (units, samples[, channels]).")
    if shapes.ndim == 3:
        shapes = shapes[np.arange(len(shapes)), :, np.ptp(shapes, axis=1).argmax(axis=1)]
    rate = arrays.number(sampling_rate, "sampling_rate in Hz", 1000)
    grid = np.arange((shapes.shape[1] - 1) * _UPSAMPLING + 1) / _UPSAMPLING
    fine = CubicSpline(np.arange(shapes.shape[1]), shapes - shapes[:, :1], axis=1)(grid)
    trough = np.abs(fine).argmax(axis=1)
    fine *= -np.sign(fine[np.arange(len(fine)), trough])[:, None]
    peak = np.where(np.arange(len(grid)) >= trough[:, None], fine, -np.inf).argmax(axis=1)
    measured = (peak > trough) & (peak < len(grid) - 1)
    return np.where(measured, 1000 * (grid[peak] - grid[trough]) / rate, np.nan)


def cell_types(widths: ArrayLike, threshold: float = 0.45) -> "pd.Series[Any]":
    """Label units "I" where the spike is narrower than ``threshold`` ms, else "E".

    A missing width gives a missing label, and a Series keeps its index. Width is a proxy for
    type: docs/data.md gives its agreement with the labels of a public data set.

    Examples
    --------
    >>> list(cell_types([0.25, 0.7]))
    ['I', 'E']
    """
    values = arrays.floats(widths, "widths", missing=True).ravel()
    known = values[~np.isnan(values)]
    if known.size and not 0.05 <= np.median(known) <= 2.5:
        raise ValueError(f"The median of widths is {np.median(known):g}. Give them in ms.")
    narrow = values < arrays.number(threshold, "threshold in ms", 0.05, 2.5)
    index = widths.index if isinstance(widths, pd.Series) else None
    return pd.Series(np.where(narrow, "I", "E"), index, name="type").mask(np.isnan(values))


def task_relevance(
    spikes: Spikes,
    events: ArrayLike,
    rules: Iterable[Any],
    window: tuple[float, float],
    level: float = 0.05,
) -> pd.DataFrame:
    """Test each unit for a different spike count under the task's two rules.

    The test is a two-sided Mann-Whitney U on the counts in ``window`` around each event, without
    correction for the number of units. The table gives ``p_value`` and ``relevant`` (below
    ``level``) by unit id. Pass only the training trials if you will score on held-out ones.
    """
    from scipy.stats import mannwhitneyu

    counts = bin_spikes(spikes, events, window, window[1] - window[0])[:, 0]
    codes, kinds = pd.factorize(pd.Series(list(rules)))
    if len(codes) != len(counts) or len(kinds) != 2 or (codes < 0).any():
        raise ValueError(
            f"rules has {len(codes)} labels ({listing(list(kinds))}) for {len(counts)} events. "
            "Label every event with one of two rules."
        )
    p_values = np.ones(len(spikes))
    if (varies := np.ptp(counts, axis=0) > 0).any():
        sides = (counts[codes == rule][:, varies] for rule in (0, 1))
        p_values[varies] = mannwhitneyu(*sides, method="asymptotic").pvalue
    relevant = p_values < arrays.number(level, "level", 0, 1)
    return pd.DataFrame({"p_value": p_values, "relevant": relevant}, index=spikes.units.index)
