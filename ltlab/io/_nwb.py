"""Time series, units and trials from NWB, through pynwb."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.extras import optional
from ltlab._core.memory import require_memory
from ltlab._core.recording import Recording
from ltlab.io._paths import parsing, pick
from ltlab.io._timing import stretches
from ltlab.spikes import Spikes


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    pynwb = optional("pynwb", "io", "Reading an NWB file")
    with ExitStack() as stack:
        with parsing(path, "an NWB file"):
            file = stack.enter_context(pynwb.NWBHDF5IO(path, "r")).read()
        yield file


def read_series(path: Path, variable: str | None, inputs: Sequence[str]) -> Recording:
    """One time series as rates, and others on the same clock as inputs."""
    with _opened(path) as file:
        kind = optional("pynwb", "io", "Reading an NWB file").TimeSeries
        found = [item for item in file.objects.values() if isinstance(item, kind)]
        names = [item.name for item in found]
        series = {
            _full_name(item) if names.count(item.name) > 1 else item.name: item for item in found
        }
        others = {name: item for name, item in sorted(series.items()) if name not in inputs}
        rates, times = _values(pick(others, variable, "variable", path))
        drives, labels = [np.empty((len(times), 0))], []
        for name in inputs:
            values, own = _values(pick(series, name, "inputs", path))
            slack = 0.01 * np.ptp(times) / len(times)
            if own.shape != times.shape or np.abs(own - times).max() > slack:
                raise ValueError(
                    f"{path.name}: {name!r} has other times than the rates. Resample it."
                )
            drives.append(values)
            labels += column_labels(name, values.shape[1])
    trials, dt = stretches(times, [np.arange(len(times))], path.name)
    driven = np.hstack(drives)
    return Recording(
        [rates[k] for k in trials], [driven[k] for k in trials], dt, None, labels, start=times.min()
    )


def column_labels(name: str, size: int) -> list[str]:
    """Names for the columns of one variable."""
    return [name] if size == 1 else [f"{name}{k + 1}" for k in range(size)]


def read_units(path: Path) -> Spikes:
    """The units table, and the trials if there are any."""
    with _opened(path) as file:
        if file.units is None or "spike_times" not in file.units.colnames:
            raise ValueError(f"{path.name} has no spike times. For a time series, use read_rates.")
        ragged = file.units["spike_times"]
        trains = np.split(ragged.target.data[:], np.asarray(ragged.data[:], dtype=int))[:-1]
        trials = None if file.trials is None else _plain(file.trials)
        return Spikes(trains, _plain(file.units), trials)


def _plain(table: Any) -> pd.DataFrame:
    """The columns that are still of use once the file is closed."""
    columns = {}
    for name in set(table.colnames) - {"spike_times", "obs_intervals", "timeseries"}:
        column = table[name]
        if (
            hasattr(column, "table")
            or hasattr(getattr(column, "target", None), "table")
            or name == "waveforms"
        ):
            continue
        values = list(column[:])
        if all(isinstance(value, str | np.generic | np.ndarray | int | float) for value in values):
            columns[name] = values
    return pd.DataFrame(
        {name: columns[name] for name in table.colnames if name in columns}, index=table.id[:]
    )


def _values(series: Any) -> tuple[Floats, Floats]:
    require_memory(
        4 * np.prod(series.data.shape, dtype=float), f"The series {series.name!r}", "Pick another"
    )
    values = arrays.columns(series.get_data_in_units(), series.name, missing=True)
    times = np.asarray(series.get_timestamps()[:], dtype=float)
    if len(times) != len(values):
        raise ValueError(
            f"The series {series.name!r} has {len(times)} times for data of shape {values.shape}. "
            "NWB puts time first: write the file again."
        )
    return values, times


def _full_name(item: Any) -> str:
    return (
        str(item.name) if item.parent.parent is None else f"{_full_name(item.parent)}/{item.name}"
    )
