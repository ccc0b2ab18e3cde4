"""The numeric arrays in a MATLAB or NumPy file, by dotted name."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ltlab._core.extras import optional
from ltlab.io._paths import parsing

# The arrays of one name, by their place in any cell or struct arrays, counted from 1.
Variable: TypeAlias = dict[tuple[int, ...], NDArray[Any]]

SUFFIXES = (".mat", ".npy", ".npz")


def read_variables(path: Path) -> tuple[dict[str, Variable], set[str]]:
    """Every numeric variable, and the names of the cell arrays that have rows and columns."""
    grids: set[str] = set()
    if path.suffix.lower() == ".mat":
        reader = optional("pymatreader", "io", "Reading a MATLAB file")
        with parsing(path, "a MATLAB file"), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="pymatreader")  # about objects, which we skip
            content = reader.read_mat(path)
            shapes = {name: shape for name, shape, kind in reader.whosmat(path) if kind == "cell"}
        grids = {name for name, shape in shapes.items() if sum(size > 1 for size in shape) > 1}
    else:
        with (
            parsing(path, "a NumPy file of plain arrays, without pickles"),
            path.open("rb") as file,
        ):
            loaded = np.load(file, allow_pickle=False)
            content = {path.stem: loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    variables: dict[str, Variable] = {}
    for name, place, array in _leaves(content, "", ()):
        variables.setdefault(name, {})[place] = array
    return dict(sorted(variables.items())), grids


def refuse_grid(
    variables: dict[str, Variable], grids: set[str], chosen: Variable, path: Path
) -> None:
    """A grid of cells comes back in an order that depends on the file's version."""
    for name in grids:
        if any(chosen is own for key, own in variables.items() if key.split(".")[0] == name):
            raise ValueError(
                f"{path.name}: the cell array {name!r} has both rows and columns, so its meaning "
                "is ambiguous. Save one row or column of it."
            )


def _leaves(
    value: Any, name: str, place: tuple[int, ...]
) -> Iterator[tuple[str, tuple[int, ...], NDArray[Any]]]:
    if isinstance(value, dict):
        for key, own in value.items():
            if not key.startswith(("__", "#")):
                yield from _leaves(own, f"{name}.{key}" if name else key, place)
    elif isinstance(value, list) or (
        isinstance(value, np.ndarray) and value.dtype == object and value.ndim
    ):
        for k, own in enumerate(value, 1):
            yield from _leaves(own, name, (*place, k))
    elif (
        array := np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    ).dtype.kind in "biuf":
        yield name, place, array
