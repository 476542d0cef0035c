"""From tables of anchors, ranges and true positions to a Survey."""

import re
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from snl.files import _columns
from snl.files._readings import usable_ranges
from snl.files._survey import Survey, count, some
from snl.files._table import Table, clean
from snl.network import Floats, Ints, Network

FileName = str | PathLike[str]


def read(
    anchors: FileName,
    ranges: FileName | None = None,
    *,
    truth: FileName | None = None,
    decimal: str | None = None,
) -> Survey:
    """Read a table of anchors and a log or matrix of ranges, or else one .mat file.

    Sensors are numbered in the natural order of their ids (s2 before s10), anchors in their file's order.
    A file that cannot be understood raises a ValueError that names the file, the line and the cause.

    Args:
        anchors: columns id, x, y and perhaps z; or a .mat file in SFSDP's or SNLSDP's layout.
        ranges: columns a, b and distance, one row for each reading; or a labelled matrix.
        truth: surveyed positions of some or all sensors, laid out like the anchors.
        decimal: "point" or "comma", for tables that leave it open.
    """
    if decimal not in (None, "point", "comma"):
        raise ValueError(f"decimal must be 'point' or 'comma', not {decimal!r}")
    notes: list[str] = []
    if ranges is None:
        from snl.files._matlab import read_mat

        survey, unit = read_mat(Path(anchors), notes), None
    else:
        places, unit = _points(Table(Path(anchors), notes, decimal), None, complete=True)
        survey = _survey(places, Table(Path(ranges), notes, decimal), unit)
    return survey if truth is None else _with_truth(survey, Table(Path(truth), notes, decimal), unit)


def _points(table: Table, unit: str | None, complete: bool) -> tuple[dict[str, Floats], str | None]:
    """Positions by id, and their unit if a header states it. Unless `complete`, a row may be empty."""
    if not _columns.find_header(table, _columns.POINTS):
        raise _columns.no_header(table, "the columns id, x, y and perhaps z")
    height = [_columns.HEIGHT] if _columns.matching(table.header, _columns.HEIGHT) else []
    label, *axes = _columns.choose(table, _columns.POINTS + height)
    table.load([label, *axes])
    names, (codes,) = table.ids([label])
    unit = unit or _columns.name_and_unit(table.header[axes[0]])[1]
    points = table.numbers(axes).T * [_conversion(table, k, unit) for k in axes]
    if height and np.isnan(points[:, 2]).all():
        table.notes.append(
            f"{table.path}: the column {table.header[axes[2]]} is empty, so the points are 2-D."
        )
        points = points[:, :2]
    places: dict[str, Floats] = {}
    for code, point, known in zip(codes, points, np.isfinite(points)):
        name = names[code]
        if not known.all() and (complete or known.any()):
            fault = "lacks a coordinate"
        elif known.all() and (places.setdefault(name, point) != point).any():
            fault = "is listed at two different positions"
        else:
            continue
        lines = [str(line) for line, row in table.rows() if name in map(clean, row[label : label + 1])]
        raise ValueError(f"{table.path}, line {' and line '.join(lines[:4])}: {name!r} {fault}")
    return places, unit


def _conversion(table: Table, column: int, unit: str | None) -> float:
    stated = _columns.name_and_unit(table.header[column])[1]
    if not unit or not stated or stated == unit:
        return 1.0
    table.notes.append(
        f"{table.path}: converted the column {table.header[column]} to {unit}, the anchors' unit."
    )
    return _columns.METRES[stated] / _columns.METRES[unit]


def _log(table: Table, unit: str | None) -> tuple[list[str], Ints, Floats]:
    """The ids, each reading's two ends as a (2, R) index into them, and the readings."""
    a, b, distance = _columns.choose(table, _columns.RANGES)
    table.load([a, b, distance])
    (names, ends), (values,) = table.ids([a, b]), table.numbers([distance])
    if table.short_rows:  # harmless if only the distance was left off, but not if the cells have shifted
        heard = {names[k] for k in np.unique(ends[:, ~np.isnan(values)])}
        for row in table.short_rows:
            if not {clean(row[a]), clean(row[b])} <= heard:
                cause = f"only {len(row)} of the header's {len(table.header)} cells"
                table.fail(lambda other: list(map(clean, other)) == list(map(clean, row)), cause)  # noqa: B023
    return names, ends, values * _conversion(table, distance, unit)


def _find_matrix(table: Table, anchors: set[str]) -> bool:
    """Whether some line holds labels that come again as the labels of the rows."""

    def accept(header: list[str]) -> bool:
        across = set(header[1:]) - {""}
        down = [clean(row[0]) for _, row in islice(table.rows(), len(header) + len(anchors))]
        corner = not header[0] or bool(_columns.matching(header[:1], _columns.POINTS[0]))
        recurring = len(across & {*down, *anchors}) >= 2 or (corner and set(down) <= anchors)
        return recurring and len(across) >= 2 and len(down) == len(set(down)) > 0

    return table.find_header(accept)


def _matrix(table: Table, anchors: set[str]) -> tuple[list[str], Ints, Floats]:
    """Like `_log`. The diagonal and the empty cells are not readings."""
    columns = [k for k, label in enumerate(table.header) if k and label]
    across = [table.header[k] for k in columns]
    if len(set(across)) < len(across):
        raise ValueError(f"{table.path}, line {table.header_line}: two columns have the same label")
    table.load([0, *columns])
    down, (codes,) = table.ids([0])
    sides = set(down) - anchors, set(across) - anchors
    if all(sides) and (odd := sorted(sides[0] ^ sides[1])):
        cause = f"the matrix needs a row and a column for each sensor, but has only one for {some(odd)}"
        raise ValueError(f"{table.path}, line {table.header_line}: {cause}")
    values = table.numbers(columns)
    index = {name: k for k, name in enumerate(dict.fromkeys(down + across))}
    column, row = np.nonzero(~np.isnan(values))
    ends = np.array([codes[row], np.array([index[name] for name in across])[column]])
    readings = ends[0] != ends[1]
    ends, values = ends[:, readings], values[column, row][readings]
    if zeros := int((values == 0).sum()):
        names = list(index)
        a, b = (names[k] for k in ends[:, np.argmax(values == 0)])
        found = f"{count(zeros, 'zero')} off the diagonal, as between {a} and {b}"
        advice = "0 means two nodes in one place: leave the cell empty if the pair was not measured"
        if zeros > len(index):
            table.fail(lambda row: clean(row[0]) == a, f"the matrix has {found}. {advice}")
        table.notes.append(f"{table.path} has {found}. {advice}.")
    return list(index), ends, values


def _survey(places: dict[str, Floats], table: Table, unit: str | None) -> Survey:
    if _columns.find_header(table, _columns.RANGES):
        names, ends, values = _log(table, unit)
    elif _find_matrix(table, set(places)):
        names, ends, values = _matrix(table, set(places))
    else:
        raise _columns.no_header(
            table, "the columns a, b, distance (or from, to, range), or a matrix's labels"
        )
    path, notes = table.path, table.notes
    sensors = sorted(set(names) - set(places), key=_natural)
    if len(sensors) == len(names):
        raise ValueError(
            f"{path} names none of the anchors ({some(list(places), 4)}), only {some(sensors, 4)}. "
            "Ids are text and must match exactly"
        )
    if not sensors:
        raise ValueError(f"{path} names only anchors, so there is no sensor to locate")
    if unused := sorted(set(places) - set(names), key=_natural):
        notes.append(f"No reading involves {count(len(unused), 'anchor')}: {some(unused)}.")
    ids = sensors + list(places)
    _note_lookalikes(ids, notes)
    number = {name: k for k, name in enumerate(ids)}
    ends = np.array([number[name] for name in names], np.int32)[ends]

    edges, distances = usable_ranges(ends, values, ids, path, notes)
    return Survey(Network(list(places.values()), edges, distances, len(sensors)), ids, notes)


def _natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name


def _note_lookalikes(ids: list[str], notes: list[str]) -> None:
    """Spreadsheets turn 007 into 7, and people type a1 for A1."""
    seen: dict[str, str] = {}
    twins = [(seen.setdefault(re.sub(r"^[#0]+|\.0$|\s", "", name.casefold()), name), name) for name in ids]
    if alike := [f"{a!r} and {b!r}" for a, b in twins if a != b]:
        notes.append(f"These ids look alike but count as different nodes: {some(alike, 3)}.")


def _with_truth(survey: Survey, table: Table, unit: str | None) -> Survey:
    places, _ = _points(table, unit, complete=False)
    sensors, dim = survey.ids[: survey.network.n_sensors], survey.network.dim
    if places.keys().isdisjoint(sensors):
        raise ValueError(f"{table.path} has the position of none of the sensors ({some(sensors, 4)})")
    if len(next(iter(places.values()))) != dim:
        raise ValueError(
            f"{table.path}, line {table.header_line}: it needs {dim} coordinates, like the anchors"
        )
    if strangers := sorted(set(places) - set(survey.ids), key=_natural):
        table.notes.append(f"{table.path}: ignored {some(strangers)}, which no reading involves.")
    return replace(survey, truth=np.array([places.get(name, np.full(dim, np.nan)) for name in sensors]))
