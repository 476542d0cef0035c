"""Reading and writing users' files. The formats are described in docs/files.md."""

from snl.files._logs import read
from snl.files._survey import Survey

__all__ = ["Survey", "read"]
