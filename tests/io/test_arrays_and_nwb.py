from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import ltlab
from ltlab.io import read_rates, read_spikes

pynwb = pytest.importorskip("pynwb")
matio = pytest.importorskip("matio")
if pd.__version__.startswith("2."):
    pd.reset_option("future.infer_string")  # which importing mat-io has switched on
RATES = np.random.default_rng(0).random((20, 3))


def cell(*items):
    array = np.empty((1, len(items)), dtype=object)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_both_matlab_versions_have_one_orientation(tmp_path, version):
    path, cube = tmp_path / "data.mat", np.stack([RATES.T, 2 * RATES.T], axis=2)
    content = {"rates": RATES, "wide": RATES.T, "stim": np.arange(20.0)[None], "cube": cube}
    matio.save_to_mat(str(path), content | {"trials": cell(RATES, RATES[:9])}, version=version)
    rec = read_rates(path, "rates", ["stim"], dt=0.1)
    assert_array_equal(rec.rates[0], RATES)
    assert_array_equal(rec.inputs[0].ravel(), np.arange(19))
    assert_array_equal(read_rates(path, "wide", axes="node,time").rates[0], RATES)
    assert_array_equal(read_rates(path, "cube", axes="node,time,trial").rates[1], 2 * RATES)
    assert_array_equal(read_rates(path, "trials").rates[1], RATES[:9])
    with pytest.raises(ValueError, match="'cube', 'rates', 'stim', 'trials', 'wide'"):
        read_rates(path)
    with pytest.raises(ValueError, match=r"\(3, 20\).*'node,time'"):
        read_rates(path, "wide")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_cell_arrays_of_spikes(tmp_path, version):
    path, trains = (
        tmp_path / "data.mat",
        cell(np.array([[0.3, 0.1]]), np.empty((0, 0)), np.array([[0.7]]), np.ones((1, 2))),
    )
    matio.save_to_mat(str(path), {"row": trains, "grid": trains.reshape(2, 2)}, version=version)
    assert [list(train) for train in read_spikes(path, "row").trains] == [
        [0.1, 0.3],
        [],
        [0.7],
        [1, 1],
    ]
    with pytest.raises(ValueError, match="rows and columns"):
        read_spikes(path, "grid")


def test_numpy_files_and_struct_fields(tmp_path):
    np.save(tmp_path / "a.npy", RATES)
    np.savez(
        tmp_path / "b.npz", rates=np.stack([RATES] * 2), stim=np.arange(40).reshape(2, 20), dt=0.1
    )
    savemat(tmp_path / "c.mat", {"data": {"rates": RATES, "name": "rat"}})
    for name in ("a.npy", "c.mat"):
        assert_array_equal(read_rates(tmp_path / name).rates[0], RATES)
    assert read_rates(tmp_path / "b.npz", inputs=["stim"], axes="trial,time,node").inputs[1][0] == [
        20
    ]
    np.save(tmp_path / "a.npy", cell(RATES))
    with pytest.raises(ValueError, match="without pickles"):
        read_rates(tmp_path / "a.npy")


@pytest.mark.parametrize("suffix", [".mat", ".npz", ".npy", ".nwb"])
def test_damaged_files(tmp_path, suffix):
    (path := tmp_path / f"data{suffix}").write_bytes(b"PK\x03\x04" + bytes(range(200)))
    with pytest.raises(ValueError, match="damaged"):
        read_rates(path)


@pytest.fixture
def nwb_path(tmp_path):
    file = pynwb.NWBFile("simulated", "id", datetime(2020, 1, 1, tzinfo=UTC))
    counts = np.array([[30000, 2], [3, 4], [5, 6], [7, 8]], dtype=np.int16)
    clock = {"unit": "Hz", "rate": 50.0, "starting_time": 2.0}
    file.add_acquisition(
        pynwb.TimeSeries(name="rates", data=counts, conversion=2.0, offset=0.5, **clock)
    )
    file.add_stimulus(pynwb.TimeSeries(name="light", data=np.arange(4.0), **clock))
    stamped = pynwb.TimeSeries(
        name="gappy", data=np.ones(4), unit="Hz", timestamps=[0.0, 1.0, 5.0, 6.0]
    )
    file.create_processing_module("ecephys", "rates").add(stamped)
    file.add_unit_column("area", "region")
    for unit, times in [(5, [0.2, 0.1]), (8, []), (9, [3.0])]:
        file.add_unit(id=unit, spike_times=times, area="A1", waveform_mean=np.arange(6.0))
    file.add_trial_column("rule", "rule")
    file.add_trial(start_time=0.0, stop_time=1.0, rule="pitch")
    with pynwb.NWBHDF5IO(path := tmp_path / "data.nwb", "w") as io:
        io.write(file)
    return path


def test_an_nwb_series_with_a_rate_a_conversion_and_an_offset(nwb_path):
    rec = read_rates(nwb_path, "rates", ["light"])
    assert_allclose(rec.times(), [2, 2.02, 2.04, 2.06])
    assert rec.rates[0][0].tolist() == [60000.5, 4.5] and rec.input_names == ("light",)
    with pytest.warns(ltlab.DataWarning, match="gap"):
        assert read_rates(nwb_path, "gappy").n_trials == 2
    with pytest.raises(ValueError, match="'gappy', 'light', 'rates'"):
        read_rates(nwb_path)
    with pytest.raises(ValueError, match="other times"):
        read_rates(nwb_path, "rates", ["gappy"])


def test_nwb_units_and_trials(nwb_path):
    spikes = read_spikes(nwb_path)
    assert spikes.ids == (5, 8, 9) and [list(train) for train in spikes.trains] == [
        [0.1, 0.2],
        [],
        [3],
    ]
    assert list(spikes.trials["rule"]) == ["pitch"] and spikes.units["waveform_mean"][9][-1] == 5
