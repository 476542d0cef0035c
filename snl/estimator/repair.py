"""Undoing small folds: place a strained neighbourhood afresh, with spare dimensions to unfold in."""

from dataclasses import replace

import numpy as np

from snl.estimator.likelihood import ROUGH, Layout, Problem
from snl.graph import arrange, ball, link
from snl.network import Floats, Ints
from snl.noise import Noise

SIZES = (1, 4, 12, 40, 120)  # of the neighbourhoods tried round a sensor
ALWAYS = 2  # this many of the most strained sensors are tried even if they look ordinary


def repair(problem: Problem, layout: Layout, margin: float, rng: np.random.Generator) -> tuple[Layout, int]:
    """Try the most strained sensors in turn; return the layout and how many neighbourhoods moved.

    A new placement is kept if its log-likelihood is better by `margin`.
    """
    layout = replace(layout, points=layout.points.copy())
    _, degree, strain = problem.weigh(layout)
    usual = strain.sum() / degree.sum()
    # Wilson and Hilferty's cube root makes a mean of squares nearly normal.
    surprise = (np.cbrt(strain / degree.clip(1) / max(usual, 0.7)) - 1) * np.sqrt(4.5 * degree)
    surprise[~problem.free] = -np.inf
    suspects = np.argsort(-surprise, kind="stable")[: max(ALWAYS, (surprise > 3.3).sum())]
    seen, moved, patience = ~problem.free, 0, 12 + len(degree) // 2000
    for centre in suspects:
        if seen[centre] or patience == 0:
            continue
        patience -= 1
        for size in SIZES if surprise[centre] > 4.5 or len(degree) < 5000 else SIZES[:3]:
            nodes = ball(problem.graph, centre, size, problem.free)
            if _replace(problem, layout, nodes, margin, rng):
                seen[nodes], moved, patience = True, moved + 1, patience + 1
                break
    return layout, moved


def _replace(problem: Problem, layout: Layout, nodes: Ints, margin: float, rng: np.random.Generator) -> bool:
    """Scatter these nodes and refit them with all others held. If that fits better, write it into `layout`."""
    local, members = _around(problem, nodes)
    old = replace(layout, points=layout.points[members], offset=None)
    local.graph.distances[:] -= layout.offset or 0.0
    dim, width = problem.dim, layout.points.shape[1]
    lifted = np.zeros((len(members), dim + 2 - dim % 2))
    lifted[:, :dim] = old.points[:, :dim]
    lifted[local.free] += rng.standard_normal((len(nodes), lifted.shape[1]))
    points = local.relax(Layout(lifted), 1e-3, 40).points
    points[:, dim:] = 0.0
    new = Layout(np.ascontiguousarray(points[:, :width]))
    for blur in (
        ROUGH.constant,
        0.15,
        0.04,
        0.0,
    ):  # sharpen by degrees, lest good ranges be taken for gross errors
        noise = replace(old.noise, constant=max(old.noise.constant, blur))
        new = local.relax(replace(new, noise=noise), 1e-4, 60)
    if (
        local.cost(new) > local.cost(old) - margin
        or local.cost(new) > local.cost(local.relax(old, 1e-4, 60)) - margin
    ):
        return False
    layout.points[members] = new.points
    return True


def _around(problem: Problem, nodes: Ints) -> tuple[Problem, Ints]:
    """The ranges of these nodes as a problem in which they alone are free; and the nodes that it holds."""
    offsets = problem.graph.offsets
    links, i, j = problem.ends(np.concatenate([np.arange(offsets[k], offsets[k + 1]) for k in nodes]))
    members, names = np.unique(np.concatenate([nodes, i, j]), return_inverse=True)
    free = np.zeros(len(members), bool)
    free[names[: len(nodes)]] = True
    edges = names[len(nodes) :].reshape(2, -1).T
    once = (i < j) | ~free[edges[:, 1]]
    edges, links = np.ascontiguousarray(edges[once]), links[once]

    def laid_out(values: Floats):
        return arrange(link(edges, values[links], len(members)), np.arange(len(members)))

    sigmas = laid_out(problem.sigmas).distances if len(problem.sigmas) else problem.sigmas
    return Problem(laid_out(problem.graph.distances), free, problem.dim, sigmas), members
