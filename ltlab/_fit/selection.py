"""Choose the horizon and the ridge by validation inside the training data."""

import numpy as np
import pandas as pd

from ltlab._core.arrays import Floats, Ints
from ltlab._fit import losses
from ltlab._fit.ladder import Ladder, rungs
from ltlab._fit.one_step import floored, least_scale
from ltlab._fit.windows import Track, Windows

ENOUGH_TRIALS = 8  # fewer are likely to be conditions, which cannot stand in for one another
_FOLDS = 4
_BLOCKS = 12  # into which each trial is cut when there are too few trials
_LONGEST = 500  # steps; a run of this length has long forgotten its start
_RIDGES = (0.001, 0.01, 0.1, 1.0)
_PLENTY = 40_000  # entries, above which a single fold is precise enough
_COLUMNS = ["horizon", "ridge", "error"]


def longest_horizon(track: Track) -> int:
    """The steps in the longest trial, within what is worth running."""
    lengths = np.bincount(track.trial) - 1
    return int(min(lengths.max(), 4 * lengths.mean() + 1, _LONGEST))


def nothing_tried() -> pd.DataFrame:
    """The table of candidates when there was no choice to make."""
    return pd.DataFrame(np.empty((0, 3)), columns=_COLUMNS)


def choose(whole: Ladder, horizon: int | None, ridge: float | None) -> tuple[int, float, pd.DataFrame]:
    """The horizon and ridge whose free runs best predict held-out rows, and all that were tried.

    The first candidate that is as good as the best, within chance, wins: so the shorter horizon
    and the smaller ridge.
    """
    exact = (whole.base.noise < 1e-6 * whole.samples.x_next.max()).all()
    fixed = horizon is not None and ridge is not None
    contest = None if exact or fixed else _Contest.of(whole)
    if contest is None:
        return horizon or 1, ridge or 0.0, nothing_tried()
    horizons = [horizon] if horizon else rungs(longest_horizon(whole.track))
    for steps in horizons:
        contest.add(steps, ridge or 0.0)
    if ridge is None:
        for steps in sorted({contest.winner()[0], horizons[-1]}):
            last = 0.0
            for penalty in _RIDGES:
                contest.add(steps, penalty)
                errors = contest.errors()
                if errors[steps, penalty].sum() > 1.02 * errors[steps, last].sum():
                    break
                last = penalty
    totals = {key: error.sum() for key, error in contest.errors().items()}
    rows = [(*key, total / min(totals.values())) for key, total in totals.items()]
    return *contest.winner(), pd.DataFrame(rows, columns=_COLUMNS)


class _Contest:
    """Fits without each fold, and their free-run residuals on it."""

    def __init__(self, whole: Ladder, units: Ints, folds: Ints, ladders: list[Ladder]) -> None:
        self.whole, self.ladders, self.folds = whole, ladders, folds
        self.windows = Windows(whole.track, longest_horizon(whole.track), whole.suspect)
        reached = self.windows.by_row(self.windows.targets) + whole.track.rates
        self.scored = (folds < len(ladders)) & ~np.isnan(reached).any(axis=1)
        self.units = np.unique(units[self.scored], return_inverse=True)[1]
        self.residuals: dict[tuple[int, float], Floats] = {}
        self.least = least_scale(whole.samples)
        self.scale = np.full(len(self.least), np.inf)

    @classmethod
    def of(cls, whole: Ladder) -> "_Contest | None":
        """None if there is too little data to hold any out."""
        track = whole.track
        lengths = np.bincount(track.trial)
        units = folds = track.trial
        if len(lengths) < ENOUGH_TRIALS:
            step = np.arange(len(track.trial)) - (np.cumsum(lengths) - lengths)[track.trial]
            block = step // np.maximum(-(-lengths // _BLOCKS), 3)[track.trial]
            units, folds = track.trial * _BLOCKS + block, track.trial + block
        else:  # a rotation, so that conditions which alternate do not fall into one fold
            folds = track.trial + track.trial // _FOLDS
        folds = folds % _FOLDS
        parts = [track.without(folds == k) for k in range(1 if track.rates.size > _PLENTY else _FOLDS)]
        needed = whole.family.constraints.unknowns.max() + 1
        if any(len(part.pairs()) <= needed or part.samples()[0].x_next.max() <= 0 for part in parts):
            return None
        contest = cls(whole, units, folds, [Ladder(part, whole.family, whole.debias) for part in parts])
        return contest if contest.scored.any() else None

    def add(self, horizon: int, ridge: float) -> None:
        """Fit one candidate in every fold."""
        rates = self.whole.track.rates
        residuals = np.empty_like(rates)
        for fold, ladder in enumerate(self.ladders):
            states = self.windows.run(ladder.family, ladder.rough(horizon, ridge))[0]
            held = self.folds == fold
            residuals[held] = (rates - self.windows.by_row(states[1:]))[held]
        widest = 1e3 * np.nanmax(rates)
        residuals = np.clip(np.nan_to_num(residuals[self.scored], nan=widest), -widest, widest)
        self.residuals[horizon, ridge] = residuals
        self.scale = np.minimum(self.scale, losses.noise_scale(residuals.T))

    def errors(self) -> dict[tuple[int, float], Floats]:
        """Each candidate's loss on each trial or block, on one scale."""
        scale = floored(self.scale, self.least)
        return {
            key: np.bincount(self.units, losses.huber(self.residuals[key] / scale).sum(axis=1)) + 1e-300
            for key in sorted(self.residuals)
        }

    def winner(self) -> tuple[int, float]:
        """The first candidate within one standard error, and 5%, of the best."""
        errors = self.errors()
        best = min(errors.values(), key=np.sum)

        def ties(error: Floats) -> bool:
            chance = np.std(error - best) * np.sqrt(len(best))
            return bool((error - best).sum() <= min(chance, 0.05 * best.sum()))

        return next(key for key, error in errors.items() if ties(error))
