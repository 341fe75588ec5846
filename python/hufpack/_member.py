"""One file of an archive, as a raw stream."""

import errno
import io
import operator
import os
from typing import TYPE_CHECKING

from . import _native
from ._session import Session

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class MemberFile(io.RawIOBase):
    """Keeps the position itself, so that a forked child can go on with a reader of its own."""

    mode = "rb"

    def __init__(self, session: Session, key: str | int, reader: _native.Reader) -> None:
        self.name = key if isinstance(key, str) else "-"
        self._session, self._key, self._reader = session, key, reader
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        size = self._current_reader().size
        starts = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: size}
        if whence not in starts:
            raise ValueError(f"whence must be 0, 1 or 2, not {whence}")
        position = starts[whence] + operator.index(offset)
        if position < 0:
            raise ValueError(f"cannot seek to {position}, before the start of {self.name}")
        self._position = position
        return position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        content = self._take(len(view))
        view[: len(content)] = content
        return len(content)

    def readall(self) -> bytes:
        return self._take(self._current_reader().size)

    def close(self) -> None:
        if not self.closed:
            del self._reader, self._session
        super().close()

    def _take(self, size: int) -> bytes:
        reader = self._current_reader()
        content = self._session.wait_for(reader.read, self._position, size)
        self._position += len(content)
        return content

    def _current_reader(self) -> _native.Reader:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        session = self._session.in_this_process()
        if session is not self._session:
            old, new = self._reader, session.call(_native.Archive.reader, self._key)
            # A URL may lead to another archive by now.
            if not new or (new.size, new.checksum) != (old.size, old.checksum):
                raise OSError(errno.ESTALE, "the file has changed since it was opened", self.name)
            self._session, self._reader = session, new
        return self._reader
