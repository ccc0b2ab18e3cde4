import numpy as np
import pytest
from numpy.testing import assert_allclose

from ltlab import synthetic
from ltlab._core.constraints import Constraints
from ltlab._fit import multi_step
from ltlab._fit.one_step import OneStep
from ltlab._fit.parameters import Family, pack_network
from ltlab._fit.windows import Track, Windows


@pytest.fixture
def problem(net):
    rec = synthetic.add_noise(synthetic.trajectories(net, 52, 20, rng=0), 0.2, rng=1)
    rec = synthetic.add_outliers(rec, rng=2)
    return rec, Family(Constraints.of(rec.samples(), self_loops=True)), pack_network(net) * 1.01


def differences(objective, theta, count):
    steps = 1e-7 * np.eye(count, len(theta))
    return [(objective.loss(theta + step) - objective.loss(theta - step)) / 2e-7 for step in steps]


@pytest.mark.parametrize("rejecting", [False, True])
def test_the_one_step_gradient(problem, rejecting):
    rec, family, theta = problem
    objective = OneStep(*Track.of(rec).samples(), family)
    objective.ridge, objective.rejecting, objective.most_correction = 0.1, rejecting, np.inf
    assert_allclose(
        objective.linearise(theta)[1], differences(objective, theta, len(theta)), rtol=1e-4
    )


def test_both_solvers_have_the_multi_step_gradient_and_the_same_step(problem, monkeypatch):
    rec, family, theta = problem
    decreases = []
    for limit in (np.inf, 0):
        monkeypatch.setattr(multi_step, "DENSE_FLOPS", limit)
        objective = multi_step.MultiStep(
            Windows(Track.of(rec), 20), rec.samples(), family, 0.1, np.ones(4), theta
        )
        point = objective.extend(theta) + 0.003
        gradient = objective.linearise(point)[1]
        assert_allclose(gradient[:40], differences(objective, point, 40), rtol=1e-4, atol=1e-3)
        decreases.append(gradient @ objective.solve(point < -9, 0 * point, 1e-9))
    assert decreases[0] == pytest.approx(decreases[1], rel=0.02)


@pytest.mark.parametrize(("trials", "horizon"), [(2, 7), (2, 52), (20, 7), (20, 999)])
def test_windows_count_every_step_once(problem, trials, horizon):
    rec = problem[0].take(slice(trials))
    windows = Windows(Track.of(rec), horizon)
    counted = np.bincount(windows.rows.ravel(), windows.weights[..., 0].ravel())
    assert_allclose(counted, np.tile(np.arange(53) > 0, trials))
