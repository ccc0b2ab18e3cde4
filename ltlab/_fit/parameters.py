"""The vector ``(alpha, s, H row by row)`` that the optimiser moves, and its bounds."""

from dataclasses import dataclass

import numpy as np

from ltlab._core.arrays import Floats
from ltlab._core.constraints import Constraints
from ltlab._core.network import Network
from ltlab._identify.weights import EDGE


@dataclass(frozen=True)
class Family:
    """The models to choose from. Without ``clipped`` they are linear, and s has no effect."""

    constraints: Constraints
    clipped: bool = True

    @property
    def size(self) -> int:
        """Length of the vector."""
        return 2 + self.constraints.allowed.size

    def bounds(self) -> tuple[Floats, Floats]:
        """Lower and upper bounds; a forbidden weight is held at 0."""
        allowed, signs = self.constraints.allowed, self.constraints.signs
        lower = np.where(allowed & (signs <= 0), -np.inf, 0.0)
        upper = np.where(allowed & (signs >= 0), np.inf, 0.0)
        return pack(EDGE, 0.0, lower), pack(1 - EDGE, np.inf, upper)

    def unpack(self, theta: Floats) -> tuple[float, float, float, Floats]:
        """alpha, the lower and the upper threshold, and H."""
        H = theta[2 : self.size].reshape(self.constraints.allowed.shape)
        floor, ceiling = (0.0, theta.item(1)) if self.clipped else (-np.inf, np.inf)
        return theta.item(0), floor, ceiling, H


def pack(alpha: float, s: float, H: Floats) -> Floats:
    """The vector of these parameters."""
    return np.concatenate([[alpha, s], H.ravel()])


def pack_network(network: Network) -> Floats:
    """The vector of a network's parameters."""
    return pack(network.alpha, network.s, network.H)
