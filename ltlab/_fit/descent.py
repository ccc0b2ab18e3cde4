"""Levenberg-Marquardt within bounds, for objectives that solve their own normal equations."""

from typing import NamedTuple, Protocol

import numpy as np

from ltlab._core.arrays import Bools, Floats
from ltlab._fit import progress

LEAST_DAMPING = 1e-12


class Objective(Protocol):
    """A loss that is about half a chi-square over ``n_entries`` residuals."""

    lower: Floats
    upper: Floats
    n_entries: int

    def loss(self, theta: Floats) -> float:
        """The loss, under the weights of the last `linearise`."""

    def linearise(self, theta: Floats) -> tuple[float, Floats]:
        """Prepare `solve` at theta, and return the loss and its gradient."""

    def solve(self, held: Bools, moves: Floats, damping: float) -> Floats:
        """The damped Gauss-Newton step, given that the ``held`` entries take ``moves``."""


class Descent(NamedTuple):
    """Where a descent ended."""

    theta: Floats
    loss: float
    iterations: int
    converged: bool


def descend(objective: Objective, theta: Floats, limit: int, tolerance: float) -> Descent:
    """Descend until a step gains less than ``tolerance`` of one residual's mean square."""
    theta = np.clip(theta, objective.lower, objective.upper)
    damping, loss, stalled = LEAST_DAMPING, np.inf, False
    for iteration in range(1, limit + 1):
        progress.step()
        loss, gradient = objective.linearise(theta)
        if not np.isfinite(loss):
            return Descent(theta, np.inf, iteration, False)
        negligible = max(tolerance * 2 * abs(loss) / objective.n_entries, 1e-18)
        while True:
            step = _bounded_step(objective, theta, gradient, damping)
            trial = np.clip(theta + step, objective.lower, objective.upper)
            gain = loss - objective.loss(trial)
            if gain > 0:
                break
            if 0 <= -gradient @ step < negligible or damping > 1e6:
                return Descent(theta, loss, iteration, True)  # a minimum, perhaps on a kink
            damping = max(10 * damping, 1e-5)
        theta, loss = trial, loss - gain
        # One small gain may only mean that the step was damped or crossed a kink.
        undamped = 1e6 * damping < 4 * negligible
        if gain < negligible and (stalled or (undamped and -gradient @ step < 4 * negligible)):
            return Descent(theta, loss, iteration, True)
        stalled = gain < negligible
        damping = max(damping / 4, LEAST_DAMPING)
    return Descent(theta, loss, limit, False)


def _bounded_step(objective: Objective, theta: Floats, gradient: Floats, damping: float) -> Floats:
    """Hold each entry that presses on a bound, or would cross one, and solve for the rest."""
    down, up = objective.lower - theta, objective.upper - theta
    held = ((down == 0) & (gradient >= 0)) | ((up == 0) & (gradient <= 0))
    moves = np.zeros_like(theta)
    for _ in range(4):
        step = objective.solve(held, moves, damping)
        inside = np.clip(step, down, up)
        if not (crossing := (inside != step) & ~held).any():
            break
        held |= crossing
        moves[crossing] = inside[crossing]
    return inside
