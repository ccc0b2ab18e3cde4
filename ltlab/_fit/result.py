"""`fit` and what it returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ltlab._core import arrays
from ltlab._core.arrays import Bools, Floats, Ints
from ltlab._core.constraints import Constraints, SelfLoops, Signs
from ltlab._core.display import Report
from ltlab._core.findings import LtlabWarning, emit
from ltlab._core.network import Network
from ltlab._core.rank import data_findings
from ltlab._core.recording import Data, Recording, as_samples
from ltlab._core.samples import links
from ltlab._fit import diagnosis
from ltlab._fit.ladder import Ladder
from ltlab._fit.parameters import Family
from ltlab._fit.progress import counting
from ltlab._fit.refine import Estimate, refine
from ltlab._fit.selection import candidate_table, choose
from ltlab._fit.windows import Track
from ltlab._identify.result import checked_constraints, network_facts


@dataclass(frozen=True)
class Settings:
    """What the caller asked for; None leaves the choice to validation."""

    horizon: int | None
    ridge: float | None
    debias: bool


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fit(Report):
    """The result of `fit`.

    Attributes
    ----------
    network
        The fitted `Network`.
    objective
        The final loss: about half a chi-square, as residuals are in units of ``noise``.
    horizon, ridge
        The values used, whether given or chosen.
    noise
        A robust standard deviation of each node's residuals at that horizon.
    discounted
        Shape (T, n), like the samples: True where x+ was treated as an outlier.
    clipped
        Shape (T, n): +1 where the fitted drive is above s, -1 where below 0, else 0.
    undetermined
        Shape (n, n + m), like ``network.H``: True for weights that the data leave open.
    s_is_lower_bound
        True when nothing clearly saturates, so that the true s may be larger.
    converged, iterations
        Of the last descent.
    data
        What was fitted.
    warnings
        Every reason found to doubt the result.
    """

    network: Network
    objective: float
    horizon: int
    ridge: float
    noise: Floats
    discounted: Bools
    clipped: Ints
    undetermined: Bools
    s_is_lower_bound: bool
    converged: bool
    iterations: int
    data: Data
    warnings: tuple[LtlabWarning, ...]
    _constraints: Constraints
    _settings: Settings
    _candidates: pd.DataFrame

    def __post_init__(self) -> None:
        arrays.assign(self, **vars(self))

    @property
    def candidates(self) -> pd.DataFrame:
        """Each horizon and ridge that was tried, with its held-out error over the least."""
        return self._candidates.copy()

    def _title(self) -> str:
        return f"Fit to {as_samples(self.data)._title()}"

    def _facts(self) -> dict[str, str]:
        how = " (by validation)" if len(self._candidates) else ""
        return network_facts(self.network, self.s_is_lower_bound, self.clipped) | {
            "horizon, ridge": f"{self.horizon}, {self.ridge:g}{how}",
            "discounted": f"{self.discounted.sum():,} of {self.discounted.size:,} entries",
            "converged": "yes" if self.converged else "no",
        }

    def _table(self) -> pd.DataFrame:
        return self.network._table()


def fit(
    data: Data,
    signs: Signs = None,
    self_loops: SelfLoops = False,
    mask: ArrayLike | None = None,
    *,
    horizon: int | None = None,
    ridge: float | None = None,
    debias: bool = True,
    progress: bool = True,
) -> Fit:
    """Fit a network to noisy data. It needs no noise bound, and is deterministic.

    Parameters
    ----------
    data, signs, self_loops, mask
        As for `identify`.
    horizon
        Steps that the model runs freely before it restarts from the data. 1 is a one-step fit;
        the length of a trial, or more, is a free run. By default a `Recording` has it chosen by
        validation. `Samples` allow only 1.
    ridge
        Shrinks the weights towards 0; it has no unit, and 1 is strong. By default a `Recording`
        has it chosen by validation, and `Samples` get none.
    debias
        Correct alpha for measurement noise in x. For independent `Samples` this assumes that x
        is as noisy as x+; pass False if x is exact.
    progress
        Show a count of the steps, once the fit has taken five seconds.

    Examples
    --------
    >>> from ltlab import synthetic
    >>> truth, samples, signs = synthetic.paper_experiment(noise_bound=0.1, rng=0)
    >>> result = fit(synthetic.add_outliers(samples, 0.01, rng=0), signs=signs)
    >>> round(result.network.alpha, 2), result.converged
    (0.9, True)
    """
    constraints = checked_constraints(as_samples(data), signs, self_loops, mask)
    with counting(progress):
        result = run(data, constraints, checked_settings(data, horizon, ridge, debias))
    emit(result.warnings)
    return result


def require_fit(result: object) -> Fit:
    """Refuse anything but a result of `fit`."""
    if not isinstance(result, Fit):
        raise ValueError(f"result is a {type(result).__name__}. Pass what ltlab.fit returned.")
    return result


def checked_settings(
    data: Data, horizon: int | None, ridge: float | None, debias: bool
) -> Settings:
    """Check the keyword arguments of `fit`."""
    if horizon is not None:
        horizon = arrays.count(horizon, "horizon", 1)
        if isinstance(data, Recording):
            horizon = min(horizon, max(map(len, data.inputs)))
        elif horizon > 1:
            raise ValueError(
                f"horizon is {horizon}, but Samples hold single steps. Pass a Recording."
            )
    return Settings(
        horizon, None if ridge is None else arrays.number(ridge, "ridge", 0), bool(debias)
    )


def estimate(
    data: Data, family: Family, settings: Settings, start: Floats | None = None
) -> tuple[Estimate, int, float, pd.DataFrame]:
    """The estimate in either family, the horizon and ridge it used, and the candidates tried."""
    if not isinstance(data, Recording):
        ridge = settings.ridge or 0.0
        found = refine(data, links(data), family, ridge, settings.debias, start)
        return found, 1, ridge, candidate_table({})
    ladder = Ladder(Track.of(data), family, settings.debias, start)
    horizon, ridge, candidates = choose(ladder, settings.horizon, settings.ridge)
    return ladder.final(horizon, ridge, start), horizon, ridge, candidates


def network_of(found: Estimate, data: Data) -> Network:
    """The estimate as a `Network`. An s that nothing reaches becomes the largest drive."""
    alpha, s, H = found.descent.theta[0], found.descent.theta[1], found.descent.theta[2:]
    W, B = np.hsplit(H.reshape(data.n_states, -1) + 0.0, [data.n_states])
    s = max(min(s, found.drive.max()), 1e-6 * found.noise.min())
    return Network(alpha, W, B, s, data.dt, data.state_names, data.input_names)


def run(data: Data, constraints: Constraints, settings: Settings) -> Fit:
    """`fit` on checked arguments, raising no warning."""
    found, horizon, ridge, candidates = estimate(data, Family(constraints), settings)
    samples, network = as_samples(data), network_of(found, data)
    clipped = (found.drive > network.s).astype(np.int8) - (found.drive < 0)
    # s can settle a hair below the one largest drive, which hides nothing.
    between = (found.drive >= 0) & (found.drive <= network.s + found.noise)
    undetermined, hidden = diagnosis.undetermined_weights(samples, constraints, between)
    findings = data_findings(samples, constraints)
    findings += diagnosis.findings(samples, constraints, found, between, hidden)
    return Fit(
        network=network,
        objective=float(found.descent.loss),
        horizon=horizon,
        ridge=ridge,
        noise=found.noise,
        discounted=found.discounted,
        clipped=clipped,
        undetermined=undetermined,
        s_is_lower_bound=not diagnosis.saturates(found, hidden),
        converged=found.descent.converged,
        iterations=found.descent.iterations,
        data=data,
        warnings=tuple(findings),
        _constraints=constraints,
        _settings=settings,
        _candidates=candidates,
    )
