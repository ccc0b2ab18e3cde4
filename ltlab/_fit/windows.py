"""A recording as one long array, and the windows of it over which a model runs freely."""

from dataclasses import dataclass, replace

import numpy as np

from ltlab._core.arrays import Bools, Floats, Ints
from ltlab._core.memory import require_memory
from ltlab._core.recording import Recording
from ltlab._core.samples import Samples, changed
from ltlab._fit.parameters import Family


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

    def without(self, rows: Bools) -> "Track":
        """The same track with the rates in these rows missing."""
        return replace(self, rates=np.where(rows[:, None], np.nan, self.rates))

    def pairs(self) -> Ints:
        """The first row of each sample, in the order of `Recording.samples`."""
        seen = ~np.isnan(self.rates).any(axis=1)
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
    missing rates.
    """

    def __init__(self, track: Track, horizon: int, suspect: Bools | None = None) -> None:
        breaks = np.isnan(track.inputs).any(axis=1)
        good = ~np.isnan(track.rates).any(axis=1) & ~breaks
        if suspect is not None:
            at, sound = track.pairs()[suspect], good.copy()
            sound[at] = sound[at + 1] = False
            good = sound if sound.any() else good
        next_good, next_break = _next(good), _next(breaks)
        starts, ends, start = [], [], next_good[0]
        while start < len(good):
            end = min(next_good[min(start + horizon, len(good))], next_break[start], start + 2 * horizon)
            starts.append(start)
            ends.append(end)
            start = next_good[end]
        steps = int(np.subtract(ends, starts).max(initial=0))
        width = track.rates.shape[1] + track.inputs.shape[1]
        task = f"Running {len(starts):,} windows of up to {steps:,} steps"
        require_memory(12 * steps * len(starts) * width, task, "Cut the longest trials")
        rows = np.array(starts, dtype=int) + np.arange(steps + 1)[:, None]
        self.inside: Bools = rows[1:] <= ends
        rows = np.minimum(rows, ends).astype(int)
        self.rows = rows[1:]
        self.starts: Floats = track.rates[rows[0]]
        self.known: Bools = self.inside[..., None] & ~np.isnan(track.rates[self.rows])
        self.targets = np.where(self.known, track.rates[self.rows], 0.0)
        self.inputs = np.where(self.inside[..., None], track.inputs[rows[:-1], :-1], 0.0)
        self._shape = track.rates.shape

    def run(self, family: Family, theta: Floats, starts: Floats | None = None) -> tuple[Floats, Floats]:
        """The states, from the start on, and the drive before it is clipped."""
        alpha, floor, ceiling, H = family.unpack(theta)
        n = len(H)
        drive = self.inputs @ H[:, n:].T
        states = np.empty((len(drive) + 1, *self.starts.shape))
        x = states[0] = self.starts if starts is None else starts
        # 0-d arrays and out= halve the time of this loop, which is the hottest in a fit.
        W, keep, low, high = H[:, :n].T.copy(), np.array(alpha), np.array(floor), np.array(ceiling)
        add, minimum, maximum = np.add, np.minimum, np.maximum
        with np.errstate(over="ignore", invalid="ignore"):  # a linear model can blow up
            for total, following in zip(drive, states[1:], strict=True):
                total += x.dot(W)
                x = add(keep * x, minimum(maximum(total, low), high), out=following)
        return states, drive

    def by_row(self, values: Floats) -> Floats:
        """Lay one value for each step back along the track; NaN where no window reaches."""
        laid = np.full(self._shape, np.nan)
        laid[self.rows[self.inside]] = values[self.inside]
        return laid


def _next(flags: Bools) -> list[int]:
    """For each position, and one past the last, the first flagged position at or after it."""
    at = np.append(np.flatnonzero(flags), len(flags))
    return list(at[at.searchsorted(np.arange(len(flags) + 1))].tolist())
