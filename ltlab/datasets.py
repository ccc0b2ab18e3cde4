"""Example recordings, each with its citation and licence.

Files come from the folder named by ``LTLAB_DATA``, or else are downloaded once and cached.
``LTLAB_OFFLINE=1`` forbids downloads. A file that cannot be had raises ``FileNotFoundError``.
"""

import zipfile
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ltlab import inputs
from ltlab._core.arrays import Floats
from ltlab._core.display import Report
from ltlab._core.extras import optional
from ltlab._core.network import Network
from ltlab._core.recording import Recording
from ltlab._files import Remote, fetch
from ltlab.spikes import Spikes, population_rates, smooth

__all__ = [
    "Dataset",
    "mouse_spike_widths",
    "mouse_visual_cortex",
    "rat_auditory_cortex",
    "simulated_cortex",
]

_TANG = (
    "miguelconcham/Auditory-Cortex-Modulates-Call-Duration-in-Rats/"
    "da0d5f1e0ce2e6afaa90141da8a11329fc9e24f0/Ephys Analysis"
)
_TANG_HASHES = {
    "NeuronTypesAfterRevision.xlsx": (
        "c7ee11bace5dc563153681dd5a4470f8f363277cd2f0bc5f69da887bc29a8e4c"
    ),
    "mc20230606_DataSet.mat": "9372a7290684a8543dc1e98b24723be2157c1dfe55ddf2ad5e8a17340c76422c",
    "mc20230608_DataSet.mat": "a0dae274f8bac358de276617ba0600bd1ce8b49bdaa0b6235caa145e63b60b72",
}
# Offset and slope from the probe's clock to the events' clock: the authors' own regression,
# which each file stores as the MATLAB object synch_models.AUDIO_NPX.
_TANG_CLOCKS = {
    "mc20230606": (3.7505676038523323, 1.0001043930113995),
    "mc20230608": (4.675773091194462, 1.0001044458904982),
}
_SANZENI = Remote(
    "sanzeni2020/data.zip",
    "histedlab/code-Sanzeni-inhibition-stabilization-cortex/"
    "f5b1fca995b218374c0a1da348fffef008cbee1a/data.zip",
    "8c09990411d3476e95602635613a456244877f6cf69037d7b13b6720ca56f2ea",
)
_SANZENI_CREDIT = {
    "citation": "Sanzeni, Akitake, Goldbach, Leedy, Brunel and Histed (2020), eLife 9:e54875",
    "licence": "CC BY 4.0",
}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Dataset(Report):
    """A ``recording`` ready to fit, the ``spikes`` behind it if there are any, and its credit."""

    title: str
    citation: str
    licence: str
    recording: Recording
    spikes: Spikes | None = None

    def _title(self) -> str:
        return self.title

    def _facts(self) -> dict[str, str]:
        return self.recording._facts() | {"citation": self.citation, "licence": self.licence}


def rat_auditory_cortex(session: str = "mc20230606") -> Dataset:
    """Rat auditory cortex around the onset of noise bursts; needs the ``io`` extra.

    ``session`` is "mc20230606" or "mc20230608". The recording has one trial a burst, from -0.5 to
    1.5 s in bins of 20 ms, smoothed by one bin. Its states are the authors' three large response
    types, A, D and N, which are not excitatory or inhibitory labels. Its inputs are a pulse and a
    step at the onset, and a constant.
    """
    if session not in _TANG_CLOCKS:
        raise ValueError(f"session is {session!r}. Choose from {', '.join(_TANG_CLOCKS)}.")
    # Importing mat-io switches this global option on, which breaks pandas 2.2 without PyArrow.
    old_pandas = pd.__version__.startswith("2.") and not pd.get_option("future.infer_string")
    with pd.option_context("future.infer_string", False) if old_pandas else nullcontext():
        matio = optional("matio", "io", "The rat recording")
    optional("openpyxl", "io", "The rat recording")
    spikes_file, types_file = (
        fetch(Remote(f"tang2026/{name}", f"{_TANG}/{name}", _TANG_HASHES[name]))
        for name in (f"{session}_DataSet.mat", "NeuronTypesAfterRevision.xlsx")
    )
    data = matio.load_from_mat(spikes_file)["DataSet"][0, 0]
    table = pd.read_excel(types_file)
    table = table[table["Experiment"] == int(session[2:])]
    units = pd.DataFrame({"type": table["Type"].to_numpy()}, index=table["ID"].to_numpy())

    bursts = data["NoiseTable"]
    levels = ["".join(np.ravel(level)) for level in bursts["NoiseType"]]
    trials = pd.DataFrame(
        {"onset": bursts["NewBegTime"], "offset": bursts["NewEndTime"], "level": levels}
    )
    trials = trials[trials["level"].str.endswith("dB")].reset_index(drop=True)

    offset, slope = _TANG_CLOCKS[session]
    times = offset + slope * data["spike_times"].ravel() / 30_000
    clusters = data["spike_clusters"].ravel()
    spikes = Spikes({unit: times[clusters == unit] for unit in units.index}, units, trials)
    groups = units["type"].where(units["type"].isin(["A", "D", "N"]))
    rates = smooth(population_rates(spikes, trials["onset"], (-0.5, 1.5), 0.02, groups), 0.02)
    return Dataset(
        title=f"Rat auditory cortex, {session}",
        citation="Tang, Concha-Miranda and Brecht (2026), Auditory cortex modulates call "
        "duration in rats, doi:10.1038/s42003-026-09608-9",
        licence="MIT",
        recording=rates.with_inputs(_onset_inputs(rates.times())),
        spikes=spikes,
    )


def mouse_visual_cortex() -> Dataset:
    """Mouse V1 as light begins to drive its inhibitory cells, at time 0.

    The recording is one trial average, from -0.15 to 0.35 s in bins of 2 ms. Its states are the
    means of 111 excitatory units (E) and 56 inhibitory ones (I); its inputs are the light and a
    constant. The one millisecond that holds the light's artefact is left out of its bin.
    """
    cells = [_sanzeni(f"dynamics_{kind}") for kind in "EI"]
    ms = np.round(cells[0]["t"] * 1000).astype(int) - 20
    means = pd.DataFrame(
        {"E": cells[0]["rate"].mean(axis=0), "I": cells[1]["rate"].mean(axis=0)}, ms
    )
    binned = means.drop(0).loc[-150:349].groupby(lambda t: t // 2).mean()
    rates = Recording(binned, dt=0.002, start=-0.148)
    t = rates.times()
    recording = rates.with_inputs({"light": inputs.step(t), "constant": inputs.constant(t)})
    return Dataset(
        title="Mouse visual cortex",
        citation=_SANZENI_CREDIT["citation"],
        licence=_SANZENI_CREDIT["licence"],
        recording=recording,
    )


def mouse_spike_widths() -> pd.DataFrame:
    """Spike ``width`` in ms beside the authors' ``inhibitory`` label, for four ``experiment``s.

    The citation and licence are in the table's ``attrs``.
    """
    parts = []
    for name in ("S1", "M1M2", "PVChronos", "PVReacher"):
        cells = _sanzeni(f"{name}_data")
        columns = {"width": cells["width"], "inhibitory": cells["isInhibitory"] > 0}
        parts.append(pd.DataFrame({"experiment": name, **columns}))
    table = pd.concat(parts, ignore_index=True)
    table.attrs.update(_SANZENI_CREDIT)
    return table


def simulated_cortex() -> Dataset:
    """A simulated stand-in with the layout of `rat_auditory_cortex`, which needs no file.

    Poisson counts from a made-up network of three populations; always the same.
    """
    t = np.linspace(-0.48, 1.5, 100)
    drives = pd.DataFrame(_onset_inputs(t))
    W = [[0, -0.25, 0.1], [0.18, 0, 0], [0.04, -0.12, 0]]
    B = [[14, 1.6, 2.2], [2, -0.3, 0.3], [3, -0.2, 1.8]]
    network = Network(0.8, W, B, s=9.0)
    rest = network.simulate(np.zeros(3), [0, 0, 1], steps=200)[-1]
    exposure = 12 * 0.02  # units in a population, times the width of a bin
    mean = network.simulate(rest, drives[:-1]) * exposure
    counts = np.random.default_rng(0).poisson(mean, (60, *mean.shape))
    rates = Recording(
        counts / exposure, drives, 0.02, ["P1", "P2", "P3"], start=t[0], simulated=True
    )
    return Dataset(
        title="Simulated cortex",
        citation="none: simulated by ltlab, not recorded",
        licence="MIT",
        recording=smooth(rates, 0.02),
    )


def _onset_inputs(t: Floats) -> dict[str, Floats]:
    return {"pulse": inputs.pulse(t), "step": inputs.step(t), "constant": inputs.constant(t)}


def _sanzeni(name: str) -> dict[str, Floats]:
    with zipfile.ZipFile(fetch(_SANZENI)) as archive, archive.open(f"data/{name}.npz") as file:
        stored = np.load(file)
        return {key: stored[key] for key in ("rate", "t", "width", "isInhibitory") if key in stored}
