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
# # 0. Quick start
#
# **How do I get from firing rates to a network?** In five minutes you will load a recording, fit
# a model, test it on trials that it has not seen, and draw it.
#
# The data here is **simulated**, so that this page runs without a download. To use a real rat
# recording instead, replace `simulated_cortex()` by `rat_auditory_cortex()`.

# %%
import numpy as np

import ltlab
from ltlab import plots

recording = ltlab.datasets.simulated_cortex().recording
recording

# %% [markdown]
# A `Recording` holds trials. Each is an array with one row for each time step and one column for
# each population, together with the inputs that drove it. Here a sound begins at time 0. Yours
# can come from arrays, `ltlab.Recording(rates, inputs, dt)`, or from a file,
# `ltlab.read_table("rates.csv")`.
#
# One trial is mostly counting noise, so we average. We fit the mean of the even trials, and keep
# the odd ones for the test.

# %%
train = recording.take(slice(0, None, 2)).average()
test = recording.take(slice(1, None, 2)).average()
ax = plots.rates(train, title="Mean of the even trials")

# %% [markdown]
# ## Fit
#
# From one step to the next, each population keeps a share $\alpha$ of its rate, and adds what it
# receives from the others and from the inputs. What it adds can be neither negative nor more than
# $s$:
#
# $$x^+ = \alpha x + \operatorname{clip}(Wx + Bu,\ 0,\ s).$$

# %%
result = ltlab.fit(train)
network = result.network
print(f"alpha = {network.alpha:.2f}, so the time constant is {network.tau:.2f} s")

# %% [markdown]
# ## Test
#
# A *free run* starts from the first row of the test data and from then on sees only the inputs.
# It is a much harder test than predicting one step ahead. In the heat map, row $i$ and column $j$
# show the effect of $j$ on $i$.

# %%
axes = plots.overview(network, test, title="Held-out trials and free run")

# %% [markdown]
# A score means little without a rival, so `validate` also fits two linear models. One is ordinary
# regression of each step on the last. The other is our own fit with the thresholds taken out.

# %%
check = ltlab.validate(result, test)
r2 = check.pooled["free_run"]
assert r2["network"] > r2["linear, one step"] > 0.5
check.pooled.round(2)

# %%
ax = plots.scores(check)

# %% [markdown]
# ## What we found
#
# The network follows trials that it has not seen. One step ahead all three models look alike, and
# only the free run tells them apart. Compare the first two rows before you credit the thresholds:
# much of the gain over regression comes from fitting whole runs. And a good run does not make each
# weight right: `ltlab.bootstrap` shows which of them the data determines.
#
# Notebooks 1 to 5 explain the model and the method, 6 and 7 apply them, and 8 is a template for
# your own files.
#
# ## Exercises
#
# Each solution is in the collapsed cell below its exercise.
#
# **1.** Draw the network as a diagram with `plots.diagram`. Which link is the strongest?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
ax = plots.diagram(network, title="Connections (simulated data)")
links = network.weights().query("matrix == 'W'")
print(*links.loc[links["weight"].abs().idxmax(), ["source", "target"]], sep=" -> ")

# %% [markdown]
# **2.** Predict the response to a sound that lasts only 0.3 s. Use `network.simulate`, and build
# the inputs with `ltlab.inputs`.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
t = test.times()
u = np.column_stack([ltlab.inputs.pulse(t), ltlab.inputs.step(t, 0, 0.3), np.ones_like(t)])
run = network.simulate(test.rates[0][0], u[:-1])
brief = ltlab.Recording(run, u, test.dt, test.state_names, start=t[0], simulated=True)
ax = plots.rates(brief, title="Prediction for a brief sound")
