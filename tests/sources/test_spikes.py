import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ltlab
from ltlab import Recording, spikes
from ltlab.spikes import Spikes


def test_each_spike_counts_once_and_no_bin_is_partial():
    # Unsorted; two in a bin; on edges that floats miss; in the partial bin; and a silent unit.
    trains = Spikes([[0.3, 0.05, 0.0, 0.2, 0.42], []])
    counts = spikes.bin_spikes(trains, [0], (0, 0.45), 0.1)
    assert counts[0].T.tolist() == [[2, 0, 1, 1], [0, 0, 0, 0]]
    assert spikes.bin_spikes(trains, [0], (0, 0.3), 0.1).shape == (1, 3, 2)


def test_rates_against_numpys_histogram():
    rng = np.random.default_rng(0)
    units, times, events = rng.integers(5, 10, 5000), rng.uniform(0, 50, 5000), [20.2, 3.1, 3.4]
    groups = {5: "b", 6: "a", 8: "b", 9: None}
    rec = spikes.population_rates(Spikes.from_pairs(units, times), events, (-1, 2), 0.25, groups)
    assert rec.state_names == ("a", "b") and rec.times()[[0, -1]].tolist() == [-0.75, 2]
    for rates, event in zip(rec.rates, events, strict=True):
        counts = np.histogram(times[np.isin(units, [5, 8])] - event, np.arange(-1, 2.1, 0.25))[0]
        assert_allclose(rates[:, 1], counts / 2 / 0.25)


@pytest.mark.parametrize(("spike_unit", "event_unit"), [(1000, 1), (1, 1000)])
def test_mixed_units_of_time_are_noticed(spike_unit, event_unit):
    trains = Spikes([np.linspace(0, 100, 5000) * spike_unit])
    with pytest.warns(ltlab.DataWarning, match="outside the trials"):
        spikes.population_rates(trains, np.array([10, 50, 90]) * event_unit, (0, 1), 0.1)


def test_smoothing():
    impulse = Recording(np.eye(41)[20], dt=0.01)
    both, causal = (spikes.smooth(impulse, 0.02, causal=c).rates[0].ravel() for c in (False, True))
    assert_allclose(both[20:23] / both[20], np.exp(-0.5 * (np.arange(3) / 2) ** 2))
    assert not causal[:20].any() and causal.sum() == pytest.approx(1) == both.sum()
    level = np.where(np.arange(9) == 4, np.nan, 3.0)
    assert_allclose(spikes.smooth(Recording(level, dt=1), 2).rates[0].ravel(), level)
    with pytest.raises(ValueError, match="in seconds"):
        spikes.smooth(impulse, 20)


def test_pooling_weighs_units_equally():
    first = Recording(np.full((3, 2), [1, 7]), state_names=["E", "I"])
    second = Recording(np.full((3, 1), 5), state_names=["E"]).normalised()
    assert spikes.pool([first, second], [list("EEEI"), ["E"]]).rates[0][0].tolist() == [2, 7]
    with pytest.raises(ValueError, match="differs"):
        spikes.pool([first, Recording(np.ones(4))], [list("EI"), ["x1"]])


def test_widths_of_known_waveforms():
    ms = np.arange(-20, 60) / 30
    shapes = np.array(
        [0.4 * np.exp(-(((ms - w) / 0.1) ** 2)) - np.exp(-((ms / 0.08) ** 2)) for w in (0.31, 0.72)]
    )
    channels = np.stack([0.1 * shapes[::-1], shapes], axis=2)
    for waveforms in (shapes, -shapes + 5, channels):
        assert_allclose(spikes.spike_widths(waveforms, 30_000), [0.31, 0.72], atol=0.005)
    assert np.isnan(spikes.spike_widths([0 * ms, shapes[1]][:1], 30_000)).all()
    types = spikes.cell_types(pd.Series([0.31, 0.72, np.nan], [7, 8, 9]))
    assert types.dropna().to_dict() == {7: "I", 8: "E"}
    with pytest.raises(ValueError, match="in ms"):
        spikes.cell_types([0.0003, 0.0007])


def test_the_classifier_against_the_sanzeni_labels(data_folder):
    table = ltlab.datasets.mouse_spike_widths()
    agreement = ((spikes.cell_types(table["width"]) == "I") == table["inhibitory"]).mean()
    assert len(table) == 601 and agreement > 0.78 > 1 - table["inhibitory"].mean()


def test_rule_selectivity_finds_selective_units_and_keeps_its_level():
    rng = np.random.default_rng(0)
    events, rules = np.arange(80.0), np.arange(80) % 2
    means = [3 + 4 * rules] * 5 + [np.full(80, 4)] * 400
    trains = [np.repeat(events + 0.2, rng.poisson(mean)) for mean in means]
    table = spikes.task_relevance(Spikes([*trains, []]), events, rules, (0, 0.5))
    assert table["relevant"][:5].all() and table["p_value"].iloc[-1] == 1
    assert 0.02 < table["relevant"][5:].mean() < 0.08


def test_pynapple_objects():
    nap = pytest.importorskip("pynapple")
    group = nap.TsGroup(
        {4: nap.Ts(np.array([0.1, 1.2])), 9: nap.Ts(np.array([500, 700.0]), time_units="ms")}
    )
    group.set_info(area=["A1", "PFC"])
    trains = Spikes(group)
    assert trains.ids == (4, 9) and list(trains.units["area"]) == ["A1", "PFC"]
    assert_array_equal(trains.trains[1], [0.5, 0.7])
    assert Spikes(group[4]).n_spikes == 2
    events = nap.Ts(np.array([0.0, 1.0]))
    assert spikes.bin_spikes(trains, events, (0, 1), 1).ravel().tolist() == [1, 2, 1, 0]


def test_plain_arrays():
    assert len(Spikes(np.array([3.0, 1, 2]))) == len(Spikes([3, 1, 2])) == 1
    assert [len(t) for t in Spikes(np.array([[1, 2, np.nan], [1, 2, 3]])).trains] == [2, 3]
    with pytest.raises(ValueError, match="from_pairs"):
        Spikes(pd.DataFrame({"unit": [1], "time": [0.1]}))
    with pytest.raises(ValueError, match="from_pairs"):
        Spikes(np.c_[np.arange(100) % 3, np.linspace(0, 9, 100)])


def test_the_tables_of_units_and_trials_may_be_dicts():
    made = Spikes([[0.1], [0.2]], {"area": ["A1", "PFC"]}, {"onset": [0]})
    assert list(made.units["area"]) == ["A1", "PFC"] and list(made.trials["onset"]) == [0]


def test_bare_arrays_are_refused_with_what_to_pass():
    rates = np.ones((5, 2))
    for call in (
        lambda: spikes.smooth(rates, 0.1),
        lambda: spikes.pool([rates], [["x1", "x2"]]),
        lambda: Recording(rates).with_inputs(np.ones(5)),
        lambda: ltlab.rodent.study({"first": rates}),
    ):
        with pytest.raises(ValueError, match="Pass (a Recording|a dict|Spikes)"):
            call()
