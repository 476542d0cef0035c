"""A delimited table: finding its header, and reading its columns as ids or as numbers.

Arrow is never handed a Python value and never asked for `to_numpy`: either would import pandas.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from snl.files._survey import count
from snl.files._text import read_text
from snl.network import Floats, Ints

_MISSING = r"(?i)^(|-+|–|—|n/?a|#n/a|[+-]?nan|null|none|[+-]?inf(inity)?)$"
_NUMBER = r"^(nan|[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?)$"


def clean(cell: str) -> str:
    """A cell without padding, and without the apostrophe that keeps a spreadsheet from evaluating it."""
    cell = " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())
    return re.sub(r"""^'(?=[=+@-])|^"(.*)"$""", r"\1", cell)


class Table:
    """Call `find_header`, then `load`, then `ids` and `numbers`."""

    def __init__(self, path: Path, notes: list[str], decimal: str | None) -> None:
        self.path, self.notes, self.decimal = path, notes, decimal
        self.data = read_text(path, notes)

    def find_header(self, accept: Callable[[list[str]], bool]) -> bool:
        """Take the first of the top lines that is accepted when split at one of the delimiters."""
        self.start = 0
        for self.header_line, line in enumerate(islice(io.BytesIO(self.data), 100), 1):  # noqa: B020
            self.start += len(line)
            for self.delimiter in "\t;,|":  # noqa: B020
                self.header = [clean(cell) for cell in self._split(line[:100_000].decode(errors="replace"))]
                if len(self.header) >= 3 and accept(self.header):
                    return True
        return False

    def rows(self, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        """The rows under the header with their line numbers. Slow: it serves only to peek and to blame."""
        stream = io.BytesIO(self.data)
        stream.seek(self.start)
        reader = csv.reader(map(bytes.decode, stream), delimiter=self.delimiter, strict=strict)
        line = self.header_line + 1
        try:
            for row in reader:
                if "".join(row).strip() and not _is_comment(row):
                    yield line, row
                line = self.header_line + reader.line_num + 1
        except csv.Error:
            raise ValueError(f"{self.path}, line {line}: a quotation mark is not closed") from None

    def fail(self, is_guilty: Callable[[list[str]], bool], cause: str) -> NoReturn:
        line = next((f", line {line}" for line, row in self.rows() if is_guilty(row)), "")
        raise ValueError(f"{self.path}{line}: {cause}")

    def fail_at(self, columns: list[int], cell: str, cause: str) -> NoReturn:
        """Blame the first row that has this cell in one of the columns."""
        cell = cell.strip()
        self.fail(lambda row: any("".join(row[k : k + 1]).strip() == cell for k in columns), cause)

    def load(self, columns: list[int]) -> None:
        """Parse these columns as text, leaving out blank rows, comments and repeats of the header."""
        first, width, mark = next(self.rows(), None), len(self.header), self.delimiter.encode()
        if first is None:
            raise ValueError(f"{self.path} has a header but no rows")
        header = self.data[self.data.rfind(b"\n", 0, self.start - 1) + 1 : self.start - 1]
        idle = rb'\n(?:[ \t"%b]*|%b)(?=\n)' % (mark, re.escape(header))
        body = re.sub(idle, b"", memoryview(self.data)[self.start - 1 :])
        if b"\n#" in body:
            body, comments = re.subn(rb"\n#(?: .*|[^%b\n]*)(?=\n)" % mark, b"", body)
            if comments:
                self.notes.append(f"{self.path}: skipped {count(comments, 'comment line')}.")
        if first[1][width:] == [""]:  # a logger that ends each row with the delimiter
            body = body.replace(mark + b"\n", b"\n")
        self.cells, ragged = self._parse(body, columns)
        if b'"' in body and len(self.cells) + len(ragged) < body.count(b"\n") - 1:
            for _ in self.rows(strict=True):  # Arrow lets an unclosed quote swallow the lines after it
                pass
        if any("".join(row[width:]).strip() for row in ragged):
            cause = f"more cells than the header's {width}. Is there a decimal comma without quotation marks?"
            self.fail(lambda row: bool("".join(row[width:]).strip()), cause)
        if ragged:
            mended = io.StringIO()
            csv.writer(mended, delimiter=self.delimiter).writerows((r + [""] * width)[:width] for r in ragged)
            self.cells = pa.concat_tables([self.cells, self._parse(mended.getvalue().encode(), columns)[0]])
        self.short_rows = [row for row in ragged if len(row) <= max(columns)]

    def ids(self, columns: list[int]) -> tuple[list[str], Ints]:
        """The distinct ids, and for each column the index of every row's id among them."""
        cells, index = _distinct(self._stack(columns))
        names: dict[str, int] = {}
        codes = []
        for cell in cells.to_pylist():
            if not (name := clean(cell)):
                self.fail_at(columns, cell, "an id is missing (if this row holds units or totals, delete it)")
            if re.search(r"[\x00-\x1f\x7f]", name):
                self.fail_at(columns, cell, f"the id {name!r} holds a control character")
            codes.append(names.setdefault(name, len(names)))
        return list(names), np.array(codes, np.int32)[index].reshape(len(columns), -1)

    def numbers(self, columns: list[int]) -> Floats:
        """One row of values for each column, with NaN where a cell holds none."""
        stack = self._stack(columns)
        if self.decimal != "comma" and self.delimiter != ";":
            try:
                return _view(stack.cast(pa.float64()).combine_chunks()).reshape(len(columns), -1)
            except pa.ArrowInvalid:
                pass
        cells, index = _distinct(stack)
        text = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells), _MISSING, "nan")
        text = pc.replace_substring(pc.utf8_trim(text, '"'), "−", "-")
        decimal, group = (",", ".") if self._decimal_mark(text) == "," else (".", ",")
        ungrouped = pc.replace_substring_regex(text, rf"[^\d{decimal}+-]", "")
        thousands = rf"^[+-]?[1-9]\d?\d?([{group} '’\pZ]\d\d\d)+([{decimal}]\d*)?$"
        text = pc.if_else(pc.match_substring_regex(text, thousands), ungrouped, text)
        valid = pc.match_substring_regex(text, _NUMBER.replace(r"\.", f"[{decimal}]"))
        for cell in cells.filter(pc.invert(valid))[:1].to_pylist():
            hint = f" (the decimal mark here is {decimal!r})" if group in cell else ""
            self.fail_at(columns, cell, f"{cell.strip()[:40]!r} is not a number{hint}")
        values = pc.replace_substring(text, ",", ".").cast(pa.float64())
        return _view(values)[index].reshape(len(columns), -1)

    def _decimal_mark(self, text: pa.Array) -> str:
        """One cell such as 0,5 or 12.25 settles it, but 1,234 and 1.234 could be thousands."""
        if self.decimal:
            return "," if self.decimal == "comma" else "."
        doubtful = pc.match_substring_regex(text, r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$")
        certain = text.filter(pc.invert(doubtful))
        commas, points = (_matches(certain, rf"^[^{mark}]*[{mark}]\d+([eE].*)?$") for mark in ",.")
        if len(commas) or len(points):
            return "," if len(commas) > len(points) else "."
        usual, unusual = (",", ".") if self.delimiter == ";" else (".", ",")
        for cell in _matches(text.filter(doubtful), f"[{unusual}]")[:1].to_pylist():
            if unusual == ".":
                self.notes.append(
                    f"{self.path}: took the point in {cell} as decimal; if not, give --decimal comma."
                )
                return "."
            cause = (
                f"the comma in {cell} may mark decimals or thousands: give --decimal comma or --decimal point"
            )
            self.fail(lambda row: cell in map(clean, row), cause)  # noqa: B023
        return usual

    def _parse(self, body: bytes, columns: list[int]) -> tuple[pa.Table, list[list[str]]]:
        """The rows that are as wide as the header, and the others."""
        names, ragged = [str(k) for k in range(len(self.header))], []

        def set_aside(row: arrow_csv.InvalidRow) -> str:
            ragged.append(row.text)
            return "skip"

        try:
            cells = arrow_csv.read_csv(
                pa.py_buffer(body),
                arrow_csv.ReadOptions(column_names=names, block_size=1 << 24, use_threads=False),
                arrow_csv.ParseOptions(
                    delimiter=self.delimiter, newlines_in_values=True, invalid_row_handler=set_aside
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[k] for k in columns],
                ),
            )
            return cells, [self._split(text) for text in ragged]
        except (pa.ArrowInvalid, csv.Error) as error:
            self.fail(lambda row: False, f"cannot be parsed: {error}")  # the search finds an unclosed quote

    def _split(self, line: str) -> list[str]:
        return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])

    def _stack(self, columns: list[int]) -> pa.ChunkedArray:
        return pa.chunked_array([chunk for k in columns for chunk in self.cells[str(k)].chunks])


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("# ") or (row[0].startswith("#") and len(row) == 1)


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return text.filter(pc.match_substring_regex(text, pattern))


def _distinct(cells: pa.ChunkedArray) -> tuple[pa.Array, Ints]:
    encoded = cells.dictionary_encode().combine_chunks()
    return encoded.dictionary, _view(encoded.indices)


def _view(values: pa.Array) -> np.ndarray:
    return np.from_dlpack(values)
