"""Spike times of sorted units."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.display import Report
from ltlab._core.findings import listing
from ltlab._core.samples import changed


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spikes(Report):
    """The spike times of some units, in seconds.

    Parameters
    ----------
    trains
        A list with one array of times a unit, a dict from unit ids to such arrays, or a pynapple
        ``TsGroup`` or ``Ts``. The times need no order; NaN padding is dropped.
    units
        A table about the units, indexed by their ids.
    trials
        A table with one row a trial.
    simulated
        Marks spikes that no animal produced; the mark passes on to rates and figures.

    Examples
    --------
    >>> spikes = Spikes.from_pairs(units=[7, 3, 7], times=[0.5, 0.2, 0.1])
    >>> spikes.ids, spikes.trains[1]
    ((3, 7), array([0.1, 0.5]))
    """

    trains: tuple[Floats, ...]
    simulated: bool
    _units: pd.DataFrame
    _trials: pd.DataFrame | None

    def __init__(
        self,
        trains: Iterable[ArrayLike] | Mapping[Any, ArrayLike],
        units: pd.DataFrame | None = None,
        trials: pd.DataFrame | None = None,
        *,
        simulated: bool = False,
    ) -> None:
        if units is None and isinstance(trains, Mapping) and hasattr(trains, "metadata"):
            units = pd.DataFrame(trains.metadata)  # pynapple
        by_id = _by_id(trains, units)
        if units is None:
            units = pd.DataFrame(index=list(by_id))
        elif not units.index.is_unique or not set(by_id) <= set(units.index):
            raise ValueError(
                f"units is indexed by {listing(list(units.index))}, but the spikes belong to "
                f"{listing(list(by_id))}. Give it one row for each unit id."
            )
        arrays.assign(
            self,
            trains=tuple(_train(times, unit) for unit, times in by_id.items()),
            simulated=bool(simulated),
            _units=units.loc[list(by_id)].copy(),
            _trials=None if trials is None else trials.copy(),
        )

    @classmethod
    def from_pairs(cls, units: ArrayLike | Iterable[Any], times: ArrayLike) -> Self:
        """Build from two arrays that give the unit and the time of every spike."""
        labels, moments = np.ravel(np.asarray(units)), arrays.floats(times, "times").ravel()
        codes, ids = pd.factorize(labels, sort=True)
        if len(labels) != len(moments) or (codes < 0).any():
            raise ValueError(
                f"There are {(codes >= 0).sum()} unit labels for {len(moments)} times. "
                "Give each spike one unit."
            )
        small = codes.astype(np.min_scalar_type(len(ids)))  # NumPy sorts these by radix
        ordered = moments[np.argsort(small, kind="stable")]
        trains = np.split(ordered, np.cumsum(np.bincount(codes)))[:-1]
        return cls(dict(zip(ids.tolist(), trains, strict=True)))

    def __len__(self) -> int:
        return len(self.trains)

    @property
    def ids(self) -> tuple[Any, ...]:
        """The id of each unit."""
        return tuple(self._units.index.tolist())

    @property
    def n_spikes(self) -> int:
        """Number of spikes of all units together."""
        return sum(map(len, self.trains))

    @property
    def units(self) -> pd.DataFrame:
        """A copy of the table of units, in the order of ``trains``."""
        return self._units.copy()

    @property
    def trials(self) -> pd.DataFrame | None:
        """A copy of the table of trials, if there is one."""
        return None if self._trials is None else self._trials.copy()

    def select(self, ids: Iterable[Any]) -> Self:
        """The units with these ids."""
        wanted = list(ids)
        at = self._units.index.get_indexer(pd.Index(wanted))
        if not wanted or (at < 0).any() or len(set(wanted)) < len(wanted):
            raise ValueError(
                f"Cannot select the units [{listing(wanted)}]. "
                f"Name one or more of {listing(self.ids, 30)}, each once."
            )
        return changed(self, trains=tuple(self.trains[i] for i in at), _units=self._units.iloc[at])

    def _title(self) -> str:
        return f"{self.n_spikes:,} {'simulated ' * self.simulated}spikes of {len(self)} unit(s)"

    def _facts(self) -> dict[str, str]:
        return {
            "times": "{:.6g} to {:.6g} s".format(*span(self)),
            "unit columns": listing(list(self._units.columns)) or "none",
            "trials": "none" if self._trials is None else f"{len(self._trials)}",
        }


def span(spikes: Spikes) -> tuple[float, float]:
    """The first and the last spike time."""
    ends = [time for train in spikes.trains if len(train) for time in (train[0], train[-1])]
    return min(ends, default=0.0), max(ends, default=0.0)


def _by_id(trains: Any, units: pd.DataFrame | None) -> dict[Any, Any]:
    if isinstance(trains, Mapping):
        by_id = dict(trains.items())
    elif isinstance(trains, pd.DataFrame | str) or not np.iterable(trains):
        raise ValueError(
            f"trains is a {type(trains).__name__}. Pass one array of times for each unit, or use "
            "Spikes.from_pairs(units, times) or ltlab.io.read_spikes(path)."
        )
    elif isinstance(trains, np.ndarray) and trains.shape[1:] == (2,) and len(trains) > 2:
        raise ValueError(
            f"trains has shape {trains.shape}, like (unit, time) pairs. Use Spikes.from_pairs, or "
            "pass list(trains) if each row is a unit."
        )
    else:
        single = hasattr(trains, "time_support") or (
            isinstance(trains, np.ndarray) and trains.ndim == 1 and trains.dtype != object
        )
        parts = [trains] if single else list(trains)
        if not single and parts and all(np.isscalar(part) for part in parts):
            parts = [parts]
        matching = units is not None and len(units) == len(parts)
        ids = units.index if units is not None and matching else range(len(parts))
        by_id = dict(zip(ids, parts, strict=True))
    if not by_id:
        raise ValueError("There are no units. Pass at least one spike train.")
    return by_id


def _train(times: Any, unit: Any) -> Floats:
    times = times.times() if hasattr(times, "time_support") else times  # pynapple
    train = arrays.floats(times, f"The spike train of unit {unit}", missing=True)
    if train.squeeze().ndim > 1 and train.size:
        raise ValueError(f"The spike train of unit {unit} has shape {train.shape}. Make it 1-D.")
    return arrays.read_only(np.sort(train[~np.isnan(train)]))
