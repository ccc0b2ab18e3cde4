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
# # 1. The model
#
# **What can a network do with nothing but a leak and two thresholds?** You will meet the model's
# parts, see how a time step turns it into a map, and find rest, memory and rhythm in a phase
# plane. Allow 25 minutes. Everything here is simulated.

# %%
import matplotlib.pyplot as plt
import numpy as np

import ltlab
from ltlab import Network, Recording, plots, widgets

# %% [markdown]
# ## Thresholds
#
# A node stands for a population of neurons, and its state $x_i$ is their mean firing rate. The
# *drive* to the nodes is $Wx + Bu$: a weighted sum of the rates, plus a weighted sum of the
# inputs $u$. Neurons cannot fire at a negative rate, nor arbitrarily fast, so the drive is
# clipped to $[0, s]$.

# %%
ax = plots.threshold(s=2)

# %% [markdown]
# ## The time constant
#
# The rate relaxes towards the clipped drive with a time constant $\tau$:
#
# $$\tau \dot x = -x + \operatorname{clip}(Wx + Bu,\ 0,\ s).$$
#
# Data comes in steps of $\delta$ seconds. Replacing $\dot x$ by $(x^+ - x)/\delta$, which is
# Euler's method, gives
#
# $$x^+ = \alpha x + \operatorname{clip}(W_D x + B_D u,\ 0,\ s_D), \qquad \alpha = 1 -
# \delta/\tau,$$
#
# where $W_D$, $B_D$ and $s_D$ are $W$, $B$ and $s$ times $\delta/\tau$. A `Network` holds these
# discrete values, and from the next notebook on we drop the subscript.

# %%
node = Network.from_continuous(tau=0.1, W=[[0]], B=[[1]], s=50, dt=0.02)
assert np.isclose(node.alpha, 0.8) and np.isclose(node.s, 10)
node

# %% [markdown]
# Under a constant input of 20, the differential equation has the solution
# $20\,(1 - e^{-t/\tau})$. The map runs a little ahead of it, since Euler's method holds the slope
# fixed over a whole step.

# %%
t = np.arange(26) * node.dt
exact = Recording(20 * (1 - np.exp(-t / 0.1)), np.full(26, 20), node.dt, simulated=True)
ax = plots.rates(exact, node, title="Exact solution (data) and Euler steps (model)")

# %% [markdown]
# ## Dale's law
#
# A neuron releases the same transmitter at all its synapses, so it excites all its targets or
# inhibits them all. `W[i, j]` is the weight from $j$ to $i$, so each *column* of $W$ has one
# sign.

# %%
dale = ltlab.synthetic.random_network(n_states=6, n_inputs=2, excitatory=0.67, rng=0)
assert (dale.W[:, :4] >= 0).all() and (dale.W[:, 4:] <= 0).all()
fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
axes = plots.weights(dale, ax=left), plots.diagram(dale, ax=right)

# %% [markdown]
# ## Equilibria
#
# At rest $x^+ = x$, so $(1 - \alpha)\,x = \operatorname{clip}(W_D x + B_D u, 0, s_D)$. Each node
# is silent, linear or saturated, and once we say which, the equation is linear. `equilibria`
# solves all $3^n$ cases and keeps the solutions that agree with their case.
#
# With two nodes we can see this. On a *nullcline* one node is steady, so equilibria are where two
# nullclines cross. Take two populations that inhibit each other.


# %%
def pair(W, B, names):
    return Network.from_continuous(tau=0.02, W=W, B=B, s=10, dt=0.001, state_names=names)


rivals = pair([[0, -2], [-2, 0]], [6, 6], ["left", "right"])
ax = plots.phase_plane(rivals, u=1, starts=[[9, 8], [8, 9], [0.6, 0.3]], title="Bistability")

# %%
rest = ltlab.equilibria(rivals, u=1)
assert np.allclose(rest.states, [[0, 6], [2, 2], [6, 0]])
assert rest.stable.tolist() == [True, False, True]
rest

# %% [markdown]
# Whichever population starts ahead silences the other, and stays the winner: the network stores
# one bit. An equilibrium is stable when the `radius`, the largest eigenvalue of the linearised
# step in size, is below 1. A linear network cannot have two separate stable states.
#
# ## Oscillation
#
# Now let an excitatory population E excite itself and an inhibitory population I, which inhibits
# E. If E excites itself strongly enough, the only equilibrium repels. The thresholds keep the
# rates bounded, so they have to keep moving.

# %%
loop = pair([[2.6, -2.5], [2.5, 0]], [4, -6], ["E", "I"])
run = loop.simulate([1, 1], u=[1], steps=500)
assert not ltlab.equilibria(loop, 1).stable.any() and np.ptp(run[-200:, 0]) > 2

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
ax = plots.phase_plane(loop, 1, [[1, 1], [9, 2]], title="A limit cycle", ax=left)
ax = plots.rates(Recording(run, None, loop.dt, ["E", "I"], simulated=True), ax=right)

# %% [markdown]
# ## Playground
#
# The widget starts from the network above. Lower *E to E* until the rhythm dies. Then raise it,
# weaken *I to E*, and look for two stable states.

# %%
playground = widgets.playground()
playground

# %% [markdown]
# ## What we found
#
# Within one region the network is linear. Everything richer, such as several stable states or a
# lasting rhythm, comes from crossing a threshold. That is also what makes the model hard to fit:
# the data does not say which region each node was in.
#
# ## Exercises
#
# **1.** The error of Euler's method is proportional to the step. Confirm it: halve the step
# twice, and print the largest error of the step response each time.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
errors = []
for dt in (0.02, 0.01, 0.005):
    run = Network.from_continuous(0.1, [[0]], [[1]], 50, dt).simulate([0], [20], steps=100)
    errors.append(np.abs(run[:, 0] - 20 * (1 - np.exp(-np.arange(101) * dt / 0.1))).max())
assert 1.9 < errors[1] / errors[2] < 2.2
print(np.round(errors, 2))

# %% [markdown]
# **2.** For which strength $w$ of mutual inhibition are the rivals bistable? Work it out from the
# eigenvalues at the middle equilibrium, then check.

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# The difference of the two rates obeys tau d' = (w - 1) d, so it grows when w > 1.
stable = [ltlab.equilibria(pair([[0, -w], [-w, 0]], [6, 6], None), 1).stable for w in (0.9, 1.1)]
assert [flags.sum() for flags in stable] == [1, 2]

# %% [markdown]
# **3.** Set E to E to 1.5, which is stable only thanks to inhibition. Now give I *more* input.
# What happens to its resting rate?

# %% jupyter={"outputs_hidden": true, "source_hidden": true} tags=["solution"]
# It falls, since I silences its own source of excitation: the paradoxical effect of notebook 7.
for drive in (-6, -5):
    state = ltlab.equilibria(pair([[1.5, -2.5], [2.5, 0]], [4, drive], None), 1).states[0]
    print(f"input to I {drive}: E = {state[0]:.2f}, I = {state[1]:.2f}")
