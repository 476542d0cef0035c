"""How far a fit can be trusted: a status and a covariance for each sensor, and the ranges that fit worst."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from snl.graph import adjacency, unreachable
from snl.network import Fit, Floats, Ints, Network, edge_lengths, finite_array
from snl.noise import Noise, fit_noise

_FALSE_ALARMS = 0.01  # the chance that a network with normal errors has any suspect


@dataclass(frozen=True, eq=False)
class Assessment:
    """What `assess` returns. Numbers are NaN for unreachable sensors and their ranges.

    Attributes:
        status: (m,) "ok", "ambiguous" (another position fits about as well) or "unreachable".
        covariance: (m, d, d) of each position's error. If ambiguous, it covers only the solution at hand.
        residuals: (E,) distance - offset - fitted length.
        scores: (E,) the residuals in standard deviations.
        suspects: the edges that fit implausibly badly, worst first.
    """

    status: NDArray[np.str_]
    covariance: Floats
    residuals: Floats
    scores: Floats
    suspects: Ints

    @property
    def std(self) -> Floats:
        """(m,) the expected root-mean-square distance from the true position."""
        return np.sqrt(np.einsum("iaa->i", self.covariance))


def assess(network: Network, fit: Fit) -> Assessment:
    """Judge any solver's fit from the network alone. docs/trust.md has the method and its limits."""
    from scipy.special import chdtri, fdtri, ndtri  # SciPy is slow to load, so `import snl` does without

    from snl.ambiguity import Framework
    from snl.covariance import marginals

    m, d = network.n_sensors, network.dim
    reached = np.ones(network.n_nodes, bool)
    reached[unreachable(adjacency(network), m)] = False
    if np.shape(fit.positions) != (m, d):
        raise ValueError(
            f"the fit has positions of shape {np.shape(fit.positions)}, but the network {(m, d)}"
        )
    positions = finite_array("fit.positions", np.where(reached[:m, None], fit.positions, 0))
    status, covariance = np.full(m, "unreachable"), np.full((m, d, d), np.nan)
    residuals, scores = np.full((2, len(network.edges)), np.nan)

    # From here on, only the reachable part, centred and in units of its usual range.
    kept, k = reached[network.edges[:, 0]], int(reached[:m].sum())
    if not kept.any():
        return Assessment(status, covariance, residuals, scores, np.empty(0, int))
    edges, offset = (reached.cumsum() - 1)[network.edges[kept]], getattr(fit, "offset", 0.0)
    points = np.vstack([positions, network.anchors])[reached]
    lengths, distances = edge_lengths(points, edges), network.distances[kept] - offset
    residuals[kept] = distances - lengths
    unit = lengths.mean() or 1.0
    n_unknowns = k * d + (offset != 0)
    noise = getattr(fit, "noise", None) or fit_noise(residuals[kept], lengths, n_unknowns)
    sigmas = fit.sigmas[kept] if hasattr(fit, "sigmas") else noise.scale(lengths)
    # Exact ranges are known no better than a solver converges and the coordinates are rounded.
    sigmas = np.maximum(sigmas, max(1e-8 * unit, 4 * np.spacing(abs(points).max())))
    spare = max(len(edges) - n_unknowns, 1)
    z = residuals[kept] / sigmas
    scores[kept] = z / max(1, np.median(abs(z)) / ndtri(0.75) * np.sqrt(len(z) / spare))
    suspect = abs(scores) > -ndtri(_FALSE_ALARMS / 2 / len(edges))
    suspects = np.flatnonzero(suspect)[np.argsort(-abs(scores[suspect]), kind="stable")]

    if k:
        points, distances, sigmas = (points - points[k]) / unit, distances / unit, sigmas / unit
        weights = fit.weights[kept] if hasattr(fit, "weights") else noise.weight(z)
        effective = sigmas * np.sqrt(
            _sandwich(noise, z * np.sqrt(len(z) / spare)) / np.maximum(weights, 1e-6)
        )
        local = marginals(points, edges, residuals[kept] / unit, effective, k, with_offset=offset != 0)
        # The noise level is itself an estimate, which widens a 95% region from chi-square to F.
        covariance[reached[:m]] = local.covariance * unit**2 * d * fdtri(d, spare, 0.95) / chdtri(d, 0.05)

        relied = local.redundant & ~suspect[kept]
        own = local.play, np.einsum("iaa->i", local.covariance), local.loose
        play, spread, loose = (np.pad(values, (0, len(points) - k)) for values in own)
        frame = Framework(
            points, k, edges[relied], distances[relied], sigmas[relied], play, spread, noise.tail
        )
        ambiguous = frame.ambiguous(loose)
        touching = edges[(network.distances[kept] == 0) & ~suspect[kept]]
        while (pinned := touching[ambiguous[touching].sum(axis=1) == 1]).size:
            ambiguous[pinned] = False  # a distance of 0 is enough on its own
        status[reached[:m]] = np.where(ambiguous[:k], "ambiguous", "ok")
    return Assessment(status, covariance, residuals, scores, suspects)


def _sandwich(noise: Noise, z: Floats) -> float:
    """By how much weighted least squares understates the variance of a robust fit (Huber's formula)."""
    weights = noise.weight(z)
    slopes = weights * (1 - 2 * z**2 / (noise.tail + z**2))
    return max(1.0, weights.mean() * np.mean((weights * z) ** 2) / max(slopes.mean(), 0.1) ** 2)
