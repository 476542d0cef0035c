# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A tour
#
# A thousand radios lie scattered over a field. Each can measure, roughly, how far away its near neighbours
# are, but not in which direction. A hundred more, the **anchors**, know where they stand. Where are the
# others, the **sensors**?
#
# This is *sensor network localization*. These notebooks are a companion to one way of solving it: M.
# Nishijima and K. Nakata, *A Block Coordinate Descent Method for Sensor Network Localization*
# ([doi 10.1007/s11590-021-01762-9](https://doi.org/10.1007/s11590-021-01762-9)), from here on "the paper".
# You need not have read it. Linear algebra and a little calculus are enough. This first notebook takes five
# minutes and is mostly pictures.

# %% tags=["parameters"]
sensors = 1000
anchors = 100
radius = 0.1  # two nodes measure their distance if they are closer than this
noise = 0.1  # the relative error of a measurement
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import BLACK, BLUE, GREEN, GREY, ORANGE, RED, save_figure, save_text
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

import snl
from snl import objective

# %% [markdown]
# ## Distances pin a point down
#
# One distance puts a sensor on a circle. Two leave a pair of mirror images. A third, from an anchor that is
# not in line with the other two, decides between them.

# %%
beacons, here = np.array([[0.25, 0.45], [0.75, 0.45], [0.3, 0.9]]), np.array([0.55, 0.7])
titles = "One distance: a circle", "Two: a mirror pair", "Three: a point"
candidates = np.empty((0, 2)), np.array([here, [0.55, 0.2]]), here[None]

fig, axes = plt.subplots(1, 3, figsize=(8.5, 3.1), sharey=True)
for count, ax in enumerate(axes, 1):
    for beacon in beacons[:count]:
        ax.add_patch(plt.Circle(beacon, np.linalg.norm(here - beacon), fill=False, color=GREY))
    ax.plot(*beacons[:count].T, "^", color=BLACK, label="anchor")
    ax.plot(*candidates[count - 1].T, "o", color=BLUE, label="possible sensor")
    ax.set(title=titles[count - 1], xlabel="x", xlim=(-0.2, 1.2), ylim=(0, 1.3), aspect="equal")
axes[0].set_ylabel("y")
axes[0].legend(loc="upper right")
save_figure(fig, "01_circles")

# %% [markdown]
# ## The problem
#
# If every sensor had exact distances to three anchors, we would be done. But radios have a short range, so
# most of a sensor's neighbours are other sensors, just as lost as it is. And every measurement is wrong.
# The network below has the size, range and noise of the second row of the paper's Table 1.

# %%
network, truth = snl.random_network(sensors, anchors, radius=radius, noise=noise, seed=seed)
nodes = np.vstack([truth, network.anchors])
to_anchor = network.edges[:, 1] >= sensors
anchors_heard = np.bincount(network.edges[to_anchor, 0], minlength=sensors)
print(f"{len(network.edges)} measured distances, {to_anchor.mean():.0%} of them to an anchor")
print(f"{(anchors_heard < 3).sum()} of {sensors} sensors hear fewer than three anchors")

# %%
one = np.linalg.norm(truth - 0.5, axis=1).argmin()  # the sensor nearest the centre
its_edges = network.edges[(network.edges == one).any(axis=1)]

fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4))
left.plot(*truth.T, ".", color=GREY, ms=3, label="sensor (unknown)")
left.plot(*network.anchors.T, "^", color=BLACK, ms=4, label="anchor (known)")
left.add_collection(LineCollection(nodes[its_edges], color=BLUE, lw=0.8, label="one sensor's measurements"))
left.set(title="A sensor hears only its near neighbours", xlabel="x", ylabel="y", aspect="equal")
lengths = np.linalg.norm(objective.differences(network, truth), axis=1)
right.plot(lengths[::10], network.distances[::10], ".", color=BLUE, ms=2)
right.axline((0, 0), slope=1, color=BLACK, lw=0.8)
right.set(
    title="Errors grow with distance (every tenth pair)", xlabel="true distance", ylabel="measured distance"
)
fig.legend(loc="outside lower left", ncols=3)
save_figure(fig, "01_problem")

# %% [markdown]
# ## The idea
#
# Call sensors and anchors alike **nodes**. Write $x_i$ for the position of node $i$ and $d_{ij}$ for a
# measured distance. We want $\lVert x_i - x_j \rVert^2$ to be close to $d_{ij}^2$ for every measured pair, so
# we would like to minimise
#
# $$
# \frac12 \sum_{ij} \left( (x_i - x_j)^\top (x_i - x_j) - d_{ij}^2 \right)^2 .
# $$
#
# This has degree four in each position, and can have many local minima. The paper's trick is to give each
# sensor **two copies**, $u_i$ and $v_i$, to use one copy in each factor of the product, and to tie the copies
# together with a spring of stiffness $\gamma$:
#
# $$
# F = \frac12 \sum_{ij} \left( (u_i - u_j)^\top (v_i - v_j) - d_{ij}^2 \right)^2 +
#   \frac{\gamma}{2} \sum_i \lVert u_i - v_i \rVert^2 .
# $$
#
# (An anchor's copies both stay where the anchor is.) In any *one* copy, $F$ has degree two: it is a bowl, and
# a $2 \times 2$ linear system finds the bottom. So move each $u_i$ in turn to the bottom of its bowl, then
# each $v_i$. Each move is a **step**, and the whole round is a **sweep**. Repeating sweeps until nothing
# moves is **block coordinate descent**, and `snl.bcd` does it.

# %%
start = objective.paper_start(network)
frames = [start]
fit = snl.bcd(network, history=True, callback=lambda U, V: frames.append(V))
errors = np.array([snl.rmsd(V, truth) for V in frames])
print(f"{fit.sweeps} sweeps took the root-mean-square error from {errors[0]:.3f} to {errors[-1]:.3f}")

# %% [markdown]
# ## Watch it settle
#
# Each sensor starts on top of the nearest anchor it hears, or in the middle of the field if it hears none.
# A line joins each estimate to the true position, which the method never sees.


# %%
def draw(ax: Axes, V: np.ndarray, title: str) -> None:
    ax.add_collection(LineCollection(np.stack([V, truth], axis=1), color=ORANGE, lw=0.6, label="error"))
    ax.plot(*V.T, ".", color=BLUE, ms=2, label="estimate")
    ax.set(title=title, xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), aspect="equal")


fig, axes = plt.subplots(2, 3, figsize=(8.5, 6.2), sharex=True, sharey=True)
for ax, p in zip(axes.flat, np.minimum([0, 1, 2, 5, 15, fit.sweeps], fit.sweeps)):
    draw(ax, frames[p], f"sweep {p}: error {errors[p]:.3f}")
plt.setp(axes[1], xlabel="x")
plt.setp(axes[:, 0], ylabel="y")
fig.suptitle("Most sensors are home within a few sweeps")
fig.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, markerscale=3)
save_figure(fig, "01_settling")

# %% [markdown]
# ## What the paper proves
#
# 1. **Each step has a formula** (Theorem 2), so a sweep costs a few operations per measurement.
# 2. **The sweeps come to rest** where the gradient of $F$ is zero (Theorem 3).
# 3. **The two copies merge** (Theorem 4). A spring usually stays a little stretched, however stiff it is.
#    This one closes completely once $\gamma$ passes a threshold that can be computed in advance.
#
# A stiff spring makes for slow progress, so the paper begins with a slack one. Then it puts both copies at
# their midpoint, and changes to a $\gamma$ for which Theorem 4 holds. Both stages show in the record of our
# run. The cliff in the middle picture is the change of stage. After it the copies part a little, and the
# stiff spring draws them together again.

# %%
record, switch = fit.history, fit.first_stage_sweeps
assert (np.diff(record.F[switch + 1 :]) <= 1e-12 * record.F[0]).all(), "with γ fixed, F must never rise"
assert record.gap[-1] < 1e-5 * np.linalg.norm(fit.V), "the copies must merge"

curves = {"The misfit falls": record.f, "The copies merge": record.gap, "The error falls": errors}
labels = "misfit (the first sum in F)", "distance between the copies", "root-mean-square error"
fig, axes = plt.subplots(1, 3, figsize=(9, 3))
for ax, (title, values), label in zip(axes, curves.items(), labels):
    ax.loglog(np.arange(1, fit.sweeps + 1), values[1:])
    ax.axvspan(1, switch + 0.5, color=GREY, alpha=0.2, lw=0)
    ax.set(title=title, xlabel="sweep (shaded: slack spring)", ylabel=label)
save_figure(fig, "01_record")

# %% [markdown]
# ## What it does not prove
#
# Coming to rest is not the same as being right. In the last frame above, the error that remains is not spread
# evenly: a few sensors are far out, and the rest are close.

# %%
miss = np.linalg.norm(fit.positions - truth, axis=1)
astray = miss > radius / 2
share = (miss[astray] ** 2).sum() / (miss**2).sum()
print(f"The median sensor is out by {np.median(miss):.4f}.")
print(f"{astray.sum()} sensors are out by over half the radio range: {share:.0%} of the squared error.")
save_text(f"rmsd,median_error\n{errors[-1]:.4g},{np.median(miss):.4g}\n", "01_errors.csv")

# %%
fig, ax = plt.subplots(figsize=(6.2, 4.4))
ax.plot(*fit.positions[~astray].T, ".", color=GREY, ms=3, label="well placed")
ax.plot(*network.anchors.T, "^", color=BLACK, ms=4, label="anchor")
ax.add_collection(LineCollection(np.stack([fit.positions, truth], axis=1)[astray], color=ORANGE, lw=0.7))
ax.plot(*truth[astray].T, "o", color=GREEN, mfc="none", ms=4, label="astray: truth")
ax.plot(*fit.positions[astray].T, "x", color=RED, ms=4, label="astray: estimate")
ax.set(title="The large errors are folds at the rim", xlabel="x", ylabel="y", aspect="equal")
fig.legend(loc="outside right center")
save_figure(fig, "01_fold")

# %% [markdown]
# This is the mirror pair of the first picture, on a larger scale. A patch at the rim of the field has folded
# inward like the corner of a page. Distances inside the patch are kept, and so are those across the crease,
# nearly. No small move improves the fit, so descent stays there.
#
# ## Where to go next
#
# **The theory.** Read these in order. Each result is derived, checked by computer algebra, checked again
# numerically, drawn, and then broken by dropping a hypothesis.
#
# | Notebook | Question | In the paper |
# | --- | --- | --- |
# | [2. From distances to F](02_objective.ipynb) | Where does F come from? | Problems (1) to (5) |
# | [3. The subproblem](03_subproblem.ipynb) | What is one step? | Algorithm 1, Theorem 2 |
# | [4. Stationarity](04_stationarity.ipynb) | Why does it come to rest? | Lemmas 1 and 2, Theorem 3 |
# | [5. The γ bound](05_gamma_bound.ipynb) | Why do the copies merge? | Theorem 4 |
# | [6. The schedule](06_schedule.ipynb) | How is γ chosen, and when do we stop? | Section 2.3, Steps 1 to 4 |
#
# **The experiments.**
#
# | Notebook | Question | In the paper |
# | --- | --- | --- |
# | [7. The tables](07_tables.ipynb) | Do we get the paper's numbers? | Tables 1 and 2 |
# | [8. The baselines](08_baselines.ipynb) | How do the rival methods work? | SFSDP and NLP-FD |
# | [9. Figure 1](09_figure1.ipynb) | What does the rank constraint buy? | Section 3.1 |
# | [10. The verdict](10_verdict.ipynb) | Which of the claims hold? | Section 3.2 |
#
# **Beyond the paper.**
#
# | Notebook | Question |
# | --- | --- |
# | [11. The Cramér–Rao bound](11_cramer_rao.ipynb) | How accurate could any method be? |
# | [12. Reaching the bound](12_reaching_the_bound.ipynb) | How do we get rid of the folds? |
# | [13. Your own network](13_your_own_network.ipynb) | What about real measurements? |
# | [14. Order](14_order.ipynb) | Does the order of the steps matter? |
# | [15. Blocks](15_blocks.ipynb) | Would larger blocks be better? |
# | [16. Other problems](16_other_problems.ipynb) | Where else does the trick work? |
#
# If you read the paper alongside, keep the [errata](../docs/errata.md) at hand.
#
# ## Things to try
#
# Change the first code cell and run everything again. From a terminal,
# `make notebook NB=01 PARAMS="noise=0"` does the same and leaves the result in `build/`.
#
# 1. Set `noise = 0`. Every distance is now exact. Do the folds go away?
# 2. Set `anchors = 20`. More sensors now start in the middle of the field. What does that do?
# 3. Lower `radius` to 0.03, so that some sensors lose every path to an anchor. Read what `snl.bcd` says.
