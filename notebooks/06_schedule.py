# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The augmented Lagrangian and the schedule
#
# [Theorem 4](05_gamma_bound.ipynb) showed *that* a finite $\gamma$ makes $U = V$. Three questions remain
# before we have a method that can be run.
#
# 1. *Why* does a plain penalty work here, when elsewhere it needs the help of Lagrange multipliers?
# 2. The threshold is safe but slow. Which $\gamma$ should we use?
# 3. When should we stop?

# %% tags=["parameters"]
sensors = 100
anchors = 10
radius = 0.3
noise = 0.1
seed = 0
repeats = 5  # networks in the comparison with a fixed γ

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREEN, GREY, ORANGE, RED, save_figure, save_text, show_table
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import snl
from snl import objective

# %% [markdown]
# ## 1. The multiplier is zero
#
# Our [constrained problem](02_objective.ipynb) is to minimise $f(U, V)$ subject to $U = V$. Its
# **Lagrangian** is $f - \Lambda \bullet (U - V)$, with one multiplier in the $d \times m$ matrix $\Lambda$
# for each constraint. Think of $\Lambda$ as the force that it takes to hold the copies together. At a
# solution the Lagrangian is stationary, so that the forces balance:
#
# $$
# \nabla_U f = \Lambda, \qquad \nabla_V f = -\Lambda .
# $$
#
# A penalty is a spring, and supplies the force $-\gamma (U - V)$ in place of $\Lambda$. To supply a force
# that is not zero, it must stretch, by about $\lVert \Lambda \rVert / \gamma$. The standard cure is to use
# both, in the **augmented Lagrangian**
#
# $$
# f(U, V) - \Lambda \bullet (U - V) + \frac{\gamma}{2} \lVert U - V \rVert^2 .
# $$
#
# One minimises this, hands the spring's force over to the multiplier by
# $\Lambda \leftarrow \Lambda - \gamma (U - V)$, and repeats. Once $\Lambda$ is right, the spring can relax
# completely.
#
# > **Claim** (the paper's Section 2.3). At every local solution of the constrained problem, $\Lambda = 0$.
#
# *Why it matters.* With $\Lambda = 0$ the augmented Lagrangian is $F$. So $F$ is not a crude substitute for
# that method: it is that method with the multiplier already right.
#
# *Derivation.* Let $U = V = W$ be a local solution. Then $W$ is a local minimum of $X \mapsto f(X, X)$, and
# by the chain rule
#
# $$
# \nabla_U f(W, W) + \nabla_V f(W, W) = 0 .
# $$
#
# So a multiplier exists, and it can only be $\Lambda = \nabla_U f(W, W)$. Next, differentiate the symmetry
# $f(U, V) = f(V, U)$ in $U$. This gives $\nabla_U f(U, V) = \nabla_V f(V, U)$, and at $(W, W)$
#
# $$
# \nabla_U f(W, W) - \nabla_V f(W, W) = 0 .
# $$
#
# Add the two equations: $2 \Lambda = 0$. ∎
#
# As $f$ is a sum over edges, it is enough to check the symmetry of the gradients on one edge of each kind.

# %%
(u1, u2, v1, v2, a), (d12, d1k) = sp.symarray("y", (5, 2)), sp.symbols("d_12 d_1k")
f = ((u1 - u2) @ (v1 - v2) - d12**2) ** 2 / 2 + ((u1 - a) @ (v1 - a) - d1k**2) ** 2 / 2
together = dict(zip([*v1, *v2], [*u1, *u2]))
assert all(sp.expand((f.diff(u) - f.diff(v)).xreplace(together)) == 0 for v, u in together.items())

# %% [markdown]
# Now we run the multiplier updates, from a random $\Lambda$, with a general-purpose optimiser for the inner
# problem. They must lead back to $\Lambda = 0$, and to the point that `snl.bcd` finds without them.
#
# ### Without the symmetry
#
# Beside that run we make a second, which breaks the hypothesis. Add a term $T \bullet U$ to $f$: a constant
# pull on one copy only. The balance of forces becomes $\nabla_U f + T = \Lambda$ and $\nabla_V f = -\Lambda$.
# The two gradients are still equal at $U = V$, so subtracting gives $\Lambda = T / 2$.

# %%
small, _ = snl.random_network(4, 5, radius=2, noise=0.1, seed=0)
solution = snl.bcd(small, gamma=1, tol=1e-12).V


def inner(Λ: np.ndarray, gamma: float, T: np.ndarray) -> np.ndarray:
    """The U and V near `solution` that minimise the augmented Lagrangian of f + T•U."""

    def value_and_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        U, V = z.reshape(2, 4, 2)
        by_U, by_V = objective.gradient(small, U, V, gamma)
        value = objective.F(small, U, V, gamma) + (T * U - Λ * (U - V)).sum()
        return value, np.ravel([by_U + T - Λ, by_V + Λ])

    return minimize(value_and_gradient, np.ravel([solution] * 2) + 0.01, jac=True, tol=1e-9).x.reshape(
        2, 4, 2
    )


# %%
first_guess, tilt = 0.02 * np.random.default_rng(0).normal(size=(2, 4, 2))
pulls, multipliers, ends = {"symmetric": 0 * tilt, "tilted": tilt}, {}, {}
for name, T in pulls.items():
    multipliers[name] = [first_guess]
    for _ in range(7):
        U, V = ends[name] = inner(multipliers[name][-1], 1, T)
        multipliers[name].append(multipliers[name][-1] - (U - V))  # γ = 1
    assert_allclose(multipliers[name][-1], T / 2, rtol=0, atol=1e-6, err_msg=name)
assert_allclose(ends["symmetric"], [solution, solution], rtol=0, atol=1e-6)

# %% [markdown]
# With the penalty alone, the tilted problem behaves as the textbooks say: the spring has to supply the force
# $T / 2$, so the gap is about $\lVert T \rVert / (2 \gamma)$.

# %%
stiffness = np.logspace(0, 2, 5)
gaps = {name: [norm(np.subtract(*inner(0 * T, g, T))) for g in stiffness] for name, T in pulls.items()}
assert_allclose(gaps["tilted"], norm(tilt) / (2 * stiffness), rtol=0.2)
assert max(gaps["symmetric"]) < 1e-6

fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.3))
for name, colour in zip(pulls, [BLUE, RED]):
    left.semilogy(np.maximum(norm(multipliers[name], axis=(1, 2)), 1e-6), "o-", color=colour, label=name)
    right.loglog(stiffness, np.maximum(gaps[name], 1e-6), "o-", color=colour)
left.set(title="With symmetry, the multiplier dies away", xlabel="updates", ylabel="‖Λ‖, cut off at 1e-6")
right.set(title="So the penalty alone leaves no gap", xlabel="γ", ylabel="‖U - V‖, cut off at 1e-6")
left.legend()
save_figure(fig, "06_multiplier")

# %% [markdown]
# ### What a zero multiplier does not give
#
# It makes $(W, W)$ a *stationary* point of $F$ for every $\gamma$. It does not make it a *minimum*. Pull the
# copies apart, to $U = W + \tau D$ and $V = W - \tau D$. With the edge vectors $q_e$ and the matrix $\bar A$
# of [the last notebook](05_gamma_bound.ipynb), each residual becomes
# $\alpha_e - \tau^2 \lVert D q_e \rVert^2$, and the penalty is $2 \gamma \tau^2 \lVert D \rVert^2$. So
#
# $$
# \begin{aligned}
# F &= f(W, W) + \tau^2 \left( 2 \gamma \lVert D \rVert^2 - \sum_e \alpha_e \lVert D q_e \rVert^2 \right) +
#      O(\tau^4) \\
#   &= f(W, W) + \tau^2 \left( D (2 \gamma I - \bar A) \right) \bullet D + O(\tau^4) .
# \end{aligned}
# $$
#
# If $2\gamma \lt \lambda_{\max}(\bar A)$, take for a row of $D$ the top eigenvector, and zero for the other
# rows: $F$ falls, and the solution is a saddle. That is why $\gamma$ still has a threshold. For the
# [stretched sensor](02_objective.ipynb) at the origin $\bar A = \frac32$, so the coefficient of $\tau^2$
# should be $2\gamma - \frac32$.

# %%
stretched, τ = snl.Network([[-1], [1]], [[0, 1], [0, 2]], [0.5, 0.5], n_sensors=1), np.array([[1e-3]])
for gamma in 0.5, 1.0:
    rise = objective.F(stretched, τ, -τ, gamma) - objective.F(stretched, 0 * τ, 0 * τ, gamma)
    assert_allclose(rise / τ**2, 2 * gamma - 1.5, rtol=0, atol=1e-5)

# %% [markdown]
# ## 2. The schedule
#
# The threshold $\bar\gamma(X) = \frac12 \kappa \sqrt{2 f(X, X)}$ is large when the start $X$ is poor, and a
# large $\gamma$ is slow. So the paper first *ignores* the theorem, to get a good point quickly, and then
# obeys it from there.
#
# **The start.** Both copies of a sensor begin at the anchor that it measures to be nearest. A sensor with no
# edge to an anchor begins at the centre of the anchors' bounding box.
#
# The paper numbers the parts of its schedule as Steps 1 to 4, which are not to be confused with the steps of
# a sweep. Let $\gamma_p$ be the penalty that takes iterate $p$ to iterate $p + 1$. Let $f_p$ be the misfit of
# iterate $p$, the start being iterate 0, and $\delta_p = (f_{p-1} - f_p) / f_{p-1}$ the fraction of it that
# sweep $p$ removed.
#
# - **Step 1.** Make one sweep with $\gamma_0$ equal to the start's threshold divided by 200, and one with
#   $\gamma_1 = \gamma_0 / 2$.
# - **Step 2.** If $\delta_p \ge \delta_{p-1}$, the last change of $\gamma$ seems to have helped, so repeat
#   it: $\gamma_p = \gamma_{p-1} \cdot \gamma_{p-1} / \gamma_{p-2}$. If not, undo it:
#   $\gamma_p = \gamma_{p-2}$. Make a sweep.
# - **Step 3.** Go back to Step 2, unless that sweep changed $f$ by less than 1%, or the stopping rule is met.
# - **Step 4.** Start afresh from the mean $W = \frac12 (U + V)$, with $\gamma = \bar\gamma(W)$ fixed, and
#   sweep until the stopping rule is met.
#
# In Step 2 the ratio $\gamma_p / \gamma_{p-1}$ is either the previous ratio or its inverse. It began as
# $\frac12$, so $\gamma$ is always halved or doubled. Steps 1 to 3 are a heuristic, and nothing is proved
# about them. They need no proof, provided that they end: Step 4 starts with $U = V$ and with $\gamma$ at the
# threshold, where [equality is enough](05_gamma_bound.ipynb), so Theorems 3 and 4 apply to it, wherever $W$
# came from.
#
# **The stopping rule** asks that the copies agree, and that neither has moved, each to a relative
# $\varepsilon = 10^{-5}$:
#
# $$
# \max \left(
#   \frac{2 \lVert U_p - V_p \rVert}{\lVert U_p \rVert + \lVert V_p \rVert},
#   \frac{\lVert U_p - U_{p-1} \rVert}{\lVert U_{p-1} \rVert},
#   \frac{\lVert V_p - V_{p-1} \rVert}{\lVert V_{p-1} \rVert}
# \right) \lt \varepsilon .
# $$
#
# Here is the whole method in plain numpy, with the step of [Theorem 2](03_subproblem.ipynb). The paper leaves
# a few details open, and we settle them as the [errata](../docs/errata.md) say: Step 3 also tests the first
# two sweeps, and Step 4 averages the newest iterate.

# %%
network, truth = snl.random_network(sensors, anchors, radius=radius, noise=noise, seed=seed)
squared = np.zeros((network.n_nodes,) * 2)  # d², and 0 where there is no edge
squared[tuple(network.edges.T)] = squared[tuple(network.edges.T[::-1])] = network.distances**2

heard = np.where(squared > 0, squared, np.inf)[:sensors, sensors:]
centre = (network.anchors.min(axis=0) + network.anchors.max(axis=0)) / 2
start = np.where(np.isfinite(heard).any(axis=1, keepdims=True), network.anchors[heard.argmin(axis=1)], centre)
assert_allclose(objective.paper_start(network), start, rtol=0, atol=1e-15)


# %%
def sweep(U0: np.ndarray, V0: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """The next U and V, and whether the stopping rule is met."""
    U, V = np.vstack([U0, network.anchors]), np.vstack([V0, network.anchors])
    for moving, still in (U, V), (V, U):
        for i in range(sensors):
            j = np.flatnonzero(squared[i])
            w = still[i] - still[j]
            b = gamma * still[i] + ((moving[j] * w).sum(axis=1) + squared[i, j]) @ w
            moving[i] = np.linalg.solve(gamma * np.eye(2) + w.T @ w, b)
    U, V = U[:sensors], V[:sensors]
    changes = 2 * norm(U - V) / (norm(U) + norm(V)), norm(U - U0) / norm(U0), norm(V - V0) / norm(V0)
    return U, V, max(changes) < 1e-5


# %%
U = V = start
γ, f, δ = [objective.threshold(network, start) / 200], [objective.f(network, U, V)], [np.nan]  # Step 1
while True:
    U, V, stop = sweep(U, V, γ[-1])
    f.append(objective.f(network, U, V))
    δ.append((f[-2] - f[-1]) / f[-2])
    if stop or abs(δ[-1]) < 0.01:  # Step 3
        break
    if len(γ) == 1:
        γ.append(γ[0] / 2)  # Step 1
    else:
        γ.append(γ[-1] ** 2 / γ[-2] if δ[-1] >= δ[-2] else γ[-2])  # Step 2

rows = [[p, f"{γ[p - 1]:.4f}", f"{f[p]:.4f}", f"{δ[p]:.1%}"] for p in range(1, len(f))]
show_table(["sweep", "its γ", "f after it", "fraction removed"], rows)

# %% [markdown]
# Progress usually slows from one sweep to the next, so Step 2 mostly undoes its last change, and $\gamma$
# hops between two values. Now for Step 4.

# %%
U = V = (U + V) / 2  # Step 4
last_gamma, count, stop = objective.threshold(network, U), len(γ), False
while not stop:
    U, V, stop = sweep(U, V, last_gamma)
    count += 1
print(f"Step 4 uses γ = {last_gamma:.2f}, where the start would have needed {200 * γ[0]:.2f}.")
print(f"The run ends after {count} sweeps in all.")

# %% [markdown]
# `snl.bcd` must make the same choices, stop at the same sweep, and reach the same positions to $10^{-9}$.

# %%
fit = snl.bcd(network, history=True)
assert (fit.first_stage_sweeps, fit.sweeps) == (len(γ), count), "both stages must end at the same sweeps"
assert_allclose(fit.history.gamma[1 : len(γ) + 2], [*γ, last_gamma], rtol=1e-9)
assert_allclose([fit.U, fit.V], [U, V], rtol=0, atol=1e-9)

# %% [markdown]
# ### Against a fixed γ
#
# We compare the schedule with three fixed values: the threshold, Step 1's value, and a tenth of that.

# %%
shares = {"schedule": None, "threshold": 1, "threshold / 200": 1 / 200, "threshold / 2000": 1 / 2000}
cap = 2000


def runs_on(network: snl.Network, history: bool = False) -> list[snl.Fit]:
    safe = objective.threshold(network, objective.paper_start(network))
    gammas = [None if share is None else share * safe for share in shares.values()]
    return [snl.bcd(network, gamma=gamma, max_sweeps=cap, history=history) for gamma in gammas]


fig, axes = plt.subplots(1, 3, figsize=(9.3, 3.4))
for name, run, colour in zip(shares, runs_on(network, history=True), [BLUE, BLACK, GREEN, ORANGE, RED]):
    for ax, values in zip(axes, [run.history.gamma, run.history.f, run.history.gap]):
        ax.loglog(np.arange(1, run.sweeps + 1), values[1:], color=colour, label=name)
axes[0].set(title="The schedule stays low, then jumps", xlabel="sweep", ylabel="γ")
axes[1].set(title="A small γ lowers f sooner", xlabel="sweep", ylabel="f(U, V)")
axes[2].set(title="Too small, and the gap stays", xlabel="sweep", ylabel="‖U - V‖")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
save_figure(fig, "06_schedule")

# %% [markdown]
# The orange run has the lowest misfit, but only because its two copies disagree. One network is an anecdote,
# so here are several. Each entry gives the sweeps made and, in brackets, the root-mean-square error.

# %%
rows, record = [], "seed,rule,sweeps,rmsd\n"
for k in range(seed, seed + repeats):
    other, its_truth = snl.random_network(sensors, anchors, radius=radius, noise=noise, seed=k)
    rows.append([k])
    for name, run in zip(shares, runs_on(other)):
        error = snl.rmsd(run.positions, its_truth)
        rows[-1].append(f"{run.sweeps} ({error:.3f})" if run.converged else f"over {cap}")
        record += f"{k},{name},{run.sweeps},{error:.4g}\n" if run.converged else ""
show_table(["seed", *shares], rows)
save_text(record, "06_fixed_gamma.csv")

# %% [markdown]
# The schedule needs a small fraction of the sweeps that the threshold does. A well-chosen fixed $\gamma$ is
# usually faster still, but it comes with no guarantee, and the last column shows what a factor of ten does to
# it. The errors differ much more between networks than between columns: no choice of $\gamma$ is a cure for
# [folds](01_tour.ipynb).
#
# ## 3. Where the stopping rule misleads
#
# The rule sees that the iterates have nearly stopped moving, *relative to their distance from the origin*. We
# want to know that the gradient is nearly zero. These can differ in three ways.
#
# ### Far from the origin, it stops too soon
#
# $F$ depends only on differences of positions. Shift the anchors and the start by one vector, and every
# iterate is shifted by the same vector. The numerators in the rule do not change, but the denominators grow
# with the shift. This is no contrived case: map coordinates can put a field 100 m wide some 5,000 km from the
# origin, a shift of 50,000 widths.


# %%
def shifted(by: float) -> snl.Network:
    return snl.Network(network.anchors + by, network.edges, network.distances, sensors)


def slope(run: snl.Fit, network: snl.Network) -> float:
    """The length of the gradient where a run ended."""
    return norm(objective.gradient(network, run.U, run.V, run.gamma))


safe = objective.threshold(network, start)
here, there = (snl.bcd(shifted(by), start + by, safe, tol=0, max_sweeps=20).V - by for by in (0, 1e4))
assert_allclose(there, here, rtol=0, atol=1e-9)  # the same iterates

shifts = 10.0 ** np.arange(-1, 7)
far = [snl.bcd(shifted(by), start + by, safe) for by in shifts]
far_slopes = [slope(run, shifted(by)) for run, by in zip(far, shifts)]
assert all(run.converged for run in far) and far[-1].sweeps == 1
print(f"Shifted by 0.1: {far[0].sweeps} sweeps, and a gradient of {far_slopes[0]:.2g}.")
print(f"Shifted by a million: {far[-1].sweeps} sweep, and a gradient of {far_slopes[-1]:.2g}.")

# %% [markdown]
# ### Under a large γ, it stops too soon
#
# A step moves $u_i$ by $-A^{-1}$ times the gradient in that column, and the eigenvalues of $A$ are at least
# $\gamma$. So the move is at most $1 / \gamma$ times that gradient. When $\gamma$ is large, steps are short
# because they are held back, and not because they have arrived. The rule cannot tell the difference.

# %%
factors = 10.0 ** np.arange(-2, 6)
stiff = [snl.bcd(network, start, factor * safe) for factor in factors]
stiff_slopes = [slope(run, network) for run in stiff]
assert stiff[-1].converged and stiff[-1].sweeps == 1 and stiff_slopes[-1] > 1000 * stiff_slopes[2]
print(f"At 100,000 times the threshold, the rule is met after {stiff[-1].sweeps} sweep,")
print(f"in which the positions moved by {snl.rmsd(stiff[-1].V, start):.0e} (root mean square).")

# %%
fig, axes = plt.subplots(2, 2, figsize=(8.5, 4.8), sharex="col", sharey="row")
cases = (shifts, far, far_slopes), (factors, stiff, stiff_slopes)
for (top, bottom), (x, runs, slopes) in zip(axes.T, cases):
    top.loglog(x, [run.sweeps for run in runs], "o-", color=GREY)
    bottom.loglog(x, slopes, "o-", color=RED)
    top.minorticks_off()
    bottom.minorticks_off()
axes[0, 0].set(title="Far from the origin", ylabel="sweeps made")
axes[0, 1].set(title="Under a large γ")
axes[1, 0].set(xlabel="shift, in widths of the field", ylabel="gradient at the stop")
axes[1, 1].set(xlabel="γ / threshold")
fig.suptitle("Every run meets the stopping rule, but not every run has converged")
save_figure(fig, "06_stopping")

# %% [markdown]
# ### At the origin, it may never stop
#
# Take the stretched sensor with $\gamma = 0.8$, which is above its threshold from a start at 0.1. Both copies
# converge to 0. But [its step](05_gamma_bound.ipynb) changes sign every time, so $u$ and $v$ are always on
# opposite sides of 0, and the rule's first ratio is exactly 2.

# %%
endless = snl.bcd(stretched, [[0.1]], gamma=0.8, max_sweeps=250)
u, v = endless.U.item(), endless.V.item()
assert not endless.converged and max(abs(u), abs(v)) < 1e-8
ratio = 2 * abs(u - v) / (abs(u) + abs(v))
print(f"After {endless.sweeps} sweeps both copies are below 1e-8, and the ratio is {ratio:.1f}.")

# %% [markdown]
# `snl.bcd` keeps the paper's rule, so as to reproduce its experiments, and adds only a cap, `max_sweeps`.
# When you use it, put the origin at a corner of the field, as those experiments do, and read `converged` as
# "the rule was met". If it matters, look at `objective.gradient` too.
#
# That completes the theory. [Next](07_tables.ipynb) we run the paper's experiments.
#
# ## Things to try
#
# 1. Set `noise = 0.3`. What becomes of the fixed $\gamma$ that did so well? Explain it with the matrix
#    $\bar A$.
# 2. Add `"threshold / 20": 1 / 20` to `shares`. Is there one fixed fraction that beats the schedule on every
#    network, at every level of noise?
# 3. Suppose that the rule divided by the spread of the anchors about their mean, in place of the norms of $U$
#    and $V$. Which of the three failures would that cure? What would cure the other?
