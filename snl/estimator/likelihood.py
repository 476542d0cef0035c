"""The likelihood fit: least squares whose weights come from a noise law that is estimated as it goes."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from snl import threads
from snl.estimator import stress
from snl.graph import Graph
from snl.network import Floats, Ints
from snl.noise import SAMPLE, Noise, fit_noise

# Before anything fits, all ranges count alike unless they are off by a whole length (the unit is the mean range).
ROUGH = Noise(constant=0.5, tail=4.0)


@dataclass(frozen=True)
class Layout:
    """A point for every node, with what is believed about the ranges: distance = length + offset + noise."""

    points: Floats
    noise: Noise = ROUGH
    offset: float | None = None  # None: zero, and not fitted
    converged: bool = False


@dataclass
class Problem:
    """Ranges to fit: an arranged graph, which nodes may move, and each link's stated σ (or none at all)."""

    graph: Graph
    free: NDArray[np.bool_]
    dim: int
    sigmas: Floats
    passes: int = 0  # over all the links, so far
    weights: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.weights = np.empty(len(self.graph.distances), np.float32)  # type: ignore[arg-type]

    def weigh(self, layout: Layout) -> Floats:
        """Set the weights for this layout; return each node's total weight, degree and strain."""
        noise, sums = layout.noise, np.empty((3, len(self.free)))
        law = layout.offset or 0.0, noise.constant, noise.proportional, noise.tail
        args = self.graph, self.sigmas, layout.points, law, self.weights, sums
        threads.split(stress.weigh, len(self.free), len(self.weights), *args)
        return sums

    def relax(self, layout: Layout, tol: float, limit: int) -> Layout:
        """One round: fix the weights at this layout, and minimise the weighted squares."""
        stiffness = self.weigh(layout)[0] + stress.EMPTY
        ease = np.where(self.free & (stiffness > stress.EMPTY), self.dim / stiffness, 0.0)
        offset_ease = 0.0 if layout.offset is None else 2 / stiffness.sum()
        points, offset, passes = stress.relax(
            self.graph, self.weights, layout.points, layout.offset or 0.0, ease, offset_ease, tol, limit
        )
        self.passes += passes
        return Layout(points, layout.noise, None if layout.offset is None else offset, passes < limit)

    def ends(self, links: Ints) -> tuple[Ints, Ints, Ints]:
        """These links without the padding, and the nodes that they lead from and to."""
        i, j = (
            np.searchsorted(self.graph.offsets, links.astype(np.uint32), side="right") - 1,
            self.graph.neighbours[links],
        )
        return links[i != j], i[i != j], j[i != j]

    def residuals(self, layout: Layout, most: int) -> tuple[Floats, Floats]:
        """Residuals, over any stated σ, and fitted lengths: of all edges, or of about `most` if there are more."""
        size = len(self.weights)
        golden = np.sort(np.arange(2 * most) * 0.6180339887498949 % 1) if size > 2 * most else None
        links, i, j = self.ends(np.arange(size) if golden is None else (golden * size).astype(np.int64))
        links, i, j = links[i < j], i[i < j], j[i < j]
        gaps = layout.points[i] - layout.points[j]
        lengths = np.sqrt(np.einsum("ek,ek->e", gaps, gaps))
        residuals = self.graph.distances[links] - (layout.offset or 0.0) - lengths
        return residuals / self.sigmas[links] if len(self.sigmas) else residuals, lengths

    def cost(self, layout: Layout) -> float:
        """The negative log-likelihood, of a sample if the network is large."""
        return layout.noise.cost(*self.residuals(layout, 50_000))

    def unknowns(self, layout: Layout) -> int:
        return self.dim * int(self.free.sum()) + (layout.offset is not None)


def settle(problem: Problem, layout: Layout, n_edges: int, floor: float, tol: float, rounds: int) -> Layout:
    """Estimate the noise and refit, in turn, until a round leaves the likelihood as it was."""
    for _ in range(rounds):
        residuals, lengths = problem.residuals(layout, SAMPLE * 9 // 10)
        spent = problem.unknowns(layout) * len(residuals) / n_edges
        # Stated σs already say how the noise varies.
        noise = fit_noise(residuals, np.ones_like(lengths) if len(problem.sigmas) else lengths, spent, floor)
        layout = problem.relax(replace(layout, noise=noise), tol, 2000)
        gain = noise.cost(residuals, lengths) - noise.cost(*problem.residuals(layout, SAMPLE * 9 // 10))
        if abs(gain) < 300 * tol * len(residuals):
            return layout
    return replace(layout, converged=False)
