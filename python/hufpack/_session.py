"""One process's use of an archive."""

import os
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

from . import _native
from ._entry import Entry
from ._options import Settings, start_job
from ._report import issue, take_warnings
from ._source import Source

T = TypeVar("T")
Key = TypeVar("Key")

# What a `Session` is made from, which can be pickled.
Opening: TypeAlias = tuple[Source, Settings, int | None]


class Session:
    """The extension's archive, whose caches and threads serve only the process that opened it."""

    def __init__(self, source: Source, settings: Settings, segment: int | None = None) -> None:
        self.source, self.settings, self.segment = source, settings, segment
        self.process = os.getpid()
        self.job, unknown = start_job(settings)
        if unknown:
            raise TypeError(f"unexpected keyword argument '{next(iter(unknown))}'")
        self.native = _native.Archive(self.job, source.store, source.label, segment)

    def reopened(self) -> "Session":
        return Session(self.source, self.settings, self.segment)

    def in_this_process(self) -> "Session":
        return self if self.process == os.getpid() else self.reopened()

    def issue_warnings(self) -> None:
        if self.process == os.getpid() and (found := take_warnings(self.job)):
            issue(found)

    def call(self, method: Callable[[_native.Archive, Key], T], key: Key) -> T:
        try:
            return method(self.native, key)
        finally:
            self.issue_warnings()

    def list(self, start: Callable[[_native.Archive], _native.Listing]) -> Iterator[Entry]:
        """The entries of a listing. A forked child starts it again, and skips what it has had."""
        session, listing, listed, given = self, None, 0, 0
        while True:
            try:
                if listing is None or session.process != os.getpid():
                    session = session.in_this_process()
                    listing, listed = start(session.native), 0
                batch = listing.next_batch()
            finally:
                session.issue_warnings()
            if not batch:
                return
            yield from map(Entry._make, batch[given - listed :])
            listed += len(batch)
            given = max(given, listed)
