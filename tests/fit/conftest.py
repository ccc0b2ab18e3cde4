import pytest

from ltlab import Network


@pytest.fixture
def net():
    """Four nodes that meet both thresholds under the inputs of synthetic.trajectories."""
    W = [
        [0, 0.08, -0.1, -0.05],
        [0.1, 0, -0.06, -0.12],
        [0.05, 0.1, 0, -0.08],
        [0.09, 0.03, -0.1, 0],
    ]
    return Network(0.8, W, [[0.25, -0.1], [0.1, 0.12], [0.2, -0.15], [-0.1, 0.22]], 1.1, dt=0.02)
