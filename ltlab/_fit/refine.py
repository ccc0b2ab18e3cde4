"""The one-step estimate: its starts, robust refinement, and the correction of alpha."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ltlab._core.arrays import Bools, Floats, Ints
from ltlab._core.samples import Samples, changed
from ltlab._fit.descent import Descent, descend
from ltlab._fit.one_step import OneStep
from ltlab._fit.parameters import Family, pack
from ltlab._identify.partition import alpha_limits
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
    """Minimise the one-step loss, from ``start`` or else from the best of a few starts."""
    objective = OneStep(samples, previous, family)
    objective.ridge = ridge
    theta = _best_start(objective) if start is None else start
    objective.rejecting = True
    objective.linearise(theta)
    curvature = max(objective.alpha_curvature(), 1e-12)
    # Where noise is most of what x varies by, the full correction would make alpha arbitrary.
    objective.most_correction = 0.8 * curvature * debias
    descent = descend(objective, theta, _LIMIT, _TOLERANCE * _coarseness(objective))
    return Estimate(
        descent._replace(loss=descent.loss + objective.correction * descent.theta[0] ** 2 / 2),
        objective.scale,
        objective.measurement_variance(descent.theta),
        objective.outliers.T,
        objective.residuals(descent.theta)[1].T,
        curvature**-0.5,
        (objective.weights * objective.residual).T,
    )


def _coarseness(objective: OneStep) -> float:
    """Each weight brings its own kinks, so what counts as no progress grows with their number."""
    return max(1.0, int(objective.family.constraints.allowed.sum()) / 200)


def _best_start(objective: OneStep) -> Floats:
    """Settle each start roughly, and keep the one with the least loss on a common scale."""
    found, scales = [], []

    def settle(theta: Floats, gentle_steps: int) -> None:
        for rejecting, limit in ((False, gentle_steps), (True, 30)):
            objective.rejecting = rejecting
            theta = descend(objective, theta, limit, _ROUGH * _coarseness(objective)).theta
        found.append(theta)
        scales.append(objective.scale)

    settle(_linear_start(objective), 30)
    if not objective.family.clipped:
        return found[0]
    for theta in list(_exact_starts(objective, found[0])):
        settle(theta, 2)
    found += [_with_highest_s(objective, theta) for theta in found]
    objective.scale = np.min(scales, axis=0)
    objective.trusted[:] = 1
    # The small handicap keeps rounding from choosing between equal fits.
    return found[
        int(np.argmin([objective.loss(theta) + 1e-6 * k for k, theta in enumerate(found)]))
    ]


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


def _exact_starts(objective: OneStep, theta: Floats) -> Iterator[Floats]:
    """The paper's search, with the noise bound taken from a first fit.

    It runs with that fit's outliers mended. If there are any it also runs on the data as it is,
    since a fit that has missed a rare regime takes that regime for outliers.
    """
    samples, residual = objective.samples, objective.residuals(theta)[0]
    bound = float(np.median(objective.scale) * np.sqrt(3 / (1 + theta[0] ** 2)))
    mended = changed(samples, x_next=samples.x_next - (residual * objective.outliers).T)
    cases = [(mended.take(objective.trusted > 0), 1.0)]
    if objective.outliers.any():
        cases.append((samples, float(np.clip(alpha_limits(samples, bound).min(), 0.02, 1))))
    for data, alpha_max in cases:
        if len(data) > 1 and data.x_next.max() > 0:
            _, pattern, solution = search(data, bound, objective.family.constraints, alpha_max)
            s = (data.x_next - solution.alpha * data.x).T[pattern > 0].mean()
            yield pack(solution.alpha, s, solution.weights)


def _with_highest_s(objective: OneStep, theta: Floats) -> Floats:
    """s as the most driven entry shows it. On its way up, s can stall below entries it rejects."""
    residual, drive = objective.residuals(theta)
    top = drive.argmax()
    return pack(theta[0], max(residual.item(top) + min(drive.item(top), theta[1]), 0.0), theta[2:])
