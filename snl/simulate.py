"""Simulated networks, with the radio and noise model of the paper's Section 3.2."""

import numpy as np
from numpy.typing import ArrayLike

from snl.network import Floats, Network, edge_lengths, finite_array, whole_number


def random_network(
    m: int, n: int, dim: int = 2, radius: float = 0.1, noise: float = 0.1, seed: int = 0
) -> tuple[Network, Floats]:
    """Scatter m sensors and n anchors uniformly in the unit cube; return the network and the true positions.

    A seed gives the same points at every radius and noise.
    """
    shape = whole_number("m", m, 1) + whole_number("n", n, 1), whole_number("dim", dim, 1)
    rng = np.random.default_rng(seed)
    points = rng.random(shape)
    return network_from_points(points[:m], points[m:], radius, noise, rng), points[:m]


def network_from_points(
    sensors: ArrayLike,
    anchors: ArrayLike,
    radius: float,
    noise: float = 0.1,
    seed: int | np.random.Generator = 0,
) -> Network:
    """Measure every sensor-sensor and sensor-anchor pair within `radius`.

    Each length is multiplied by max(1 + noise * e, 0.1), with e standard normal.
    """
    from scipy.spatial import KDTree

    if not (radius > 0 and 0 <= noise < np.inf):
        raise ValueError(f"radius must be positive and noise non-negative, not {radius} and {noise}")
    sensors, anchors = finite_array("sensors", sensors), finite_array("anchors", anchors)
    if sensors.ndim != 2 or sensors.shape[1:] != anchors.shape[1:]:
        raise ValueError(f"sensors {sensors.shape} and anchors {anchors.shape} must be (m, d) and (n, d)")
    points = np.vstack([sensors, anchors])
    edges = KDTree(points).query_pairs(radius, output_type="ndarray")
    # Sorted, so that the noise an edge gets does not depend on the tree's order of traversal.
    keys = np.sort((edges[:, 0] * len(points) + edges[:, 1])[edges[:, 0] < len(sensors)])
    edges = np.column_stack(np.divmod(keys, len(points)))
    del keys
    distances = edge_lengths(points, edges)
    distances *= np.maximum(1 + noise * np.random.default_rng(seed).standard_normal(len(edges)), 0.1)
    return Network(anchors, edges, distances, len(sensors))
