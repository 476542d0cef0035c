"""Undoing small folds: place a strained neighbourhood afresh, with spare dimensions to unfold in."""

from dataclasses import replace

import numpy as np

from snl.estimator.likelihood import ROUGH, Layout, Problem
from snl.graph import Graph, arrange, ball, link
from snl.network import Floats, Ints

SIZES = (1, 4, 12, 40, 120)  # of the neighbourhoods tried round a sensor
STRAINED = 3.5  # standard deviations above the usual misfit


def repair(problem: Problem, layout: Layout, rng: np.random.Generator) -> tuple[Layout, int]:
    """Try the most strained sensors in turn; return the layout and how many neighbourhoods moved."""
    layout = replace(layout, points=layout.points.copy())
    _, degree, strain = problem.weigh(layout)
    usual = max(strain.sum() / degree.sum(), 0.7)
    # Wilson and Hilferty's cube root makes a mean of squares nearly normal.
    surprise = (np.cbrt(strain / degree.clip(1) / usual) - 1) * np.sqrt(4.5 * degree)
    ranking = np.flatnonzero(problem.free)[np.argsort(-surprise[problem.free], kind="stable")]
    # In a small network a fold inflates the estimate of the noise and so looks ordinary: try some regardless.
    suspects = np.resize(
        ranking, max((surprise[ranking] > STRAINED).sum(), min(8, 20_000 // problem.n_edges))
    )
    margin = min(2.0, 0.1 * max(problem.spare(layout), 1))  # in log-likelihood; a near tie moves nothing
    done, moved, patience = ~problem.free, 0, 10 + len(degree) // 2000
    for turn, centre in enumerate(suspects):
        if done[centre] or turn - moved >= patience + moved:
            continue
        for size in SIZES:
            nodes = ball(problem.graph, centre, size, problem.free)
            if _place_afresh(problem, layout, nodes, margin, rng):
                done[nodes], moved = True, moved + 1
                break
            if len(nodes) < size:
                break
    return layout, moved


def _place_afresh(
    problem: Problem, layout: Layout, nodes: Ints, margin: float, rng: np.random.Generator
) -> bool:
    """Scatter these nodes and refit them with all others held. If that fits better, write it into `layout`."""
    local, members = _around(problem, nodes)
    local.graph.distances[:] -= layout.offset or 0.0
    old = Layout(layout.points[members], layout.noise)
    dim, width = problem.dim, layout.points.shape[1]
    lifted = np.zeros((len(members), dim + 2 - dim % 2))
    lifted[:, :dim] = old.points[:, :dim]
    import os

    used = lifted.shape[1] if rng.random() < float(os.environ.get("LIFT", 0.5)) else dim
    lifted[local.free, :used] += rng.standard_normal((len(nodes), used))
    points = local.relax(Layout(lifted), 1e-3, 40).points
    points[:, dim:] = 0.0
    new = Layout(np.ascontiguousarray(points[:, :width]))
    blur = ROUGH.constant
    while new.noise != old.noise:  # sharpen by degrees, lest good ranges be taken for gross errors
        noise = replace(old.noise, constant=blur) if blur > old.noise.scale(np.ones(1))[0] else old.noise
        new, blur = local.relax(replace(new, noise=noise), 1e-4, 60), blur / 5
    cost = local.cost(new) + margin
    if cost > local.cost(old) or cost > local.cost(local.relax(old, 1e-4, 60)):
        return False
    layout.points[members] = new.points
    return True


def _around(problem: Problem, nodes: Ints) -> tuple[Problem, Ints]:
    """The ranges of these nodes as a problem in which they alone are free; and the nodes that it holds."""
    offsets = problem.graph.offsets
    rows = [np.arange(offsets[k], offsets[k + 1], dtype=offsets.dtype) for k in nodes]
    links, i, j = problem.ends(np.concatenate(rows))
    members, names = np.unique(np.concatenate([nodes, i, j]), return_inverse=True)
    free = np.zeros(len(members), bool)
    free[names[: len(nodes)]] = True
    edges = names[len(nodes) :].reshape(2, -1).T
    once = (i < j) | ~free[edges[:, 1]]
    edges, links = np.ascontiguousarray(edges[once]), links[once]

    def laid_out(values: Floats) -> Graph:
        return arrange(link(edges, values[links], len(members)), np.arange(len(members)))

    sigmas = laid_out(problem.sigmas).distances if len(problem.sigmas) else problem.sigmas
    return Problem(laid_out(problem.graph.distances), free, problem.dim, sigmas, len(edges)), members
