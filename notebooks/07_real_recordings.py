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
# # 7. Real recordings
#
# **Does the model predict real neurons, and do its thresholds earn their keep?** You will fit rat
# auditory cortex and test it on held-out trials, then fit mouse visual cortex under Dale's law
# and ask it about the paradoxical effect. Allow 30 minutes. The first run downloads about 3 MB,
# and the rat data needs ltlab's `io` extra.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import ltlab
from ltlab import datasets, plots, spikes

rat = datasets.rat_auditory_cortex()
rat

# %% [markdown]
# ## Rat auditory cortex
#
# Tang, Concha-Miranda and Brecht played bursts of noise to a rat, and sorted the units by how
# they respond. We use their three large classes, A, D and N. These are not excitatory or
# inhibitory labels, so we set no signs. The rates are smoothed over one bin of 20 ms.

# %%
trials = rat.recording
even, odd = trials.take(slice(0, None, 2)), trials.take(slice(1, None, 2))
result = ltlab.fit(even.average())
axes = plots.overview(result.network, odd.average(), title="Held-out trials and free run")

# %% [markdown]
# The score of a prediction $\hat x$ is $R^2 = 1 - \sum (x - \hat x)^2 / \sum (x - \bar x)^2$,
# where $\bar x$ is each node's mean. We compare with regression one step ahead, and with our own
# fit without its thresholds.

# %%
check = ltlab.validate(result, odd.average())
r2 = check.pooled["free_run"]
assert r2["network"] > r2["linear, one step"] + 0.1
assert abs(r2["network"] - r2["linear, same objective"]) < 0.03
ax = plots.scores(check)
check.pooled.round(2)

# %% [markdown]
# Pooled over the nodes, the network beats regression clearly, though regression wins on N. But
# the linear model with the same objective does just as well, so the gain comes from fitting runs
# rather than steps, and not from the thresholds. The one-step scores are high for all three,
# mostly because smoothing makes each bin resemble the last.
#
# ## How sure are the weights?
#
# We resample the training trials, average them again and refit.


# %%
def average_again(rng):
    return even.take(rng.integers(even.n_trials, size=even.n_trials)).average()


spread = ltlab.bootstrap(result, 200, resample=average_again, progress=False)
links = spread.intervals.query("parameter == 'W'")
assert ((links["low"] < 0) & (links["high"] > 0)).sum() >= 4
ax = plots.intervals(spread)

# %% [markdown]
# The intervals are wide, and nearly all include zero: the data does not even give those signs.
# The refits use no ridge penalty, so an interval need not be centred on the estimate.
#
# ## Mouse visual cortex
#
# Sanzeni and colleagues shone light that excites *inhibitory* neurons. After a brief rise, the
# inhibitory rate fell below its baseline. This *paradoxical effect* is the mark of a network
# whose excitation would run away without inhibition. Here the types are known, so we can impose
# Dale's law. We also know that the light acts only on I, and excites it.

# %%
mouse = datasets.mouse_visual_cortex()
print(f"{mouse.citation}. {mouse.licence}.")
signs = {"E": 1, "I": -1, "light": 1}
mask = [[1, 1, 0, 1], [1, 1, 1, 1]]  # columns: E, I, light, constant
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    v1 = ltlab.fit(mouse.recording, signs, self_loops=[True, False], mask=mask)
axes = plots.overview(v1.network, mouse.recording, title="Mouse V1, light on at 0")
print("warnings:", *v1.warnings or ["none"])

# %% [markdown]
# While both nodes are between their thresholds, an extra input $b$ to I moves its resting rate by
#
# $$\Delta I = \frac{(1 - \alpha) - W_{EE}}{\det\left((1 - \alpha)\,\mathbb{1} - W\right)}\; b.$$
#
# At a stable equilibrium the determinant is positive. So I *falls* exactly when
# $W_{EE} > 1 - \alpha$, that is, when E excites itself faster than it leaks.

# %%
net = v1.network
dark, light = (net.simulate(mouse.recording.rates[0][0], [on, 1], steps=2000)[-1] for on in (0, 1))
assert (light < dark).all() and net.W[0, 0] > 1 - net.alpha
print(f"I rests at {dark[1]:.0f} spikes/s in the dark, and at {light[1]:.0f} in the light")

# %% [markdown]
# The fit reproduces the effect. Be careful about what that shows. There is a single average and a
# single step of input, so nothing is held out. And given our mask and signs, strong
# self-excitation is the only way the model has to lower I.
#
# These authors labelled each unit as inhibitory or not, which lets us test the usual shortcut of
# calling narrow spikes inhibitory.

# %%
cells = datasets.mouse_spike_widths()
agreement = ((spikes.cell_types(cells["width"]) == "I") == cells["inhibitory"]).mean()
assert 0.75 < agreement < 0.85
labels = np.where(cells["inhibitory"], "inhibitory", "excitatory")
ax = plots.widths(
    cells["width"], labels, title=f"Width matches the label of {agreement:.0%} of units"
)

# %% [markdown]
# ## What we found
#
# On the rat recording, fitting whole runs predicts much better than regression, and the
# thresholds add nothing that we can measure. On the mouse recording, the model expresses a known
# mechanism, but one step of input cannot test it.
#
# ## Exercises
#
# **1.** Smoothing inflates $\alpha$ and the one-step score. Bin the rat's spikes yourself, and
# fit one step ahead after smoothing by 0, 20 and 60 ms.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
types = rat.spikes.units["type"].where(lambda kind: kind.isin(["A", "D", "N"]))
raw = spikes.population_rates(rat.spikes, rat.spikes.trials["onset"], (-0.5, 1.5), 0.02, types)
raw = raw.with_inputs({"constant": ltlab.inputs.constant(raw.times())})
for sigma in (0, 0.02, 0.06):
    data = spikes.smooth(raw, sigma)
    with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
        network = ltlab.fit(data, horizon=1, ridge=0, debias=False).network
    one_step = ltlab.score(network, data)["one_step"].iloc[-1]
    print(f"{1000 * sigma:2.0f} ms: alpha = {network.alpha:.2f}, one-step R2 = {one_step:.2f}")

# %% [markdown]
# **2.** Repeat the comparison on the second rat, `"mc20230608"`. Why are all the scores lower?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# Its response is small beside its noise, which no model can predict.
other = datasets.rat_auditory_cortex("mc20230608").recording
train, test = (other.take(slice(k, None, 2)).average() for k in (0, 1))
fig, axes = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
second = ltlab.validate(ltlab.fit(train), test)
ax = plots.rates(test, second.runs["network"], ax=axes[0]), plots.scores(second, ax=axes[1])
