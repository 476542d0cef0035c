"""The paper's method: Algorithm 1, and Steps 1-4 of its schedule for γ."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from snl import kernels, objective, threads
from snl.graph import Graph, adjacency, arrange, stages, unreachable
from snl.network import Fit, Floats, Ints, Network, finite_array, whole_number


@dataclass(frozen=True, eq=False)
class History:
    """One entry for the start, then one per sweep. Entry 0 carries the γ of the first sweep."""

    f: Floats
    F: Floats
    gamma: Floats
    gap: Floats  # ‖U - V‖


@dataclass(frozen=True, eq=False)
class Descent(Fit):
    """A run of `bcd`. Its `positions` are V.

    Attributes:
        U, V: the two factors, (m, d) each.
        gamma: the last γ, which under the schedule is Step 4's.
        first_stage_sweeps: how many of the sweeps belong to Steps 1-3.
        history: present on request.
    """

    U: Floats
    V: Floats
    gamma: float
    first_stage_sweeps: int
    history: History | None


def bcd(
    network: Network,
    start: ArrayLike | None = None,
    gamma: float | None = None,
    tol: float = 1e-5,
    max_sweeps: int = 100_000,
    *,
    history: bool = False,
    callback: Callable[[Floats, Floats], object] | None = None,
) -> Descent:
    """Minimise F by block coordinate descent (Algorithm 1), with Theorem 2's closed-form step.

    Args:
        network: every sensor needs a path to an anchor (Assumption 1).
        start: (m, d), for both U and V. By default the paper's.
        gamma: a fixed penalty. By default Steps 1-4 of Section 3.2 choose it, and stop at once if f = 0.
        tol: ε of the stopping rule. With 0 the rule never fires.
        max_sweeps: a cap on both stages together.
        history: record f, F, γ and ‖U - V‖ after each sweep.
        callback: called with copies of U and V after each sweep.
    """
    max_sweeps = whole_number("max_sweeps", max_sweeps, least=0)
    if not finite_array("tol", tol, ()) >= 0:
        raise ValueError(f"tol must not be negative, but is {tol}")
    if gamma is not None and not finite_array("gamma", gamma, ()) > 0:
        raise ValueError(f"gamma must be positive, not {gamma}")
    shape = network.n_sensors, network.dim
    X = objective.paper_start(network) if start is None else finite_array("start", start, shape)
    run = _Run(network, X, tol, history, callback)

    scheduled = gamma is None
    kappa = objective.kappa(network) if scheduled else math.nan
    gamma = 5e-3 * kappa * math.sqrt(run.f() / 2) if gamma is None else float(gamma)  # Step 1
    run.record(gamma)
    if scheduled:
        gamma, finished = _first_stage(run, gamma, max_sweeps)
        if finished:  # Step 4
            run.average()
            gamma = kappa * math.sqrt(run.f() / 2)
    first_stage_sweeps = run.sweeps

    converged = gamma == 0  # only if U = V and f = 0: a global minimum
    while not converged and run.sweeps < max_sweeps:
        converged = run.sweep(gamma)
    U, V = run.factors()
    trace = History(*np.array(run.rows).T) if history else None
    return Descent(V.copy(), converged, run.sweeps, U, V, gamma, first_stage_sweeps, trace)


def _first_stage(run: "_Run", gamma: float, max_sweeps: int) -> tuple[float, bool]:
    """Steps 1-3: halve or double γ, turning round whenever f falls more slowly than it did before.

    Returns the last γ, and whether the stage ended by its own rule and not at the cap.
    """
    f, last_fall, factor = run.f(), -math.inf, 0.5
    while f > 0 and gamma > 0:
        if run.sweeps == max_sweeps:
            return gamma, False
        stopped = run.sweep(gamma)
        before, f = f, run.f()
        fall = (before - f) / before
        if stopped or abs(fall) < 1e-2:  # Step 3
            break
        if fall < last_fall:  # Step 2
            factor = 1 / factor
        gamma, last_fall = gamma * factor, fall
    return gamma, True


def _schedule(graph: Graph, X: Floats) -> tuple[Ints, Ints]:
    """An order of the sensors that gives the cyclic iterates, and where each half's stages begin in it.

    A large network is cut into a western and an eastern half, one for each of two threads, which then share
    only the sensors along the cut. The order is the same whether or not there is a second thread.
    """
    m, half = len(X), np.zeros(len(X), np.int64)
    if len(graph.neighbours) >= threads.WORTH_SHARING:
        half[np.argsort(X[:, 0], kind="stable")[m // 2 :]] = 1
    level = stages(graph, np.arange(m), 0 * half)  # a level has no inner edge, so its steps overlap
    # Held back in step with their levels, the halves have about as much to do in every stage.
    stage = stages(graph, half, level // 3 * half.max())
    count = int(stage.max()) + 1
    order = np.lexsort((X[:, 0], level, stage, half))
    bounds = np.searchsorted((half * count + stage)[order], np.arange(2 * count + 1))
    return order, np.array([bounds[: count + 1], bounds[count:]])


class _Run:
    """The iterate (U, V), laid out for the kernels."""

    def __init__(
        self,
        network: Network,
        X: Floats,
        tol: float,
        history: bool,
        callback: Callable[[Floats, Floats], object] | None,
    ) -> None:
        self.m, self.tol, self.history, self.callback = network.n_sensors, tol, history, callback
        graph = adjacency(network)
        lost = unreachable(graph, self.m)
        if len(lost):
            names = ", ".join(map(str, lost[:10])) + (f" and {len(lost) - 10} more" if len(lost) > 10 else "")
            raise ValueError(f"no path joins sensor {names} to an anchor (the paper's Assumption 1)")
        order, self.bounds = _schedule(graph, X)
        self.row = np.argsort(order)
        order = np.concatenate([order, np.arange(self.m, network.n_nodes)])
        self.graph = arrange(graph, order, self.m)
        self.shared = threads.count(len(graph.neighbours)) > 1
        self.Z = np.repeat(np.vstack([X, network.anchors])[order, :, None], 2, axis=2)
        self.previous = self.Z[: self.m].copy()
        self.sweeps = 0
        self.rows: list[tuple[float, ...]] = []

    def sweep(self, gamma: float) -> bool:
        """Update every u_i, then every v_i; return whether Algorithm 1's stopping rule is met."""
        change = kernels.sweep(self.graph, self.Z, self.previous, gamma, self.bounds, self.shared)
        self.sweeps += 1
        self.record(gamma)
        if self.callback:
            self.callback(*self.factors())
        return change < self.tol

    def f(self) -> float:
        shares = np.empty(self.m)
        threads.split(kernels.misfit, self.m, len(self.graph.neighbours), self.graph, self.Z, shares)
        f = float(shares.sum())
        if not math.isfinite(f):
            raise ValueError("f overflows: give the coordinates and distances in a larger unit")
        return f

    def average(self) -> None:
        self.Z[:] = (self.Z[..., :1] + self.Z[..., 1:]) / 2
        self.previous[:] = self.Z[: self.m]

    def factors(self) -> tuple[Floats, Floats]:
        return self.Z[self.row, :, 0], self.Z[self.row, :, 1]

    def record(self, gamma: float) -> None:
        if self.history:
            f, gap = self.f(), math.sqrt(((self.Z[..., 0] - self.Z[..., 1]) ** 2).sum())
            self.rows.append((f, f + gamma / 2 * gap**2, gamma, gap))
