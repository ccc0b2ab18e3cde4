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
# # 2. The theory
#
# **How can a fit with hundreds of unknowns and a kink in every equation be solved exactly?** Wang
# and Cortés reduce it to a search over one number. You will follow their argument on six samples,
# run their algorithm as written, and see why a much shorter search finds the same answer. Allow
# 40 minutes. All data here is simulated.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np

import ltlab
from ltlab import literal, plots, synthetic, widgets

# %% [markdown]
# ## Six samples
#
# A *sample* is a state $x$, an input $u$, and the state $x^+$ one step later. Our example has one
# node and one input, and obeys $x^+ = \alpha x + \operatorname{clip}(b u, 0, s)$. Before you read
# on, try to find $\alpha$, $b$ and $s$.
#
# | sample | 1 | 2 | 3 | 4 | 5 | 6 |
# | --- | --- | --- | --- | --- | --- | --- |
# | $x$ | 2 | 4 | 2 | 6 | 8 | 0 |
# | $u$ | -1 | 1 | 5 | 2 | 4 | 2 |
# | $x^+$ | 1 | 3 | 4 | 5 | 7 | 2 |

# %%
x, u, x_next = np.array([[2, 4, 2, 6, 8, 0], [-1, 1, 5, 2, 4, 2], [1, 3, 4, 5, 7, 2]])
six = ltlab.Samples(x, x_next, u, simulated=True)

# %% [markdown]
# ## The lines and the three sets
#
# Stack every entry of every sample into long vectors $X$ and $X^+$, and the unknown weights into
# $h$. The drive is linear in the weights, so it is $Ph$ for a matrix $P$ made of data, and the
# model reads
#
# $$X^+ - \alpha X = \operatorname{clip}(Ph,\ 0,\ s).$$
#
# The left side holds just one unknown, and each of its entries is a straight line in $\alpha$. At
# the true $\alpha$ it *is* the clipped drive, so it shows which entries were clipped. Any guess
# at $\alpha$ sorts the entries into three sets:
#
# - $\mathcal{Z}$, the entries at zero;
# - $\mathcal{S}$, those at the top, on the upper envelope of the lines;
# - $\mathcal{M}$, those in between.

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
axes = plots.lines(six, alpha=0.5, ax=left), plots.sets(six, alpha=0.5, ax=right)
x_next - 0.5 * x

# %% [markdown]
# At $\alpha = 0.5$ sample 1 touches zero, and samples 3 and 5 meet at the top. No larger $\alpha$
# is possible, since a clipped drive is never negative. In general $\alpha \le \alpha_{\max}$, the
# smallest ratio $X^+_i / X_i$.
#
# ## From many unknowns to one
#
# An entry in $\mathcal{M}$ is an ordinary linear equation in $h$. An entry in $\mathcal{Z}$ or
# $\mathcal{S}$ has lost an unknown amount to the threshold, so the paper gives it a free variable
# $v$ of its own. A matrix $C(\alpha)$, with one $\pm 1$ for each such entry, puts these variables
# in place:
#
# $$X^+ - \alpha X + C(\alpha)\,v - Ph = 0.$$

# %%
problem = literal.Problem(six)
problem.C(0.5)

# %% [markdown]
# For a fixed $\alpha$ this is least squares in $(v, h)$, with the matrix $Q = [\,C \;\; {-P}\,]$.
# What it cannot explain is the projection by $M = I - Q (Q^\top Q)^{-1} Q^\top$, which leaves a
# function of $\alpha$ alone:
#
# $$J(\alpha) = \tfrac12 \left\| M(\alpha)\,(X^+ - \alpha X) \right\|^2.$$
#
# A free variable absorbs its row entirely, so $J$ is simply the error of a regression on the rows
# in $\mathcal{M}$. At $\alpha = 0.25$ only sample 5 is at the top, and nothing is at zero:

# %%
kept = np.array([0, 1, 2, 3, 5])
target = (x_next - 0.25 * x)[kept]
slope = target @ u[kept] / (u[kept] @ u[kept])
by_hand = np.sum((target - slope * u[kept]) ** 2) / 2
assert np.isclose(by_hand, problem.J(0.25))
print(f"J(0.25) = {by_hand:.3f} and J(0.5) = {problem.J(0.5):.3f}")

# %% [markdown]
# ## Breakpoints
#
# The sets change only where a line reaches zero or the envelope. Between two such *breakpoints*
# $M$ is constant, so $J$ is a parabola. At a breakpoint it can jump, and its value there can be
# lower than on both sides.

# %%
result = ltlab.identify(six)
assert np.allclose([result.network.alpha, result.network.B[0, 0], result.network.s], [0.5, 1, 3])
ax = plots.objective(result)

# %% [markdown]
# The answer is $\alpha = 0.5$, $b = 1$, $s = 3$. Notice that the minimum is a single point, below
# the curve on either side. With exact data this is the rule, since all the clipped entries reach
# their thresholds together at the true $\alpha$. A method that follows slopes would never land
# there. The grey region shows why $\alpha_{\max}$ matters: far to the right, so many rows are set
# aside that $J$ is zero again.
#
# ## The algorithm, as written
#
# Walk from one breakpoint to the next. Minimise the parabola on each piece, evaluate $J$ on each
# breakpoint, and keep the best. Each line meets zero at most once, and the envelope on at most
# one interval, so $n$ nodes and $T$ samples give at most $2nT + 1$ pieces. The module
# `ltlab.literal` does exactly this, with dense matrices, and is short enough to read beside the
# paper.

# %%
truth, samples, _ = synthetic.paper_experiment(20, 3, 2, excitatory=0.5, alpha=0.6, s=0.8, rng=1)
slow = literal.identify(samples, alpha_max=1)
assert np.allclose(slow.network.H, truth.H) and len(slow.breakpoints) <= 2 * 3 * 20 + 1
print(f"{len(slow.breakpoints)} pieces, alpha = {slow.network.alpha:.6f}")

# %%
fast = ltlab.identify(samples, alpha_max=1)
fig, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
ax = plots.lines(samples, 0.3, ax=axes[0])
ax = plots.sets(samples, 0.3, ax=axes[1])
ax = plots.objective(fast, ax=axes[2])

# %% [markdown]
# The slider moves all three pictures together. Drag it to 0.6, and watch the lines gather at zero
# and at the top.

# %%
slider = widgets.alpha_slider(samples)
slider

# %% [markdown]
# ## Why a shorter search finds the same minimum
#
# The dense $M$ has $(nT)^2$ entries, and is built afresh for every piece. `ltlab.identify` avoids
# both costs.
#
# First, no weight appears in the equations of two nodes. So $J$ is a sum of $n$ small
# regressions, each on the rows where its node is unclipped.
#
# Second, deleting a row never raises the error of a least-squares fit. Take a whole *range* of
# $\alpha$, and keep only the rows that are in $\mathcal{M}$ throughout it. They give one
# parabola, which lies below $J$ on the entire range. If even its lowest point is above the best
# $J$ found so far, the range cannot hold the minimum. Here is that bound for the range from 0.65
# to 0.8:

# %%
dense, alphas = literal.Problem(samples), np.linspace(0.65, 0.8, 151)
always = np.all([dense.E(alpha).diagonal() == 0 for alpha in alphas], axis=0)
targets = dense.X_next[always, None] - alphas * dense.X[always, None]
below = np.linalg.lstsq(dense.P[always], targets)[1] / 2
assert (below <= fast.objective_at(alphas) + 1e-9).all() and below.min() > fast.objective

ax = plots.objective(fast, span=(0.5, 0.9))
line = ax.plot(alphas, below, "k--")

# %% [markdown]
# The dashed bound stays above the minimum, so the whole range is dismissed in one step. The
# search always splits the range with the lowest bound, and stops when no bound is below the best
# piece. Nothing is approximated: a range is dropped only when it provably cannot win.

# %%
assert np.isclose(fast.objective, slow.objective, atol=1e-12)
assert np.allclose(fast.network.H, slow.network.H)
assert np.isclose(fast.network.alpha, slow.network.alpha)

# %% [markdown]
# ## What we found
#
# Given $\alpha$, the data shows which entries were clipped, and the rest is linear regression.
# That leaves a piecewise parabola in one variable, whose global minimum can be found exactly.
#
# ## Exercises
#
# **1.** By hand: at which $\alpha$ does each of the six lines reach zero? Why does sample 6 never
# do so?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# At x+ / x. Sample 6 has x = 0, so its line is flat.
print(np.round(x_next[:5] / x[:5], 3))
assert np.isclose(result.alpha_max, min(x_next[:5] / x[:5]))

# %% [markdown]
# **2.** Remove sample 5, so that only one entry saturates. Can you still find $s$? Now remove
# sample 3 as well. What does the result say?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# One saturated entry is enough, as its drive of 5 exceeds the 3 that was seen. With none, the
# largest drive is only a lower bound.
for rows in ([0, 1, 2, 3, 5], [0, 1, 3, 5]):
    with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
        fewer = ltlab.identify(six.take(rows))
    print(f"s = {fewer.network.s:.1f}, only a lower bound: {fewer.s_is_lower_bound}")

# %% [markdown]
# **3.** Allow every node a self-loop, and plot $J$. Explain its shape.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# A self-loop adds w x to the drive, which can stand in for any change of alpha. So each piece is
# flat, and only the jumps remain.
with warnings.catch_warnings(action="ignore", category=ltlab.LtlabWarning):
    looped = ltlab.identify(samples, self_loops=True, alpha_max=1)
print(looped.warnings[-1])
ax = plots.objective(looped)
