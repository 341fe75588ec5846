"""Where a new archive goes: a path, a URL or a binary file object."""

import errno
import io
import os
import threading
from contextlib import suppress
from typing import IO, TypeAlias

from ._options import AnyPath
from ._source import is_url


class FileObject:
    """The caller's file, as the extension's threads write to it."""

    def __init__(self, file: IO[bytes]) -> None:
        if isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
            raise TypeError(f"expected a path or a binary file object, not {type(file).__name__}")
        self._file = file
        self._lock = threading.Lock()
        self._is_discarded = False
        self.descriptor: int | None = None
        with suppress(AttributeError, OSError):
            self.descriptor = file.fileno()
        # Where the archive starts, if cutting the file back to there loses nothing else.
        self._start: int | None = None
        with suppress(AttributeError, OSError, ValueError):
            if file.seekable():
                position = file.tell()
                file.seek(0, os.SEEK_END)
                self._start = position if file.tell() == position else None
                file.seek(position)

    def write(self, data: bytes) -> None:
        with self._lock:
            while data and not self._is_discarded:
                written: int | None = self._file.write(data)
                if written is None and not isinstance(self._file, io.RawIOBase):
                    return
                if not written:
                    raise BlockingIOError(errno.EAGAIN, "the file object takes no more bytes")
                data = data[written:]

    def flush(self) -> None:
        with self._lock:
            if not self._is_discarded and hasattr(self._file, "flush"):
                self._file.flush()

    def discard(self) -> None:
        """Stops all writing, and takes back what has been written if the file allows that."""
        self._is_discarded = True
        if self._start is not None:
            with self._lock, suppress(AttributeError, OSError, ValueError):
                self._file.truncate(self._start)
                self._file.seek(self._start)


# A name comes with whether it is a URL.
Target: TypeAlias = tuple[str, bool] | FileObject


def target_of(archive: AnyPath | IO[bytes]) -> Target:
    if not isinstance(archive, str | bytes | os.PathLike):
        return FileObject(archive)
    name = os.fsdecode(archive)
    if name.lower().startswith("s3://") and not is_url(name):
        raise ValueError(f"{name} is both a URL and a local file; move the file, or put ./ first")
    return name, is_url(name)


def discard(target: Target) -> None:
    """After a failure. The library itself removes an unfinished file or upload."""
    if isinstance(target, FileObject):
        target.discard()
