"""The states that an archive has been in."""

import math
from datetime import UTC, datetime
from typing import NamedTuple


class Snapshot(NamedTuple):
    """The archive after one of its segments. Only a backup has a time, a label or a host."""

    segment: int
    time: datetime | None
    label: str | None
    host: str | None


def snapshot(segment: int, seconds: int | None, label: str | None, host: str | None) -> Snapshot:
    time = None if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return Snapshot(segment, time, label, host)


def whole_seconds(time: datetime) -> int:
    return math.floor(time.timestamp())
