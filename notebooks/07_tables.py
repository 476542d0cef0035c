# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The paper's tables, run again
#
# The paper ([doi 10.1007/s11590-021-01762-9](https://doi.org/10.1007/s11590-021-01762-9)) tests its block
# coordinate descent (BCD) on 42 kinds of random network, the rows of its Tables 1 and 2. This notebook runs
# every row and sets our figures beside the printed ones.
#
# A row scatters $m$ sensors and $m/10$ anchors uniformly in the unit square ($d=2$) or cube ($d=3$). Any
# two nodes closer than the radius measure their distance, and the measurement is multiplied by
# $\max(1+\sigma\epsilon, 0.1)$, where $\epsilon$ is standard normal and $\sigma$ is the *noise*. The radius
# is either *fixed*, so that the network grows denser with $m$, or *scaled*, so that a sensor keeps about 30
# neighbours in the plane and 60 in space. The score is the root-mean-square distance from estimate to truth:
#
# $$
# \mathrm{RMSD} = \sqrt{\frac{1}{m} \sum_{i=1}^m \lVert \hat x_i - x_i \rVert^2}.
# $$
#
# This is the short version of the experiment. It runs BCD and our own `snl.locate` on all rows, and the
# paper's [two rivals](08_baselines.ipynb) where $m=1000$. [Notebook 10](10_verdict.ipynb) has every method
# on every row.

# %% tags=["parameters"]
seeds = 5  # networks per row, up to m = 5000
large_seeds = 1  # networks per row at m = 20000
sfsdp_3d_seeds = 1  # SFSDP is slow in space, so there it gets fewer networks
repeats = 10  # how often one row is repeated, to see how much its mean varies
quick = False  # a smoke test: a few small rows, one network each

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import BLACK, BLUE, GREEN, GREY, METHOD_COLOUR, ORANGE, RED, save_figure, save_text, show_table
from comparison import (
    MARKER,
    NAME,
    ROW,
    layout,
    printed,
    save_csv,
    save_layout,
    summarise,
    time_against_accuracy,
)
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

import snl
from snl import objective
from snl.experiments import METHODS, ROWS, Row, instance, solve, warm_up

SPARSE, DENSE = Row(2, 1000, 0.1, 0.1), Row(2, 3000, 0.1, 0.1)
rows = [row for row in ROWS if row.m <= 5000 or large_seeds]
if quick:
    rows, seeds = [SPARSE, DENSE, Row(3, 1000, 0.25, 0.0)], 1
    sfsdp_3d_seeds, repeats = 0, 1

# %% [markdown]
# ## The runs
#
# Seeds count up from 0, and all methods get the same networks. The clock is CPU time. It covers everything
# from the list of ranges to the positions, and neither compilation nor the making of the network.


# %%
def methods_for(row: Row, seed: int) -> list[str]:
    rivals = ["nlp_fd", "sfsdp"] if row.dim == 2 or seed < sfsdp_3d_seeds else ["nlp_fd"]
    return ["bcd", "locate", *(rivals if row.m == 1000 else [])]


for method in METHODS:
    warm_up(method)

records, endings, estimates = [], [], {}
for row in rows:
    for seed in range(seeds if row.m <= 5000 else large_seeds):
        network, truth = instance(row, seed)
        for method in methods_for(row, seed):
            for name, fit, cpu_seconds in solve(method, network, exact=row.noise == 0):
                result = {"cpu_seconds": cpu_seconds, "rmsd": snl.rmsd(fit.positions, truth)}
                run = {"seed": seed, "method": name, "outcome": "ok", "edges": len(network.edges)}
                records.append(row._asdict() | run | result | {"sweeps": fit.sweeps})
                if name == "bcd":
                    estimates[row, seed] = fit.positions, truth
                if name == "bcd" and seed == 0:
                    slope = np.linalg.norm(objective.gradient(network, fit.U, fit.V, fit.gamma))
                    stages = fit.first_stage_sweeps, fit.sweeps - fit.first_stage_sweeps
                    endings.append((*row, *stages, fit.gamma, slope))

runs = pd.DataFrame(records)
table = summarise(runs)
save_csv(table, "07_tables.csv")
print(f"{len(runs)} results on {len(rows)} rows")

# %% [markdown]
# ## Tables 1 and 2: the BCD columns
#
# Each cell has our mean and, in brackets, the range over the seeds. **The printed times come from another
# computer and from MATLAB, so their ratio to ours is not a speed-up of anything.** The RMSDs can be compared,
# remembering that the paper's random networks are not ours.

# %%
for number, dim in (1, 2), (2, 3):
    header, lines = layout(table.loc[[dim]], ["bcd"], ["seconds", "rmsd"], spread=True)
    save_layout(header, lines, f"07_table{number}")
    show_table(header, lines)

# %% [markdown]
# Dividing each run's RMSD by the printed mean shows two kinds of row. Where the network is dense and the
# distances noisy, most runs land close to the printed figure, though one stray run can carry the mean away.
# Elsewhere the runs of one row differ severalfold, and on exact distances by orders of magnitude.

# %%
bcd = table.xs("bcd", level="method").reset_index()
bcd["dense"] = (bcd.m > 1000) & bcd.radius.isin([0.1, 0.25])
bcd["ratio"] = bcd.rmsd / bcd.printed_rmsd
kinds = {
    "fixed radius, m > 1000, noisy": bcd[bcd.dense & (bcd.noise > 0)],
    "few neighbours, noisy": bcd[~bcd.dense & (bcd.noise > 0)],
    "exact distances": bcd[bcd.noise == 0],
}
figure, panels = plt.subplots(1, 3, figsize=(10.5, 4.2))
for ax, (kind, part) in zip(panels, kinds.items()):
    each = part[[*ROW, "printed_rmsd"]].reset_index(drop=True).reset_index()
    each = each.merge(runs[runs.method == "bcd"], on=ROW)
    ax.axvspan(0.85, 1.15, color=GREY, alpha=0.3, lw=0, label="printed ± 15%")
    ax.plot(each.rmsd / each.printed_rmsd, each["index"], ".", color=BLUE, label="one network")
    ax.plot(part.ratio, range(len(part)), "|", color=BLACK, ms=10, label="mean")
    ax.set_yticks(
        range(len(part)), [f"{r.dim}, {r.m}, {r.radius:.2g}, {r.noise:g}" for r in part.itertuples()]
    )
    ax.set(xscale="log", xlabel="our RMSD / printed RMSD", title=kind)
    ax.invert_yaxis()
    if kind != "exact distances":
        ax.set_xlim(0.1, 10)
    print(
        f"{kind}: the mean is within 15% of the printed one on {(abs(part.ratio - 1) <= 0.15).sum()}", end=" "
    )
    print(f"of {len(part)} rows; median ratio {part.ratio.median():.2f}")
panels[0].set_ylabel("d, m, radius, noise")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.suptitle("Most dense noisy runs repeat the printed RMSD; the other rows scatter")
save_figure(figure, "07_agreement")

# %% [markdown]
# ## Why the other rows scatter
#
# Draw a line from each estimate to its true position. Here are the best and the worst network of a sparse
# row, and the worst of a dense one.


# %%
def draw_errors(ax: Axes, row: Row, seed: int) -> None:
    X, truth = estimates[row, seed]
    ax.plot(*truth.T, ".", color=GREY, ms=2, label="true position")
    ax.plot(*instance(row, seed)[0].anchors.T, "^", color=BLACK, ms=3, label="anchor")
    ax.add_collection(LineCollection(np.stack([X, truth], axis=1), color=RED, lw=0.9, label="error"))
    squares = np.sort(((X - truth) ** 2).sum(axis=1))
    share = squares[-len(X) // 20 :].sum() / squares.sum()
    title = (
        f"m = {row.m}, seed {seed}: RMSD {snl.rmsd(X, truth):.1e}\nworst 5% of sensors: {share:.0%} of RMSD²"
    )
    ax.set(aspect="equal", xlabel="x", ylabel="y", title=title)


def ranked_seeds(row: Row) -> list[int]:
    return sorted(range(seeds), key=lambda seed: snl.rmsd(*estimates[row, seed]))


figure, panels = plt.subplots(1, 3, figsize=(10.5, 4.4))
for ax, (row, place) in zip(panels, [(SPARSE, 0), (SPARSE, -1), (DENSE, -1)]):
    draw_errors(ax, row, ranked_seeds(row)[place])
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
figure.suptitle("Where a network folds, the fold decides its RMSD (radius 0.1, noise 0.1)")
save_figure(figure, "07_folds")

# %% [markdown]
# The long lines come in bundles at the border. Each bundle is a *fold*: a patch of sensors with no anchor
# beyond it has been reflected inwards. Distances within the patch are still right, so the descent has
# reached a local minimum. How many folds a network has, and how large, is an accident of where its anchors
# fell, and five networks do not average that out. Dense networks fold more rarely, but they can.
# With exact distances there is no other error at all, so a run scores either almost zero or the size of its
# folds.
#
# How far can chance move a mean of five? Take the noisy row whose mean is furthest below the printed one,
# which is the smallest network in space, and repeat it with fresh seeds.

# %%
row = Row(3, 1000, 0.25, 0.1)
cases = (instance(row, seed) for seed in range(seeds, seeds * (repeats + 1)))
means = np.reshape([snl.rmsd(snl.bcd(n).positions, truth) for n, truth in cases], (repeats, -1)).mean(axis=1)
print("means of further groups of seeds:", *(f"{mean:.3f}" for mean in np.sort(means)))
print(f"their mean: {means.mean():.3f}; printed: {printed().rmsd[*row, 'bcd']:.3f}")

# %% [markdown]
# The printed figure lies well within that spread, so a gap of this size is no sign of a different method.
#
# ## One run, sweep by sweep
#
# BCD keeps two copies $U$ and $V$ of the positions and lowers $F = f + \frac{\gamma}{2}\lVert U-V\rVert^2$,
# where $f$ is the misfit of the distances ([notebook 02](02_objective.ipynb)). Its
# [schedule](06_schedule.ipynb) has two stages. The first keeps $\gamma$ small, so that the copies move
# freely. The second averages them and fixes $\gamma$ at the [threshold](05_gamma_bound.ipynb) that makes them
# agree.

# %%
fit = snl.bcd(instance(SPARSE, 0)[0], history=True)
history, sweeps = fit.history, np.arange(1, fit.sweeps + 1)
figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.3))
panels[0].loglog(sweeps, history.F[1:], color=ORANGE, label="F")
panels[0].loglog(sweeps, history.f[1:], color=BLUE, label="f")
panels[0].legend()
panels[1].loglog(sweeps, history.gamma[1:], color=GREEN)
panels[2].loglog(sweeps, history.gap[1:], color=RED)
for ax, label in zip(panels, ["objective", "γ", "‖U − V‖"]):
    ax.axvspan(1, fit.first_stage_sweeps + 0.5, color=GREY, alpha=0.2, lw=0)
    ax.set(xlabel="sweep", ylabel=label)
figure.suptitle("The first stage (shaded) removes most of the misfit; the second pulls U and V together")
save_figure(figure, "07_history")

# %% [markdown]
# ## Stopped is not converged
#
# The method stops when a sweep changes $U$ and $V$ by less than $10^{-5}$ of their size. A large $\gamma$
# ties each copy to the other and makes every step short, so the rule can fire far from a stationary point.
# The gradient of $F$, which is zero at a stationary point, tells the two cases apart. This is seed 0 of each
# row.

# %%
endings = pd.DataFrame(endings, columns=[*ROW, "first_stage", "second_stage", "gamma", "gradient_norm"])
save_text(endings.to_csv(index=False, float_format="%.5g", lineterminator="\n"), "07_gradients.csv")
show_table(
    ["d", "m", "radius", "noise", "sweeps, stage 1", "sweeps, stage 2", "final γ", "‖∇F‖"],
    [
        [d, m, f"{radius:.3g}", f"{noise:g}", first, second, f"{gamma:.2g}", f"{slope:.1e}"]
        for d, m, radius, noise, first, second, gamma, slope in endings.itertuples(index=False)
    ],
)
hasty = endings[(endings.second_stage == 1) & (endings.noise > 0)]
print(f"Noisy rows whose second stage ended after one sweep: {len(hasty)}")

# %% [markdown]
# The rule limits the step, and a step is roughly the gradient divided by $\gamma$. So the gradient that is
# left grows with $\gamma$, and both are largest on the dense noisy rows. There the first stage takes a
# handful of sweeps, and the second can end after one: it has stopped, not converged. On a dense *exact*
# row, a one-sweep second stage means the opposite, because the first has already driven $f$ almost to zero.
#
# ## Time against edges
#
# A sweep reads every edge a fixed number of times, so its cost should be proportional to the number of
# edges. What varies from row to row is the number of sweeps.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.9))
for method in "bcd", "locate":
    own = runs[runs.method == method]
    style = {"color": METHOD_COLOUR[method], "ms": 4, "alpha": 0.6}
    left.loglog(own.edges, own.cpu_seconds, MARKER[method], label=NAME[method], **style)
left.set(xlabel="edges", ylabel="CPU seconds", title="A whole solve: one mark per network")
left.legend()
own = runs[runs.method == "bcd"]
each = own.cpu_seconds / own.sweeps
dots = right.scatter(own.edges, each, 14, own.sweeps, norm="log", cmap="viridis")
ends = np.array([own.edges.min(), own.edges.max()])
right.loglog(ends, ends * (each / own.edges).median(), color=GREY, zorder=0, label="proportional to edges")
right.set(xlabel="edges", ylabel="CPU seconds / sweeps", title="BCD per sweep: set-up shows in short runs")
right.legend()
for ax in left, right:
    ax.tick_params(which="minor", labelbottom=False)
figure.colorbar(dots, label="sweeps")
save_figure(figure, "07_time")

# %% [markdown]
# ## Beyond the paper: `locate`
#
# `snl.locate` is ours, not the paper's. [Notebook 12](12_reaching_the_bound.ipynb) builds it, starting from
# the folds above. Here it is on the same networks, beside the smallest RMSD that the paper prints in each
# row for any of its three methods.

# %%
best = printed().rmsd.groupby(ROW).min()
header, lines = layout(table, ["locate"], ["seconds", "rmsd"], spread=True)
header, lines = [*header, "best printed RMSD"], [[*line, f"{best[r]:.2e}"] for line, r in zip(lines, rows)]
save_layout(header, lines, "07_locate")
show_table(header, lines)
ours = table.xs("locate", level="method").rmsd
print(f"locate is below the best printed RMSD on {(ours < best[ours.index]).sum()} of {len(ours)} rows.")

# %% [markdown]
# ## The rivals, at m = 1000
#
# SFSDP appears twice: as its relaxation leaves it, which is what the printed column resembles, and after the
# refinement that its users get. NLP-FD is our reconstruction. In space, SFSDP runs on seed 0 alone, to
# save time. Our times all come from one machine, so they can be compared with each
# other.

# %%
small = table[table.index.get_level_values("m") == 1000]
for column in "rmsd", "seconds":
    header, lines = layout(small, list(NAME), [column])
    save_layout(header, lines, f"07_rivals_{column}")
    show_table(header, lines)
save_figure(time_against_accuracy(small), "07_time_accuracy")

# %% [markdown]
# Six rows are too few to judge the paper's claims, which are mostly about large networks.
# [Notebook 10](10_verdict.ipynb) does that from the full grid.
