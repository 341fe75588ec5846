"""What an operation did, and how its warnings reach the caller."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Literal, TypeAlias

from . import _native
from ._snapshot import NewSnapshot

WarningKind: TypeAlias = Literal["notice", "unreadable", "skipped", "damaged", "lost", "different"]


class ArchiveWarning(UserWarning):
    """Something that an operation met and went on from. Only a notice means nothing is wrong."""

    def __init__(
        self,
        message: str,
        kind: WarningKind = "notice",
        path: str | None = None,
        is_routine: bool = False,
    ) -> None:
        super().__init__(message)
        self.kind = kind
        self.path = path
        """The path in the archive that it concerns, if it concerns one."""
        self.is_routine = is_routine
        """Whether a sound job gives it on every run. Such a notice is only in the report."""


@dataclass(frozen=True)
class Report:
    """What an operation did. It may have finished and yet have left something out."""

    entries: int
    content_bytes: int
    archive_bytes: int
    """The bytes of archive written, if any were."""
    warnings: tuple[ArchiveWarning, ...]
    snapshot: NewSnapshot | None = None
    """What a backup has added."""

    @property
    def problems(self) -> tuple[ArchiveWarning, ...]:
        """The warnings that are more than notices."""
        return tuple(warning for warning in self.warnings if warning.kind != "notice")

    @property
    def is_clean(self) -> bool:
        """Whether nothing was skipped, changed or damaged."""
        return not self.problems


class IncompleteError(OSError):
    """The operation ran to its end, but with problems. `report` has all of them."""

    def __init__(self, report: Report) -> None:
        first, *others = report.problems
        super().__init__(f"{first} (and {len(others)} more)" if others else str(first))
        self.report = report

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.report,), self.__dict__


def take_warnings(job: _native.Job) -> tuple[ArchiveWarning, ...]:
    return tuple(ArchiveWarning(*fields) for fields in job.take_warnings())


@contextmanager
def noting_warnings(job: _native.Job) -> Iterator[None]:
    """Makes the warnings so far notes on any exception."""
    try:
        yield
    except BaseException as error:
        add_notes(error, take_warnings(job))
        raise


def run(job: _native.Job, work: Callable[[], tuple[int, int, int]]) -> Report:
    with noting_warnings(job):
        return Report(*work(), take_warnings(job))


def conclude(report: Report, check: bool) -> Report:
    """Raises if `check` is on and there are problems, and otherwise issues the warnings."""
    if check and not report.is_clean:
        error = IncompleteError(report)
        add_notes(error, (warning for warning in report.warnings if warning.kind == "notice"))
        raise error
    issue(report.warnings)
    return report


def add_notes(error: BaseException, found: Iterable[ArchiveWarning]) -> None:
    for warning in found:
        error.add_note(str(warning))


def issue(found: Iterable[ArchiveWarning]) -> None:
    """Passes each to `warnings.warn`, in the name of the first caller outside this package."""
    level, package = 1, os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    rest = (warning for warning in found if not warning.is_routine)
    try:
        for warning in rest:
            warnings.warn(warning, stacklevel=level)
    except ArchiveWarning as raised:
        # A filter has made it an exception, which must not hide the others.
        add_notes(raised, rest)
        raise
