"""From time stamps to a step and to stretches without gaps."""

import warnings

import numpy as np
import pandas as pd

from ltlab._core.arrays import Floats, Ints
from ltlab._core.findings import DataWarning, listing
from ltlab.io._cells import Cells
from ltlab.io._header import TIME

_PER_SECOND = {
    **dict.fromkeys(["", "s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["ms", "msec", "millis", "millisecond", "milliseconds"], 1e3),
    **dict.fromkeys(["us", "\u00b5s", "\u03bcs", "usec", "microsecond", "microseconds"], 1e6),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], 1 / 60),
}


def seconds(cells: Cells, name: str, per_second: float | None, remedy: str) -> Floats:
    """A column of times in seconds; its name may give the unit."""
    if cells.is_text(name) and ":" in cells.text[name].iloc[0]:
        return _clock(cells, name)
    match = TIME.fullmatch(name)
    unit = (match[1] or match[2] or "").strip().lower() if match else ""
    if per_second is None and unit not in _PER_SECOND:
        raise ValueError(
            f"{cells.path.name}: {unit!r} in {name!r} is not s, ms, us or min. {remedy}"
        )
    times = cells.numbers(name) / (per_second or _PER_SECOND[unit])
    if np.isnan(times).any():
        raise ValueError(
            f"{cells.where(cells.text.index[np.isnan(times)][0], name)} has no time. Fill it in."
        )
    return times


def _clock(cells: Cells, name: str) -> Floats:
    text = cells.text[name].astype(str)
    if "-" in text.iloc[0][1:]:
        moments = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        elapsed = moments - moments.min()
    else:
        elapsed = pd.to_timedelta(text, errors="coerce")
    if elapsed.isna().any():
        place = cells.where(elapsed.isna().idxmax(), name)
        raise ValueError(f"{place} is not a time. Use numbers, hh:mm:ss or ISO dates.")
    return np.asarray(elapsed.dt.total_seconds(), dtype=float)


def stretches(times: Floats, trials: list[Ints], source: str) -> tuple[list[Ints], float | None]:
    """Put each trial's rows in order and split it at gaps; return the pieces and the step."""
    ordered = [part for rows in trials for part in _in_order(times, rows, source)]
    steps = np.concatenate([np.diff(times[rows]) for rows in ordered])
    if not steps.size:
        return ordered, None
    usual = float(np.quantile(steps, 0.5, method="lower"))
    pieces, gaps = [], []
    for rows in ordered:
        long = np.diff(times[rows]) > 1.55 * usual
        # Coarse rounding also doubles steps, but often, and the stamps stay on a straight line.
        if long.sum() > max(3, 0.05 * long.size) and _stray(times[rows]) < 0.76 * usual:
            long[:] = False
        pieces += np.split(rows, np.flatnonzero(long) + 1)
        gaps += [f"{time:g}" for time in times[rows[:-1][long]]]
    dt = sum(np.ptp(times[rows]) for rows in pieces) / sum(len(rows) - 1 for rows in pieces)
    for rows in pieces:
        drift = abs(np.ptp(times[rows]) - dt * (len(rows) - 1))
        if max(_stray(times[rows]), drift / (1 + 0.01 * len(rows))) > 0.76 * dt:
            raise ValueError(
                f"{source}: the times from {times[rows[0]]:g} to {times[rows[-1]]:g} s are not "
                f"evenly spaced by {dt:.3g} s. Resample the rates at a fixed step."
            )
    if gaps:
        text = (
            f"{source} has {len(gaps)} gap(s) in time, after {listing(gaps)} s, "
            "and was split into trials there."
        )
        warnings.warn(text, DataWarning, stacklevel=3)
    return pieces, float(f"{dt:.12g}")


def _stray(times: Floats) -> float:
    return float(np.abs(times - np.linspace(times[0], times[-1], len(times))).max())


def _in_order(times: Floats, rows: Ints, source: str) -> list[Ints]:
    own = times[rows]
    values, counts = np.unique(own, return_counts=True)
    if len(values) == len(own):
        return [rows[np.argsort(own)]]
    restarts = np.flatnonzero(np.diff(own) <= 0) + 1
    if (own[restarts] != own[0]).any() or (np.diff(own) == 0).any():
        raise ValueError(
            f"{source}: the time {values[counts > 1][0]:g} s occurs twice in one trial. Add a "
            "trial column, remove the repeated row, or write the times with more digits."
        )
    text = (
        f"{source}: time starts again {len(restarts)} time(s), and each was taken as a new trial."
    )
    warnings.warn(text, DataWarning, stacklevel=5)
    return np.split(rows, restarts)
