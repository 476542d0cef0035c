"""Telling when anchors and ranges are not in the same unit."""

from collections.abc import Iterator

import numpy as np

import snl
from snl.network import Floats, Network, edge_lengths

_RATIOS = {  # larger unit / smaller unit
    10: ("centimetres", "millimetres"),
    100: ("metres", "centimetres"),
    1000: ("metres", "millimetres"),
    1 / 0.3048: ("metres", "feet"),
    1 / 0.0254: ("metres", "inches"),
}
_DEGREE = 111_195  # metres along a meridian


def check_units(network: Network) -> list[str]:
    """Raise a ValueError if the ranges fit no placement, but would fit with the anchors in another unit.

    If they do fit, but would fit much better, return a warning instead.
    Chains of ranges between anchors should be about as long as the anchors are apart. Only if they are not
    is the network solved, as given and under the likeliest conversions, so a good input pays almost nothing.
    """
    pairs, chains = _chains(network)

    def stretch(anchors: Floats) -> float:
        return float(np.median(chains / edge_lengths(anchors, pairs)))

    if not len(pairs) or 0.75 < stretch(network.anchors) < 2.5 or not stretch(network.anchors):
        return []
    fit = snl.locate(network)
    as_given = misfit(network, fit.positions, fit.offset)
    if as_given < 1e-3:
        return []
    trials = []
    guesses = sorted(_conversions(network.anchors), key=lambda guess: abs(np.log(stretch(guess[0]) / 1.3)))
    detours = [guess for guess in guesses[3:] if 1 < stretch(guess[0]) < 50]  # sensors may lie far outside
    for anchors, cause in guesses[:3] + (detours if len(network.edges) < 1000 else []):
        converted = Network(anchors, network.edges, network.distances, network.n_sensors)
        trials.append((misfit(converted, snl.locate(converted).positions), cause))
    best, cause = min(trials)
    if best > min(0.2, as_given / 2):
        return []
    if misfit(network, fit.positions) > 0.1:
        raise ValueError(f"no placement can explain these ranges. The likely cause: {cause}")
    return [f"Warning: the ranges would fit better on another scale. A possible cause: {cause}."]


def misfit(network: Network, positions: Floats, offset: float = 0.0) -> float:
    """The mean relative error of the ranges that end at an anchor, each counting for at most 100%."""
    tied = network.edges.max(axis=1) >= network.n_sensors
    lengths = edge_lengths(np.vstack([positions, network.anchors]), network.edges[tied])
    distances = network.distances[tied]
    sizes = np.maximum(distances, lengths)
    if not sizes.any():
        return 0.0
    misses = abs(distances - offset - lengths) / np.maximum(sizes, sizes.mean() * 1e-6)
    return float(np.minimum(misses, 1).mean())


def _conversions(anchors: Floats) -> Iterator[tuple[Floats, str]]:
    for ratio, (large, small) in _RATIOS.items():
        advice = "Convert one file, or state the units in both headers, as in x_m and distance_mm"
        for factor, units in (ratio, (large, small)), (1 / ratio, (small, large)):
            verdict = f"{round(ratio, 1):g} times too {'long' if factor > 1 else 'short'}"
            yield (
                anchors * factor,
                (
                    f"different units. The ranges are about {verdict}, as with anchors in {units[0]} "
                    f"and ranges in {units[1]}. {advice}"
                ),
            )
    for latitude, longitude in (0, 1), (1, 0):
        if (
            anchors.shape[1] > 1
            and abs(anchors[:, latitude]).max() < 90
            and abs(anchors[:, longitude]).max() <= 360
        ):
            metres = anchors - anchors.mean(axis=0)
            metres[:, latitude] *= _DEGREE
            metres[:, longitude] *= _DEGREE * np.cos(np.radians(anchors[:, latitude].mean()))
            yield (
                metres,
                (
                    "the anchors are in degrees of latitude and longitude, and the ranges in metres. "
                    "Project the anchors first, to UTM for example"
                ),
            )


def _chains(network: Network) -> tuple[np.ndarray, Floats]:
    """Pairs of neighbouring anchors that stand apart, and the shortest chain of ranges between each."""
    from scipy.sparse import csgraph, csr_array

    m, n, (i, j) = network.n_sensors, len(network.anchors), network.edges.T
    graph = csr_array((network.distances, (i.astype(np.int32), j.astype(np.int32))), shape=(m + n, m + n))
    reach, _, nearest = csgraph.dijkstra(
        graph, directed=False, indices=np.arange(m, m + n), min_only=True, return_predecessors=True
    )
    border = nearest[i] != nearest[j]
    i, j, distances = i[border], j[border], network.distances[border]
    pairs, pair = np.unique(np.sort([nearest[i], nearest[j]], axis=0).T - m, axis=0, return_inverse=True)
    chains = np.full(len(pairs), np.inf)
    np.minimum.at(chains, pair.ravel(), reach[i] + distances + reach[j])
    apart = edge_lengths(network.anchors, pairs) > 0
    return pairs[apart], chains[apart]
