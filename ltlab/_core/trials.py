"""Read the many forms in which rates and inputs come as one array a trial."""

from typing import Any

import numpy as np

from ltlab._core import arrays
from ltlab._core.arrays import Floats, Names
from ltlab._core.findings import listing
from ltlab._core.samples import aligned


def read_rates(rates: Any) -> tuple[list[Floats], Names | None]:
    """The trials, and the names of their columns if they have any."""
    return _read_trials(_split(rates), "rates")


def _split(value: Any, n_trials: int | None = None) -> list[Any]:
    """Tell a list of trials from one trial written as a list of rows."""
    if isinstance(value, np.ndarray):
        return list(value) if value.ndim == 3 and len(value) else [value]
    if not isinstance(value, list | tuple) or not value or not hasattr(value[0], "__len__"):
        return [value]
    first = value[0]
    nested = isinstance(first, list | tuple)
    tables = np.ndim(first[0] if nested and first else first) >= (1 if nested else 2)
    if n_trials is not None:
        return list(value) if tables or len(value) == n_trials else [value]
    series = not nested and max(map(np.size, value)) > len(value)
    return list(value) if tables or series else [value]


def _read_trials(parts: list[Any], name: str) -> tuple[list[Floats], Names | None]:
    names = arrays.column_names(parts[0])
    trials = []
    for i, part in enumerate(parts):
        where = name if len(parts) == 1 else f"{name} of trial {i}"
        trials.append(aligned(part, names, where))
        own = arrays.column_names(part)
        if own and names and sorted(own) != sorted(names):
            raise ValueError(
                f"{where} has the columns {listing(own)}, but trial 0 has {listing(names)}. "
                "Give every trial the same columns."
            )
        if trials[i].shape[1] != trials[0].shape[1] or (name == "rates" and not len(trials[i])):
            raise ValueError(
                f"{where} has shape {trials[i].shape} (trial 0: {trials[0].shape}). Time comes "
                "first: give every trial at least one row, and the same columns."
            )
    return trials, names


def read_inputs(inputs: Any, trials: list[Floats]) -> tuple[list[Floats], Names | None]:
    """One array of T - 1 rows for each trial, and the names of their columns."""
    if inputs is None:
        return [np.empty((len(trial) - 1, 0)) for trial in trials], None
    drives, names = _read_trials(_split(inputs, len(trials)), "inputs")
    drives = drives * len(trials) if len(drives) == 1 else drives
    if len(drives) != len(trials):
        raise ValueError(
            f"inputs has {len(drives)} trials and rates has {len(trials)}. Give one input array "
            "for each trial, or one for all."
        )
    for i, (drive, trial) in enumerate(zip(drives, trials, strict=True)):
        if len(drive) not in (len(trial), len(trial) - 1):
            raise ValueError(
                f"inputs has {len(drive)} rows but rates has {len(trial)} in trial {i}. "
                f"Give {len(trial)} or {len(trial) - 1} input rows, time first."
            )
    return [drive[: len(x) - 1] for drive, x in zip(drives, trials, strict=True)], names
