"""The linear-threshold network."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ltlab._core import arrays
from ltlab._core.arrays import Floats, Names, Table
from ltlab._core.display import Report
from ltlab._core.memory import require_memory


class ContinuousParameters(NamedTuple):
    """Parameters of ``tau dx/dt = -x + clip(W x + B u, 0, s)``."""

    tau: float
    W: Floats
    B: Floats
    s: float


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Network(Report):
    """The discrete-time model ``x+ = alpha x + clip(W x + B u, 0, s)``.

    Parameters
    ----------
    alpha
        Share of its rate that an undriven node keeps after one step, between 0 and 1.
    W
        Shape (n, n); ``W[i, j]`` is the weight from node j to node i. The paper's W_D.
    B
        Shape (n, m), or None without inputs. The paper's B_D.
    s
        Upper threshold, above 0; ``np.inf`` for none. The paper's s_D.
    dt
        Seconds per step, if known.
    state_names, input_names
        Default to x1, x2, ... and u1, u2, ...

    Examples
    --------
    >>> net = Network(0.5, [[0, -1], [1, 0]], [[1], [0]], s=2)
    >>> net.step([1, 0], [3])
    array([2.5, 1. ])
    >>> net.simulate([0, 0], [1, 1, 1]).shape
    (4, 2)
    """

    alpha: float
    W: Floats
    B: Floats
    s: float
    dt: float | None
    state_names: Names
    input_names: Names

    def __init__(
        self,
        alpha: float,
        W: Table,
        B: Table | None,
        s: float,
        dt: float | None = None,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
    ) -> None:
        alpha = arrays.number(alpha, "alpha")
        if not 0 < alpha < 1:
            raise ValueError(f"alpha is {alpha}. It is 1 - dt / tau: pass a value between 0 and 1.")
        recurrent = arrays.floats(W, "W")
        if recurrent.ndim != 2 or not 0 < len(recurrent) == recurrent.shape[1]:
            raise ValueError(f"W has shape {recurrent.shape}. Pass a square matrix, (n, n).")
        n = len(recurrent)
        external = np.empty((n, 0)) if B is None else arrays.columns(B, "B")
        if len(external) != n:
            raise ValueError(
                f"B has shape {external.shape}. Give it one row for each of {n} nodes."
            )
        states = arrays.column_names(W) if state_names is None else state_names
        inputs = arrays.column_names(B) if input_names is None else input_names
        arrays.assign(
            self,
            alpha=alpha,
            W=recurrent,
            B=external,
            s=math.inf if np.array_equal(s, math.inf) else arrays.positive(s, "s"),
            dt=None if dt is None else arrays.positive(dt, "dt"),
            state_names=arrays.names_for(states, n, "state_names"),
            input_names=arrays.names_for(inputs, external.shape[1], "input_names"),
        )

    @classmethod
    def from_continuous(
        cls,
        tau: float,
        W: Table,
        B: Table | None,
        s: float,
        dt: float,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
    ) -> Self:
        """Discretise ``tau dx/dt = -x + clip(W x + B u, 0, s)`` by forward Euler with step dt."""
        ratio = arrays.positive(dt, "dt") / arrays.positive(tau, "tau")
        if ratio >= 1:
            raise ValueError(f"dt ({dt}) is not below tau ({tau}). Use a shorter step.")
        net = cls(1 - ratio, W, B, s, dt, state_names, input_names)
        W, B, s = ratio * net.W, ratio * net.B, ratio * net.s
        return cls(net.alpha, W, B, s, dt, net.state_names, net.input_names)

    def to_continuous(self) -> ContinuousParameters:
        """The continuous-time ``tau, W, B, s``."""
        ratio = 1 - self.alpha
        return ContinuousParameters(self.tau, self.W / ratio, self.B / ratio, self.s / ratio)

    @property
    def n_states(self) -> int:
        """Number of nodes, n."""
        return len(self.W)

    @property
    def n_inputs(self) -> int:
        """Number of inputs, m."""
        return int(self.B.shape[1])

    @property
    def tau(self) -> float:
        """Time constant ``dt / (1 - alpha)``: in seconds, or in steps where dt is unknown."""
        return (self.dt or 1.0) / (1 - self.alpha)

    @property
    def H(self) -> Floats:
        """All weights side by side, ``[W B]``, of shape (n, n + m)."""
        return np.hstack([self.W, self.B])

    def weights(self) -> pd.DataFrame:
        """A tidy table with one row a weight: matrix ("W" or "B"), source, target, weight."""
        n, m = self.n_states, self.n_inputs
        return pd.DataFrame(
            {
                "matrix": (["W"] * n + ["B"] * m) * n,
                "source": (self.state_names + self.input_names) * n,
                "target": [name for name in self.state_names for _ in range(n + m)],
                "weight": self.H.ravel(),
            }
        )

    def step(self, x: Table, u: Table | None = None) -> Floats:
        """Advance one state (n,), or a batch (T, n), by one step.

        ``u`` is one input (m,) for all states, or one for each, (T, m).
        """
        state = self._states(x, "x")
        external = self._inputs(u, batch=state.ndim == 2)
        if external.ndim > 1 and external.shape[:-1] != state.shape[:-1]:
            raise ValueError(
                f"x has shape {state.shape} and u {external.shape}. Give one input for each state."
            )
        return self._advance(state, external @ self.B.T)

    def simulate(self, x0: ArrayLike, u: Table | None = None, steps: int | None = None) -> Floats:
        """Run freely from ``x0``; the result has time first and begins with ``x0``.

        ``u`` has one row a step. With ``steps``, it is absent or one constant input (m,).
        A batch of starts (runs, n) gives (steps + 1, runs, n), and then ``u`` may be
        (steps, runs, m).
        """
        state = self._states(x0, "x0")
        if u is None and steps is None:
            raise ValueError("simulate needs a length. Pass u, or steps= where there is no input.")
        external = self._inputs(u, batch=True)
        if external.ndim == 1 and steps is None and self.n_inputs == 1:
            external = external[:, None]
        if external.ndim == 1 and steps is None:
            raise ValueError("u is one constant input. Pass steps= too, or one row of u a step.")
        steps = len(external) if steps is None else arrays.count(steps, "steps")
        if external.ndim > 1 and len(external) != steps:
            raise ValueError(f"u has {len(external)} rows but steps is {steps}. Leave steps out.")
        if external.ndim > 2 and external.shape[1:-1] != state.shape[:-1]:
            raise ValueError(
                f"x0 has shape {state.shape} and u {external.shape}. "
                "For a batch pass (runs, n) and (steps, runs, m)."
            )
        require_memory(2 * steps * state.size, f"A run of {steps:,} steps", "Simulate fewer")
        drive = external @ self.B.T
        run = np.empty((steps + 1, *state.shape))
        run[0] = state
        for k in range(steps):
            run[k + 1] = self._advance(run[k], drive if drive.ndim == 1 else drive[k])
        return run

    def _advance(self, x: Floats, external: Floats) -> Floats:
        return self.alpha * x + np.minimum(np.maximum(x @ self.W.T + external, 0), self.s)

    def _states(self, x: Table, name: str) -> Floats:
        state = np.atleast_1d(arrays.floats(x, name))
        if state.ndim > 2 or state.shape[-1] != self.n_states:
            n = self.n_states
            raise ValueError(f"{name} has shape {state.shape}. Pass ({n},), or a batch (T, {n}).")
        return state

    def _inputs(self, u: Table | None, batch: bool) -> Floats:
        m = self.n_inputs
        if u is None and m:
            raise ValueError(f"This network has {m} input(s). Pass them as u.")
        external = np.empty(0) if u is None else np.atleast_1d(arrays.floats(u, "u"))
        if batch and m == 1 and external.ndim == 1 and len(external) != 1:
            external = external[:, None]
        if external.shape[-1] != m:
            raise ValueError(
                f"u has shape {external.shape}. Give it time first and {m} input(s) last."
            )
        return external

    def _title(self) -> str:
        return f"Network of {self.n_states} node(s) and {self.n_inputs} input(s)"

    def _facts(self) -> dict[str, str]:
        return {
            "alpha": f"{self.alpha:.4g}",
            "tau": f"{self.tau:.3g} {'s' if self.dt else 'steps'}",
            "s": f"{self.s:.4g}",
        }

    def _table(self) -> pd.DataFrame:
        sources = pd.Index(self.state_names + self.input_names, name="to \\ from")
        return pd.DataFrame(self.H, index=list(self.state_names), columns=sources)


def require_network(network: object) -> Network:
    """Refuse anything but a `Network`, such as the result that holds one."""
    if not isinstance(network, Network):
        raise ValueError(f"network is a {type(network).__name__}. Pass a Network: result.network.")
    return network
