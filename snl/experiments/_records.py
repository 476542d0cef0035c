"""runs.csv: one record per run."""

import csv
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

FORMAT = 1
KEY = {"dim": int, "m": int, "radius": float, "noise": float, "seed": int, "method": str}
RESULT = {"outcome": str, "cpu_seconds": float, "peak_mb": float, "rmsd": float}
DETAIL = {"edges": int, "sweeps": int, "converged": int, "note": str}
ORIGIN = {"cap_seconds": float, "cap_mb": float, "version": str, "hardware": str, "software": str}
COLUMNS = KEY | RESULT | DETAIL | ORIGIN | {"format": int}
OUTCOMES = "ok", "timeout", "memory", "failed", "skipped"

Record = dict[str, Any]


def key(record: Record) -> tuple:
    return tuple(record[name] for name in KEY)


def load(path: Path | str) -> list[Record]:
    """The records of a runs.csv, as dictionaries of typed values. An empty cell becomes None."""
    records: dict[tuple, Record] = {}
    with open(path, newline="", encoding="utf-8-sig") as file:
        reader = csv.DictReader(file)
        if missing := [column for column in COLUMNS if column not in (reader.fieldnames or COLUMNS)]:
            raise ValueError(f"{path} is not in record format {FORMAT}: it has no column {missing[0]}")
        for line, cells in enumerate(reader, start=2):
            try:
                if cells.get("format") != str(FORMAT):
                    raise ValueError(f"its format is {cells.get('format')}, and only {FORMAT} is known")
                record: Record = {c: kind(cells[c]) if cells[c] else None for c, kind in COLUMNS.items()}
                if None in key(record) or record["outcome"] not in OUTCOMES:
                    raise ValueError("it does not say which run it is and how that ended")
                if records.setdefault(key(record), record) is not record:
                    raise ValueError("it repeats an earlier run")
            except ValueError as error:
                raise ValueError(f"{path}, line {line}, is not a valid record: {error}") from None
    return list(records.values())


def save(path: Path, records: Iterable[Record]) -> None:
    """Replace the file in one step, so that a kill leaves either the old one or the new."""
    draft = path.with_name(f".{path.name}.draft")
    with open(draft, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(COLUMNS), lineterminator="\n")
        writer.writeheader()
        writer.writerows(record | {"format": FORMAT} for record in sorted(records, key=key))
        file.flush()
        os.fsync(file.fileno())
    os.replace(draft, path)
