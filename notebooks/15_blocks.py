# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Is one column at a time the right block?
#
# The [paper](https://doi.org/10.1007/s11590-021-01762-9) moves one column of $U$ or $V$ at each step, and its
# conclusion asks whether moving several together would be better. A larger block lowers the objective more in
# one step, and costs more. We measure both, for groups of neighbouring sensors and for all of $U$ at once.

# %% tags=["parameters"]
m, seeds = 100, 16  # sensors in a network, and networks at each noise
group_sizes = [4, 16]  # tried between one column and all m
noises = [0.0, 0.1]

# %%
import time

import matplotlib.pyplot as plt
import numpy as np
from common import BLACK, GREY, save_figure, save_text, show_table
from numba import njit
from numpy.linalg import norm
from scipy.linalg import solveh_banded
from scipy.sparse import coo_array, csgraph

import snl
from snl import objective
from snl.network import Floats, Ints

sizes = [1, *group_sizes, m]
names = ["one column", *(f"groups of {size}" for size in group_sizes), "all of U"]

# %% [markdown]
# ## The step for a group
#
# The objective is $F = \frac12 \lVert \alpha \rVert^2 + \frac{\gamma}{2} \lVert U - V \rVert^2$, where each
# measured pair has the residual $\alpha_{ij} = (u_i - u_j) \cdot w_{ij} - d_{ij}^2$ and
# $w_{ij} = v_i - v_j$. With $V$ fixed, $\alpha$ is affine in the whole of $U$: a move $h$ adds $Jh$ to it,
# where the row of $J$ for the pair $ij$ has $w_{ij}$ at sensor $i$ and $-w_{ij}$ at sensor $j$ (nothing, if
# $j$ is an anchor). So $F$ changes by $g \cdot h + \frac12 h^\top H h$, with
#
# $$
# g = \gamma (U - V) + J^\top \alpha , \qquad H = \gamma I + J^\top J .
# $$
#
# If only the sensors of a group $B$ may move, the best move solves $H_{BB} h_B = -g_B$. The $d \times d$
# blocks on the diagonal of $H$ are the matrices of [the paper's step](03_subproblem.ipynb). Off the
# diagonal, $H$ has $-w_{ij} w_{ij}^\top$ for each measured pair and zeros elsewhere. Two things follow.
#
# - A group helps only if some members are neighbours. Otherwise $H_{BB}$ is block diagonal, and the step is
#   the same as moving them one by one.
# - Mixing columns of $U$ and $V$ gives no new closed form. If $u_i$ and $v_j$ belong to one sensor or to
#   neighbours, a residual contains their product, and the subproblem is quartic. If not, they do not
#   interact.
#
# We therefore number the sensors so that each run of `size` numbers is a cluster, using only the
# measurements. For all of $U$ we take the reverse Cuthill–McKee numbering, which gathers the nonzeros of
# $H$ in a band around its diagonal.


# %%
def numbering(lengths: coo_array, size: int) -> Ints:
    """The sensors, in the order of their new numbers. `lengths` has the distances between them."""
    if size == 1:
        return np.arange(m)
    lengths = lengths.tocsr()
    left = csgraph.reverse_cuthill_mckee(lengths, symmetric_mode=True)
    groups = []
    while len(left) > size:
        nearest = np.argsort(csgraph.dijkstra(lengths, indices=left[0])[left], kind="stable")[:size]
        groups.append(left[nearest])
        left = np.delete(left, nearest)
    return np.concatenate([*groups, left])


# %% [markdown]
# The next two functions build and solve a group's system, in the plane. `Z[0]` is $U$ and `Z[1]` is $V$, each
# followed by the anchors. Row $k$ of `band` holds row $k$ of $H_{BB}$ from the diagonal onwards.

# %%
Rows = tuple[Ints, Ints, Floats]  # a sparse matrix of squared distances: row starts, columns, values


@njit
def assemble(
    rows: Rows, Z: Floats, gamma: float, u: int, low: int, high: int, band: Floats, g: Floats
) -> None:
    starts, others, squares = rows
    mover, other = Z[u], Z[1 - u]
    for i in range(low, high):
        k = 2 * (i - low)
        for c in range(band.shape[1]):
            band[k, c] = band[k + 1, c] = 0.0
        xx = xy = yy = pull_x = pull_y = 0.0
        for e in range(starts[i], starts[i + 1]):
            j = others[e]
            x, y = other[i, 0] - other[j, 0], other[i, 1] - other[j, 1]
            alpha = (mover[i, 0] - mover[j, 0]) * x + (mover[i, 1] - mover[j, 1]) * y - squares[e]
            xx, xy, yy, pull_x, pull_y = (
                xx + x * x,
                xy + x * y,
                yy + y * y,
                pull_x + alpha * x,
                pull_y + alpha * y,
            )
            if i < j < high:
                c = 2 * (j - i)
                band[k, c], band[k + 1, c] = -x * x, -y * y
                band[k, c + 1] = band[k + 1, c - 1] = -x * y
        band[k, 0], band[k, 1], band[k + 1, 0] = gamma + xx, xy, gamma + yy
        g[k] = pull_x + gamma * (mover[i, 0] - other[i, 0])
        g[k + 1] = pull_y + gamma * (mover[i, 1] - other[i, 1])


@njit(error_model="numpy")
def move_groups(rows: Rows, Z: Floats, gamma: float, u: int, m: int, band: Floats, g: Floats) -> None:
    """Move each group of Z[u] in turn, by Gaussian elimination."""
    size = len(g) // 2
    for low in range(0, m, size):
        high = min(low + size, m)
        n = 2 * (high - low)
        assemble(rows, Z, gamma, u, low, high, band, g)
        for k in range(n):
            for below in range(1, n - k):
                multiple = band[k, below] / band[k, 0]
                g[k + below] -= multiple * g[k]
                for c in range(n - k - below):
                    band[k + below, c] -= multiple * band[k, below + c]
        for k in range(n - 1, -1, -1):
            for c in range(1, n - k):
                g[k] -= band[k, c] * g[k + c]
            g[k] /= band[k, 0]
            Z[u, low + k // 2, k % 2] -= g[k]


# %% [markdown]
# All of $U$ goes to LAPACK's banded Cholesky solver, a sparse solve with little overhead at this size. A
# *sweep* moves every column of $U$ once and then every column of $V$, whatever the blocks.


# %%
class Blocks:
    """The iterate for one network and one size of block."""

    def __init__(self, network: snl.Network, size: int) -> None:
        ends = np.hstack([network.edges.T, network.edges.T[::-1]])
        lengths, shape = np.tile(network.distances, 2), (network.n_nodes,) * 2
        inner = ends.max(axis=0) < m
        self.order = numbering(coo_array((lengths[inner], tuple(ends[:, inner])), (m, m)), size)
        self.place = np.argsort(self.order)
        i, j = np.concatenate([self.place, np.arange(m, network.n_nodes)])[ends]
        squares = coo_array((lengths**2, (i, j)), shape).tocsr()
        self.rows = squares.indptr.astype(np.uint32), squares.indices.astype(np.uint32), squares.data
        width = size if size < m else (i - j)[inner].max() + 1
        self.band, self.g = np.empty((2 * size, 2 * width)), np.empty(2 * size)
        self.Z = np.zeros((2, network.n_nodes, 2))
        self.Z[:, m:] = network.anchors

    def restart(self, X: Floats) -> None:
        self.Z[:, :m] = X[self.order]

    def sweep(self, gamma: float) -> Floats:
        """Return the new pair (U, V), in the network's own numbering."""
        for u in 0, 1:
            if len(self.g) < 2 * m:
                move_groups(self.rows, self.Z, gamma, u, m, self.band, self.g)
            else:
                assemble(self.rows, self.Z, gamma, u, 0, m, self.band, self.g)
                h = solveh_banded(self.band.T, self.g, lower=True, overwrite_ab=True, check_finite=False)
                self.Z[u, :m] -= h.reshape(m, 2)
        return self.Z.take(self.place, axis=1)


# %% [markdown]
# Around the sweep we keep the paper's start, stopping rule and [schedule](06_schedule.ipynb): a first stage
# with a small, changing $\gamma$, and a second with $\gamma$ fixed at [the safe bound](05_gamma_bound.ipynb).


# %%
def stopped(old: Floats, new: Floats) -> bool:
    if any(norm(new[u] - old[u]) >= 1e-5 * norm(old[u]) for u in (1, 0)):
        return False
    return 2 * norm(new[0] - new[1]) < 1e-5 * (norm(new[0]) + norm(new[1]))


def run_schedule(network: snl.Network, size: int) -> tuple[Floats, int, int, float]:
    """The estimate, all sweeps, those of the first stage, and how far the second stage moved the sensors."""
    blocks, X = Blocks(network, size), objective.paper_start(network)
    blocks.restart(X)
    pairs, misfits = [np.array([X, X])], [objective.f(network, X, X)]
    gamma, change, falls = objective.threshold(network, X) / 200, 0.5, [-np.inf]
    while len(pairs) == 1 or not (abs(falls[-1]) < 0.01 or stopped(*pairs[-2:])):
        pairs.append(blocks.sweep(gamma))
        misfits.append(objective.f(network, *pairs[-1]))
        falls.append(1 - misfits[-1] / misfits[-2])
        change **= -1 if falls[-1] < falls[-2] else 1
        gamma *= change
    X = pairs[-1].mean(axis=0)
    blocks.restart(X)
    new, gamma = np.array([X, X]), objective.threshold(network, X)
    for count in range(len(pairs), 100_000):
        old, new = new, blocks.sweep(gamma)
        if stopped(old, new):
            return new[1], count, len(pairs) - 1, snl.rmsd(new[1], X)
    raise RuntimeError("the second stage did not stop")


cases = [
    [snl.random_network(m, m // 10, 2, np.sqrt(10 / m), noise, seed) for seed in range(seeds)]
    for noise in noises
]

# %% [markdown]
# **Check.** Blocks of one column must give `snl.bcd`, iterate by iterate and over a whole run. For larger
# blocks we repeat a sweep by dense linear algebra, with $J$ found by moving each coordinate in
# `objective.residuals`. This also compiles the code before anything is timed.


# %%
def jacobian(network: snl.Network, U: Floats, V: Floats) -> Floats:
    moved = [objective.residuals(network, U + h.reshape(m, 2), V) for h in np.eye(2 * m)]
    return (moved - objective.residuals(network, U, V)).T


for network, _ in (case[0] for case in cases):
    X, blocks, theirs = objective.paper_start(network), Blocks(network, 1), []
    blocks.restart(X)
    snl.bcd(network, gamma=0.5, tol=0, max_sweeps=10, callback=lambda *pair, log=theirs: log.append(pair))
    assert max(abs(blocks.sweep(0.5) - pair).max() for pair in theirs) < 1e-10
    (V, count, first, _), fit = run_schedule(network, 1), snl.bcd(network)
    assert (count, first) == (fit.sweeps, fit.first_stage_sweeps) and abs(V - fit.positions).max() < 1e-8

for size in sizes[1:]:
    blocks, dense = Blocks(network, size), np.array([X, X])
    blocks.restart(X)
    for mover, other in dense, dense[::-1]:
        J = jacobian(network, mover, other)
        for group in np.split(blocks.order, range(size, m, size)):
            J_B = J[:, (2 * group[:, None] + [0, 1]).ravel()]
            g = objective.gradient(network, mover, other, 0.5)[0][group].ravel()
            mover[group] -= np.linalg.solve(0.5 * np.eye(len(g)) + J_B.T @ J_B, g).reshape(-1, 2)
    assert abs(blocks.sweep(0.5) - dense).max() < 1e-10
print("one column gives the iterates of snl.bcd, and larger blocks those of a dense solve")

# %% [markdown]
# ## The whole method, with four sizes of block
#
# The networks are the paper's sparse kind: a tenth as many anchors as sensors, and radio range
# $\sqrt{10/m}$. Each run is compared with the one-column run on the same network. Its RMSD, the
# root-mean-square distance from the true positions, counts as better or worse if it differs by over 10% and
# over 0.001. Times include forming the groups.

# %%
sweeps, seconds, errors, first_stage, left_to_go = np.empty((5, len(noises), len(sizes), seeds))
for at in np.ndindex(sweeps.shape):
    network, truth = cases[at[0]][at[2]]
    clock = time.process_time()
    V, sweeps[at], first_stage[at], left_to_go[at] = run_schedule(network, sizes[at[1]])
    seconds[at], errors[at] = time.process_time() - clock, snl.rmsd(V, truth)


def score(ours: Floats, theirs: Floats, slack: Floats | float = 0) -> str:
    return f"{np.sum(ours < theirs - slack)} / {np.sum(ours > theirs + slack)}" if ours is not theirs else ""


table, text = [], "noise,block,median_sweeps,median_seconds,median_rmsd\n"
for noise, counts, times, rmsds in zip(noises, map(list, sweeps), seconds, map(list, errors)):
    for name, count, spent, rmsd in zip(names, counts, times, rmsds):
        work = "{:.0f} ({:.0f} to {:.0f})".format(*np.quantile(count, [0.5, 0, 1])), score(count, counts[0])
        cost = f"{1e3 * np.median(spent):.1f} ms", f"{1e3 * np.median(spent / count):.2f} ms"
        accuracy = f"{np.median(rmsd):.3f}", score(rmsd, rmsds[0], np.maximum(rmsds[0] / 10, 0.001))
        table.append([noise, name, *work, *cost, *accuracy])
        text += f"{noise},{name},{np.median(count)},{np.median(spent):.4f},{np.median(rmsd):.4f}\n"
save_text(text, "15_blocks.csv")
header = ["sweeps: median (range)", "runs with fewer / more", "CPU time", "per sweep", "RMSD"]
show_table(["noise", "block", *header, "runs better / worse"], table)

# %%
figure, axes = plt.subplots(1, 3, figsize=(10, 3.5))
panels = {
    "sweeps": sweeps,
    "CPU seconds": seconds,
    "RMSD (drawn no lower than 0.0001)": np.maximum(errors, 1e-4),
}
for axis, (label, values) in zip(axes, panels.items()):
    for level, noise in enumerate(noises):
        x = np.arange(len(sizes)) + 0.36 * (level - (len(noises) - 1) / 2)
        dots = x[:, None] + np.linspace(-0.1, 0.1, seeds)
        axis.semilogy(dots.ravel(), values[level].ravel(), ".", color=f"C{4 + level}", label=f"noise {noise}")
        axis.hlines(np.median(values[level], axis=1), x - 0.15, x + 0.15, color=BLACK, zorder=3)
    axis.set(xticks=range(len(sizes)), xticklabels=sizes, xlabel="columns in a block", ylabel=label)
figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=len(noises))
figure.suptitle("All of U can save sweeps, but each costs more (dots: networks; bars: medians)")
save_figure(figure, "15_blocks")

# %% [markdown]
# Small groups bring no saving: groups of 4 more often take more sweeps than single columns, and groups of
# 16 are about level. All of $U$ saves sweeps on noisy data, and not clearly on exact data. On noisy data
# the two largest blocks also end with a better RMSD on some networks and a worse one on none; on exact data
# there is no such pattern. The medians of the RMSD jump about, because a run either finds the right minimum
# or misses it by far.
#
# The price is in the time per sweep. A column costs work in proportion to its neighbours. A group of $s$
# sensors adds an elimination of order $s^3$, and all of $U$ a factorisation of order $m$ times the square of
# the band's width, which itself grows like $\sqrt m$. Where we ran this, one column had the lowest median
# time.
#
# ## Why even all of $U$ does not finish in a few sweeps
#
# Look near an exact solution $X$, with $U = X + a$ and $V = X + b$. To first order $\alpha = J(a + b)$, so
# the step for all of $U$ minimises
# $\frac12 \lVert J(a + b) \rVert^2 + \frac{\gamma}{2} \lVert a - b \rVert^2$ over $a$. Setting the gradient
# to zero,
#
# $$
# (\gamma I + J^\top J) a = (\gamma I - J^\top J) b .
# $$
#
# An error along an eigenvector of $J^\top J$ with eigenvalue $\lambda$ is thus multiplied, in each half of a
# sweep, by
#
# $$
# \frac{\gamma - \lambda}{\gamma + \lambda} .
# $$
#
# For the slow errors, those with $\lambda$ far below $\gamma$, this is about $1 - 2\lambda/\gamma$. **The
# penalty ties $U$ to $V$, and no size of block loosens the tie.** Nor can $\gamma$ be tiny: the factor then
# nears $-1$, and $U$ and $V$ jump to and fro across the solution. The two extremes balance at
# $\gamma = \sqrt{\lambda_{\min} \lambda_{\max}}$.

# %%
network, X = snl.random_network(m, m // 10, 2, np.sqrt(10 / m), noise=0, seed=0)
J, blocks = jacobian(network, X, X), Blocks(network, m)
eigenvalues, eigenvectors = np.linalg.eigh(J.T @ J)
for k in 0, m, -1:
    b, factor = 1e-7 * eigenvectors[:, k].reshape(m, 2), (0.3 - eigenvalues[k]) / (0.3 + eigenvalues[k])
    blocks.restart(X + b)
    assert norm(blocks.sweep(0.3) - X - [factor * b, factor**2 * b]) < 1e-4 * norm(b)
low, high = eigenvalues[[0, -1]]
print(f"the factor holds; λ runs from {low:.3f} to {high:.1f}, so the best γ is {np.sqrt(low * high):.2f}")

# %% [markdown]
# When $\gamma$ exceeds every $\lambda$, $H$ is close to $\gamma I$, and the entries that a block adds
# should hardly matter. To test that apart from the luck of which minimum a run finds, we take the minimum
# that `snl.bcd` reaches, disturb it slightly, and count the sweeps that shrink the disturbance thirtyfold
# at a fixed $\gamma$.

# %%
gammas, cap, few = np.geomspace(0.03, 3, 7), 150, min(seeds, 5)
needed = np.full((len(noises), len(sizes), few, len(gammas)), cap)
chosen = np.empty((len(noises), few))
for level, seed in np.ndindex(chosen.shape):
    network, _ = cases[level][seed]
    fit = snl.bcd(network)
    chosen[level, seed] = fit.gamma
    limit = snl.bcd(network, fit.positions, max(fit.gamma, 0.3), tol=1e-9).positions
    push = 1e-3 * np.random.default_rng([seed, 1]).normal(size=(m, 2))
    for k, size in enumerate(sizes):
        blocks = Blocks(network, size)
        for place, gamma in enumerate(gammas):
            blocks.restart(limit + push)
            for count in range(1, cap):
                away = norm(blocks.sweep(gamma)[1] - limit) / norm(push)
                if away < 1 / 30:
                    needed[level, k, seed, place] = count
                if not 1 / 30 <= away < 10:
                    break

medians = np.median(needed, axis=2)
table = [
    [noises[level], names[k], *(f"{n:.0f}" if n < cap else "–" for n in medians[level, k])]
    for level, k in np.ndindex(medians.shape[:2])
]
show_table(["noise", "block", *(f"γ = {gamma:.2g}" for gamma in gammas)], table)
print(
    f"at noise {noises[-1]}, the schedule fixes γ between {chosen[-1].min():.1f} and {chosen[-1].max():.1f}"
)

# %%
figure, axes = plt.subplots(1, len(noises), figsize=(9, 3.6), sharey=True, squeeze=False)
for level, axis in enumerate(axes[0]):
    for k, name in enumerate(names):
        axis.loglog(gammas, medians[level, k], "o-", ms=4, color=f"C{k}", label=name)
        axis.loglog(
            np.tile(gammas, few) * 1.05 ** (k - 1.5), needed[level, k].ravel(), ".", ms=3, color=f"C{k}"
        )
    axis.set(xlabel="γ", title=f"noise {noises[level]}")
axis.axvspan(chosen[-1].min(), chosen[-1].max(), color=GREY, alpha=0.25, lw=0, label="the schedule's γ")
axes[0, 0].set_ylabel(f"sweeps ({cap}: too slow, or driven away)")
figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=5)
figure.suptitle("Near a minimum, γ matters more than the block (lines: medians; dots: networks)")
save_figure(figure, "15_gamma")

# %% [markdown]
# A dash means that the median run did not get there. With noise, a $\gamma$ that small is below
# [what keeps $U$ and $V$ together](05_gamma_bound.ipynb).
#
# At the $\gamma$ that the schedule fixes on noisy data, all four blocks need nearly the same number of
# sweeps. They differ most at $\gamma = 0.3$, a little above the balancing value that we found for one
# network. There all of $U$ needs less than half the sweeps of one column. At smaller $\gamma$ they are level
# again.
#
# So the speed near a minimum does not explain why all of $U$ saved sweeps in the whole method on noisy data.
# We go back to those runs, and take the medians of each stage.

# %%
stages = zip(names, *np.median([first_stage[-1], (sweeps - first_stage)[-1], left_to_go[-1]], axis=2))
show_table(
    ["block", "sweeps, first stage", "sweeps, second stage", "RMS move in the second stage"],
    [[name, f"{first:.0f}", f"{second:.0f}", f"{move:.3f}"] for name, first, second, move in stages],
)

# %% [markdown]
# The first stage is short for every block. But all of $U$ ends it much nearer to the final positions, and so
# leaves less for the slow second stage to do.
#
# ## The answer
#
# - **One column is the right block for speed**, at least with the paper's schedule. Groups of 4 or 16 save
#   few sweeps or none. All of $U$ saves some, at a cost per sweep that grows faster than the network.
# - **Large blocks may help accuracy** on noisy data, but do not remove the wrong minima.
# - **Near a minimum, $\gamma$ is the stronger lever.** Lowering it from 3 to 0.3 divides the sweeps of one
#   column by about four, at no cost per sweep. It also gives up the guarantee that $U$ and $V$ agree.
#
# These networks are small, planar and rich in anchors. We also ran the first experiment with the parameters
# `m = 1000` and `seeds = 12`. One column again had the lowest median time, and the median RMSD barely
# depended on the block. All of $U$ took fewer sweeps on 10 of the 12 exact networks but only 6 of the noisy
# ones, so which data it suits is not settled.
#
# ## Things to try
#
# 1. Set `group_sizes = [25, 50]`. How large must a group be before it behaves like all of $U$?
# 2. From the factor $(\gamma - \lambda) / (\gamma + \lambda)$, show that at the balancing $\gamma$ the number
#    of sweeps grows like $\sqrt{\lambda_{\max} / \lambda_{\min}}$. How does it grow at
#    $\gamma = \lambda_{\max}$?
