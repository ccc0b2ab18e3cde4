"""Pictures of errors, scores and intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ltlab._core import arrays
from ltlab._core.network import Network
from ltlab._core.recording import as_samples
from ltlab._fit.uncertainty import Bootstrap
from ltlab._fit.validation import Validation
from ltlab.plots._style import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    axes,
    finish,
    legend,
    name_ticks,
    plain,
)
from ltlab.rodent import Study

_LABELS = {
    "noise_bound": "noise bound (rate)",
    "alpha_error": "error of alpha",
    "weight_rmse": "RMSE of the weights",
    "n_samples": "samples T",
    "seconds": "time (s)",
}
_MOST_ROWS = 45


def recovery(found: Network, truth: Network, *, ax: Axes | None = None) -> Axes:
    """Each estimated weight against the true one."""
    if found.H.shape != truth.H.shape:
        raise ValueError(
            f"The weights have shapes {found.H.shape} and {truth.H.shape}. Match them."
        )
    ax = axes(ax, 4.2, 3.8)
    ax.axline((0, 0), slope=1, color="0.7", lw=1)
    ax.plot(truth.W.ravel(), found.W.ravel(), ".", color=BLUE, label="W")
    ax.plot(truth.B.ravel(), found.B.ravel(), ".", color=ORANGE, label="B")
    ax.locator_params(nbins=5)
    legend(ax, loc="upper left")
    return finish(ax, "true weight", "estimated weight", "Recovery", simulated=True)


def boxes(
    table: pd.DataFrame,
    x: str,
    y: str,
    hue: str | None = "method",
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Box plots of a tidy table such as those of `ltlab.experiments`, on a logarithmic axis."""
    import seaborn as sns

    ax = axes(ax, 7, 3.8)
    sns.boxplot(**_tidy(table, x, y, hue), log_scale=True, fliersize=2, linewidth=0.8, ax=ax)
    return _finish_tidy(ax, x, y, title)


def trend(
    table: pd.DataFrame,
    x: str,
    y: str,
    hue: str | None = "method",
    *,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Medians and quartiles of a tidy table, on logarithmic axes."""
    import seaborn as sns

    ax = axes(ax)
    sns.lineplot(
        **_tidy(table, x, y, hue), estimator="median", errorbar=("pi", 50), marker="o", ax=ax
    )
    ax.set(xscale="log", yscale="log")
    return _finish_tidy(ax, x, y, title)


def scores(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Held-out R2 by node and model: of the free run where there is one. The axis stops at -0.5."""
    import seaborn as sns

    table = validation.scores
    column, nodes = table.columns[-1], table["node"].unique()
    ax = axes(ax, min(4.5 + 0.4 * len(nodes), 11))
    table["node"] = pd.factorize(table["node"])[0]
    sns.barplot(
        table, x="node", y=column, hue="model", palette=[BLUE, ORANGE, GREY], errorbar=None, ax=ax
    )
    name_ticks(ax.xaxis, nodes, 51, rotation=90 if len(nodes) > 8 else 0)
    ax.set_ylim(np.clip(table[column].min() - 0.02, -0.5, 0), 1.2)
    ax.set_yticks([tick for tick in np.arange(-0.5, 1.1, 0.25) if tick >= ax.get_ylim()[0]])
    legend(ax, loc="upper center", ncols=3, fontsize="x-small")
    return finish(
        ax,
        "node",
        f"R2, {column.replace('_', ' ')}",
        "Held-out scores",
        validation.held_out.simulated,
    )


def residuals(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """The network's held-out one-step residuals against its predictions."""
    samples, predicted = as_samples(validation.held_out), validation._steps[0]
    ax = axes(ax)
    for k, name in enumerate(samples.state_names):
        errors = samples.x_next[:, k] - predicted[:, k]
        ax.plot(
            predicted[:, k], errors, ".", ms=3, alpha=0.6, color=PALETTE[k % 8], label=plain(name)
        )
    ax.axhline(0, color="black", lw=0.8)
    if samples.n_states <= 8:
        legend(ax, markerscale=3)
    return finish(
        ax, "predicted x+ (rate)", "observed - predicted (rate)", "Residuals", samples.simulated
    )


def intervals(
    bootstrap: Bootstrap, truth: Network | None = None, *, matrix: str = "W", ax: Axes | None = None
) -> Axes:
    """The intervals of the weights in ``matrix``, "W" or "B"; at most the 45 largest."""
    if matrix not in ("W", "B"):
        raise ValueError(f"matrix is {matrix!r}. Choose 'W' or 'B'.")
    table = bootstrap.intervals.query("parameter == @matrix")
    if table.empty:
        raise ValueError(f"The fit has no weights in {matrix}. Choose the other matrix.")
    shown = table.loc[table["estimate"].abs().nlargest(_MOST_ROWS).index.sort_values()]
    ax, rows = axes(ax, 6, 1.6 + 0.2 * len(shown)), np.arange(len(shown))
    limits = shown[["low", "high", "estimate"]].to_numpy()
    reach = 1.3 * np.abs(limits[np.isfinite(limits)]).max()
    ax.hlines(
        rows,
        *np.clip(limits[:, :2], -reach, reach).T,
        color=np.where(np.isinf(limits).any(axis=1), "0.8", BLUE),
    )
    ax.plot(shown["estimate"], rows, "o", ms=4, color=BLUE, label="estimate")
    if truth is not None:
        ax.plot(shown.merge(truth.weights())["weight"], rows, "x", color=RED, label="truth")
        legend(ax, loc="best")
    ax.axvline(0, color="0.6", lw=0.8)
    name_ticks(ax.yaxis, shown["source"] + " \u2192 " + shown["target"], _MOST_ROWS)
    ax.set_ylim(len(shown) - 0.5, -0.5)
    title = f"{100 * bootstrap.level:g}% intervals of {matrix}" + f", the {_MOST_ROWS} largest" * (
        len(table) > _MOST_ROWS
    )
    return finish(ax, "weight per step", "link", title, bootstrap.fit.data.simulated)


def support(study: Study, *, ax: Axes | None = None) -> Axes:
    """The share of bootstrap refits in which each of the paper's observations holds."""
    table, ax = study.observations, axes(ax, 7.5, 3.2)
    ax.barh(np.arange(len(table)), table["support"], color=BLUE)
    ax.axvline(0.95, color="black", ls="--", lw=0.8)
    name_ticks(ax.yaxis, table.index)
    ax.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    title = "Bootstrap support" + ", types by rate proxy" * study.rate_proxy
    return finish(
        ax, "share of refits (dashed: 0.95)", "observation", title, study.groups.simulated
    )


def _tidy(table: pd.DataFrame, x: str, y: str, hue: str | None) -> dict[str, Any]:
    arrays.positions(filter(None, (x, y, hue)), tuple(table.columns), "x, y or hue")
    words = [name for name in (x, hue) if name and not pd.api.types.is_numeric_dtype(table[name])]
    data = table.assign(**{name: table[name].map(plain) for name in words})
    if hue is None:
        return {"data": data, "x": x, "y": y, "color": BLUE}
    palette = [PALETTE[k % 8] for k in range(data[hue].nunique())]
    return {"data": data, "x": x, "y": y, "hue": hue, "palette": palette}


def _finish_tidy(ax: Axes, x: str, y: str, title: str) -> Axes:
    if ax.get_legend():
        legend(ax, loc="best", fontsize="x-small")
    return finish(ax, _LABELS.get(x, plain(x)), _LABELS.get(y, plain(y)), title)
