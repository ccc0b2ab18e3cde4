"""Fit a recording at ever longer horizons, each from the fit at the one before."""

from functools import cached_property

import numpy as np
from scipy.ndimage import convolve1d

from ltlab._core.arrays import Floats, any_in_row
from ltlab._core.constraints import signed_lstsq
from ltlab._core.rank import unit_columns
from ltlab._core.samples import regressors
from ltlab._fit import losses
from ltlab._fit.descent import Descent, descend
from ltlab._fit.multi_step import MultiStep
from ltlab._fit.parameters import Family, pack
from ltlab._fit.refine import Estimate, refine
from ltlab._fit.windows import Track, Windows

_GROWTH = 5
_ROUGH = 15, 0.3  # iterations and tolerance on the way up, and in validation
_FINE = 200, 0.01


def rungs(horizon: int) -> list[int]:
    """1, 5, 25, ... and ``horizon``, without a rung that is nearly the last."""
    steps = [_GROWTH**k for k in range(1, 12) if 1.5 * _GROWTH**k <= horizon]
    return sorted({1, *steps, horizon})


class Ladder:
    """Fits of one track, by horizon and ridge, each computed when it is first needed."""

    def __init__(
        self, track: Track, family: Family, debias: bool, start: Floats | None = None
    ) -> None:
        self.track, self.family, self.debias = track, family, debias
        self.samples, self.previous = track.samples()
        self.base = refine(self.samples, self.previous, family, 0.0, debias, start)
        self.suspect = any_in_row(self.base.discounted)
        # Overlapping runs steady a fit but bias alpha low, which a bootstrap's refits must not be.
        self._overlap = start is None
        self._found = {(1, 0.0): self.base.descent.theta}

    def rough(self, horizon: int, ridge: float) -> Floats:
        """Parameters good enough to compare, or to start from."""
        if (horizon, ridge) not in self._found:
            below = (horizon, 0.0) if ridge else (rungs(horizon)[-2], 0.0)
            start = self.rough(*below)
            if horizon == 1:
                theta = self.final(1, ridge, start).descent.theta
            else:
                objective = self._objective(horizon, ridge, start)
                scarce = objective.windows.overlapping  # more data smooths the minima away
                starts = [start, self._filtered] if scarce and not ridge else [start]
                runs = [self._descend(objective, theta, *_ROUGH) for theta in starts]
                theta = min(runs, key=lambda run: run.loss).theta[: self.family.size]
            self._found[horizon, ridge] = theta
        return self._found[horizon, ridge]

    def final(self, horizon: int, ridge: float, start: Floats | None = None) -> Estimate:
        """The converged fit."""
        if horizon == 1 and not ridge:
            return self.base
        start = self.rough(horizon, ridge) if start is None else start
        if horizon == 1:
            return refine(self.samples, self.previous, self.family, ridge, self.debias, start)
        objective = self._objective(horizon, ridge, start)
        descent = self._descend(objective, start, *_FINE)
        residuals, _, drive = objective.run(descent.theta)
        arrivals = self.track.pairs() + 1
        z, drive = (
            objective.windows.by_row(v)[arrivals] for v in (residuals / objective.scale, drive)
        )
        return self.base._replace(
            descent=descent._replace(theta=descent.theta[: self.family.size]),
            noise=objective.scale,
            discounted=np.abs(z) > 1.5 * losses.KNEE,
            drive=np.where(np.isnan(drive), self.base.drive, drive),
            alpha_error=np.nan,
        )

    def _descend(
        self, objective: MultiStep, theta: Floats, limit: int, tolerance: float
    ) -> Descent:
        # Noise alone gains about half a unit of loss for each parameter.
        size = max(1.0, int(self.family.constraints.allowed.sum()) / 40)
        return descend(objective, objective.extend(theta), limit, tolerance * size)

    def _objective(self, horizon: int, ridge: float, theta: Floats) -> MultiStep:
        windows = Windows(self.track, horizon, self.suspect, self._overlap)
        variance = self.base.measurement_variance if self.debias else None
        return MultiStep(windows, self.samples, self.family, ridge, variance, theta)

    @cached_property
    def _filtered(self) -> Floats:
        """A start with a fast leak, in which noise cannot pass for a lack of coupling.

        Both sides of the linear model are summed over the recent past, with the leak's own decay.
        That turns ``x+ - alpha x`` back into the rate, and averages the noise in the regressors.
        """
        samples, constraints = self.samples, self.family.constraints
        sides = np.hstack([regressors(samples), samples.x_next - 0.5 * samples.x])
        kernel = np.r_[np.zeros(12), 0.5 ** np.arange(13)]
        sides, norms = unit_columns(convolve1d(sides, kernel, axis=0, mode="constant"))
        H, width = np.zeros(constraints.allowed.shape), len(constraints.signs)
        design, targets = np.hsplit(np.linalg.qr(sides, mode="r"), [width])
        for node, used in enumerate(constraints.allowed):
            H[node, used] = signed_lstsq(design[:, used], targets[:, node], constraints.signs[used])
        return pack(0.5, samples.x_next.max(), H * np.outer(norms[width:], 1 / norms[:width]))
