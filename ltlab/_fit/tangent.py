"""Exact derivatives of runs with respect to the parameters and the starts."""

from collections.abc import Callable

import numpy as np

from ltlab._core.arrays import Floats
from ltlab._fit.parameters import Family, pack


class Tangent:
    """The linearisation of a batch of runs. Arrays are (steps, windows, nodes).

    A change d in the state evolves as ``d+ = alpha d + between * (W d) + direct``, where
    ``between`` marks the unclipped nodes and ``direct`` is the parameters' effect on that step.
    """

    def __init__(
        self, family: Family, theta: Floats, states: Floats, drive: Floats, inputs: Floats
    ) -> None:
        self.family = family
        self.alpha, floor, ceiling, H = family.unpack(theta)
        self.W, self.x = H[:, : len(H)], states[:-1]
        self.columns = np.concatenate([self.x, inputs], axis=2)
        self.saturated = drive > ceiling
        self.between = ((drive >= floor) & ~self.saturated) * 1.0

    def jacobian(self, starts: bool) -> Floats:
        """A last axis of alpha, s, each allowed weight and, if asked, the window's own start."""
        n = len(self.W)
        targets, sources = np.nonzero(self.family.constraints.allowed)
        changes = np.zeros((*self.x.shape, 2 + len(targets) + n * starts))
        changes[..., 0], changes[..., 1] = self.x, self.saturated
        direct = self.between[..., targets] * self.columns[..., sources]
        changes[:, :, targets, 2 + np.arange(len(targets))] = direct
        steps = self.alpha * np.eye(n) + self.between[..., None] * self.W
        if starts:
            changes[0, ..., -n:] = steps[0]
        for step, before, after in zip(steps[1:], changes[:-1], changes[1:], strict=True):
            after += step @ before
        return changes

    def forward(self, direction: Floats) -> Floats:
        """The Jacobian times a direction."""
        H = direction[2 : self.family.size].reshape(len(self.W), -1)
        pushed = (self._flat(self.columns) @ H.T).reshape(self.x.shape)
        changes: Floats = (
            direction[0] * self.x + direction[1] * self.saturated + self.between * pushed
        )
        change = direction[self.family.size :].reshape(self.x.shape[1:])
        for between, after in zip(self.between, changes, strict=True):
            after += self.alpha * change + between * (change @ self.W.T)
            change = after
        return changes

    def backward(self, pulls: Floats) -> Floats:
        """The transposed Jacobian times ``pulls``: the adjoint method."""
        adjoint, carried = pulls.copy(), np.zeros(self.x.shape[1:])
        for between, own in zip(self.between[::-1], adjoint[::-1], strict=True):
            own += carried
            carried = self.alpha * own + (between * own) @ self.W
        H = self._flat(adjoint * self.between).T @ self._flat(self.columns)
        shared = pack(float(np.vdot(adjoint, self.x)), adjoint[self.saturated].sum(), H)
        return np.concatenate([shared, carried.ravel()])

    def column_energy(self, weights: Floats) -> Floats:
        """Each parameter's curvature over one step were nothing clipped: a scale for damping."""
        precision = weights.max(axis=(0, 1))
        precision = np.where(precision > 0, precision, precision.max())
        energy = (self._flat(self.columns) ** 2).sum(axis=0)
        energy[energy == 0] = 1.0
        return pack(precision @ energy[: len(self.W)], precision.min(), np.outer(precision, energy))

    def preconditioner(
        self, weights: Floats
    ) -> tuple[Floats, Callable[[Floats], Callable[[Floats], Floats]]]:
        """A rough diagonal of the normal equations, and a rough inverse given what is added to it.

        Both treat the nodes as uncoupled, so that a weight acts through its column summed with
        decay alpha.
        """
        summed, size = self.columns.copy(), self.family.size
        for before, after in zip(summed[:-1], summed[1:], strict=True):
            after += self.alpha * before
        gram = self._flat(summed).T @ self._flat(summed)
        share = (weights * self.between).mean(axis=(0, 1))
        memory = min(len(summed), 1 / (1 - self.alpha))
        own = pack(
            weights.mean(axis=(0, 1)) @ gram.diagonal()[: len(self.W)],
            memory**2 * weights[self.saturated].sum(),
            np.outer(share, gram.diagonal()),
        )
        starts = np.tile(memory * weights.max(), self.x[0].size)
        stiffness = np.concatenate([np.maximum(own, self.column_energy(weights)), starts])
        allowed = self.family.constraints.allowed

        def inverse(added: Floats) -> Callable[[Floats], Floats]:
            diagonal = (added + 1e-9 * stiffness)[2:size].reshape(allowed.shape)
            blocks = share[:, None, None] * gram * (allowed[:, :, None] & allowed[:, None, :])
            blocks = np.linalg.inv(blocks + diagonal[..., None] * np.eye(len(gram)))

            def apply(pull: Floats) -> Floats:
                step: Floats = pull / (stiffness + added)
                step[2:size] = (blocks @ pull[2:size].reshape(*allowed.shape, 1)).ravel()
                return step

            return apply

        return stiffness, inverse

    @staticmethod
    def _flat(values: Floats) -> Floats:
        return values.reshape(-1, values.shape[-1])
