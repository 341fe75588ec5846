"""Cutting a job into parts, and running those."""

import logging
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeAlias, TypeVar

from distributed import Client

from .._report import ArchiveWarning, Report

T = TypeVar("T")

_log = logging.getLogger("hufpack.cluster")

# An entry takes about as long to open, examine and close as this much content takes to code.
_ENTRY_WEIGHT = 4 << 10
# Several parts for each thread even out their ends, and a lost worker then costs little.
_PARTS_PER_THREAD = 4
# Each part ends with a short block, and in a folder with a short volume.
_LEAST_PART = 16 << 20


# An entry's path, its size, and what it shares with its hard links if it may have any.
# Plain tuples are pickled several times as fast as named ones.
Item: TypeAlias = tuple[str, int, Hashable | None]


def thread_count(client: Client) -> int:
    threads: dict[str, int] = client.nthreads()  # type: ignore[no-untyped-call]
    return max(1, sum(threads.values()))


def check_part_count(parts: int | None) -> None:
    if parts is not None and parts < 1:
        raise ValueError(f"parts must be at least 1, not {parts}")


def split(items: Sequence[Item], threads: int, count: int | None = None) -> list[list[str]]:
    """The paths, in at most `count` runs of about equal bytes. Hard links join their first name."""
    content = {link or path: size for path, size, link in items}
    remaining = sum(content.values()) + _ENTRY_WEIGHT * len(content)
    count = count or max(1, min(_PARTS_PER_THREAD * threads, remaining // _LEAST_PART))
    parts: list[list[str]] = [[]]
    holders: dict[Hashable, list[str]] = {}
    filled, share = 0, remaining / count
    for path, size, link in items:
        if link in holders:
            holders[link].append(path)
            continue
        weight = size + _ENTRY_WEIGHT
        if filled and filled + weight / 2 > share and len(parts) < count:
            # What a huge file has taken beyond its share is not made up for by the next parts.
            filled, share = 0, remaining / (count - len(parts))
            parts.append([])
        parts[-1].append(path)
        filled, remaining = filled + weight, remaining - weight
        if link:
            holders[link] = parts[-1]
    return parts


def run_all(client: Client, task: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> list[T]:
    """The result of `task` for each tuple of arguments. Dask repeats a call whose worker dies.

    The results come back as plain values, so no later step can see another attempt's.
    """
    # Dask would search bare arguments for keys and futures, path by path.
    futures = [client.submit(partial(task, *call), pure=False) for call in calls]
    try:
        results: list[T] = client.gather(futures)  # type: ignore[no-untyped-call]
    except BaseException:
        client.cancel(futures)  # type: ignore[no-untyped-call]
        raise
    return results


def merge(reports: Iterable[Report]) -> Report:
    """One report for all. A warning that several parts give comes once."""
    entries = content_bytes = archive_bytes = 0
    warnings: dict[object, ArchiveWarning] = {}
    for report in reports:
        entries += report.entries
        content_bytes += report.content_bytes
        archive_bytes += report.archive_bytes
        warnings |= {(each.kind, each.path, str(each)): each for each in report.warnings}
    return Report(entries, content_bytes, archive_bytes, tuple(warnings.values()))


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Logs the wall time of a stage, and the CPU time that the calling thread spent on it."""
    wall, cpu = time.perf_counter(), time.thread_time()
    yield
    wall, cpu = time.perf_counter() - wall, time.thread_time() - cpu
    _log.info("%s: %.3f s, %.3f s of it computing on the client", name, wall, cpu)
