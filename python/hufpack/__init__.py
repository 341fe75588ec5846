"""Read and write hufpack archives: see `create` and `open`."""

from ._archive import Archive, open
from ._entry import Entry
from ._errors import DamagedError, NotAnArchiveError, UnsupportedError
from ._native import keygen
from ._report import ArchiveWarning, IncompleteError, Report
from ._snapshot import Snapshot
from ._write import Pruned, append, backup, create, prune

__all__ = [
    "Archive",
    "ArchiveWarning",
    "DamagedError",
    "Entry",
    "IncompleteError",
    "NotAnArchiveError",
    "Pruned",
    "Report",
    "Snapshot",
    "UnsupportedError",
    "append",
    "backup",
    "create",
    "keygen",
    "open",
    "prune",
]
