# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Does the order of the updates matter?
#
# Algorithm 1 of the [paper](https://doi.org/10.1007/s11590-021-01762-9) always takes its $2m$ steps in the
# order $u_1, \dots, u_m, v_1, \dots, v_m$. The conclusion asks what a random or a greedy order would do, and
# expects a gain in time and accuracy from starting with the sensors next to the anchors. We try six orders.
#
# | Order | Which column moves next |
# | --- | --- |
# | cyclic | The paper's. Our sensors are numbered without regard to position. |
# | outward | All of $U$, then all of $V$, each by increasing length of the shortest path to an anchor |
# | inward | The reverse of outward, as a control |
# | shuffled | All $2m$ columns, in a new random order for each sweep |
# | random | Any of the $2m$, drawn with replacement |
# | greedy | The one in which $F$ has the largest gradient (the Gauss–Southwell rule) |
#
# A *sweep* is $2m$ steps in every case, so sweeps count the same work on any machine, apart from the cost of
# choosing. CPU time includes that cost.

# %% tags=["parameters"]
m, seeds = 100, 16  # sensors in a network, and networks at each noise
noises = [0.0, 0.1]
fixed_gamma = 3.0  # for the last experiment

# %%
import time
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from common import BLACK, BLUE, GREEN, ORANGE, PURPLE, RED, SKY, save_figure, save_text, show_table
from numba import njit
from numpy.linalg import norm
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import snl
from snl import objective
from snl.network import Floats, Ints

ORDERS = {
    "cyclic": BLUE,
    "outward": ORANGE,
    "inward": GREEN,
    "shuffled": SKY,
    "random": PURPLE,
    "greedy": RED,
}

# %% [markdown]
# ## One step, any order
#
# Recall that $F = \frac12 \sum \alpha_{ij}^2 + \frac{\gamma}{2} \lVert U - V \rVert^2$, with a residual
# $\alpha_{ij} = (u_i - u_j) \cdot (v_i - v_j) - d_{ij}^2$ for each measured pair, and $u = v$ fixed at an
# anchor. [The best move of $u_i$](03_subproblem.ipynb) is $h = -A^{-1} g$, where, with $w_j = v_i - v_j$
# and sums over the neighbours of $i$,
#
# $$
# g = \gamma (u_i - v_i) + \sum_j \alpha_{ij} w_j , \qquad A = \gamma I + \sum_j w_j w_j^\top .
# $$
#
# To move $v_i$, swap the letters. We work in the plane. `Z[0]` holds $U$ and `Z[1]` holds $V$, each
# followed by the anchors, and the columns are numbered from $0$ to $2m - 1$ in the paper's order.

# %%
Links = tuple[Ints, Ints, Floats]  # where each node's list begins, the neighbours, the squared distances


@njit(error_model="numpy")
def step(links: Links, Z: Floats, gamma: float, u: int, i: int) -> tuple[float, float]:
    """Move sensor i in the factor Z[u], and return the move."""
    first, neighbour, squared = links
    v = 1 - u
    axx, axy, ayy = gamma, 0.0, gamma
    gx, gy = gamma * (Z[u, i, 0] - Z[v, i, 0]), gamma * (Z[u, i, 1] - Z[v, i, 1])
    for e in range(first[i], first[i + 1]):
        j = neighbour[e]
        wx, wy = Z[v, i, 0] - Z[v, j, 0], Z[v, i, 1] - Z[v, j, 1]
        alpha = (Z[u, i, 0] - Z[u, j, 0]) * wx + (Z[u, i, 1] - Z[u, j, 1]) * wy - squared[e]
        axx, axy, ayy = axx + wx * wx, axy + wx * wy, ayy + wy * wy
        gx, gy = gx + alpha * wx, gy + alpha * wy
    determinant = axx * ayy - axy * axy
    hx, hy = (axy * gy - ayy * gx) / determinant, (axy * gx - axx * gy) / determinant
    Z[u, i, 0] += hx
    Z[u, i, 1] += hy
    return hx, hy


@njit
def visit(links: Links, Z: Floats, gamma: float, columns: Ints) -> None:
    m = len(columns) // 2
    for column in columns:
        step(links, Z, gamma, column // m, column % m)


# %% [markdown]
# The greedy rule needs every gradient before every step. To be fair to it we do not recompute them, but
# correct the few that change. A move $h$ of $u_i$ adds $\delta = h \cdot w_j$ to $\alpha_{ij}$. That edge's
# term in the gradient for $u_j$ then falls by $\delta w_j$. Its term for $v_i$, which is
# $\alpha_{ij} (u_i - u_j)$, rises by $\delta (u_i - u_j) + (\alpha_{ij} - \delta) h$ in the new values, and
# its term for $v_j$ falls by as much.


# %%
@njit
def visit_greedily(links: Links, Z: Floats, gamma: float, G: Floats, size: Floats) -> None:
    """One sweep. G is the gradient, (2, m, 2), and `size` its squared length for each column."""
    first, neighbour, squared = links
    m = G.shape[1]
    for _ in range(2 * m):
        column, largest = 0, 0.0
        for k in range(2 * m):
            if size[k] > largest:
                column, largest = k, size[k]
        u, v, i = column // m, 1 - column // m, column % m
        hx, hy = step(links, Z, gamma, u, i)
        gx, gy = G[v, i, 0] - gamma * hx, G[v, i, 1] - gamma * hy
        for e in range(first[i], first[i + 1]):
            j = neighbour[e]
            px, py = Z[u, i, 0] - Z[u, j, 0], Z[u, i, 1] - Z[u, j, 1]
            wx, wy = Z[v, i, 0] - Z[v, j, 0], Z[v, i, 1] - Z[v, j, 1]
            delta = hx * wx + hy * wy
            old_alpha = px * wx + py * wy - squared[e] - delta
            rise_x, rise_y = delta * px + old_alpha * hx, delta * py + old_alpha * hy
            gx, gy = gx + rise_x, gy + rise_y
            if j < m:
                ax, ay = G[u, j, 0] - delta * wx, G[u, j, 1] - delta * wy
                bx, by = G[v, j, 0] - rise_x, G[v, j, 1] - rise_y
                G[u, j, 0], G[u, j, 1], size[u * m + j] = ax, ay, ax * ax + ay * ay
                G[v, j, 0], G[v, j, 1], size[v * m + j] = bx, by, bx * bx + by * by
        G[u, i, 0] = G[u, i, 1] = size[column] = 0.0
        G[v, i, 0], G[v, i, 1], size[v * m + i] = gx, gy, gx * gx + gy * gy


# %%
def links_of(network: snl.Network) -> Links:
    ends = np.vstack([network.edges, network.edges[:, ::-1]]).T
    table = csr_array((np.tile(network.distances**2, 2), tuple(ends)), shape=(network.n_nodes,) * 2)
    return table.indptr.astype(np.uint32), table.indices.astype(np.uint32), table.data


def sweeper(network: snl.Network, order: str, seed: int = 0) -> Callable[[Floats, float], None]:
    """A function of Z and γ that makes one sweep in this order."""
    m, links, rng = network.n_sensors, links_of(network), np.random.default_rng([seed, 1])

    def greedy(Z: Floats, gamma: float) -> None:
        G = np.array(objective.gradient(network, *Z[:, :m], gamma))
        visit_greedily(links, Z, gamma, G, (G**2).sum(axis=2).ravel())

    if order == "greedy":
        return greedy
    if order == "shuffled":
        return lambda Z, gamma: visit(links, Z, gamma, rng.permutation(2 * m))
    if order == "random":
        return lambda Z, gamma: visit(links, Z, gamma, rng.integers(2 * m, size=2 * m))
    sensors = np.arange(m)
    if order != "cyclic":
        lengths = csr_array((np.sqrt(links[2]), links[1], links[0]))
        depth = dijkstra(lengths, indices=np.arange(m, network.n_nodes), min_only=True)[:m]
        sensors = np.argsort({"outward": depth, "inward": -depth}[order], kind="stable")
    columns = np.concatenate([sensors, m + sensors])
    return lambda Z, gamma: visit(links, Z, gamma, columns)


# %% [markdown]
# All else is the paper's: its start, its stopping rule, and [its schedule](06_schedule.ipynb), which varies a
# small $\gamma$ for some sweeps, averages $U$ and $V$, and then fixes $\gamma$ at
# [the safe bound](05_gamma_bound.ipynb).


# %%
def doubled(network: snl.Network, X: Floats) -> Floats:
    """Z for U = V = X."""
    return np.array([np.vstack([X, network.anchors])] * 2)


def solve(network: snl.Network, sweep: Callable[[Floats, float], None]) -> tuple[Floats, int]:
    """The estimate V, and the number of sweeps."""
    Z = doubled(network, objective.paper_start(network))
    U, V = Z[:, : network.n_sensors]
    gamma, f = 5e-3 * objective.threshold(network, V), objective.f(network, U, V)
    fixed, factor, last_fall = False, 0.5, -np.inf
    for count in range(1, 100_000):
        U0, V0 = U.copy(), V.copy()
        sweep(Z, gamma)
        still = norm(U - U0) < 1e-5 * norm(U0) and norm(V - V0) < 1e-5 * norm(V0)
        stop = still and 2 * norm(U - V) < 1e-5 * (norm(U) + norm(V))
        if fixed and stop:
            return V, count
        if not fixed:
            before, f = f, objective.f(network, U, V)
            fall = 1 - f / before
            factor = 1 / factor if fall < last_fall else factor
            gamma, last_fall = gamma * factor, fall
            if stop or abs(fall) < 1e-2:
                Z[:] = Z.mean(axis=0)
                fixed, gamma = True, objective.threshold(network, V)
    raise RuntimeError("the stopping rule was never met")


def instance(m: int, noise: float, seed: int) -> tuple[snl.Network, Floats]:
    """The paper's sparse networks: one anchor to ten sensors, and about thirty neighbours each."""
    return snl.random_network(m, m // 10, radius=np.sqrt(10 / m), noise=noise, seed=seed)


# %% [markdown]
# **Check.** The cyclic order must be `snl.bcd`: sweep by sweep at a fixed $\gamma$, and over a whole run.
# The greedy sweep must match one that recomputes the whole gradient before each step. These calls also
# compile the code, so no timing below includes that.

# %%
for noise in noises:
    network, _ = instance(m, noise, seed=0)
    Z, cyclic = doubled(network, objective.paper_start(network)), sweeper(network, "cyclic")
    for count in range(1, 6):
        cyclic(Z, 0.5)
        fit = snl.bcd(network, gamma=0.5, tol=0, max_sweeps=count)
        assert abs(Z[:, :m] - [fit.U, fit.V]).max() < 1e-10
    (V, count), fit = solve(network, cyclic), snl.bcd(network)
    assert count == fit.sweeps and abs(V - fit.positions).max() < 1e-8

    slow, links = Z.copy(), links_of(network)
    sweeper(network, "greedy")(Z, 0.5)
    for _ in range(2 * m):
        size = norm(objective.gradient(network, *slow[:, :m], 0.5), axis=2)
        step(links, slow, 0.5, *divmod(size.argmax(), m))
    assert abs(Z - slow).max() < 1e-10
print("cyclic gives the iterates of snl.bcd, and greedy those of the brute-force rule")

# %% [markdown]
# ## The whole method, in six orders
#
# Every order gets the same networks. Networks differ far more than orders do, so beside the medians we
# compare each run with the cyclic run on the same network. RMSD is the root-mean-square distance from the
# true positions, in a unit square. It counts as better or worse if it differs by more than 10% and 0.001.


# %%
results = np.empty((3, len(noises), len(ORDERS), seeds))  # sweeps, seconds, RMSD
for level, seed in np.ndindex(len(noises), seeds):
    network, truth = instance(m, noises[level], seed)
    for k, order in enumerate(ORDERS):
        began = time.process_time()
        V, count = solve(network, sweeper(network, order, seed))
        results[:, level, k, seed] = count, time.process_time() - began, snl.rmsd(V, truth)

# %%
table, lines = [], ["noise,order,median_sweeps,median_seconds,median_rmsd"]
for level, noise in enumerate(noises):
    for k, order in enumerate(ORDERS):
        runs, cyclic = results[:, level, k], results[:, level, 0]
        sweeps, seconds, rmsd = np.median(runs, axis=1)
        margin = np.maximum(0.1 * cyclic[2], 1e-3)
        fewer = f"{sum(runs[0] < cyclic[0])} / {sum(runs[0] > cyclic[0])}"
        better = f"{sum(runs[2] < cyclic[2] - margin)} / {sum(runs[2] > cyclic[2] + margin)}"
        counts = f"{sweeps:.0f} ({runs[0].min():.0f} to {runs[0].max():.0f})"
        cells = [counts, fewer if k else "", f"{1e3 * seconds:.1f} ms", f"{rmsd:.3f}", better if k else ""]
        table.append([noise, order, *cells])
        lines.append(f"{noise},{order},{sweeps},{seconds:.4f},{rmsd:.4f}")
save_text("\n".join(lines) + "\n", "14_orders.csv")
header = ["sweeps: median (range)", "runs with fewer / more", "CPU time", "RMSD", "runs better / worse"]
show_table(["noise", "order", *header], table)

# %%
figure, axes = plt.subplots(
    len(noises), 3, figsize=(10, 2.7 * len(noises)), sharex="col", sharey=True, squeeze=False
)
jitter = np.linspace(-0.25, 0.25, seeds)
for (level, measure), axis in np.ndenumerate(axes):
    for k, colour in enumerate(ORDERS.values()):
        values = np.maximum(results[measure, level, k], 1e-4)
        axis.semilogx(values, k + jitter, ".", color=colour, ms=5)
        axis.plot([np.median(values)] * 2, [k - 0.4, k + 0.4], color=BLACK)
    axis.set(yticks=range(len(ORDERS)), yticklabels=ORDERS, ylim=(len(ORDERS) - 0.4, -0.6))
    axes[level, 0].set_ylabel(f"noise {noises[level]}")
    axes[-1, measure].set_xlabel(["sweeps", "CPU seconds", "RMSD (drawn no lower than 0.0001)"][measure])
figure.suptitle(
    "Greedy saves sweeps, and no order avoids the large errors (a dot per network, a bar at the median)"
)
save_figure(figure, "14_orders")

# %% [markdown]
# The spread is wide, and only the large effects show through it. Greedy needs fewer sweeps than cyclic on
# most networks, and random needs more. But greedy searches all $2m$ gradients before each step, and
# corrects its neighbours' afterwards, so its sweeps are much dearer. Where we ran this, that outweighed the
# saving several times over. The times include Python's overhead, and are for comparing these orders only.
#
# Outward, the order that the paper expects to help, shows no advantage. Even inward, its control, beats
# cyclic more often, in sweeps and in RMSD. In every order the RMSD falls in two groups: small, or from about
# 0.02 to 0.4 where the run has ended in a wrong local minimum.
#
# ## The same start and the same $\gamma$
#
# In those runs the orders reach different local minima, get different $\gamma$ from the schedule, and may
# meet the stopping rule at different distances from their limits. To see the order alone, we give all six
# the paper's start and one fixed $\gamma$, and count the sweeps each needs to bring $F$ as low as 30 cyclic
# sweeps do.
#
# We can predict the outcome. If $\gamma$ is large beside $\sum_j w_j w_j^\top$, then $A \approx \gamma I$ and
# the step is
#
# $$
# u_i \leftarrow v_i - \frac{1}{\gamma} \sum_j \alpha_{ij} w_j .
# $$
#
# This is a short gradient step **taken from $v_i$**. The two columns leapfrog, and moving $u_i$ again before
# $v_i$ has moved achieves almost nothing. What counts is how often a sensor's updates change sides:
#
# - twice a sweep in the cyclic, outward and inward orders, which should therefore tie;
# - $1\frac12$ times when shuffled (once within a sweep, and half the time between sweeps), so $4/3$ as many
#   sweeps are needed;
# - once when random (two updates on average, each a change with chance $\frac12$), so twice as many.


# %%
def sweeps_to_reach(network: snl.Network, order: str, seed: int, goal: float) -> float:
    """Infinite if 150 sweeps are not enough."""
    Z, sweep = doubled(network, objective.paper_start(network)), sweeper(network, order, seed)
    for count in range(1, 151):
        sweep(Z, fixed_gamma)
        if objective.F(network, *Z[:, :m], fixed_gamma) <= goal * (1 + 1e-9):
            return count
    return np.inf


ratios = np.empty((len(noises), len(ORDERS), min(seeds, 8)))
for level, seed in np.ndindex(ratios[:, 0].shape):
    network, _ = instance(m, noises[level], seed)
    fit = snl.bcd(network, gamma=fixed_gamma, tol=0, max_sweeps=30)
    goal = objective.F(network, fit.U, fit.V, fixed_gamma)
    ratios[level, :, seed] = [sweeps_to_reach(network, order, seed, goal) / 30 for order in ORDERS]


def spread(values: Floats) -> str:
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


predicted = ["1", "1", "1", "1.33", "2", ""]
table = [[order, predicted[k], *map(spread, ratios[:, k])] for k, order in enumerate(ORDERS)]
show_table(["order", "sweeps / cyclic's: predicted", *(f"median (range), noise {s}" for s in noises)], table)
gammas = np.array([snl.bcd(instance(m, noises[-1], seed)[0]).gamma for seed in range(seeds)])
print(f"here γ = {fixed_gamma:g}; at noise {noises[-1]} the schedule fixes it at {spread(gammas)}")

# %% [markdown]
# The medians are close to the predictions, although $\gamma$ is only of the size that the schedule picks on
# noisy data. Outward is a little slower than cyclic and inward a little faster. Greedy typically needs half
# the sweeps, since it can spend them where the error is. An `inf` is a run that was still above the goal
# after 150 sweeps.
#
# ## The answer
#
# - **The cyclic order is a good choice.** It alternates $u_i$ and $v_i$ perfectly and costs nothing to
#   choose. Randomness spoils the alternation: drawing with replacement takes two to three times the sweeps.
# - **Greedy saves sweeps.** With our search it does not save time; a cheaper, approximate rule is untried.
# - **Working outward from the anchors does not help** on these networks. With one anchor to ten sensors, most
#   sensors are next to an anchor already. A network with distant anchors might behave otherwise.
# - **No order removes the wrong minima.** [A better start](12_reaching_the_bound.ipynb) is the remedy for
#   those.
#
# These networks are small, so we also ran the first experiment with the parameters `m = 1000`, the paper's
# smallest size, and `seeds = 12`. The four points held, and one more emerged: greedy and inward ended with a
# better RMSD than cyclic in 16 and 11 of the 24 runs, and never with a worse one. Greedy's median RMSD was
# lower by about a third, inward's by less.
#
# ## Things to try
#
# 1. Set `fixed_gamma = 0.3`, so that $A$ is no longer close to $\gamma I$. Do the predictions survive?
# 2. Add an order that moves $u_1, v_1, u_2, v_2, \dots$. How often does a sensor change sides in a sweep?
#    Predict its row of the last table, and then measure it.
