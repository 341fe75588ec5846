"""Telling the caller how far an operation has come."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from . import _native


class ProgressBar(Protocol):
    """What is used of a `tqdm` bar."""

    total: Any

    def update(self, count: int, /) -> object: ...


Progress: TypeAlias = Callable[[int], object] | ProgressBar


def watched(job: _native.Job, progress: Progress | None, has_total: bool = True) -> _native.Job:
    """A sibling of `job` that gives `progress` the bytes done since its last call."""
    if progress is None:
        return job.sibling()
    update = getattr(progress, "update", progress)
    if not callable(update):
        raise TypeError(f"progress: expected a function or a bar, not {type(progress).__name__}")
    wants_total = has_total and hasattr(progress, "total")
    reported = 0

    def report(done: int, total: int | None) -> None:
        nonlocal reported
        if wants_total and total is not None:
            progress.total = total  # type: ignore[union-attr]
        if done > reported:
            more, reported = done - reported, done
            update(more)

    return job.sibling(report, wants_total)
