"""What all figures share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
GREY = "#8C8C8C"
PALETTE = [BLUE, ORANGE, GREEN, RED, PURPLE, SKY, "#000000", GREY]


def axes(ax: Axes | None, width: float = 6.0, height: float = 3.6) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    return ax


def finish(ax: Axes, x: str, y: str, title: str, simulated: bool = False) -> Axes:
    """Label the axes, and say so if the data is simulated."""
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    # A fixed y saves Matplotlib from measuring every label in order to place the title.
    ax.set_title(title + " (simulated)" * simulated, fontsize="medium", y=1.0)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(name: object) -> str:
    """A user's text, kept from being typeset as mathematics or hidden from a legend."""
    text = str(name).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def legend(ax: Axes, handles: Sequence[Artist] | None = None, **options: Any) -> None:
    """A small legend."""
    style: dict[str, Any] = {
        "fontsize": "small",
        "framealpha": 0.85,
        "edgecolor": "none",
        "loc": "upper right",
    }
    ax.legend(handles=handles or ax.get_legend_handles_labels()[0], **(style | options))


def name_ticks(axis: Axis, names: Iterable[object], most: int = 25, **options: Any) -> None:
    """Names at 0, 1, ..., thinned out to stay legible."""
    labels = [plain(name) for name in names]
    every = -(-len(labels) // most)
    size = "small" if len(labels) <= 12 else "x-small"
    axis.set_ticks(np.arange(len(labels))[::every], labels[::every], fontsize=size, **options)
