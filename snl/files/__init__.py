"""Reading and writing users' files. The formats are described in docs/files.md."""

from snl.files._logs import read
from snl.files._output import findings, positions_csv
from snl.files._survey import Survey
from snl.files._units import check_units

__all__ = ["Survey", "check_units", "findings", "positions_csv", "read"]
