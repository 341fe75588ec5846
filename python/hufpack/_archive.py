"""An archive that is open for reading."""

import errno
import io
import os
from collections.abc import Callable, Iterator
from typing import IO, Literal, Self, TypeVar, Unpack, overload

from . import _native
from ._entry import Entry
from ._errors import DamagedError
from ._member import MemberFile
from ._options import AnyPath, ExtractOptions, Paths, Settings, path_list
from ._progress import Progress
from ._report import Report, conclude, run
from ._session import Opening, Session
from ._snapshot import Moment, Snapshot, snapshots
from ._source import locate

T = TypeVar("T")

_MOST_LINKS = 40
_BUFFER_SIZE = 64 << 10


def open(
    source: AnyPath | IO[bytes],
    *,
    segment: int | None = None,
    at: Moment | None = None,
    series: str | None = None,
    **settings: Unpack[Settings],
) -> "Archive":
    """Opens the archive at a path or a URL, or in a binary file object, which it leaves open.

    With `segment`, it shows what the archive held after that one, counted from 1. With `at`, it
    shows the last backup that has that label, or was taken by that day or time. With `series`,
    it shows a snapshot of that series, without what other series hold.
    """
    return Archive(source, segment=segment, at=at, series=series, **settings)


class Archive:
    """An archive that is open for reading, as it was when it was opened.

    Threads can share it, forked processes can go on using it, and it can be pickled.
    """

    def __init__(
        self,
        source: AnyPath | IO[bytes],
        *,
        segment: int | None = None,
        at: Moment | None = None,
        series: str | None = None,
        **settings: Unpack[Settings],
    ) -> None:
        self._start(Session.start(locate(source), settings, segment, series, at))

    def __getstate__(self) -> Opening:
        session = self._current()
        return session.source, session.settings, session.segment, session.series

    def __setstate__(self, state: Opening) -> None:
        self._start(Session.start(*state))

    def _start(self, session: Session) -> None:
        self.name = session.source.label
        """The path, the URL without its secrets, or a description of the file object."""
        self._session: Session | None = session
        self._length: int | None = None
        session.issue_warnings()

    def __repr__(self) -> str:
        return f"<hufpack.Archive {self.name!r}{', closed' if self.closed else ''}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[Entry]:
        return self.entries()

    def __len__(self) -> int:
        """The number of entries. The first call reads the whole index."""
        entries = self.entries()
        if self._length is None:
            self._length = sum(1 for _ in entries)
        return self._length

    def __bool__(self) -> bool:
        """Always true, as a file is, and without counting the entries."""
        return True

    def __contains__(self, member: AnyPath | Entry) -> bool:
        try:
            self.entry((member.path or ".") if isinstance(member, Entry) else member)
        except FileNotFoundError:
            return False
        return True

    @property
    def closed(self) -> bool:
        return self._session is None

    def close(self) -> None:
        """Frees the file and the caches, once the files from `open` are closed too."""
        session, self._session = self._session, None
        if session:
            session.issue_warnings()

    def entries(self, include: Paths = (), *, exclude: Paths = ()) -> Iterator[Entry]:
        """The entries in order of path, read from the index as they are needed.

        A pattern is a path or a glob, and takes a directory with all that it holds. If one in
        `include` matches nothing, the iterator ends with `FileNotFoundError`.
        """
        patterns = path_list(include), path_list(exclude)
        return self._current().list(lambda native: native.entries(*patterns))

    def snapshots(self) -> list[Snapshot]:
        """One for each segment, up to the one that the archive was opened as of."""
        session = self._current()
        return snapshots(session.wait_for(session.native.snapshots))

    def listdir(self, path: AnyPath = "") -> list[Entry]:
        """What a directory holds. One that has no entry of its own comes with mode 755."""
        name, session = os.fsdecode(path), self._current()
        try:
            return list(session.list(lambda native: native.read_dir(name)))
        except ValueError as error:
            raise NotADirectoryError(errno.ENOTDIR, str(error), name) from None

    def entry(self, path: AnyPath) -> Entry:
        """The entry at exactly `path`. Symbolic links are not followed."""
        return Entry._make(self._current().call(_native.Archive.entry, os.fsdecode(path)))

    def resolve(self, path: AnyPath) -> str:
        """`path` with the archive's symbolic links followed, none of which may lead out of it."""
        name, links = os.fsdecode(path), 0
        done: list[str] = []
        pending = name.split("/")[::-1]
        while pending:
            part = pending.pop()
            if part == ".." and done:
                done.pop()
            elif part == "..":
                raise self._leads_out(name)
            elif part not in ("", "."):
                target = self._link_target("/".join([*done, part]))
                if target is None:
                    done.append(part)
                    continue
                if target.startswith("/"):
                    raise self._leads_out(name)
                if (links := links + 1) > _MOST_LINKS:
                    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), name)
                pending += target.split("/")[::-1]
        return "/".join(done)

    def read(self, member: AnyPath | Entry) -> bytes:
        """The content of a file, checked. Symbolic links are followed within the archive."""
        return self._content(_native.Archive.read, member)[0]

    @overload
    def open(self, member: AnyPath | Entry, mode: Literal["rb"] = "rb") -> io.BufferedReader: ...

    @overload
    def open(
        self,
        member: AnyPath | Entry,
        mode: Literal["r", "rt"],
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> io.TextIOWrapper: ...

    def open(
        self,
        member: AnyPath | Entry,
        mode: str = "rb",
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> io.BufferedReader | io.TextIOWrapper:
        """The same content as a seekable file, which decodes only the blocks it needs.

        The modes `"r"` and `"rt"` give text, by default from UTF-8.
        """
        if mode not in ("rb", "r", "rt"):
            raise ValueError(f"mode must be 'rb', 'r' or 'rt', not {mode!r}; see hufpack.Writer")
        if mode == "rb" and (encoding, errors, newline) != (None, None, None):
            raise ValueError("encoding, errors and newline are for text; pass mode='r'")
        reader, key = self._content(_native.Archive.reader, member)
        raw = MemberFile(self._current(), key, reader)
        file: io.BufferedReader = io.BufferedReader(raw, _BUFFER_SIZE)
        if mode == "rb":
            return file
        return io.TextIOWrapper(file, encoding or "utf-8", errors, newline)

    def extract(
        self,
        directory: AnyPath,
        include: Paths = (),
        *,
        exclude: Paths = (),
        check: bool = True,
        progress: Progress | None = None,
        **options: Unpack[ExtractOptions],
    ) -> Report:
        """Restores entries under `directory`, and writes nothing outside it.

        If something was damaged, in the way or unfit, the rest is still restored; `IncompleteError`
        is then raised, or with `check=False` a warning is issued.
        """
        arguments = os.fsdecode(directory), path_list(include), path_list(exclude)
        report = self._operate(progress, _native.Archive.extract, *arguments, dict(options))
        return conclude(report, check)

    def test(self, *, check: bool = True, progress: Progress | None = None) -> Report:
        """Decodes and checks every byte. `check` is as for `extract`."""
        return conclude(self._operate(progress, _native.Archive.test), check)

    def _operate(
        self,
        progress: Progress | None,
        method: Callable[..., tuple[int, int, int]],
        *arguments: object,
    ) -> Report:
        """Uses a session of its own, whose warnings and cancellation are this operation's alone."""
        session = self._current().sibling(progress)
        return run(session.job, lambda: method(session.native, session.job, *arguments))

    def _current(self) -> Session:
        session = self._session
        if session is None:
            raise ValueError(f"{self.name} is closed")
        if session.process != os.getpid():
            session = self._session = session.in_this_process()
        return session

    def _content(
        self, method: Callable[[_native.Archive, str | int], T | None], member: AnyPath | Entry
    ) -> tuple[T, str | int]:
        """What `method` gives for the file that `member` leads to, and the key that gave it."""
        if not isinstance(member, Entry):
            name = os.fsdecode(member)
            key: str | int = name or "."
        elif member.status == "whole":
            name = member.path
            key = member.segment if member.kind == "stream" else name or "."
        else:
            raise DamagedError(f"{member.path} is not a true copy: its status is {member.status}")
        session = self._current()
        try:
            if (found := session.call(method, key)) is not None:
                return found, key
        except FileNotFoundError:
            pass
        path = self.resolve(name) or "."
        try:
            if (found := session.call(method, path)) is not None:
                return found, path
        except FileNotFoundError:
            # This passes the error on, unless the path is a directory that has no entry.
            self.listdir(path)
        else:
            if (kind := self.entry(path).kind) != "directory":
                raise OSError(errno.EINVAL, f"a {kind.replace('_', ' ')} has no content", name)
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), name)

    def _link_target(self, path: str) -> str | None:
        try:
            return self.entry(path).target
        except FileNotFoundError:
            return None

    def _leads_out(self, path: str) -> FileNotFoundError:
        return FileNotFoundError(errno.ENOENT, f"the path leads out of {self.name}", path)
