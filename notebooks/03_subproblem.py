# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The closed-form subproblem (Theorem 2)
#
# The [last notebook](02_objective.ipynb) arrived at
#
# $$
# F(U, V) = \frac12 \sum_{ij} \alpha_{ij}^2 + \frac{\gamma}{2} \sum_i \lVert u_i - v_i \rVert^2, \qquad
# \alpha_{ij} = (u_i - u_j)^\top (v_i - v_j) - d_{ij}^2,
# $$
#
# where the first sum runs over the edges, and an anchor $k$ has $u_k = v_k = a_k$. The paper minimises it one
# column at a time.
#
# > **Algorithm 1.** For $i = 1, \dots, m$ in turn, replace $u_i$ by the point that minimises $F$ while
# > everything else is held still. Then do the same for $v_1, \dots, v_m$. Repeat.
#
# Each replacement is a **step**, and uses the newest values of all the other columns. One round of $2m$ steps
# is a **sweep**. This notebook finds the formula for a step, and follows it into the compiled code.

# %% tags=["parameters"]
dims = [1, 2, 3, 4]
gamma = 0.3
seed = 0

# %%
import inspect
import time

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREEN, GREY, ORANGE, RED, save_figure
from IPython.display import Markdown
from matplotlib.axes import Axes
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import snl
from snl import kernels, objective

rng = np.random.default_rng(seed)

# %% [markdown]
# ## The claim
#
# Fix a sensor $i$. Let $j \sim i$ run over its neighbours, anchors included, and for each of them put
#
# $$
# w_j = v_i - v_j, \qquad \beta_j = w_j^\top u_j + d_{ij}^2 .
# $$
#
# From these, build a $d \times d$ matrix and a vector:
#
# $$
# A = \gamma I + \sum_{j \sim i} w_j w_j^\top, \qquad b = \gamma v_i + \sum_{j \sim i} \beta_j w_j .
# $$
#
# > **Theorem 2.** Let $\gamma \gt 0$. With all other columns fixed, $F$ has exactly one minimiser in $u_i$,
# > the solution of $A u_i = b$. The same holds for $v_i$, with the letters $u$ and $v$ exchanged.
#
# *Why it matters.* A step needs no line search, no step size and no inner iteration. It reads only the
# sensor's neighbours, and its matrix is $2 \times 2$ or $3 \times 3$, however large the network is.
#
# (The paper writes the sums over sensors and over anchors separately. Put $u_j = v_j = a_k$ to get its anchor
# terms. This $A$ has nothing to do with the edge matrices $A_e$ of the last notebook.)
#
# ## The derivation
#
# Below, "const" stands for anything that does not depend on $u_i$.
#
# **(a) Keep what depends on $u_i$.** That is the sensor's own penalty term and its own edges. Swapping the
# ends of an edge changes the sign of both factors of $\alpha_{ij}$, so we may always write $i$ first:
#
# $$
# F = \frac{\gamma}{2} \lVert u_i - v_i \rVert^2 + \frac12 \sum_{j \sim i} \alpha_{ij}^2 + \text{const}.
# $$
#
# **(b) Each residual is affine in $u_i$**, because neither $w_j$ nor $\beta_j$ contains it:
#
# $$
# \alpha_{ij} = (u_i - u_j)^\top w_j - d_{ij}^2 = w_j^\top u_i - \beta_j .
# $$
#
# **(c) Expand the squares**, using $(w^\top u)^2 = u^\top w w^\top u$:
#
# $$
# \begin{aligned}
# \tfrac12 \alpha_{ij}^2 &= \tfrac12 u_i^\top (w_j w_j^\top) u_i - (\beta_j w_j)^\top u_i + \text{const}, \\
# \tfrac{\gamma}{2} \lVert u_i - v_i \rVert^2
#   &= \tfrac12 u_i^\top (\gamma I) u_i - (\gamma v_i)^\top u_i + \text{const}.
# \end{aligned}
# $$
#
# **(d) Add them up.** The matrices add up to $A$, and the vectors to $b$:
#
# $$
# F = \tfrac12 u_i^\top A u_i - b^\top u_i + \text{const}.
# $$
#
# **(e) $A$ is positive definite.** For every vector $t$,
#
# $$
# t^\top A t = \gamma \lVert t \rVert^2 + \sum_{j \sim i} (w_j^\top t)^2 \ge \gamma \lVert t \rVert^2 .
# $$
#
# So every eigenvalue of $A$ is at least $\gamma$, and $u^\ast = A^{-1} b$ exists.
#
# **(f) Complete the square.** Put $u_i = u^\ast + t$ into (d). The terms linear in $t$ add up to
# $(A u^\ast - b)^\top t = 0$, which leaves
#
# $$
# F(u^\ast + t) = F(u^\ast) + \tfrac12 t^\top A t \ge F(u^\ast) + \tfrac{\gamma}{2} \lVert t \rVert^2 .
# $$
#
# So every other point is strictly higher. Finally $F(U, V) = F(V, U)$, which gives the statement for $v_i$. ∎
#
# A function that curves upward by at least $\gamma$ in every direction, as in (e), is called
# **$\gamma$-strongly convex**. Line (f) is worth remembering: a step that moves its column by $t$ lowers $F$
# by at least $\frac{\gamma}{2} \lVert t \rVert^2$. The [proof of convergence](04_stationarity.ipynb) rests on
# it.
#
# Here is the theorem as code. It takes numbers or symbols.


# %%
def system(i: int, U: np.ndarray, V: np.ndarray, edges: np.ndarray, d: np.ndarray, gamma: float) -> tuple:
    """Theorem 2's A and b for u_i. U and V have a row for every node, anchors included."""
    A, b = gamma * np.eye(U.shape[1], dtype=int), gamma * V[i]
    for e in np.flatnonzero((edges == i).any(axis=1)):
        j = edges[e].sum() - i  # the other end
        w = V[i] - V[j]
        A, b = A + np.outer(w, w), b + (w @ U[j] + d[e] ** 2) * w
    return A, b


# %% [markdown]
# ## Three checks
#
# **In symbols.** Sympy differentiates $F$ for a triangle of sensors and one anchor. For each of the six
# columns, the gradient must be $A u_i - b$, as (d) says.

# %%
u, v, a = sp.symarray("u", (3, 2)), sp.symarray("v", (3, 2)), sp.symarray("a", (1, 2))
edges, d, g = np.array([[0, 1], [0, 2], [1, 2], [0, 3]]), sp.symarray("d", 4), sp.Symbol("gamma")
us, vs = np.vstack([u, a]), np.vstack([v, a])
F = sum(((us[i] - us[j]) @ (vs[i] - vs[j]) - d[e] ** 2) ** 2 / 2 for e, (i, j) in enumerate(edges))
F += g / 2 * ((u - v) ** 2).sum()

for moving, still in (us, vs), (vs, us):
    for i in range(3):
        A, b = system(i, moving, still, edges, d, g)
        assert all(sp.expand(F.diff(x) - entry) == 0 for x, entry in zip(moving[i], A @ moving[i] - b))

# %% [markdown]
# **By finite differences.** If (d) is right, the values of $F$ at a few points determine $A$ and $b$, with no
# truncation error at all. Write $\phi$ for $F$ as a function of $u_i$, and $e_k$ for the unit vectors. Then
#
# $$
# b_k = \tfrac12 \left( \phi(-e_k) - \phi(e_k) \right), \qquad
# A_{kl} = \phi(e_k + e_l) - \phi(e_k) - \phi(e_l) + \phi(0) .
# $$
#
# We take $\phi$ from `snl`, on a small network in each dimension, at random $U \ne V$.


# %%
def phi(x: np.ndarray, i: int, U: np.ndarray, V: np.ndarray, network: snl.Network) -> float:
    """F with u_i moved to x. U and V have a row for every node."""
    moved = U[: network.n_sensors].copy()
    moved[i] = x
    return objective.F(network, moved, V[: network.n_sensors], gamma)


networks = [snl.random_network(5, 3, dim, radius=0.7 * dim**0.5, seed=seed)[0] for dim in dims]

for network in networks:
    U, V = (np.vstack([rng.random((5, network.dim)), network.anchors]) for _ in range(2))
    A, b = system(0, U, V, network.edges, network.distances, gamma)
    e, rest = np.eye(network.dim), (0, U, V, network)
    assert_allclose(b, [(phi(-x, *rest) - phi(x, *rest)) / 2 for x in e], rtol=0, atol=1e-10)
    second = [[phi(x + y, *rest) - phi(x, *rest) - phi(y, *rest) + phi(0 * x, *rest) for x in e] for y in e]
    assert_allclose(A, second, rtol=0, atol=1e-10)
    assert np.linalg.eigvalsh(second)[0] > gamma - 1e-10, "γ-strong convexity"

# %% [markdown]
# **Against a general-purpose minimiser.** We run Algorithm 1 three times: with our formula; with SciPy's
# BFGS, which sees only values of $F$; and with the compiled code in `snl`. We make two sweeps, because the
# first begins with $U = V$, which could hide a mix-up of the two.


# %%
def two_sweeps(network: snl.Network, start: np.ndarray, closed_form: bool) -> list[np.ndarray]:
    U, V = np.vstack([start, network.anchors]), np.vstack([start, network.anchors])
    for moving, still in [(U, V), (V, U)] * 2:
        for i in range(network.n_sensors):
            if closed_form:
                moving[i] = np.linalg.solve(
                    *system(i, moving, still, network.edges, network.distances, gamma)
                )
            else:
                moving[i] = minimize(phi, moving[i], (i, moving, still, network), jac="3-point", tol=1e-9).x
    return [U[: network.n_sensors], V[: network.n_sensors]]


# %%
for network in networks:
    start = rng.random((5, network.dim))
    fit, where = snl.bcd(network, start, gamma, tol=0, max_sweeps=2), f"d = {network.dim}"
    assert_allclose([fit.U, fit.V], two_sweeps(network, start, True), 0, 1e-11, err_msg=f"formula, {where}")
    assert_allclose([fit.U, fit.V], two_sweeps(network, start, False), 0, 1e-6, err_msg=f"BFGS, {where}")
    print(f"{where}: snl agrees with the formula to 1e-11, and with BFGS to 1e-6")

# %% [markdown]
# ## The bowl
#
# By (b), neighbour $j$ is content when $u_i$ lies on the **line** $w_j^\top u_i = \beta_j$. The circle of
# radius $d_{ij}$ has been replaced by a line at right angles to the direction from $v_j$ to $v_i$. A step
# finds the least-squares compromise between these lines, while a spring pulls towards $v_i$.
#
# Below, a sensor measures exact distances to three anchors, and its copy $v$ is in the wrong place.

# %%
anchors, truth, v = np.array([[0.0, 0], [1.2, 0.1], [0.3, 1.1]]), np.array([0.45, 0.35]), np.array([0.7, 0.6])
points = np.stack(np.meshgrid(*[np.linspace(-0.3, 1.3, 161)] * 2), axis=-1)


def draw_bowl(ax: Axes, anchors: np.ndarray, gamma: float) -> np.ndarray:
    """Draw F as a function of u, straight from its definition, and return the system's A."""
    d = np.linalg.norm(truth - anchors, axis=1)
    alphas = [(points - a) @ (v - a) - length**2 for a, length in zip(anchors, d)]
    F = sum(alpha**2 for alpha in alphas) / 2 + gamma / 2 * ((points - v) ** 2).sum(axis=-1)
    ax.contour(*points.T, F.T, F.min() + np.linspace(0.05, 0.9, 9) ** 2, colors=GREY, linewidths=0.6)
    for alpha in alphas:
        ax.contour(*points.T, alpha.T, [0], colors=ORANGE)
    ax.plot([], color=ORANGE, label="where a residual is zero")
    ax.plot(*anchors.T, "^", color=BLACK, label="anchor")
    ax.plot(*truth, "o", color=GREEN, mfc="none", label="truth")
    ax.plot(*v, "s", color=RED, label="v")
    ax.set(xlabel="x", aspect="equal")

    nodes, edges = np.vstack([v, anchors]), np.array([[0, k + 1] for k in range(len(anchors))])
    A, b = system(0, nodes, nodes, edges, d, gamma)
    if gamma > 0:
        bottom = np.linalg.solve(A, b)
        assert np.linalg.norm(bottom - points.reshape(-1, 2)[F.argmin()]) < 0.03  # the grid's lowest point
        ax.plot(*bottom, "o", color=BLUE, label="the new u")
    return A


# %%
fig, axes = plt.subplots(1, 2, figsize=(7.5, 3.9), sharey=True)
draw_bowl(axes[0], anchors, gamma=0.05)
draw_bowl(axes[1], anchors, gamma=3)
axes[0].set(title="γ = 0.05: the step heeds the lines", ylabel="y")
axes[1].set(title="γ = 3: the step stays near v")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
save_figure(fig, "03_bowl")

# %% [markdown]
# Notice that with a slack spring $u$ lands beyond the truth, on the far side from $v$. It is the product of
# the two copies that has to fit, so one makes up for the other.
#
# ### Without γ
#
# With $\gamma = 0$, the matrix $A$ is singular unless the vectors $w_j$ span $\mathbb{R}^d$. They fail to
# when a sensor has fewer than $d$ neighbours, or when it stands in line with them all. The bowl is then a
# trough, and there is no one lowest point to go to. Any positive $\gamma$ picks one out.

# %%
fig, axes = plt.subplots(1, 2, figsize=(7.5, 3.9), sharey=True)
without, with_a_little = draw_bowl(axes[0], anchors[:1], gamma=0), draw_bowl(axes[1], anchors[:1], gamma=0.1)
assert_allclose([np.linalg.eigvalsh(A)[0] for A in (without, with_a_little)], [0, 0.1], rtol=0, atol=1e-12)
axes[0].set(title="One neighbour, γ = 0: a line of minima", ylabel="y")
axes[1].set(title="γ = 0.1: a single minimum")
fig.legend(*axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=5)
save_figure(fig, "03_trough")

# %% [markdown]
# ## From the formula to the kernel
#
# The **kernel** is the compiled inner loop of `snl`. It makes one change to the formula. Our $b$ contains
# positions, and in map coordinates these can be millions of times larger than the distances between them. So
# it solves for the *offset* $t = u_i - v_i$. Subtract $A v_i$ from both sides of $A u_i = b$. The two terms
# $\gamma v_i$ cancel, and
#
# $$
# A t = \sum_{j \sim i} (\beta_j - w_j^\top v_i) w_j = \sum_{j \sim i} c_j w_j, \qquad
# c_j = d_{ij}^2 - (v_i - u_j)^\top w_j .
# $$
#
# Only differences of positions remain.

# %%
A, b = system(0, us, vs, edges, d, g)  # the symbolic triangle again
w = {j: vs[0] - vs[j] for j in (1, 2, 3)}
right_side = sum((d[e] ** 2 - (vs[0] - us[j]) @ w[j]) * w[j] for e, j in [(0, 1), (1, 2), (3, 3)])
assert all(sp.expand(entry) == 0 for entry in b - A @ vs[0] - right_side)

# %% [markdown]
# Here is the code that `snl` runs in the plane, read from its source file. Numba compiles it.

# %%
source = "\n".join(inspect.getsource(function.py_func) for function in (kernels.steps_2d, kernels.solve_2d))
Markdown(f"```python\n{source}```")

# %% [markdown]
# The array `Z` is not the matrix $Z$ of the last notebook. It holds both copies of every node: `Z[i, :, 0]`
# is $u_i$ and `Z[i, :, 1]` is $v_i$. The edges of sensor $i$ are entries `offsets[i]` to `offsets[i + 1]` of
# the arrays `neighbours` and `distances`.
#
# Line by line:
#
# - `v = 1 - u`. Here `u` is 0 or 1, and names the copy that moves. So one function serves both halves of a
#   sweep.
# - `for i in ...` makes the steps in turn, and `x, y` are the coordinates of $v_i$, which stays still.
# - `Axx = Axy = ...` starts the sums at zero. $A$ is symmetric, so three entries are enough.
# - `for e in ...` is the sum over $j \sim i$. Each variable set in this loop holds `WIDTH` numbers, for that
#   many neighbours, and the processor works on them all at once.
# - `ux, vx` and `uy, vy` are the coordinates of $u_j$ and $v_j$: `gather` fetches them from `Z`, and `sides`
#   separates the moving copy from the still one. An anchor needs no special case.
# - `wx, wy, d` are $w_j = v_i - v_j$ and $d_{ij}$, and `c` is $c_j$.
# - `Axx, Axy, Ayy` gain $w_j w_j^\top$, and `bx, by` gain $c_j w_j$.
# - `A = ...` adds up the `WIDTH` partial sums with `total`, and puts $\gamma$ on the diagonal.
# - `tx, ty` is the solution $t$.
# - The last line writes $u_i = v_i + t$ in place, so that the next step sees it.
#
# A list of edges is padded to a multiple of `WIDTH` with edges from $i$ to itself. These have $w_j = 0$, and
# add nothing.
#
# `solve_2d` is Gaussian elimination. It needs no row exchanges, because $A$ is positive definite. In exact
# arithmetic both pivots are at least $\gamma$, and the calls to `max` keep rounding from making them smaller.
#
# ## The cost of a sweep
#
# In each half of a sweep, an edge between sensors is visited from both ends, and an edge to an anchor from
# one. A visit adds to a $d \times d$ matrix, and each sensor ends with one solve. So a sweep takes
#
# $$
# O\left( d^2 (\lvert E_{ss} \rvert + \lvert E_{sa} \rvert) + d^3 m \right)
# $$
#
# operations, and memory in proportion to the numbers of edges and sensors. The $(d + m) \times (d + m)$
# matrix $Z$ of the semidefinite program is never formed. If the count is right, the time for each edge should
# change little as the network grows. These are CPU times, averaged over 50 sweeps, set-up included.

# %%
for m in 1000, 4000, 16000:
    network, _ = snl.random_network(m, m // 10, radius=(10 / m) ** 0.5, seed=seed)
    began = time.process_time()
    snl.bcd(network, gamma=gamma, tol=0, max_sweeps=50)
    each, count = (time.process_time() - began) / 50, len(network.edges)
    print(f"{m} sensors, {count} edges: {each * 1e3:.2f} ms a sweep, {each / count * 1e9:.0f} ns an edge")

# %% [markdown]
# So sweeps are cheap. [Next](04_stationarity.ipynb): do they lead anywhere?
#
# ## Things to try
#
# 1. Break `system`: replace `gamma * V[i]` by `gamma * U[i]`. Run the three checks one by one. Would any of
#    them have noticed if we had only tested at points with $U = V$?
# 2. Show, from the formula for $c_j$, that if the distances are exact, and $v_i$ and both copies of every
#    neighbour are at their true positions, then the step returns $u_i = v_i$, whatever $\gamma$ is. Then move
#    `v` there in the picture of the bowl, and watch the three lines.
# 3. With $V$ fixed, $F$ is a convex quadratic in *all* of $U$. How large is that linear system, and which of
#    its entries are zero? [Notebook 15](15_blocks.ipynb) asks whether it is worth solving.
