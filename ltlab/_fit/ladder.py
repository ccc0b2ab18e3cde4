"""Fit a recording at ever longer horizons, each from the fit at the one before."""

import numpy as np

from ltlab._core.arrays import Floats
from ltlab._fit import losses
from ltlab._fit.descent import descend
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

    def __init__(self, track: Track, family: Family, debias: bool, start: Floats | None = None) -> None:
        self.track, self.family, self.debias = track, family, debias
        self.samples, self.previous = track.samples()
        self.base = refine(self.samples, self.previous, family, 0.0, debias, start)
        self.suspect = self.base.discounted.any(axis=1)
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
                starts = [start] if ridge else [start, self._uncoupled()]
                runs = [descend(objective, objective.extend(theta), *_ROUGH) for theta in starts]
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
        descent = descend(objective, objective.extend(start), *_FINE)
        residuals, _, drive = objective.run(descent.theta)
        arrivals = self.track.pairs() + 1
        z, drive = (objective.windows.by_row(v)[arrivals] for v in (residuals / objective.scale, drive))
        return self.base._replace(
            descent=descent._replace(theta=descent.theta[: self.family.size]),
            noise=objective.scale,
            discounted=np.abs(z) > 1.5 * losses.KNEE,
            drive=np.where(np.isnan(drive), self.base.drive, drive),
            alpha_error=np.nan,
        )

    def _objective(self, horizon: int, ridge: float, theta: Floats) -> MultiStep:
        windows = Windows(self.track, horizon, self.suspect)
        variance = self.base.measurement_variance if self.debias else None
        return MultiStep(windows, self.samples, self.family, ridge, variance, theta)

    def _uncoupled(self) -> Floats:
        """Nodes that only follow their inputs: a start that is stable, whatever the data."""
        x_next, u = self.samples.x_next, self.samples.u
        norms = np.linalg.norm(u, axis=0) + 1e-300
        B = 0.3 * np.linalg.lstsq(u / norms, x_next, rcond=1e-8)[0].T / norms
        return pack(0.7, x_next.max(), np.hstack([np.zeros((len(B), len(B))), B]))
