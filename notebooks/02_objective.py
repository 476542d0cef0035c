# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # From distances to F
#
# The [tour](01_tour.ipynb) produced the function $F$ out of a hat. The paper reaches it in five moves, and
# numbers them as we do:
#
# 1. equations for the distances;
# 2. the same equations made *linear*, at the price of a constraint on the rank of a matrix;
# 3. least squares, because measurements are noisy;
# 4. a factorisation that builds the rank constraint in;
# 5. a penalty that removes the last constraint.
#
# We make each move in turn, and end with the property that they were all for: $F$ is convex in each of its
# pieces, although not in all of them together.

# %% tags=["parameters"]
dim = 2
gamma = 0.5
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, BLUE, GREY, ORANGE, RED, save_figure
from numpy.testing import assert_allclose

import snl
from snl import objective

rng = np.random.default_rng(seed)

# %% [markdown]
# ## 1. The equations
#
# There are $m$ sensors at unknown points $x_1, \dots, x_m$ of $\mathbb{R}^d$, and $n$ anchors at known points
# $a_{m+1}, \dots, a_{m+n}$. A measured pair is an **edge**. The edges between two sensors form the set
# $E_{ss}$, and those between a sensor and an anchor form $E_{sa}$. With exact measurements, the task is to
# solve
#
# $$
# \lVert x_i - x_j \rVert = d_{ij} \quad (ij \in E_{ss}), \qquad
# \lVert x_i - a_k \rVert = d_{ik} \quad (ik \in E_{sa}). \qquad (1)
# $$
#
# Three conventions hold in notebooks 2 to 6.
#
# - In formulas, points are **columns**: $X = (x_1, \dots, x_m)$ is $d \times m$. In code they are **rows**
#   and are numbered from 0, so the array `X` is the matrix $X^\top$.
# - The norm of a matrix is the Frobenius norm, the root of the sum of its squared entries, and
#   $A \bullet B = \sum_{r,s} A_{rs} B_{rs}$ is the inner product that goes with it.
# - A check is an assertion. It prints nothing if it holds, and stops the notebook if it does not.
#
# Our example is small enough to look at whole: four sensors and three anchors, every pair measured exactly.

# %%
m = 4
network, X = snl.random_network(m, 3, dim, radius=dim, noise=0, seed=seed)
network

# %% [markdown]
# ## 2. Making the equations linear
#
# Put an identity matrix beside $X$, and take all inner products of the columns:
#
# $$
# Z = \begin{pmatrix} I_d & X \end{pmatrix}^\top \begin{pmatrix} I_d & X \end{pmatrix}
#   = \begin{pmatrix} I_d & X \\ X^\top & X^\top X \end{pmatrix}.
# $$
#
# Let $e_1, \dots, e_m$ be the unit vectors of $\mathbb{R}^m$. Give each edge $e$ a vector
# $c_e \in \mathbb{R}^{d+m}$ and a matrix $A_e = c_e c_e^\top$, where
#
# $$
# c_{ij} = \begin{pmatrix} 0 \\ e_i - e_j \end{pmatrix} \quad (ij \in E_{ss}), \qquad
# c_{ik} = \begin{pmatrix} a_k \\ -e_i \end{pmatrix} \quad (ik \in E_{sa}).
# $$
#
# > **Claim.** The squared length of edge $e$ is $A_e \bullet Z$.
#
# *Why it matters.* A squared length is quadratic in $X$, but it is linear in $Z$.
#
# *Derivation.* Since $X e_i = x_i$, the vector $c_e$ picks out the edge:
#
# $$
# \begin{pmatrix} I_d & X \end{pmatrix} c_{ij} = x_i - x_j, \qquad
# \begin{pmatrix} I_d & X \end{pmatrix} c_{ik} = a_k - x_i .
# $$
#
# For any matrix $Z$ and vector $c$ we have $(c c^\top) \bullet Z = \sum_{r,s} c_r c_s Z_{rs} = c^\top Z c$.
# Therefore
#
# $$
# A_e \bullet Z
# = c_e^\top \begin{pmatrix} I_d & X \end{pmatrix}^\top \begin{pmatrix} I_d & X \end{pmatrix} c_e
# = \left\lVert \begin{pmatrix} I_d & X \end{pmatrix} c_e \right\rVert^2 ,
# $$
#
# which is $\lVert x_i - x_j \rVert^2$ or $\lVert x_i - a_k \rVert^2$. ∎
#
# The two functions below build $A_e$ and $Z$, from numbers or from symbols. `lift` takes two arguments
# because we shall soon want two different factors.


# %%
def edge_matrix(i: int, j: int, anchors: np.ndarray, m: int) -> np.ndarray:
    """A_e for the edge from sensor i to node j, which is an anchor if j >= m."""
    e = np.eye(m, dtype=int)
    c = np.concatenate([0 * anchors[0], e[i] - e[j]] if j < m else [anchors[j - m], -e[i]])
    return np.outer(c, c)


def lift(U: np.ndarray, V: np.ndarray) -> np.ndarray:
    """(I U)ᵀ(I V), from arrays with one row per sensor."""
    I = np.eye(U.shape[1], dtype=int)
    return np.vstack([I, U]) @ np.vstack([I, V]).T


# %% [markdown]
# First in symbols, for two sensors and an anchor in the plane. Here are the two kinds of $A_e$.

# %%
x, a = sp.symarray("x", (2, 2)), sp.symarray("a", (1, 2))
A_ij, A_ik = edge_matrix(0, 1, a, m=2), edge_matrix(0, 2, a, m=2)

assert sp.expand((A_ij * lift(x, x)).sum() - ((x[0] - x[1]) ** 2).sum()) == 0
assert sp.expand((A_ik * lift(x, x)).sum() - ((x[0] - a[0]) ** 2).sum()) == 0
sp.Tuple(sp.Matrix(A_ij), sp.Matrix(A_ik).subs(zip(a[0], sp.symbols("a_k1 a_k2"))))

# %% [markdown]
# Then in numbers, against the distances that the simulator measured, to within $10^{-12}$.

# %%
A = np.array([edge_matrix(i, j, network.anchors, m) for i, j in network.edges])
Z = lift(X, X)
assert_allclose((A * Z).sum(axis=(1, 2)), network.distances**2, rtol=0, atol=1e-12)

# %%
panels = {"$Z$": Z, "$A_{12}$ reads the corner $X^TX$": A[0], "$A_{15}$ also reads $I$ and $X$": A[m - 1]}
names = [*["I"] * dim, *(f"$x_{i + 1}$" for i in range(m))]
fig, axes = plt.subplots(1, 3, figsize=(8.5, 2.9))
for ax, (title, matrix) in zip(axes, panels.items()):
    image = ax.imshow(matrix, cmap="RdBu", vmin=-1.3, vmax=1.3)
    ax.axhline(dim - 0.5, color=BLACK, lw=0.8)
    ax.axvline(dim - 0.5, color=BLACK, lw=0.8)
    ax.set(title=title, xlabel="column", ylabel="row", frame_on=False)
    ax.set(xticks=range(dim + m), xticklabels=names, yticks=range(dim + m), yticklabels=names)
fig.colorbar(image, ax=axes, label="entry", shrink=0.8)
save_figure(fig, "02_matrices")

# %% [markdown]
# ### Which matrices come from positions?
#
# To use $Z$ as the unknown, we must be able to tell whether a given matrix has the form above.
#
# > **Claim.** A symmetric matrix $Z$ of size $d + m$ comes from some $X$ if and only if its top left
# > $d \times d$ block is $I_d$, it is positive semidefinite ($Z \succeq 0$), and its rank is at most $d$.
#
# *From $X$ to $Z$.* Let $M = (I_d \ X)$ and $Z = M^\top M$. The top left block is $I_d$. For every $c$ we
# have $c^\top Z c = \lVert M c \rVert^2 \ge 0$. And $M$ has $d$ rows, so $Z$ has rank at most $d$.
#
# *From $Z$ to $X$.* Call the top right block $X$ and the bottom right block $Y$. We must show that
# $Y = X^\top X$. Multiplying out the right-hand side confirms that
#
# $$
# Z = \begin{pmatrix} I_d & X \\ X^\top & Y \end{pmatrix}
#   = \begin{pmatrix} I_d & 0 \\ X^\top & I_m \end{pmatrix}
#     \begin{pmatrix} I_d & 0 \\ 0 & Y - X^\top X \end{pmatrix}
#     \begin{pmatrix} I_d & X \\ 0 & I_m \end{pmatrix}.
# $$
#
# The outer factors are triangular with ones on the diagonal. They are invertible, so they do not change the
# rank, and the rank of $Z$ is $d$ plus the rank of $Y - X^\top X$. That is at most $d$ only if
# $Y - X^\top X = 0$. ∎

# %%
Xs, Ys = sp.MatrixSymbol("X", 2, 3), sp.MatrixSymbol("Y", 3, 3)
outer = sp.BlockMatrix([[sp.Identity(2), Xs], [sp.ZeroMatrix(3, 2), sp.Identity(3)]])
middle = sp.BlockDiagMatrix(sp.Identity(2), Ys - Xs.T * Xs)
assert sp.block_collapse(outer.T * middle * outer) == sp.BlockMatrix([[sp.Identity(2), Xs], [Xs.T, Ys]])

# %% [markdown]
# Numerically we can go round the circle by another road. Factor $Z$ through its eigenvectors, as
# $R^\top R$ with $R$ of $d$ rows. The first $d$ columns of $R$ are then an orthogonal matrix, and undoing
# that rotation must give back the sensors.

# %%
values, vectors = np.linalg.eigh(Z)
assert abs(values[:m]).max() < 1e-12 < values[m:].min(), "Z must have d positive eigenvalues, the rest zero"
R = (vectors[:, m:] * np.sqrt(values[m:])).T
assert_allclose(R[:, :dim].T @ R[:, dim:], X.T, rtol=0, atol=1e-12)

# %% [markdown]
# So (1) is the same problem as finding a symmetric $Z$ with
#
# $$
# A_e \bullet Z = d_e^2 \ \text{ for every edge}, \qquad Z_{1:d,1:d} = I_d, \qquad Z \succeq 0, \qquad
# \mathrm{rank}(Z) \le d. \qquad (2)
# $$
#
# Linear equations on a positive semidefinite matrix make a **semidefinite program** (SDP), which is convex
# and can be solved reliably. All the difficulty now sits in the rank.
#
# ### Without the rank constraint
#
# It is tempting to drop it, and the SDP [baseline](08_baselines.ipynb) does. But then $Y - X^\top X$ may be
# any positive semidefinite matrix, say $H^\top H$, and $Y = X^\top X + H^\top H$ holds the inner products of
# points with extra coordinates $H$. The sensors have left the plane.
#
# Take anchors at $(\pm 1, 0)$ and one sensor at distance $\sqrt2$ from both, so at $(0, 1)$ or $(0, -1)$.
# Every point $(0, t)$ between these two satisfies the relaxed problem, with $Y = 1$: it is the shadow of a
# sensor that hovers at height $\sqrt{1 - t^2}$.

# %%
pair = np.array([[-1.0, 0], [1, 0]])
ts = np.linspace(-1, 1, 101)
relaxed = np.array([[[1, 0, 0], [0, 1, t], [0, t, 1]] for t in ts])
for k in (1, 2):
    assert_allclose((edge_matrix(0, k, pair, m=1) * relaxed).sum(axis=(1, 2)), 2, rtol=0, atol=1e-12)
spectra = np.linalg.eigvalsh(relaxed)
assert spectra.min() > -1e-12
print(f"At t = 0, Z has rank {np.linalg.matrix_rank(relaxed[50])}, and claims distances of √2.")
print(f"The point (0, 0) is at distance {np.linalg.norm(pair[0]):.0f} from the anchors.")

# %%
fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.3))
for anchor in pair:
    left.add_patch(plt.Circle(anchor, np.sqrt(2), fill=False, color=GREY))
left.plot(0 * ts, ts, color=ORANGE, lw=3, label="solves the relaxation")
left.plot([0, 0], [-1, 1], "o", color=BLUE, label="solves (2)")
left.plot(*pair.T, "^", color=BLACK, label="anchor")
left.set(title="Dropping the rank lets in false positions", xlabel="x", ylabel="y", aspect="equal")
right.plot(ts, spectra[:, 1:], color=GREY)
right.plot(ts, spectra[:, 0], color=ORANGE, lw=3)
right.plot([-1, 1], [0, 0], "o", color=BLUE)
right.set(title="The rank is 2 only at the ends", xlabel="t", ylabel="eigenvalues of Z")
right.set_xticks([-1, -0.5, 0, 0.5, 1])
fig.legend(loc="outside lower left", ncols=3)
save_figure(fig, "02_relaxation")

# %% [markdown]
# ## 3. Allowing for noise
#
# There are usually far more edges than unknowns, so with noisy distances (2) almost never has a solution. We
# keep the constraints that make $Z$ a set of positions, and ask for the distances to fit as well as they can:
#
# $$
# \text{minimise } \ \frac12 \sum_e \left( A_e \bullet Z - d_e^2 \right)^2 \ \text{ subject to } \
# Z_{1:d,1:d} = I_d, \quad Z \succeq 0, \quad \mathrm{rank}(Z) \le d. \qquad (3)
# $$
#
# Note that this compares *squared* distances, which keeps everything polynomial. It has a price in accuracy,
# to which [notebook 12](12_reaching_the_bound.ipynb) returns.
#
# ## 4. Two factors
#
# We have just shown, in both directions, that the matrices allowed in (3) are exactly the products
# $(I_d \ X)^\top (I_d \ X)$. Replacing a matrix by its factors is called the Burer–Monteiro factorisation.
# On its own it would lead straight back to $X$. The paper's move is to give the two factors different names,
# and then to demand that they be equal:
#
# $$
# Z = \begin{pmatrix} I_d & U \end{pmatrix}^\top \begin{pmatrix} I_d & V \end{pmatrix}, \qquad U = V .
# $$
# The columns $u_i$ of $U$ and $v_i$ of $V$ are the two **copies** of sensor $i$.
#
# > **Claim.** For any $U$ and $V$, equal or not, the **residual** $\alpha_e = A_e \bullet Z - d_e^2$ is
# > $\alpha_{ij} = (u_i - u_j)^\top (v_i - v_j) - d_{ij}^2$ on an edge between sensors, and
# > $\alpha_{ik} = (u_i - a_k)^\top (v_i - a_k) - d_{ik}^2$ on an edge to an anchor.
#
# *Why it matters.* The large matrices vanish. A residual involves only the two ends of its edge, and it is
# affine (linear plus a constant) in $U$ when $V$ is held still.
#
# *Derivation.* As before,
#
# $$
# A_e \bullet Z = c_e^\top Z c_e
# = \left( \begin{pmatrix} I_d & U \end{pmatrix} c_e \right)^\top
#   \left( \begin{pmatrix} I_d & V \end{pmatrix} c_e \right).
# $$
#
# The brackets are $u_i - u_j$ and $v_i - v_j$, or else $a_k - u_i$ and $a_k - v_i$, in which case we change
# the sign of both. ∎

# %%
u, v = sp.symarray("u", (2, 2)), sp.symarray("v", (2, 2))
assert sp.expand((A_ij * lift(u, v)).sum() - (u[0] - u[1]) @ (v[0] - v[1])) == 0
assert sp.expand((A_ik * lift(u, v)).sum() - (u[0] - a[0]) @ (v[0] - a[0])) == 0

# %% [markdown]
# The second formula is the first with $u_k = v_k = a_k$. So from now on **an anchor is a node whose two
# copies are nailed to its position**, and one formula serves for every edge. Problem (3) has become
#
# $$
# \text{minimise } \ f(U, V) = \frac12 \sum_e \alpha_e^2 \ \text{ subject to } \ U = V. \qquad (4)
# $$
#
# We call $f$ the **misfit**. Notice that $f(U, V) = f(V, U)$: much will follow from this symmetry.
#
# ### Without the constraint U = V
#
# The constraint cannot simply be left out. Here is an example that will return in notebooks 5 and 6,
# the **stretched sensor**. On a line, anchors stand at $-1$ and $1$, and one sensor claims to be at distance
# $\frac12$ from both. No position fits. Yet
#
# $$
# \alpha = (u \pm 1)(v \pm 1) - \tfrac14 = uv + \tfrac34 \pm (u + v),
# $$
#
# and both residuals vanish at $u = -v = \sqrt{3}/2$. Two free copies can fit distances that no point can.

# %%
stretched = snl.Network([[-1], [1]], [[0, 1], [0, 2]], [0.5, 0.5], n_sensors=1)
apart = np.array([[np.sqrt(3) / 2]])
assert objective.f(stretched, apart, -apart) < 1e-24
best = min(objective.f(stretched, point, point) for point in np.linspace(-2, 2, 401).reshape(-1, 1, 1))
print(f"With u = -v the misfit reaches 0. With u = v its least value is {best:.4f}.")

# %% [markdown]
# ## 5. The penalty
#
# Nor can the constraint be kept as it is, for a method that moves one copy at a time could then not move at
# all. So we allow $U \ne V$ and charge for it, at a rate $\gamma \gt 0$:
#
# $$
# \text{minimise } \ F(U, V) = f(U, V) + \frac{\gamma}{2} \lVert U - V \rVert^2 . \qquad (5)
# $$
#
# Problems (3) and (4) were one problem in two notations. This one is really different, and it takes
# [Theorem 4](05_gamma_bound.ipynb) to show that the method still ends with $U = V$ when $\gamma$ is large
# enough.
#
# `snl` never forms $Z$ or $A_e$. At a random $U \ne V$, its residuals and its $F$ must agree with the ones we
# get from those matrices, to twelve digits.

# %%
U, V = rng.normal(size=(2, m, dim))
alpha = (A * lift(U, V)).sum(axis=(1, 2)) - network.distances**2
F = (alpha**2).sum() / 2 + gamma / 2 * ((U - V) ** 2).sum()
assert_allclose(objective.residuals(network, U, V), alpha, rtol=0, atol=1e-12)
assert_allclose(objective.F(network, U, V, gamma), F, rtol=1e-12)

# %% [markdown]
# ## What we have gained
#
# > **Claim.** $F$ is a convex function of any one column of $U$ or $V$, when the other columns are held
# > still. It need not be convex in $(U, V)$ together.
#
# *Why it matters.* The first half makes each step of the method easy. The second half is why the method can
# end in the wrong place.
#
# *Derivation.* Hold $V$ still. Each residual is then affine in $U$, and so is each entry of $U - V$. The
# square of an affine function is convex, and $F$ is a sum of such squares with positive weights. So $F$ is
# convex in the whole of $U$, and in particular in each column. By symmetry the same holds for $V$.
#
# For the second half, one example is enough. Put an anchor at 0 on a line, and a sensor at distance 1:
#
# $$
# F(u, v) = \tfrac12 (uv - 1)^2 + \tfrac{\gamma}{2} (u - v)^2 .
# $$
#
# This is 0 at $(1, 1)$ and at $(-1, -1)$. A convex function would be at most 0 halfway between them, but
# $F(0, 0) = \frac12$, whatever $\gamma$ is. ∎
#
# In terms of second derivatives: the diagonal of the Hessian is positive everywhere, and yet the Hessian has
# a negative eigenvalue at the origin.

# %%
u, v, g = sp.symbols("u v gamma")
toy = (u * v - 1) ** 2 / 2 + g * (u - v) ** 2 / 2
hessian = sp.hessian(toy, (u, v)).expand()
assert list(hessian.diagonal()) == [g + v**2, g + u**2]
assert set(hessian.subs({u: 0, v: 0}).eigenvals()) == {-1, 2 * g + 1}
hessian

# %% [markdown]
# The same holds for our four sensors. We take the Hessian of `snl`'s $F$ by finite differences. Every
# $d \times d$ block on its diagonal must be positive definite, while the whole matrix is not. The point we
# choose has all the sensors in a heap at the anchors' centre, much as the method starts.

# %%
heap = np.tile(network.anchors.mean(axis=0), 2 * m)
nudges = 1e-4 * np.eye(len(heap))


def F_at(z: np.ndarray) -> float:
    return objective.F(network, *z.reshape(2, m, dim), gamma)


H = [
    [F_at(heap + s + t) - F_at(heap + s - t) - F_at(heap - s + t) + F_at(heap - s - t) for s in nudges]
    for t in nudges
]
H = np.array(H) / 4e-8
in_a_column = min(np.linalg.eigvalsh(H[k : k + dim, k : k + dim])[0] for k in range(0, len(H), dim))
overall = np.linalg.eigvalsh(H)[0]
assert in_a_column > 1e-6 and overall < -1e-6
print(f"Least curvature within one column: {in_a_column:.2f}. In all columns together: {overall:.2f}.")

# %%
height = sp.lambdify((u, v), toy.subs(g, gamma))
s = np.linspace(-1.7, 1.7, 200)
cuts = [
    ("v = 1 fixed", s, 1 + 0 * s, BLUE),
    ("u = -0.5 fixed", -0.5 + 0 * s, s, ORANGE),
    ("u = v", s, s, RED),
]

fig, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.7))
left.contour(s, s, height(*np.meshgrid(s, s)), np.geomspace(0.02, 8, 14), colors=GREY, linewidths=0.7)
for label, us, vs, colour in cuts:
    left.plot(us, vs, color=colour)
    right.plot(s, height(us, vs), color=colour, label=label)
left.set(title="F has two separate valleys", xlabel="u", ylabel="v", aspect="equal")
right.set(title="Cuts along an axis are parabolas; the diagonal is not", ylim=(-0.05, 2))
right.set(xlabel="the coordinate that moves", ylabel="F")
fig.legend(loc="outside lower center", ncols=3)
save_figure(fig, "02_convexity")

# %% [markdown]
# The red cut is the problem we began with, one copy per sensor: it has a hump even in a single position.
# Splitting $x$ into $u$ and $v$ has not removed the hump. It has put the hump on the diagonal, where no
# single step looks. [Next](03_subproblem.ipynb) we find the bottom of those parabolas.
#
# ## Things to try
#
# 1. Set `gamma = 20` and look at the last picture. The valleys narrow around the diagonal. How far can a
#    move along one axis get now?
# 2. The proof that $Y = X^\top X$ never used $Z \succeq 0$, so that constraint is redundant in (2). Which
#    values of $t$ would the relaxation allow if it were dropped along with the rank?
# 3. Add a third anchor at $(0, 2)$ to `pair`, at distance 1 from the sensor. Write out its equation
#    $A_e \bullet Z = 1$, and show that the relaxation now has only the true solution.
