"""Choose the horizon and the ridge by validation inside the training data."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from ltlab._core.arrays import Floats, Ints
from ltlab._fit import losses
from ltlab._fit.ladder import Ladder, rungs
from ltlab._fit.one_step import floored, least_scale
from ltlab._fit.windows import ENOUGH_TRIALS, Track, Windows

Candidate: TypeAlias = tuple[int, float]  # horizon and ridge

_FOLDS = 4
_BLOCKS = 12  # into which each trial is cut when there are too few trials
_LONGEST = 500  # steps; a run of this length has long forgotten its start
_RIDGES = (0.001, 0.01, 0.1, 1.0)
_CAUTIOUS = 25, 0.1  # what scarce data get unless validation clearly prefers something else
_PLENTY = 40_000  # entries, above which a single fold is precise enough


def choose(
    whole: Ladder, horizon: int | None, ridge: float | None
) -> tuple[int, float, pd.DataFrame]:
    """The horizon and ridge whose free runs best predict held-out rows, and all that were tried."""
    exact = (whole.base.noise < 1e-6 * whole.samples.x_next.max()).all()
    fixed = horizon is not None and ridge is not None
    contest = None if exact or fixed else _Contest.of(whole)
    if contest is None:
        return horizon or 1, ridge or 0.0, candidate_table({})

    horizons = [horizon] if horizon else rungs(_longest_horizon(whole.track))
    # A one-step fit is efficient only where its residuals are white. Elsewhere it wins no ties,
    # and on scarce data, where it may take a brief response for outliers, it does not enter.
    one_step_suits = _has_white_residuals(whole)
    cautious = None
    if contest.windows.overlapping and not one_step_suits:
        horizons = horizons[1:] or horizons
        cautious = min(horizons, key=_remoteness), _CAUTIOUS[1] if ridge is None else ridge
        contest.add(cautious)
    for steps in horizons:
        contest.add((steps, ridge or 0.0))
    if ridge is None:
        steps = contest.winner(one_step_suits, cautious)[0]
        for penalty in _RIDGES[1:3] if cautious else _RIDGES:
            contest.add((steps, penalty))
            totals = contest.totals()
            if totals[steps, penalty] > 1.001 * totals[steps, 0.0]:
                break
    return *contest.winner(one_step_suits, cautious), candidate_table(contest.totals())


def candidate_table(totals: dict[Candidate, float]) -> pd.DataFrame:
    """Each candidate's held-out error, as a multiple of the least."""
    rows = [(*key, total / min(totals.values())) for key, total in totals.items()]
    table = pd.DataFrame(np.reshape(rows, (-1, 3)), columns=["horizon", "ridge", "error"])
    return table.astype({"horizon": int})


def _remoteness(horizon: int) -> float:
    return float(abs(np.log(horizon / _CAUTIOUS[0])))


def _longest_horizon(track: Track) -> int:
    lengths = np.bincount(track.trial) - 1
    return int(min(lengths.max(), 4 * lengths.mean() + 1, _LONGEST))


def _has_white_residuals(ladder: Ladder) -> bool:
    linked = np.flatnonzero(ladder.previous >= 0)
    z = ladder.base.residuals / ladder.base.noise
    products = z[linked] * z[ladder.previous[linked]]
    return bool(products.sum() ** 2 <= 9 * (products**2).sum())


def _folds(track: Track) -> tuple[Ints, Ints]:
    """For each row, its trial or block, and its fold."""
    lengths = np.bincount(track.trial)
    if len(lengths) >= ENOUGH_TRIALS:
        # The rotation keeps conditions that alternate from falling into one fold.
        return track.trial, (track.trial + track.trial // _FOLDS) % _FOLDS
    step = np.arange(len(track.trial)) - (np.cumsum(lengths) - lengths)[track.trial]
    block = step // np.maximum(-(-lengths // _BLOCKS), 3)[track.trial]
    return track.trial * _BLOCKS + block, (track.trial + block) % _FOLDS


class _Contest:
    """Fits without each fold, and the residuals of their free runs on it."""

    def __init__(self, whole: Ladder, units: Ints, folds: Ints, ladders: list[Ladder]) -> None:
        self.ladders = ladders
        self.windows = Windows(whole.track, _longest_horizon(whole.track), whole.suspect)
        self.folds = folds[self.windows.rows]
        self.scored = self.windows.known.all(axis=2) & (self.folds < len(ladders))
        self.units = np.unique(units[self.windows.rows[self.scored]], return_inverse=True)[1]
        self.weights = self.windows.weights[self.scored, 0]
        accumulated = max(1 - whole.base.descent.theta[0] ** 2, 0.1) ** -0.5
        self.starts = self.windows.starts + self.windows.shake * whole.base.noise * accumulated
        self.least = least_scale(whole.samples)
        self.scale = np.full(len(self.least), np.inf)
        self.residuals: dict[Candidate, Floats] = {}

    @classmethod
    def of(cls, whole: Ladder) -> "_Contest | None":
        """None if there is too little data to hold any out."""
        units, folds = _folds(whole.track)
        n_folds = 1 if whole.track.rates.size > _PLENTY else _FOLDS
        parts = [whole.track.without(folds == fold) for fold in range(n_folds)]
        needed = whole.family.constraints.unknowns.max() + 1
        if any(
            len(part.pairs()) <= needed or part.samples()[0].x_next.max() <= 0 for part in parts
        ):
            return None
        contest = cls(
            whole, units, folds, [Ladder(part, whole.family, whole.debias) for part in parts]
        )
        return contest if contest.scored.any() else None

    def add(self, candidate: Candidate) -> None:
        """Fit one candidate in every fold."""
        if candidate in self.residuals:
            return
        residuals = self.windows.targets.copy()
        for fold, ladder in enumerate(self.ladders):
            states = self.windows.run(ladder.family, ladder.rough(*candidate), self.starts)[0]
            residuals[self.folds == fold] -= states[1:][self.folds == fold]
        widest = 1e3 * self.windows.targets.max()
        residuals = np.clip(np.nan_to_num(residuals[self.scored], nan=widest), -widest, widest)
        self.residuals[candidate] = residuals
        self.scale = np.minimum(self.scale, losses.noise_scale(residuals.T))

    def errors(self) -> dict[Candidate, Floats]:
        """Each candidate's loss on each trial or block, all on one scale."""
        scale = floored(self.scale, self.least)
        return {
            key: np.bincount(
                self.units, losses.huber(residuals / scale).sum(axis=1) * self.weights
            ).astype(float)
            for key, residuals in sorted(self.residuals.items())
        }

    def totals(self) -> dict[Candidate, float]:
        """Each candidate's whole loss."""
        return {key: float(error.sum()) + 1e-300 for key, error in self.errors().items()}

    def winner(self, one_step_suits: bool, cautious: Candidate | None) -> Candidate:
        """The cautious candidate, unless it is two standard errors worse than the best.

        Otherwise, of those within one standard error and 5% of the best, the one with the most
        suitable horizon and then the least ridge.
        """
        errors = self.errors()
        best = min(errors.values(), key=np.sum)
        excess = {key: (error - best).sum() for key, error in errors.items()}
        chance = {key: np.std(error - best) * len(best) ** 0.5 for key, error in errors.items()}
        if cautious and excess[cautious] <= min(2 * chance[cautious], 0.5 * best.sum()):
            return cautious
        order = sorted(errors, key=lambda key: key[0] if one_step_suits else _remoteness(key[0]))
        return next(key for key in order if excess[key] <= min(chance[key], 0.05 * best.sum()))
