"""The keyword arguments that several functions share. docs/python.md says what each does."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, TypedDict, cast

from . import _native
from ._progress import Progress, watched

AnyPath: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
Paths: TypeAlias = AnyPath | Iterable[AnyPath]


class Resources(TypedDict, total=False):
    """What an operation may use. None of it changes the result."""

    threads: int
    io_threads: int
    memory: int


class Keys(TypedDict, total=False):
    passphrase: str | None
    identity: str | None
    identity_passphrase: str | None


class Settings(Resources, Keys, total=False):
    timeout: float


class StorageOptions(Resources, total=False):
    """How files are stored, whichever they are."""

    level: int
    block_size: int
    dedup: bool
    recovery: int
    sparse: bool
    xattrs: bool
    normalize_modes: bool
    reproducible: int
    plain: bool


class CompressOptions(Resources, Keys, total=False):
    level: int
    block_size: int
    recovery: int
    plain: bool
    recipients: str | Iterable[str] | None


class CreateOptions(StorageOptions, Settings, total=False):
    progress: Progress | None
    recipients: str | Iterable[str] | None
    volume_size: int
    directory: AnyPath
    prefix: AnyPath
    exclude: Paths
    gitignore: bool
    exclude_caches: bool
    ignore_missing: bool
    recursive: bool
    dereference: bool
    one_file_system: bool


class AddOptions(CreateOptions, total=False):
    adopt: bool


class OwnerOptions(TypedDict, total=False):
    same_owner: bool
    numeric_owner: bool


class ExtractOptions(OwnerOptions, total=False):
    existing: Literal["report", "skip", "overwrite"]
    strip_components: int
    keep_directory_symlink: bool
    keep_broken: bool
    max_size: int


def refuse_unknown(options: Mapping[str, object], known: type) -> None:
    """For a caller that takes fewer keywords than the extension does: those of a `TypedDict`."""
    if unknown := options.keys() - known.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{min(unknown)}'")


def path_list(paths: Paths) -> list[str]:
    """A lone path counts as a list of one, and not as a list of its characters."""
    if isinstance(paths, str | bytes | os.PathLike):
        return [os.fsdecode(paths)]
    return [os.fsdecode(path) for path in paths]


def take_settings(options: Mapping[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """The `Settings` among `options`, and the rest."""
    rest = dict(options)
    taken = {name: rest.pop(name) for name in Settings.__annotations__ if name in rest}
    return cast(Settings, taken), rest


def start_job(
    options: Mapping[str, Any], encrypts: bool = False
) -> tuple[_native.Job, dict[str, Any]]:
    """A job with the `Settings` among `options`, and the other options as the extension wants."""
    settings, rest = take_settings(options)
    for name in rest.keys() & {"directory", "prefix"}:
        rest[name] = os.fsdecode(rest[name])
    if "exclude" in rest:
        rest["exclude"] = path_list(rest["exclude"])
    return _native.Job(settings, encrypts), rest


def start_writing(
    options: Mapping[str, Any], has_total: bool = True
) -> tuple[_native.Job, dict[str, Any]]:
    """The same for a writer, which encrypts a new archive if it is given any kind of key."""
    job, rest = start_job(options, encrypts=not options.get("plain"))
    recipients = rest.pop("recipients", None)
    if any(key is not None for key in (recipients, *map(options.get, Keys.__annotations__))):
        rest["recipients"] = [recipients] if isinstance(recipients, str) else [*(recipients or ())]
    return watched(job, rest.pop("progress", None), has_total), rest
