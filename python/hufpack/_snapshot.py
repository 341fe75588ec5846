"""The states that an archive has been in, and the ways to name one."""

import math
from collections.abc import Iterable
from datetime import UTC, date, datetime
from typing import Any, NamedTuple, TypeAlias

Moment: TypeAlias = str | date | datetime


class Snapshot(NamedTuple):
    """The archive after one of its segments. Only a backup has a time, a label or a host."""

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
