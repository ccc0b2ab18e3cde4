"""Pictures of recordings and of spikes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from ltlab._core import arrays
from ltlab._core.network import Network
from ltlab._core.recording import Recording
from ltlab._fit.prediction import free_run
from ltlab.plots._model import weights
from ltlab.plots._style import PALETTE, axes, finish, legend, name_ticks, plain
from ltlab.spikes import Spikes

_MOST_OVERLAID = 8


def rates(
    recording: Recording,
    model: Network | Recording | None = None,
    *,
    trial: int = 0,
    unit: str = "spikes/s",
    title: str = "Rates",
    ax: Axes | None = None,
) -> Axes:
    """One trial, and over it a ``model``: a network's free run, or a run from `ltlab.Validation`.

    Normalised rates are drawn in their original ``unit``. More than 8 nodes are stacked.
    """
    if not isinstance(recording, Recording):
        raise ValueError(f"recording is a {type(recording).__name__}. Pass a Recording.")
    shown, n = recording.take(trial), recording.n_states
    traces = [shown.rates[0] * shown.scale]
    if model is not None:
        run = model.take(trial) if isinstance(model, Recording) else free_run(model, shown)
        traces.append(run.rates[0] * shown.scale)
    ax = axes(ax, 6.5, 3.6 if n <= _MOST_OVERLAID else min(2 + 0.25 * n, 9))
    stacked = n > _MOST_OVERLAID
    low, high = np.nanmin(traces[0]), np.nanmax(traces[0])
    span = (high - low) or 1.0
    styles: list[dict[str, Any]] = (
        [{"lw": 1.5}]
        if model is None
        else [{"lw": 1, "alpha": 0.55}, {"lw": 1.3 if stacked else 2, "ls": "--"}]
    )
    if stacked:
        least, most = np.fmin.reduce(traces[0]), np.fmax.reduce(traces[0])
        ranges = np.where(most > least, most - least, 1.0)
        traces = [np.arange(n) + 0.45 - 0.9 * (trace - least) / ranges for trace in traces]
    for trace, style in zip(traces, styles, strict=True):
        for k, own in enumerate(trace.T):
            ax.plot(
                shown.times(),
                own,
                color=PALETTE[k % (2 if stacked else 8)],
                **style,
            )
    keys = [
        Line2D([], [], color=c, label=plain(name))
        for c, name in zip(PALETTE, shown.state_names, strict=False)
    ]
    keys = [] if stacked else keys
    if model is not None:
        keys += [
            Line2D([], [], color="0.3", label=label, **style)
            for label, style in zip(("data", "model"), styles, strict=True)
        ]
    if keys:
        legend(ax, keys, ncols=min(-(-len(keys) // 2), 4) if not stacked else 2)
    if stacked:
        name_ticks(ax.yaxis, shown.state_names)
        ax.set_ylim(n, -1 - 0.05 * n)
    else:  # room for the legend, and a runaway model must not flatten the data
        top = min(np.nanmax(traces), high + span)
        ax.set_ylim(min(low, 0) - 0.02 * span, top + 0.28 * (top - min(low, 0) or 1))
    ax.margins(x=0)
    y = "node (each rate on its own scale)" if stacked else f"rate ({plain(unit)})"
    return finish(ax, f"time ({'s' if shown.dt else 'steps'})", y, title, shown.simulated)


def overview(
    network: Network,
    recording: Recording,
    *,
    trial: int = 0,
    unit: str = "spikes/s",
    title: str = "Data and free run",
    ax: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """`rates` with the network's free run, beside its `weights`. ``ax`` is a pair of axes."""
    if ax is None:
        from matplotlib import pyplot as plt

        height = 3.8 if network.n_states <= _MOST_OVERLAID else 8
        ax = plt.subplots(1, 2, figsize=(11, height), width_ratios=[1.3, 1], layout="constrained")[
            1
        ]
    left, right = ax
    rates(recording, network, trial=trial, unit=unit, title=title, ax=left)
    return left, weights(
        network, title="Weights" + " (simulated data)" * recording.simulated, ax=right
    )


def raster(
    spikes: Spikes,
    unit: Any,
    events: ArrayLike,
    window: tuple[float, float],
    labels: Iterable[Any] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The spikes of one ``unit`` around each event, sorted and coloured by ``labels``."""
    train, onsets = spikes.select([unit]).trains[0], arrays.floats(events, "events")
    codes, kinds = _codes(labels, len(onsets))
    ax, row = axes(ax), 0
    for code, kind in enumerate(kinds):
        near = [
            train[slice(*train.searchsorted(onset + np.array(window)))] - onset
            for onset in onsets[codes == code]
        ]
        rows = np.repeat(row + np.arange(len(near)), [len(times) for times in near])
        ax.plot(np.concatenate(near), rows, "|", ms=2.5, color=PALETTE[code % 8], label=plain(kind))
        row += len(near)
    if labels is not None:
        legend(ax, markerscale=4)
    ax.set(xlim=window)
    return finish(ax, "time from the event (s)", "trial", f"Unit {plain(unit)}", spikes.simulated)


def widths(
    values: ArrayLike,
    labels: Iterable[Any] | None = None,
    threshold: float = 0.45,
    *,
    title: str = "Spike widths",
    ax: Axes | None = None,
) -> Axes:
    """A histogram of spike widths in ms, stacked by ``labels``, with the classifier's threshold."""
    sizes = arrays.floats(values, "values", missing=True)
    codes, kinds = _codes(labels, len(sizes))
    parts = [sizes[(codes == code) & ~np.isnan(sizes)] for code in range(len(kinds))]
    ax = axes(ax, 5.5, 3.2)
    colours = [PALETTE[code % 8] for code in range(len(kinds))]
    ax.hist(parts, 25, stacked=True, color=colours, label=[plain(kind) for kind in kinds])
    ax.axvline(threshold, color="black", ls="--", label="threshold")
    legend(ax)
    return finish(ax, "trough to peak (ms)", "units", title)


def _codes(labels: Iterable[Any] | None, size: int) -> tuple[arrays.Ints, list[Any]]:
    given = pd.Series(["all"] * size if labels is None else list(labels))
    if len(given) != size:
        raise ValueError(f"labels has {len(given)} entries for {size} values. Give one each.")
    codes, kinds = pd.factorize(given, sort=True)
    return codes, list(kinds)
