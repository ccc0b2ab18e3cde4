"""Lower bounds on rho, the probability that random samples satisfy the rank assumption."""

import bisect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ltlab._core import arrays
from ltlab._core.arrays import Floats

_MOST_SAMPLES = 2**53  # past this a float no longer counts exactly


def rho_lower_bound(
    n_samples: ArrayLike,
    n_states: ArrayLike,
    n_inputs: ArrayLike,
    sigma1: ArrayLike,
    sigma2: ArrayLike,
    *,
    complement: bool = False,
) -> Floats:
    """The paper's lower bound on rho. All arguments broadcast.

    Parameters
    ----------
    n_samples, n_states, n_inputs
        T, n and m.
    sigma1
        The probability that, in one sample, some node rises by gamma or more.
    sigma2
        The probability that, in one sample, every node rises and ends below gamma.
    complement
        Return 1 - bound, to full relative precision, for when the bound rounds to 1.

    Examples
    --------
    >>> float(rho_lower_bound(4, 1, 0, 0.5, 0.5).round(4))
    0.5625
    """
    size = _whole(n_samples, "n_samples", 0)
    needed = _whole(n_states, "n_states", 1), _whole(n_inputs, "n_inputs", 0)
    first, second = _probability(sigma1, "sigma1"), _probability(sigma2, "sigma2")
    _broadcast(size, *needed, first, second)
    log_unseen = special.xlog1py(size // 2, -first)
    seen, rows = -np.expm1(log_unseen), (size - size // 2, needed[0] + needed[1], second)
    bound: Floats = (
        np.exp(log_unseen) + seen * _too_few(*rows) if complement else seen * _enough(*rows)
    )
    return bound[()] + 0.0


def rho_node_bound(
    n_samples: ArrayLike,
    n_inputs: int,
    sigma1: float,
    node_sigmas: ArrayLike,
    *,
    complement: bool = False,
) -> Floats:
    """A sharper lower bound on rho, which counts usable rows node by node.

    The paper needs samples in which all nodes are unclipped at once, but each node's regression
    needs only its own rows. ``sigma1`` is the probability that a sample holds a *witness*, an entry
    that rises by ``gamma`` or more and ends at ``level`` or above. ``node_sigmas[i]`` is the
    probability that node i rises by less than ``gamma``, but rises, and ends below ``level``.
    `excitation` estimates both. Only ``n_samples`` may be an array.
    """
    size, each = _whole(n_samples, "n_samples", 0), _probability(node_sigmas, "node_sigmas")
    if each.ndim != 1 or not each.size:
        raise ValueError(f"node_sigmas has shape {each.shape}. Give one probability for each node.")
    needed = len(each) + arrays.count(n_inputs, "n_inputs")
    unseen = np.exp(special.xlog1py(size, -arrays.number(sigma1, "sigma1", 0, 1)))
    failure: Floats = np.minimum(unseen + _too_few(size[..., None], needed, each).sum(axis=-1), 1.0)
    return failure if complement else 1 - failure


def samples_needed(
    target: float, n_states: int, n_inputs: int, sigma1: float, sigma2: float
) -> int:
    """The fewest samples for which the paper's bound reaches ``target``.

    Raises ``ValueError`` if none suffices.

    Examples
    --------
    >>> samples_needed(0.95, 2, 1, 0.1, 0.2)
    68
    """
    sigmas = arrays.number(sigma1, "sigma1", 0, 1), arrays.number(sigma2, "sigma2", 0, 1)
    sizes = arrays.count(n_states, "n_states", 1), arrays.count(n_inputs, "n_inputs")
    found = fewest(target, lambda size: rho_lower_bound(size, *sizes, *sigmas, complement=True))
    if found is None:
        raise ValueError(
            f"None suffices: with sigma1={sigma1:g} and sigma2={sigma2:g} no number of samples "
            f"takes the bound to {target:g}. Try the node-by-node bound: ltlab.theory.excitation."
        )
    return found


def fewest(target: float, failure: Callable[[int], Floats]) -> int | None:
    """The least size at which a falling probability of failure is at most ``1 - target``."""
    if not 0 < arrays.number(target, "target") < 1:
        raise ValueError(f"target is {target}. Pass a probability above 0 and below 1.")
    size = bisect.bisect_left(
        range(_MOST_SAMPLES), True, key=lambda t: bool(failure(t) <= 1 - target)
    )
    return size if size < _MOST_SAMPLES else None


def _enough(trials: Floats, needed: Floats | int, chance: Floats) -> Floats:
    """P(Binomial(trials, chance) >= needed), as an incomplete beta function."""
    return np.where(
        trials < needed, 0.0, special.betainc(needed, np.maximum(trials - needed + 1, 1), chance)
    )


def _too_few(trials: Floats, needed: Floats | int, chance: Floats) -> Floats:
    """One minus `_enough`, without the subtraction."""
    return np.where(
        trials < needed, 1.0, special.betaincc(needed, np.maximum(trials - needed + 1, 1), chance)
    )


def _whole(value: ArrayLike, name: str, least: int) -> Floats:
    numbers = arrays.floats(value, name)
    if ((numbers < least) | (numbers % 1 != 0)).any():
        raise ValueError(f"{name} is {numbers}. Pass whole numbers of at least {least}.")
    return numbers


def _probability(value: ArrayLike, name: str) -> Floats:
    numbers = arrays.floats(value, name)
    if ((numbers < 0) | (numbers > 1)).any():
        raise ValueError(f"{name} is {numbers}. Pass probabilities, from 0 to 1.")
    return numbers


def _broadcast(*values: Floats) -> None:
    shapes = [value.shape for value in values]
    try:
        np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"The arguments have shapes {shapes}. Give shapes that broadcast."
        ) from None
