"""Where an archive's bytes come from, in a form that survives `fork` and pickling."""

import errno
import io
import os
import re
import shutil
import stat
import tempfile
import threading
import weakref
from typing import IO, Any

from . import _native
from ._options import AnyPath

# A user, a password and a query may all be secrets, so the groups leave them out.
_URL = re.compile(r"(https?://)(?:[^/?#]*@)?([^?#]*)|(s3://)(?:[^/]*@)?(.*)", re.IGNORECASE)


def is_url(name: str) -> bool:
    """A local file of the same name comes first."""
    return bool(_URL.match(name)) and not os.path.lexists(name)


def archive_file(archive: AnyPath) -> str:
    """The name to write to, for all but `create`, which alone takes any URL and format."""
    name = os.fsdecode(archive)
    if _native.is_folder(name):
        return name
    if is_url(name):
        raise ValueError("only hufpack.create writes to a URL, unless it ends in a slash")
    if _native.names_other_format(name):
        raise ValueError(f"{name} is named as a tar or zip file, which only hufpack.create writes")
    return name


def replaced(label: str) -> OSError:
    return OSError(errno.ESTALE, "the archive has been replaced since it was opened", label)


def locate(origin: AnyPath | IO[bytes]) -> "Source | Url | Folder":
    if isinstance(origin, str) and is_url(origin):
        return Url(origin)
    if isinstance(origin, str | bytes | os.PathLike) and _native.is_folder(os.fsdecode(origin)):
        return Folder(os.fsdecode(origin))
    return Source(origin)


class Folder:
    """A folder of volumes on a disk, which each process opens for itself."""

    def __init__(self, path: str) -> None:
        self._path = os.path.realpath(path)
        self.label = path

    def open(self, job: _native.Job, segment: int | None) -> _native.Archive:
        return _native.Archive.of_folder(job, self._path, segment)


class Url:
    """An archive that the library fetches itself."""

    def __init__(self, url: str) -> None:
        self._url = url
        self.label = "".join(_URL.findall(url)[0])

    def open(self, job: _native.Job, segment: int | None) -> _native.Archive:
        return _native.Archive.of_url(job, self._url, segment)


class Source:
    """The bytes that a path or a binary file object had when this was made."""

    def __init__(self, origin: AnyPath | IO[bytes]) -> None:
        # What another process can open to get the same bytes.
        self._origin: str | IO[bytes]
        if isinstance(origin, str | bytes | os.PathLike):
            self.label = os.fsdecode(origin)
            self._open_path(self.label)
        elif isinstance(origin, io.TextIOBase) or not hasattr(origin, "read"):
            raise TypeError(f"expected a path or a binary file object, not {type(origin).__name__}")
        else:
            name = getattr(origin, "name", None)
            self.label = name if isinstance(name, str) else f"<{type(origin).__name__}>"
            self._open_file(origin)

    def open(self, job: _native.Job, segment: int | None) -> _native.Archive:
        return _native.Archive(job, self.store, self.label, segment)

    def _open_path(self, path: str) -> None:
        mode = os.stat(path).st_mode
        if stat.S_ISREG(mode) or stat.S_ISBLK(mode):
            self._origin, self.store = os.path.realpath(path), _native.Store.of_path(path)
        else:
            with open(path, "rb") as file:
                self._spool(file)

    def _open_file(self, file: IO[bytes]) -> None:
        if not (hasattr(file, "seekable") and file.seekable()):
            return self._spool(file)
        size = file.seek(0, os.SEEK_END)
        # Other file objects have a descriptor too, but it need not hold the bytes that they give.
        if type(getattr(file, "raw", file)) is io.FileIO:
            is_named = isinstance(file.name, str)
            self._origin = os.path.realpath(file.name) if is_named else file
            self.store = _native.Store.of_function(_Descriptor(file).read, size)
        else:
            self._origin = file
            self.store = _native.Store.of_function(_Seeker(file).read, size)

    def _spool(self, file: IO[bytes]) -> None:
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            self._open_file(copy)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._origin, self.label, self.store.size, self.store.ending()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        origin, label, size, ending = state
        Source.__init__(self, origin)
        self.label, self.store = label, self.store.truncated(size)
        if (self.store.size, self.store.ending()) != (size, ending):
            raise replaced(label)


class _Descriptor:
    """Reads a real file without using its position, which forked processes share."""

    def __init__(self, file: IO[bytes]) -> None:
        self._descriptor = os.dup(file.fileno())
        weakref.finalize(self, os.close, self._descriptor).atexit = False

    def read(self, size: int, position: int) -> bytes:
        return os.pread(self._descriptor, size, position)


class _Seeker:
    """Reads any file object, for one thread at a time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        # By process, since a child may inherit a lock that one of its parent's threads holds.
        self._locks: dict[int, threading.Lock] = {}

    def read(self, size: int, position: int) -> bytes:
        with self._locks.setdefault(os.getpid(), threading.Lock()):
            self._file.seek(position)
            return self._file.read(size)
