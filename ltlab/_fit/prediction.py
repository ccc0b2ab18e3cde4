"""What a model predicts for some data, and how well."""

import numpy as np
import pandas as pd

from ltlab._core import arrays
from ltlab._core.arrays import Floats
from ltlab._core.constraints import Constraints
from ltlab._core.findings import listing
from ltlab._core.network import Network, require_network
from ltlab._core.recording import Data, Recording, as_samples
from ltlab._core.samples import Samples, changed, regressors
from ltlab._fit.parameters import Family, pack, pack_network
from ltlab._fit.windows import Track, Windows

POOLED = "(pooled)"


class Predictor:
    """A parameter vector that can predict: a network, or without ``clipped`` a linear model."""

    def __init__(self, theta: Floats, samples: Samples, clipped: bool) -> None:
        self.theta, self.family = theta, Family(Constraints.of(samples), clipped)

    @classmethod
    def of(cls, network: Network, data: Data) -> "Predictor":
        """The network, once it is known to suit the data."""
        check_match(require_network(network), data)
        return cls(pack_network(network), as_samples(data), True)

    @classmethod
    def regression(cls, samples: Samples) -> "Predictor":
        """Ordinary least squares of x+ on x and u, without any constraint."""
        design = regressors(samples)
        norms = np.linalg.norm(design, axis=0) + 1e-300
        H = np.linalg.lstsq(design / norms, samples.x_next, rcond=1e-10)[0].T / norms
        return cls(pack(0.0, 0.0, H), samples, False)

    def step(self, samples: Samples) -> Floats:
        """The prediction of each x+."""
        alpha, floor, ceiling, H = self.family.unpack(self.theta)
        return alpha * samples.x + np.clip(regressors(samples) @ H.T, floor, ceiling)

    def run(self, recording: Recording) -> Recording:
        """A free run through each trial."""
        track = Track.of(recording)
        windows = Windows(track, len(track.rates), overlap=False)
        states = np.nan_to_num(windows.run(self.family, self.theta)[0], nan=1e100)
        rows = np.full_like(track.rates, np.nan)
        rows[windows.first_rows] = windows.starts
        rows[windows.rows[windows.inside]] = np.clip(states[1:][windows.inside], -1e100, 1e100)
        trials = np.split(arrays.read_only(rows), np.cumsum(np.bincount(track.trial))[:-1])
        return changed(recording, rates=tuple(trials))


def free_run(network: Network, recording: Recording) -> Recording:
    """Run the network through each trial from its first complete row, seeing only the inputs.

    A missing input stops a run, and the next complete row starts another.
    """
    if not isinstance(recording, Recording):
        raise ValueError(f"A free run needs a Recording, not a {type(recording).__name__}.")
    return Predictor.of(network, recording).run(recording)


def score(network: Network, data: Data) -> pd.DataFrame:
    """R2 by node and pooled, one step ahead and (for a `Recording`) running freely.

    The pooled R2 sums errors and variances over the nodes, each about its own mean. Smoothing
    inflates the one-step score of any model. `validate` sets these scores beside linear models'.
    """
    predictor = Predictor.of(network, data)
    run = predictor.run(data) if isinstance(data, Recording) else None
    return score_table(data, predictor.step(as_samples(data)), run)


def score_table(data: Data, step: Floats, run: Recording | None) -> pd.DataFrame:
    """The table of `score`, from predictions."""
    table = {"one_step": _r2(as_samples(data).x_next, step)}
    if run is not None and isinstance(data, Recording):
        observed, predicted = (np.vstack([t[1:] for t in rec.rates]) for rec in (data, run))
        table["free_run"] = _r2(observed, predicted)
    return pd.DataFrame(table, index=pd.Index([*data.state_names, POOLED], name="node"))


def check_match(network: Network, data: Data) -> None:
    """Refuse data whose columns or time step are not the network's."""
    if not len(as_samples(data)):
        raise ValueError("The data hold no complete pair of steps. Pass longer trials.")
    own, other = (part.state_names + part.input_names for part in (network, data))
    shuffled = own != other and sorted(own) == sorted(other)
    if shuffled or (network.n_states, network.n_inputs) != (data.n_states, data.n_inputs):
        raise ValueError(
            f"The network has the states and inputs {listing(own, 20)}, but the data has "
            f"{listing(other, 20)}. Use Recording.select to match them."
        )
    if network.dt and data.dt and not np.isclose(network.dt, data.dt, rtol=1e-3, atol=0):
        raise ValueError(
            f"The network has dt={network.dt:g}, the data {data.dt:g}. Bin them alike."
        )


def _r2(observed: Floats, predicted: Floats) -> Floats:
    known = np.ma.masked_where(np.isnan(observed + predicted), observed)
    error = ((known - predicted) ** 2).filled(0).sum(axis=0)
    spread = ((known - known.mean(axis=0)) ** 2).filled(0).sum(axis=0)
    error, spread = np.append(error, error.sum()), np.append(spread, spread.sum())
    r2: Floats = 1 - error / np.where(spread > 0, spread, np.nan)
    return r2
