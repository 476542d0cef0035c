# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The two rivals: SFSDP and NLP-FD
#
# The paper races its method against two others. Both start from the same observation. Put the sensors in the
# columns of $X$, and let $Y = X^\top X$. Then every squared distance is *linear* in the matrix
#
# $$
# Z = \begin{pmatrix} I_d & X \\ X^\top & Y \end{pmatrix},
# \qquad
# \begin{aligned}
# \lVert x_i - x_j \rVert^2 &= Y_{ii} + Y_{jj} - 2 Y_{ij}, \\
# \lVert x_i - a_k \rVert^2 &= Y_{ii} - 2 a_k^\top x_i + \lVert a_k \rVert^2,
# \end{aligned}
# $$
#
# and $Y = X^\top X$ says that $Z$ is positive semidefinite and of rank $d$. The rank is the hard part. SFSDP
# drops it and solves a convex problem. NLP-FD keeps it and gives up convexity, as the paper's method does.
#
# Both are in `snl.baselines`, written from descriptions and not from their authors' code. We try them on a
# network a little smaller than the paper's smallest, with as many neighbours per sensor.

# %% tags=["parameters"]
m = 500
radius = 0.14
noise = 0.1
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
from common import BLACK, GREY, METHOD_COLOUR, ORANGE, save_figure, save_text, show_table
from matplotlib.collections import LineCollection
from scipy.optimize import least_squares

import snl
from snl import objective
from snl.baselines import nlp_fd, sfsdp

network, truth = snl.random_network(m, m // 10, radius=radius, noise=noise, seed=seed)
network

# %% [markdown]
# ## SFSDP: drop the rank, then make it sparse
#
# Without the rank, what remains is a *semidefinite program*. With $r_e$ for the gap between an edge's
# expression above and its measured distance squared, it reads
#
# $$
# \text{minimise } \sum_e \lvert r_e \rvert \quad \text{subject to } Z \succeq 0.
# $$
#
# For exact distances it demands $r_e = 0$ instead. An interior-point solver finds a global optimum, but $Z$
# has about $m^2/2$ unknowns. SFSDP, by Kim, Kojima and Waki, shrinks the problem twice.
#
# 1. **Keep few edges.** A sensor keeps $d+1$ anchors (twice as many under noise), and enough other
#    neighbours to reach $d+2$ edges, where at most $d$ anchors count. All sensors prefer the same neighbours,
#    the first in some ranking, so the kept edges gather at hubs. Of four rankings, the one that makes the
#    next step cheapest is used.
# 2. **Constrain only cliques.** Add edges until every cycle of four or more has a chord. On such a *chordal*
#    graph, a partly known matrix can be completed to a semidefinite one exactly when its block on each
#    maximal clique is semidefinite. So one huge constraint becomes many small ones, and the entries of $Y$
#    outside the cliques are never needed.
#
# The second step changes nothing in the answer, which the tests confirm against the dense program. The first
# throws measurements away.

# %%
relaxed = sfsdp(network, refine=False)
sizes = np.array([len(clique) for clique in relaxed.cliques])
print(f"kept {len(relaxed.kept)} of {len(network.edges)} edges")
print(f"{len(sizes)} cliques; the largest has {sizes.max()} of the {m} sensors")

points = np.vstack([truth, network.anchors])
figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.7))
for ax, edges, title in zip(panels, [network.edges, relaxed.kept], ["All measured edges", "The kept edges"]):
    ax.add_collection(LineCollection(points[edges], color=GREY, lw=0.3))
    ax.plot(*network.anchors.T, "^", color=BLACK, ms=4)
    ax.set(aspect="equal", xlabel="x", ylabel="y", title=f"{title} (▲ anchors)")
panels[2].bar(*np.unique(sizes, return_counts=True), color=ORANGE)
panels[2].set(xlabel="sensors in the clique", ylabel="cliques", title="Many small blocks replace one large")
save_figure(figure, "08_sparsity")

# %% [markdown]
# Dropping the rank lets the network bend into extra dimensions, and $X$ is its shadow on the plane. With
# exact distances and enough edges there is no room to bend, and the answer is right to the solver's
# tolerance. Under noise, bending is a cheap way to fit a range that is too long, and the shadow shrinks.
#
# SFSDP therefore ends with a **refinement**: steepest descent on $\sum_e (\text{length}_e - d_e)^2$ over
# *all* the edges, from the relaxation's $X$. The paper's SFSDP figures resemble the unrefined ones, so our
# tables give both.

# %%
exact_network, _ = snl.random_network(m, m // 10, radius=radius, noise=0, seed=seed)
assert snl.rmsd(sfsdp(exact_network, exact=True, refine=False).positions, truth) < 1e-3
print("exact distances, unrefined: RMSD below 1e-3")

refined = sfsdp(network)
for name, fit in ("unrefined", relaxed), ("refined", refined):
    lengths = [
        np.linalg.norm(objective.differences(network, X), axis=1).sum() for X in (fit.positions, truth)
    ]
    print(f"noisy, {name}: the edges have {lengths[0] / lengths[1]:.0%} of their true length")

# %% [markdown]
# Ours differs from the original in three ways. The solver is [Clarabel](https://clarabel.org) and not SDPA.
# We leave out a bound on each $\lvert r_e \rvert$ that needs the noise level. And we leave out a fifth
# ranking.
#
# ## NLP-FD: keep the rank, follow the gradient
#
# **This is a reconstruction.** The code of Chang and Liu's NLP-FD is not public, and we did not have their
# paper. The model comes from Chang's related work, and the search and its constants from Wen and Yin's
# method for orthogonality constraints. What we measure is this combination, which may differ from theirs.
#
# A semidefinite $Z$ of rank $d$ is the Gram matrix of $d+m$ vectors in $\mathbb{R}^d$. The first $d$ form a
# matrix $U$, with $U^\top U = I$ because of the corner of $Z$. Call the others $R_1, \dots, R_m$, so that
# $x_i = U^\top R_i$. The problem becomes
#
# $$
# \text{minimise } \frac12 \sum_{ij} \left(\lVert R_i - R_j \rVert^2 - d_{ij}^2\right)^2
# + \frac12 \sum_{ik} \left(\lVert R_i - U a_k \rVert^2 - d_{ik}^2\right)^2
# \quad \text{subject to } U^\top U = I.
# $$
#
# $R$ takes ordinary gradient steps. A straight step would spoil $U^\top U = I$, so $U$ moves along a curve.
# With $G$ the gradient in $U$ and $W = G U^\top - U G^\top$,
#
# $$
# U(\tau) = \left(I + \tfrac{\tau}{2} W\right)^{-1} \left(I - \tfrac{\tau}{2} W\right) U.
# $$
#
# $W$ is antisymmetric, so the two brackets are each other's transposes, and they commute. Their quotient is
# then orthogonal, and every point of the curve is feasible: hence *feasible direction*, FD.

# %%
rng = np.random.default_rng(0)
U, G, eye = np.linalg.qr(rng.standard_normal((3, 3)))[0], rng.standard_normal((3, 3)), np.eye(3)
W = G @ U.T - U @ G.T
for tau in 0.1, 1, 10:
    moved = np.linalg.solve(eye + tau / 2 * W, (eye - tau / 2 * W) @ U)
    assert abs(moved.T @ moved - eye).max() < 1e-12
print("along the curve, UᵀU differs from I by less than 1e-12")

# %% [markdown]
# The step $\tau$ is Barzilai and Borwein's, an estimate of the inverse curvature from the last two gradients.
# It is cut tenfold if the objective fails to fall below a running average of its past values. The start is
# the same as BCD's, there are at most 1000 iterations, and the objective is compiled as BCD's sweep is.
#
# Since $U$ only turns the picture, the objective equals the paper's misfit $f$ at $x_i = U^\top R_i$. So
# NLP-FD and BCD search the same landscape by different routes. A generic least-squares solver confirms that
# on a small network, from the same start.

# %%
tiny, start = snl.random_network(20, 6, radius=0.6, noise=0.1, seed=0)
generic = least_squares(lambda x: objective.residuals(tiny, *[x.reshape(-1, 2)] * 2), start.ravel())
for fit in nlp_fd(tiny, start), snl.bcd(tiny, start, gamma=1.0, tol=1e-9):
    assert snl.rmsd(fit.positions, generic.x.reshape(-1, 2)) < 1e-4
print("NLP-FD, BCD and the generic solver agree to 1e-4")

# %% [markdown]
# ## Each errs in its own way
#
# A line joins each estimate to its true position.

# %%
fits = {
    "sfsdp": ("SFSDP", relaxed),
    "sfsdp_refined": ("SFSDP, refined", refined),
    "nlp_fd": ("NLP-FD (reconstruction)", nlp_fd(network)),
    "bcd": ("BCD", snl.bcd(network)),
}
figure, panels = plt.subplots(2, 2, figsize=(7.5, 7.8), sharex=True, sharey=True)
scores = []
for ax, (method, (name, fit)) in zip(panels.flat, fits.items()):
    ax.plot(*truth.T, ".", color=GREY, ms=2)
    ax.plot(*network.anchors.T, "^", color=BLACK, ms=4)
    ax.add_collection(LineCollection(np.stack([fit.positions, truth], axis=1), color=METHOD_COLOUR[method]))
    ax.set(aspect="equal", xlabel="x", ylabel="y", title=name)
    ax.label_outer()
    scores.append(
        (method, snl.rmsd(fit.positions, truth), np.median(np.linalg.norm(fit.positions - truth, axis=1)))
    )
figure.suptitle("The relaxation is a little off everywhere; a local search is right except where it folds")
save_figure(figure, "08_errors")
save_text(
    "method,rmsd,median_error\n" + "".join(f"{k},{a:.4g},{b:.4g}\n" for k, a, b in scores), "08_errors.csv"
)
show_table(["method", "RMSD", "median error"], [[fits[k][0], f"{a:.3f}", f"{b:.3f}"] for k, a, b in scores])

# %% [markdown]
# A corner with almost no anchors defeats all four and decides their RMSD. The median error shows what happens
# elsewhere. One network ranks nothing: [notebook 10](10_verdict.ipynb) compares the methods on 210.
# [Notebook 09](09_figure1.ipynb) shows a problem on which dropping the rank fails even with exact distances.
