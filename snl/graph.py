"""The network as a compressed-row adjacency, and the walks over it."""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit

from snl import threads
from snl.lanes import WIDTH
from snl.network import Bools, Floats, Ints, Network


class Graph(NamedTuple):
    """Node i's links are offsets[i]..offsets[i+1]-1. Every edge is a link from each of its ends."""

    offsets: Ints  # unsigned, like `neighbours`, which spares numba a test for negative indices
    neighbours: Ints
    distances: Floats


def adjacency(network: Network) -> Graph:
    return link(network.edges, network.distances, network.n_nodes)


def link(edges: Ints, distances: Floats, n_nodes: int) -> Graph:
    """A counting sort of the edges by node. Each row keeps the order of `edges`."""
    graph = _empty(np.bincount(edges.ravel(), minlength=n_nodes))
    edges, distances = edges.view(), distances.view()
    edges.flags.writeable = distances.flags.writeable = False  # one signature, compiled once
    threads.split(_fill, n_nodes, len(edges), graph, edges, distances)
    return graph


def arrange(graph: Graph, order: Ints, n_rows: int | None = None) -> Graph:
    """The subgraph on the nodes in `order`, with node order[k] renamed k, laid out for the vector kernels.

    Links from a node to itself, of distance 0, pad each row to a multiple of WIDTH and stand in for links
    that leave the subgraph. Only the first `n_rows` nodes keep their rows.
    """
    name = np.full(len(graph.offsets) - 1, -1, np.int32)
    name[order] = np.arange(len(order))
    degrees = np.diff(graph.offsets)[order].astype(np.int64)
    degrees[len(order) if n_rows is None else n_rows :] = 0
    new = _empty(-(-degrees // WIDTH) * WIDTH)
    threads.split(_copy_rows, len(order), len(new.neighbours), new, graph, order, name)
    return new


def _empty(degrees: Ints) -> Graph:
    """Room for a graph. numpy allocates it because, unlike numba, it asks the system for large pages."""
    offsets = np.concatenate([[0], np.cumsum(degrees)])
    if offsets[-1] >= 2**32:
        raise ValueError("the network is too large: the limit is two billion edges")
    return Graph(offsets.astype(np.uint32), np.empty(offsets[-1], np.uint32), np.empty(offsets[-1]))


@njit(cache=True, nogil=True)
def _fill(graph: Graph, edges: Ints, distances: Floats, first: int, last: int) -> None:
    free = graph.offsets.copy()
    for e in range(len(edges)):
        for end in range(2):
            i = edges[e, end]
            if first <= i < last:
                graph.neighbours[free[i]], graph.distances[free[i]] = edges[e, 1 - end], distances[e]
                free[i] += 1


@njit(cache=True, nogil=True)
def _copy_rows(new: Graph, old: Graph, order: Ints, name: Ints, first: int, last: int) -> None:
    for k in range(first, last):
        e, end = np.int64(old.offsets[order[k]]), np.int64(old.offsets[order[k] + 1])
        for slot in range(new.offsets[k], new.offsets[k + 1]):
            j = name[old.neighbours[e]] if e < end else -1
            new.neighbours[slot], new.distances[slot] = (j, old.distances[e]) if j >= 0 else (k, 0.0)
            e += 1


@njit(cache=True)
def stages(graph: Graph, group: Ints, earliest: Ints) -> Ints:
    """A stage for each sensor, if groups work side by side and hear from each other only between stages.

    A sensor waits until `earliest`, for its lower-numbered neighbours, and a stage more for those in another
    group. Going stage by stage, in cyclic order within a group, gives Algorithm 1's iterates exactly.
    """
    stage = earliest.copy()
    for i in range(len(group)):
        for e in range(graph.offsets[i], graph.offsets[i + 1]):
            j = graph.neighbours[e]
            if j < i:
                stage[i] = max(stage[i], stage[j] + (group[j] != group[i]))
    return stage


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
        while head < tail < n_nodes:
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


@njit(cache=True)
def ball(graph: Graph, centre: int, size: int, allowed: Bools) -> Ints:
    """The `size` allowed nodes that are nearest to `centre` by path, nearest first (Dijkstra's algorithm)."""
    offsets, neighbours, distances = graph
    start = np.int64(centre)
    heap, reach = [(0.0, start)], {start: 0.0}
    found, count = np.empty(size, np.int64), 0
    while heap and count < size:
        length, i = heapq.heappop(heap)
        if length == reach[i]:
            found[count] = i
            count += 1
            for e in range(offsets[i], offsets[i + 1]):
                j = np.int64(neighbours[e])
                if allowed[j] and length + distances[e] < reach.get(j, np.inf):
                    reach[j] = length + distances[e]
                    heapq.heappush(heap, (reach[j], j))
    return found[:count]
