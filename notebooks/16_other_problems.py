# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond sensors: any rank-constrained quadratic SDP
#
# The [paper](https://doi.org/10.1007/s11590-021-01762-9) ends with the remark that its method could be
# extended to general quadratic semidefinite programs (SDPs) with a rank constraint. We carry the extension
# out and see which of its results survive.
#
# | In the paper | In general |
# | --- | --- |
# | Each step has a closed form (Theorem 2) | Always true |
# | A large $\gamma$ makes the factors agree (Theorem 4) | If the linear cost is positive semidefinite |
# | The iterates stay bounded (Lemma 2) | Needs a condition, which plain matrix completion fails |

# %% tags=["parameters"]
rows, columns, rank = 30, 20, 2  # the matrix to complete
observed = 0.5  # the chance that an entry is seen
noises = [0.0, 0.3]  # standard deviation of the error in a seen entry
seeds = 8

# %%
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREY, ORANGE, save_figure, save_text, show_table
from numpy.linalg import eigvalsh, norm
from scipy.optimize import least_squares, minimize

import snl
from snl import objective
from snl.network import Floats

# %% [markdown]
# ## The problem and its splitting
#
# Write $A \bullet Z = \sum_{ij} A_{ij} Z_{ij}$. Given symmetric $n \times n$ matrices $A_1, \dots, A_K$ and
# $C$, and numbers $b_1, \dots, b_K$, we want to
#
# $$
# \text{minimise} \quad \frac12 \sum_k (A_k \bullet Z - b_k)^2 + C \bullet Z
# \quad \text{over } Z \succeq 0 \text{ with } \mathrm{rank}(Z) \le r .
# $$
#
# Up to a constant, every convex quadratic in $Z$ has this form: diagonalise its Hessian, and take as $A_k$
# the eigenvectors, scaled by the roots of their eigenvalues. Linear equations on $Z$ enter as squared
# errors, just as the paper's distances do. Enforcing them exactly, or inequalities, is outside this
# notebook.
#
# The splitting takes three moves.
#
# 1. $Z \succeq 0$ has rank at most $r$ exactly when $Z = XX^\top$ for an $n \times r$ matrix $X$. (One way,
#    take the eigenvectors scaled by the roots of the eigenvalues; the other, $y^\top XX^\top y \ge 0$.) This
#    removes both constraints, but makes the objective quartic.
# 2. Give the two copies of $X$ different names: $Z = UV^\top$ with $U = V$. Now $Z$ is linear in each factor.
# 3. Replace $U = V$ by a penalty of weight $\gamma \gt 0$.
#
# With the residuals $\alpha_k = A_k \bullet UV^\top - b_k$, what is left has no constraint:
#
# $$
# F(U, V) = \underbrace{\frac12 \sum_k \alpha_k^2 + C \bullet UV^\top}_{f(U, V)} +
# \frac{\gamma}{2} \lVert U - V \rVert^2 .
# $$
#
# Norms of matrices are Frobenius norms. A symmetric matrix has the same product with $UV^\top$ as with its
# transpose $VU^\top$, so $F(U, V) = F(V, U)$.


# %%
class Problem(NamedTuple):
    A: Floats  # (K, n, n)
    b: Floats  # (K,)
    C: Floats  # (n, n)


def residuals(problem: Problem, U: Floats, V: Floats) -> Floats:
    return problem.A.reshape(len(problem.b), -1) @ (U @ V.T).ravel() - problem.b


def F(problem: Problem, U: Floats, V: Floats, gamma: float) -> float:
    squares = (residuals(problem, U, V) ** 2).sum() + gamma * ((U - V) ** 2).sum()
    return squares / 2 + (problem.C * (U @ V.T)).sum()


# %% [markdown]
# ## The step has a closed form
#
# Let $u_i$ and $v_i$ be the $i$th rows of $U$ and $V$, written as columns; they are the paper's columns.
# Entry $(i, j)$ of $UV^\top$ is $u_i \cdot v_j$, so for any matrix $B$
#
# $$
# B \bullet UV^\top = \sum_i \sum_j B_{ij} u_i \cdot v_j = \sum_i u_i \cdot \sum_j B_{ij} v_j
# = \sum_i u_i \cdot (BV)_i ,
# $$
#
# where $(BV)_i$ is row $i$ of $BV$. Move $u_i$ to $u_i + h$, keep all else, and put $w_k = (A_k V)_i$. The
# three parts of $F$ change by
#
# $$
# \begin{aligned}
# \frac12 \sum_k (\alpha_k + h \cdot w_k)^2 - \frac12 \sum_k \alpha_k^2
#   &= h \cdot \sum_k \alpha_k w_k + \frac12 h^\top \Big( \sum_k w_k w_k^\top \Big) h , \\
# (u_i + h) \cdot (CV)_i - u_i \cdot (CV)_i &= h \cdot (CV)_i , \\
# \frac{\gamma}{2} \lVert u_i + h - v_i \rVert^2 - \frac{\gamma}{2} \lVert u_i - v_i \rVert^2
#   &= \gamma h \cdot (u_i - v_i) + \frac{\gamma}{2} h^\top h .
# \end{aligned}
# $$
#
# Adding up, $F$ changes by exactly $g \cdot h + \frac12 h^\top H h$, with
#
# $$
# g = \gamma (u_i - v_i) + \sum_k \alpha_k w_k + (CV)_i , \qquad H = \gamma I + \sum_k w_k w_k^\top .
# $$
#
# Since $h^\top H h = \gamma \lVert h \rVert^2 + \sum_k (w_k \cdot h)^2$, the matrix $H$ is positive definite.
# Completing the square,
#
# $$
# g \cdot h + \frac12 h^\top H h = \frac12 (h + H^{-1} g)^\top H (h + H^{-1} g) - \frac12 g^\top H^{-1} g .
# $$
#
# So **the one best move is $h = -H^{-1} g$**, an $r \times r$ solve. It lowers $F$ by
# $\frac12 h^\top H h \ge \frac{\gamma}{2} \lVert h \rVert^2$. To move $v_i$, swap $U$ and $V$.


# %%
def quadratic(problem: Problem, U: Floats, V: Floats, gamma: float, i: int) -> tuple[Floats, Floats]:
    """The g and H of row i of U."""
    w = problem.A[:, i] @ V
    g = gamma * (U[i] - V[i]) + residuals(problem, U, V) @ w + problem.C[i] @ V
    return g, gamma * np.eye(len(g), dtype=int) + w.T @ w


def sweep(problem: Problem, U: Floats, V: Floats, gamma: float, frozen: int = 0) -> None:
    """Move each row of U and then each row of V, in place, except the first `frozen`."""
    for moving, other in (U, V), (V, U):
        for i in range(frozen, len(U)):
            g, H = quadratic(problem, moving, other, gamma, i)
            moving[i] -= np.linalg.solve(H, g)


# %% [markdown]
# **Check by algebra.** These functions also accept arrays of symbols. With $n = 3$, $r = 2$, $K = 2$ and
# every entry a symbol, sympy differentiates $F$ and compares.


# %%
def symmetric_symbols(name: str) -> Floats:
    entries = sp.symarray(name, (3, 3))
    return np.triu(entries) + np.triu(entries, 1).T


generic = Problem(np.array([*map(symmetric_symbols, "AB")]), sp.symarray("b", 2), symmetric_symbols("C"))
U, V, gamma = sp.symarray("u", (3, 2)), sp.symarray("v", (3, 2)), sp.Symbol("gamma")
value = sp.Matrix([F(generic, U, V, gamma)])
for moving, other in (U, V), (V, U):
    g, H = quadratic(generic, moving, other, gamma, 1)
    slope = value.jacobian(moving[1])
    assert (slope.T - sp.Matrix(g)).expand().is_zero_matrix
    assert (slope.jacobian(moving[1]) - sp.Matrix(H)).expand().is_zero_matrix
print("g and H are the gradient and the Hessian of F, for a row of U and for a row of V")

# %% [markdown]
# **Check by a generic solver.** On random problems, BFGS is given only values of $F$ and minimises over each
# row in turn. It must end where `sweep` ends.


# %%
def random_problem(rng: np.random.Generator, n: int = 4, K: int = 12) -> Problem:
    A, root = rng.normal(size=(K, n, n)), rng.normal(size=(n, n))
    return Problem((A + A.transpose(0, 2, 1)) / 2, 3 * rng.normal(size=K), root @ root.T / n)


def with_row(row: Floats, problem: Problem, moving: Floats, other: Floats, i: int) -> float:
    moving[i] = row
    return F(problem, moving, other, gamma=0.7)


rng = np.random.default_rng(0)
for _ in range(5):
    problem, ours = random_problem(rng), rng.normal(size=(2, 4, 2))
    theirs = ours.copy()
    sweep(problem, *ours, gamma=0.7)
    for side, i in np.ndindex(2, 4):
        arguments = problem, theirs[side], theirs[1 - side], i
        theirs[side, i] = minimize(with_row, np.zeros(2), arguments, jac="3-point").x
    assert abs(ours - theirs).max() < 1e-4
print("BFGS and the closed form differ by less than 1e-4")

# %% [markdown]
# **Check against the paper.** Localization is the case $C = 0$, $r = d$, with $d$ extra rows on top of $U$
# and $V$ that are frozen at the identity. Each edge has $b_k = d_{ij}^2$ and $A_k = z z^\top$, where $z$ is
# the difference of its two ends, sensor $i$ standing for $(0, e_i)$ and an anchor at $a$ for $(a, 0)$.

# %%
network, _ = snl.random_network(20, 4, radius=0.5, noise=0.1, seed=0)
nodes = np.block([[np.zeros((20, 2)), np.eye(20)], [network.anchors, np.zeros((4, 20))]])
z = nodes[network.edges[:, 0]] - nodes[network.edges[:, 1]]
localization = Problem(z[:, :, None] * z[:, None, :], network.distances**2, np.zeros((22, 22)))

U, V = np.array([np.vstack([np.eye(2), objective.paper_start(network)])] * 2)
for _ in range(10):
    sweep(localization, U, V, gamma=0.5, frozen=2)
fit = snl.bcd(network, gamma=0.5, tol=0, max_sweeps=10)
assert max(abs(U[2:] - fit.U).max(), abs(V[2:] - fit.V).max()) < 1e-10
print("after 10 sweeps, the general method and snl.bcd differ by less than 1e-10")

# %% [markdown]
# ## What becomes of the bound on $\gamma$
#
# The bound needs a number $\kappa$ that says how large an eigenvalue the residuals can produce:
#
# $$
# \lambda_{\max} \Big( \sum_k \alpha_k A_k \Big) \le \kappa \lVert \alpha \rVert
# \quad \text{for every } \alpha .
# $$
#
# **Claim.** Let $C \succeq 0$, start at $U = V$ with $f = f_0$, and take
#
# $$
# \gamma \gt \bar\gamma = \frac12 \Big( \lambda_{\max}(C) + \kappa \sqrt{2 f_0} \Big) .
# $$
#
# Then every accumulation point of the iterates has $U = V = X$, and $X$ is a stationary point of $f(X, X)$.
# For $C = 0$ this is the form of [the paper's bound](05_gamma_bound.ipynb).
#
# **1. The residuals stay small.** Put $P = (U + V)/2$ and $D = (U - V)/2$. Then
# $UV^\top = PP^\top - DD^\top + (DP^\top - PD^\top)$. The bracket is antisymmetric, so its product with a
# symmetric matrix is zero. Using $C \bullet DD^\top \le \lambda_{\max}(C) \lVert D \rVert^2$,
#
# $$
# F \ge \frac12 \lVert \alpha \rVert^2 + C \bullet PP^\top +
# \big( 2\gamma - \lambda_{\max}(C) \big) \lVert D \rVert^2 .
# $$
#
# None of the three terms is negative, and $F$ starts at $f_0$ and never rises. Hence $F \ge 0$ and
# $\lVert \alpha \rVert \le \sqrt{2 f_0}$ throughout.
#
# **2. Accumulation points are stationary.** Each move $h$ lowers $F$ by at least
# $\frac{\gamma}{2} \lVert h \rVert^2$ and $F \ge 0$, so the moves tend to zero. If some of the iterates
# tend to a point, then so do all the intermediate points of the sweeps that follow them. Each row's
# gradient is zero at one of those points, just after its move, and by continuity it is zero in the limit.
#
# **3. There, $D$ is zero or made of eigenvectors.** Let $S = C + \sum_k \alpha_k A_k$. Stacking the $g$ of
# all the rows, stationarity reads
#
# $$
# \gamma (U - V) + SV = 0 , \qquad \gamma (V - U) + SU = 0 .
# $$
#
# The first minus the second is $(2\gamma I - S)(U - V) = 0$.
#
# **4. But $2\gamma$ is too large to be an eigenvalue.** The largest eigenvalue of a sum is at most the sum of
# the largest eigenvalues, so by step 1
# $\lambda_{\max}(S) \le \lambda_{\max}(C) + \kappa \sqrt{2 f_0} \lt 2\gamma$. Thus $U = V = X$. Step 3 then
# gives $SX = 0$, and $2SX$ is the gradient of $f(X, X)$. ∎
#
# ### Finding $\kappa$
#
# For a unit vector $x$, Cauchy–Schwarz gives
# $\sum_k \alpha_k x^\top A_k x \le \lVert \alpha \rVert \big( \sum_k (x^\top A_k x)^2 \big)^{1/2}$, with
# equality when $\alpha_k = x^\top A_k x$. So the smallest valid constant is
#
# $$
# \kappa_\ast = \max_{\lVert x \rVert = 1} \Big( \sum_k (x^\top A_k x)^2 \Big)^{1/2} ,
# $$
#
# which is a quartic maximisation. For one that is easy to compute, follow the paper. By Gershgorin's
# theorem no eigenvalue exceeds the largest absolute row sum. Row $i$ sums to at most
# $\sum_k \lvert \alpha_k \rvert \sum_j \lvert (A_k)_{ij} \rvert$, and Cauchy–Schwarz gives
#
# $$
# \kappa = \max_i \Big( \sum_k \Big( \sum_j \lvert (A_k)_{ij} \rvert \Big)^2 \Big)^{1/2} .
# $$
#
# Frozen rows have $D = 0$ and drop out of step 3. What remains for localization is the paper's constant.


# %%
def gershgorin(A: Floats) -> float:
    return norm(abs(A).sum(axis=2), axis=0).max()


assert np.isclose(gershgorin(localization.A[:, 2:, 2:]), objective.kappa(network))

# %% [markdown]
# **Check.** We run six random problems to a standstill, just above the bound and far below it. Above, the
# factors must agree. Below they may or may not; where they do not, $2\gamma$ must be an eigenvalue of $S$.


# %%
def settle(advance: Callable[[Floats, Floats], None], X: Floats, cap: int = 1000) -> tuple[Floats, int]:
    """Sweep from U = V = X until no entry moves by 1e-6. Return the pair (U, V) and the count."""
    pair = np.array([X, X])
    for count in range(1, cap + 1):
        before = pair.copy()
        advance(*pair)
        if abs(pair - before).max() < 1e-6:
            return pair, count
    return pair, cap


apart = {1.01: 0, 0.02: 0}
for seed in range(6):
    rng = np.random.default_rng(seed)
    problem, X = random_problem(rng), 0.3 * rng.normal(size=(4, 2))
    bound = (eigvalsh(problem.C)[-1] + gershgorin(problem.A) * np.sqrt(2 * F(problem, X, X, 0))) / 2
    for share in apart:
        (U, V), _ = settle(partial(sweep, problem, gamma=share * bound), X)
        if norm(U - V) > 1e-3:
            apart[share] += 1
            S = problem.C + np.tensordot(residuals(problem, U, V), problem.A, 1)
            assert abs(eigvalsh(S) - 2 * share * bound).min() < 1e-3
assert apart[1.01] == 0 < apart[0.02]
show_table(["γ / bound", "runs of 6 that end with U ≠ V"], apart.items())

# %% [markdown]
# **Neither term of the bound can be reduced in general.** Take $n = r = K = 1$ and $A_1 = 1$, so that
# $\kappa = 1$, with $b_1 = -1$ and $C = c \ge 0$. A start near zero has $f_0 \approx \frac12$ and
# $\bar\gamma \approx (1 + c)/2$. Now $S = c + uv + 1$, and at $u = -v$ step 3 asks for $S = 2\gamma$, that
# is $u^2 = 1 + c - 2\gamma$. This has a solution for every $\gamma$ below $(1 + c)/2$, and the method finds
# it.

# %%
table = []
for c in 0.0, 3.0:
    scalar = Problem(np.ones((1, 1, 1)), -np.ones(1), np.full((1, 1), c))
    for share in 0.98, 1.02:
        gamma = share * (1 + c) / 2
        (U, V), _ = settle(partial(sweep, scalar, gamma=gamma), np.full((1, 1), 0.01))
        predicted = 2 * np.sqrt(max(1 + c - 2 * gamma, 0))
        assert abs(norm(U - V) - predicted) < 1e-4
        table.append([f"{c:.0f}", share, f"{norm(U - V):.3f}", f"{predicted:.3f}"])
show_table(["c", "γ / ((1 + c)/2)", "final distance from u to v", "predicted"], table)

# %% [markdown]
# If $C$ has a negative eigenvalue, step 1 fails, and the problem may have no minimum at all: $C = -1$ with
# $n = 1$ and no $A_k$ is an example. When some $C' = C + \sum_k y_k A_k$ is positive semidefinite the claim
# can be rescued, because replacing $C$ by $C'$ and $b$ by $b + y$ changes $F$ only by a constant.
#
# ## Matrix completion
#
# We see some entries of a $p \times q$ matrix $M$ of rank $r$, and want the others. Stack the factors of
# $M = LR^\top$ as $X = \begin{pmatrix} L \\ R \end{pmatrix}$, so that $M$ is the upper right block of
# $Z = XX^\top$. A seen entry $(i, j)$ gives $b_k = M_{ij}$ and an $A_k$ with $\frac12$ at $(i, p + j)$ and at
# $(p + j, i)$. For now $C = 0$.
#
# Here the best constant is known. Split a unit vector as $x = (y, z)$. Then
#
# $$
# \sum_k (x^\top A_k x)^2 = \sum_{\text{seen}} y_i^2 z_j^2
# \le \lVert y \rVert^2 \lVert z \rVert^2 \le \frac14 ,
# $$
#
# with equality when $y_i^2 = z_j^2 = \frac12$ for one seen entry. So $\kappa_\ast = \frac12$ and
# $\bar\gamma = \frac14 \sqrt{2 f_0}$, **however many entries a row has**. Gershgorin's constant is larger
# by the root of the largest number of seen entries in a row or column.


# %%
class Completion(NamedTuple):
    M: Floats  # zero where unseen
    seen: Floats  # ones and zeros
    ridge: float = 0.0  # C = ridge * I

    def problem(self) -> Problem:
        (i, j), p, n = np.nonzero(self.seen), len(self.M), sum(self.M.shape)
        A, k = np.zeros((len(i), n, n)), np.arange(len(i))
        A[k, i, p + j] = A[k, p + j, i] = 0.5
        return Problem(A, self.M[i, j], self.ridge * np.eye(n))

    def product(self, X: Floats) -> Floats:
        return X[: len(self.M)] @ X[len(self.M) :].T

    def misfit(self, x: Floats) -> Floats:
        """The residuals at U = V = X, with X flattened or not."""
        return (self.product(x.reshape(sum(self.M.shape), -1)) - self.M)[self.seen > 0]

    def bound(self, X: Floats) -> float:
        return (self.ridge + np.sqrt(norm(self.misfit(X)) ** 2 + 2 * self.ridge * norm(X) ** 2) / 2) / 2


def instance(noise: float, seed: int) -> tuple[Completion, Floats, Floats]:
    """The data, a random start, and the true matrix."""
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))
    seen = 1.0 * (rng.random(truth.shape) < observed)
    data = Completion(seen * (truth + noise * rng.normal(size=truth.shape)), seen)
    return data, 0.1 * rng.normal(size=(rows + columns, rank)), truth


# %% [markdown]
# No residual involves two rows of $L$, or two rows of $R$. So moving all the rows of $L$ together is the same
# as moving them in turn, and a sweep becomes four batches of solves. Each $w_k$ is half a row of the opposite
# factor.


# %%
def grams(seen: Floats, W: Floats) -> Floats:
    """For each row of `seen`, the sum of w wᵀ over the rows w of W that it marks."""
    return (seen[:, None, :] * W.T) @ W


def batch_sweep(data: Completion, U: Floats, V: Floats, gamma: float) -> None:
    L, R = slice(len(data.M)), slice(len(data.M), None)
    for moving, other in (U, V), (V, U):
        for own, far, M, seen in (L, R, data.M, data.seen), (R, L, data.M.T, data.seen.T):
            w = other[far] / 2
            alpha = seen * (moving[own] @ w.T + other[own] @ moving[far].T / 2 - M)
            g = gamma * (moving[own] - other[own]) + alpha @ w + data.ridge * other[own]
            H = gamma * np.eye(U.shape[1]) + grams(seen, w)
            moving[own] -= np.linalg.solve(H, g[..., None])[..., 0]


data, X, _ = instance(noises[-1], seed=0)
data = data._replace(ridge=0.2)
general, batched = np.array([X, X]), np.array([X, X])
for _ in range(3):
    sweep(data.problem(), *general, gamma=2.0)
    batch_sweep(data, *batched, gamma=2.0)
assert abs(general - batched).max() < 1e-10
assert np.isclose(data.bound(X), (0.2 + np.sqrt(2 * F(data.problem(), X, X, 0)) / 2) / 2)
print("the batches and the general sweep differ by less than 1e-10")

# %% [markdown]
# We compare with two solvers. As an independent check, SciPy's Levenberg–Marquardt minimises $f(X, X)$
# directly, from a truncated singular value decomposition of the seen entries. As a rival, alternating least
# squares, the usual method for this problem, gets our random start and solves for $L$ and for $R$ in turn;
# its sweep has two batches to our four.


# %%
def alternate(data: Completion, X: Floats, _: Floats) -> None:
    L, R = np.split(X, [len(data.M)])
    for own, far, M, seen in (L, R, data.M, data.seen), (R, L, data.M.T, data.seen.T):
        own[:] = np.linalg.solve(grams(seen, far), (M @ far)[..., None])[..., 0]


def levenberg_marquardt(data: Completion) -> Floats:
    left, values, right = np.linalg.svd(data.M / data.seen.mean())
    X = np.vstack([left[:, :rank], right[:rank].T]) * np.sqrt(values[:rank])
    A = data.problem().A

    def jacobian(x: Floats) -> Floats:
        return 2 * (A @ x.reshape(X.shape)).reshape(len(A), -1)

    return least_squares(data.misfit, X.ravel(), jacobian, method="lm", ftol=1e-12, max_nfev=300).x.reshape(
        X.shape
    )


def spread(values: Floats, digits: int) -> str:
    return "{:.{d}f} ({:.{d}f} to {:.{d}f})".format(*np.quantile(values, [0.5, 0, 1]), d=digits)


table, lines, beaten = [], ["noise,seed,unseen_error,sweeps,alternating_sweeps"], 0
for noise in noises:
    runs = []
    for seed in range(seeds):
        data, X, truth = instance(noise, seed)
        (U, V), count = settle(partial(batch_sweep, data, gamma=1.01 * data.bound(X)), X)
        assert norm(U - V) < 1e-4
        (W, _), rival_count = settle(partial(alternate, data), X, cap=300)
        solved = levenberg_marquardt(data)
        same = [abs(data.product(V) - data.product(Y)).max() < 1e-3 for Y in (solved, W)]
        error = np.sqrt(np.mean((data.product(V) - truth)[data.seen == 0] ** 2))
        runs.append([error, count, rival_count, *same])
        beaten += min(norm(data.misfit(Y)) for Y in (solved, W)) < norm(data.misfit(V)) - 1e-3
        lines.append(f"{noise},{seed},{error:.3f},{count},{rival_count}")
    errors, counts, rival_counts, *same = np.array(runs).T
    agree = [f"{s.sum():.0f} of {seeds}" for s in same]
    table.append([noise, spread(errors, 3), *agree, spread(counts, 0), spread(rival_counts, 0)])
save_text("\n".join(lines) + "\n", "16_completion.csv")
header = ["noise", "RMS error, unseen entries", "same matrix as SciPy", "same as alternating"]
show_table([*header, "sweeps", "sweeps, alternating"], table)
print("runs in which either solver fits the seen entries better:", beaten)

# %% [markdown]
# The method works: it recovers every exact matrix, and fills in the noisy ones with an error below the
# noise. (The table gives medians and ranges.) SciPy finds the same matrix. So does alternating least
# squares, except on one seed, where we stopped it after 300 sweeps. But it typically needs half the sweeps,
# each with half the solves. Completion is bilinear to begin with, so it is a good test of the splitting and
# a poor reason to use it.
#
# How much of the bound is needed? We lower $\gamma$ on the noisy problems. By step 3 the factors can settle
# apart only where $2\gamma$ is an eigenvalue of $S$, so we expect them to part near
# $\gamma = \lambda_{\max}(S)/2$, with $S$ taken at the solution just found.

# %%
shares = np.geomspace(0.02, 1.01, 8)
gaps, counts, critical = np.empty((seeds, len(shares))), np.empty((seeds, len(shares))), np.empty(seeds)
for seed in range(seeds):
    data, X, _ = instance(noises[-1], seed)
    for k, share in enumerate(shares):
        (U, V), counts[seed, k] = settle(partial(batch_sweep, data, gamma=share * data.bound(X)), X, cap=200)
        gaps[seed, k] = norm(U - V) / norm(V)
    problem = data.problem()
    critical[seed] = eigvalsh(np.tensordot(residuals(problem, U, V), problem.A, 1))[-1] / 2 / data.bound(X)
print("λmax(S)/2 as a share of the bound:", spread(critical, 2))

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), sharex=True)
left.semilogx(shares, gaps.T, ".-", color=BLUE, lw=0.7)
right.semilogx(shares, counts.T, ".-", color=BLUE, lw=0.7)
left.set(title="The factors agree well below the bound", ylabel="final ‖U − V‖ / ‖V‖, one line per seed")
right.set(title="A smaller γ is often quicker, but not always", ylabel="sweeps (stopped at 200)", ylim=0)
for axis in left, right:
    axis.axvspan(critical.min(), critical.max(), color=ORANGE, alpha=0.3, label="λmax(S)/2, all seeds")
    axis.axvline(1, color=BLACK, ls="--", lw=1, label="the bound")
    axis.set_xlabel("γ / bound")
left.legend(loc="upper right", bbox_to_anchor=(0.95, 1))
save_figure(figure, "16_gamma")

# %% [markdown]
# The factors part where expected, at about a tenth of the bound. Between the two marks most runs are quicker
# than at the bound, but some fail to settle in 200 sweeps. The line that keeps a gap to the right of the
# orange mark is one of those. The orange mark is known only after solving, so it explains the runs and cannot
# replace the bound.
#
# ## What becomes of boundedness
#
# The claim speaks of accumulation points, and there may be none. In the paper the anchors prevent that:
# [Lemma 2](04_stationarity.ipynb) shows that each level set $\lbrace F \le c \rbrace$ is bounded. Call an
# $n \times r$ matrix $X \ne 0$ *invisible* if $C \bullet XX^\top = 0$ and $A_k \bullet XX^\top = 0$ for all
# $k$.
#
# **Claim.** Let $C \succeq 0$ and $2\gamma \gt \lambda_{\max}(C)$. All level sets of $F$ are bounded if and
# only if no $X$ is invisible.
#
# If $X$ is invisible, $F(tX, tX) = \frac12 \lVert b \rVert^2$ for every $t$, and that level set is unbounded.
#
# Suppose that none is, and let $F \le c$. The three terms of step 1 are each at most $c$, which bounds
# $\alpha$, $C \bullet PP^\top$ and $D$. Then $A_k \bullet PP^\top = \alpha_k + b_k + A_k \bullet DD^\top$ is
# bounded too, and so is
#
# $$
# \varphi(P) = C \bullet PP^\top + \sum_k \lvert A_k \bullet PP^\top \rvert .
# $$
#
# On the unit sphere, which is compact, $\varphi$ is continuous and never zero, so it has a minimum
# $\mu \gt 0$. Scaling gives $\varphi(P) \ge \mu \lVert P \rVert^2$. So $P$ is bounded, and with it
# $U = P + D$ and $V = P - D$. ∎
#
# In localization, with the frozen rows of $X$ set to zero, an invisible $X$ is a shift of the sensors that is
# equal across every edge and zero at the anchors. There is none exactly when every sensor has a path to an
# anchor, which is the paper's Assumption 1.
#
# **Plain completion always fails the condition**, since any $X$ with $R = 0$ is invisible. Our runs at the
# bound settled all the same, but they cannot on this rank-one problem:
#
# $$
# M = \begin{pmatrix} ? & 1 \\ 1 & 0 \end{pmatrix} , \qquad
# f(X, X) = \frac12 \Big( (l_1 r_2 - 1)^2 + (l_2 r_1 - 1)^2 + (l_2 r_2)^2 \Big) .
# $$
#
# Where $f \lt \frac12$, neither $r_2$ nor $l_2$ is zero. At a stationary point there, the derivatives in
# $l_1$ and $r_1$ would make the first two residuals vanish, and the derivative in $l_2$ would be
# $l_2 r_2^2 \ne 0$. So there is no such point. From a start with $f_0 \lt \frac12$ and with
# $\gamma \gt \bar\gamma$, the iterates therefore have no accumulation point: **they must go to infinity**.
#
# The cure is a ridge, $C = \varepsilon I$. It makes $C \bullet XX^\top = \varepsilon \lVert X \rVert^2$, so
# nothing is invisible, and step 1 gives $\lVert P \rVert^2 \le f_0 / \varepsilon$.

# %%
figure, axis = plt.subplots(figsize=(5.5, 3.2))
X, steps = np.array([[1.0], [0.9], [1.0], [0.9]]), np.arange(1, 1001)
table = []
for ridge, colour in (0.0, BLUE), (0.001, ORANGE), (0.01, GREY):
    data = Completion(np.array([[0.0, 1], [1, 0]]), np.array([[0.0, 1], [1, 1]]), ridge)
    f0, gamma = F(data.problem(), X, X, 0), 1.01 * data.bound(X)
    U, V, guesses = X.copy(), X.copy(), []
    for _ in steps:
        batch_sweep(data, U, V, gamma)
        guesses.append(data.product(V)[0, 0])
    assert f0 < 0.5 and ridge * norm((U + V) / 2) ** 2 <= f0
    assert (guesses[-1] > 1.1 * guesses[499]) == (ridge == 0)
    axis.semilogx(steps, guesses, color=colour, label=f"ε = {ridge:g}")
    table.append([f"{ridge:g}", *(f"{guesses[p - 1]:.1f}" for p in (10, 100, 1000))])
axis.set(title="Without a ridge the missing entry keeps growing", xlabel="sweep", ylabel="the missing entry")
axis.legend()
save_figure(figure, "16_unbounded")
show_table(["ε", "missing entry after 10 sweeps", "after 100", "after 1000"], table)

# %% [markdown]
# ## The answer
#
# The splitting and its closed-form step need only an objective that is a convex quadratic in $Z$. With
# $C \succeq 0$ the bound on $\gamma$ becomes $\frac12 (\lambda_{\max}(C) + \kappa \sqrt{2 f_0})$, and neither
# term can be reduced in general. Boundedness is the part that belonged to localization: elsewhere it must be
# checked, or bought with a ridge, which biases the answer towards zero. As in the paper, the guarantee is a
# stationary point and not a global minimum.
#
# ## Things to try
#
# 1. For completion, compare `gershgorin(data.problem().A)` with $\kappa_\ast = \frac12$. Run with the larger
#    bound that it gives. How many more sweeps does that take?
# 2. In the last example, change the seen 0 to 1, so that a rank-one completion exists. The level sets are
#    still unbounded. Does the missing entry still grow without a ridge? The failing assertion will tell you.
