"""Extracting one archive, with each worker restoring a run of its files."""

import errno
import hashlib
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

from distributed import Client

from .._entry import Entry, stored_path
from .._options import AnyPath, OwnerOptions, Settings, refuse_unknown, take_settings
from .._report import ArchiveWarning, Report, conclude, run, take_warnings
from .._session import Opening, Session
from .._snapshot import Moment
from .._source import Source, locate, replaced
from ._parts import check_part_count, merge, run_all, split, stage, thread_count

# What the library calls a file until it is whole.
_TEMPORARY_NAME = re.compile(r"\.hufpack-\d+-\d+\.tmp")


class _Options(Settings, OwnerOptions):
    pass


def extract(
    client: Client,
    archive: AnyPath,
    directory: AnyPath,
    *,
    segment: int | None = None,
    at: Moment | None = None,
    parts: int | None = None,
    check: bool = True,
    **options: Unpack[_Options],
) -> Report:
    """Restores all of `archive` in `directory`, which must be empty or not exist.

    Only its owner can enter `directory` until the job has ended, and it stays so after a failure.
    `parts` is the most tasks that there are. Each uses one thread, unless `threads` says otherwise.
    """
    check_part_count(parts)
    refuse_unknown(options, _Options)
    # A task that runs again must not mind what it wrote before. Nothing else is there to replace.
    settings, keywords = take_settings({"threads": 1, **options, "existing": "overwrite"})
    source = locate(archive)
    session = Session.start(source, settings, segment, None, at)
    opening: Opening = source, settings, session.segment, session.series
    with stage("plan"):
        entries = _list(session, [])
        listing = Report(0, 0, 0, (*take_warnings(session.job), *_lacking_directories(entries)))
        _refuse_unfit(entries, source.label)
        # A path comes twice if its last entry is not whole, and one task deals with both.
        files = {
            entry.path: (entry.path, entry.size, entry.link and (entry.segment, entry.link))
            for entry in reversed(entries)
            if entry.kind != "directory"
        }
        plan = split([*reversed(files.values())], thread_count(client), parts) if files else []
        # A file's pickle knows its archive again. A URL or a folder may lead each task to another.
        digests = [None] * len(plan) if isinstance(source, Source) else _digests(entries, plan)
    target = os.path.realpath(os.fsdecode(directory))
    is_new, mode = _claim(target)
    attempts = tempfile.mkdtemp(prefix=".hufpack-", suffix=".tmp", dir=target)
    try:
        with stage("files"):
            calls = [
                (opening, target, paths, digest, keywords, os.path.join(attempts, str(number)))
                for number, (paths, digest) in enumerate(zip(plan, digests, strict=True))
            ]
            results = run_all(client, extract_part, calls)
    finally:
        shutil.rmtree(attempts, ignore_errors=True)
    with stage("directories"):
        for paths, (_, is_repeat) in zip(plan, results, strict=True):
            if is_repeat:
                _sweep(target, paths, entries)
        # As in any extraction, a stored `.` gives its metadata only to a directory made for it.
        has_top = is_new and any(entry.path == "" for entry in entries[:1])
        top, prefix = os.path.split(target) if has_top else (target, "")
        job, native = session.job, session.native
        last = run(job, lambda: native.extract_directories(job, top, prefix, keywords))
        if not has_top:
            os.chmod(target, mode)
    reports = [listing, *(report for report, _ in results), last]
    return conclude(merge(reports), check)


def extract_part(
    opening: Opening,
    target: str,
    paths: list[str],
    digest: bytes | None,
    keywords: dict[str, Any],
    marker: str,
) -> tuple[Report, bool]:
    """Also says whether there has been another attempt, which may have left temporary files."""
    try:
        os.mkdir(marker)
        is_repeat = False
    except FileExistsError:
        is_repeat = True
    session = Session(*opening)
    if digest and _digests(_list(session, paths), [paths]) != [digest]:
        raise replaced(session.source.label)
    job, native = session.job, session.native
    return run(job, lambda: native.extract(job, target, paths, [], keywords)), is_repeat


def _list(session: Session, include: list[str]) -> list[Entry]:
    """Unlike `Session.list`, this leaves the warnings for the report."""
    batches = iter(session.native.entries(include, []).next_batch, [])
    return [Entry._make(fields) for batch in batches for fields in batch]


def _digests(entries: Iterable[Entry], plan: list[list[str]]) -> list[bytes]:
    """For each part, a hash of its entries, which hold the checksums of their content."""
    hashes = [hashlib.blake2b() for _ in plan]
    by_path = {path: own for paths, own in zip(plan, hashes, strict=True) for path in paths}
    for entry in entries:
        if entry.path in by_path:
            by_path[entry.path].update(ascii(entry).encode())
    return [own.digest() for own in hashes]


def _refuse_unfit(entries: Iterable[Entry], label: str) -> None:
    """Parts are chosen by path, so every entry needs a plain one."""
    for entry in entries:
        if entry.kind == "stream" or stored_path(entry.path) != entry.path:
            what = "a stream" if entry.kind == "stream" else f"the path {entry.path!r}"
            raise ValueError(f"{label} holds {what}, which only Archive.extract can deal with")


def _lacking_directories(entries: Iterable[Entry]) -> Iterator[ArchiveWarning]:
    """The last step, which restores directories from a list of its own, would not name these."""
    for entry in entries:
        if entry.kind == "directory" and entry.status != "whole":
            message = f"{entry.path or '.'} could not be read whole when it was archived"
            yield ArchiveWarning(message, "lost", entry.path)


def _claim(target: str) -> tuple[bool, int]:
    """Makes `target` private, since directories get their own modes only at the end.

    Returns whether it is new, and the mode that it had.
    """
    is_new = not os.path.exists(target)
    os.makedirs(target, exist_ok=True)
    if os.listdir(target):
        raise FileExistsError(errno.EEXIST, "the directory to extract into is not empty", target)
    mode = stat.S_IMODE(os.stat(target).st_mode)
    os.chmod(target, mode & ~0o077)
    return is_new, mode


def _sweep(target: str, paths: list[str], entries: Iterable[Entry]) -> None:
    """Removes the temporary files that a dead worker has left beside `paths`."""
    wanted = {entry.path for entry in entries if ".hufpack-" in entry.path}
    for parent in {os.path.dirname(path) for path in paths}:
        place = os.path.normpath(os.path.join(target, parent))
        # An archive can hold a symbolic link where it also has a directory.
        if os.path.realpath(place) == place and os.path.isdir(place):
            for name in filter(_TEMPORARY_NAME.fullmatch, os.listdir(place)):
                if os.path.join(parent, name) not in wanted:
                    os.unlink(os.path.join(place, name))
