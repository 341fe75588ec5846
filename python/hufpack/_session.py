"""One process's use of an archive."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import TypeAlias, TypeVar, TypeVarTuple

from . import _native
from ._entry import Entry
from ._options import Settings
from ._progress import Progress, watched
from ._report import issue, noting_warnings, take_warnings
from ._snapshot import Moment, text_or_seconds
from ._source import Folder, Source, Url

T = TypeVar("T")
Key = TypeVar("Key")
Arguments = TypeVarTuple("Arguments")

# What a `Session` is made from, which can be pickled.
Opening: TypeAlias = tuple[Source | Url | Folder, Settings, int | None, str | None]


class Session:
    """The extension's archive, whose caches and threads serve only the process that opened it."""

    def __init__(
        self,
        source: Source | Url | Folder,
        settings: Settings,
        segment: int | None = None,
        series: str | None = None,
        job: _native.Job | None = None,
    ) -> None:
        self.source, self.settings, self.segment = source, settings, segment
        self.series = series
        self.process = os.getpid()
        self.job = job or _native.Job(settings)
        self.native = source.open(self.job, segment).as_of(segment, series)

    @classmethod
    def start(
        cls,
        source: Source | Url | Folder,
        settings: Settings,
        segment: int | None,
        series: str | None,
        at: Moment | None = None,
    ) -> "Session":
        """One as of a segment, a label or a time, with its index found and its warnings waiting."""
        if segment is not None and at is not None:
            raise ValueError("pass either segment or at, not both")
        if segment is not None and not 0 < segment < 1 << 32:
            raise ValueError(f"there is no segment {segment}; they are counted from 1")
        session = cls(source, settings, segment, series)
        with noting_warnings(session.job):
            session.native.load(session.job)
            if at is not None or series is not None:
                moment = None if at is None else text_or_seconds(at)
                session.segment = session.native.segment_at(moment)
                session.native = session.native.as_of(session.segment, series)
        return session

    def sibling(self, progress: Progress | None = None) -> "Session":
        """Another in this process, with its own warnings and cancellation."""
        job = watched(self.job, progress)
        return Session(self.source, self.settings, self.segment, self.series, job)

    def in_this_process(self) -> "Session":
        if self.process == os.getpid():
            return self
        return Session(self.source, self.settings, self.segment, self.series)

    def issue_warnings(self) -> None:
        if self.process == os.getpid() and (found := take_warnings(self.job)):
            issue(found)

    def call(self, method: Callable[[_native.Archive, Key], T], key: Key) -> T:
        return self.wait_for(method, self.native, key)

    def wait_for(self, read: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Does a read that has no thread of its own in the extension, and issues its warnings."""
        try:
            if isinstance(self.source, Url):
                return _on_a_thread(lambda: read(*arguments))
            return read(*arguments)
        finally:
            self.issue_warnings()

    def list(self, start: Callable[[_native.Archive], _native.Listing]) -> Iterator[Entry]:
        """The entries of a listing. A forked child starts it again, and skips what it has had."""
        session, listing, listed, given = self, None, 0, 0
        while True:
            if listing is None or session.process != os.getpid():
                session = session.in_this_process()
                listing, listed = session.wait_for(start, session.native), 0
            batch = session.wait_for(listing.next_batch)
            if not batch:
                return
            yield from map(Entry._make, batch[given - listed :])
            listed += len(batch)
            given = max(given, listed)


def _on_a_thread(work: Callable[[], T]) -> T:
    """Keeps the caller open to Ctrl-C while `work` waits for a server, at exit too."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="hufpack", daemon=True).start()
    # A signal that comes just before a wait begins does not end it, so the waits are short.
    while not wait([outcome], timeout=0.05).done:
        pass
    return outcome.result()
