"""Rates from CSV, TSV and xlsx."""

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ltlab._core import arrays
from ltlab._core.arrays import Floats, Ints
from ltlab._core.findings import DataWarning, listing
from ltlab._core.recording import Recording
from ltlab.io._cells import Cells
from ltlab.io._header import TIME, TRIAL
from ltlab.io._paths import PathLike, existing
from ltlab.io._timing import seconds, stretches

_LABEL = re.compile(
    r"(name|node|population|pop|unit|neuron|cell|variable|area|region|group|channel)"
    r"[ _]?(id|name)?",
    re.I,
)
_VALUE = re.compile(r"((firing[ _])?rate|value)\b.*", re.IGNORECASE)


def read_table(
    path: PathLike,
    inputs: Iterable[str] = (),
    *,
    states: Iterable[str] | None = None,
    time: str | None = None,
    trial: str | None = None,
    dt: float | None = None,
    sheet: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    simulated: bool = False,
) -> Recording:
    """Read rates from a CSV, TSV or xlsx table: one column a node, or in long form.

    Parameters
    ----------
    path
        The file.
    inputs, states
        The columns that are inputs, and those that are states (default: all the others).
        Without a header, columns are called x1, x2, ...
    time, trial
        The columns of times and of trial labels, if they are not called time or t, and trial.
        Times are in seconds unless the name says otherwise, as in ``time (ms)``.
    dt
        Seconds per row, for a table without times, or whose times count frames.
    sheet, sep, decimal, encoding, header
        Needed only where the file is ambiguous; the error then says which.
    simulated
        As for `Recording`.

    Examples
    --------
    >>> path = getfixture("tmp_path") / "rates.csv"
    >>> _ = path.write_text("Time (ms);E;stim\\n0;1,5;0\\n20;2,5;1\\n40;3;1\\n")
    >>> rec = read_table(path, inputs=["stim"])
    >>> rec.dt, rec.state_names, rec.rates[0].ravel()
    (0.02, ('E',), array([1.5, 2.5, 3. ]))
    """
    file = existing(path)
    cells = Cells.read(
        file, sheet=sheet, sep=sep, decimal=decimal, encoding=encoding, header=header
    )
    drives = cells.spelled(inputs)
    chosen = None if states is None else cells.spelled(states)
    time, trial = cells.matching(TIME, time, "time"), cells.matching(TRIAL, trial, "trial")
    labels = pd.factorize(cells.labels(trial))[0] if trial else np.zeros(len(cells.text), dtype=int)
    times = None
    if time:
        times = (
            seconds(cells, time, None, "Rename it. For 'time (frames)', pass dt=.")
            if dt is None or not _counts_frames(time)
            else cells.numbers(time) * dt
        )

    rest = [name for name in cells.text.columns if name not in (time, trial, *drives)]
    if times is not None and (long := _long_form(cells, rest, labels, times)):
        table, labels, times = _pivot(cells, *long, drives, labels, times)
        rest = [name for name in table.columns if name not in drives]
    else:
        wanted = (rest if chosen is None else chosen) + drives
        arrays.positions(wanted, tuple(cells.text.columns), "inputs or states")
        table = pd.DataFrame(
            {name: times if name == time else cells.numbers(name) for name in wanted}
        )
    chosen = rest if chosen is None else chosen
    arrays.positions(chosen + drives, tuple(table.columns), "inputs or states")
    if not chosen:
        raise ValueError(f"{file.name} has no column left for the states. Name fewer inputs.")

    trials = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    if times is not None:
        trials, found = stretches(times, trials, file.name)
        if dt is not None and found and not np.isclose(dt, found, rtol=0.01, atol=0):
            raise ValueError(
                f"dt is {dt:g} s, but the times in {file.name} step by {found:g} s. Leave dt out, "
                "and give the unit in the column's name, as in 'time (ms)'."
            )
        dt = dt or found
    else:
        _doubt_order(cells, table[chosen[0]])
    rates, driven = table[chosen].to_numpy(), table[drives].to_numpy(dtype=float)
    start = 0.0 if times is None else times[trials[0][0]]
    return Recording(
        [rates[rows] for rows in trials],
        [driven[rows] for rows in trials],
        dt,
        chosen,
        drives,
        start=start,
        simulated=simulated,
    )


def _counts_frames(name: str) -> bool:
    return re.search(r"frame|bin|step|sample|index", name, re.IGNORECASE) is not None


def _doubt_order(cells: Cells, first: "pd.Series[float]") -> None:
    """Without times, say what could be a silent misreading."""
    steps = np.diff(first.to_numpy())
    if cells.hollow:
        text = (
            f"{cells.path.name}: the empty row(s) {listing(cells.hollow)} were skipped. If they "
            "stand for missing steps, write NaN in them or add a time column."
        )
        warnings.warn(text, DataWarning, stacklevel=3)
    if len(steps) > 3 and steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0):
        text = (
            f"{cells.path.name}: column {first.name!r} rises evenly, like a time or a row number, "
            f"but was read as a rate. If it is none, pass time={first.name!r} or states=."
        )
        warnings.warn(text, DataWarning, stacklevel=3)


def _long_form(
    cells: Cells, rest: list[str], trials: Ints, times: Floats
) -> tuple[str, str] | None:
    """The columns of names and of rates, if each row holds just one node."""
    if (
        len(known := [name for name in rest if _LABEL.fullmatch(name) or _VALUE.fullmatch(name)])
        == 2
    ):
        rest = known if sum(map(cells.is_text, rest)) >= len(rest) - 1 else rest  # beside remarks
    named = [name for name in rest if cells.is_text(name)] or list(filter(_LABEL.fullmatch, rest))
    repeats = pd.MultiIndex.from_arrays([trials, times]).has_duplicates
    if (
        len(rest) != 2
        or len(named) != 1
        or not (repeats or cells.is_text(named[0]) and _LABEL.fullmatch(named[0]))
    ):
        return None
    return named[0], next(name for name in rest if name != named[0])


def _pivot(
    cells: Cells, name: str, value: str, drives: list[str], trials: Ints, times: Floats
) -> tuple[pd.DataFrame, Ints, Floats]:
    nodes = cells.labels(name).to_numpy()
    rates = pd.Series(cells.numbers(value), pd.MultiIndex.from_arrays([trials, times, nodes]))
    if (again := rates.index.duplicated()).any():
        place = cells.where(cells.text.index[again][0], name)
        raise ValueError(
            f"{place} repeats a name at the same time. Add a trial column, or remove it."
        )
    table = rates.unstack()[pd.unique(nodes)]
    for drive in [drive for drive in drives if drive in cells.text.columns]:
        moments = pd.Series(cells.numbers(drive)).groupby([trials, times])
        if (moments.nunique() > 1).any():
            raise ValueError(
                f"{cells.path.name}: input {drive!r} differs between rows of one time. "
                "Make it agree."
            )
        table[drive] = moments.first()
    return (
        table,
        table.index.get_level_values(0).to_numpy(),
        table.index.get_level_values(1).to_numpy(),
    )
