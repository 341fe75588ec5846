"""Read and write hufpack archives: see `create` and `open`."""

from ._archive import Archive, open
from ._entry import Entry
from ._errors import DamagedError, NotAnArchiveError, UnsupportedError
from ._native import keygen
from ._report import ArchiveWarning, IncompleteError, Report
from ._snapshot import NewSnapshot, Snapshot
from ._write import Pruned, Removed, append, backup, create, prune, remove

__all__ = [
    "Archive",
    "ArchiveWarning",
    "DamagedError",
    "Entry",
    "IncompleteError",
    "NewSnapshot",
    "NotAnArchiveError",
    "Pruned",
    "Removed",
    "Report",
    "Snapshot",
    "UnsupportedError",
    "append",
    "backup",
    "create",
    "keygen",
    "open",
    "prune",
    "remove",
]
