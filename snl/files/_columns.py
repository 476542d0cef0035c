"""The names that people give to columns, and the units that they add to them."""

import re

from snl.files._table import Table

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "in": 0.0254, "ft": 0.3048}
_SPELLINGS = {"meter": "m", "metre": "m", "feet": "ft", "inch": "in", "inche": "in"}
_PREFIXES = {"milli": "m", "centi": "c", "kilo": "k"}

# Each role lists its names, the preferred first. An id column may add "id" to its name.
POINTS = [
    "id node name anchor sensor label point station device tag beacon".split(),
    "x easting east posx xpos xcoord".split(),
    "y northing north posy ypos ycoord".split(),
]
HEIGHT = "z posz zpos zcoord".split()
RANGES = [
    "a from source src node1 nodea fromnode id1 ida i tx sender initiator tag sensor".split(),
    "b to target dst dest destination node2 nodeb tonode id2 idb j rx receiver responder anchor".split(),
    "distance range dist measureddistance measuredrange length".split(),
]


def name_and_unit(cell: str) -> tuple[str, str | None]:
    """'Range (mm)', 'range [mm]' and 'range_mm' all give ('range', 'mm')."""
    words = re.findall(r"[^\W_]+", cell.casefold())
    if len(words) > 1:
        prefix, base = re.findall(r"^(milli|centi|kilo)?(.*?)s?$", words[-1])[0]
        unit = _PREFIXES.get(prefix, "") + _SPELLINGS.get(base, base)
        if unit in METRES and words[-1] != "ms":
            return "".join(words[:-1]), unit
    return "".join(words), None


def matching(header: list[str], role: list[str]) -> list[int]:
    """The columns that could play this role, the best first."""
    names = [name_and_unit(cell)[0] for cell in header]
    return [k for wanted in role for k, name in enumerate(names) if name in (wanted, wanted + "id")]


def find_header(table: Table, roles: list[list[str]]) -> bool:
    return table.find_header(lambda header: all(matching(header, role) for role in roles))


def choose(table: Table, roles: list[list[str]]) -> list[int]:
    """A column for each role."""
    header, columns = table.header, []
    for role in roles:
        best, *others = matching(header, role)
        if any(name_and_unit(header[k]) == name_and_unit(header[best]) for k in others):
            raise ValueError(
                f"{table.path}, line {table.header_line}: two columns are called {header[best]!r}"
            )
        columns.append(best)
    if ignored := [cell for k, cell in enumerate(header) if cell and k not in columns]:
        used = ", ".join(header[k] for k in columns)
        table.notes.append(f"{table.path}: read the columns {used}, and ignored {', '.join(ignored)}.")
    return columns


def no_header(table: Table, wanted: str) -> ValueError:
    top = table.data[:2000].decode(errors="replace")
    first = top.lstrip().partition("\n")[0][:60]
    if re.search(r"(?i)(?<![a-z])lat(itude)?(?![a-z])", top):
        wanted += ". Latitude and longitude must first be projected, to UTM for example"
    return ValueError(f"{table.path}, line 1: found {first!r}, but no header with {wanted}")
