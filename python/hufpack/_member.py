"""One file of an archive, as a raw stream."""

import io
import operator
import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from . import _native

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer


class MemberFile(io.RawIOBase):
    """Keeps the position itself, so that a forked child can go on with a reader of its own."""

    mode = "rb"

    def __init__(
        self,
        name: str,
        reader: _native.Reader,
        reopen: Callable[[], _native.Reader],
        issue_warnings: Callable[[], None],
    ) -> None:
        self.name = name
        self._reopen, self._issue_warnings = reopen, issue_warnings
        self._reader, self._process = reader, os.getpid()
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
            del self._reader, self._reopen, self._issue_warnings
        super().close()

    def _take(self, size: int) -> bytes:
        reader = self._current_reader()
        try:
            content = reader.read(self._position, size)
        finally:
            self._issue_warnings()
        self._position += len(content)
        return content

    def _current_reader(self) -> _native.Reader:
        if self.closed:
            raise ValueError("I/O operation on closed file")
        if self._process != os.getpid():
            self._reader, self._process = self._reopen(), os.getpid()
        return self._reader
