"""The network as a compressed-row adjacency, and the walks over it."""

import os
from typing import NamedTuple

import numba
import numpy as np
from numba import njit

from snl.network import Floats, Ints, Network

_PROCESS = os.getpid()


class Graph(NamedTuple):
    """Node i's links are offsets[i]..offsets[i+1]-1. Every edge is a link from each of its ends."""

    offsets: Ints  # unsigned, like `neighbours`, which spares numba a test for negative indices
    neighbours: Ints
    distances: Floats


def use_threads(graph: Graph) -> bool:
    """Whether threads pay off, and are safe: OpenMP aborts in a process forked from one that has used it."""
    return len(graph.neighbours) > 100_000 and os.getpid() == _PROCESS and numba.get_num_threads() > 1


def adjacency(network: Network) -> Graph:
    return link(network.edges, network.distances, network.n_nodes)


@njit(cache=True)
def link(edges: Ints, distances: Floats, n_nodes: int) -> Graph:
    """A counting sort of the edges by node. Each row keeps the order of `edges`."""
    offsets = np.zeros(n_nodes + 1, np.uint32)
    for e in range(len(edges)):
        offsets[edges[e, 0] + 1] += 1
        offsets[edges[e, 1] + 1] += 1
    for i in range(n_nodes):
        offsets[i + 1] += offsets[i]
    graph = Graph(offsets, np.empty(2 * len(edges), np.uint32), np.empty(2 * len(edges)))
    free = offsets.copy()
    for e in range(len(edges)):
        for end in range(2):
            i = edges[e, end]
            graph.neighbours[free[i]] = edges[e, 1 - end]
            graph.distances[free[i]] = distances[e]
            free[i] += 1
    return graph


@njit(cache=True)
def renumber(graph: Graph, order: Ints) -> Graph:
    """The subgraph on the nodes in `order`, with node order[k] renamed k."""
    offsets, neighbours, distances = graph
    name = np.full(len(offsets) - 1, -1, np.int32)
    size = 0
    for k, i in enumerate(order):
        name[i] = k
        size += np.int64(offsets[i + 1]) - np.int64(offsets[i])
    new = Graph(np.zeros(len(order) + 1, np.uint32), np.empty(size, np.uint32), np.empty(size))
    size = 0
    for k, i in enumerate(order):
        for e in range(offsets[i], offsets[i + 1]):
            if name[neighbours[e]] >= 0:
                new.neighbours[size] = name[neighbours[e]]
                new.distances[size] = distances[e]
                size += 1
        new.offsets[k + 1] = size
    return Graph(new.offsets, new.neighbours[:size], new.distances[:size])


@njit(cache=True)
def components(graph: Graph, n_nodes: int) -> tuple[Ints, Ints]:
    """Search the first `n_nodes` nodes breadth first: each one's component, and the order of the visits."""
    offsets, neighbours, _ = graph
    label = np.full(n_nodes, -1, np.int32)
    order = np.empty(n_nodes, np.int64)
    head = tail = count = 0
    for root in range(n_nodes):
        if label[root] >= 0:
            continue
        label[root], order[tail] = count, root
        tail += 1
        while head < tail:
            for e in range(offsets[order[head]], offsets[order[head] + 1]):
                j = neighbours[e]
                if j < n_nodes and label[j] < 0:
                    label[j], order[tail] = count, j
                    tail += 1
            head += 1
        count += 1
    return label, order


def unreachable(graph: Graph, n_sensors: int) -> Ints:
    """The sensors with no path to an anchor, which break the paper's Assumption 1."""
    label, _ = components(graph, len(graph.offsets) - 1)
    return np.flatnonzero(~np.isin(label[:n_sensors], label[n_sensors:]))
