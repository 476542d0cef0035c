"""Algorithm 1's inner loops, compiled.

Z has shape (nodes, d, 2): Z[i, :, 0] is u_i and Z[i, :, 1] is v_i, interleaved as they are read together.
Anchors have u = v = a, which makes their terms in Theorem 2 look like any neighbour's.
F is symmetric in U and V, so one step serves both: `u` names the side that moves and `v` the other.

Theorem 2's A u_i = b is solved with the origin moved to v_i, which keeps the digits of distant coordinates:

    w = v_i - v_j,    A = γI + Σ w wᵀ,    b = Σ (d_ij² - (v_i - u_j)·w) w,    u_i = v_i + A⁻¹ b.

The sums take WIDTH neighbours a turn (see `lanes`). A row's padding has j = i, so w = 0 and it adds nothing.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from snl import threads
from snl.graph import Graph
from snl.lanes import WIDTH, gather, load, total, zero
from snl.network import Floats, Ints
from snl.threads import claim, peek

# The pivots of A are at least γ. When γ is lost to rounding beside trace(A), this share of it stands in.
TINY = 1e-15
FAST: dict[str, Any] = {"cache": True, "nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
SUMS: dict[str, Any] = FAST | {"fastmath": {"contract", "reassoc"}}  # vectorised sums, each by one thread


@njit(**FAST)
def steps_2d(graph: Graph, Z: Floats, u: int, gamma: float, first: int, last: int) -> None:
    """Theorem 2 in the plane, for sensors first..last-1 in turn."""
    offsets, neighbours, distances = graph
    v = 1 - u
    for i in range(first, last):
        x, y = Z[i, 0, v], Z[i, 1, v]
        Axx = Axy = Ayy = bx = by = zero()
        for e in range(offsets[i], offsets[i + 1], WIDTH):
            ux, vx = sides(gather(Z, neighbours, e, 4, 0), u)
            uy, vy = sides(gather(Z, neighbours, e, 4, 2), u)
            wx, wy, d = x - vx, y - vy, load(distances, e)
            c = d * d - (x - ux) * wx - (y - uy) * wy
            Axx, Axy, Ayy = Axx + wx * wx, Axy + wx * wy, Ayy + wy * wy
            bx, by = bx + c * wx, by + c * wy
        A = gamma + total(Axx), total(Axy), gamma + total(Ayy)
        tx, ty = solve_2d(A, (total(bx), total(by)), gamma)
        Z[i, 0, u], Z[i, 1, u] = x + tx, y + ty


@njit(**FAST)
def steps_3d(graph: Graph, Z: Floats, u: int, gamma: float, first: int, last: int) -> None:
    """Theorem 2 in space, for sensors first..last-1 in turn."""
    offsets, neighbours, distances = graph
    v = 1 - u
    for i in range(first, last):
        x, y, z = Z[i, 0, v], Z[i, 1, v], Z[i, 2, v]
        Axx = Axy = Axz = Ayy = Ayz = Azz = bx = by = bz = zero()
        for e in range(offsets[i], offsets[i + 1], WIDTH):
            ux, vx = sides(gather(Z, neighbours, e, 6, 0), u)
            uy, vy = sides(gather(Z, neighbours, e, 6, 2), u)
            uz, vz = sides(gather(Z, neighbours, e, 6, 4), u)
            wx, wy, wz, d = x - vx, y - vy, z - vz, load(distances, e)
            c = d * d - (x - ux) * wx - (y - uy) * wy - (z - uz) * wz
            Axx, Ayy, Azz = Axx + wx * wx, Ayy + wy * wy, Azz + wz * wz
            Axy, Axz, Ayz = Axy + wx * wy, Axz + wx * wz, Ayz + wy * wz
            bx, by, bz = bx + c * wx, by + c * wy, bz + c * wz
        A = gamma + total(Axx), total(Axy), total(Axz), gamma + total(Ayy), total(Ayz), gamma + total(Azz)
        tx, ty, tz = solve_3d(A, (total(bx), total(by), total(bz)), gamma)
        Z[i, 0, u], Z[i, 1, u], Z[i, 2, u] = x + tx, y + ty, z + tz


@njit(**FAST)
def steps_any(graph: Graph, Z: Floats, u: int, gamma: float, first: int, last: int) -> None:
    """Theorem 2 in any dimension, for sensors first..last-1 in turn."""
    offsets, neighbours, distances = graph
    d, v = Z.shape[1], 1 - u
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
                w[k] = Z[i, k, v] - Z[j, k, v]
                c -= (Z[i, k, v] - Z[j, k, u]) * w[k]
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
            Z[i, k, u] = Z[i, k, v] + b[k]


@njit(**FAST)
def sides(pair: tuple[Any, Any], u: int) -> tuple[Any, Any]:
    """One coordinate of the neighbours: on the side that moves, then on the other."""
    return pair if u == 0 else (pair[1], pair[0])


@njit(**FAST)
def solve_2d(A: tuple[float, ...], b: tuple[float, ...], gamma: float) -> tuple[float, float]:
    """A⁻¹ b by Gaussian elimination, from A's upper triangle."""
    (xx, xy, yy), (bx, by) = A, b
    least = gamma + TINY * (xx + yy)
    px = 1 / max(xx, least)
    ty = (by - xy * px * bx) / max(yy - xy * px * xy, least)
    return (bx - xy * ty) * px, ty


@njit(**FAST)
def solve_3d(A: tuple[float, ...], b: tuple[float, ...], gamma: float) -> tuple[float, float, float]:
    """A⁻¹ b by eliminating x, from A's upper triangle."""
    (xx, xy, xz, yy, yz, zz), (bx, by, bz) = A, b
    least = gamma + TINY * (xx + yy + zz)
    px = 1 / max(xx, least)
    rest = yy - xy * px * xy, yz - xy * px * xz, zz - xz * px * xz
    ty, tz = solve_2d(rest, (by - xy * px * bx, bz - xz * px * bx), least)
    return (bx - xy * ty - xz * tz) * px, ty, tz


def sweep(graph: Graph, Z: Floats, previous: Floats, gamma: float, bounds: Ints, shared: bool) -> float:
    """Every u_i, then every v_i. Return the largest of the stopping rule's three ratios (0/0 counts as 0).

    Sensors bounds[h, s]..bounds[h, s+1]-1 are stage s of half h (see `graph.stages`). `previous` holds the
    sensors from before the sweep, and is brought up to date. If `shared`, a second thread is asked to help.
    """
    args = graph, Z, previous, gamma, bounds, np.zeros(32, np.int64), np.empty((2, 7))
    if shared:
        threads.pool().submit(lambda: _take_part(*args, 1))
    _take_part(*args, 0)
    gap, U, V, dU, dV, U0, V0 = norms = np.sqrt(args[-1][0] + args[-1][1]).tolist()
    if not math.isfinite(sum(norms)):
        raise ValueError("the iterates overflow: give the coordinates and distances in a larger unit")
    return max(a / b if b else math.inf if a else 0.0 for a, b in ((2 * gap, U + V), (dU, U0), (dV, V0)))


@njit(**FAST)
def _take_part(
    graph: Graph,
    Z: Floats,
    previous: Floats,
    gamma: float,
    bounds: Ints,
    counters: Ints,
    sums: Floats,
    own: int,
) -> None:
    """In each stage do our own half, and the other too if no thread has come for it; then wait for both.

    For each half, `counters` holds the number of stages claimed and, a cache line away, the number done.
    """
    n_stages, claimed, done = bounds.shape[1] - 1, 0, 8
    for turn in range(2 * n_stages + 1):
        for half in own, 1 - own:
            if claim(counters, 16 * half + claimed, turn):
                u, stage = divmod(turn, n_stages)
                first, last = bounds[half, stage], bounds[half, stage + 1]
                if u == 2:
                    _norms(Z, previous, sums[half], bounds[half, 0], bounds[half, -1])
                elif Z.shape[1] == 2:
                    steps_2d(graph, Z, u, gamma, first, last)
                elif Z.shape[1] == 3:
                    steps_3d(graph, Z, u, gamma, first, last)
                else:
                    steps_any(graph, Z, u, gamma, first, last)
                claim(counters, 16 * half + done, turn)
        while min(peek(counters, done), peek(counters, 16 + done)) <= turn:
            pass


@njit(**SUMS)
def _norms(Z: Floats, previous: Floats, sums: Floats, first: int, last: int) -> None:
    """These sensors' shares of the squared norms in the stopping rule. Then `previous` becomes Z."""
    new, old = Z[first:last].reshape(-1), previous[first:last].reshape(-1)
    gap = U = V = U0 = V0 = dU = dV = 0.0
    for k in range(len(old) // 2):
        u, v, u0, v0 = new[2 * k], new[2 * k + 1], old[2 * k], old[2 * k + 1]
        gap, U, V = gap + (u - v) ** 2, U + u * u, V + v * v
        dU, dV, U0, V0 = dU + (u - u0) ** 2, dV + (v - v0) ** 2, U0 + u0 * u0, V0 + v0 * v0
        old[2 * k], old[2 * k + 1] = u, v
    for k, value in enumerate((gap, U, V, dU, dV, U0, V0)):
        sums[k] = value


@njit(**FAST)
def misfit(graph: Graph, Z: Floats, shares: Floats, first: int, last: int) -> None:
    """Each sensor's share of f(U, V). An edge between two sensors is split between them."""
    offsets, neighbours, distances = graph
    for i in range(first, last):
        share = 0.0
        for e in range(offsets[i], offsets[i + 1]):
            j, alpha = neighbours[e], -(distances[e] ** 2)
            for k in range(Z.shape[1]):
                alpha += (Z[i, k, 0] - Z[j, k, 0]) * (Z[i, k, 1] - Z[j, k, 1])
            share += alpha * alpha * (0.25 if j < len(shares) else 0.5)
        shares[i] = share
