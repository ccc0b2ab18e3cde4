"""Rates from MATLAB, NumPy and NWB files."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.recording import Recording
from ltlab._core.samples import changed
from ltlab.io import _nwb
from ltlab.io._paths import PathLike, existing, pick
from ltlab.io._variables import SUFFIXES, Variable, read_variables, refuse_grid

_AXES = ["trial", "time", "node"]


def read_rates(
    path: PathLike,
    variable: str | None = None,
    inputs: Iterable[str] = (),
    *,
    axes: str | None = None,
    dt: float | None = None,
    state_names: Iterable[str] | None = None,
) -> Recording:
    """Read rates from a .mat (v5 or v7.3), .npy, .npz or .nwb file.

    Parameters
    ----------
    path
        The file.
    variable
        The array or NWB time series, if there are several; ``"data.rates"`` for a field of a
        struct. A cell array is a list of trials.
    inputs
        The variables that hold inputs.
    axes
        The order of the axes, such as ``"node,time"`` or ``"trial,node,time"``. Needed unless the
        array is 2-D and taller than wide, which is read as time first.
    dt
        Seconds per step. NWB files give their own.
    state_names
        One for each node.
    """
    file = existing(path)
    drives = [inputs] if isinstance(inputs, str) else list(inputs)
    if file.suffix.lower() == ".nwb":
        if axes or dt:
            raise ValueError("An NWB series gives its own axes and dt. Leave them out.")
        found = _nwb.read_series(file, variable, drives)
        return changed(
            found, state_names=arrays.names_for(state_names, found.n_states, "state_names")
        )
    if file.suffix.lower() not in SUFFIXES:
        raise ValueError(
            f"{file.name} is not a .mat, .npy, .npz or .nwb file. For tables use read_table."
        )
    variables, grids = read_variables(file)
    series = {k: v for k, v in variables.items() if any(a.size > 1 for a in v.values())}
    chosen = pick({k: v for k, v in series.items() if k not in drives}, variable, "variable", file)
    refuse_grid(variables, grids, chosen, file)
    trials = [trial for array in chosen.values() for trial in _oriented(array, axes, file)]
    recording = Recording(trials, None, dt, state_names)
    for name in drives:
        parts = _inputs(pick(series, name, "inputs", file), trials, axes, file)
        labels = _nwb.column_labels(name, parts[0].shape[1])
        recording = recording.with_inputs(
            {label: [part[:, [k]] for part in parts] for k, label in enumerate(labels)}
        )
    return recording


def _oriented(array: Floats, axes: str | None, path: Path) -> list[Floats]:
    """The trials in an array, each with time first."""
    if array.ndim <= 1:
        return [array.reshape(-1, 1)]
    if axes is None and array.ndim == 2 and array.shape[0] > array.shape[1]:
        return [array]
    order = [axis.strip().removesuffix("s") for axis in (axes or "").split(",")]
    if (
        len(set(order)) != array.ndim
        or len(order) != array.ndim
        or "time" not in order
        or set(order) - set(_AXES)
    ):
        choices = "'time,node', 'node,time', 'trial,time' or 'time,trial'"
        if array.ndim > 2:
            choices = "'trial', 'time' and 'node' in their order, such as 'trial,node,time'"
        raise ValueError(
            f"{path.name}: which axis of the shape {array.shape} is time? Pass axes= {choices}."
        )
    order += [axis for axis in _AXES if axis not in order]
    return list(np.atleast_3d(array).transpose([order.index(axis) for axis in _AXES]))


def _inputs(variable: Variable, trials: list[Floats], axes: str | None, path: Path) -> list[Floats]:
    """An input's trials. Their lengths show which way a 2-D array lies, unless both ways fit."""
    parts = []
    for array, trial in zip(variable.values(), trials * len(variable), strict=False):
        fits = [size in (len(trial), len(trial) - 1) for size in array.shape]
        if array.ndim != 2 or sum(fits) != 1:
            parts += _oriented(array, axes, path)
            continue
        tall = array if fits[0] else array.T
        one_a_trial = len(variable) == 1 and tall.shape[1] == len(trials) > 1
        parts += list(tall.T[..., None]) if one_a_trial else [tall]
    return parts
