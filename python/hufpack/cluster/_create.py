"""Making one archive of parts that workers write."""

import contextlib
import errno
import os
import shutil
import stat
import tempfile
import uuid
from itertools import accumulate
from typing import Any, NamedTuple, Unpack

from distributed import Client

from .. import _native
from .._entry import stored_path
from .._errors import DamagedError
from .._options import AnyPath, Paths, StorageOptions, path_list, refuse_unknown, start_job
from .._report import Report, conclude, run
from .._session import Session
from .._source import Source, archive_file
from ._parts import Item, check_part_count, merge, run_all, split, stage, thread_count
from ._walk import walk

_COPY_STEP = 1 << 20


class Part(NamedTuple):
    """A part that has been written, and holds what was planned for it."""

    file: str
    report: Report
    ending: bytes
    """Its last bytes, whose checksums stand for its index."""


def create(
    client: Client,
    archive: AnyPath,
    paths: Paths,
    *,
    directory: AnyPath = ".",
    parts: int | None = None,
    replace: bool = False,
    check: bool = True,
    **options: Unpack[StorageOptions],
) -> Report:
    """Does what `hufpack.create` does, with the workers reading, coding and copying.

    `parts` is the most segments that the archive gets; by default four for each worker thread.
    Each task uses one thread, unless `threads` says otherwise.
    """
    check_part_count(parts)
    refuse_unknown(options, StorageOptions)
    if not options.get("plain"):
        _refuse_keys()
    target = _check_target(archive_file(archive), replace)
    base = os.path.realpath(os.fsdecode(directory))
    with stage("walk"):
        found = walk(client, base, path_list(paths))
    with stage("plan"):
        _leave_out(found, base, target)
        # The index's order, in which a directory is followed by all that it holds.
        ordered = [found[name] for name in sorted(found, key=lambda name: name.replace("/", "\0"))]
        plan = split(ordered, thread_count(client), parts)
    keywords = {"threads": 1, **options, "directory": base, "recursive": False, "plain": True}
    scratch = tempfile.mkdtemp(prefix=".hufpack-", suffix=".tmp", dir=os.path.dirname(target))
    try:
        with stage("write"):
            written = run_all(client, write_part, [(scratch, part, keywords) for part in plan])
        joined = os.path.join(scratch, "joined")
        with stage("join"):
            _join(client, written, joined)
        with stage("check"):
            _check_joined(written, joined)
        _set_mode(joined, written, target)
        _publish(joined, target, replace)
    finally:
        _remove(scratch)
    return conclude(merge(part.report for part in written), check)


def write_part(scratch: str, paths: list[str], keywords: dict[str, Any]) -> Part:
    """Every attempt has a file of its own, since two may run at once and read different content."""
    file = os.path.join(scratch, f"{uuid.uuid4().hex}.hpk")
    job, rest = start_job(keywords)
    report = run(job, lambda: _native.create(job, (file, False), paths, rest))
    source = Source(file)
    stored = Session(source, {"threads": 1}).list(lambda native: native.entries([], []))
    excused = {warning.path for warning in report.warnings}
    if strays := ({*map(stored_path, paths)} ^ {entry.path for entry in stored}) - excused:
        raise OSError(f"a part differs from its plan at {min(strays)}, and no warning says why")
    return Part(file, report, source.store.ending())


def copy_part(part: Part, joined: str, position: int) -> None:
    """A second attempt writes the same bytes to the same place, so it can do no harm."""
    with open(part.file, "rb") as source, open(joined, "r+b") as target:
        target.seek(position)
        shutil.copyfileobj(source, target, _COPY_STEP)
        if target.tell() != position + part.report.archive_bytes:
            raise DamagedError(f"{part.file} has changed in length since it was written")
        target.flush()
        os.fsync(target.fileno())


def _join(client: Client, parts: list[Part], joined: str) -> None:
    *starts, size = accumulate((part.report.archive_bytes for part in parts), initial=0)
    with open(joined, "xb") as file:
        file.truncate(size)
    calls = [(part, joined, start) for part, start in zip(parts, starts, strict=True)]
    run_all(client, copy_part, calls)


def _check_joined(parts: list[Part], joined: str) -> None:
    """Each part has been compared with its plan. This sees that each is in its place."""
    store = Source(joined).store
    ends = list(accumulate(part.report.archive_bytes for part in parts))
    for number, (part, end) in enumerate(zip(parts, ends, strict=True), 1):
        if store.size != ends[-1] or not store.truncated(end).ending().endswith(part.ending):
            raise DamagedError(f"part {number} has not arrived in {joined}")


def _refuse_keys() -> None:
    """Parts are joined as they are, which encrypted archives cannot be."""
    for variable in "HUFPACK_IDENTITY", "HUFPACK_PASSPHRASE_FILE":
        if os.environ.get(variable):
            raise ValueError(
                f"a cluster cannot encrypt, and {variable} calls for that; "
                "pass plain=True to write the archive without encryption"
            )


def _set_mode(joined: str, parts: list[Part], target: str) -> None:
    """Opens `joined` no further than the file that it replaces, or than any of its parts."""
    own = os.stat(joined)
    mode = stat.S_IMODE(own.st_mode)
    models = [part.file for part in parts]
    if os.path.exists(target):
        mode = stat.S_IMODE(os.stat(target).st_mode)
        models.append(target)
        # With an ACL, the group's bits are only a mask.
        with contextlib.suppress(OSError, AttributeError):
            os.getxattr(target, "system.posix_acl_access")
            mode &= ~0o070
    for status in map(os.stat, models):
        mode &= 0o700 | status.st_mode & (0o077 if status.st_gid == own.st_gid else 0o007)
    # Some file systems have no modes.
    with contextlib.suppress(PermissionError):
        os.chmod(joined, mode)


def _check_target(name: str, replace: bool) -> str:
    """The absolute path to write, which is where a symbolic link leads."""
    if os.path.lexists(name) and not replace:
        raise _exists(name)
    target = os.path.realpath(name)
    if os.path.exists(target) and not os.path.isfile(target):
        raise ValueError(f"{name} is not a regular file, so workers cannot write it together")
    os.stat(os.path.dirname(target))
    return target


def _exists(name: str) -> FileExistsError:
    return FileExistsError(errno.EEXIST, "the file exists; pass replace=True to replace it", name)


def _leave_out(found: dict[str, Item], base: str, target: str) -> None:
    """Drops the archive that is to be replaced, should it lie among the paths."""
    last = os.path.basename(target)
    for name in [name for name in found if name.endswith(last)]:
        parent, own = os.path.split(os.path.join(base, found[name][0]))
        if os.path.join(os.path.realpath(parent), own) == target:
            del found[name]


def _publish(joined: str, target: str, replace: bool) -> None:
    if replace:
        os.rename(joined, target)
    else:
        try:
            # Unlike a rename, a link fails if the name has been taken meanwhile.
            os.link(joined, target)
        except OSError as error:
            if os.path.lexists(target):
                raise _exists(target) from None
            if error.errno not in (errno.EPERM, errno.ENOTSUP, errno.ENOSYS):
                raise
            os.rename(joined, target)
    parent = os.open(os.path.dirname(target), os.O_RDONLY)
    try:
        os.fsync(parent)
    finally:
        os.close(parent)


def _remove(scratch: str) -> None:
    # Dask cannot stop a task that is running, and one may add a file between listing and removal.
    for _ in range(3):
        shutil.rmtree(scratch, ignore_errors=True)
