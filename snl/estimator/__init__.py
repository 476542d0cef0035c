"""`locate`: positions as accurate as the measurements allow. This is ours, not the paper's.

1. Start from shortest paths to anchors (`paths`), and where anchors are scarce also from glued maps (`patches`).
2. Fit the likelihood of a noise law estimated from the residuals (`likelihood`, on the kernels in `stress`).
3. Place strained neighbourhoods afresh (`repair`).
4. Keep a common offset in the ranges if they clearly show one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from snl.estimator import paths
from snl.estimator.likelihood import Layout, Problem, settle
from snl.estimator.repair import repair
from snl.graph import adjacency, arrange, components, link
from snl.network import Fit, Floats, Network, edge_lengths, finite_array
from snl.noise import Noise

DISCOUNTED = 0.2  # a weight below this is reported


@dataclass(frozen=True, eq=False)
class Estimate(Fit):
    """The answer of `locate`. Its `sweeps` count passes over the ranges.

    Attributes:
        noise: the law of the errors. With stated σs, its `constant` is the factor by which they are off.
        offset: what the ranges have in common: distance = length + offset + error.
        sigmas: (E,) the scale of each range's error.
        weights: (E,) about 1 for a trusted range, near 0 for a discounted one, 0 between unreachable sensors.
    """

    noise: Noise
    offset: float
    sigmas: Floats
    weights: Floats

    def summary(self) -> list[str]:
        return [f"{self.noise} offset {self.offset:.3g}"]


def locate(
    network: Network,
    start: ArrayLike | None = None,
    sigmas: ArrayLike | None = None,
    *,
    progress: Callable[[str], object] | None = None,
) -> Estimate:
    m, dim = network.n_sensors, network.dim
    tell = progress or (lambda stage: None)
    tell("ordering the network")
    graph = adjacency(network)
    label, order = components(graph, network.n_nodes)
    order = order[np.isin(label[order], label[m:])]
    graph = arrange(graph, order)
    origin, unit = network.anchors.mean(axis=0), float(network.distances.mean()) or 1.0
    graph.distances[:] /= unit
    free = order < m
    problem = Problem(graph, free, dim, np.empty(0))
    n_edges = len(network.edges)
    pinned = np.flatnonzero(~free)
    anchors = (network.anchors[order[pinned] - m] - origin) / unit
    rng = np.random.default_rng(0)

    def lay(X: Floats) -> Layout:
        points = np.zeros((len(X), dim + dim % 2))
        points[:, :dim] = X + 1e-3 * rng.standard_normal(X.shape)
        points[pinned, :dim] = anchors
        return Layout(points)

    import os

    which, lengths = paths.nearest_sources(graph, pinned, min(int(os.environ.get("K", 4)) * dim, len(pinned)))
    starts = [lay(paths.multilaterate(anchors, which, lengths))]
    if lengths[:, : dim + 1].max() > float(os.environ.get("FAR", 6)) and len(order) > 200:
        from snl.estimator import patches

        X = lay(patches.glue(graph, dim)).points
        X[:, :dim] = patches.glue(graph, dim)
        loose = Problem(graph, np.ones(len(X), bool), dim, problem.sigmas)
        X = loose.relax(loose.relax(Layout(X), 1e-4, 300), 1e-4, 300).points
        starts.append(lay(patches.align(X[:, :dim], pinned, anchors)))
    floor = 1e-3
    layouts = [
        settle(problem, problem.relax(problem.relax(s, 1e-2, 300), 1e-3, 300), n_edges, floor, 1e-4, 3)
        for s in starts
    ]
    layout = min(layouts, key=problem.cost)
    log = [
        layouts.index(layout) if len(layouts) > 1 and 0 else [round(problem.cost(l)) for l in layouts],
        problem.passes,
    ]
    margin = min(2.0, 0.1 * max(n_edges - problem.unknowns(layout), 1))
    for _ in range(int(os.environ.get("R", 8))):
        layout, moved = repair(problem, layout, margin, rng)
        log.append(moved)
        if not moved:
            break
        layout = settle(problem, layout, n_edges, floor, 1e-4, 2)
    layout = settle(problem, layout, n_edges, 1e-12, 1e-6, 20)
    locate.log = log
    points = np.full((network.n_nodes, dim), np.nan)
    points[order] = layout.points[:, :dim] * unit + origin
    noise, offset = (
        replace(layout.noise, constant=layout.noise.constant * unit),
        (layout.offset or 0.0) * unit,
    )
    lengths = edge_lengths(points, network.edges)
    scales = noise.scale(lengths)
    weights = np.nan_to_num(noise.weight((network.distances - offset - lengths) / scales))
    return Estimate(points[:m], layout.converged, problem.passes, noise, offset, scales, weights)
