"""Making archives, adding to them, and pruning them."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import IO, Unpack

from . import _native
from ._destination import discard, target_of
from ._entry import Entry
from ._options import (
    AddOptions,
    AnyPath,
    CreateOptions,
    Paths,
    Settings,
    path_list,
    refuse_unknown,
    start_writing,
)
from ._report import Report, conclude, noting_warnings, run, take_warnings
from ._snapshot import NewSnapshot, Snapshot, snapshots, whole_seconds
from ._source import archive_file


def create(
    archive: AnyPath | IO[bytes],
    paths: Paths,
    *,
    replace: bool = False,
    check: bool = True,
    **options: Unpack[CreateOptions],
) -> Report:
    """Archives `paths`, with all that they hold. The file takes its name only when it is whole.

    `archive` may be an `s3://` URL, or a binary file object, which is left open. A name such as
    `a.tar.gz` or `a.zip` gives that format, and a `str` that ends in `/` a folder of volumes.

    If a file was unreadable or changed meanwhile, the archive is still made; `IncompleteError` is
    then raised, or with `check=False` a warning is issued.
    """
    refuse_unknown(options, CreateOptions)
    job, keywords = start_writing({**options, "replace": replace})
    target, inputs = target_of(archive), path_list(paths)
    try:
        report = run(job, lambda: _native.create(job, target, inputs, keywords))
    except BaseException:
        discard(target)
        raise
    return conclude(report, check)


def append(
    archive: AnyPath,
    paths: Paths,
    *,
    update: bool = False,
    delete: bool = False,
    check: bool = True,
    **options: Unpack[AddOptions],
) -> Report:
    """Adds `paths` as a new segment, or creates the archive. A failure leaves it as it was.

    `update` adds only what is new or changed. `delete` does that too, and records what has gone.
    `check` is as for `create`.
    """
    job, keywords = start_writing(options)
    name, inputs = archive_file(archive), path_list(paths)
    report = run(job, lambda: _native.append(job, name, inputs, update, delete, keywords))
    return conclude(report, check)


def backup(
    archive: AnyPath,
    paths: Paths,
    *,
    label: str | None = None,
    time: datetime | None = None,
    series: str | None = None,
    allow_empty: bool = False,
    reread: bool = False,
    check: bool = True,
    **options: Unpack[AddOptions],
) -> Report:
    """Adds a snapshot of `paths`, or creates the archive. Content that it has is not stored again.

    `time` is by default the present, and `series` that of this host and these paths. Without
    `allow_empty`, a path that has become empty or is no longer a mount point raises `ValueError`.
    `reread` trusts no file's times. `check` is as for `create`.
    """
    if not isinstance(time, datetime | None):
        raise TypeError(f"time: expected a datetime, not {type(time).__name__}")
    job, keywords = start_writing(options)
    name, inputs = archive_file(archive), path_list(paths)
    if not inputs:
        raise ValueError("there are no paths to back up")
    snapshot = {
        "label": label,
        "time": whole_seconds(time) if time else None,
        "series": series,
        "allow_empty": allow_empty,
        "reread": reread,
    }
    with noting_warnings(job):
        totals, added = _native.backup(job, name, inputs, snapshot, keywords)
    return conclude(Report(*totals, take_warnings(job), NewSnapshot(*added)), check)


@dataclass(frozen=True)
class Pruned:
    """What `prune` did. The snapshots have the numbers that they had before it."""

    kept: list[Snapshot]
    dropped: list[Snapshot]
    report: Report
    reasons: dict[int, list[str]]
    """For the number of each snapshot that is kept, why it is, as in `["last", "daily"]`."""


def prune(
    archive: AnyPath,
    *,
    keep_last: int = 0,
    keep_hourly: int = 0,
    keep_daily: int = 0,
    keep_weekly: int = 0,
    keep_monthly: int = 0,
    keep_yearly: int = 0,
    keep_within: timedelta | None = None,
    keep_label: str | Iterable[str] = (),
    drop: int | Iterable[int] = (),
    dry_run: bool = False,
    check: bool = True,
    **settings: Unpack[Settings],
) -> Pruned:
    """Drops the snapshots that no rule keeps in their series, and those that `drop` numbers.

    The new archive is written aside and checked, and only then takes the name. `check` is as for
    `create`.
    """
    job, name = _native.Job(settings), archive_file(archive)
    rules = {
        "keep_last": keep_last,
        "keep_hourly": keep_hourly,
        "keep_daily": keep_daily,
        "keep_weekly": keep_weekly,
        "keep_monthly": keep_monthly,
        "keep_yearly": keep_yearly,
        "keep_within": keep_within,
        "keep_label": [keep_label] if isinstance(keep_label, str) else list(keep_label),
        "drop": [drop] if isinstance(drop, int) else list(drop),
        "dry_run": dry_run,
    }
    with noting_warnings(job):
        kept, reasons, dropped, totals = _native.prune(job, name, rules)
    report = conclude(Report(*totals, take_warnings(job)), check)
    by_number = {fields[0]: why for fields, why in zip(kept, reasons, strict=True)}
    return Pruned(snapshots(kept), snapshots(dropped), report, by_number)


@dataclass(frozen=True)
class Removed:
    """What `remove` did."""

    entries: list[Entry]
    """Each entry that has gone, in order of path and then of segment."""
    report: Report


def remove(
    archive: AnyPath,
    paths: Paths,
    *,
    dry_run: bool = False,
    check: bool = True,
    **settings: Unpack[Settings],
) -> Removed:
    """Takes paths or globs out of every snapshot, bytes included.

    The archive is replaced as by `prune`. `check` is as for `create`.
    """
    job, name = _native.Job(settings), archive_file(archive)
    with noting_warnings(job):
        entries, totals = _native.remove(job, name, path_list(paths), dry_run)
    report = conclude(Report(*totals, take_warnings(job)), check)
    return Removed([Entry._make(fields) for fields in entries], report)
