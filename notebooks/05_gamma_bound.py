# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The γ bound (Theorem 4)
#
# We wanted $U = V$, and [settled](02_objective.ipynb) for a penalty on $U - V$. A quadratic penalty usually
# enforces its constraint only in the limit. For instance, $x + \frac{\gamma}{2} x^2$ is least at
# $x = -1/\gamma$, which is never quite 0. The paper's most surprising result is that here a *finite* $\gamma$
# closes the gap *exactly*.
#
# Let sensor $i$ have $s_i$ edges to other sensors and $t_i$ edges to anchors, and let $f_0$ be the misfit at
# the start. Define the **degree factor** $\kappa$ and the **threshold** $\bar\gamma$, which is the paper's
# formula (9):
#
# $$
# \kappa = \max_i \sqrt{4 s_i + t_i}, \qquad \bar\gamma = \tfrac12 \kappa \sqrt{2 f_0} . \qquad (9)
# $$
#
# > **Theorem 4.** Let every sensor have a path to an anchor, and start from $U = V$. If
# > $\gamma \gt \bar\gamma$, then $U = V$ at every accumulation point of the iterates.
#
# *Why it matters.* With $U = V$ the limit is one set of positions in $\mathbb{R}^d$: the rank constraint
# holds. And the threshold can be computed before the first sweep.
#
# The proof is a chain of four links. We follow it on one network, keeping note of how much each link gives
# away. We know from the [last notebook](04_stationarity.ipynb) that the iterates converge to a stationary
# point. Below, $U$, $V$ and the residuals $\alpha_e$ are the values at that limit.

# %% tags=["parameters"]
sensors = 20
anchors = 8
radius = 0.5
noise = 0.1
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREEN, GREY, RED, save_figure, save_text, show_table
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import snl
from snl import objective

network, _ = snl.random_network(sensors, anchors, radius=radius, noise=noise, seed=seed)
start = objective.paper_start(network)

# %% [markdown]
# One piece of notation. Give each edge a vector $q_e \in \mathbb{R}^m$. In terms of the unit vectors, it is
# $e_i - e_j$ for an edge between sensors $i$ and $j$, and $e_i$ for an edge from sensor $i$ to an anchor.
# With these vectors as the rows of `Q`, we count the degrees, work out $\bar\gamma$, and compare it with
# `snl`'s.

# %%
identity = np.eye(network.n_nodes, sensors)  # an anchor's row is zero
Q = identity[network.edges[:, 0]] - identity[network.edges[:, 1]]
touches, between_sensors = abs(Q).T, abs(Q).sum(axis=1) == 2  # touches[i, e]: is sensor i an end of edge e?
s, t = touches @ between_sensors, touches @ ~between_sensors

kappa, f0 = np.sqrt(4 * s + t).max(), objective.f(network, start, start)
threshold = kappa * np.sqrt(2 * f0) / 2
assert_allclose(objective.threshold(network, start), threshold, rtol=1e-12, err_msg="the threshold (9)")
print(f"κ = {kappa:.2f} and f₀ = {f0:.2f}, so the threshold is {threshold:.2f}")

# %% [markdown]
# Here is the theorem at work, with $\gamma$ just above the threshold. `snl.bcd` stops once the gap between
# the copies and the move of each are all below `tol`, relative to the size of $U$ and $V$.
# ([Notebook 6](06_schedule.ipynb) examines this rule.)

# %%
fit = snl.bcd(network, start, gamma=1.01 * threshold, tol=1e-12)
alpha = objective.residuals(network, fit.U, fit.V)
assert fit.converged and np.linalg.norm(fit.U - fit.V) < 1e-10, "Theorem 4"
print("Just above the threshold, the limit has ‖U - V‖ below 1e-10.")

# %% [markdown]
# ## Link 1: a gap must be an eigenvector
#
# > **Claim.** At a stationary point, $(U - V)(2 \gamma I - \bar A) = 0$, where
# > $\bar A = \sum_e \alpha_e q_e q_e^\top$. So $U = V$ if $2\gamma \gt \lambda_{\max}(\bar A)$, the largest
# > eigenvalue of $\bar A$.
#
# *Derivation.* Let $j \sim i$ run over the neighbours of sensor $i$, anchors included. The residual
# $\alpha_{ij} = (u_i - u_j)^\top (v_i - v_j) - d_{ij}^2$ has gradient $v_i - v_j$ in $u_i$, and $u_i - u_j$
# in $v_i$. By the chain rule, stationarity says that for every $i$
#
# $$
# \begin{aligned}
# 0 = \nabla_{u_i} F &= \gamma (u_i - v_i) + \sum_{j \sim i} \alpha_{ij} (v_i - v_j), \\
# 0 = \nabla_{v_i} F &= \gamma (v_i - u_i) + \sum_{j \sim i} \alpha_{ij} (u_i - u_j).
# \end{aligned}
# $$
#
# Subtract the second line from the first, and write $g_i = u_i - v_i$ for the gap. An anchor's gap is zero,
# so the anchors' positions drop out:
#
# $$
# 0 = 2 \gamma g_i - \sum_{j \sim i} \alpha_{ij} (g_i - g_j) .
# $$
#
# Now look at $\bar A$. An edge between sensors adds $\alpha_{ij}$ to the entries $ii$ and $jj$, and
# $-\alpha_{ij}$ to $ij$ and $ji$. An edge to an anchor adds only to the entry $ii$. So
#
# $$
# \bar A_{ii} = \sum_{j \sim i} \alpha_{ij}, \qquad \bar A_{ij} = -\alpha_{ij} \quad (ij \in E_{ss}),
# $$
#
# and the other entries are zero. Column $i$ of $(U - V) \bar A$ is therefore
# $\sum_j \bar A_{ji} g_j = \sum_{j \sim i} \alpha_{ij} (g_i - g_j)$, the very sum that we have just met. That
# proves the equation. It says that each row of $U - V$ is either zero or an eigenvector of the symmetric
# matrix $\bar A$, with eigenvalue $2\gamma$. If all the eigenvalues are smaller than that, every row is
# zero. ∎
#
# *A way to see it.* A positive residual is an edge in tension, longer than it was measured to be. Pulling the
# copies apart in opposite directions makes the product $(u_i - u_j)^\top (v_i - v_j)$ smaller, and relieves
# the tension. $\bar A$ measures that relief and $2\gamma$ is the price.
#
# Here is the identity $\nabla_U F - \nabla_V F = (U - V)(2 \gamma I - \bar A)$, which holds at every point.
# First in symbols, for a path of three sensors with an anchor at each end.

# %%
u, v, a = sp.symarray("u", (3, 2)), sp.symarray("v", (3, 2)), sp.symarray("a", (2, 2))
g, d = sp.Symbol("gamma"), sp.symarray("d", 4)
i, j = np.array([[0, 1], [1, 2], [0, 3], [2, 4]]).T
us, vs, q = np.vstack([u, a]), np.vstack([v, a]), np.eye(5, 3, dtype=int)[i] - np.eye(5, 3, dtype=int)[j]
residuals = ((us[i] - us[j]) * (vs[i] - vs[j])).sum(axis=1) - d**2
F = (residuals**2).sum() / 2 + g / 2 * ((u - v) ** 2).sum()

claimed = 2 * g * (u - v) - (q.T * residuals) @ q @ (u - v)  # transposed, as points are rows
assert all(sp.expand(F.diff(x) - F.diff(y) - entry) == 0 for x, y, entry in zip(u.flat, v.flat, claimed.flat))

# %% [markdown]
# Then in numbers, against `snl`'s gradient at a random point.


# %%
def A_bar(alpha: np.ndarray) -> np.ndarray:
    return (Q.T * alpha) @ Q


def top(alpha: np.ndarray) -> float:
    """The largest eigenvalue of Ā."""
    return np.linalg.eigvalsh(A_bar(alpha))[-1]


rng = np.random.default_rng(seed)
U, V = rng.random((2, sensors, 2))
by_U, by_V = objective.gradient(network, U, V, gamma=0.7)
assert_allclose(by_U - by_V, 1.4 * (U - V) - A_bar(objective.residuals(network, U, V)) @ (U - V), atol=1e-12)

# %% [markdown]
# This would be the whole story, except that $\bar A$ depends on the limit, which we do not know in advance.
# The other three links bound $\lambda_{\max}(\bar A)$ by things that we do know.
#
# ## Link 2: Gershgorin's discs
#
# > **Claim.** Every eigenvalue of a square matrix $M$ lies in one of the discs with centre $M_{ii}$ and
# > radius $\sum_{j \ne i} \lvert M_{ij} \rvert$.
#
# *Derivation.* Let $M x = \lambda x$, and let $x_i$ be an entry of $x$ of the largest size. Row $i$ reads
# $(\lambda - M_{ii}) x_i = \sum_{j \ne i} M_{ij} x_j$. Divide by $x_i$ and take absolute values. As
# $\lvert x_j / x_i \rvert \le 1$, we get
# $\lvert \lambda - M_{ii} \rvert \le \sum_{j \ne i} \lvert M_{ij} \rvert$. ∎
#
# The eigenvalues of $\bar A$ are real, and none lies beyond the right-hand end of the rightmost disc. With
# $j$ running over the sensors next to $i$, and $k$ over the anchors,
#
# $$
# \lambda_{\max}(\bar A) \le \max_i G_i, \qquad
# G_i = \sum_j \alpha_{ij} + \sum_k \alpha_{ik} + \sum_j \lvert \alpha_{ij} \rvert .
# $$

# %%
centres, radii = touches @ alpha, touches @ (abs(alpha) * between_sensors)
eigenvalues = np.linalg.eigvalsh(A_bar(alpha))
assert (abs(eigenvalues[:, None] - centres) <= radii + 1e-12).any(axis=1).all()
G = (centres + radii).max()

fig, ax = plt.subplots(figsize=(7, 4))
for centre, size in zip(centres, radii):
    ax.add_patch(plt.Circle((centre, 0), size, fc=(BLUE, 0.05), ec=(BLUE, 0.6), lw=0.8))
ax.plot(eigenvalues, 0 * eigenvalues, "|", color=BLACK, ms=12, label="eigenvalues of Ā")
ax.axvline(G, color=RED, ls="--", label="the bound, max $G_i$")
ax.set(title="The discs, one for each sensor, hold every eigenvalue", aspect="equal")
ax.set(xlabel="real part", ylabel="imaginary part")
fig.legend(loc="outside lower center", ncols=2)
save_figure(fig, "05_discs")

# %% [markdown]
# ## Link 3: the worst that residuals of a given size can do
#
# > **Claim.** If $\lVert \alpha \rVert \le r$, then $G_i \le r \sqrt{4 s_i + t_i}$, and some $\alpha$ attains
# > this.
#
# *Derivation.* No number exceeds its absolute value, so
#
# $$
# G_i \le \sum_j 2 \lvert \alpha_{ij} \rvert + \sum_k \lvert \alpha_{ik} \rvert
# = \sum_e w_e \lvert \alpha_e \rvert,
# $$
#
# where $w_e$ is 2 on the $s_i$ edges from $i$ to a sensor, 1 on the $t_i$ edges from $i$ to an anchor, and 0
# elsewhere. That is where the 4 comes from: $\lVert w \rVert^2 = 4 s_i + t_i$. By the Cauchy–Schwarz
# inequality the sum is at most $\lVert w \rVert \lVert \alpha \rVert$. Both inequalities are equalities at
# $\alpha = r w / \lVert w \rVert$. ∎
#
# The paper takes this step with a Lagrange multiplier $\mu$. At a maximum of $w^\top \alpha$ on the sphere
# $\lVert \alpha \rVert = r$, the two gradients are parallel: $w = \mu \alpha$. Taking norms gives
# $\mu = \pm \lVert w \rVert / r$, so $w^\top \alpha = \mu r^2 = \pm r \lVert w \rVert$, the same answer.
# Sympy solves those equations for $s_i = 2$ and $t_i = 1$, where we expect $r \sqrt{9}$.

# %%
x, mu, r = sp.symarray("x", 3), sp.Symbol("mu"), sp.Symbol("r", positive=True)
gain = 2 * x[0] + 2 * x[1] + x[2]
lagrangian = gain - mu * (x @ x - r**2) / 2
solutions = sp.solve([lagrangian.diff(y) for y in [*x, mu]], [*x, mu], dict=True)
assert {gain.subs(solution) for solution in solutions} == {-3 * r, 3 * r}

# %% [markdown]
# For an independent check, a general-purpose optimiser maximises each $G_i$ over the unit ball, straight from
# the entries of $\bar A$. The largest of its answers must be `snl`'s $\kappa$.


# %%
def worst_disc(i: int) -> float:
    def right_end(values: np.ndarray) -> float:
        row = (Q[mine, i] * values) @ Q[mine]  # row i of Ā, to which only the sensor's own edges add
        return row[i] + abs(np.delete(row, i)).sum()

    mine = touches[i] > 0
    ball = {"type": "ineq", "fun": lambda values: 1 - values @ values}
    guess = np.full(mine.sum(), 0.1)
    return -minimize(lambda values: -right_end(values), guess, constraints=ball, tol=1e-10).fun


worst = [worst_disc(i) for i in range(sensors)]
assert_allclose(worst, np.sqrt(4 * s + t), rtol=1e-6)
assert_allclose(objective.kappa(network), max(worst), rtol=1e-6, err_msg="the degree factor κ")

# %% [markdown]
# ## Link 4: the residuals end no larger than they began
#
# At the start $U = V$, so the penalty is zero and $F = f_0$. No step raises $F$, and the penalty is never
# negative. So at the limit
#
# $$
# \tfrac12 \lVert \alpha \rVert^2 = f \le F \le f_0, \qquad \text{that is,} \quad
# \lVert \alpha \rVert \le \sqrt{2 f_0} .
# $$
#
# ## The chain
#
# Links 2, 3 and 4 give, in turn,
#
# $$
# \tfrac12 \lambda_{\max}(\bar A) \le \tfrac12 \max_i G_i \le \tfrac12 \kappa \lVert \alpha \rVert
# \le \tfrac12 \kappa \sqrt{2 f_0} = \bar\gamma .
# $$
#
# If $\gamma \gt \bar\gamma$, then $2 \gamma \gt \lambda_{\max}(\bar A)$, and Link 1 gives $U = V$. That
# proves Theorem 4. ∎
#
# Here are the four numbers for our network.

# %%
links = ["Link 1: what is needed", "Link 2: Gershgorin", "Link 3: worst residuals", "Link 4: the threshold"]
bounds = np.array([top(alpha), G, kappa * np.linalg.norm(alpha), 2 * threshold]) / 2
assert (np.diff(bounds) >= 0).all(), "each link must bound the one before"

losses = ["", *(f"{loss:.1f}" for loss in bounds[1:] / bounds[:-1])]
show_table(["", "γ must exceed", "factor lost"], zip(links, (f"{b:.3g}" for b in bounds), losses))
print(f"In all, the threshold is {bounds[-1] / bounds[0]:.0f} times what this limit needs.")
save_text("link,bound\n" + "".join(f"{k},{b:.4g}\n" for k, b in enumerate(bounds, 1)), "05_chain.csv")

# %% [markdown]
# Gershgorin costs the least. Link 3 allows for all the misfit to gather round one sensor, and with one sign,
# whereas real residuals are spread over the network and partly cancel. Link 4 allows for the method to make
# no progress whatever. That loss can be won back, by computing the threshold afresh from a better point, and
# the paper's [schedule](06_schedule.ipynb) does just that.
#
# ## What happens at other values of γ
#
# We run the same start with $\gamma$ from far below the threshold to above it. Link 1 makes a prediction for
# every run that leaves a gap: $2\gamma$ must be an eigenvalue of its $\bar A$.

# %%
gammas, cap = threshold * np.logspace(-3, 0.5, 15), 4000
fits = [snl.bcd(network, start, gamma, tol=1e-9, max_sweeps=cap) for gamma in gammas]
gaps = np.array([np.linalg.norm(fit.U - fit.V) for fit in fits])
merged, sweeps = np.array([fit.converged for fit in fits]), np.array([fit.sweeps for fit in fits])

checked = 0
for gamma, fit, gap in zip(gammas, fits, gaps):
    if gap > 1e-3 and abs(np.array(objective.gradient(network, fit.U, fit.V, gamma))).max() < 1e-11:
        spectrum = np.linalg.eigvalsh(A_bar(objective.residuals(network, fit.U, fit.V)))
        assert abs(spectrum - 2 * gamma).min() < 1e-7
        checked += 1
assert (gaps[gammas > threshold] < 1e-3).all()
print(f"{checked} runs came to rest with a gap. In each, 2γ is within 1e-7 of an eigenvalue of Ā.")

# %%
fig, axes = plt.subplots(1, 2, figsize=(8.5, 3.6))
for ax, values in zip(axes, [gaps, sweeps]):
    ax.loglog(gammas[merged], values[merged], "o-", color=BLUE, label="stopped, with tol = 1e-9")
    ax.loglog(gammas[~merged], values[~merged], "x", color=RED, label=f"not stopped by sweep {cap}")
    ax.axvline(bounds[0], color=GREEN, ls=":", label="Link 1's value")
    ax.axvline(threshold, color=BLACK, ls="--", label="the threshold")
axes[0].set(title="The gap snaps shut, far below the threshold", xlabel="γ", ylabel="final ‖U - V‖")
axes[1].set(title="Beyond that, a larger γ costs sweeps", xlabel="γ", ylabel="sweeps")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
save_figure(fig, "05_sweep")

# %% [markdown]
# The red runs were not cut off too soon. They have come to rest, as we checked above, but with a gap, so they
# can never meet the stopping rule.
#
# The gap does not shrink like $1/\gamma$. It drops to the level of the stopping tolerance as $\gamma$ passes
# Link 1's value, the first number in our table. Further on, the number of sweeps grows about in proportion to
# $\gamma$, because each copy is held back by the other.
#
# ## Yet the constant cannot be improved in general
#
# > **Claim.** Theorem 4 becomes false if the $\frac12$ in (9) is replaced by any smaller positive number.
#
# *Derivation.* Take the [stretched sensor](02_objective.ipynb): one sensor on a line, anchors at $\pm 1$,
# both distances $\frac12$. Its residuals are $uv + \frac34 \pm (u + v)$, so
#
# $$
# F = \left( uv + \tfrac34 \right)^2 + (u + v)^2 + \tfrac{\gamma}{2} (u - v)^2 .
# $$
#
# Its derivative in $u$ is $(\gamma + 2 + 2 v^2) u - (\gamma - \frac72) v$. Setting that to zero gives the
# step, and by symmetry the step in $v$ is the same map:
#
# $$
# u = T(v) = \frac{\gamma - \frac72}{\gamma + 2 + 2 v^2} \cdot v .
# $$
#
# Start at $u = v = x$, small but not zero. Here $\kappa = \sqrt2$, so
# $\bar\gamma = \sqrt{f_0} = \sqrt{(x^2 + \frac34)^2 + 4 x^2}$, which tends to $\frac34$ as $x \to 0$. Now
# take any $\gamma \lt \frac34$.
#
# - A stationary point with $u = v$ has $T(v) = v$. The fraction in $T$ is negative, so that means $v = 0$.
# - Near 0 the fraction is close to $(\gamma - \frac72) / (\gamma + 2)$, which is below $-1$. So each step
#   takes a small non-zero value *further* from 0. And $T$ never lands on 0 from elsewhere.
#
# The iterates converge to a stationary point, and it cannot be the origin. So the limit has $u \ne v$. By
# taking $x$ small and $\gamma$ close to $\frac34$, we bring $\gamma / \bar\gamma$ as close to 1 as we like. ∎
#
# In fact the limit is $u = -v = \pm \sqrt{\frac34 - \gamma}$, where $T$ swaps the two values. Why is nothing
# lost along the chain here? With a single sensor $\bar A$ is a number, so Link 2 is exact. At the origin the
# two residuals are equal and positive, so Link 3 is exact. And we start next to the origin, so Link 4 is
# nearly exact.

# %% [markdown]
# Sympy confirms the map $T$, and then `snl` must find the predicted gap, $2 \sqrt{\frac34 - \gamma}$ or zero.

# %%
u, v = sp.symbols("u v")
quarter = sp.Rational(1, 4)
F = sum(((u - a) * (v - a) - quarter) ** 2 / 2 for a in (-1, 1)) + g / 2 * (u - v) ** 2
T = (g - 14 * quarter) / (g + 2 + 2 * v**2) * v
assert sp.cancel(F.diff(u).subs(u, T)) == 0
assert sp.cancel((T + v).subs(g, 3 * quarter - v**2)) == 0  # T(v) = -v where v² = 3/4 - γ

# %%
stretched, near_zero = snl.Network([[-1], [1]], [[0, 1], [0, 2]], [0.5, 0.5], n_sensors=1), np.array([[0.01]])
its_threshold = objective.threshold(stretched, near_zero)
tried = np.array([0.1, 0.3, 0.5, 0.65, 0.72, 0.745, 0.76, 0.85, 1.0])
ends = [snl.bcd(stretched, near_zero, gamma, tol=0, max_sweeps=1200) for gamma in tried]
ends = np.array([[end.U.item(), end.V.item()] for end in ends])

assert_allclose(abs(ends[:, 0] - ends[:, 1]), 2 * np.sqrt(np.maximum(0.75 - tried, 0)), rtol=0, atol=1e-3)
print(f"The threshold is {its_threshold:.4f}.")
print(f"At {tried[5] / its_threshold:.1%} of it, the limit is u = {ends[5, 0]:.3f}, v = {ends[5, 1]:.3f}.")

# %%
fig, axes = plt.subplots(1, 3, figsize=(9.3, 3.2))
grid, height = np.meshgrid(*[np.linspace(-0.8, 0.8, 101)] * 2), sp.lambdify((u, v, g), F)
for ax, k, title in zip(axes, [2, 8], ["γ = 0.5: the minima leave u = v", "γ = 1: one minimum, on u = v"]):
    values = height(*grid, tried[k])
    ax.contour(*grid, values, values.min() + np.geomspace(0.005, 3, 12), colors=GREY, linewidths=0.7)
    ax.axline((0, 0), slope=1, color=BLACK, lw=0.8)
    ax.plot(*ends[k], "o", color=BLUE)
    ax.set(title=title, xlabel="u", ylabel="v", aspect="equal")
fine = np.linspace(0, 1, 401)
axes[2].plot(fine, 2 * np.sqrt(np.maximum(0.75 - fine, 0)), color=GREY, label="predicted")
axes[2].plot(tried, abs(ends[:, 0] - ends[:, 1]), "o", color=BLUE, label="snl's limit")
axes[2].axvline(its_threshold, color=BLACK, ls="--", label="threshold")
axes[2].set(title="The gap closes at the threshold", xlabel="γ", ylabel="final gap")
axes[2].legend(loc="lower left")
save_figure(fig, "05_sharp")

# %% [markdown]
# ### Without U = V at the start
#
# The same example shows why the copies must start together. At $u = -v = \sqrt3 / 2$ the misfit is zero, so
# (9) would allow any positive $\gamma$. Yet $\gamma = \frac12$ leaves a gap. For such a start, Link 4 needs
# the starting value of $F$ in place of $f_0$.

# %%
step, end = sp.lambdify(v, T.subs(g, 0.5)), np.sqrt(3) / 2
for _ in range(200):
    end = step(step(end))
assert_allclose([step(end), end], [-0.5, 0.5], rtol=0, atol=1e-12)

# %% [markdown]
# ## Two small improvements
#
# ### Equality is enough
#
# The theorem asks for $\gamma \gt \bar\gamma$, but the paper's experiments use $\gamma = \bar\gamma$.
#
# > **Claim.** If $f_0 \gt 0$, Theorem 4 also holds for $\gamma = \bar\gamma$.
#
# *Derivation.* Suppose that the limit had $U \ne V$. Its penalty would be positive, so Link 4 would be
# strict: $f \lt F \le f_0$. By Link 1, $2\gamma$ would be an eigenvalue of $\bar A$. Then
#
# $$
# 2 \gamma \le \lambda_{\max}(\bar A) \le \kappa \lVert \alpha \rVert \lt \kappa \sqrt{2 f_0} = 2 \bar\gamma,
# $$
#
# a contradiction. ∎
#
# If $f_0 = 0$, then $\bar\gamma = 0$ is not a legitimate penalty, but the start is already a solution. We
# test equality on the stretched sensor, where there is hardly any room to spare.

# %%
edge_case = snl.bcd(stretched, [[0.1]], objective.threshold(stretched, np.array([[0.1]])), 0, max_sweeps=500)
assert abs(edge_case.U - edge_case.V).item() < 1e-9

# %% [markdown]
# ### A smaller degree factor
#
# The stretched sensor has only anchors for neighbours. When most edges join sensors, $\kappa$ is nearly
# $2 \sqrt K$, where $K = \max_i (s_i + t_i)$ is the largest degree, and then we can do better.
#
# > **Claim.** If no pair is measured twice,
# > $\lambda_{\max}(\bar A) \le (\sqrt K + \sqrt2) \lVert \alpha \rVert$. So Theorem 4 holds with
# > $\min(\kappa, \sqrt K + \sqrt2)$ in place of $\kappa$. No factor below $\sqrt K$ can bound
# > $\lambda_{\max}(\bar A)$ for all $\alpha$.
#
# *Derivation.* Split $\bar A = D + N$ into its diagonal and the rest, and let $x$ be a unit vector.
#
# - An entry of $D$ is a sum of at most $K$ residuals. By Cauchy–Schwarz it is at most
#   $\sqrt K \lVert \alpha \rVert$, and so is $x^\top D x$, which is a weighted mean of these entries.
# - $N$ holds each residual between sensors exactly twice, so
#   $\lVert N \rVert \le \sqrt2 \lVert \alpha \rVert$. By Cauchy–Schwarz again,
#   $x^\top N x = N \bullet x x^\top \le \lVert N \rVert$.
#
# Add the two, and recall that $\lambda_{\max}$ is the largest value of $x^\top \bar A x$. This replaces Links
# 2 and 3. For the last sentence of the claim, put $\alpha_e = 1 / \sqrt K$ on the edges of a sensor $i$ of
# degree $K$, and 0 elsewhere. Then $\lVert \alpha \rVert = 1$ and
# $\lambda_{\max} \ge \bar A_{ii} = \sqrt K$. ∎
#
# The best possible factor, $\kappa^\ast$, is the largest value of
# $x^\top \bar A x = \sum_e \alpha_e (q_e^\top x)^2$ over unit vectors $x$ and $\alpha$. For a given $\alpha$
# the best $x$ is the top eigenvector. For a given $x$ the best $\alpha_e$ is proportional to
# $(q_e^\top x)^2$. Alternating between the two climbs towards a local maximum, which must never break our
# bound.

# %%
α, x = sp.symarray("alpha", 4), sp.symarray("x", 3)  # the path of three sensors again
path = (q.T * α) @ q
assert sp.expand(x @ path @ x - α @ (q @ x) ** 2) == 0
assert sp.expand((path**2).sum() - (np.diag(path) ** 2).sum()) == 2 * (α[0] ** 2 + α[1] ** 2)


# %%
def climb(x: np.ndarray) -> float:
    for _ in range(15):
        alpha = (Q @ x) ** 2 / np.linalg.norm((Q @ x) ** 2)
        x = np.linalg.eigh(A_bar(alpha)).eigenvectors[:, -1]
    return top(alpha)


K, best = (s + t).max(), max(map(climb, np.eye(sensors)))
assert np.sqrt(K) - 1e-12 <= best <= min(kappa, np.sqrt(K) + np.sqrt(2)) + 1e-12
factors = np.sqrt(K), best, np.sqrt(K) + np.sqrt(2), kappa
show_table(["√K", "κ∗, by climbing", "√K + √2", "the paper's κ"], [[f"{factor:.2f}" for factor in factors]])

# %% [markdown]
# Since $\kappa \le 2 \sqrt K$, no better degree factor can gain more than twofold. That is little beside the
# slack in Links 3 and 4, so `snl` keeps the paper's $\kappa$. It has the further merit of surviving repeated
# measurements. Measure one pair of sensors nine times, with every residual $\frac13$: then
# $\lVert \alpha \rVert = 1$ and $\lambda_{\max} = 6 = \kappa$, well above $\sqrt9 + \sqrt2$.

# %%
repeated = snl.Network([[0]], [[0, 1]] * 9, [1] * 9, n_sensors=2)
rows = np.eye(2)[repeated.edges[:, 0]] - np.eye(2)[repeated.edges[:, 1]]
assert_allclose([np.linalg.eigvalsh(rows.T @ rows / 3)[-1], objective.kappa(repeated)], 6)

# %% [markdown]
# [Next](06_schedule.ipynb): how to have the guarantee of a large $\gamma$ and the speed of a small one.
#
# ## Things to try
#
# 1. Set `noise = 0`. If the limit fits every distance, $\bar A = 0$ and any $\gamma$ would do. Does it fit
#    them? Try `radius = 2` too, so that every pair is measured.
# 2. After the first run, set `start = fit.V`, and run the notebook again from the cell that computes
#    $\kappa$. Which row of the table changes?
# 3. Give the stretched sensor the distances $\frac32$, so that it is squeezed. Work out $\bar A$ at the
#    origin, and explain why every $\gamma \gt 0$ now keeps the copies together there.
