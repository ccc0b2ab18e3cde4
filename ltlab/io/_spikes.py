"""Spike times from files."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.findings import DataWarning, listing
from ltlab.io._cells import Cells
from ltlab.io._header import TIME, TRIAL
from ltlab.io._nwb import read_units
from ltlab.io._paths import PathLike, existing, pick
from ltlab.io._phy import read_phy
from ltlab.io._timing import seconds
from ltlab.io._variables import SUFFIXES, read_variables, refuse_grid
from ltlab.spikes import Spikes

_UNIT = re.compile(r"(unit|cluster|neuron|cell)s?[ _]?(id|no|number)?|id", re.IGNORECASE)
_SPIKE_TIMES = re.compile(r"(.*\.)?spikes?[._]?(times?|ts)", re.IGNORECASE)


def read_spikes(
    path: PathLike,
    variable: str | None = None,
    *,
    units: str | None = None,
    sampling_rate: float | None = None,
    labels: Iterable[str] | None = None,
) -> Spikes:
    """Read spikes from NWB, a Phy or Kilosort folder, MATLAB, NumPy, or a (unit, time) table.

    For arrays and pynapple objects that are already in memory, use `Spikes` itself.

    Parameters
    ----------
    path
        The file or folder.
    variable
        The variable, struct field (``"spikes.times"``) or column of times, if there are several.
    units
        The variable or column that gives each spike's unit, where all times are in one list.
    sampling_rate
        Ticks per second, for times that are not in seconds: 1000 for ms. A Phy folder's default
        is in its ``params.py``, which is parsed and never run.
    labels
        The Phy cluster labels to keep, such as ``["good"]``. By default all but "noise".
    """
    file = existing(path, folder=True)
    rate = None if sampling_rate is None else arrays.positive(sampling_rate, "sampling_rate")
    if file.is_dir():
        return read_phy(file, rate, labels)
    if labels is not None or (rate and file.suffix.lower() == ".nwb"):
        raise ValueError(
            "labels is only for Phy folders, and NWB times are in seconds. Leave it out."
        )
    if file.suffix.lower() == ".nwb":
        return read_units(file)
    read = _from_variables if file.suffix.lower() in SUFFIXES else _from_table
    spikes = read(file, variable, units, rate)
    times = np.concatenate(spikes.trains)
    if rate is None and times.max(initial=0) > 1000 and not (times % 1).any():
        text = (
            f"All times in {file.name} are whole numbers, up to {times.max():g}. "
            "If they are not seconds, pass sampling_rate=."
        )
        warnings.warn(text, DataWarning, stacklevel=2)
    return spikes


def _from_variables(
    path: Path, variable: str | None, units: str | None, rate: float | None
) -> Spikes:
    variables, grids = read_variables(path)
    choices = {k: v for k, v in variables.items() if k != units and any(a.size for a in v.values())}
    if variable is None:
        choices = {k: v for k, v in choices.items() if () not in v or v[()].size > 1}
        choices = {k: v for k, v in choices.items() if _SPIKE_TIMES.fullmatch(k)} or choices
    chosen = pick(choices, variable, "variable", path)
    refuse_grid(variables, grids, chosen, path)
    if () not in chosen:
        depth = max(map(len, chosen))
        trains = {
            place: array / (rate or 1)
            for place, array in chosen.items()
            if len(place) == depth or array.size
        }
        return Spikes(
            {
                p[0] if depth == 1 else ".".join(map(str, p)): np.atleast_1d(t)
                for p, t in trains.items()
            }
        )
    times = np.atleast_1d(chosen[()].squeeze())
    if times.ndim > 1:
        return _from_two_columns(times.T if len(times) == 2 < times.shape[1] else times, rate, path)
    partners = {
        name: own[()]
        for name, own in variables.items()
        if own is not chosen and () in own and own[()].size == times.size
    }
    if units is not None:
        return Spikes.from_pairs(pick(partners, units, "units", path), times / (rate or 1))
    if whole := [
        repr(name) for name, own in partners.items() if not (own % 1).any() and times.size > 1
    ]:
        text = (
            f"All spikes in {path.name} were read as one unit. "
            f"If they are not, pass units= one of: {listing(whole)}."
        )
        warnings.warn(text, DataWarning, stacklevel=3)
    return Spikes([times / (rate or 1)])


def _from_two_columns(table: Floats, rate: float | None, path: Path) -> Spikes:
    if table.ndim == 2 and table.shape[1] == 2:
        whole = ~(table % 1).any(axis=0)
        if whole.all():  # times in ticks: the units are the column that keeps repeating
            whole = np.array([2 * len(np.unique(column)) <= len(column) for column in table.T])
        if whole.sum() == 1:
            return Spikes.from_pairs(table[:, whole].astype(int), table[:, ~whole] / (rate or 1))
    raise ValueError(
        f"{path.name}: cannot tell units from times in an array of shape {table.shape}. Name the "
        "columns unit and time, or load it yourself and call Spikes or Spikes.from_pairs."
    )


def _from_table(path: Path, variable: str | None, units: str | None, rate: float | None) -> Spikes:
    cells = Cells.read(path)
    time, unit = cells.matching(TIME, variable, "variable"), cells.matching(_UNIT, units, "units")
    if not cells.has_header and not time:
        table = np.column_stack([cells.numbers(name) for name in cells.text.columns])
        return (
            Spikes([table / (rate or 1)])
            if table.shape[1] == 1
            else _from_two_columns(table, rate, path)
        )
    if not time or (not unit and cells.text.shape[1] > 1):
        raise ValueError(
            f"{path.name}: which columns hold the times and the units? Pass variable= and units= "
            f"from: {listing(list(cells.text.columns), 30)}."
        )
    times = seconds(cells, time, rate, "Pass sampling_rate=.")
    if trial := cells.matching(TRIAL, None, "trial"):
        spans = (
            pd.Series(times)
            .groupby(cells.labels(trial).to_numpy())
            .agg(["min", "max"])
            .sort_values("min")
        )
        if (spans["min"].to_numpy()[1:] < spans["max"].to_numpy()[:-1]).any():
            raise ValueError(
                f"{path.name}: the times overlap between trials. Add each trial's start to them."
            )
    if not unit:
        return Spikes([times])
    ids = cells.labels(unit)
    return Spikes.from_pairs(ids.astype(int) if ids.str.fullmatch(r"-?\d+").all() else ids, times)
