"""The states that an archive has been in, and the ways to name one."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from typing import Any, NamedTuple, TypeAlias

Moment: TypeAlias = str | date | datetime

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d(?P<time>[T ]\d\d:.*)?")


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


def label_or_seconds(at: Moment) -> str | int:
    """A day stands for its last second, in local time."""
    if isinstance(at, str):
        if not (match := _ISO_DATE.fullmatch(at)):
            return at
        at = datetime.fromisoformat(at) if match["time"] else date.fromisoformat(at)
    if not isinstance(at, date):
        raise TypeError(f"at: expected a label, a date or a datetime, not {type(at).__name__}")
    return whole_seconds(at if isinstance(at, datetime) else datetime.combine(at, time.max))


def check_label(label: str | None) -> None:
    if label and _ISO_DATE.fullmatch(label):
        raise ValueError(f"the label {label!r} is a date, which is how at= would take it")
