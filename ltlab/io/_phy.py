"""Spikes from a Phy or Kilosort folder."""

import ast
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ltlab._core.findings import listing
from ltlab.io._numbers import MISSING
from ltlab.io._paths import parsing
from ltlab.io._unit_table import read_unit_table
from ltlab.spikes import Spikes

# Later files overrule earlier ones: first the sorter's labels, then the curator's.
_LABEL_FILES = [
    "cluster_KSLabel.tsv",
    "cluster_groups.csv",
    "cluster_info.tsv",
    "cluster_group.tsv",
]


def read_phy(folder: Path, sampling_rate: float | None, labels: Iterable[str] | None) -> Spikes:
    """The clusters with the wanted labels; by default all but noise."""
    assigned = [folder / f"spike_{kind}.npy" for kind in ("clusters", "templates")]
    files = [folder / "spike_times.npy", *(file for file in assigned if file.is_file())][:2]
    if len(files) < 2 or not files[0].is_file():
        raise ValueError(
            f"{folder} lacks spike_times.npy or spike_clusters.npy. Pass the sorter's folder."
        )
    columns = []
    for file in files:
        with parsing(file, "a NumPy array"):
            columns.append(np.load(file, allow_pickle=False).ravel())
    rate = sampling_rate or _sample_rate(folder / "params.py")
    spikes = Spikes.from_pairs(columns[1], columns[0] / rate)
    found = _labels(folder)
    units = pd.DataFrame(
        {"label": [found.get(unit, "unsorted") for unit in spikes.ids]}, list(spikes.ids)
    )
    wanted = (
        set(units["label"]) - {"noise"}
        if labels is None
        else {labels}
        if isinstance(labels, str)
        else set(labels)
    )
    if not (keep := units["label"].isin(wanted)).any():
        present = listing(sorted(set(units["label"])))
        raise ValueError(
            f"No cluster in {folder.name} has a wanted label. Pass labels= from: {present}."
        )
    return Spikes(spikes.trains, units).select(units.index[keep])


def _sample_rate(params: Path) -> float:
    """Read the one assignment that is needed. The file is never run."""
    text = params.read_text("utf-8-sig", errors="replace") if params.is_file() else ""
    # Line by line, since a Windows path elsewhere in the file is often not valid Python.
    for line in reversed(re.findall(r"^sample_rate\s*=(.*)", text, re.MULTILINE)):
        try:
            if (rate := float(ast.literal_eval(line.strip()))) > 0:
                return rate
        except (ValueError, SyntaxError, TypeError):
            break
    raise ValueError(
        f"{params.parent.name} has no params.py that gives sample_rate as a plain number. "
        "Pass sampling_rate= in Hz, such as 30000."
    )


def _labels(folder: Path) -> dict[int, str]:
    labels: dict[int, str] = {}
    for file in filter(Path.is_file, (folder / name for name in _LABEL_FILES)):
        # Until Phy saves, Kilosort's cluster_group.tsv has the column KSLabel.
        needed = [] if file.name == "cluster_info.tsv" else [("group", "kslabel")]
        for unit, row in read_unit_table(file, ("cluster_id", "id"), *needed):
            given = [row.get(column, "").lower() for column in ("group", "kslabel")]
            if label := next((each for each in given if each not in MISSING), None):
                labels[unit] = label
    return labels
