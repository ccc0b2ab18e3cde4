"""A recording as one long array, and the windows of it over which a model runs freely."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ltlab._core.arrays import Bools, Floats, Ints, any_in_row
from ltlab._core.memory import require_memory
from ltlab._core.recording import Recording
from ltlab._core.samples import Samples, changed
from ltlab._fit.parameters import Family

ENOUGH_TRIALS = 8  # fewer are likely to be conditions, which cannot stand in for one another
_SCARCE = 1000  # rows, in fewer trials than that
_SHAKEN = 4  # copies of each trial's first window whose start is disturbed
_OFFSETS = (0, 0.05, 0.2, 0.5)  # as shares of the horizon


@dataclass(frozen=True)
class Track:
    """All trials end to end. No run passes a NaN input, and each trial's last row has one."""

    rates: Floats
    inputs: Floats  # with one more column, which holds that NaN even when there are no inputs
    trial: Ints
    template: Samples

    @classmethod
    def of(cls, recording: Recording) -> "Track":
        """Join the trials."""
        lengths = [len(trial) for trial in recording.rates]
        inputs = np.zeros((sum(lengths), recording.n_inputs + 1))
        inner = np.ones(len(inputs), dtype=bool)
        inner[np.cumsum(lengths) - 1] = False
        inputs[inner, :-1], inputs[~inner] = np.vstack(recording.inputs), np.nan
        trial = np.repeat(np.arange(len(lengths)), lengths)
        return cls(np.vstack(recording.rates), inputs, trial, recording.samples())

    def is_scarce(self) -> bool:
        """Whether there are so few rows and trials that a fit needs steadying."""
        return len(self.rates) < _SCARCE and int(self.trial[-1]) + 1 < ENOUGH_TRIALS

    def without(self, rows: Bools) -> "Track":
        """The same track with the rates in these rows missing."""
        return replace(self, rates=np.where(rows[:, None], np.nan, self.rates))

    def pairs(self) -> Ints:
        """The first row of each sample, in the order of `Recording.samples`."""
        seen = ~any_in_row(np.isnan(self.rates))
        return np.flatnonzero(seen[:-1] & seen[1:] & ~np.isnan(self.inputs[:-1]).any(axis=1))

    def samples(self) -> tuple[Samples, Ints]:
        """The samples, and for each the one that it follows, or -1."""
        at = self.pairs()
        x, x_next, u = self.rates[at], self.rates[at + 1], self.inputs[at, :-1]
        previous = np.where(np.diff(at, prepend=-2) == 1, np.arange(len(at)) - 1, -1)
        return changed(self.template, x=x, x_next=x_next, u=u), previous


class Windows:
    """Stretches of about ``horizon`` steps, side by side: arrays are (steps, windows, nodes).

    A window starts on a complete row that no ``suspect`` sample touches, and runs through
    missing rates. A few runs can be fitted by dynamics so touchy that they fail from any other
    start, so on scarce data windows overlap, and ``weights`` shares each row among them.
    """

    def __init__(
        self, track: Track, horizon: int, suspect: Bools | None = None, overlap: bool = True
    ) -> None:
        self.overlapping = overlap and track.is_scarce()
        cuts = _all_cuts(track, horizon, suspect, _OFFSETS if self.overlapping else (0,))
        firsts = {track.trial[start]: (start, end) for start, end in reversed(cuts)}
        shaken = list(firsts.values()) * _SHAKEN if self.overlapping else []
        starts, ends = np.array(cuts + shaken, dtype=int).reshape(-1, 2).T
        # Fixed signs in opposite pairs, so that the fit is deterministic and has no drift.
        signs = np.random.default_rng(0).choice(
            [-1.0, 1.0], (len(shaken) // 2, track.rates.shape[1])
        )
        self.shake: Floats = np.vstack([np.zeros((len(cuts), signs.shape[1])), signs, -signs])
        steps = int((ends - starts).max(initial=0))
        width = track.rates.shape[1] + track.inputs.shape[1]
        task = f"Running {len(starts):,} windows of up to {steps:,} steps"
        require_memory(12 * steps * len(starts) * width, task, "Cut the longest trials")
        rows = starts + np.arange(steps + 1)[:, None]
        self.inside: Bools = rows[1:] <= ends
        rows = np.minimum(rows, ends)
        self.first_rows, self.rows = starts, rows[1:]
        self.starts: Floats = track.rates[rows[0]]
        self.known: Bools = self.inside[..., None] & ~np.isnan(track.rates[self.rows])
        self.targets = np.where(self.known, track.rates[self.rows], 0.0)
        self.inputs = np.where(self.inside[..., None], track.inputs[rows[:-1], :-1], 0.0)
        self._shape = track.rates.shape
        covers = np.bincount(self.rows[self.inside], minlength=len(track.rates))
        self.weights: Floats = self.known / np.maximum(covers, 1)[self.rows][..., None]

    def run(
        self, family: Family, theta: Floats, starts: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The states, from the start on, and the drive before it is clipped."""
        alpha, floor, ceiling, H = family.unpack(theta)
        n = len(H)
        drive = self.inputs @ H[:, n:].T
        states = np.empty((len(drive) + 1, *self.starts.shape))
        x = states[0] = self.starts if starts is None else starts
        # Most of this loop's time is call overhead, which 0-d arrays and out= reduce.
        W, keep, low, high = H[:, :n].T.copy(), np.array(alpha), np.array(floor), np.array(ceiling)
        add, minimum, maximum = np.add, np.minimum, np.maximum
        with np.errstate(over="ignore", invalid="ignore"):  # a linear model can blow up
            for total, following in zip(drive, states[1:], strict=True):
                total += x.dot(W)
                x = add(keep * x, minimum(maximum(total, low), high), out=following)
        return states, drive

    def by_row(self, values: Floats) -> Floats:
        """Average each step's values onto the track's rows; NaN where no window saw a rate."""
        laid, seen = np.zeros((2, *self._shape))
        np.add.at(laid, self.rows, self.weights * values)
        np.add.at(seen, self.rows, self.weights)
        return np.where(seen > 0, laid, np.nan)


def _all_cuts(
    track: Track, horizon: int, suspect: Bools | None, shares: tuple[float, ...]
) -> list[tuple[int, int]]:
    """The windows that begin each of these shares of the horizon into a trial, in order."""
    breaks = any_in_row(np.isnan(track.inputs))
    good = ~any_in_row(np.isnan(track.rates)) & ~breaks
    if suspect is not None:
        at, sound = track.pairs()[suspect], good.copy()
        sound[at] = sound[at + 1] = False
        good = sound if sound.any() else good
    offsets = {min(round(horizon * share), horizon - 1) for share in shares}
    return sorted({cut for offset in offsets for cut in _cuts(good, breaks, horizon, offset)})


def _cuts(good: Bools, breaks: Bools, horizon: int, offset: int) -> Iterator[tuple[int, int]]:
    """First and last row of successive windows, beginning ``offset`` rows into each trial."""
    next_good, next_break, size = _next(good), _next(breaks), len(good)
    start = next_good[0]
    while start < size:
        stop = next_break[start]
        start = next_good[min(start + offset, stop)]
        while start < stop:
            end = min(next_good[min(start + horizon, size)], stop, start + 2 * horizon)
            yield start, end
            start = next_good[end]


def _next(flags: Bools) -> list[int]:
    """For each position, and one past the last, the first flagged position at or after it."""
    at = np.append(np.flatnonzero(flags), len(flags))
    return list(at[at.searchsorted(np.arange(len(flags) + 1))].tolist())
