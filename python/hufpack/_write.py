"""Making archives, adding to them, and pruning them."""

import os
from dataclasses import dataclass
from datetime import datetime
from typing import Unpack

from . import _native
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
from ._snapshot import Snapshot, snapshots, whole_seconds
from ._source import archive_file, is_url


def create(
    archive: AnyPath,
    paths: Paths,
    *,
    replace: bool = False,
    check: bool = True,
    **options: Unpack[CreateOptions],
) -> Report:
    """Archives `paths`, with all that they hold. The file takes its name only when it is whole.

    `archive` may be an `s3://` URL. A name such as `a.tar.gz` or `a.zip` gives that format.

    If a file was unreadable or changed meanwhile, the archive is still made; `IncompleteError` is
    then raised, or with `check=False` a warning is issued.
    """
    refuse_unknown(options, CreateOptions)
    job, keywords = start_writing({**options, "replace": replace})
    name, inputs = os.fsdecode(archive), path_list(paths)
    report = run(job, lambda: _native.create(job, name, is_url(name), inputs, keywords))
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
    check: bool = True,
    **options: Unpack[AddOptions],
) -> Report:
    """Adds a snapshot of `paths`, or creates the archive. Content that it has is not stored again.

    `time` is by default the present. `check` is as for `create`.
    """
    if not isinstance(time, datetime | None):
        raise TypeError(f"time: expected a datetime, not {type(time).__name__}")
    job, keywords = start_writing(options)
    name, inputs = archive_file(archive), path_list(paths)
    if not inputs:
        raise ValueError("there are no paths to back up")
    seconds = whole_seconds(time) if time else None
    report = run(job, lambda: _native.backup(job, name, inputs, label, seconds, keywords))
    return conclude(report, check)


@dataclass(frozen=True)
class Pruned:
    """What `prune` did. The snapshots have the numbers that they had before it."""

    kept: list[Snapshot]
    dropped: list[Snapshot]
    report: Report


def prune(
    archive: AnyPath,
    *,
    keep_last: int = 0,
    keep_daily: int = 0,
    keep_weekly: int = 0,
    keep_monthly: int = 0,
    dry_run: bool = False,
    check: bool = True,
    **settings: Unpack[Settings],
) -> Pruned:
    """Drops the snapshots that no rule keeps. The last always stays.

    The new archive is written aside and checked, and only then takes the name. `check` is as for
    `create`.
    """
    job, name = _native.Job(settings), archive_file(archive)
    rules = {
        "keep_last": keep_last,
        "keep_daily": keep_daily,
        "keep_weekly": keep_weekly,
        "keep_monthly": keep_monthly,
        "dry_run": dry_run,
    }
    with noting_warnings(job):
        kept, dropped, totals = _native.prune(job, name, rules)
    report = conclude(Report(*totals, take_warnings(job)), check)
    return Pruned(snapshots(kept), snapshots(dropped), report)
