# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # How good can any method be?
#
# A method misplaces the sensors by 0.02 on average. Is that the method's fault, or the measurements'? A
# table of rival methods cannot say, since all of them might be poor. We need a yardstick that depends on the
# network alone.
#
# The **Cramér–Rao bound** is one: the least error that any unbiased estimator can have. We derive it for the
# noise model of [Nishijima and Nakata](https://doi.org/10.1007/s11590-021-01762-9), check each step, and see
# by simulation that it can be reached. Then we use it twice: to measure how much room the paper's method
# leaves, and to test the error ellipses of `snl.assess`.

# %% tags=["parameters"]
sigma = 0.1  # the noise factor
trials = 300  # noisy copies of the small network
seed = 0

# %%
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from common import BLACK, GREEN, GREY, ORANGE, save_figure, save_text, show_table
from matplotlib.axes import Axes
from scipy.optimize import minimize

import snl
from snl.network import Floats, Network

rng = np.random.default_rng(seed)

# %% [markdown]
# ## Information limits precision
#
# Let the measurements $r$ have the density $p(r; x)$, where the vector $x$ is unknown. The **score**
# $s = \nabla_x \log p$ says which way the data pull $x$. Its covariance is the **Fisher information**
#
# $$
# I = \mathrm{E}[s s^\top].
# $$
#
# **Claim.** If $\hat x(r)$ is unbiased, then $\mathrm{Cov}(\hat x) - I^{-1}$ is positive semidefinite.
#
# The proof differentiates two integrals, using $\nabla p = p s$.
#
# 1. From $\int p \, dr = 1$ we get $\mathrm{E}[s] = 0$.
# 2. Unbiased means $\int \hat x \, p \, dr = x$ for every $x$. So $\mathrm{E}[\hat x s^\top]$ is the identity
#    matrix, and by step 1 so is $\mathrm{E}[(\hat x - x) s^\top]$.
# 3. Expand the covariance of $\hat x - x - I^{-1} s$. By step 2 each cross term is $-I^{-1}$, which leaves
#    $\mathrm{Cov}(\hat x) - 2 I^{-1} + I^{-1}$. Like every covariance, this is positive semidefinite. ∎
#
# ## What one range tells us
#
# The paper measures a length $\ell$ as $r = \ell \max(1 + \sigma \varepsilon, 0.1)$, where $\varepsilon$ is
# standard normal. The floor of 0.1 lies 9 standard deviations away at $\sigma = 0.1$, and at $\sigma = 0.2$
# it touches three ranges in a million. We leave it out, so that $r$ is normal with mean $\ell$ and standard
# deviation $\sigma \ell$:
#
# $$
# -\log p = \frac{(r - \ell)^2}{2 \sigma^2 \ell^2} + \log \ell + \text{constant}.
# $$
#
# Differentiate with respect to $\ell$ and put $r = \ell (1 + \sigma \varepsilon)$. The score is
#
# $$
# s = \frac{\varepsilon}{\sigma \ell} + \frac{\varepsilon^2 - 1}{\ell}.
# $$
#
# The two terms are uncorrelated, because $\mathrm{E}[\varepsilon^3] = 0$, and $\varepsilon^2$ has variance 2.
# So one range carries the information
#
# $$
# w = \frac{1}{\sigma^2 \ell^2} + \frac{2}{\ell^2} = \frac{1 + 2 \sigma^2}{\sigma^2 \ell^2}
# $$
#
# about its length. Sympy gets the same from the density.

# %%
r, eps = sp.symbols("r varepsilon", real=True)
ell, s = sp.symbols("ell sigma", positive=True)
density = sp.exp(-((r - ell) ** 2) / (2 * s**2 * ell**2)) / (sp.sqrt(2 * sp.pi) * s * ell)
score = sp.expand(sp.simplify((density.diff(ell) / density).subs(r, ell * (1 + s * eps))))
normal = sp.exp(-(eps**2) / 2) / sp.sqrt(2 * sp.pi)
w = sum(c * sp.integrate(eps**k * normal, (eps, -sp.oo, sp.oo)) for (k,), c in sp.Poly(score**2, eps).terms())

assert sp.simplify(score - eps / (s * ell) - (eps**2 - 1) / ell) == 0
assert sp.simplify(w - (1 + 2 * s**2) / (s * ell) ** 2) == 0
sp.factor(w)

# %% [markdown]
# The first term is the familiar reciprocal of the variance. The second is a bonus of 2% at $\sigma = 0.1$:
# the *spread* of a range also says something about its length. What matters most is the $\ell^2$. A range
# half as long is worth four times as much, so a method that weighs all ranges alike wastes information.
#
# ## What a network tells us
#
# Stack the $m$ sensors' coordinates into one vector $x$. The length $\ell_e$ of the edge $e = (i, j)$ has a
# gradient $g_e$ that holds the unit vector $(x_i - x_j) / \ell_e$ in the place of $x_i$, its negative in the
# place of $x_j$, and zeros elsewhere. (An anchor has no place in $x$.) By the chain rule the network's score
# is $\sum_e s_e g_e$. The $s_e$ are independent with mean zero, so the cross terms drop out:
#
# $$
# I = \sum_e w_e \, g_e g_e^\top.
# $$
#
# This is the stiffness matrix of a truss with a spring of stiffness $w_e$ along each edge, pinned at the
# anchors.


# %%
def geometry(network: Network, x: Floats) -> tuple[Floats, Floats]:
    """The edges' lengths, and their unit vectors."""
    points = np.vstack([x.reshape(-1, network.dim), network.anchors])
    differences = points[network.edges[:, 0]] - points[network.edges[:, 1]]
    lengths = np.linalg.norm(differences, axis=1)
    return lengths, differences / lengths[:, None]


def fisher(network: Network, x: Floats, sigma: float) -> Floats:
    """I, indexed as [sensor, axis, sensor, axis]."""
    (lengths, units), (i, j), m = geometry(network, x), network.edges.T, network.n_sensors
    w = (1 + 2 * sigma**2) / (sigma * lengths) ** 2
    springs = np.einsum("e,ea,eb->eab", w, units, units)
    I = np.zeros((network.n_nodes, network.dim) * 2)
    for row, column, sign in (i, i, 1), (j, j, 1), (i, j, -1), (j, i, -1):
        np.add.at(I, (row, slice(None), column), sign * springs)
    return I[:m, :, :m]


# %% [markdown]
# Our example has 16 sensors, shaken off a grid, and an anchor in each corner. `measure` draws fresh ranges.

# %%
grid = (np.indices((4, 4)).reshape(2, -1).T + 0.5) / 4
truth = grid + rng.uniform(-0.07, 0.07, grid.shape)
corners = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]])


def measure(sigma: float) -> Network:
    return snl.network_from_points(truth, corners, radius=0.6, noise=sigma, seed=rng)


small = measure(sigma)
small

# %% [markdown]
# To check $I$ without any of that calculus, go back to its definition. Draw many sets of ranges, take each
# one's score by finite differences of $\log p$, and compare the scores' covariance with $I$. We use a large
# $\sigma$, so that the bonus term shows: without it the ratios below would centre on 1.18.


# %%
def surprise(ranges: Floats, lengths: Floats, sigma: float) -> Floats:
    """-log p, up to a constant."""
    return ((ranges - lengths) ** 2 / (2 * (sigma * lengths) ** 2) + np.log(lengths)).sum(axis=-1)


ranges = geometry(small, truth)[0] * (1 + 0.3 * rng.standard_normal((10_000, len(small.edges))))
nudges = 1e-6 * np.eye(truth.size).reshape(-1, *truth.shape)
here = surprise(ranges, geometry(small, truth)[0], 0.3)
scores = [(here - surprise(ranges, geometry(small, truth + h)[0], 0.3)) / 1e-6 for h in nudges]
ratios = np.linalg.eigvals(np.linalg.solve(fisher(small, truth, 0.3).reshape(32, 32), np.cov(scores))).real

assert abs(ratios.mean() - 1) < 0.02 and abs(ratios - 1).max() < 0.2
print(f"simulated / derived: mean {ratios.mean():.2f}, by direction {ratios.min():.2f} to {ratios.max():.2f}")

# %% [markdown]
# The spread over directions is what 10,000 draws in 32 dimensions leave, about $\pm 2 \sqrt{32 / 10000}$.
#
# ## The bound
#
# The diagonal blocks of $I^{-1}$ bound each sensor's covariance. Their traces bound its mean squared error,
# so the paper's measure of error, the root-mean-square distance from the truth, obeys
#
# $$
# \mathrm{E}[\text{RMSD}^2] \ge \frac{1}{m} \mathrm{tr} \, I^{-1}.
# $$


# %%
def bound(network: Network, x: Floats, sigma: float) -> Floats:
    """The diagonal blocks of the inverse of I."""
    I = fisher(network, x, sigma)
    return np.einsum("iaib->iab", np.linalg.inv(I.reshape(x.size, x.size)).reshape(I.shape))


def size(covariances: Floats) -> float:
    """The RMSD that goes with these covariances."""
    return float(np.sqrt(np.einsum("iaa->i", covariances).mean()))


# %% [markdown]
# It is tempting to skip the large inverse and invert each sensor's own block of $I$. That gives the sensor's
# error if all its neighbours were anchors. But the neighbours are uncertain too, and with few anchors the
# whole truss sways.

# %%
least = bound(small, truth, sigma)
shortcut = np.linalg.inv(np.einsum("iaib->iab", fisher(small, truth, sigma)))
print(f"bound on the RMSD: {size(least):.4f}; by the shortcut: {size(shortcut):.4f}")

# %% [markdown]
# ## Can the bound be reached?
#
# A lower bound is a useful yardstick only if something comes close to it. Theory says that the
# maximum-likelihood estimate does when the noise is small. We hand $-\log p$ to a general-purpose minimiser
# and start it at the truth. That makes it no method, but it separates what the data allow from the difficulty
# of finding the right valley. For comparison we also minimise the plain sum of squares
# $\sum_e (r_e - \ell_e)^2$.


# %%
def fit(network: Network, sigma: float, likelihood: bool = True) -> Floats:
    def cost(x: Floats) -> tuple[float, Floats]:
        (lengths, units), r = geometry(network, x), network.distances
        if likelihood:
            value, slope = (
                surprise(r, lengths, sigma),
                (1 - r * (r - lengths) / (sigma * lengths) ** 2) / lengths,
            )
        else:
            value, slope = ((r - lengths) ** 2).sum() / sigma**2, 2 * (lengths - r) / sigma**2
        return value, (incidence.T @ (slope[:, None] * units)).ravel()

    nodes = np.eye(network.n_nodes, network.n_sensors)
    incidence = nodes[network.edges[:, 0]] - nodes[network.edges[:, 1]]
    return minimize(cost, truth.ravel(), jac=True, method="L-BFGS-B").x.reshape(truth.shape)


def error(estimates: Floats) -> float:
    return float(np.sqrt(((estimates - truth) ** 2).sum(axis=-1).mean()))


copies = [measure(sigma) for _ in range(trials)]
estimates = np.array([fit(network, sigma) for network in copies])

assert abs(error(estimates) / size(least) - 1) < 0.1
print(f"likelihood fit: RMSD {error(estimates):.4f}, {error(estimates) / size(least):.2f} times the bound")

# %% [markdown]
# The bound predicts the shape of each sensor's errors as well as their size. A normal error $e$ in the plane
# with covariance $C$ satisfies $e^\top C^{-1} e \le -2 \log 0.05 \approx 5.99$ with probability 95%. That
# inequality describes an ellipse.


# %%
def inside(errors: Floats, covariances: Floats) -> Floats:
    """Whether each error lies in its 95% ellipse."""
    return np.einsum("...a,...ab,...b->...", errors, np.linalg.inv(covariances), errors) <= -2 * np.log(0.05)


def draw_ellipses(ax: Axes, covariances: Floats, label: str, **style: object) -> None:
    angles = np.linspace(0, 2 * np.pi, 60)
    circle = np.sqrt(-2 * np.log(0.05)) * np.array([np.cos(angles), np.sin(angles)])
    x, y = (truth[:, :, None] + np.linalg.cholesky(covariances) @ circle).transpose(1, 2, 0)
    ax.plot(x, y, **style)[0].set_label(label)


held, held_by_shortcut = (inside(estimates - truth, C).mean() for C in (least, shortcut))
assert 0.92 < held < 0.98

figure, ax = plt.subplots(figsize=(7.2, 5))
ax.plot(*estimates.reshape(-1, 2).T, ".", color=GREY, markersize=1.5, label="likelihood fits")
draw_ellipses(ax, least, f"bound: holds {held:.0%}", color=BLACK, linewidth=1.2)
draw_ellipses(ax, shortcut, f"shortcut: holds {held_by_shortcut:.0%}", color=ORANGE, linewidth=1.2)
ax.plot(*corners.T, "^", color=BLACK, label="anchors")
ax.set(
    aspect="equal", xlabel="x", ylabel="y", title="The bound's 95% ellipses fit the scatter of the estimates"
)
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
save_figure(figure, "11_ellipses")

# %% [markdown]
# Now vary the noise. Both fits, at every level, see the same draws of $\varepsilon$. The bars are the
# standard errors of the simulation.

# %%
levels = [0.02, 0.1, 0.2, 0.3]
batches = [
    [snl.network_from_points(truth, corners, 0.6, level, k) for k in range(trials // 4)] for level in levels
]

figure, ax = plt.subplots(figsize=(7.2, 3.2))
ax.axhline(1, color=BLACK, linewidth=1, label="Cramér–Rao bound")
for likelihood, label, colour in (False, "plain least squares", ORANGE), (True, "maximum likelihood", GREY):
    errors = [
        [error(fit(copy, level, likelihood)) for copy in batch] for level, batch in zip(levels, batches)
    ]
    squares = (np.array(errors) / [[size(bound(small, truth, level))] for level in levels]) ** 2
    excess = np.sqrt(squares.mean(axis=1))
    bars = squares.std(axis=1) / np.sqrt(trials // 4) / (2 * excess)
    ax.errorbar(levels, excess, bars, fmt="o-", color=colour, capsize=3, label=label)
ax.set(xlabel="noise factor σ", ylabel="RMSD / bound", xticks=levels)
ax.set_title("With small noise the likelihood fit meets the bound; equal weights do not")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
save_figure(figure, "11_efficiency")

# %% [markdown]
# Up to $\sigma = 0.2$ the likelihood fit is on the bound, within two standard errors. (The points share
# their draws, so they stray together.) Equal weights add about 15% to its error.
#
# The bound treats each length as linear in the positions. As the errors grow toward the distance between
# neighbours that stops being true, and even the likelihood fit falls behind.
#
# Two more cautions. The bound is *local*: it knows nothing of a mirror image that fits equally well far away.
# And it binds only unbiased estimators that learn from the ranges' values. One that knew the field's outline,
# or that a missing edge means "farther than the radio range", could do somewhat better.
#
# ## How much room does the paper leave?
#
# Take the paper's smallest setting: 1000 sensors and 100 anchors in the unit square, with radio range 0.1. We
# add a harder one, in which the same sensors have only four anchors, in the corners.

# %%
paper, sensors = snl.random_network(1000, 100, radius=0.1, noise=sigma, seed=seed)
cases = {"100 anchors": paper, "4 corners": snl.network_from_points(sensors, corners, 0.1, sigma, seed)}
bounds = {name: bound(network, sensors, sigma) for name, network in cases.items()}
located = {name: snl.locate(network) for name, network in cases.items()}

rows = []
for name, network in cases.items():
    errors = [snl.rmsd(answer.positions, sensors) for answer in (snl.bcd(network), located[name])]
    rows.append([name, f"{size(bounds[name]):.2e}", *(f"{value:.1e}" for value in errors)])
show_table(["Network", "Bound", "RMSD of `bcd` (the paper)", "RMSD of `locate` (ours)"], rows)

# %% [markdown]
# With 100 anchors the paper's method is about ten times above the bound, and with four it is further off
# still. So the measurements are not to blame: the same ranges bring `snl.locate` to the bound. (One set of
# ranges may land a little below it, since the bound is on the average over all of them.)
#
# ## Error bounds without the truth
#
# So far $I$ needed the true positions and the true $\sigma$. A user has neither. `snl.assess` puts the fitted
# positions in their place, estimates the noise from the residuals, and finds the diagonal blocks of the
# inverse from the sparse matrix. If all that is sound, each sensor's `std`, the root of its covariance's
# trace, should match the bound.

# %%
figure, axes = plt.subplots(1, 2, figsize=(7.5, 3.9), sharex=True, sharey=True)
agreement = {}
for ax, (name, network) in zip(axes, cases.items()):
    report, limit = snl.assess(network, located[name]), np.sqrt(np.einsum("iaa->i", bounds[name]))
    own = np.sqrt(np.einsum("iaa->i", np.linalg.inv(np.einsum("iaib->iab", fisher(network, sensors, sigma)))))
    ok = report.status == "ok"
    agreement[name] = np.median(report.std[ok] / limit[ok])
    print(f"{name}: {ok.mean():.0%} of the sensors are ok, median std / bound {agreement[name]:.2f}")
    ax.loglog(limit[ok], own[ok], ".", color=ORANGE, markersize=2, label="shortcut")
    ax.loglog(limit[ok], report.std[ok], ".", color=GREEN, markersize=2, label="snl.assess")
    ax.axline((1e-3, 1e-3), (1e-2, 1e-2), color=BLACK, linewidth=0.6)
    ax.set(aspect="equal", xlabel="Cramér–Rao bound", title=name)
axes[0].set_ylabel("reported std")
axes[0].legend(markerscale=4)
figure.suptitle("assess recovers each sensor's bound from the ranges alone", fontsize=10)
save_figure(figure, "11_assess")

assert all(abs(ratio - 1) < 0.1 for ratio in agreement.values())

# %% [markdown]
# The last test is the one a user cares about: does the 95% ellipse hold the true position 95% of the time?
# The sensors of one network err together, so we count over all the noisy copies of the small network.
# `assess` takes any solver's answer, and we give it the likelihood fits from above.

# %%
hits = []
for network, estimate in zip(copies, estimates):
    report = snl.assess(network, snl.Fit(estimate, converged=True, sweeps=0))
    hits.extend(inside(estimate - truth, report.covariance)[report.status == "ok"])

assert 0.92 < np.mean(hits) < 0.98
share = len(hits) / (trials * len(truth))
print(f"{share:.0%} of the sensors are ok, and their ellipses hold {np.mean(hits):.0%}")

# %%
results = {
    "small network: bound": size(least),
    "small network: likelihood fit": error(estimates),
    "small network: coverage of assess": np.mean(hits),
    **{f"{name}: bound": size(covariances) for name, covariances in bounds.items()},
    **{f"{name}: std over bound": ratio for name, ratio in agreement.items()},
}
save_text(
    "quantity,value\n" + "".join(f"{name},{value:.4g}\n" for name, value in results.items()), "11_bound.csv"
)

# %% [markdown]
# ## What to take away
#
# - A range of length $\ell$ is a spring of stiffness $(1 + 2\sigma^2) / (\sigma \ell)^2$, and the least
#   possible covariance is the inverse of the whole truss's stiffness.
# - The likelihood fit reaches that bound at the paper's usual noise, if it starts in the right valley.
#   [Reaching the bound](12_reaching_the_bound.ipynb) finds that valley without the truth.
# - The same matrix, built from the fit, gives honest error ellipses. What they cannot show, such as a mirror
#   image, is the subject of [Can I trust this position?](../docs/trust.md)
