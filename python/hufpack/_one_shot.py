"""Compressing and decompressing bytes."""

from typing import TYPE_CHECKING, Unpack

from . import _native
from ._options import CompressOptions, Settings, refuse_unknown, start_writing
from ._report import issue, noting_warnings, take_warnings

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


def compress(data: "ReadableBuffer", **options: Unpack[CompressOptions]) -> bytes:
    """Compresses a bytes-like object on all cores, as `hufpack FILE` would."""
    refuse_unknown(options, CompressOptions)
    job, keywords = start_writing(options)
    return _native.compress(job, data, keywords)


def decompress(
    data: "ReadableBuffer", *, max_size: int | None = None, **settings: Unpack[Settings]
) -> bytes:
    """Decompresses and checks what `compress` made. More than `max_size` bytes raise `OSError`."""
    if max_size is not None and max_size < 0:
        raise ValueError(f"max_size={max_size} is out of range")
    job = _native.Job(settings)
    with noting_warnings(job):
        content = _native.decompress(job, data, max_size)
    issue(take_warnings(job))
    return content
