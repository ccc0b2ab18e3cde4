"""Bootstrap intervals for every parameter of a fit."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ltlab._core import arrays
from ltlab._core.arrays import Floats, Rng
from ltlab._core.display import Report
from ltlab._core.findings import FitWarning, LtlabWarning, emit
from ltlab._core.jobs import run_jobs
from ltlab._core.network import Network
from ltlab._core.recording import Data, as_samples
from ltlab._fit.parameters import Family, pack_network
from ltlab._fit.prediction import check_match
from ltlab._fit.resampling import Resampler
from ltlab._fit.result import Fit, Settings, estimate, network_of, require_fit
from ltlab._fit.windows import ENOUGH_TRIALS


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Bootstrap(Report):
    """The result of `bootstrap`: the ``fit``, and the ``networks`` refitted to its resamples."""

    fit: Fit
    networks: tuple[Network, ...]
    level: float
    method: str
    warnings: tuple[LtlabWarning, ...]
    _tail: float

    @property
    def intervals(self) -> pd.DataFrame:
        """A tidy table: parameter, source, target, estimate, low, high, sign_kept.

        It has rows for alpha, tau, s and each weight that may be non-zero. ``sign_kept`` is the
        share of resamples in which the weight has the estimate's sign. An interval is unbounded
        above for an s that is only a lower bound, and on both sides for an undetermined weight.
        """
        network, allowed = self.fit.network, self.fit._constraints.allowed.ravel()
        estimates, draws = _values(network), np.array([_values(net) for net in self.networks])
        low, high = np.quantile(draws, [self._tail, 1 - self._tail], axis=0, method="weibull")
        kept = (np.sign(draws) == np.sign(estimates)).mean(axis=0)
        kept[:3] = np.nan
        high[2] = np.inf if self.fit.s_is_lower_bound else high[2]
        unknown = np.r_[[False] * 3, self.fit.undetermined.ravel()]
        lower, upper = (np.r_[0, side] for side in Family(self.fit._constraints).bounds())
        low[unknown], high[unknown], kept[unknown] = lower[unknown], upper[unknown], np.nan
        weights = network.weights()
        table = pd.DataFrame(
            {
                "parameter": ["alpha", "tau", "s", *weights["matrix"]],
                "source": ["", "", "", *weights["source"]],
                "target": ["", "", "", *weights["target"]],
                "estimate": estimates,
                "low": low,
                "high": high,
                "sign_kept": kept,
            }
        )
        return table[np.r_[[True] * 3, allowed]].reset_index(drop=True)

    def _title(self) -> str:
        return f"{100 * self.level:g}% intervals from {len(self.networks)} resamples"

    def _facts(self) -> dict[str, str]:
        return {"resampled": self.method}

    def _table(self) -> pd.DataFrame:
        return self.intervals


def bootstrap(
    result: Fit,
    n_resamples: int = 200,
    *,
    level: float = 0.95,
    resample: Callable[[np.random.Generator], Data] | None = None,
    rng: Rng = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Bootstrap:
    """Refit to resampled data, and take percentile intervals.

    Each refit starts from the fit and keeps its horizon. It drops what steadies a fit to scarce
    data at the price of bias: overlapping runs, and any ridge that you did not set by hand.

    Parameters
    ----------
    result
        From `fit`.
    n_resamples, level
        The number of refits, and the confidence level.
    resample
        A function from a random generator to new data. By default samples are resampled, or trials
        if there are 8 or more, or else blocks. For a trial average, resample the trials behind it:
        ``lambda rng: trials.take(rng.integers(trials.n_trials, size=trials.n_trials)).average()``.
    rng, n_jobs, progress
        The seed, joblib's number of workers, and whether a long job shows a bar. The result does
        not depend on ``n_jobs``.

    Examples
    --------
    >>> from ltlab import fit, synthetic
    >>> samples = synthetic.paper_experiment(200, 3, 2, noise_bound=0.1, rng=0).samples
    >>> alpha = bootstrap(fit(samples), 50).intervals.iloc[0]
    >>> bool(alpha.low < 0.9 < alpha.high)
    True
    """
    family = Family(require_fit(result)._constraints)
    size, level = (
        arrays.count(n_resamples, "n_resamples", 2),
        arrays.number(level, "level", 0.5, 0.999),
    )
    settings = Settings(result.horizon, result._settings.ridge or 0.0, result._settings.debias)
    centre, tail, method = result.network, (1 - level) / 2, "by the given function"
    if settings.ridge != result.ridge or result.horizon > 1:
        centre = network_of(
            estimate(result.data, family, settings, pack_network(centre))[0], result.data
        )
    findings: list[LtlabWarning] = []
    if resample is None:
        resample = Resampler(
            result.data, centre, result.horizon, int(family.constraints.allowed.sum())
        )
        method, units = resample.method, max(resample.units, 2)
        # With few units plain percentiles are too narrow; widen them as Student's t would.
        tail = float(special.ndtr(special.stdtrit(units - 1, tail) * (units / (units - 1)) ** 0.5))
        if units < ENOUGH_TRIALS:
            findings.append(FitWarning(f"There are only {units} {method} to resample. Add data."))

    def job(generator: np.random.Generator) -> tuple[Network, bool] | None:
        data = resample(generator)
        samples = as_samples(data)
        if len(samples) <= family.constraints.unknowns.max() or samples.x_next.max() <= 0:
            return None
        check_match(centre, data)
        found = estimate(data, family, settings, pack_network(centre))[0]
        return network_of(found, data), found.descent.converged

    seeds = [(generator,) for generator in np.random.default_rng(rng).spawn(size)]
    refits = [refit for refit in run_jobs(job, seeds, n_jobs, progress, "Resamples") if refit]
    if len(refits) < 2:
        raise ValueError("The resamples hold too few samples to fit. Add data.")
    if (failed := size - sum(converged for _, converged in refits)) > 0.1 * size:
        text = f"{failed} of {size} refits failed to converge, so the intervals may be too narrow."
        findings.append(FitWarning(text))
    emit(findings)
    networks = tuple(network for network, _ in refits)
    return Bootstrap(
        fit=result,
        networks=networks,
        level=level,
        method=method,
        warnings=tuple(findings),
        _tail=tail,
    )


def _values(network: Network) -> Floats:
    return np.concatenate([[network.alpha, network.tau, network.s], network.H.ravel()])
