"""Read and write hufpack archives: see `create`, `Writer` and `open`."""

from ._archive import Archive, open
from ._entry import Entry
from ._errors import DamagedError, NotAnArchiveError, UnsupportedError
from ._native import keygen
from ._one_shot import compress, decompress
from ._report import ArchiveWarning, IncompleteError, Report
from ._snapshot import NewSnapshot, Snapshot
from ._write import Pruned, Removed, append, backup, create, prune, remove
from ._writer import Writer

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
    "Writer",
    "append",
    "backup",
    "compress",
    "create",
    "decompress",
    "keygen",
    "open",
    "prune",
    "remove",
]
