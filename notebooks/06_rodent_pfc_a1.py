# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Rodent PFC and A1
#
# **The outputs stored in this notebook come from a simulated experiment, not from rats.** The
# paper's recordings, CRCNS pfc-1, must be fetched by each user. If you have them, give their path
# in the first cell and the same steps run on them; the cell prints which source is in use. The
# simulation can show how much such an experiment is able to reveal. It is no evidence for or
# against the paper's findings.
#
# **Can the connections between two brain areas be read from their firing rates?** You will go
# from spikes to eight populations, fit the paper's model, and test its seven observations. Allow
# 30 minutes.

# %%
import warnings

import matplotlib.pyplot as plt
import pandas as pd

import ltlab
from ltlab import plots, rodent, spikes

PFC1 = None  # for example "crcns_pfc-1_data.zip"
CELL_TYPES = None  # pfc-1 has no waveforms: give {(session, unit): "E" or "I"}

experiment = None if PFC1 else rodent.simulated_experiment()
sessions = experiment.sessions if experiment else ltlab.io.pfc1.read_archive(PFC1)
print("Source:", "a simulated experiment" if experiment else "the pfc-1 recordings")

# %% [markdown]
# ## The experiment
#
# In the study by Rodgers and DeWeese (2014), a rat hears two sounds at once. In some blocks of
# trials it must report where the noise came from, and in others the pitch of a warble. Units are
# recorded in prefrontal cortex (PFC) and in primary auditory cortex (A1).
#
# A unit is *task-relevant* if its rate depends on which rule is in force. We compare its spike
# counts in the half second before the stimulus between the two rules, by a Mann-Whitney test at
# the 5% level. Here is the most selective unit of the first session.

# %%
session = next(iter(sessions.values()))
onsets, rules = session.trials["stim_onset"], session.trials["rule"]
tests = spikes.task_relevance(session, onsets, rules, window=(-0.5, 0))
ax = plots.raster(session, tests["p_value"].idxmin(), onsets, (-3, 3), rules)

# %% [markdown]
# Inhibitory neurons tend to have narrower spikes than excitatory ones, so the time from a spike's
# trough to its peak suggests the unit's type. The simulated widths separate well. Real ones
# overlap much more, as notebook 7 shows.

# %%
if experiment:
    units = pd.concat([own.units for own in sessions.values()])
    widths = spikes.spike_widths(units["waveform"], sampling_rate=30_000)
    true_type = units["true_group"].str.contains("IH").map({True: "I", False: "E"})
    assert (spikes.cell_types(widths) == true_type.to_numpy()).mean() > 0.95
    ax = plots.widths(widths, true_type, title="Spike widths by true type (simulated)")

# %% [markdown]
# ## Eight groups, one call
#
# Region, type (EX or IH) and relevance (TR or TI) make eight groups. The paper takes A1's
# inhibitory and PFC's excitatory groups as the four states, since they share a time constant. The
# other four groups are inputs, along with time, a pulse at the stimulus and a constant. Weights
# obey Dale's law, and only excitatory states may have self-loops.
#
# `rodent.study` does all of this. It classifies and fits on every second trial, and keeps the
# rest for scoring. We hold its warnings back here and read them below.

# %%
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    study = rodent.study(sessions, cell_types=CELL_TYPES, progress=False)
ax = plots.rates(study.groups, title="The eight groups")
study.units["group"].value_counts().sort_index()

# %% [markdown]
# ## The reconstruction
#
# Both models run freely from $t = -7$ s, seeing only the inputs, against the held-out trials.

# %%
held_out = study.validation.held_out
fig, axes = plt.subplots(1, 2, figsize=(12, 3.8), layout="constrained")
ax = plots.rates(held_out, study.identification.network, title="Algorithm 2", ax=axes[0])
ax = plots.rates(held_out, study.fit.network, title="fit", ax=axes[1])
study.scores.round(2)

# %%
for warning in study.warnings:
    print("-", str(warning).partition(": the residuals")[0])
if experiment:
    r2 = study.scores["free_run"]
    assert r2["fit"] > 0.95 and abs(r2["fit"] - r2["linear, same objective"]) < 0.01

# %% [markdown]
# The paper gives no noise bound for its recordings, so the study takes the one whose free run
# fits the training data best. In the simulation that bound is far below the real noise, and the
# result says so. A bound that really held would put nearly every entry inside a band.
#
# Look also at the linear models. In the simulation they do as well as the network, and rightly
# so: its rates never reach a threshold. **A good reconstruction is no evidence for the
# thresholds.**
#
# ## The weights
#
# Each group was divided by its peak rate, so compare the weights only with one another. The
# intervals come from resampling the trials.

# %%
ax = plots.weights(study.fit.network, title="Weights" + " (simulated)" * bool(experiment))
ax = plots.intervals(study.bootstrap, experiment.truth(study) if experiment else None)

# %% [markdown]
# ## The paper's seven observations
#
# The paper reads seven statements off its weights. Each is turned here into a comparison of
# sizes, listed in `study.observations["test"]`. *Support* is the share of bootstrap refits in
# which it holds. The simulated network was made up so that some are true and some false.

# %%
table = experiment.observations(study) if experiment else study.observations
ax = plots.support(study)
table.drop(columns=["test", "margin"]).round(1)

# %% [markdown]
# ## What the data cannot show
#
# Only in the simulation can we set the estimates beside the truth. Call a weight *determined* if
# its interval is narrower than the weight is large.

# %%
if experiment:
    recovery = experiment.recovery(study)
    share = recovery.groupby("parameter")[["determined", "covered"]].mean()
    assert share.loc["W", "determined"] < 0.5 and (table["holds"] != table["true"]).any()
    print(share.round(1))

# %% [markdown]
# ## What we found
#
# In the simulation, a free run that explains nearly all the variance leaves most of $W$
# undetermined, and misjudges an observation that is only narrowly true. All four states rise and
# fall with the same stimulus, so one average trace can hardly say which drives which. Over many
# such experiments the intervals also miss the truth more often than 5% of the time: they do not
# know that some units are misclassified, or that the input groups are themselves noisy.
#
# With real data there is more to doubt. Units from different rats are pooled into one network,
# and any area that was not recorded acts as a hidden common input. A weight is a statement about
# prediction, not about a synapse.
#
# ## Exercises
#
# **1.** Convert the weights back from the normalised scale to spikes/s, with
# `study.groups.scale`. Which of them do not change?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# W[i, j] is multiplied by scale[i] / scale[j], so only the self-loops stay.
scale, names = study.groups.scale[:4], study.fit.network.state_names
pd.DataFrame(study.fit.network.W * scale[:, None] / scale, names, names).round(1)

# %% [markdown]
# **2.** Forbid every link between the two areas with a `mask`, and refit. How much worse is the
# held-out free run? What does that say about reading anatomy from this fit?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
data = study.fit.data
area = [name.split("-")[0] for name in data.state_names]
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    apart = ltlab.fit(data, [-1, -1, 1, 1], [0, 0, 1, 1], [[a == b for b in area] for a in area])
r2 = ltlab.score(apart.network, held_out)["free_run"].iloc[-1]
print(f"{r2:.2f} without the links, {study.scores['free_run']['fit']:.2f} with them")
