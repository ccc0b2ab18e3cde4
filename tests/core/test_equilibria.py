import numpy as np
import pytest
from numpy.testing import assert_allclose

import ltlab
from ltlab import Network, equilibria


def test_a_bistable_node_by_hand():
    # x / 2 = clip(x - 1, 0, 3) at x = 0, 2 and 6.
    found = equilibria(Network(0.5, [[1]], [-1], 3), 1)
    assert_allclose(found.states.ravel(), [0, 2, 6])
    assert found.regions.ravel().tolist() == [-1, 0, 1]
    assert_allclose(found.radius, [0.5, 1.5, 0.5])
    assert found.exhaustive and "every region" in repr(found)


def test_on_a_border_the_least_stable_side_counts():
    assert equilibria(Network(0.5, [[1]], None, 3)).stable.tolist() == [False, True]


def test_a_line_of_equilibria_is_reported():
    with pytest.warns(ltlab.IdentifiabilityWarning, match="not isolated"):
        assert not equilibria(Network(0.5, [[0.5]], None, 3)).stable.any()


@pytest.mark.parametrize("seed", range(10))
def test_every_resting_point_of_a_simulation_is_listed(seed):
    rng = np.random.default_rng(seed)
    W = rng.normal(0, 0.3, (4, 4))
    net = Network(0.8, W + W.T, rng.normal(0.2, 0.3, 4), 1)
    found = equilibria(net, 1)
    assert_allclose(net.step(found.states, 1), found.states, atol=1e-9)
    run = net.simulate(rng.uniform(0, 5, (50, 4)), 1, steps=3000)
    rested = run[-1][np.abs(run[-1] - run[-2]).max(axis=1) < 1e-12]
    assert len(rested)
    assert np.abs(rested[:, None] - found.states[found.stable]).max(axis=2).min(axis=1).max() < 1e-6


def test_a_large_network_gets_a_search_that_says_so():
    winner_takes_all = Network(0.5, np.eye(12) - 1, np.ones(12), 5)
    found = equilibria(winner_takes_all, 1)
    assert not found.exhaustive and "may have missed" in repr(found)
    assert_allclose(found.states[found.stable][::-1], 2 * np.eye(12))
