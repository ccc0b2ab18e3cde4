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
# # 4. Synthetic validation
#
# **Does the method return the network that made the data, and how does it compare with general
# solvers?** You will recover a network exactly, repeat the paper's example and its comparison
# table, and measure how the cost grows. Allow 20 minutes. All data here is simulated, so the
# truth is known.

# %%
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ltlab
from ltlab import experiments, plots, synthetic

# %% [markdown]
# ## Exact recovery
#
# The paper's network has 10 nodes and 10 inputs, with $\alpha = 0.9$ and $s = 2$. That makes 192
# unknowns. It is sampled at 250 random states and inputs. Without noise, every unknown should
# come back to the precision of the arithmetic.

# %%
truth, samples, signs = synthetic.paper_experiment(rng=0)
found = ltlab.identify(samples, signs=signs).network
assert abs(found.alpha - 0.9) < 1e-9 and abs(found.s - 2) < 1e-9
assert np.abs(found.H - truth.H).max() < 1e-9

fig, axes = plt.subplots(1, 2, figsize=(11, 3.8), width_ratios=[1.7, 1], layout="constrained")
ax = plots.weights(found, title="Identified weights (simulated)", ax=axes[0])
ax = plots.recovery(found, truth, ax=axes[1])

# %% [markdown]
# ## The paper's example
#
# Now every entry of $x$, $x^+$ and $u$ gets uniform noise of at most 0.1, and the method is told
# that bound. The error of the weights is measured by
#
# $$\mathrm{RMSE}(h) = \sqrt{\frac{\|\hat h - h^\star\|^2}{n\,(n + m - 1)}}.$$
#
# The paper reports one run, with an error of 0.0012 in $\alpha$ and an RMSE of 0.0039. One run
# can be lucky, so we take 30 networks.

# %%
runs = experiments.example_runs(noise_bound=0.1, n_seeds=30, progress=False)
assert runs["alpha_error"].median() < 0.002 and runs["weight_rmse"].median() < 0.0045
runs[["alpha_error", "weight_rmse", "s"]].quantile([0.25, 0.5, 0.75]).round(4)

# %%
noisy = synthetic.add_noise(samples, 0.1, rng=1)
ax = plots.recovery(ltlab.identify(noisy, 0.1, signs).network, truth)

# %% [markdown]
# Both errors agree with the paper. Its $s = 1.989$ is not typical of our runs, which come out
# lower. The estimate is the mean of a band below the top, and when few entries saturate, most
# entries in that band have not.
#
# ## The comparison table
#
# The paper compares its two algorithms with two runs of an interior-point solver: NOS1 on the
# objective with the matrix $C(\alpha)$, and NOS2 on the clipped model with $s$ given. We give
# both an exact gradient and at most 300 iterations. We add two rivals that the paper omits,
# linear regression and L-BFGS from a linear start, and also `ltlab.fit`.

# %%
table = experiments.compare_solvers([0.04, 0.1], n_draws=3, progress=False)
medians = table.groupby(["noise_bound", "method"], sort=False).median()
medians[["alpha_error", "weight_rmse"]].round(4)

# %% tags=["nbval-ignore-output"]
low_noise = table.query("noise_bound == 0.04")
(1000 * low_noise.groupby("method", sort=False)["seconds"].median()).round(1).rename("ms")

# %%
rmse = medians["weight_rmse"]
assert rmse[0.04, "Algorithm 2"] < rmse[0.04, "linear regression"]
assert rmse[0.04, "NOS2"] < 1.1 * rmse[0.04, "Algorithm 2"]
assert rmse[0.1, "L-BFGS"] < rmse[0.1, "Algorithm 2"]
ax = plots.boxes(table, "noise_bound", "weight_rmse", title="Three draws of noise (simulated)")

# %% [markdown]
# In the paper, NOS1 and NOS2 have weight errors above 1 and above 0.1. **That does not
# reproduce.** With a gradient and a sensible start, NOS2 and L-BFGS are as accurate as Algorithm
# 2, and at the higher noise they are better. Even linear regression is close, since so few
# entries of this example are clipped. What the exact search keeps is its speed, and the certainty
# that it has found the global minimum of its objective.
#
# ## Scaling
#
# As written, the algorithm's cost grows faster than the cube of $nT$. The fast search should grow
# about in proportion to $T$.

# %% tags=["nbval-ignore-output"]
rows = []
for n, T in [(n, T) for n in (5, 20) for T in (250, 1000, 4000, 16_000)]:
    network, data, _ = synthetic.paper_experiment(T, n, noise_bound=0.05, rng=0)
    began = time.perf_counter()
    estimate = ltlab.identify(data, 0.05).network
    seconds = time.perf_counter() - began
    rows.append({"nodes": f"{n} nodes", "n_samples": T, "seconds": seconds})
    rows[-1] |= experiments.errors(estimate, network)
scaling = pd.DataFrame(rows)

# %% tags=["nbval-ignore-output"]
fig, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for ax, y in zip(axes, ["seconds", "weight_rmse"], strict=True):
    plots.trend(scaling, "n_samples", y, hue="nodes", title="Algorithm 2 (simulated)", ax=ax)

# %%
first, last = scaling.query("nodes == '20 nodes'")["weight_rmse"].iloc[[0, -1]]
assert 6 < first / last < 10  # 64 times the data should give an eighth of the error

# %% [markdown]
# ## What we found
#
# Exact data gives the exact network. Under bounded noise the paper's accuracy reproduces, and the
# error of the weights falls as $1/\sqrt{T}$. The paper's advantage in accuracy over general
# solvers does not reproduce.
#
# ## Exercises
#
# **1.** Lower $s$ to 1.2, so that many entries saturate. How does linear regression compare with
# Algorithm 2 now?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
network, data, _ = synthetic.paper_experiment(1000, noise_bound=0.04, s=1.2, rng=0)
ours = experiments.errors(ltlab.identify(data, 0.04).network, network)["weight_rmse"]
linear = experiments.errors(ltlab.baselines.linear_regression(data).network, network)["weight_rmse"]
assert linear > 5 * ours
print(f"Algorithm 2: {ours:.4f}, linear regression: {linear:.4f}")

# %% [markdown]
# **2.** Raise $s$ to 10, without noise. Which parameter is lost, and how does the result tell
# you?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
result = ltlab.identify(synthetic.paper_experiment(s=10, rng=0).samples)
assert result.s_is_lower_bound
print(f"s is at least {result.network.s:.2f}")
