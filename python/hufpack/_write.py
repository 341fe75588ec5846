"""Making archives, and adding to them."""

from datetime import datetime
from typing import Unpack

from . import _native
from ._options import AnyPath, CreateOptions, Paths, path_list, start_writing
from ._report import Report, conclude, run
from ._snapshot import whole_seconds
from ._source import file_name


def create(
    archive: AnyPath,
    paths: Paths,
    *,
    replace: bool = False,
    check: bool = True,
    **options: Unpack[CreateOptions],
) -> Report:
    """Archives `paths`, with all that they hold. The file takes its name only when it is whole.

    If a file was unreadable or changed meanwhile, the archive is still made; `IncompleteError` is
    then raised, or with `check=False` a warning is issued.
    """
    job, keywords = start_writing({**options, "replace": replace})
    name, inputs = file_name(archive), path_list(paths)
    return conclude(run(job, lambda: _native.create(job, name, inputs, keywords)), check)


def append(
    archive: AnyPath,
    paths: Paths,
    *,
    update: bool = False,
    delete: bool = False,
    check: bool = True,
    **options: Unpack[CreateOptions],
) -> Report:
    """Adds `paths` as a new segment, or creates the archive. A failure leaves it as it was.

    `update` adds only what is new or changed. `delete` does that too, and records what has gone.
    `check` is as for `create`.
    """
    job, keywords = start_writing(options)
    name, inputs = file_name(archive), path_list(paths)
    report = run(job, lambda: _native.append(job, name, inputs, update, delete, keywords))
    return conclude(report, check)


def backup(
    archive: AnyPath,
    paths: Paths,
    *,
    label: str | None = None,
    time: datetime | None = None,
    check: bool = True,
    **options: Unpack[CreateOptions],
) -> Report:
    """Adds a snapshot of `paths`, or creates the archive. Content that it has is not stored again.

    `time` is by default the present. `check` is as for `create`.
    """
    job, keywords = start_writing(options)
    name, inputs = file_name(archive), path_list(paths)
    seconds = whole_seconds(time) if time else None
    report = run(job, lambda: _native.backup(job, name, inputs, label, seconds, keywords))
    return conclude(report, check)
