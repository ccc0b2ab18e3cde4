"""The robust one-step objective, whose normal equations split into one block a node."""

import numpy as np

from ltlab._core.arrays import Bools, Floats, Ints, any_in_row
from ltlab._core.samples import Samples, regressors
from ltlab._fit import losses
from ltlab._fit.descent import LEAST_DAMPING
from ltlab._fit.parameters import Family, pack
from ltlab._identify.grams import Design
from ltlab._identify.partition import rounding_tolerance


def least_scale(samples: Samples) -> Floats:
    """A floor under each node's noise scale: rounding, or half the step between counts."""
    gaps = np.diff(np.sort(samples.x_next.T, axis=1), axis=1)
    step = np.where(gaps > 1e-9 * samples.x_next.max(), gaps, np.inf).min(axis=1, initial=np.inf)
    counts = (gaps == 0).mean(axis=1) > 0.5 if gaps.size else False
    return np.where(counts & np.isfinite(step), step / 2, 0.0) + 10 * rounding_tolerance(samples)


def floored(scale: Floats, least: Floats) -> Floats:
    """Noise scales kept off zero, so that a silent node cannot outweigh all the others."""
    return np.maximum(np.maximum(scale, least), 1e-3 * float(scale.max()))


def penalties(samples: Samples, scale: Floats, ridge: float) -> Floats:
    """The ridge's curvature for each weight. It spares a constant input, and ignores units."""
    if not ridge:
        return np.zeros((samples.n_states, samples.n_states + samples.n_inputs))
    penalty: Floats = ridge * len(samples) * regressors(samples).var(axis=0) / scale[:, None] ** 2
    return penalty


class OneStep:
    """Robust loss of ``x+ - alpha x - clip(H p)``. Arrays have shape (n, T).

    ``previous[k]`` is the sample whose x+ is the x of sample k, or -1; it is None when the samples
    are independent. The noise scale and the weights are renewed by each `linearise`.
    """

    def __init__(self, samples: Samples, previous: Ints | None, family: Family) -> None:
        self.samples, self.previous, self.family = samples, previous, family
        self.lower, self.upper = family.bounds()
        self.design = Design(samples, family.constraints.allowed)
        self.columns = np.ascontiguousarray(regressors(samples).T)
        self.x, self.x_next = self.columns[: samples.n_states], samples.x_next.T.copy()
        self.n_entries = self.x.size
        self.least = least_scale(samples)
        self.ridge = 0.0
        self.rejecting = False  # Hampel's loss instead of Huber's; it needs a fair start
        self.most_correction = 0.0

    def residuals(self, theta: Floats) -> tuple[Floats, Floats]:
        """The residuals, and the drive before it is clipped."""
        alpha, floor, ceiling, H = self.family.unpack(theta)
        drive = H @ self.columns
        residual = np.clip(drive, floor, ceiling)
        residual += alpha * self.x
        return np.subtract(self.x_next, residual, out=residual), drive

    def loss(self, theta: Floats) -> float:
        """The loss, under the scale of the last `linearise`."""
        return self._total(theta, self.residuals(theta)[0] / self.scale[:, None])

    def _total(self, theta: Floats, z: Floats) -> float:
        each = (losses.hampel if self.rejecting else losses.huber)(z)
        ridge = self.penalty.ravel() @ theta[2:] ** 2
        return float(
            each.sum(axis=0) @ self.trusted + (ridge - self.correction * theta[0] ** 2) / 2
        )

    def linearise(self, theta: Floats) -> tuple[float, Floats]:
        """Renew the weights, build the normal equations, and return the loss and gradient."""
        alpha, floor, ceiling, H = self.family.unpack(theta)
        self.residual, self.drive = self.residuals(theta)
        self.scale = floored(losses.noise_scale(self.residual), self.least)
        self.penalty = penalties(self.samples, self.scale, self.ridge)
        z = self.residual / self.scale[:, None]
        weights = (losses.hampel_weights if self.rejecting else losses.huber_weights)(z)
        self.outliers: Bools = np.abs(z) > 1.5 * losses.KNEE
        # An outlier in x+ is the next sample's x, where it would mislead every node.
        self.trusted = np.ones(len(self.samples))
        if self.previous is not None:
            self.trusted[any_in_row(self.outliers.T)[self.previous] & (self.previous >= 0)] = 0
            weights *= self.trusted
        self.weights = weights
        saturated = self.drive > ceiling
        between = weights * ((self.drive >= floor) & ~saturated)
        self.correction = self._correction(theta, between)

        precision, norms = self.scale**-2, self.design.norms
        grams = self.design.grams(between)
        # Each weight is scaled so that its column, over all rows, has unit length.
        self._units = self.scale[:, None] / norms
        self._blocks = grams[:, :-2, :-2]
        self._border = grams[:, :-2, -2] * (self.design.scale / self.scale[:, None])
        weighted_x, at_ceiling = weights * self.x, weights * saturated

        def total(first: Floats, second: Floats) -> float:
            return float(np.einsum("ij,ij->i", first, second) @ precision)

        mixed, count = total(at_ceiling, self.x), at_ceiling.sum(axis=1) @ precision
        self._corner = np.array([[total(weighted_x, self.x), mixed], [mixed, count]])
        self._stiffness = self._corner.diagonal() + precision.min() * np.array(
            [self.least[0] ** 2, 1]
        )
        self._corner[0, 0] -= self.correction
        self._gradient = pack(
            -total(weighted_x, self.residual) - self.correction * alpha,
            -total(at_ceiling, self.residual),
            self.penalty * H - precision[:, None] * ((between * self.residual) @ self.columns.T),
        )
        return self._total(theta, z), self._gradient

    def solve(self, held: Bools, moves: Floats, damping: float) -> Floats:
        """Eliminate each node's weights, solve for alpha and s, and substitute back."""
        corner, pull, parts = self._eliminate(held, moves, damping)
        for i in np.flatnonzero(held[:2]):
            corner[i], pull[i] = np.eye(2)[i], moves[i]
        alpha, s = np.linalg.solve(corner, pull)
        step = pack(alpha, s, (parts[..., 0] - alpha * parts[..., 1]) * self._units)
        return np.where(held, moves, step)

    def alpha_curvature(self) -> float:
        """One over the variance of alpha, when every other parameter is free to follow it."""
        held = self.lower == self.upper
        corner = self._eliminate(held, np.zeros(held.size), LEAST_DAMPING)[0]
        return float(corner[0, 0] - corner[0, 1] ** 2 / corner[1, 1]) + self.correction

    def _eliminate(
        self, held: Bools, moves: Floats, damping: float
    ) -> tuple[Floats, Floats, Floats]:
        shape = self._units.shape
        free, moved = ~held[2:].reshape(shape), moves[2:].reshape(shape) / self._units
        pull = -self._gradient[2:].reshape(shape) * self._units
        pull -= (self._blocks @ moved[..., None])[..., 0]
        blocks = self._blocks * (free[:, :, None] & free[:, None, :])
        diagonal = np.where(free, damping + self.penalty * self._units**2, 1.0)
        blocks.reshape(shape[0], -1)[:, :: shape[1] + 1] += diagonal
        parts = np.linalg.solve(blocks, np.stack([pull * free, self._border * free], axis=2))
        corner, shared = self._corner + np.diag(damping * self._stiffness), -self._gradient[:2]
        corner[0, 0] -= np.vdot(self._border, parts[..., 1])
        corner[0, 0] = max(corner[0, 0], damping * self._stiffness[0])
        shared[0] -= np.vdot(self._border, parts[..., 0] + moved)
        return corner, shared, parts.astype(float, copy=False)

    def measurement_variance(self, theta: Floats) -> Floats:
        """The variance of the noise in each node's x, from the last residuals.

        Along a trajectory, one error enters two successive residuals with opposite signs, which
        tells it from process noise. Independent samples cannot tell them apart, so x is taken to
        be as noisy as x+.
        """
        alpha, _, _, H = self.family.unpack(theta)
        pulls, count = self.weights * self.residual, np.maximum(self.weights.sum(axis=1), 1)
        spread = np.einsum("ij,ij->i", pulls, self.residual) / count
        if self.previous is None:
            most: Floats = spread / (1 + alpha**2)
            carried = H[:, : len(H)] ** 2 @ most
            return np.maximum(most - carried / (1 + alpha**2 + (H[:, : len(H)] ** 2).sum(1)), 0)  # type: ignore[no-any-return]
        linked = np.flatnonzero(self.previous >= 0)
        lagged = np.einsum("ij,ij->i", pulls[:, linked], pulls[:, self.previous[linked]])
        kept = np.maximum(alpha + H.diagonal(), 0.05)
        variance: Floats = np.clip(-lagged / max(len(linked), 1) / kept, 0, spread / (1 + kept**2))
        return variance

    def _correction(self, theta: Floats, between: Floats) -> float:
        """What noise in x adds to the curvature in alpha. A self-loop absorbs its own share."""
        if not self.most_correction:
            return 0.0
        loops = self.family.constraints.allowed.diagonal()
        rows = self.weights.sum(axis=1) - loops * between.sum(axis=1)
        added = rows @ (self.measurement_variance(theta) / self.scale**2)
        return min(float(added), self.most_correction)
