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
# # 5. Noise robustness
#
# **What does noise do to the exact method, and when does it break?** You will see how the paper
# widens its thresholds into bands, test its claim that the error is proportional to the noise,
# and meet the cases that need another estimator. Allow 35 minutes. All data here is simulated.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import ltlab
from ltlab import experiments, plots, synthetic, theory, widgets

# %% [markdown]
# ## Bands
#
# With noise, no entry lies exactly at zero or at the top. Suppose that every measurement is off
# by at most $\epsilon$. Then $X^+ - \alpha X$ is off by at most $(1 + \alpha)\epsilon$, and so is
# its maximum. Algorithm 2 therefore sets aside every entry that *might* be clipped:
#
# $$X^+_i - \alpha X_i \le (1 + \alpha)\,\epsilon \quad\text{or}\quad X^+_i - \alpha X_i \ge
# \max(X^+ - \alpha X) - 2\,(1 + \alpha)\,\epsilon.$$

# %%
options = {"excitatory": 0.5, "alpha": 0.6, "s": 0.8, "rng": 1}
small = synthetic.paper_experiment(20, 3, 2, noise_bound=0.04, **options).samples
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
axes = plots.lines(small, 0.6, 0.04, ax=left), plots.sets(small, 0.6, 0.04, ax=right)

# %% [markdown]
# Entries now cross the bands at different alphas, so $J$ has many more breakpoints. On the
# paper's example it looks like one smooth bowl. A close-up shows a saw blade, with a local
# minimum in several of its teeth.

# %%
truth, exact, signs = synthetic.paper_experiment(rng=0)
noisy = synthetic.add_noise(exact, 0.1, rng=1)
result = ltlab.identify(noisy, noise_bound=0.1, signs=signs)
near = result.network.alpha + np.array([-0.005, 0.005])
assert (np.diff(result.objective_at(np.linspace(*near, 500)), 2) < -1e-4).any()  # not convex

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
axes = plots.objective(result, ax=left), plots.objective(result, near, ax=right)

# %% [markdown]
# ## Algorithm 1 against Algorithm 2
#
# The paper's box plots use five levels of noise and 70 draws of each. Algorithm 1 has no bands.
# We run it in two ways, since noise can pull its $\alpha_{\max}$ below the true $\alpha$.

# %%
draws = experiments.compare_algorithms(progress=False)
fig, axes = plt.subplots(2, 1, figsize=(8, 7), layout="constrained")
for ax, y in zip(axes, ["alpha_error", "weight_rmse"], strict=True):
    plots.boxes(draws, "noise_bound", y, title="70 draws each (simulated)", ax=ax)

# %%
rmse = draws.pivot_table("weight_rmse", "noise_bound", "method", aggfunc="median")
advantage = rmse["Algorithm 1, alpha up to 1"] / rmse["Algorithm 2"]
assert advantage[0.02] > 1.5 and 0.9 < advantage[0.1] < 1.1
advantage.round(1).rename("RMSE of Algorithm 1 over Algorithm 2")

# %% [markdown]
# As the paper says, the bands help most when the noise is small. At 0.1 they discard about as
# much as they repair.
#
# ## The error is proportional to the noise
#
# The paper proves that some constant $\zeta$ has
#
# $$\left\| (\hat\alpha, \hat h) - (\alpha^\star, h^\star) \right\| \le \zeta\,\epsilon.$$
#
# `theory.error_bound` computes one from the data. Noise in $x$ acts through the true weights, so
# we assume that the absolute weights into a node sum to at most 1.

# %%
assert np.abs(truth.H).sum(axis=1).max() < 1
rows = []
for eps, draw in [(eps, draw) for eps in np.geomspace(1e-4, 0.1, 7) for draw in range(5)]:
    fitted = ltlab.identify(synthetic.add_noise(exact, eps, rng=draw), eps)
    error = np.hypot(fitted.network.alpha - 0.9, np.linalg.norm(fitted.network.H - truth.H))
    rows.append((eps, error, theory.error_bound(fitted, weight_bound=1).bound))
sweep = pd.DataFrame(rows, columns=["noise_bound", "actual", "bound"])

# %%
slope = np.polyfit(np.log(sweep["noise_bound"]), np.log(sweep["actual"]), 1)[0]
assert (sweep["actual"] < sweep["bound"]).all() and abs(slope - 1) < 0.05
looseness = (sweep["bound"] / sweep["actual"]).median()
print(f"slope {slope:.1f}; the bound is {looseness:.0f} times the error")
tidy = sweep.melt("noise_bound", var_name="kind", value_name="error of all parameters")
ax = plots.trend(tidy, "noise_bound", "error of all parameters", "kind", title="Simulated")

# %% [markdown]
# The bound is loose because it allows the worst noise, in which every error pushes the same way.
# Random errors mostly cancel.
#
# ## Where the method breaks
#
# All of this needs a bound that *no* measurement exceeds, and that is not much too large either.
# An experimenter has no such number. Here are four ordinary accidents. `identify` warns of each,
# and we collect its warnings from the results.

# %%
dropped = noisy.x_next.copy()
dropped[17, 3] = 0
cases = {
    "one dropout": (ltlab.Samples(noisy.x, dropped, noisy.u), 0.1),
    "1% outliers": (synthetic.add_outliers(noisy, 0.01, values=(12,), rng=2), 0.1),
    "bound halved": (noisy, 0.05),
    "bound times 5": (noisy, 0.5),
}
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    broken = {name: ltlab.identify(data, bound, signs) for name, (data, bound) in cases.items()}
assert all(result.warnings for result in broken.values())
print(broken["one dropout"].warnings[0])

# %% [markdown]
# Halving the bound happens to do little harm on this data set; the other three ruin the estimate.
# `ltlab.fit` uses the exact search only as a starting point. It estimates the noise itself,
# refines the clipped model on every sample, and gives no weight to gross outliers.

# %%
robust = {name: ltlab.fit(data, signs) for name, (data, _) in cases.items()}
rows = [
    {"case": name, "method": method, **experiments.errors(result.network, truth)}
    for method, results in [("Algorithm 2", broken), ("fit", robust)]
    for name, result in results.items()
]
outcome = pd.DataFrame(rows)
assert outcome.query("method == 'fit'")["weight_rmse"].max() < 0.0045
assert np.argwhere(robust["one dropout"].discounted).tolist() == [[17, 3]]
outcome.pivot(index="case", columns="method").map(lambda e: f"{e:.3f}" if e < 0.02 else "over 0.02")

# %%
fig, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, (name, results) in zip(axes, [("Algorithm 2", broken), ("fit", robust)], strict=True):
    plots.recovery(results["1% outliers"].network, truth, ax=ax)
    ax.set_title(f"{name}, 1% outliers (simulated)")

# %% [markdown]
# In the noise lab both methods refit as you drag. Move *bound / noise* away from 1, or add a few
# outliers.

# %%
lab = widgets.noise_lab()
lab

# %% [markdown]
# ## What we found
#
# Given a true and tight bound, the error of Algorithm 2 is proportional to the noise, as the
# paper proves. Without one it can fail badly, and one bad entry in 2,500 is enough. Use
# `identify` to study the method, and `fit` on recordings.
#
# ## Exercises
#
# **1.** Noise in $x$ flattens any regression on $x$, so it biases $\alpha$ low however much data
# there is. Show this with 20,000 samples, by calling `fit` with and without `debias`.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
many = synthetic.paper_experiment(20_000, noise_bound=0.2, rng=0).samples
plain, corrected = (ltlab.fit(many, debias=flag).network.alpha for flag in (False, True))
assert abs(corrected - 0.9) < 0.2 * (0.9 - plain)
print(f"{plain:.3f} without the correction, {corrected:.3f} with it")

# %% [markdown]
# **2.** Round exact data to two decimals, as a spreadsheet might. What is the right
# `noise_bound`, and what happens without it?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
rounded = ltlab.Samples(exact.x.round(2), exact.x_next.round(2), exact.u.round(2))
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    assert ltlab.identify(rounded).warnings
assert not ltlab.identify(rounded, noise_bound=0.005).warnings
