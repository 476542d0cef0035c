# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Stationarity (Theorem 3)
#
# No [step](03_subproblem.ipynb) raises $F$, and $F$ is never negative, so the *values* of $F$ converge.
# That says little about the *points*. They might run off to infinity, jam in a corner from which no single
# column can escape, or circle for ever. This notebook rules out all three.
#
# Write $z = (U, V)$ for all the unknowns, and $z_p$ for their value after $p$ sweeps. A point is
# **stationary** if $\nabla F = 0$ there. An **accumulation point** is the limit of some subsequence of the
# $z_p$.
#
# > **Assumption 1.** Every sensor is joined to some anchor by a path of edges.
# >
# > **Theorem 3.** Under Assumption 1, with any fixed $\gamma \gt 0$ and any start, the distance from $z_p$ to
# > the set of stationary points tends to zero, and every accumulation point is stationary.
#
# The paper obtains this from a general theorem of Xu and Yin, and leaves out the proof of one lemma. We prove
# all of it directly. Then we go further, and show that the whole sequence converges.
#
# | Worry | Answer | What it needs |
# | --- | --- | --- |
# | Jamming | Lemma 1 | F is differentiable |
# | Running off | Lemma 2, Corollary 1 | Assumption 1 |
# | Circling with long steps | sufficient decrease, the gradient bound | γ is positive |
# | Circling with ever shorter steps | the Łojasiewicz inequality | F is a polynomial |

# %% tags=["parameters"]
sensors = 12
noise = 0.1
gamma = 1.0
sweeps = 300
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREEN, GREY, ORANGE, RED, save_figure, show_table
from numpy.testing import assert_allclose
from scipy.optimize import minimize, minimize_scalar

import snl
from snl import objective

network, _ = snl.random_network(sensors, 5, radius=0.6, noise=noise, seed=seed)


def F(z: np.ndarray, network: snl.Network = network) -> float:
    """F of one long vector z = (U, V)."""
    return objective.F(network, *z.reshape(2, -1, network.dim), gamma)


def gradient(z: np.ndarray) -> np.ndarray:
    return np.ravel(objective.gradient(network, *z.reshape(2, -1, network.dim), gamma))


# %% [markdown]
# Our running example is a small random network, with $\gamma$ fixed. We shall lean on `snl`'s gradient, so we
# first compare it with central differences of $F$.

# %%
z = np.random.default_rng(seed).random(4 * sensors)
nudges = 1e-6 * np.eye(len(z))
assert_allclose(gradient(z), [(F(z + h) - F(z - h)) / 2e-6 for h in nudges], rtol=0, atol=1e-6)

# %% [markdown]
# ## No jamming: Lemma 1
#
# Split the variables of a function $g$ into **blocks**. For us these are the $2m$ columns of $U$ and $V$.
#
# - $g$ is **multiconvex** if it is convex in each block while the others are held still (Definition 1).
#   We [saw](02_objective.ipynb) that $F$ is.
# - A point is a **Nash equilibrium** if no change to a single block can lower $g$ (Definition 2). Think of
#   each block as a player who sees no reason to move.
#
# > **Lemma 1.** If $g$ is differentiable and multiconvex, its Nash equilibria are exactly its stationary
# > points.
#
# *Why it matters.* Block descent stands still precisely at Nash equilibria. The lemma says that at such a
# point, moving several blocks at once would not help either, to first order.
#
# *Proof.* Fix a point $x^\ast$. Let $g_i$ be $g$ as a function of block $i$ alone, with the other blocks held
# at $x^\ast$. The gradient of $g$ at $x^\ast$ is the gradients $\nabla g_i(x_i^\ast)$, stacked.
#
# *Nash implies stationary.* Each $g_i$ has a minimum at $x_i^\ast$, so its gradient is zero there. Hence so
# is the stack.
#
# *Stationary implies Nash.* A differentiable convex function lies above its tangent planes, so for every $y$
#
# $$
# g_i(y) \ge g_i(x_i^\ast) + \nabla g_i(x_i^\ast)^\top (y - x_i^\ast) = g_i(x_i^\ast).
# $$
#
# No change to block $i$ lowers $g$. ∎
#
# To test it, let a general-purpose optimiser, which knows nothing of blocks, find a stationary point. A sweep
# of `snl` must then leave that point where it is. Conversely, where sweeps have come to rest the gradient
# must be zero. (We take points with $U = V$, since that is how `snl.bcd` starts.)

# %%
start = objective.paper_start(network)
found = minimize(
    lambda x: F(np.tile(x, 2)),
    start.ravel(),
    jac=lambda x: 2 * gradient(np.tile(x, 2))[: len(x)],
    method="BFGS",
    tol=1e-9,
).x.reshape(-1, 2)
assert abs(gradient(np.ravel([found, found]))).max() < 1e-7
after = snl.bcd(network, found, gamma, max_sweeps=1)
assert abs(np.array([after.U, after.V]) - found).max() < 1e-7 / gamma, "a stationary point must not move"

rest = snl.bcd(network, start, gamma, tol=1e-12)
assert abs(gradient(np.ravel([rest.U, rest.V]))).max() < 1e-9 * (1 + gamma), "at rest, ∇F must vanish"

# %% [markdown]
# ### Without differentiability
#
# The function $g(x, y) = 2 \lvert x - y \rvert + \frac12 (x^2 + y^2)$ is convex, with its only minimum at the
# origin. It has a crease along the diagonal. From $(1, 1)$, a move of one coordinate by $h$ changes $g$ by
# $2 \lvert h \rvert + h + \frac12 h^2$, which is positive. So $(1, 1)$ is a Nash equilibrium, although $g$
# falls steadily along the diagonal. Round the crease off, and descent gets through.
#
# (The other half of the lemma needs multiconvexity: $g(x) = -x^2$ is stationary at its maximum.)


# %%
def creased(x: np.ndarray, y: np.ndarray, rounding: float) -> np.ndarray:
    return 2 * np.hypot(x - y, rounding) + (x**2 + y**2) / 2


def zigzag(rounding: float) -> np.ndarray:
    """Coordinate descent by a numerical line search. As g is symmetric, one search serves for x and for y."""
    path = [(-0.8, 1.0)]
    for _ in range(30):
        x = minimize_scalar(creased, args=(path[-1][1], rounding), tol=1e-12).x
        y = minimize_scalar(creased, args=(x, rounding), tol=1e-12).x
        path += [(x, path[-1][1]), (x, y)]
    return np.array(path)


paths = {0: zigzag(0), 0.4: zigzag(0.4)}
assert_allclose(paths[0][-1], [1, 1], atol=1e-6)
assert_allclose(paths[0.4][-1], [0, 0], atol=1e-3)

# %%
grid = np.meshgrid(*[np.linspace(-1.4, 1.4, 201)] * 2)
fig, axes = plt.subplots(1, 2, figsize=(7.5, 3.7), sharey=True)
for ax, rounding, title in zip(axes, paths, ["With a crease, descent jams", "Smoothed, it gets through"]):
    ax.contour(*grid, creased(*grid, rounding), 16, colors=GREY, linewidths=0.6)
    ax.plot(*paths[rounding].T, color=BLUE, label="coordinate descent")
    ax.plot(0, 0, "*", color=GREEN, ms=13, label="minimum")
    ax.plot(*paths[rounding][-1], "o", color=RED, ms=5, label="where it ends")
    ax.set(title=title, xlabel="x", aspect="equal")
axes[0].set_ylabel("y")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
save_figure(fig, "04_crease")

# %% [markdown]
# This is one reason for the squares in $F$. With the penalty $\lVert U - V \rVert$ unsquared, there would be
# just such a crease along $U = V$.
#
# ## No running off: Lemma 2
#
# > **Lemma 2.** Under Assumption 1, every **level set** $\lbrace z : F(z) \le c \rbrace$ is closed and
# > bounded.
#
# We shall find an explicit radius. Let $d_{\max}$ be the longest measured distance, and let sensor $i$ be
# $h_i$ edges from an anchor. Then throughout the set
#
# $$
# \lVert u_i \rVert, \lVert v_i \rVert \le \max_k \lVert a_k \rVert + h_i \ell + \sqrt{\frac{c}{2\gamma}},
# \qquad \ell = \sqrt{d_{\max}^2 + \sqrt{2c} + \frac{c}{\gamma}} .
# $$
#
# *Why it matters.* A bounded sequence has accumulation points. Without any, Theorem 3 would be about nothing.
#
# The paper omits this proof. The idea is a chain of leashes: if $F$ is small, no edge can be very long, so no
# sensor can be far from an anchor. The catch is that a residual controls only the *product*
# $(u_i - u_j)^\top (v_i - v_j)$, which can be small while one factor is huge. The penalty has to help.
#
# *Proof.* The set is closed because $F$ is continuous. It is empty if $c \lt 0$, so let $c \ge 0$ and take a
# point with $F \le c$.
#
# **(a) Change variables** to the midpoints $s_i = \frac12 (u_i + v_i)$ and half-gaps
# $\delta_i = \frac12 (u_i - v_i)$. Then $u_i = s_i + \delta_i$ and $v_i = s_i - \delta_i$, and an anchor has
# $s_k = a_k$ and $\delta_k = 0$. A residual becomes a difference of squares:
#
# $$
# \alpha_{ij} = \lVert s_i - s_j \rVert^2 - \lVert \delta_i - \delta_j \rVert^2 - d_{ij}^2 .
# $$
#
# **(b) No term of $F$ exceeds $c$**, since none is negative. From $\frac12 \alpha_{ij}^2 \le c$ we get
# $\alpha_{ij} \le \sqrt{2c}$. The penalty is $2 \gamma \sum_i \lVert \delta_i \rVert^2$, so
# $\sum_i \lVert \delta_i \rVert^2 \le c / (2\gamma)$.
#
# **(c) The half-gaps differ little.** By the parallelogram law,
#
# $$
# \lVert \delta_i - \delta_j \rVert^2
# = 2 \lVert \delta_i \rVert^2 + 2 \lVert \delta_j \rVert^2 - \lVert \delta_i + \delta_j \rVert^2
# \le \frac{c}{\gamma} .
# $$
#
# **(d) So each edge is a leash** between midpoints. Rearrange (a), and use (b) and (c):
#
# $$
# \lVert s_i - s_j \rVert^2 = d_{ij}^2 + \alpha_{ij} + \lVert \delta_i - \delta_j \rVert^2 \le \ell^2 .
# $$
#
# **(e) Follow the path** of $h_i$ edges from sensor $i$ to an anchor $a_k$. The triangle inequality gives
# $\lVert s_i \rVert \le \lVert a_k \rVert + h_i \ell$. Finally $u_i$ and $v_i$ are within
# $\lVert \delta_i \rVert \le \sqrt{c / (2\gamma)}$ of $s_i$. ∎

# %% [markdown]
# Sympy confirms the two identities, (a) and (c).

# %%
s_i, s_j, δ_i, δ_j = sp.symarray("y", (4, 3))
product = ((s_i + δ_i) - (s_j + δ_j)) @ ((s_i - δ_i) - (s_j - δ_j))
assert sp.expand(product - sum((s_i - s_j) ** 2) + sum((δ_i - δ_j) ** 2)) == 0  # (a)
assert sp.expand(sum((δ_i - δ_j) ** 2 + (δ_i + δ_j) ** 2 - 2 * δ_i**2 - 2 * δ_j**2)) == 0  # (c)

# %% [markdown]
# Now we try to break the bound. Four sensors on a line hang in a chain from an anchor at 0, with links of
# length 1. A constrained optimiser pushes each $u_i$ as far out as $F \le c$ allows.

# %%
chain = snl.Network([[0]], [[4, 0], [0, 1], [1, 2], [2, 3]], [1, 1, 1, 1], n_sensors=4)
hops, c = np.arange(1, 5), 0.5
radius = hops * np.sqrt(1 + np.sqrt(2 * c) + c / gamma) + np.sqrt(c / (2 * gamma))

inside = {"type": "ineq", "fun": lambda z: c - F(z, chain)}
pushed = [minimize(lambda z, i=i: -z[i], np.tile(hops, 2), constraints=inside, tol=1e-9).x for i in range(4)]
assert_allclose([F(z, chain) for z in pushed], c, rtol=1e-5)  # each has reached the rim of the level set
farthest = np.diag(pushed)
assert (farthest <= radius).all()
show_table(
    ["edges from the anchor", "farthest found", "Lemma 2"], zip(hops, farthest.round(2), radius.round(2))
)

# %% [markdown]
# ### Without Assumption 1
#
# Suppose that some sensors have no path to an anchor. No edge joins them to the rest. Shift all of them, in
# both copies, by the same vector: no difference $u_i - u_j$, $v_i - v_j$ or $u_i - v_i$ in $F$ changes. So
# every level set that is not empty is unbounded, and the data cannot say where these sensors are.
# Here we cut the chain's second link. `snl.bcd` refuses the result.

# %%
cut = snl.Network([[0]], [[4, 0], [1, 2], [2, 3]], [1, 1, 1], n_sensors=4)
adrift = np.tile([0, 1, 1, 1], 2)
assert_allclose(F(pushed[3] + 1e6 * adrift, cut), F(pushed[3], cut), rtol=1e-6)
try:
    snl.bcd(cut)
except ValueError as error:
    print(error)
else:
    raise AssertionError("a network that breaks Assumption 1 must be refused")

# %% [markdown]
# The lemma needs $\gamma \gt 0$ as well. For one sensor at distance 1 from an anchor at 0, the misfit alone
# is zero on the whole hyperbola $uv = 1$. The first two pictures show its level set for $c = \frac12$, with
# and without the penalty. The third slides the end of the chain, whole and cut.

# %%
u, v = np.meshgrid(*[np.linspace(-4, 4, 301)] * 2)
misfit = (u * v - 1) ** 2 / 2
level_set = misfit + gamma / 2 * (u - v) ** 2 <= c
assert abs(u[level_set]).max() <= radius[0]

fig, axes = plt.subplots(1, 3, figsize=(9, 3.2))
axes[0].contourf(u, v, misfit + gamma / 2 * (u - v) ** 2, [-1, c], colors=BLUE)
axes[0].add_patch(plt.Rectangle((-radius[0],) * 2, 2 * radius[0], 2 * radius[0], fill=False, color=BLACK))
axes[0].set(title="F ≤ c lies inside Lemma 2's box", xlabel="u", ylabel="v", aspect="equal")
axes[1].contourf(u, v, misfit, [-1, c], colors=RED)
axes[1].set(title="With γ = 0 it is unbounded", xlabel="u", ylabel="v", aspect="equal")
shifts = np.linspace(-5, 5, 101)
for net, label, colour in (chain, "whole", BLUE), (cut, "cut", RED):
    axes[2].plot(shifts, [F(np.tile(hops, 2) + t * adrift, net) for t in shifts], color=colour, label=label)
axes[2].set(title="A cut chain slides for free", xlabel="shift of the last three sensors", ylabel="F")
axes[2].set_ylim(-0.2, 4)
axes[2].legend(loc="center right")
save_figure(fig, "04_level_sets")

# %% [markdown]
# > **Corollary 1.** Under Assumption 1, the iterates are bounded.
#
# *Proof.* A step minimises $F$ over one column, and leaving the column as it is was one of the choices. So no
# step raises $F$. Every iterate, and every point part-way through a sweep, therefore lies in the level set
# with $c = F(z_0)$, which Lemma 2 bounds. ∎
#
# ## No circling: two inequalities
#
# Write $F_p = F(z_p)$, and $\Delta_p = \lVert z_p - z_{p-1} \rVert$ for the length of sweep $p$.
#
# > **Sufficient decrease.** A long sweep must pay for itself:
# > $F_{p-1} - F_p \ge \frac{\gamma}{2} \Delta_p^2$.
#
# *Proof.* We [showed](03_subproblem.ipynb) that a step which moves its column by $t$ lowers $F$ by
# $\frac12 t^\top A t$, where $A$ is the matrix of Theorem 2, and that this is at least
# $\frac{\gamma}{2} \lVert t \rVert^2$. Add up the $2m$ steps of a sweep. The decreases add up to
# $F_{p-1} - F_p$. Each column moves once, so the $\lVert t \rVert^2$ add up to $\Delta_p^2$. ∎
#
# > **The gradient bound.** A short sweep means a small gradient:
# > $\lVert \nabla F(z_p) \rVert \le C \Delta_p$, with one constant $C$ for all $p$.
#
# *Proof.* Take a closed ball that contains the level set of Corollary 1. The Hessian of $F$ is continuous, so
# on that ball its eigenvalues are at most some $L$ in size. By the mean value inequality,
# $\lVert \nabla F(z) - \nabla F(y) \rVert \le L \lVert z - y \rVert$ for all $z$ and $y$ in the ball.
#
# Let $y$ be the point in sweep $p$ just after column $k$ has moved, and let $\nabla_k$ be the gradient in
# that column. The column sits at the bottom of its bowl, so $\nabla_k F(y) = 0$. From $y$ to $z_p$ only the
# later columns move, so $\lVert z_p - y \rVert \le \Delta_p$. Hence
#
# $$
# \lVert \nabla_k F(z_p) \rVert = \lVert \nabla_k F(z_p) - \nabla_k F(y) \rVert \le L \Delta_p .
# $$
#
# Square, and add over the $2m$ columns: $C = L \sqrt{2m}$ will do. ∎
#
# We check both on a run of `snl`. For $L$ we take the largest Hessian, by finite differences, at a sample of
# the iterates. That is no more than the true $L$, so our test is the stricter one. Once the sweeps are so
# short that rounding would decide the comparison, we stop looking.

# %%
points = [np.ravel([start, start])]
snl.bcd(network, start, gamma, 0, sweeps, callback=lambda U, V: points.append(np.ravel([U, V])))
values = np.array([F(z) for z in points])
Δ = np.linalg.norm(np.diff(points, axis=0), axis=1)
Δ = Δ[np.minimum.accumulate(Δ) > 1e-6]
slopes = np.array([np.linalg.norm(gradient(z)) for z in points[1 : len(Δ) + 1]])
falls = -np.diff(values)[: len(Δ)]

L = max(np.linalg.norm([(gradient(z + h) - gradient(z - h)) / 2e-6 for h in nudges], 2) for z in points[::60])
C = L * np.sqrt(2 * sensors)
assert (falls >= gamma / 2 * Δ**2 - 1e-15).all(), "sufficient decrease"
assert (slopes <= C * Δ).all(), "the gradient bound"
print(f"F fell by at least {(falls / (gamma / 2 * Δ**2)).min():.3f} times what was promised.")
print(f"The gradient was at most {(slopes / Δ).max():.1f} times the sweep's length; C is {C:.0f}.")

# %%
p = np.arange(1, len(Δ) + 1)
fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.3))
left.plot(p, falls / Δ**2, label="observed")
left.axhline(gamma / 2, ls="--", color=BLACK, label="γ / 2")
left.set(title="The decrease stays above its floor", xlabel="sweep p", ylabel="decrease / Δ²", ylim=(0, None))
right.semilogy(p, slopes, label="observed")
right.semilogy(p, C * Δ, "--", color=BLACK, label="C Δ")
right.set(title="The gradient stays below its ceiling", xlabel="sweep p", ylabel="gradient")
left.legend()
right.legend()
save_figure(fig, "04_inequalities")

# %% [markdown]
# The first inequality is very nearly an equality. Late in this run the motion is in a direction that the
# edges hardly resist, so nearly all the curvature of the bowl comes from $\gamma$. The second is generous,
# but any constant will serve.
#
# ### Proof of Theorem 3
#
# Add up sufficient decrease over the first $P$ sweeps. The decreases telescope:
#
# $$
# \frac{\gamma}{2} \sum_{p=1}^{P} \Delta_p^2 \le F_0 - F_P \le F_0 .
# $$
#
# A series with bounded partial sums and no negative terms converges, so $\Delta_p \to 0$. By the gradient
# bound, $\nabla F(z_p) \to 0$. The gradient is continuous, so it is zero at every accumulation point.
#
# Suppose that the distance to the stationary set did not tend to zero. Then infinitely many iterates would
# be at least some $\varepsilon \gt 0$ away from it. By Corollary 1 they are bounded, so they have an
# accumulation point, which is also at least $\varepsilon$ away. But we have just shown that it is
# stationary. ∎
#
# ### Without sufficient decrease
#
# Are smoothness, multiconvexity and bounded iterates not enough? An example due to Powell shows that they
# are not. With $(t)_+ = \max(t, 0)$, let
#
# $$
# g(x, y, z) = -xy - yz - zx +
#   (\lvert x \rvert - 1)_+^2 + (\lvert y \rvert - 1)_+^2 + (\lvert z \rvert - 1)_+^2 .
# $$
#
# It is differentiable and multiconvex, but its bowls can have flat bottoms, so a long step can be almost
# free. In $x$ the derivative is $-(y + z) + 2 \mathrm{sign}(x) (\lvert x \rvert - 1)_+$, which vanishes at
# $x = \mathrm{sign}(y + z) + \frac12 (y + z)$, and likewise for $y$ and $z$. From the start below, descent
# goes round and round six corners of a cube, at each of which the gradient has length 2. (It approaches them,
# and a sweep passes three, so the table shows only two of the six.)

# %%
x, rows = np.array([-2, 1.5, -1.25]), []
for sweep in range(1, 7):
    for k in range(3):
        others = x.sum() - x[k]
        x[k] = np.sign(others) + others / 2
    slope = np.linalg.norm(x - x.sum() + 2 * np.sign(x) * np.maximum(abs(x) - 1, 0))
    assert abs(x).max() < 2 and slope > 1.9
    rows.append([sweep, *(f"{value:.3f}" for value in [*x, slope])])
show_table(["sweep", "x", "y", "z", "length of the gradient"], rows)

# %% [markdown]
# In $F$, the penalty gives every bowl a curvature of at least $\gamma$, and so this cannot happen.
#
# ## The whole sequence converges
#
# The paper's abstract says that the sequence converges to a stationary point. Theorem 3 says less. Steps
# whose *squares* have a finite sum can still travel infinitely far: the points $(\cos \ln p, \sin \ln p)$
# take steps of about $1/p$, and circle for ever. To exclude that, we need the lengths $\Delta_p$ themselves
# to have a finite sum. The abstract is right, but it takes one more tool, which we **cite without proof**.
#
# > **Łojasiewicz's inequality.** Let $F$ be a polynomial and $\bar z$ any point. There are
# > $\theta \in (0, 1)$ and $K \gt 0$ such that
# > $\lvert F(z) - F(\bar z) \rvert^{\theta} \le K \lVert \nabla F(z) \rVert$ for all $z$ near $\bar z$.
#
# It says that a polynomial cannot be too flat: while there is height left to lose, there is a slope to match.
# For $x^{2k}$ at 0 it holds with $\theta = 1 - \frac{1}{2k}$. Smoothness alone is not enough, since for
# $e^{-1/x^2}$ no $\theta$ below 1 will do.

# %% [markdown]
# Sympy confirms the first example for $k = 2$, and shows that $\theta = 0.99$ fails for the second.

# %%
x, θ = sp.symbols("x", positive=True), sp.Rational(99, 100)
assert sp.simplify((x**4) ** sp.Rational(3, 4) / sp.diff(x**4, x)) == sp.Rational(1, 4)
assert sp.limit(sp.exp(-θ / x**2) / sp.diff(sp.exp(-1 / x**2), x), x, 0) == sp.oo

# %% [markdown]
# > **Claim.** Under the hypotheses of Theorem 3, $\sum_p \Delta_p$ is finite, and $z_p$ converges.
#
# *Proof.* The values $F_p$ fall to a limit $F_\infty$. Let $r_p = F_p - F_\infty$. If some $r_p$ is zero,
# sufficient decrease forbids any further move, and we are done. So let all $r_p \gt 0$.
#
# **(a) One inequality serves for all late sweeps.** The set of accumulation points is closed and bounded, and
# $F = F_\infty$ on it. Each of its points has an open neighbourhood in which Łojasiewicz's inequality holds,
# and by compactness finitely many of these cover the set. From some sweep on, the iterates stay in their
# union, for otherwise they would have an accumulation point outside it. Also $r_p \le 1$ from some sweep on,
# and then raising $\theta$ only lowers $r_p^\theta$. So with the largest of the finitely many $\theta$ and
# $K$, there is a $P$ such that
#
# $$
# r_p^{\theta} \le K \lVert \nabla F(z_p) \rVert \le K C \Delta_p \qquad \text{for all } p \ge P .
# $$
# In particular, $\Delta_p$ is not zero.
#
# **(b) Measure height on a new scale**, $\varphi_p = r_p^{1-\theta} / (1 - \theta)$. As a function of $r$
# this is concave with derivative $r^{-\theta}$, and a concave function lies below its tangents. With (a) and
# sufficient decrease,
#
# $$
# \varphi_p - \varphi_{p+1} \ge \frac{r_p - r_{p+1}}{r_p^{\theta}}
# \ge \frac{\gamma \Delta_{p+1}^2}{2 K C \Delta_p} .
# $$
#
# **(c) Remove the square.** Put $M = 2KC / \gamma$. Solve (b) for $\Delta_{p+1}$, and use
# $2 \sqrt{ab} \le a + b$:
#
# $$
# 2 \Delta_{p+1} \le 2 \sqrt{\Delta_p \cdot M (\varphi_p - \varphi_{p+1})}
# \le \Delta_p + M (\varphi_p - \varphi_{p+1}) .
# $$
#
# **(d) Add** for $p = P, \dots, N$. The terms in $\varphi$ telescope, and the $\Delta_p$ on the right cancel
# half of the left, apart from the first and the last:
#
# $$
# \sum_{p=P}^{N} \Delta_{p+1} \le \Delta_P - \Delta_{N+1} + M (\varphi_P - \varphi_{N+1})
# \le \Delta_P + M \varphi_P .
# $$
#
# The bound does not depend on $N$. So the path has finite length, the iterates form a Cauchy sequence, and
# they converge. By Theorem 3 the limit is stationary. ∎
#
# Near a minimum whose Hessian is positive definite, $F$ is close to a quadratic and $\theta = \frac12$. We
# can read that exponent off our run, and watch the length of its path level off.

# %%
r = values[1 : len(Δ) + 1] - F(np.ravel([rest.U, rest.V]))
late = slice(len(Δ) // 2, None)
θ = np.polyfit(np.log(r[late]), np.log(slopes[late]), 1)[0]
print(f"In the second half of the run, θ is about {θ:.2f}.")

K = (np.sqrt(r) / slopes).max()  # the best constant for θ = 1/2 on this run
M, φ = 2 * K * C / gamma, 2 * np.sqrt(r)
still_to_go = np.cumsum(Δ[::-1])[::-1] - Δ
assert (still_to_go <= Δ + M * φ).all(), "inequality (d)"

# %%
circling = np.cumsum(2 * np.sin(np.log1p(1 / p) / 2))
fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.3))
left.loglog(r, slopes, label="our run")
left.loglog(r, np.sqrt(r) / K, "--", color=BLACK, label=r"$\sqrt{r} / K$")
left.set(title="Height left to lose means slope", xlabel="height r above the limit", ylabel="gradient")
right.semilogx(p, np.cumsum(Δ), label="our run")
right.semilogx(p, circling, color=ORANGE, label="(cos ln p, sin ln p)")
right.set(title="So the path has finite length", xlabel="sweep p", ylabel="distance travelled")
left.legend()
right.legend()
save_figure(fig, "04_lojasiewicz")

# %% [markdown]
# ## A stationary point that is not the answer
#
# None of this says that the limit is a good one. Here is a network of So and Ye, which the paper uses in its
# Section 3.1: two sensors, three anchors and five exact distances, with exactly one solution. We run it from
# two starts, each with the $\gamma$ that the [next notebook](05_gamma_bound.ipynb) shows to be large enough,
# `objective.threshold`.

# %%
anchors, truth = np.array([[0, 1.4], [-1, 0], [1, 0]]), np.array([[0, 0.5], [0.6, 0.7]])
edges = np.array([[0, 1], [0, 3], [0, 4], [1, 2], [1, 4]])
so_ye = snl.Network(anchors, edges, np.sqrt([0.4, 1.25, 1.25, 0.85, 0.65]), n_sensors=2)

starts = np.array([[[0.2, 0.3], [0.3, 0.6]], [[-0.6, 0.1], [-0.4, 0.4]]])
right_end, wrong_end = (snl.bcd(so_ye, X, objective.threshold(so_ye, X), tol=1e-12).V for X in starts)
assert_allclose(right_end, truth, rtol=0, atol=1e-9)
print(f"The second start ends at {wrong_end.round(3).tolist()},")
print(f"where the misfit is {objective.f(so_ye, wrong_end, wrong_end):.4f} instead of 0.")

# %% [markdown]
# Was the second run merely stopped too soon? No. By sympy's exact derivatives, its gradient is zero and its
# Hessian is positive definite. It is a true local minimum of $F$: every small move, of however many columns,
# goes uphill.

# %%
U, V = sp.symarray("u", (2, 2)), sp.symarray("v", (2, 2))
du, dv = (np.vstack([W, anchors])[edges[:, 0]] - np.vstack([W, anchors])[edges[:, 1]] for W in (U, V))
penalty = objective.threshold(so_ye, starts[1]) / 2 * ((U - V) ** 2).sum()
exact = sum(((du * dv).sum(axis=1) - so_ye.distances**2) ** 2) / 2 + penalty

unknowns = [*U.flat, *V.flat]
there = dict(zip(unknowns, np.tile(wrong_end.ravel(), 2)))
first = sp.Matrix([exact]).jacobian(unknowns)
least = np.linalg.eigvalsh(np.array(first.jacobian(unknowns).xreplace(there), dtype=float))[0]
assert first.xreplace(there).norm() < 1e-9 and least > 1e-3
print(f"The gradient is below 1e-9, and the least eigenvalue of the Hessian is {least:.2f}.")

# %%
fig, axes = plt.subplots(1, 2, figsize=(8, 3.9), sharey=True)
titles = "One start finds the solution", "Another ends at a false minimum"
for ax, begin, end, title in zip(axes, starts, [right_end, wrong_end], titles):
    ax.plot(*np.vstack([end, anchors])[edges].T, color=GREY, lw=1)
    ax.plot(*anchors.T, "^", color=BLACK, label="anchor")
    ax.plot(*begin.T, "x", color=ORANGE, label="start")
    ax.plot(*truth.T, "o", color=GREEN, mfc="none", ms=11, label="truth")
    ax.plot(*end.T, "o", color=BLUE, label="limit")
    for points, colour in (begin, ORANGE), (truth, GREEN), (end, BLUE):
        for number, point in enumerate(points, 1):
            offset = (9, 3) if colour == BLUE else (-13, 5)
            ax.annotate(str(number), point, offset, textcoords="offset points", color=colour)
    ax.set(title=title, xlabel="x", aspect="equal")
axes[0].set_ylabel("y")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
save_figure(fig, "04_wrong_answer")

# %% [markdown]
# On the right, sensor 1 is on the wrong side of the line through its two anchors, and would have to climb to
# get back. This is the smallest relative of the fold in the [tour](01_tour.ipynb).
# [Notebook 9](09_figure1.ipynb) finds out which starts lead where.
#
# One question is left: the limit is a pair $(U, V)$, and we want a single set of positions.
# [Next](05_gamma_bound.ipynb): when is $U = V$?
#
# ## Things to try
#
# 1. Set `gamma = 10`. Sufficient decrease promises more for each unit of movement. Why is the run slower?
# 2. In `creased`, change the factor 2 to 0.5. Which points of the diagonal are still Nash equilibria? Predict
#    where descent will jam, and let the failing assertion tell you whether you were right.
# 3. From the proof of Theorem 3, show that one of the first $P$ iterates has a gradient no longer than
#    $C \sqrt{2 F_0 / (\gamma P)}$. Compare that with `slopes`.
