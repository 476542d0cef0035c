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
from snl.estimator.likelihood import Layout, Problem
from snl.estimator.repair import repair
from snl.graph import adjacency, arrange, components, link
from snl.network import Fit, Floats, Network, edge_lengths, finite_array
from snl.noise import Noise

# Lengths are in units of the mean range.
_FAR = 6.0  # anchors are scarce where the path to the (d+1)th nearest is longer
_FLOORS = 1e-3, 1e-6  # the least noise assumed while searching; the second serves only exact data
_EXACT = 1e-10  # the least noise assumed at the end


@dataclass(frozen=True, eq=False)
class Estimate(Fit):
    """The answer of `locate`. Its `sweeps` count passes over the ranges.

    Attributes:
        noise: the law of the errors. With stated σs, that of a range with the median σ.
        offset: what the ranges have in common: distance = length + offset + error.
        sigmas: (E,) the scale of each range's error.
        weights: (E,) about 1 for a trusted range, near 0 for a discounted one, 0 between unreachable sensors.
    """

    noise: Noise
    offset: float
    sigmas: Floats
    weights: Floats

    def summary(self) -> list[str]:
        """What was found, in sentences."""
        noise, used = self.noise, self.weights[self.weights > 0]
        if noise.proportional:
            lines = [
                f"The noise grows with distance: {noise.proportional:.1%} of it, and at least {noise.constant:.2g}."
            ]
        else:
            lines = [f"The noise is about {noise.constant:.2g}, with no clear growth with distance."]
        if self.offset:
            way = "long" if self.offset > 0 else "short"
            lines.append(
                f"The ranges read {abs(self.offset):.3g} too {way}; this common offset was corrected."
            )
        if discounted := int((used < 0.2).sum()):
            lines.append(
                f"{discounted} of {len(used)} ranges fit badly and were discounted to under a fifth."
            )
        if lost := int(np.isnan(self.positions[:, 0]).sum()):
            lines.append(
                f"{lost} of {len(self.positions)} sensors have no path to an anchor and no position."
            )
        return lines


def locate(
    network: Network,
    start: ArrayLike | None = None,
    sigmas: ArrayLike | None = None,
    *,
    progress: Callable[[str], object] | None = None,
) -> Estimate:
    """Estimate the positions from the network alone. A sensor with no path to an anchor gets NaN.

    Args:
        network: the measurements.
        start: (m, d), used in place of our own starts. Rows of NaN are filled in for you.
        sigmas: (E,) standard deviations of the ranges. Their ratios are kept; their size is re-estimated.
        progress: called with the name of each stage as it begins.
    """
    m, tell = network.n_sensors, progress or (lambda stage: None)
    if start is not None:
        unknown = np.isnan(finite_array("start", start, (m, network.dim), allow_nan=True)).any(axis=1)
    if sigmas is not None:
        sigmas = finite_array("sigmas", sigmas, network.distances.shape)
        if not (sigmas > 0).all():
            raise ValueError(f"sigmas[{np.argmin(sigmas)}] must be positive, but is {sigmas.min()}")
        sigmas /= np.median(sigmas) if len(sigmas) else 1.0

    tell("finding a start")
    frame = _Frame(network, sigmas)
    problem, rng = frame.problem, np.random.default_rng(0)
    if problem.free.any():
        starts, reach = _starts(frame, rng, glue=start is None)
        if start is not None:
            starts = [frame.enter(np.asarray(start, float), unknown, starts[0])]
        tell("fitting")
        layout = min(
            (_first_fit(problem, layout, rough=start is None) for layout in starts), key=problem.cost
        )
        tell("repairing folds")
        layout = _with_or_without_offset(
            problem, _unfold(problem, layout, rng, start is None), rng, start is None
        )
        tell("polishing")
        # Far from the anchors the network bends easily, and small steps add up to a long way.
        tol = max(min(1e-12 * problem.n_edges, 1e-6, 1e-4 / reach**4), 1e-12)
        layout = problem.settle(layout, _EXACT, tol, 300 if problem.n_edges < 5000 else 60)
    else:
        layout = Layout(frame.anchors, Noise(_EXACT), settled=True)
    return frame.leave(layout)


class _Frame:
    """The network as the fit sees it: centred, in units of the mean range, and numbered breadth first, so that
    neighbours are near in memory. Sensors with no path to an anchor are left out."""

    def __init__(self, network: Network, sigmas: Floats | None) -> None:
        m, graph = network.n_sensors, adjacency(network)
        label, order = components(graph, network.n_nodes)
        self.order = order[np.isin(label[order], label[m:])]
        self.network, self.sigmas, self.component = network, sigmas, label[self.order]
        self.pinned = np.flatnonzero(self.order >= m)
        n_edges = int(np.diff(graph.offsets)[self.order].sum()) // 2
        graph = arrange(graph, self.order)
        self.origin = network.anchors.mean(axis=0)
        self.unit = _mean_range(graph.distances) or float(np.ptp(network.anchors, axis=0).max()) or 1.0
        graph.distances[:] /= self.unit
        self.anchors = (network.anchors[self.order[self.pinned] - m] - self.origin) / self.unit
        per_link = np.empty(0)
        if sigmas is not None:
            per_link = arrange(link(network.edges, sigmas, network.n_nodes), self.order).distances
        self.problem = Problem(graph, self.order < m, network.dim, per_link, n_edges)

    def enter(self, start: Floats, unknown: Floats, ours: Layout) -> Layout:
        """The user's start, with ours where theirs is unknown."""
        rows = np.flatnonzero(self.problem.free)
        rows = rows[~unknown[self.order[rows]]]
        X = ours.points[:, : self.network.dim].copy()
        X[rows] = (start[self.order[rows]] - self.origin) / self.unit
        return self.layout(X, np.random.default_rng(1))

    def layout(self, X: Floats, rng: np.random.Generator) -> Layout:
        """X with the anchors in place. A slight shake frees sensors that sit midway between mirror images."""
        points = np.zeros((len(X), X.shape[1] + X.shape[1] % 2))
        points[:, : X.shape[1]] = X + 1e-3 * rng.standard_normal(X.shape)
        points[self.pinned, : X.shape[1]] = self.anchors
        return Layout(points)

    def leave(self, layout: Layout) -> Estimate:
        network = self.network
        points = np.full((network.n_nodes, network.dim), np.nan)
        points[self.order] = layout.points[:, : network.dim] * self.unit
        noise = replace(layout.noise, constant=layout.noise.constant * self.unit)
        offset, lengths = (layout.offset or 0.0) * self.unit, edge_lengths(points, network.edges)
        scales = noise.scale(np.where(np.isnan(lengths), network.distances, lengths))
        scales *= 1.0 if self.sigmas is None else self.sigmas
        weights = np.fmax(noise.weight((network.distances - offset - lengths) / scales), 0.0)
        positions = points[: network.n_sensors] + self.origin
        return Estimate(positions, layout.settled, self.problem.passes, noise, offset, scales, weights)


def _mean_range(distances: Floats) -> float:
    """The mean of the positive distances, with wild ones clipped; 0 if there are none."""
    sample = distances[:: len(distances) // 20_000 * 2 + 1]
    sample = sample[sample > 0]
    return float(sample.clip(max=4 * np.median(sample)).mean()) if len(sample) else 0.0


def _starts(frame: _Frame, rng: np.random.Generator, glue: bool) -> tuple[list[Layout], float]:
    """One start or two, and how long the path to an anchor gets."""
    graph, dim = frame.problem.graph, frame.problem.dim
    which, lengths = paths.nearest_sources(graph, frame.pinned, min(3 * dim, len(frame.pinned)))
    X = paths.multilaterate(
        frame.anchors,
        which,
        lengths * paths.stretch(frame.anchors, which[frame.pinned], lengths[frame.pinned]),
    )
    starts, reach = [frame.layout(X, rng)], lengths[:, : dim + 1].max(axis=1)
    names, sizes = np.unique(frame.component, return_counts=True)
    parts = [np.flatnonzero(frame.component == name) for name in names[sizes > 60 * dim]]
    parts = [nodes for nodes in parts if glue and np.mean(reach[nodes] > _FAR) > 0.01]
    for nodes in parts:
        from snl.estimator import patches

        held = np.isin(frame.pinned, nodes)
        shape = patches.glue(arrange(graph, nodes), dim)
        X[nodes] = patches.align(shape, frame.pinned[held] - nodes[0], frame.anchors[held])
    if parts:
        starts.append(frame.layout(X, rng))
    nearest = lengths[:, : dim + 1]
    return starts, max(float(np.quantile(np.where(np.isinf(nearest), 0, nearest).max(axis=1), 0.99)), 1.0)


def _first_fit(problem: Problem, layout: Layout, rough: bool) -> Layout:
    for tol in (1e-2, 1e-3) if rough else ():
        layout = problem.relax(layout, tol, 300)
    return problem.settle(layout, _FLOORS[0], 1e-4, 4)


def _unfold(problem: Problem, layout: Layout, rng: np.random.Generator, silence: bool) -> Layout:
    """Repair and refit in turn, until nothing moves. On exact data, go on to look for fainter folds."""
    for floor in _FLOORS:
        if floor != _FLOORS[0]:
            layout = problem.settle(layout, floor, 1e-6, 4)
        for _ in range(12):
            layout, moved = repair(problem, layout, rng, silence)
            if not moved:
                break
            layout = problem.settle(layout, floor, 1e-4, 3)
        if layout.noise.constant > 2 * floor or layout.noise.proportional > 2 * floor:
            break
    return layout


def _with_or_without_offset(
    problem: Problem, plain: Layout, rng: np.random.Generator, silence: bool
) -> Layout:
    """Fit a common offset as well, and keep it if it is both significant and large enough to matter."""
    if problem.spare(plain) < 4 or plain.noise.constant < 2 * _FLOORS[1]:
        return plain
    small = problem.n_edges < 5000
    shifted = _first_fit(problem, replace(plain, offset=0.0), rough=False)
    if small:
        shifted = problem.settle(_unfold(problem, shifted, rng, silence), _FLOORS[0], 1e-6, 50)
        plain = problem.settle(plain, _FLOORS[0], 1e-6, 50)
    matters = abs(shifted.offset or 0.0) > 0.25 * shifted.noise.scale(np.ones(1))[0]
    if matters and problem.cost(shifted) < problem.cost(plain) - 4:
        return shifted if small else _unfold(problem, shifted, rng, silence)
    return plain
