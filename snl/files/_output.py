"""The answer in the user's own ids: as a table, and in words."""

import csv
import io
import os
import re
import shutil
from pathlib import Path

import numpy as np

from snl.assessment import Assessment
from snl.files._survey import Survey, count, some
from snl.files._units import misfit
from snl.network import Fit, rmsd


def positions_csv(survey: Survey, fit: Fit, report: Assessment) -> str:
    """One row for each sensor, at full precision: id, coordinates, std, status and, if known, the error."""
    dim, text = survey.network.dim, io.StringIO()
    axes = "xyz"[:dim] if dim <= 3 else [f"x{k + 1}" for k in range(dim)]
    columns = {
        "id": list(map(_inert, survey.ids[: survey.network.n_sensors])),
        **dict(zip(axes, fit.positions.T.tolist())),
        "std": report.std.tolist(),
        "status": report.status.tolist(),
    }
    if survey.truth is not None:
        columns["error"] = np.linalg.norm(fit.positions - survey.truth, axis=1).tolist()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([cell if cell == cell else "" for cell in row] for row in zip(*columns.values()))
    return text.getvalue()


def _inert(name: str) -> str:
    """An apostrophe in front keeps a spreadsheet from evaluating an id. Reading takes it off again."""
    return "'" + name if name.startswith(tuple("=+-@")) and not re.fullmatch(r"-\d+", name) else name


def findings(survey: Survey, fit: Fit, report: Assessment) -> list[str]:
    """Lines on the doubtful sensors, the ranges that fit worst, and the error if the truth is known."""
    network, ids = survey.network, survey.ids
    lines = [f"{(report.status == 'ok').sum():,} of {count(network.n_sensors, 'sensor')} ok."]
    meanings = {"ambiguous": "another position fits about as well", "unreachable": "no path to an anchor"}
    for status, meaning in meanings.items():
        if names := [ids[k] for k in np.flatnonzero(report.status == status)]:
            lines.append(f"{len(names):,} {status} ({meaning}): {some(names)}.")
    if not fit.converged:
        lines.append(f"Warning: the solver stopped after {count(fit.sweeps, 'sweep')} without converging.")
    if (share := misfit(network, fit.positions, getattr(fit, "offset", 0.0))) > 0.25:
        lines.append(
            f"Warning: no good fit was found: the ranges to anchors miss by {share:.0%} on average. "
            "Do anchors and ranges share one unit? Are ids swapped, or is a height missing?"
        )
    worst = report.suspects[:10]
    if len(worst):
        suspects = count(len(report.suspects), "suspect range")
        lines.append(f"{suspects} (a blocked link? a swapped id?), worst first:")
    elif (inexact := np.flatnonzero(abs(report.residuals) > 1e-8 * network.distances.max())).size:
        worst = inexact[np.argsort(-abs(report.scores[inexact]), kind="stable")[:3]]
        lines.append("No range stands out from the noise. These fit worst:")
    for e in worst:
        (a, b), residual = network.edges[e], report.residuals[e]
        lines.append(
            f"  {ids[a]} - {ids[b]}: measured {network.distances[e]:.5g}, "
            f"{abs(residual):.3g} too {'long' if residual > 0 else 'short'}"
        )
    if survey.truth is not None:
        known = np.isfinite(fit.positions + survey.truth).all(axis=1)
        score = f"{rmsd(fit.positions[known], survey.truth[known]):.4g}" if known.any() else "unknown"
        lines.append(f"RMSD {score} over the {count(known.sum(), 'placed sensor')} with a true position.")
    return lines


def check_targets(targets: list[Path], inputs: list[Path]) -> None:
    """Refuse, before any work is done, a file that cannot or must not be written."""
    for k, target in enumerate(targets):
        if target.is_file() and any(source.exists() and target.samefile(source) for source in inputs):
            raise ValueError(f"{target} is one of the input files, and will not be overwritten")
        if target.resolve() in [other.resolve() for other in targets[:k]]:
            raise ValueError(f"the table and the map cannot both go to {target}")
        if target.is_dir() or not target.resolve().parent.is_dir():
            raise ValueError(
                f"cannot write {target}: {'it is a' if target.is_dir() else 'there is no such'} folder"
            )
        if not os.access(target if target.exists() else target.resolve().parent, os.W_OK):
            raise ValueError(f"cannot write {target}: permission denied")


def write_all(contents: dict[Path, bytes]) -> None:
    """Write every file beside its target, and only then move them into place."""
    drafts: dict[Path, Path] = {}
    try:
        for target, content in contents.items():
            if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
                target.write_bytes(content)
                continue
            target = target.resolve()
            drafts[target] = target.with_name(f".snl-{os.getpid()}-{len(drafts)}.part")
            drafts[target].write_bytes(content)
            if target.exists():
                shutil.copymode(target, drafts[target])
        for target, draft in drafts.items():
            draft.replace(target)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
