"""The accuracy of `locate` on the paper's 42 rows and on real measurements."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from common import ROOT
from ideal import ideal
from scipy.optimize import least_squares
from speed import Table

import snl
from snl import files
from snl.network import Floats, edge_lengths


def rows() -> Table:
    printed = pd.read_csv(ROOT / "notebooks/data/printed_tables.csv", na_values="OOM")
    printed["best"] = printed.filter(like="rmsd").min(axis=1)
    yield [
        "d",
        "m",
        "radius",
        "exact: worst RMSD",
        *(f"σ = {s}: {of}" for s in (0.1, 0.2) for of in ("÷ ideal", "÷ best printed")),
    ]
    for (dim, m, radius), group in printed.groupby(["dim", "m", "radius"], sort=False):
        line: list[object] = [dim, m, f"{radius:.3f}"]
        for noise, best in zip(group.noise, group.best):
            ours, ideals = [], []
            for seed in range(5):
                network, truth = snl.random_network(m, m // 10, dim, radius, noise, seed)
                ours.append(snl.rmsd(snl.locate(network).positions, truth))
                ideals.append(snl.rmsd(ideal(network, truth, proportional=noise), truth) if noise else 0.0)
                if len(network.edges) > 5_000_000:
                    break
            mean = np.mean(ours)
            line += [f"{mean / np.mean(ideals):.2f}", f"{mean / best:.2f}"] if noise else [f"{max(ours):.0e}"]
        yield line


def field() -> Table:
    if not os.environ.get("SNL_DATA"):
        print("skipped: SNL_DATA is unset")
        return
    yield ["data", "bcd", "least squares from the truth", "locate", "locate ÷ least squares"]
    for folder in sorted(Path(os.environ["SNL_DATA"], "field").iterdir()):
        survey = files.read(folder / "anchors.csv", folder / "ranges.csv", truth=folder / "truth.csv")
        network, truth = survey.network, survey.truth
        known, ours = ~np.isnan(truth[:, 0]), snl.locate(network).positions
        plain = _least_squares(network, np.where(known[:, None], truth, ours))
        errors = [snl.rmsd(X[known], truth[known]) for X in (snl.bcd(network).positions, plain, ours)]
        yield [f"`{folder.name}`", *(f"{error:.3g}" for error in errors), f"{errors[2] / errors[1]:.2f}"]


def _least_squares(network: snl.Network, start: Floats) -> Floats:
    def residuals(x: Floats) -> Floats:
        return (
            edge_lengths(np.vstack([x.reshape(start.shape), network.anchors]), network.edges)
            - network.distances
        )

    return least_squares(residuals, start.ravel()).x.reshape(start.shape)
