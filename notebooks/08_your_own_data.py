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
# # 8. Your own data
#
# **How do I get from my file to a model that I can believe?** This is a template: copy it, and
# change the settings in the second cell. You will read a table, fit it, make five checks and save
# the result. Allow 20 minutes. As shipped it writes and reads a small **simulated** file.

# %%
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import ltlab
from ltlab import plots, synthetic, widgets

# %%
FOLDER = Path(tempfile.mkdtemp())  # where the results go
PATH = None  # your table, for example "rates.csv"
INPUTS = ["tone", "light"]  # the columns that are inputs
SIGNS = {"E1": 1, "E2": 1, "I": -1}  # leave out what you do not know

# %% [markdown]
# ## Read
#
# A table needs one column for each population and each input. Columns called `time` and `trial`
# are recognised. Rates must not be z-scored, since the model gives zero a meaning. The next cell
# makes the example file, unless you gave a path.

# %%
example = PATH is None
if example:
    W, B = [[0, 0.08, -0.15], [0.1, 0, -0.1], [0.1, 0.06, 0]], [[0.3, -0.1], [0.15, 0], [-0.1, 0.2]]
    made = synthetic.trajectories(ltlab.Network(0.8, W, B, 1.2), 60, 20, rng=0)
    made = synthetic.add_noise(made, 0.15, "gaussian", inputs=False, rng=1)
    rows = [np.c_[x[:-1], u] for x, u in zip(made.rates, made.inputs, strict=True)]
    index = pd.MultiIndex.from_product(
        [range(20), range(0, 1200, 20)], names=["trial", "time (ms)"]
    )
    PATH = FOLDER / "simulated.csv"
    pd.DataFrame(np.vstack(rows), index, ["E1", "E2", "I", *INPUTS]).to_csv(PATH)

# %%
recording = ltlab.read_table(PATH, inputs=INPUTS, simulated=example)
ax = plots.rates(recording, title="First trial")
recording

# %% [markdown]
# Are the number of trials, the step and the names what you expect? For other files, start with
# one of these instead:
#
# | You have | Call |
# | --- | --- |
# | rates in .mat, .npy, .npz or .nwb | `ltlab.io.read_rates(path)` |
# | spikes in NWB, Phy, .mat or a table | `ltlab.io.read_spikes(path)`, then
# `ltlab.spikes.population_rates` |
# | arrays | `ltlab.Recording(rates, inputs, dt)` |
#
# Most recordings need a constant input for their background drive:
# `recording.with_inputs({"constant": ltlab.inputs.constant(recording.times())})`.
#
# ## Fit

# %%
result = ltlab.fit(recording, SIGNS)
axes = plots.overview(result.network, recording)

# %% [markdown]
# ## Check 1: did the fit complain?
#
# Read every warning. They stay on the result, and are saved with it. If many entries were
# discounted as outliers, look at when they occur: you may be missing an input.

# %%
print("warnings:", *result.warnings or ["none"])
print(f"converged: {result.converged}; discounted: {result.discounted.mean():.0%}")
print("s is only a lower bound:", result.s_is_lower_bound)

# %% [markdown]
# ## Check 2: does it predict what it has not seen?
#
# Cross-validation holds out trials in turn, or blocks of time if there is one trial. Judge by the
# free run. If the linear model with the same objective does as well, you have no evidence for
# thresholds.

# %%
check = ltlab.cross_validate(recording, SIGNS, folds=4, progress=False)
assert not example or check.threshold_gain > 0.5
ax = plots.scores(check)
check.pooled.round(2)

# %% [markdown]
# ## Check 3: is anything left in the residuals?
#
# They should form a level band. A `lag1` near -0.5 is what measurement noise gives. A positive
# one points to smoothing or a missing input, and a large `kurtosis` to outliers.

# %%
ax = plots.residuals(check)
check.residuals.round(1) + 0

# %% [markdown]
# ## Check 4: which weights are determined?
#
# Report a link only if its interval is narrow enough for the claim that you make. An interval
# that merely touches zero under a sign constraint has not excluded zero.

# %%
spread = ltlab.bootstrap(result, 100, progress=False)
ax = plots.intervals(spread)
spread.intervals.head(3)[["parameter", "estimate", "low", "high"]].round(2)

# %% [markdown]
# ## Check 5: does it behave sensibly at rest?
#
# Under a typical input, a model of a quiet circuit should have a stable equilibrium within the
# range of your rates.

# %%
rest = ltlab.equilibria(result.network, recording.samples().u.mean(axis=0))
assert not example or rest.stable.all()
print(np.round(rest.states, 1), "stable:", rest.stable)

# %% [markdown]
# ## Save
#
# The saved result holds the data, the network and the warnings. The CSV and .mat files are for
# other programs.

# %%
ltlab.save(result, FOLDER / "model.ltlab")
ltlab.io.write_weights(result.network, FOLDER / "weights.csv")
ltlab.io.write_mat(result.network, FOLDER / "network.mat")
assert np.array_equal(ltlab.load(FOLDER / "model.ltlab").network.W, result.network.W)

# %% [markdown]
# ## The same without code
#
# In the workbench you choose the states, inputs and signs, and press Fit. It holds out every
# second trial, and shows the free run and the weights, or this diagram.

# %%
ax = plots.diagram(result.network, title="Connections" + " (simulated)" * example)

# %%
bench = widgets.workbench(recording)
bench

# %% [markdown]
# ## What we found
#
# The example passes all five checks, as it should: it was made by this model, with rich inputs.
# Real data rarely will. A failed check is a result too, and tells you which claims to leave out.
#
# ## Exercises
#
# **1.** Leave out one input, as if you had not recorded it. Which check notices?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# Checks 2 and 3: the score falls, and the residuals of the node that the input drove get a memory.
blind = recording.select(recording.state_names, INPUTS[:1])
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    worse = ltlab.cross_validate(blind, folds=2, horizon=5, ridge=0, progress=False)
print(f"free-run R2: {worse.pooled['free_run']['network']:.1f}")
print("lag1:", worse.residuals["lag1"].round(1).to_numpy() + 0)

# %% [markdown]
# **2.** Pair each trial's rates with another trial's inputs, and fit again. What score should a
# meaningless model get?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# About zero or below, apart from what the slow decay from each trial's start explains.
others = recording.inputs[1:] + recording.inputs[:1]
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    null = ltlab.cross_validate(
        ltlab.Recording(recording.rates, others), folds=2, horizon=5, ridge=0, progress=False
    )
print(f"free-run R2: {null.pooled['free_run']['network']:.1f}")
