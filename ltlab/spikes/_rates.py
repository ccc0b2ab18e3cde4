"""Count spikes around events, and turn the counts into population rates."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.ndimage import convolve1d

from ltlab._core import arrays
from ltlab._core.arrays import Floats, Ints
from ltlab._core.findings import DataWarning, listing
from ltlab._core.memory import require_memory
from ltlab._core.recording import Recording
from ltlab._core.samples import changed
from ltlab.spikes._trains import Spikes, span

Groups: TypeAlias = str | Mapping[Any, Any] | Iterable[Any] | None

_NANOSECOND = 1e-9  # edges move back by this, so that rounding cannot misplace a spike on one


def bin_spikes(spikes: Spikes, events: ArrayLike, window: tuple[float, float], dt: float) -> Ints:
    """Spike counts of shape (events, bins, units).

    ``window`` is the start and end in seconds around each event. A bin holds its left edge but
    not its right one, and a partial last bin is left out.

    Examples
    --------
    >>> bin_spikes(Spikes([[10.0, 10.05, 10.1]]), [10], (0, 0.25), 0.1).ravel()
    array([2, 1])
    """
    edges = _edges(spikes, events, window, dt, per_bin=2)
    return np.stack([np.diff(train.searchsorted(edges)) for train in spikes.trains], axis=-1)


def population_rates(
    spikes: Spikes, events: ArrayLike, window: tuple[float, float], dt: float, groups: Groups = None
) -> Recording:
    """The mean rate of each group of units in spikes/s, with one trial for each event.

    ``groups`` gives each unit's label: a column of ``spikes.units``, a dict or Series by unit id,
    or a list in the units' order. Units labelled None are left out; by default each unit is its
    own group. States come in sorted order.

    Bins are those of `bin_spikes`. Each row is stamped with the *end* of its bin, so the input in
    the row at time 0 drives the first bin after the event.

    Examples
    --------
    >>> spikes = Spikes([[10.01, 10.15], [10.02], [10.12]])
    >>> population_rates(spikes, [10], (0, 0.2), 0.1, ["E", "E", "I"]).rates[0]
    array([[10.,  0.],
           [ 5., 10.]])
    """
    edges = _edges(spikes, events, window, dt, per_bin=0)
    labels = _labels(spikes, groups)
    names = list(dict.fromkeys(labels)) if groups is None else sorted(set(labels) - {None}, key=str)
    if not names:
        raise ValueError("groups labels no unit. Give at least one unit a label.")
    require_memory(4 * edges.size * len(names), "Binning", "Use wider bins or fewer groups")
    rates = np.empty((len(edges), edges.shape[1] - 1, len(names)))
    for column, name in enumerate(names):
        members = [train for train, own in zip(spikes.trains, labels, strict=True) if own == name]
        merged = np.sort(np.concatenate(members))
        rates[..., column] = np.diff(merged.searchsorted(edges)) / (len(members) * dt)
    return Recording(rates, None, dt, names, start=window[0] + dt, simulated=spikes.simulated)


def smooth(recording: Recording, sigma: float, *, causal: bool = False) -> Recording:
    """Smooth the rates with a Gaussian whose standard deviation is ``sigma`` seconds.

    A ``causal`` kernel is the half that looks only at the past, so no response leaks to before
    its stimulus. The kernel is renormalised at the ends of a trial and around missing values.
    Smoothing inflates alpha and one-step scores; compare models on free runs.
    """
    if recording.dt is None:
        raise ValueError("sigma is in seconds, but the recording has no dt. Give it one.")
    width = arrays.number(sigma, "sigma", 0) / recording.dt
    if width > (longest := max(map(len, recording.rates))):
        raise ValueError(
            f"sigma is {width:g} steps, and trials have {longest}. Give it in seconds."
        )
    if width == 0:
        return recording
    lags = np.arange(-np.ceil(4 * width), np.ceil(4 * width) + 1)
    kernel = np.exp(-0.5 * (lags / width) ** 2) * ((lags >= 0) | (not causal))

    def smoothed(trial: Floats) -> Floats:
        known = ~np.isnan(trial)
        total, weight = (
            convolve1d(part, kernel, axis=0, mode="constant")
            for part in (np.where(known, trial, 0.0), known * 1.0)
        )
        return arrays.read_only(total / np.where(known, weight, np.nan))

    return changed(recording, rates=tuple(map(smoothed, recording.rates)))


def pool(recordings: Sequence[Recording], groups: Sequence[Iterable[Any]]) -> Recording:
    """Merge population rates from several sessions, giving every unit the same weight.

    The recordings need the same trials, such as one average for each condition, but may lack some
    groups. ``groups`` holds, for each, the labels of its units. Inputs come from the first.
    """
    if not recordings or len(recordings) != len(groups):
        raise ValueError(
            f"There are {len(recordings)} recordings and {len(groups)} lists of groups. "
            "Pass one or more recordings, and the labels of the units of each."
        )
    first = recordings[0]
    lengths = [len(trial) for trial in first.rates]
    names = sorted({name for recording in recordings for name in recording.state_names})
    total, weight = np.zeros((2, sum(lengths), len(names)))
    for i, (recording, labels) in enumerate(zip(recordings, groups, strict=True)):
        clocks = [(rec.dt or 0, rec.start) for rec in (recording, first)]
        if [len(trial) for trial in recording.rates] != lengths or not np.allclose(
            clocks[0], clocks[1]
        ):
            raise ValueError(
                f"Recording {i} differs from recording 0 in its trials or its times. Bin them "
                "alike, and average each by condition first."
            )
        sizes = Counter(map(str, labels.values() if isinstance(labels, Mapping) else labels))
        if absent := [name for name in recording.state_names if not sizes[name]]:
            raise ValueError(
                f"groups[{i}] has no unit labelled {listing(absent)}. Pass its labels."
            )
        at = [names.index(name) for name in recording.state_names]
        rates = np.vstack(recording.rates) * recording.scale
        share = ~np.isnan(rates) * np.array([sizes[name] for name in recording.state_names])
        total[:, at] += np.nan_to_num(rates) * share
        weight[:, at] += share
    trials = np.split(total / np.where(weight > 0, weight, np.nan), np.cumsum(lengths)[:-1])
    simulated = any(recording.simulated for recording in recordings)
    return Recording(
        trials,
        first.inputs,
        first.dt,
        names,
        first.input_names,
        start=first.start,
        simulated=simulated,
    )


def _labels(spikes: Spikes, groups: Groups) -> list[Any]:
    if groups is None:
        return list(spikes.ids)
    if isinstance(groups, str):
        arrays.positions(groups, tuple(spikes.units.columns), "groups")
        groups = spikes.units[groups]
    if isinstance(groups, Mapping | pd.Series):
        if strangers := sorted(set(groups.keys()) - set(spikes.ids), key=str):
            raise ValueError(
                f"groups labels {listing(strangers)}, which are not among the unit ids "
                f"{listing(spikes.ids)}. Index it by id, or pass a plain list."
            )
        groups = [groups.get(unit) for unit in spikes.ids]
    labels = [None if pd.isna(label) else label for label in groups]
    if len(labels) != len(spikes):
        raise ValueError(f"groups has {len(labels)} labels for {len(spikes)} units. Give one each.")
    return labels


def _edges(
    spikes: Spikes, events: Any, window: tuple[float, float], dt: float, per_bin: int
) -> Floats:
    """Bin edges on the spike clock, of shape (events, bins + 1)."""
    if not isinstance(spikes, Spikes):
        raise ValueError(f"spikes is a {type(spikes).__name__}. Wrap it: Spikes(trains).")
    events = events.times() if hasattr(events, "times") else events  # pynapple
    onsets = np.atleast_1d(arrays.floats(events, "events").squeeze())
    limits = arrays.floats(window, "window")
    if onsets.ndim != 1 or not onsets.size:
        raise ValueError(f"events has shape {onsets.shape}. Pass a list of times in seconds.")
    if (
        limits.shape != (2,)
        or (n_bins := int(np.diff(limits)[0] / arrays.positive(dt, "dt") + 1e-9)) < 1
    ):
        raise ValueError(f"window {window} holds no bin of {dt} s. Pass (start, end) in seconds.")
    size = len(onsets) * n_bins * (2 + per_bin * len(spikes))
    require_memory(size, "Binning", "Use wider bins or a shorter window")
    edges: Floats = onsets[:, None] + (limits[0] + dt * np.arange(n_bins + 1) - _NANOSECOND)
    _check_clocks(spikes, edges[:, 0], edges[:, -1])
    return edges


def _check_clocks(spikes: Spikes, starts: Floats, ends: Floats) -> None:
    first, last = span(spikes)
    outside = np.count_nonzero((ends < first) | (starts > last))
    if 2 * outside > len(starts) or last > 200 * max(ends.max(), 1.0):
        warnings.warn(
            f"The spikes fall outside the trials: spikes run from {first:.6g} to {last:.6g}, "
            f"trials from {starts.min():.6g} to {ends.max():.6g}. Check that both are in seconds "
            "(not ms or samples) and on one clock.",
            DataWarning,
            stacklevel=4,
        )
