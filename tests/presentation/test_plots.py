import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import ltlab
from ltlab import Network, experiments, plots, synthetic

pytestmark = pytest.mark.filterwarnings("ignore::ltlab.LtlabWarning")
NAMES = [r"$\nonsense$", "_<b>A1</b>"]
NET = Network(0.7, [[0, -0.2], [0.3, 0]], [0.3, 0.1], 1.2, 0.02, NAMES, ["$x"])


@pytest.fixture(scope="module")
def arguments():
    rec = synthetic.add_noise(synthetic.trajectories(NET, 30, 8, rng=0), 0.02, rng=1)
    result = ltlab.fit(rec, horizon=1, ridge=0)
    check, table = ltlab.validate(result, rec), experiments.compare_algorithms([0.02, 0.1], 3)
    table["method"] = table["method"].replace({"Algorithm 2": NAMES[0]})
    study = ltlab.rodent.study(ltlab.rodent.simulated_experiment(1, 32, 80).sessions, n_resamples=2)
    return {
        "boxes": (table, "noise_bound", "alpha_error"),
        "diagram": (NET,),
        "intervals": (ltlab.bootstrap(result, 5), NET),
        "lines": (rec, 0.7, 0.02),
        "objective": (ltlab.identify(rec, 0.02),),
        "phase_plane": (NET, 2, [[0, 1]]),
        "raster": (ltlab.spikes.Spikes([[0.1, 1.2]]), 0, [0, 1], (0, 1), NAMES),
        "rates": (rec, NET),
        "recovery": (result.network, NET),
        "residuals": (check,),
        "rho": (ltlab.theory.excitation(NET, n_draws=500), [10, 100], {10: 0.5}),
        "scores": (check,),
        "sets": (rec, 0.7),
        "support": (study,),
        "threshold": (),
        "trend": (table, "noise_bound", "weight_rmse"),
        "weights": (NET,),
        "widths": ([0.2, 0.7], NAMES),
    }


@pytest.mark.parametrize("name", sorted(set(plots.__all__) - {"overview"}))
def test_every_plot_keeps_the_conventions(name, arguments):
    plt.close("all")
    style, ax = dict(mpl.rcParams), Figure().subplots()
    assert getattr(plots, name)(*arguments[name], ax=ax) is ax
    ax.figure.draw_without_rendering()  # raises if a name is taken for mathematics
    assert ax.has_data() and not plt.get_fignums() and dict(mpl.rcParams) == style
    assert name == "diagram" or (ax.get_xlabel() and ax.get_ylabel())
    assert getattr(plots, name)(*arguments[name]).figure.number == 1
    plt.close("all")


def test_the_overview_draws_the_data_the_run_and_the_weights():
    rec = synthetic.add_noise(synthetic.trajectories(NET, 30, 2, rng=0), 0.1, rng=1)
    left, right = plots.overview(NET, rec, trial=1, ax=Figure().subplots(1, 2))
    drawn = np.transpose([line.get_ydata() for line in left.lines])
    assert_allclose(drawn, np.c_[rec.rates[1], NET.simulate(rec.rates[1][0], rec.inputs[1])])
    assert_allclose(right.images[0].get_array(), NET.H)
    assert sum(right.images[0].get_clim()) == 0 and "simulated" in left.get_title()
    assert any("A1" in text.get_text() for text in left.get_legend().get_texts())


@pytest.mark.parametrize("name", ["weights", "rates"])
def test_names_do_not_collide_at_fifty_nodes(name):
    net = synthetic.random_network(50, 2, rng=0)
    ax = getattr(plots, name)(net if name == "weights" else synthetic.trajectories(net, rng=0))
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(label) for label in ax.get_yticklabels()]
    assert len(boxes) == 25 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    plt.close("all")
