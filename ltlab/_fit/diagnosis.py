"""Reasons to doubt a result of `fit`."""

from collections.abc import Iterator

import numpy as np

from ltlab._core.arrays import Bools
from ltlab._core.constraints import Constraints
from ltlab._core.findings import (
    DataWarning,
    FitWarning,
    IdentifiabilityWarning,
    LtlabWarning,
    listing,
)
from ltlab._core.rank import dependent_columns
from ltlab._core.samples import Samples
from ltlab._fit.refine import Estimate
from ltlab._identify.diagnosis import VAGUE_ALPHA
from ltlab._identify.grams import Design
from ltlab._identify.weights import SHAKY_PIVOT

_MANY_OUTLIERS = 0.05
_MOSTLY_NOISE = 0.7


def undetermined_weights(
    samples: Samples, constraints: Constraints, between: Bools
) -> tuple[Bools, Bools]:
    """The weights that the unclipped rows leave open, and those of them that clipping hides."""
    design, allowed = Design(samples, constraints.allowed), constraints.allowed
    grams = design.grams(between.T)
    undetermined, hidden = np.zeros((2, *allowed.shape), dtype=bool)
    pivots = design.factors(grams).diagonal(axis1=1, axis2=2)[:, :-2]
    for node in np.flatnonzero((pivots < SHAKY_PIVOT).any(axis=1)):
        block = np.ix_(allowed[node], allowed[node])
        own, whole = (dependent_columns(part[node][block]) for part in (grams, design.whole))
        undetermined[node, allowed[node]], hidden[node, allowed[node]] = own, own & ~whole
    return undetermined, hidden


def saturates(estimate: Estimate, hidden: Bools) -> bool:
    """Whether the drive passes s by far more than the noise, at nodes whose weights are known."""
    excess = np.maximum(estimate.drive - estimate.descent.theta[1], 0) / estimate.noise
    return bool((excess[:, ~hidden.any(axis=1)] ** 2).sum() > 25)


def findings(
    samples: Samples, constraints: Constraints, estimate: Estimate, between: Bools, hidden: Bools
) -> Iterator[LtlabWarning]:
    """Every doubt about this estimate."""
    if not estimate.descent.converged:
        yield FitWarning(
            f"The fit was still improving after {estimate.descent.iterations} iterations, which "
            "suggests weights that the data hardly determine. Try a ridge or a shorter horizon."
        )
    if (share := estimate.discounted.mean()) > _MANY_OUTLIERS:
        yield DataWarning(
            f"{share:.0%} of the entries were discounted as outliers, too many to be accidents. "
            "Look at result.discounted: an input may be missing, or the model may not hold."
        )
    unexplained = estimate.residuals.var(axis=0) / np.maximum(samples.x_next.var(axis=0), 1e-300)
    if (unexplained > _MOSTLY_NOISE).all():
        yield DataWarning(
            "The rates are mostly noise: no step of any node is predicted to better than "
            f"{unexplained.min():.0%} of its variance, and alpha is likely too low. Average "
            "trials, pool units or widen the bins."
        )
    if hidden.any():
        names = samples.state_names + samples.input_names
        pairs = [f"{names[j]} -> {names[i]}" for i, j in np.argwhere(hidden)]
        yield IdentifiabilityWarning(
            f"Too few unclipped samples to identify the weights {listing(pairs)}: the fit has "
            "their node at a threshold whenever they act. Do not interpret their size."
        )
    alpha = estimate.descent.theta[0]
    if constraints.allowed.diagonal().all() and between.mean() > 0.99:
        cause = "every node has a self-loop and next to nothing is clipped. Forbid one self-loop"
    elif not 1e-4 < alpha < 1 - 1e-4:
        cause = (
            f"it went to the edge, {alpha:.0f}. Try {'shorter' if alpha < 0.5 else 'longer'} bins"
        )
    elif estimate.alpha_error > VAGUE_ALPHA:
        cause = f"its standard error is about {min(estimate.alpha_error, 1):.1g}. Add data"
    else:
        return
    yield IdentifiabilityWarning(f"alpha is not identifiable: {cause}.")
