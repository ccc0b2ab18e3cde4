"""Which weights may be non-zero, which sign each must have, and least squares under both."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ltlab._core import arrays
from ltlab._core.arrays import Bools, Floats, Ints, Names
from ltlab._core.samples import Samples

Signs: TypeAlias = ArrayLike | Mapping[str, int] | None
SelfLoops: TypeAlias = bool | ArrayLike


@dataclass(frozen=True, eq=False)
class Constraints:
    """Constraints on ``H = [W B]``: ``allowed`` has its shape, ``signs`` one entry a column."""

    allowed: Bools
    signs: Floats

    def __post_init__(self) -> None:
        arrays.assign(self, **vars(self))

    @classmethod
    def of(
        cls,
        samples: Samples,
        signs: Signs = None,
        self_loops: SelfLoops = False,
        mask: ArrayLike | None = None,
    ) -> "Constraints":
        """Check the three arguments that every estimator shares."""
        n, m = samples.n_states, samples.n_inputs
        allowed = np.ones((n, n + m), dtype=bool)
        if mask is not None:
            given = _flags(mask, "mask", [(n, n), (n, n + m)])
            allowed[:, : given.shape[1]] = given
        allowed[range(n), range(n)] &= _flags(self_loops, "self_loops", [(), (n,)])
        return cls(allowed, _signs(signs, samples.state_names + samples.input_names, n))

    @property
    def unknowns(self) -> Ints:
        """Number of weights into each node."""
        counts: Ints = self.allowed.sum(axis=1)
        return counts

    def require_samples(self, samples: Samples) -> None:
        """Refuse data with fewer equations than unknowns."""
        weights = int(self.unknowns.max())
        if len(samples) > weights:
            return
        dropped = f" ({samples.n_dropped} more have missing values)" if samples.n_dropped else ""
        raise ValueError(
            f"There are {len(samples)} samples{dropped}, but at least {weights + 1} are needed "
            f"for a node's {weights} weights and alpha. Add data, drop nodes or inputs, or pass "
            f"a mask; and check that time comes first in the shape {samples.x.shape}."
        )


def signed_lstsq(matrix: Floats, target: Floats, signs: Floats) -> Floats:
    """Minimise ``|matrix h - target|`` subject to ``signs * h >= 0``; a 0 sign leaves h free."""
    bound = signs != 0
    flipped = matrix[:, bound] * signs[bound]
    # The free columns are projected out, which leaves a non-negative problem in the rest.
    both = np.column_stack([flipped, target])
    explained = np.linalg.lstsq(matrix[:, ~bound], both, rcond=1e-10)[0]
    both -= matrix[:, ~bound] @ explained
    both[:, :-1] *= np.abs(both[:, :-1]).sum(axis=0) > 1e-10 * np.abs(flipped).sum(axis=0)
    sizes = np.zeros(bound.sum())
    if sizes.size and len(matrix):
        sizes = nnls(both[:, :-1], both[:, -1], maxiter=50 * sizes.size)[0]
    solution = np.empty(len(signs))
    solution[bound] = sizes * signs[bound] + 0.0
    solution[~bound] = explained[:, -1] - explained[:, :-1] @ sizes
    return solution


def _flags(value: Any, name: str, shapes: list[tuple[int, ...]]) -> Bools:
    given = arrays.floats(value, name)
    if given.shape not in shapes or ((given != 0) & (given != 1)).any():
        wanted = " or ".join(f"shape {shape}" if shape else "a single one" for shape in shapes)
        raise ValueError(f"{name} has shape {given.shape}. Pass True or False values: {wanted}.")
    return given.astype(bool)


def _signs(signs: Signs, names: Names, n: int) -> Floats:
    full = np.zeros(len(names))
    if isinstance(signs, Mapping):
        full[arrays.positions(signs, names, "signs")] = arrays.floats(list(signs.values()), "signs")
    elif signs is not None:
        given = np.atleast_1d(arrays.floats(signs, "signs"))
        if given.shape not in ((n,), full.shape):
            raise ValueError(
                f"signs has shape {given.shape}. Give one for each of the {n} nodes, or "
                f"{len(names)} to cover the inputs too."
            )
        full[: len(given)] = given
    if (full != np.sign(full)).any():
        raise ValueError(f"signs is {full}. Use +1 (excitatory), -1 (inhibitory) or 0 (unknown).")
    return full
