"""Making one archive of parts that workers write."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace as with_fields
from typing import Any, Unpack

from distributed import Client

from .. import _native
from .._destination import target_of
from .._options import (
    AnyPath,
    CreateOptions,
    Paths,
    StorageOptions,
    path_list,
    refuse_unknown,
    start_job,
    start_writing,
)
from .._report import Report, conclude, noting_warnings, run, take_warnings
from .._source import is_url
from ._parts import check_part_count, merge, run_all, split, stage, thread_count

# The client's walk applies the other keywords, and the key travels in the ticket.
_FOR_WORKERS = {
    *StorageOptions.__annotations__,
    "prefix",
    "dereference",
    "ignore_missing",
    "timeout",
}


def create(
    client: Client,
    archive: AnyPath,
    paths: Paths,
    *,
    parts: int | None = None,
    replace: bool = False,
    check: bool = True,
    **options: Unpack[CreateOptions],
) -> Report:
    """Does what `hufpack.create` does, with the workers reading and coding.

    They write straight into an `archive` that is a folder, on a shared disk or in S3. `parts` is
    the most tasks; by default four for each worker thread. Each uses one thread, unless `threads`
    says otherwise.
    """
    check_part_count(parts)
    refuse_unknown(options, CreateOptions)
    if "progress" in options:
        raise TypeError("unexpected keyword argument 'progress'")
    name, base = os.fsdecode(archive), os.path.realpath(os.fsdecode(options.get("directory", ".")))
    job, keywords = start_writing({**options, "directory": base, "replace": replace})
    chosen = {key: value for key, value in options.items() if key in _FOR_WORKERS}
    for_workers = {"threads": 1, **chosen, "directory": base}
    with _folder_for_parts(name) as (folder, scratch):
        with stage("walk"), noting_warnings(job):
            assembly, ticket, items = _native.Assembly.begin(
                job, target_of(name), scratch, path_list(paths), keywords
            )
        try:
            with stage("plan"):
                own = scratch and os.path.basename(scratch)
                items = [item for item in items if os.path.basename(item[0]) != own]
                plan = split(items, thread_count(client), parts)
            with stage("write"):
                calls = [(folder, ticket, part, for_workers) for part in plan]
                written = run_all(client, write_part, calls)
            with stage("join"), noting_warnings(job):
                *_, length = assembly.finish(job, [part for part, _ in written])
        finally:
            assembly.abandon()
    reports = [Report(0, 0, 0, take_warnings(job)), *(report for _, report in written)]
    return conclude(with_fields(merge(reports), archive_bytes=length), check)


def write_part(
    folder: str, ticket: tuple[bytes, bytes | None], paths: list[str], keywords: dict[str, Any]
) -> tuple[bytes, Report]:
    """Every attempt has volumes of its own, since two may run at once and read other content."""
    job, rest = start_job(keywords)
    written: list[bytes] = []

    def write() -> tuple[int, int, int]:
        part, totals = _native.write_part(job, folder, ticket, paths, rest)
        written.append(part)
        return totals

    report = run(job, write)
    if report.entries != len(paths) and not report.warnings:
        raise OSError(f"the part from {paths[0]} differs from its plan, and no warning says why")
    return written[0], report


@contextmanager
def _folder_for_parts(name: str) -> Iterator[tuple[str, str | None]]:
    """The folder that the workers write to, and the same again if it is not the archive itself."""
    if _native.is_folder(name):
        yield (name if is_url(name) else os.path.realpath(name)), None
        return
    if is_url(name):
        raise ValueError("a cluster writes to S3 only as a folder; end the URL in a slash")
    beside = os.path.dirname(os.path.realpath(name))
    scratch = tempfile.mkdtemp(prefix=".hufpack-", suffix=".tmp", dir=beside)
    try:
        yield scratch, scratch
    finally:
        # Dask cannot stop a task that is running, which may add a file after the listing.
        for _ in range(3):
            shutil.rmtree(scratch, ignore_errors=True)
