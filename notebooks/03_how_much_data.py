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
# # 3. How much data?
#
# **When does the data determine the network, and how many samples does that take?** You will
# check the paper's rank assumption on a data set, compute its bound on the probability that the
# assumption holds, find that the bound is empty on the paper's own example, and repair it. Allow
# 30 minutes. All data here is simulated and free of noise.

# %%
import warnings

import numpy as np

import ltlab
from ltlab import plots, synthetic, theory, widgets

# %% [markdown]
# ## The rank assumption
#
# Suppose that a wrong $\alpha$ also gave $J = 0$. On the rows that are unclipped both at that
# $\alpha$ and at the true $\alpha^\star$, two different parameter vectors would solve the same
# linear equations
#
# $$X^+ = \alpha X + Ph.$$
#
# That is impossible if $[\,X \;\; P\,]$ has full column rank on those rows. So the paper assumes
# full rank for every $\alpha$, and then the minimiser of $J$ is unique and true. `check_rank`
# finds the smallest singular value over all $\alpha$.

# %%
truth, samples, _ = synthetic.paper_experiment(rng=0)
check = theory.check_rank(samples, alpha=truth.alpha)
assert check.holds
print(f"smallest singular value: {check.smallest_singular_value:.1f}")

# %% [markdown]
# In practice $\alpha^\star$ is unknown. Leave it out, and every *pair* of alphas is checked,
# which is enough. With too few samples the check fails, and tells you which nodes run out of
# rows, and where.

# %%
assert theory.check_rank(samples).holds
few = theory.check_rank(samples.take(slice(20)), alpha=truth.alpha)
assert not few.holds
few.failures.round(2)

# %% [markdown]
# ## The paper's bound on rho
#
# Before an experiment there is no data to check, but we can ask for the probability $\rho$ that
# $T$ independent samples will pass. The paper looks for samples that are unclipped whatever
# $\alpha$ is. Fix a level $\gamma$.
#
# - With probability $\sigma_1$, some node in a sample rises by at least $\gamma$. After one such
#   sample, the envelope is above $\gamma$ for every $\alpha$.
# - With probability $\sigma_2$, *every* node in a sample rises, and ends below $\gamma$. Such a
#   sample is then neither at zero nor at the top.
#
# We need one of the first kind and $n + m$ of the second. Looking for each kind in one half of
# the data gives
#
# $$\rho \ge \left(1 - (1 - \sigma_1)^{\lfloor T/2 \rfloor}\right)
# \Pr\left[\operatorname{Binomial}(\lceil T/2 \rceil, \sigma_2) \ge n + m\right].$$
#
# Try it on two nodes and one input. Choosing the best $\gamma$ on the samples that also estimate
# the $\sigma$ would be optimistic, so we ask for 95% confidence.

# %%
small = ltlab.Network(0.5, [[0, 0.2], [-0.3, 0]], [0.5, 0.6], s=2.4)
odds = theory.excitation(small, confidence=0.95)
print(f"gamma = {odds.gamma:.2f}, sigma1 = {odds.sigma1:.3f}, sigma2 = {odds.sigma2:.3f}")
print(f"rho >= {ltlab.rho_lower_bound(200, 2, 1, odds.sigma1, odds.sigma2):.2f} at T = 200")

# %% [markdown]
# The true $\rho$ can be estimated by drawing many data sets and checking each. A lower bound must
# stay below these points.

# %%
sizes = (4, 7, 12, 25, 60, 200, 600)
true_rho = {T: theory.simulate_rho(small, T, 100, progress=False) for T in sizes}
assert all(max(odds.rho(T, "paper"), odds.rho(T, "node")) <= true_rho[T] for T in sizes)
ax = plots.rho(odds, np.geomspace(3, 3000, 200), true_rho)

# %% [markdown]
# ## Where the bound is empty
#
# The paper's bound holds, but asks for far more data than is needed. With ten nodes it is worse.
# All ten must end below $\gamma$ in the same sample, while $\gamma$ is no more than one step's
# rise. On the paper's own example that hardly ever happens.

# %%
odds = theory.excitation(truth, n_draws=100_000, confidence=0.95)
assert odds.rho(250, "paper") < 1e-12
odds

# %% [markdown]
# ## A sharper bound
#
# The blue curve uses two observations.
#
# Each node has its own regression, so it needs $n + m$ good rows of its own, and they need not be
# the other nodes' rows. Also, a line lies below another on all of $[0, 1]$ as soon as it does at
# both ends. So call an entry a *witness* if it rises by at least $\gamma$ and ends at a level
# $\ell$ or above. An entry that rises by less than $\gamma$ and ends below $\ell$ is then never
# at the top, and if it rises at all it is never at zero.
#
# Let $\sigma_1$ be the chance that a sample holds a witness, and $q_i$ the chance that node $i$
# has such a good entry. Adding up the ways to fail gives
#
# $$\rho \ge 1 - (1 - \sigma_1)^T - \sum_{i=1}^{n} \Pr\left[\operatorname{Binomial}(T, q_i) < n +
# m\right].$$

# %%
sizes = (20, 22, 25, 35, 60, 250)
true_rho = {T: theory.simulate_rho(truth, T, 100, progress=False) for T in sizes}
assert all(odds.rho(T) <= true_rho[T] for T in sizes) and odds.rho(250) > 0.999
ax = plots.rho(odds, np.geomspace(15, 1000, 200), true_rho)

# %% [markdown]
# The calculator draws the same two curves for other networks. Add nodes, and watch the paper's
# bound leave the picture.

# %%
calculator = widgets.rho_calculator()
calculator

# %% [markdown]
# ## What we found
#
# Without noise, a little more than $n + m$ unclipped samples for each node determine the network.
# The paper's bound is true but empty at the paper's size. Counting node by node comes within a
# factor of about two. For data in hand, use `check_rank`: it needs no independence, which the
# steps of a trajectory lack.
#
# ## Exercises
#
# **1.** How many samples does the sharper bound ask for, at $\rho \ge 0.99$, when only half of
# the nodes are excitatory? Why more?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# More inhibition silences some nodes much of the time, and the worst node sets the need.
for share in (0.8, 0.5):
    network = synthetic.random_network(excitatory=share, rng=0)
    print(share, theory.excitation(network, confidence=0.95).samples_needed(0.99))

# %% [markdown]
# **2.** Make the second input a copy of the first. Can any number of samples pass the check?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# No: two columns of P are equal, in every node's block.
copied = samples.u.copy()
copied[:, 1] = copied[:, 0]
check = theory.check_rank(ltlab.Samples(samples.x, truth.step(samples.x, copied), copied))
assert check.failures["node"].nunique() == 10

# %% [markdown]
# **3.** Failing the check does not mean that identification fails, as the assumption is only
# sufficient. Identify from the 20 samples above, and see how far off the weights are.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    result = ltlab.identify(samples.take(slice(20)))
print(f"largest error {np.abs(result.network.H - truth.H).max():.2f}")
print(result.warnings[0])
