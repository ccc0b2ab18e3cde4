"""Score a fit on held-out data, always beside two linear models."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.constraints import SelfLoops, Signs
from ltlab._core.display import Report
from ltlab._core.findings import LtlabWarning, emit
from ltlab._core.jobs import run_jobs
from ltlab._core.recording import Data, Recording, as_samples, pieces
from ltlab._core.samples import Samples, changed, links
from ltlab._fit.parameters import Family
from ltlab._fit.prediction import POOLED, Predictor, score_table
from ltlab._fit.result import Fit, checked_settings, estimate, require_fit, run
from ltlab._fit.windows import Track
from ltlab._identify.result import checked_constraints

MODELS = ("network", "linear, same objective", "linear, one step")
_WORTHWHILE = 0.05
_D = TypeVar("_D", Samples, Recording)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Validation(Report):
    """Held-out predictions of three models: the result of `validate` and `cross_validate`.

    "linear, one step" is unconstrained least squares of x+ on x and u. "linear, same objective"
    is `fit` with the thresholds taken out and all else the same, so it shows what they add.
    """

    held_out: Data
    warnings: tuple[LtlabWarning, ...]
    _steps: tuple[Floats, ...]
    _runs: tuple[Recording, ...]

    @property
    def runs(self) -> dict[str, Recording]:
        """Each model's free run through the held-out trials; empty for `Samples`."""
        return dict(zip(MODELS, self._runs, strict=False))

    @property
    def scores(self) -> pd.DataFrame:
        """A tidy table of R2, as from `score`, for each model and node."""
        tables = {
            model: score_table(self.held_out, step, self.runs.get(model))
            for model, step in zip(MODELS, self._steps, strict=True)
        }
        return pd.concat(tables, names=["model"]).reset_index()

    @property
    def pooled(self) -> pd.DataFrame:
        """R2 pooled over the nodes, by model."""
        scores = self.scores
        return scores[scores["node"] == POOLED].drop(columns="node").set_index("model")

    @property
    def threshold_gain(self) -> float:
        """The share of the linear model's held-out error that the thresholds remove.

        It is negative where they add error, and refers to the free run where there is one.
        """
        ours, linear = 1 - self.pooled.to_numpy()[:2, -1]
        return float(1 - (ours + 1e-12) / (linear + 1e-12))

    @property
    def residuals(self) -> pd.DataFrame:
        """Diagnostics of the network's one-step residuals, by node.

        ``lag1`` is their autocorrelation: negative under measurement noise, positive under
        smoothing or a missing input. ``kurtosis`` is 0 for a Gaussian and large with outliers.
        ``input_correlation`` is the largest with any input, in size.
        """
        samples = as_samples(self.held_out)
        values = pd.DataFrame(samples.x_next - self._steps[0], columns=list(samples.state_names))
        previous = (
            Track.of(self.held_out).samples()[1]
            if isinstance(self.held_out, Recording)
            else links(samples)
        )
        with np.errstate(all="ignore"):
            z = ((values - values.mean()) / values.std(ddof=0)).to_numpy()
            u = np.nan_to_num(
                (samples.u - samples.u.mean(axis=0)) / samples.u.std(axis=0), posinf=0, neginf=0
            )
        lag1 = np.full(samples.n_states, np.nan)
        if previous is not None and (previous >= 0).any():
            lag1 = (z * z[previous])[previous >= 0].mean(axis=0)
        table = {"mean": values.mean(), "sd": values.std(), "lag1": lag1, "kurtosis": values.kurt()}
        table["input_correlation"] = np.abs(z.T @ u / len(z)).max(axis=1, initial=0)
        return pd.DataFrame(table).rename_axis("node")

    def _title(self) -> str:
        return f"Held-out R2 on {as_samples(self.held_out)._title()}"

    def _facts(self) -> dict[str, str]:
        gain = self.threshold_gain
        verdict = (
            "help" if gain > _WORTHWHILE else "add next to nothing" if gain > 0 else "add nothing"
        )
        change = f"{abs(gain):.1%} {'less' if gain >= 0 else 'more'}"
        return {"thresholds": f"{verdict}: {change} error than the same fit without them"}

    def _table(self) -> pd.DataFrame:
        return self.pooled.rename_axis(None)


def validate(result: Fit, held_out: Data) -> Validation:
    """Score a fit on data that it has not seen, beside linear models fitted to the same data.

    Examples
    --------
    >>> from ltlab import fit, synthetic
    >>> samples = synthetic.paper_experiment(600, noise_bound=0.05, s=1, rng=0).samples
    >>> check = validate(fit(samples.take(slice(400))), samples.take(slice(400, None)))
    >>> check.threshold_gain > 0.5
    True
    """
    training = require_fit(result).data
    network = Predictor.of(result.network, held_out)
    scales = [part.scale for part in (training, held_out) if isinstance(part, Recording)]
    if scales and not np.allclose(scales[0], scales[-1]):
        raise ValueError(
            "The held-out data is normalised differently from the training data. "
            "Pass held_out.normalised(training.scale)."
        )
    linear = estimate(training, Family(result._constraints, clipped=False), result._settings)[0]
    samples = as_samples(training)
    models = network, Predictor(linear.descent.theta, samples, False), Predictor.regression(samples)
    runs = tuple(model.run(held_out) for model in models) if isinstance(held_out, Recording) else ()
    steps = tuple(model.step(as_samples(held_out)) for model in models)
    return Validation(held_out=held_out, warnings=(), _steps=steps, _runs=runs)


def cross_validate(
    data: Data,
    signs: Signs = None,
    self_loops: SelfLoops = False,
    mask: ArrayLike | None = None,
    *,
    folds: int = 5,
    horizon: int | None = None,
    ridge: float | None = None,
    debias: bool = True,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Validation:
    """`fit` without each fold, and score on the folds together.

    A fold is every ``folds``-th trial, or a contiguous block of a single trial or of `Samples`.
    Each fit makes its own choice of horizon and ridge. ``n_jobs`` goes to joblib, and the other
    arguments to `fit`.
    """
    checked_constraints(as_samples(data), signs, self_loops, mask)
    checked_settings(data, horizon, ridge, debias)

    def job(training: Data, held_out: Data) -> tuple[Validation, tuple[LtlabWarning, ...]]:
        constraints = checked_constraints(as_samples(training), signs, self_loops, mask)
        result = run(training, constraints, checked_settings(training, horizon, ridge, debias))
        return validate(result, held_out), result.warnings

    splits = _splits(data, arrays.count(folds, "folds", 2))
    parts, doubts = zip(*run_jobs(job, splits, n_jobs, progress, "Folds"), strict=True)
    findings = {
        type(w): type(w)(f"In fold {k + 1}: {w}") for k, own in enumerate(doubts) for w in own
    }
    emit(findings.values())
    return Validation(
        held_out=_joined([part.held_out for part in parts]),
        warnings=tuple(findings.values()),
        _steps=tuple(map(np.vstack, zip(*(part._steps for part in parts), strict=True))),
        _runs=tuple(
            _joined(list(runs)) for runs in zip(*(part._runs for part in parts), strict=True)
        ),
    )


def _splits(data: Data, folds: int) -> list[tuple[Data, Data]]:
    if isinstance(data, Recording) and data.n_trials > 1:
        labels = np.arange(data.n_trials) % folds
        return [(data.take(labels != k), data.take(labels == k)) for k in np.unique(labels)]
    size = len(data.rates[0]) if isinstance(data, Recording) else len(data)
    if size < 2 * folds:
        raise ValueError(f"{size} rows cannot be cut into {folds} folds. Use fewer folds.")
    labels = np.arange(size) * folds // size
    if isinstance(data, Recording):
        cuts = labels.searchsorted(np.arange(folds + 1))
        return [
            (pieces(data, [(0, 0, a), (0, b, size)]), pieces(data, [(0, a, b)]))
            for a, b in zip(cuts[:-1], cuts[1:], strict=True)
        ]
    return [(data.take(labels != k), data.take(labels == k)) for k in range(folds)]


def _joined(parts: list[_D]) -> _D:
    if isinstance(parts[0], Recording):
        fields = {f: sum((getattr(part, f) for part in parts), ()) for f in ("rates", "inputs")}
        return changed(parts[0], **fields)
    stacked = {f: np.vstack([getattr(part, f) for part in parts]) for f in ("x", "x_next", "u")}
    return changed(parts[0], **stacked)
