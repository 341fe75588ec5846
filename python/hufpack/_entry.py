"""What an archive knows about one file."""

from typing import Literal, NamedTuple, TypeAlias

EntryKind: TypeAlias = Literal[
    "file", "directory", "symlink", "fifo", "character-device", "block-device", "stream", "other"
]


class Entry(NamedTuple):
    """A file, directory or other object in an archive. Fields may be added at the end."""

    path: str
    """As `os.fsdecode` gives it. It is empty for a stream, and for a directory stored as `.`.
    In an archive from a stranger it can be absolute or hold `..`."""
    kind: EntryKind
    size: int
    mode: int
    """The permissions, with the setuid, setgid and sticky bits."""
    mtime_ns: int
    uid: int | None
    gid: int | None
    target: str | None
    """What a symbolic link points to."""
    link: int | None
    """A number that it shares with its hard links, and with nothing else in its segment."""
    attributes: tuple[tuple[str, bytes], ...]
    """The names and values of its extended attributes."""
    status: Literal["whole", "changed", "incomplete", "lost"]
    """Only a whole entry is a true copy."""
    segment: int
    """The segment that holds it, counted from 1."""
    crc32: int | None
    """That of the content of a file or a stream, as `zlib.crc32` gives it."""


def stored_path(path: str) -> str:
    """The name that the library gives a path: relative, and without anything up to a last `..`."""
    names = [name for name in path.split("/") if name not in ("", ".")]
    while ".." in names:
        del names[: names.index("..") + 1]
    return "/".join(names)
