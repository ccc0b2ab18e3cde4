"""The error of free runs over windows, with exact derivatives at a cost linear in their length."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ltlab._core.arrays import Bools, Floats
from ltlab._core.samples import Samples
from ltlab._fit import losses
from ltlab._fit.one_step import floored, least_scale, penalties
from ltlab._fit.parameters import Family
from ltlab._fit.tangent import Tangent
from ltlab._fit.windows import Windows

DENSE_FLOPS = 3e8  # up to this cost the normal equations are formed; past it, solved iteratively
_DENSE_FLOATS = 1.5e7


def run_scale(windows: Windows, residuals: Floats, least: Floats) -> Floats:
    """Each node's robust scale of the residuals of runs."""
    own = (residuals[..., i][windows.known[..., i]] for i in range(len(least)))
    return floored(np.array([losses.noise_scale(r) if r.size else 0.0 for r in own]), least)


def _is_white(z: Floats, known: Bools) -> Bools:
    """Where the errors of runs have no memory, they are measurement noise, however large.

    The one-step estimate of that noise fails once it exceeds the signal, as in sparse counts.
    """
    linked = known[1:] & known[:-1]
    white: Bools = (z[1:] * z[:-1]).sum(axis=(0, 1)) < 0.25 * (linked * z[1:] ** 2).sum(axis=(0, 1))
    return white


class MultiStep:
    """Huber loss of runs against the data. The vector is the parameters, then each run's start.

    A run from a noisy start favours models that forget it quickly, which biases alpha low. So
    each start may move, at a cost set by ``measurement_variance``, unless that is 0 or None.
    """

    def __init__(
        self,
        windows: Windows,
        samples: Samples,
        family: Family,
        ridge: float,
        measurement_variance: Floats | None,
        theta: Floats,
    ) -> None:
        self.windows, self.family = windows, family
        self._ran: tuple[Floats, Floats, Floats, Floats] | None = None
        self._starts = windows.starts
        self.n_entries = round(windows.weights.sum())
        residuals = self.run(self.extend(theta))[0]
        widest = np.abs(windows.targets).max()  # the scale of a run that has blown up
        residuals = np.clip(np.nan_to_num(residuals, nan=widest), -widest, widest)
        self.scale = run_scale(windows, residuals, least_scale(samples))
        self._starts = windows.starts + windows.shake * self.scale
        variance = np.zeros(len(self.scale))
        if measurement_variance is not None and not windows.overlapping:
            white = _is_white(
                np.clip(residuals / self.scale, -losses.KNEE, losses.KNEE), windows.known
            )
            variance = np.minimum(np.where(white, np.inf, measurement_variance), self.scale**2)
        movable = np.broadcast_to(variance > 0.01 * self.scale**2, windows.starts.shape).ravel()
        self._centre = self.extend(np.zeros(family.size))
        self._penalty = np.concatenate(
            [
                np.zeros(2),
                penalties(samples, self.scale, ridge).ravel(),
                np.tile(1 / np.maximum(variance, 0.01 * self.scale**2), len(windows.starts)),
            ]
        )
        lower, upper = family.bounds()
        self.lower = np.concatenate([lower, np.where(movable, -np.inf, self._starts.ravel())])
        self.upper = np.concatenate([upper, np.where(movable, np.inf, self._starts.ravel())])
        self._varied = np.flatnonzero(lower < upper)
        self._starts_move = bool(movable.any())
        width = len(self._varied) + len(self.scale)
        floats = windows.targets.size * width
        self._dense = floats * width < DENSE_FLOPS and floats < _DENSE_FLOATS

    def extend(self, theta: Floats) -> Floats:
        """The parameters, followed by the observed starts."""
        return np.concatenate([theta[: self.family.size], self._starts.ravel()])

    def run(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """Residuals, states and drive. The last run is kept, as an accepted step needs it again."""
        if self._ran is None or not np.array_equal(theta, self._ran[0]):
            starts = theta[self.family.size :].reshape(self.windows.starts.shape)
            states, drive = self.windows.run(self.family, theta, starts)
            residuals = np.where(self.windows.known, self.windows.targets - states[1:], 0.0)
            self._ran = theta, residuals, states, drive
        return self._ran[1:]

    def loss(self, theta: Floats) -> float:
        """The loss; infinite for a run that blows up."""
        residuals, states, _ = self.run(theta)
        if not np.abs(states).max() < 1e12 * self.scale.max() + 1e6 * np.abs(states[0]).max():
            return np.inf
        penalty = self._penalty @ (theta - self._centre) ** 2 / 2
        return float(np.vdot(self.windows.weights, losses.huber(residuals / self.scale)) + penalty)

    def linearise(self, theta: Floats) -> tuple[float, Floats]:
        """Prepare `solve`, and return the loss and its gradient."""
        if (loss := self.loss(theta)) == np.inf:
            return loss, np.zeros_like(theta)
        residuals, states, drive = self.run(theta)
        self._weights = (
            self.windows.weights * losses.huber_weights(residuals / self.scale) / self.scale**2
        )
        self._tangent = Tangent(self.family, theta, states, drive, self.windows.inputs)
        if self._dense:
            pull = self._form(residuals)
        else:
            pull = self._tangent.backward(self._weights * residuals)
            self._stiffness, self._inverse = self._tangent.preconditioner(self._weights)
        self._gradient: Floats = self._penalty * (theta - self._centre) - pull
        return loss, self._gradient

    def solve(self, held: Bools, moves: Floats, damping: float) -> Floats:
        """The damped Gauss-Newton step."""
        return (self._solve_dense if self._dense else self._solve_iteratively)(held, moves, damping)

    def _form(self, residuals: Floats) -> Floats:
        """Build the normal equations from the Jacobian, and return its product with residuals."""
        root, size = np.sqrt(self._weights), len(self._varied)
        jacobian = self._tangent.jacobian(self._starts_move)
        jacobian *= root[..., None]
        flat, weighted = jacobian.reshape(root.size, -1), root * residuals
        self._normal = (flat.T @ flat)[:size, :size]
        pull = np.zeros(len(self.lower))
        pull[self._varied] = (weighted.ravel() @ flat)[:size]
        if self._starts_move:
            by_window = jacobian.swapaxes(0, 1).reshape(root.shape[1], -1, flat.shape[1])
            self._start_rows = by_window[..., size:].swapaxes(1, 2) @ by_window
            pull[self.family.size :] = np.einsum(
                "kwi,kwij->wj", weighted, jacobian[..., size:]
            ).ravel()
        one_step = self._tangent.column_energy(self._weights)[self._varied]
        self._stiffness = np.maximum(self._normal.diagonal(), one_step)
        return pull

    def _solve_dense(self, held: Bools, moves: Floats, damping: float) -> Floats:
        at, first, size = self._varied, self.family.size, len(self._varied)
        normal = self._normal + np.diag(damping * self._stiffness + self._penalty[at])
        pull = -self._gradient[at]
        if self._starts_move:  # eliminate the starts, window by window
            shape = self.windows.starts.shape
            free = ~held[first:].reshape(shape)
            cross = self._start_rows[..., :size] * free[..., None]
            own = self._start_rows[..., size:] * (free[:, :, None] & free[:, None, :])
            own = own + np.eye(shape[1]) * (
                damping * own + self._penalty[first:].reshape(*shape, 1)
            )
            start_pull = -(self._gradient[first:].reshape(shape) * free)[..., None]
            parts = np.linalg.solve(own, np.concatenate([cross, start_pull], axis=2))
            reduced = cross.reshape(-1, size).T @ parts.reshape(-1, size + 1)
            normal, pull = normal - reduced[:, :-1], pull - reduced[:, -1]
        step, free_at = moves.copy(), np.flatnonzero(~held[at])
        pull, unit = (pull - normal @ moves[at])[free_at], self._stiffness[free_at] ** -0.5
        matrix = normal[np.ix_(free_at, free_at)] * unit * unit[:, None]
        step[at[free_at]] = unit * np.linalg.solve(matrix, unit * pull)
        if self._starts_move:
            step[first:] = (parts[..., -1] - parts[..., :-1] @ step[at]).ravel()
        return step

    def _solve_iteratively(self, held: Bools, moves: Floats, damping: float) -> Floats:
        """Conjugate gradients, each a pass forward and a pass backward through the runs."""
        diagonal, free = damping * self._stiffness + self._penalty, ~held
        unit = self._stiffness**-0.5

        def product(direction: Floats) -> Floats:
            change = self._weights * self._tangent.forward(direction)
            return self._tangent.backward(change) + diagonal * direction  # type: ignore[no-any-return]

        inverse = self._inverse(diagonal)
        shape = (held.size, held.size)
        matrix = LinearOperator(
            shape, lambda v: free * unit * product(free * unit * v), dtype=float
        )
        guess = LinearOperator(shape, lambda v: free / unit * inverse(free / unit * v), dtype=float)
        pull = -self._gradient - (product(moves) if moves.any() else 0)
        found = cg(matrix, free * unit * pull, rtol=0.03, maxiter=15, M=guess)[0]
        return np.where(held, moves, unit * found)
