"""Making archives, and adding to them."""

import os
from typing import Unpack

from . import _native
from ._options import AnyPath, CreateOptions, Paths, path_list, start_job
from ._report import Report, conclude, run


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
    job, keywords = start_job({**options, "replace": replace})
    name, inputs = os.fsdecode(archive), path_list(paths)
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
    job, keywords = start_job(options)
    name, inputs = os.fsdecode(archive), path_list(paths)
    report = run(job, lambda: _native.append(job, name, inputs, update, delete, keywords))
    return conclude(report, check)
