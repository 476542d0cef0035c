"""The map of a located network. It needs matplotlib."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from snl.assessment import Assessment
from snl.files import Survey
from snl.network import Fit, Floats

_BLUE, _ORANGE, _GREEN, _RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
_RADIUS_95 = np.sqrt(-2 * np.log(0.05))  # holds 95% of a standard normal in the plane
_MOST_NAMES, _MOST_LINKS = 60, 3000


def draw_map(survey: Survey, fit: Fit, report: Assessment, figure: Figure | None = None) -> Figure:
    """Anchors, sensors, 95% error ellipses, doubtful sensors and suspect links. 3-D gets two views."""
    network = survey.network
    views = [[0, 1], [0, 2]] if network.dim > 2 else [[0, 1]]
    figure = figure or Figure(figsize=(3 + 5 * len(views), 6.5), layout="constrained")
    for k, view in enumerate(views):
        axes = figure.add_subplot(1, len(views), k + 1)
        _draw_view(axes, survey, fit, report, view)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    statuses, counts = np.unique(report.status, return_counts=True)
    tally = ", ".join(
        f"{number:,} {status}" for number, status in sorted(zip(counts, statuses), reverse=True)
    )
    figure.suptitle(f"Sensors: {tally}. Suspect ranges: {len(report.suspects):,} of {len(network.edges):,}")
    return figure


def _draw_view(axes: Axes, survey: Survey, fit: Fit, report: Assessment, view: list[int]) -> None:
    network, m = survey.network, survey.network.n_sensors

    def project(points: Floats) -> Floats:
        return np.pad(points, [(0, 0), (0, 1)])[:, view]  # a line of sensors gets y = 0

    def lines(segments: Floats, label: str, colour: str, width: float, style: str = "-") -> None:
        if len(segments):
            collection = LineCollection(
                list(segments), colors=colour, linewidths=width, linestyles=style, label=label
            )
            axes.add_collection(collection, autolim=False)

    def marks(points: Floats, label: str, colour: str, marker: str, area: float) -> None:
        if len(points):
            axes.scatter(
                points[:, 0], points[:, 1], s=area, color=colour, marker=marker, label=label, zorder=3
            )

    points = project(np.vstack([fit.positions, network.anchors]))
    ok, area = report.status == "ok", float(np.clip(2000 / m, 0.5, 12))
    if len(network.edges) <= _MOST_LINKS:
        lines(points[network.edges], "range", "0.88", 0.5)
    lines(points[network.edges[report.suspects]], "suspect range", _RED, 1.3, "--")
    marks(points[m:], "anchor", "black", "^", 4 * area)
    marks(points[:m][ok], "sensor", _BLUE, "o", area)
    marks(points[:m][report.status == "ambiguous"], "ambiguous sensor", _ORANGE, "D", 2 * area + 8)
    if survey.truth is not None:
        truth = project(survey.truth)
        lines(np.stack([points[:m], truth], axis=1), "_error", _GREEN, 0.7)
        marks(truth, "true position", _GREEN, "+", 2 * area)

    covariance = np.pad(report.covariance[ok], [(0, 0), (0, 1), (0, 1)])[:, view][:, :, view]
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance, posinf=0))
    angles = np.linspace(0, 2 * np.pi, 41)
    rims = _RADIUS_95 * (directions * np.sqrt(abs(variances))[:, None]) @ [np.cos(angles), np.sin(angles)]
    zoom = _magnification(rims, points) if survey.truth is None else 1  # or every true position looks inside
    label = "95% error ellipse" + (f", enlarged {zoom} times" if zoom > 1 else "")
    lines(points[:m][ok, None] + zoom * rims.transpose(0, 2, 1), label, _BLUE, 0.8)

    named = np.ones(len(points), bool) if len(points) <= _MOST_NAMES else np.zeros(len(points), bool)
    named[np.flatnonzero(report.status == "ambiguous")[:20]] = named[network.edges[report.suspects[:5]]] = (
        True
    )
    for k in np.flatnonzero(named & np.isfinite(points[:, 0])):
        name = survey.ids[k] if len(survey.ids[k]) <= 24 else survey.ids[k][:23] + "…"
        axes.annotate(
            name, points[k], (0, 8), textcoords="offset points", ha="center", size=8, parse_math=False
        )
    axes.set(xlabel="xyz"[view[0]], ylabel="xyz"[view[1]])
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))
    axes.margins(0.1)


def _magnification(rims: Floats, points: Floats) -> int:
    """A factor of 1, 2, 5, 10, 20 or 50 that keeps a typical ellipse from hiding behind its dot."""
    if not len(rims):
        return 1
    extent = np.nanmax(np.nanmax(points, axis=0) - np.nanmin(points, axis=0))
    room, typical = extent * min(0.025, 0.2 / np.sqrt(len(points))), np.median(abs(rims).max(axis=(1, 2)))
    return max(zoom for zoom in (1, 2, 5, 10, 20, 50) if zoom == 1 or zoom * typical <= room)
