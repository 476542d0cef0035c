"""Problems saved from MATLAB or Octave, in the layouts of SFSDP and SNLSDP."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from snl.files._readings import usable_ranges
from snl.files._survey import Survey
from snl.files._text import read_bytes
from snl.network import Floats, Network, finite_array

_SFSDP, _SNLSDP = ("xMatrix0", "distanceMatrix0"), ("PP", "dd", "m")
_SIZES = "sDim", "noOfSensors", "noOfAnchors"


def read_mat(path: Path, notes: list[str]) -> Survey:
    data = read_bytes(path)
    if path.suffix.lower() != ".mat" and not data.startswith(b"MATLAB"):
        raise ValueError(f"{path} is not a .mat file: give two files, the anchors and then the ranges")
    try:
        variables = loadmat(io.BytesIO(data), variable_names=_SFSDP + _SNLSDP + _SIZES)
    except Exception as error:  # a damaged file raises nearly any kind
        raise ValueError(f"{path} is damaged, or was not written by save -v7 or -v6 ({error})") from None
    try:
        points, matrix, m = _arrays(variables)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path}: {error}") from None
    ids = [str(k + 1) for k in range(matrix.shape[1])]
    matrix.eliminate_zeros()  # zero means unmeasured
    edges, distances = usable_ranges(np.array(matrix.coords), matrix.data.astype(float), ids, path, notes)
    truth = points[:m] if len(points) == len(ids) else None
    return Survey(Network(points[m - len(ids) :], edges, distances, m), ids, notes, truth)


def _arrays(variables: dict[str, Any]) -> tuple[Floats, sparse.coo_array, int]:
    """The points as rows, the distance matrix and the number of sensors."""
    names = next((names for names in (_SFSDP, _SNLSDP) if set(names) <= set(variables)), None)
    if names is None:
        raise ValueError("it needs xMatrix0 and distanceMatrix0 (SFSDP's layout), or PP, dd and m (SNLSDP's)")
    points = variables[names[0]]
    points = finite_array(names[0], points.toarray() if sparse.issparse(points) else points).T
    matrix = sparse.coo_array(variables[names[1]])
    rows, nodes = matrix.shape
    sizes = {
        name: finite_array(name, variables[name], (1, 1)).item()
        for name in (*_SIZES, "m")
        if name in variables
    }
    m = nodes - sizes["m"] if names == _SNLSDP else sizes.get("noOfSensors", rows)
    expected = dict(zip(_SIZES, (points.shape[-1], m, nodes - m)))
    agree = all(sizes.get(name, size) == size for name, size in expected.items())
    if not (
        agree and m % 1 == 0 and 0 < m < nodes and rows in (m, nodes) and len(points) in (nodes, nodes - m)
    ):
        stated = "".join(f", {name} is {size:g}" for name, size in sizes.items())
        raise ValueError(
            f"the sizes disagree: {names[0]} is {points.T.shape}, {names[1]} is {matrix.shape}{stated}"
        )
    if np.iscomplexobj(matrix):
        raise ValueError(f"{names[1]} is complex")
    return points, matrix, int(m)
