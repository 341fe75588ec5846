"""Finding all that is to be archived, with the workers reading the directories."""

import os
import stat

from distributed import Client

from .._entry import stored_path
from ._parts import Item, run_all, thread_count

# A task hands back its unread directories after this many entries, so that others can share them.
# The first round has few directories to give out, so it is short.
_FIRST_QUOTA = 256
_QUOTA = 50_000


def walk(client: Client, base: str, paths: list[str]) -> dict[str, Item]:
    """`paths` and all that they hold, by stored path. Relative ones start from `base`."""
    found: dict[str, Item] = {}
    directories: list[tuple[str, str]] = []
    for path in paths:
        status = os.lstat(os.path.join(base, path) if path else path)
        _add(found, {stored_path(path): _describe(path, status)}, base)
        if stat.S_ISDIR(status.st_mode):
            directories.append((path, stored_path(path)))
    quota = _FIRST_QUOTA
    while directories:
        tasks = min(len(directories), 2 * thread_count(client))
        calls = [(base, directories[number::tasks], quota) for number in range(tasks)]
        directories, quota = [], _QUOTA
        for more, unread in run_all(client, read_directories, calls):
            _add(found, more, base)
            directories += unread
    return found


def _add(found: dict[str, Item], more: dict[str, Item], base: str) -> None:
    for name in found.keys() & more.keys():
        paths = found[name][0], more[name][0]
        statuses = [os.lstat(os.path.join(base, path)) for path in paths]
        are_directories = all(stat.S_ISDIR(status.st_mode) for status in statuses)
        if not are_directories and not os.path.samestat(*statuses):
            raise ValueError(f"{paths[0]} and {paths[1]} would both be stored as {name}")
    found |= more


def read_directories(
    base: str, directories: list[tuple[str, str]], quota: int
) -> tuple[dict[str, Item], list[tuple[str, str]]]:
    """What lies below the directories, each a path and a stored path; and those left unread."""
    found: dict[str, Item] = {}
    pending = directories[::-1]
    while pending and len(found) < quota:
        path, stored = pending.pop()
        here: dict[str, Item] = {}
        prefix, stored_prefix = os.path.join(path, ""), os.path.join(stored, "")
        for name, status in _examine_children(os.path.join(base, path)):
            here[stored_prefix + name] = _describe(prefix + name, status)
            if stat.S_ISDIR(status.st_mode):
                pending.append((prefix + name, stored_prefix + name))
        _add(found, here, base)
    return found, pending


def _examine_children(directory: str) -> list[tuple[str, os.stat_result]]:
    """An error stops the job, since no later step would notice that the plan lacks something."""
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        return [(name, os.lstat(name, dir_fd=descriptor)) for name in os.listdir(descriptor)]
    except OSError as error:
        error.add_note(f"while reading {directory}")
        raise
    finally:
        os.close(descriptor)


def _describe(path: str, status: os.stat_result) -> Item:
    mode = status.st_mode
    # Device numbers differ between the machines that mount one file system, so they are left out.
    # Files that only share an inode number merely end up in one part.
    link = status.st_ino if status.st_nlink > 1 and not stat.S_ISDIR(mode) else None
    return path, status.st_size if stat.S_ISREG(mode) else 0, link
