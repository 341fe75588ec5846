"""Read and write hufpack archives: see `create` and `open`."""

from ._archive import Archive, open
from ._entry import Entry
from ._errors import DamagedError, NotAnArchiveError, UnsupportedError
from ._report import ArchiveWarning, IncompleteError, Report
from ._write import append, create

__all__ = [
    "Archive",
    "ArchiveWarning",
    "DamagedError",
    "Entry",
    "IncompleteError",
    "NotAnArchiveError",
    "Report",
    "UnsupportedError",
    "append",
    "create",
    "open",
]
