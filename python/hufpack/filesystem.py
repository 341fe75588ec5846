"""`hpk://` for fsspec, as in `pandas.read_csv("hpk://data/x.csv::a.hpk")`."""

import errno
import io
import os
from contextlib import ExitStack
from datetime import UTC, datetime
from typing import IO, Any, NoReturn

import fsspec
from fsspec.implementations.local import LocalFileSystem
from fsspec.spec import AbstractBufferedFile

from ._archive import Archive
from ._entry import Entry
from ._options import AnyPath, Keys
from ._snapshot import Moment

_TYPES = {"file": "file", "directory": "directory", "symlink": "link"}


class HufpackFileSystem(fsspec.AbstractFileSystem):  # type: ignore[misc]
    """The files of an archive, read-only. `fo` is a path, a URL, a file or an `Archive`."""

    protocol = "hpk"
    root_marker = ""
    # A cached instance would go on showing an archive that has since been replaced.
    cachable = False

    def __init__(
        self,
        fo: AnyPath | IO[bytes] | Archive,
        target_protocol: str | None = None,
        target_options: dict[str, Any] | None = None,
        *,
        segment: int | None = None,
        at: Moment | None = None,
        series: str | None = None,
        passphrase: str | None = None,
        identity: str | None = None,
        identity_passphrase: str | None = None,
        **options: object,
    ) -> None:
        super().__init__(**options)
        self._opened = ExitStack()
        if isinstance(fo, str):
            protocol = {"protocol": target_protocol} if target_protocol else {}
            target, path = fsspec.core.url_to_fs(fo, **protocol, **(target_options or {}))
            is_local = isinstance(target, LocalFileSystem)
            fo = path if is_local else self._opened.enter_context(target.open(path, "rb"))
        keys = Keys(
            passphrase=passphrase, identity=identity, identity_passphrase=identity_passphrase
        )
        if not isinstance(fo, Archive):
            opened = Archive(fo, segment=segment, at=at, series=series, **keys)
            fo = self._opened.enter_context(opened)
        elif any(option is not None for option in (segment, at, series, *keys.values())):
            raise ValueError(
                f"{fo.name} is open already; pass its snapshot and key to hufpack.open"
            )
        self.archive = fo

    def __reduce__(self) -> tuple[object, ...]:
        """By the archive and not its name, which may lead elsewhere when the pickle is loaded."""
        return type(self), (self.archive,)

    def close(self) -> None:
        """Closes what it opened itself."""
        self._opened.close()

    @classmethod
    def _strip_protocol(cls, path: str | list[str]) -> Any:  # noqa: ANN401
        if isinstance(path, list):
            return [cls._strip_protocol(each) for each in path]
        return super()._strip_protocol(path).lstrip("/")

    def info(self, path: str, **_: object) -> dict[str, Any]:
        name = self._strip_protocol(path)
        resolved = self.archive.resolve(name)
        try:
            return _describe(name, self.archive.entry(resolved or "."))
        except FileNotFoundError:
            # This passes the error on, unless the path is a directory that has no entry.
            if resolved:
                self.archive.listdir(resolved)
            return {"name": name, "type": "directory", "size": 0}

    def modified(self, path: str) -> datetime:
        """The start of 1970 for a directory that has no entry."""
        return datetime.fromtimestamp(self.info(path).get("mtime", 0), UTC)

    def ls(self, path: str, detail: bool = True, **_: object) -> list[Any]:
        name = self._strip_protocol(path)
        try:
            entries = self.archive.listdir(self.archive.resolve(name))
        except NotADirectoryError:
            found = [self.info(name)]
        else:
            found = [self._describe_child(name, entry) for entry in entries]
        return found if detail else [each["name"] for each in found]

    def cat_file(
        self, path: str, start: int | None = None, end: int | None = None, **_: object
    ) -> bytes:
        name = self._strip_protocol(path)
        if start is None and end is None:
            return self.archive.read(name)
        with self.archive.open(name) as file:
            start, end, _step = slice(start, end).indices(file.seek(0, os.SEEK_END))
            file.seek(start)
            return file.read(max(0, end - start))

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        message = "an archive is read-only through fsspec; write one with hufpack.Writer"
        raise OSError(errno.EROFS, message, self.archive.name)

    # Left to fsspec, some of these would do nothing, and others raise a bare NotImplementedError.
    mkdir = makedirs = rmdir = rm = rm_file = _rm = touch = _refuse
    copy = cp_file = mv = put = put_file = pipe = pipe_file = _refuse

    def _open(
        self,
        path: str,
        mode: str = "rb",
        block_size: int | None = None,
        cache_type: str | None = None,
        cache_options: dict[str, Any] | None = None,
        **_: object,
    ) -> "io.BufferedReader | _CacheableFile":
        if mode != "rb":
            self._refuse()
        file = self.archive.open(self._strip_protocol(path))
        if cache_type is not None:
            file.close()
            return _CacheableFile(
                self,
                path,
                block_size=block_size,
                cache_type=cache_type,
                cache_options=cache_options,
            )
        # fsspec's own files have this, and its `read_block` counts on it.
        file.size = self.archive.entry(file.name).size  # type: ignore[attr-defined]
        return file

    def _describe_child(self, directory: str, entry: Entry) -> dict[str, Any]:
        name = os.path.join(directory, os.path.basename(entry.path))
        if entry.kind == "symlink":
            # A link to a file is listed as that file. One to a directory could make a walk endless.
            target = self._link_destination(entry)
            entry = target if target.kind == "file" else entry
        return _describe(name, entry)

    def _link_destination(self, link: Entry) -> Entry:
        try:
            return self.archive.entry(self.archive.resolve(link.path) or ".")
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ELOOP):
                return link
            raise


class _CacheableFile(AbstractBufferedFile):  # type: ignore[misc]
    """A file for callers that bring one of fsspec's caches, as `blockcache::` does."""

    def _fetch_range(self, start: int, end: int) -> bytes:
        content: bytes = self.fs.cat_file(self.path, start, end)
        return content


def _describe(name: str, entry: Entry) -> dict[str, Any]:
    return {
        "name": name,
        "type": _TYPES.get(entry.kind, "other"),
        "size": entry.size,
        "mode": entry.mode,
        "mtime": entry.mtime_ns / 1e9,
        "uid": entry.uid,
        "gid": entry.gid,
        # fsspec's caches compare a hash of all this, and reproducible times never change.
        "crc32": entry.crc32,
    }
