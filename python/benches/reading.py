"""Times reading every file of a tree from an archive, against `zipfile` on a deflated zip.

Usage: python python/benches/reading.py TREE SCRATCH [ROUNDS]
"""

import os
import random
import statistics
import sys
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import hufpack


def shuffled(names: list[str], is_random: bool) -> list[str]:
    return random.Random(1).sample(names, len(names)) if is_random else names


def read_archive(path: Path, is_random: bool) -> int:
    with hufpack.open(path) as archive:
        names = [entry.path for entry in archive.entries() if entry.kind == "file"]
        return sum(len(archive.read(name)) for name in shuffled(names, is_random))


def read_zip(path: Path, is_random: bool) -> int:
    with zipfile.ZipFile(path) as archive:
        return sum(len(archive.read(name)) for name in shuffled(archive.namelist(), is_random))


def make_zip(path: Path, tree: Path, like: Path) -> None:
    """With the files of the archive `like`, in its order."""
    draft = path.with_suffix(".part")
    with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for entry in hufpack.open(like).entries():
            if entry.kind == "file":
                archive.write(tree / entry.path, entry.path)
    os.rename(draft, path)


def race(contenders: list[Callable[[], int]], rounds: int) -> list[tuple[float, float]]:
    """Each one's median wall and CPU seconds. They take turns, and must read the same bytes."""
    times: list[list[tuple[float, float]]] = [[] for _ in contenders]
    lengths = set()
    for _ in range(rounds):
        for contender, own in zip(contenders, times, strict=True):
            wall, cpu = time.perf_counter(), time.process_time()
            lengths.add(contender())
            own.append((time.perf_counter() - wall, time.process_time() - cpu))
    assert len(lengths) == 1, f"the contenders read {lengths} bytes"
    return [
        (statistics.median(wall for wall, _ in own), statistics.median(cpu for _, cpu in own))
        for own in times
    ]


def main(tree: Path, scratch: Path, rounds: int) -> None:
    scratch.mkdir(parents=True, exist_ok=True)
    usual, small, peer = (scratch / f"{tree.name}{end}" for end in (".hpk", "-64k.hpk", ".zip"))
    hufpack.create(usual, ".", directory=tree, replace=True)
    hufpack.create(small, ".", directory=tree, replace=True, block_size=64 << 10)
    if not peer.exists():
        make_zip(peer, tree, usual)
    print("| Every file | hufpack, s | `zipfile`, s | Times as fast | The same by CPU time |")
    print("|---|--:|--:|--:|--:|")
    for title, path, is_random in ("In order", usual, False), ("At random, 64K", small, True):
        ours, theirs = race(
            [partial(read_archive, path, is_random), partial(read_zip, peer, is_random)], rounds
        )
        ratios = f"{theirs[0] / ours[0]:.2f} | {theirs[1] / ours[1]:.2f}"
        print(f"| {title} | {ours[0]:.2f} | {theirs[0]:.2f} | {ratios} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 5)
