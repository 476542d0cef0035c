# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Figure 1: what the rank constraint buys
#
# The paper's Figure 1 uses an example of So and Ye, with two sensors, three anchors and five exact
# distances. It has one solution in the plane, which the [semidefinite relaxation](08_baselines.ipynb) misses
# and block coordinate descent (BCD) can find. We redraw the figure, explain both outcomes, and replace the
# paper's ten random starts with thousands.

# %% tags=["parameters"]
starts = 2000  # per region
pixels = 70  # per side of a basin map
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREY, ORANGE, RED, SKY, save_figure, save_text, show_table
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch, Polygon

import snl
from snl import objective
from snl.baselines import sfsdp
from snl.network import Floats

anchors = np.array([[0, 1.4], [-1, 0], [1, 0]])  # nodes 2, 3 and 4 here; a₃, a₄ and a₅ in the paper
truth = np.array([[0, 0.5], [0.6, 0.7]])
edges = np.array([[0, 1], [0, 3], [0, 4], [1, 2], [1, 4]])
squares = np.array([0.4, 1.25, 1.25, 0.85, 0.65])
network = snl.Network(anchors, edges, np.sqrt(squares), 2)
assert objective.f(network, truth, truth) < 1e-30

# %% [markdown]
# ## One solution in the plane
#
# Each sensor hears two anchors, which leaves it two places: the true one, and its mirror image in the line
# through those anchors. Of the four combinations, only one has the measured $\lVert x_1-x_2 \rVert^2 = 0.4$.


# %%
def mirror(x: Floats, a: Floats, b: Floats) -> Floats:
    foot = a + (b - a) * ((x - a) @ (b - a)) / ((b - a) @ (b - a))
    return 2 * foot - x


images = np.array([mirror(truth[0], *anchors[[1, 2]]), mirror(truth[1], *anchors[[0, 2]])])
for first, x1 in ("true", truth[0]), ("mirrored", images[0]):
    for second, x2 in ("true", truth[1]), ("mirrored", images[1]):
        print(f"x₁ {first:8}  x₂ {second:8}  ‖x₁ − x₂‖² = {((x1 - x2) ** 2).sum():.4f}")

# %% [markdown]
# ## The four panels
#
# As in the paper, BCD runs with $\gamma$ fixed at [Theorem 4's threshold](05_gamma_bound.ipynb). The paper
# does not list its starts. We draw ours at random and show the first of each kind that it describes.
#
# To afford thousands of runs we make them side by side in numpy. A step is
# [Theorem 2's](03_subproblem.ipynb) $2 \times 2$ solve, and a run ends by the paper's stopping rule.


# %%
def descend(X: Floats) -> Floats:
    """Algorithm 1 from each of the starts X, of shape (runs, 2, 2)."""
    U = np.concatenate([X, np.broadcast_to(anchors, (len(X), 3, 2))], axis=1)
    V, live = U.copy(), np.arange(len(X))
    alpha = ((U[:, edges[:, 0]] - U[:, edges[:, 1]]) ** 2).sum(axis=2) - squares
    gamma = objective.kappa(network) * np.linalg.norm(alpha, axis=1) / 2
    while len(live):
        u, v, g = U[live], V[live], gamma[live, None, None]
        for p, q in (u, v), (v, u):
            for i in 0, 1:
                own = (edges == i).any(axis=1)
                j = edges[own].sum(axis=1) - i
                w = q[:, [i]] - q[:, j]
                b = g[:, 0] * q[:, i] + np.einsum("re,rek->rk", squares[own] + (p[:, j] * w).sum(axis=2), w)
                p[:, i] = np.linalg.solve(g * np.eye(2) + w.mT @ w, b[..., None])[..., 0]
        gaps = size(u - v) * 2 / (size(u) + size(v)), size(u - U[live]) / size(u), size(v - V[live]) / size(v)
        U[live], V[live] = u, v
        live = live[np.max(gaps, axis=0) >= 1e-5]
    return V[:, :2]


def size(P: Floats) -> Floats:
    return np.linalg.norm(P[:, :2], axis=(1, 2))


# %%
def inside(X: Floats) -> Floats:
    """Whether each point lies in the anchors' triangle."""
    return (X[..., 1] > 0) & (X[..., 1] < 1.4 * (1 - abs(X[..., 0])))


def draw_starts(low: list[float], high: list[float], within: bool) -> Floats:
    points = rng.uniform(low, high, (10 * starts, 2))
    return points[inside(points) == within][: 2 * starts].reshape(starts, 2, 2)


def solved(X: Floats) -> Floats:
    return abs(X - truth).max(axis=(1, 2)) < 0.01


rng = np.random.default_rng(seed)
regions = {
    "inside the triangle": draw_starts([-1, 0], [1, 1.4], True),
    "outside it, within [−2, 2]²": draw_starts([-2, -2], [2, 2], False),
    "outside it, within its bounding box": draw_starts([-1, 0], [1, 1.4], False),
}
ends = dict(zip(regions, np.split(descend(np.concatenate(list(regions.values()))), 3)))
(inner, outer, _), (inner_ends, outer_ends, _) = regions.values(), ends.values()

# %% [markdown]
# Each panel is drawn from a run of `snl.bcd` itself, and checks that the side-by-side version ended at the
# same place.


# %%
def draw(ax: Axes, X: Floats, title: str) -> None:
    nodes = np.vstack([X, anchors])
    ax.add_patch(Polygon(anchors, color=GREY, alpha=0.15, lw=0))
    ax.plot(*nodes[edges].T, color=GREY, lw=0.8)
    ax.plot(*anchors.T, "^", color=BLACK, label="anchor")
    ax.plot(*truth.T, "o", color=BLACK, mfc="none", ms=11, label="true position")
    ax.plot(*X.T, "o", color=RED, label="estimate")
    for name, x in zip(["x₁", "x₂"], X):
        ax.annotate(name, x, (6, -13), textcoords="offset points")
    ax.set(aspect="equal", xlabel="x", ylabel="y", title=title)


def draw_run(ax: Axes, start: Floats, title: str) -> None:
    path = [start]
    fit = snl.bcd(network, start, objective.threshold(network, start), callback=lambda U, V: path.append(V))
    assert fit.converged and abs(fit.positions - descend(start[None])[0]).max() < 1e-3
    ax.plot(*np.transpose(path, (2, 0, 1)), color=BLUE, lw=1)
    ax.plot(*start.T, "x", color=BLUE, label="start and path")
    draw(ax, fit.positions, title)


relaxed = sfsdp(network, exact=True, refine=False).positions
figure, panels = plt.subplots(2, 2, figsize=(7.5, 7.4), sharex="row", sharey="row", height_ratios=[2, 3])
draw(panels[0, 0], relaxed, "(a) SFSDP misses both sensors")
draw_run(panels[0, 1], inner[solved(inner_ends)][0], "(b) BCD from inside the triangle")
draw_run(panels[1, 0], outer[solved(outer_ends)][0], "(c) BCD from outside: found")
draw_run(panels[1, 1], outer[~solved(outer_ends)][0], "(d) BCD from outside: not found")
figure.legend(*panels[1, 1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
save_figure(figure, "09_figure1")

# %% [markdown]
# ## Why the relaxation misses
#
# The relaxation asks for $Z \succeq 0$ of any rank, which is the same as letting the sensors leave the plane.
# Then $x_1$ can swing about the line through its two anchors. Seen from above, it slides from its true place
# ($s=0$) to its mirror image ($s=1$). So does $x_2$, with a parameter $t$. Given $s$ and $t$, the five
# distances fix $Y$, and so all of $Z$.


# %%
def gram(X: Floats) -> Floats:
    """The one Z that has these positions and meets every distance."""
    y1 = squares[2] + 2 * X[0] @ anchors[2] - 1
    y2 = squares[4] + 2 * X[1] @ anchors[2] - 1
    y12 = (y1 + y2 - squares[0]) / 2
    return np.block([[np.eye(2), X.T], [X, np.array([[y1, y12], [y12, y2]])]])


def slide(s: float, t: float) -> Floats:
    return truth + np.array([[s], [t]]) * (images - truth)


found = ((relaxed - truth) * (images - truth)).sum(axis=1) / ((images - truth) ** 2).sum(axis=1)
assert abs(slide(*found) - relaxed).max() < 1e-4
for name, X in ("the truth", truth), ("SFSDP", relaxed):
    eigenvalues = np.linalg.eigvalsh(gram(X))
    assert eigenvalues.min() > -1e-12
    print(
        f"{name:9}: rank {(eigenvalues > 1e-6).sum()}, eigenvalues of Z", *(f"{e:z.3f}" for e in eigenvalues)
    )

s, t = np.linspace(0, 0.2, 90), np.linspace(0, 1, 90)
least = np.linalg.eigvalsh([[gram(slide(a, b)) for a in s] for b in t])[..., 0]
figure, ax = plt.subplots(figsize=(5.8, 4))
shades = ax.contourf(s, t, least, np.linspace(0, least.max(), 9), cmap="Oranges")
ax.contour(s, t, least, [0], colors=ORANGE)
ax.plot(0, 0, "o", color=BLACK, mfc="none", ms=11, clip_on=False, label="the truth: rank 2")
ax.plot(*found, "o", color=BLUE, label="SFSDP: rank 4")
ax.set(xticks=np.linspace(0, 0.2, 5), xlabel="s, how far x₁ has slid", ylabel="t, how far x₂ has slid")
ax.set_title("Every shaded point solves the relaxation exactly")
ax.legend(loc="lower right")
figure.colorbar(shades, label="least eigenvalue of Z", format="%.4f")
save_figure(figure, "09_relaxation")

# %% [markdown]
# The truth is a corner of this set. An interior-point solver stays strictly inside, so it returns a solution
# of the highest rank, 4. No tolerance would mend that. SFSDP's refinement, however, is a local search in the
# plane, and from there it does find the truth. The miss in panel (a) is the relaxation's alone.

# %%
assert snl.rmsd(sfsdp(network, exact=True).positions, truth) < 5e-3
print(f"RMSD unrefined {snl.rmsd(relaxed, truth):.2f}; refined, below 0.005")

# %% [markdown]
# ## Why BCD sometimes misses
#
# With $\gamma$ at the threshold, BCD ends with $U=V$ at a stationary point of the misfit
# $f = \frac12 \sum_e (\text{length}_e^2 - d_e^2)^2$. Here $\nabla f = 0$ is four cubic equations in four
# unknowns, few enough to find *all* the solutions.
#
# A Gröbner basis, computed in exact arithmetic, reduces any polynomial modulo the equations to a combination
# of finitely many monomials, as many as there are complex solutions. Multiplying by an unknown is a linear
# map on those combinations, and its eigenvectors are the monomials' values at the solutions.

# %%
ring, *z = sp.ring("a b c d", sp.QQ, "grevlex")
nodes = [z[:2], z[2:], *[[sp.QQ(round(10 * c), 10) for c in anchor] for anchor in anchors]]
lengths = [sum((p - q) ** 2 for p, q in zip(nodes[i], nodes[j])) for i, j in edges]
f = sum((length - sp.QQ(round(100 * square), 100)) ** 2 for length, square in zip(lengths, squares)) / 2
basis = sp.polys.groebnertools.groebner([f.diff(x) for x in z], ring)

monomials = [ring.one]
for monomial in monomials:  # grows until every further product can be reduced
    monomials += [p for x in z if (p := monomial * x) not in monomials and p.rem(basis) == p]
products = [(monomial * (z[0] + 2 * z[1] + 3 * z[2] + 5 * z[3])).rem(basis) for monomial in monomials]
values, vectors = np.linalg.eig([[float(p.coeff(monomial)) for monomial in monomials] for p in products])
assert np.sort(abs(values[:, None] - values), axis=1)[:, 1].min() > 1e-3  # so each solution has its own
real = vectors[:, values.imag == 0].real
stationary = (real[1:5] / real[0]).T.reshape(-1, 2, 2)  # the monomials begin 1, a, b, c, d
stationary = np.array(sorted(stationary, key=lambda X: objective.f(network, X, X)))
print(f"{len(monomials)} complex stationary points, of which {len(stationary)} are real")

# %%
lines = []
for X in stationary:
    assert np.linalg.norm(objective.gradient(network, X, X, 0)) < 1e-7
    hessian = [
        [float(f.diff(p).diff(q).as_expr().subs(dict(zip(ring.symbols, X.flat)))) for p in z] for q in z
    ]
    kind = "minimum" if np.linalg.eigvalsh(hessian)[0] > 0 else "saddle"
    places = ["({:z.3f}, {:z.3f})".format(*x) for x in X]
    lines.append([*places, f"{objective.f(network, X, X):.4f}", kind])
show_table(["x₁", "x₂", "f", "kind"], lines)

# %% [markdown]
# There are two minima with a saddle between them. In the false one, $x_1$ is below the line through its
# anchors, on the way to its mirror image. This is the smallest example of the *folds* that limit BCD on
# [large networks](07_tables.ipynb).
#
# ## How often, and from where
#
# Both sensors start uniformly in a region.

# %%
lines, rates = [], {}
for region, X in ends.items():
    assert (abs(X[~solved(X)] - stationary[1]) < 0.01).all()  # every failure is the false minimum
    rate = rates[region] = solved(X).mean()
    standard_error = np.sqrt(rate * (1 - rate) / starts)
    lines.append([region, f"{solved(X).sum()} of {starts}", f"{rate:.1%} ± {standard_error:.1%}"])
show_table(["starts", "reach the truth", "rate ± standard error"], lines)
save_text("region,success_rate\n" + "".join(f'"{k}",{v:.4f}\n' for k, v in rates.items()), "09_success.csv")
print(f"Chance that ten starts inside all succeed: {rates['inside the triangle'] ** 10:.1f}")

# %% [markdown]
# The paper's ten successes from inside the triangle are thus quite likely, but they are not a rule: **some
# starts inside fail**. Nor is outside always worse, as the last region shows.
#
# A start has four coordinates, so a map can show only a slice. Each map below fixes the start of $x_2$ and
# colours the start of $x_1$ by where the run ends. The last panel follows the first failure from inside.

# %%
failure = inner[~solved(inner_ends)][0]
axis = np.linspace(-1.6, 1.6, pixels)
x1 = np.stack(np.meshgrid(axis, axis + 0.3), axis=-1).reshape(-1, 2)
figure, panels = plt.subplots(1, 3, figsize=(11, 4.7), sharex=True, sharey=True)
for ax, x2 in zip(panels, [np.array([0.4, 0.6]), failure[1]]):
    success = solved(descend(np.stack([x1, np.broadcast_to(x2, x1.shape)], axis=1))).reshape(pixels, pixels)
    ax.pcolormesh(axis, axis + 0.3, success, cmap=ListedColormap([ORANGE, SKY]), vmin=0, vmax=1)
    ax.add_patch(Polygon(anchors, fill=False, color=BLACK))
    ax.plot(*x2, "x", color=BLACK)
    ax.set(
        aspect="equal", xlabel="x", ylabel="y", title="x₂ starts at ({:.2f}, {:.2f}), marked ×".format(*x2)
    )
draw_run(panels[2], failure, "A start inside the triangle that fails")
basins = [Patch(color=SKY, label="x₁ from here: the truth"), Patch(color=ORANGE, label="the false minimum")]
figure.legend(handles=basins + panels[2].get_legend_handles_labels()[0], loc="outside lower center", ncols=6)
figure.suptitle("The basins part near the line through x₁'s anchors, not along the triangle's outline")
save_figure(figure, "09_basins")

# %% [markdown]
# The paper's conclusion stands: keeping the rank makes the true positions reachable where the relaxation
# cannot return them. Whether they are reached depends on the start, and chiefly on which side of its two
# anchors $x_1$ begins. `snl.locate`, [our own estimator](12_reaching_the_bound.ipynb), chooses its own start.

# %%
assert snl.rmsd(snl.locate(network).positions, truth) < 1e-8
print("locate: RMSD below 1e-8")
