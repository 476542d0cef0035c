"""Both rivals have absolute tolerances meant for the unit cube, so a problem is moved there first."""

from typing import NamedTuple

import numpy as np

from snl.network import Floats, Ints, Network


class Frame(NamedTuple):
    """A network in which a point x of the original lies at (x - origin) / unit."""

    anchors: Floats
    edges: Ints  # unsigned; the lower-numbered end first, which is always a sensor
    distances: Floats
    origin: Floats
    unit: float


def unit_frame(network: Network) -> Frame:
    origin = network.anchors.min(axis=0)
    unit = float(max(np.ptp(network.anchors, axis=0).max(), network.distances.max(initial=0))) or 1.0
    edges, distances = network.edges.astype(np.uint32), network.distances / unit
    edges[:, 0], edges[:, 1] = np.minimum(*edges.T), np.maximum(*edges.T)
    useful = edges[:, 0] < network.n_sensors
    if not useful.all():
        edges, distances = edges[useful], distances[useful]
    return Frame((network.anchors - origin) / unit, edges, distances, origin, unit)
