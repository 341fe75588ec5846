"""The states that an archive has been in, and the ways to name one."""

import math
from collections.abc import Iterable
from datetime import UTC, date, datetime
from typing import Any, NamedTuple, TypeAlias

Moment: TypeAlias = str | date | datetime


class Snapshot(NamedTuple):
    """The archive after one of its segments. Fields may be added at the end.

    Only a backup has a time, a label, a host or a series.
    """

    segment: int
    time: datetime | None
    label: str | None
    host: str | None
    files: int
    """The regular files: in the paths that were backed up, or else in all the archive."""
    content_bytes: int
    """The sum of their sizes."""
    archive_bytes: int
    """What its segment adds to the archive."""
    series: str | None
    marked: int
    """The number of its entries that are not whole."""
    has_gap: bool
    """Whether part of its history is lost, so that it may lack files or have earlier versions."""


class NewSnapshot(NamedTuple):
    """What a backup has added, with its regular files against the last of its series."""

    segment: int
    files_new: int
    files_changed: int
    files_deleted: int


def snapshots(listed: Iterable[tuple[Any, ...]]) -> list[Snapshot]:
    """From the extension's fields, which have the time in seconds."""
    return [
        Snapshot(segment, None if seconds is None else datetime.fromtimestamp(seconds, UTC), *rest)
        for segment, seconds, *rest in listed
    ]


def whole_seconds(moment: datetime) -> int:
    return math.floor(moment.timestamp())


def text_or_seconds(at: Moment) -> str | int:
    """The extension reads text, and so a day, as the command line does."""
    if isinstance(at, datetime):
        return whole_seconds(at)
    if not isinstance(at, str | date):
        raise TypeError(f"at: expected a label, a date or a datetime, not {type(at).__name__}")
    return str(at)
