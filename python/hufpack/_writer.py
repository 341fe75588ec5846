"""An archive that is written one member at a time."""

import io
import os
import time
import warnings
from typing import IO, TYPE_CHECKING, Self, Unpack

from . import _native
from ._destination import discard, target_of
from ._options import AnyPath, CreateOptions, Paths, path_list, refuse_unknown, start_writing
from ._report import Report, conclude, run

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class Writer:
    """Writes an archive to a path, an `s3://` URL or a binary file object, which it leaves open.

    The archive appears when the `with` block ends or `close` is called, and not at all after an
    exception. Threads can share a writer. The keywords are those of `create`.
    """

    _open: _native.Writer | None = None

    def __init__(
        self,
        archive: AnyPath | IO[bytes],
        *,
        replace: bool = False,
        check: bool = True,
        **options: Unpack[CreateOptions],
    ) -> None:
        refuse_unknown(options, CreateOptions)
        self.report: Report | None = None
        """What was written, once the writer has been closed."""
        self._check, self._process = check, os.getpid()
        self._now = divmod(time.time_ns(), 10**9)
        self._job, keywords = start_writing({**options, "replace": replace}, has_total=False)
        self._target = target_of(archive)
        try:
            self._open = _native.Writer(self._job, self._target, keywords)
        except BaseException:
            discard(self._target)
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self.discard()

    def __del__(self) -> None:
        if not self.closed and self._process == os.getpid():
            self.discard()
            message = "a hufpack.Writer was never closed, so its archive was not made"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    @property
    def closed(self) -> bool:
        return self._open is None

    def write_bytes(
        self,
        name: AnyPath,
        data: "ReadableBuffer",
        *,
        mode: int = 0o644,
        mtime_ns: int | None = None,
    ) -> None:
        """Adds a file. Its time is by default that at which the writer was made."""
        self._current().add_file(self._metadata(name, mode, mtime_ns), data)

    def open(
        self, name: AnyPath, *, mode: int = 0o644, mtime_ns: int | None = None
    ) -> "WritableMember":
        """Adds a file of any length, and returns a binary file to write it to.

        Nothing else can be added until that is closed.
        """
        self._current().start_file(self._metadata(name, mode, mtime_ns))
        return WritableMember(self, os.fsdecode(name))

    def add(self, paths: Paths) -> None:
        """Adds `paths` from the disk, with all that they hold. They may be read up to `close`."""
        self._current().add_paths(path_list(paths))

    def close(self) -> Report:
        """Finishes the archive, and gives it its name."""
        if self.report is None:
            try:
                self.report = run(self._job, self._current().commit)
            except BaseException:
                self.discard()
                raise
            self._open = None
            conclude(self.report, self._check)
        return self.report

    def discard(self) -> None:
        """Gives the archive up, unless it has been closed."""
        native, self._open = self._open, None
        if native is not None and self._process == os.getpid():
            native.discard()
            discard(self._target)

    def _current(self) -> _native.Writer:
        native = self._open
        if native is None:
            state = "closed" if self.report else "discarded, so there is no archive"
            raise ValueError(f"the writer has been {state}")
        if self._process != os.getpid():
            raise ValueError("a writer serves only the process that made it")
        return native

    def _metadata(
        self, name: AnyPath, mode: int, mtime_ns: int | None
    ) -> tuple[str, int, tuple[int, int]]:
        return os.fsdecode(name), mode, self._now if mtime_ns is None else divmod(mtime_ns, 10**9)


class WritableMember(io.BufferedIOBase):
    """One file of a `Writer`. An exception that leaves its `with` block discards the archive."""

    mode = "wb"

    def __init__(self, writer: Writer, name: str) -> None:
        self.name, self._writer, self._size = name, writer, 0

    def __exit__(self, error_type: object, *_: object) -> None:
        # Otherwise the part that was written would pass for the whole file.
        if error_type is not None:
            self._writer.discard()
        self.close()

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._size

    def write(self, data: "ReadableBuffer") -> int:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        size = self._writer._current().write(data)
        self._size += size
        return size

    def close(self) -> None:
        if not self.closed and not self._writer.closed:
            self._writer._current().end_file()
        super().close()
