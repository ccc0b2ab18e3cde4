"""The one-step estimate: two starts, robust refinement, and the correction of alpha."""

from typing import NamedTuple

import numpy as np

from ltlab._core.arrays import Bools, Floats, Ints
from ltlab._core.samples import Samples, changed
from ltlab._fit.descent import Descent, descend
from ltlab._fit.one_step import OneStep
from ltlab._fit.parameters import Family, pack
from ltlab._identify.result import search

_TOLERANCE, _ROUGH = 1e-3, 1.0
_LIMIT = 100


class Estimate(NamedTuple):
    """A descent, and what it found out about the data. Arrays over samples are (T, n)."""

    descent: Descent
    noise: Floats
    measurement_variance: Floats
    discounted: Bools
    drive: Floats
    alpha_error: float
    residuals: Floats  # one step ahead, with outliers set to 0


def refine(
    samples: Samples,
    previous: Ints | None,
    family: Family,
    ridge: float,
    debias: bool,
    start: Floats | None = None,
) -> Estimate:
    """Minimise the one-step loss, from ``start`` or else from the better of two starts."""
    objective = OneStep(samples, previous, family)
    objective.ridge = ridge
    theta = _best_start(objective) if start is None else start
    objective.rejecting = True
    objective.linearise(theta)
    curvature = max(objective.alpha_curvature(), 1e-12)
    # Where noise is most of what x varies by, the full correction would make alpha arbitrary.
    objective.most_correction = 0.8 * curvature * debias
    descent = descend(objective, theta, _LIMIT, _TOLERANCE)
    return Estimate(
        descent._replace(loss=descent.loss + objective.correction * descent.theta[0] ** 2 / 2),
        objective.scale,
        objective.measurement_variance(descent.theta),
        objective.outliers.T,
        objective.residuals(descent.theta)[1].T,
        curvature**-0.5,
        (objective.weights * objective.residual).T,
    )


def _best_start(objective: OneStep) -> Floats:
    theta = descend(objective, _linear_start(objective), 30, _ROUGH).theta
    objective.rejecting = True
    if not objective.family.clipped:
        return theta
    found = [descend(objective, theta, 30, _ROUGH).theta]
    scales = [objective.scale]
    exact = _exact_start(objective, found[0])
    objective.rejecting = False
    exact = descend(objective, exact, 2, _ROUGH).theta
    objective.rejecting = True
    found.append(descend(objective, exact, 30, _ROUGH).theta)
    objective.scale = np.minimum(objective.scale, scales[0])
    objective.trusted[:] = 1
    first, second = (objective.loss(theta) for theta in found)
    return found[1] if second < first - 1e-6 else found[0]


def _linear_start(objective: OneStep) -> Floats:
    """Least squares without thresholds; s starts low, as only entries above it can move it."""
    design, family = objective.design, objective.family
    factors = design.factors(design.whole)
    alpha = float(np.clip(design.parabola(factors).vertex, 0.02, 0.98))
    if family.constraints.allowed.diagonal().all():
        alpha = 0.5
    pull = factors[:, -1, :-2] - alpha * factors[:, -2, :-2]
    # A little ridge, so that rounding does not decide between columns that are alike.
    inner = factors[:, :-2, :-2]
    matrices = inner @ inner.swapaxes(1, 2) + 1e-8 * np.eye(inner.shape[1])
    H = np.linalg.solve(matrices, inner @ pull[..., None])[..., 0] * design.scale / design.norms
    s = np.quantile((H @ objective.columns).max(axis=0), 0.9)
    return pack(alpha, max(s, 1e-3 * objective.x_next.max()), H)


def _exact_start(objective: OneStep, theta: Floats) -> Floats:
    """The paper's search, with the noise bound and the outliers taken from a first fit."""
    samples, residual = objective.samples, objective.residuals(theta)[0]
    mended = changed(samples, x_next=samples.x_next - (residual * objective.outliers).T)
    if objective.previous is not None:
        mended = mended.take(objective.trusted > 0)
    if len(mended) < 2 or mended.x_next.max() <= 0:
        return theta
    bound = np.median(objective.scale) * np.sqrt(3 / (1 + theta[0] ** 2))
    _, pattern, solution = search(mended, bound, objective.family.constraints, 1.0)
    s = (mended.x_next - solution.alpha * mended.x).T[pattern > 0].mean()
    return pack(solution.alpha, s, solution.weights)
