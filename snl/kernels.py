"""Algorithm 1's inner loops, compiled.

Z has shape (nodes, 2, d): Z[i, 0] is u_i and Z[i, 1] is v_i, side by side because they are read together.
Anchors have u = v = a, which makes their terms in Theorem 2 look like any neighbour's.
F is symmetric in U and V, so one step serves both: `u` names the side that moves and `v` the other.

Theorem 2's A u_i = b is solved with the origin moved to v_i, which keeps the digits of distant coordinates:

    w = v_i - v_j,    A = γI + Σ w wᵀ,    b = Σ (d_ij² - (v_i - u_j)·w) w,    u_i = v_i + A⁻¹ b.
"""

import numpy as np
from numba import njit, prange

from snl.graph import Graph
from snl.network import Floats, Ints

# The pivots of A are at least γ. When γ is lost to rounding beside trace(A), this share of it stands in.
TINY = 1e-15
FAST = {"cache": True, "fastmath": {"contract"}, "error_model": "numpy"}


@njit(**FAST)
def steps_2d(graph: Graph, Z: Floats, u: int, gamma: float, first: int, last: int) -> None:
    """Theorem 2 in the plane, for sensors first..last-1 in turn."""
    offsets, neighbours, distances = graph
    Z = Z.reshape(-1, 2, 2)
    v = 1 - u
    for i in range(first, last):
        x, y = Z[i, v, 0], Z[i, v, 1]
        axx, axy, ayy = gamma, 0.0, gamma
        bx = by = 0.0
        for e in range(offsets[i], offsets[i + 1]):
            j = neighbours[e]
            wx, wy = x - Z[j, v, 0], y - Z[j, v, 1]
            c = distances[e] ** 2 - (x - Z[j, u, 0]) * wx - (y - Z[j, u, 1]) * wy
            axx, axy, ayy = axx + wx * wx, axy + wx * wy, ayy + wy * wy
            bx, by = bx + c * wx, by + c * wy
        least = gamma + TINY * (axx + ayy)
        px = 1 / max(axx, least)  # Gaussian elimination
        ty = (by - axy * px * bx) / max(ayy - axy * px * axy, least)
        tx = (bx - axy * ty) * px
        Z[i, u, 0], Z[i, u, 1] = x + tx, y + ty


@njit(**FAST)
def steps_3d(graph: Graph, Z: Floats, u: int, gamma: float, first: int, last: int) -> None:
    """Theorem 2 in space, for sensors first..last-1 in turn."""
    offsets, neighbours, distances = graph
    Z = Z.reshape(-1, 2, 3)
    v = 1 - u
    for i in range(first, last):
        x, y, z = Z[i, v, 0], Z[i, v, 1], Z[i, v, 2]
        axx = ayy = azz = gamma
        axy = axz = ayz = bx = by = bz = 0.0
        for e in range(offsets[i], offsets[i + 1]):
            j = neighbours[e]
            wx, wy, wz = x - Z[j, v, 0], y - Z[j, v, 1], z - Z[j, v, 2]
            c = distances[e] ** 2 - (x - Z[j, u, 0]) * wx - (y - Z[j, u, 1]) * wy - (z - Z[j, u, 2]) * wz
            axx, ayy, azz = axx + wx * wx, ayy + wy * wy, azz + wz * wz
            axy, axz, ayz = axy + wx * wy, axz + wx * wz, ayz + wy * wz
            bx, by, bz = bx + c * wx, by + c * wy, bz + c * wz
        least = gamma + TINY * (axx + ayy + azz)
        px = 1 / max(axx, least)  # Gaussian elimination: x, then y
        ayy, ayz, by = ayy - axy * px * axy, ayz - axy * px * axz, by - axy * px * bx
        azz, bz = azz - axz * px * axz, bz - axz * px * bx
        py = 1 / max(ayy, least)
        tz = (bz - ayz * py * by) / max(azz - ayz * py * ayz, least)
        ty = (by - ayz * tz) * py
        tx = (bx - axy * ty - axz * tz) * px
        Z[i, u, 0], Z[i, u, 1], Z[i, u, 2] = x + tx, y + ty, z + tz


@njit(**FAST)
def steps_any(graph: Graph, Z: Floats, u: int, gamma: float, first: int, last: int) -> None:
    """Theorem 2 in any dimension, for sensors first..last-1 in turn."""
    offsets, neighbours, distances = graph
    d, v = Z.shape[2], 1 - u
    A, b, w = np.empty((d, d)), np.empty(d), np.empty(d)
    for i in range(first, last):
        for k in range(d):
            b[k] = 0.0
            for l in range(d):
                A[k, l] = gamma if k == l else 0.0
        least = gamma
        for e in range(offsets[i], offsets[i + 1]):
            j, c = neighbours[e], distances[e] ** 2
            for k in range(d):
                w[k] = Z[i, v, k] - Z[j, v, k]
                c -= (Z[i, v, k] - Z[j, u, k]) * w[k]
                least += TINY * w[k] ** 2
            for k in range(d):
                b[k] += c * w[k]
                for l in range(k, d):
                    A[k, l] += w[k] * w[l]
        for k in range(d):  # Gaussian elimination on the upper triangle
            A[k, k] = max(A[k, k], least)
            for row in range(k + 1, d):
                b[row] -= A[k, row] / A[k, k] * b[k]
                for l in range(row, d):
                    A[row, l] -= A[k, row] / A[k, k] * A[k, l]
        for k in range(d - 1, -1, -1):
            for l in range(k + 1, d):
                b[k] -= A[k, l] * b[l]
            b[k] /= A[k, k]
            Z[i, u, k] = Z[i, v, k] + b[k]


@njit(**FAST)
def misfit(graph: Graph, Z: Floats, m: int) -> float:
    """f(U, V), taking each edge from its lower-numbered end."""
    offsets, neighbours, distances = graph
    total = 0.0
    for i in range(m):
        for e in range(offsets[i], offsets[i + 1]):
            j, alpha = neighbours[e], -(distances[e] ** 2)
            if j > i:
                for k in range(Z.shape[2]):
                    alpha += (Z[i, 0, k] - Z[j, 0, k]) * (Z[i, 1, k] - Z[j, 1, k])
                total += alpha * alpha
    return total / 2
