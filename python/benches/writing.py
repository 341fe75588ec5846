"""Times `Writer` against `zipfile`, and `compress` and `decompress` against `zstandard`.

Usage: python python/benches/writing.py TREE SCRATCH [ROUNDS]
"""

import os
import sys
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import zstandard
from reading import race

import hufpack

MEMBERS = 100_000
MEMBER_SIZE = 1000


def sample(tree: Path, size: int) -> bytes:
    """The first `size` bytes of the tree's files, in order of path."""
    content = bytearray()
    for path in sorted(tree.rglob("*")):
        if path.is_file() and not path.is_symlink():
            content += path.read_bytes()
        if len(content) >= size:
            return bytes(content[:size])
    sys.exit(f"{tree} holds less than {size} bytes")


def write_archive(path: Path, members: dict[str, bytes]) -> int:
    with hufpack.Writer(path, replace=True) as writer:
        for name, content in members.items():
            writer.write_bytes(name, content)
    return writer.close().entries


def write_zip(path: Path, members: dict[str, bytes]) -> int:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
        return len(archive.filelist)


def run_codec(codec: Callable[[bytes], bytes], data: bytes) -> int:
    """Returns the same for every codec, as `race` wants."""
    return bool(codec(data))


def main(tree: Path, scratch: Path, rounds: int) -> None:
    def print_row(title: str, ours: Callable[[], int], theirs: Callable[[], int]) -> None:
        (own, _), (peer, _) = race([ours, theirs], rounds)
        print(f"| {title} | {own:.3f} | {peer:.3f} | {peer / own:.2f} |", flush=True)

    scratch.mkdir(parents=True, exist_ok=True)
    data = sample(tree, MEMBERS * MEMBER_SIZE)
    members = {
        f"{number // 1000:02}/{number:05}": data[number * MEMBER_SIZE : (number + 1) * MEMBER_SIZE]
        for number in range(MEMBERS)
    }
    compressor = zstandard.ZstdCompressor(level=3, threads=-1)
    decompressor = zstandard.ZstdDecompressor()
    own, peer = hufpack.compress(data), compressor.compress(data)
    assert hufpack.decompress(own) == decompressor.decompress(peer) == data
    paths = scratch / "members.hpk", scratch / "members.zip"
    print("| Job and peer | hufpack, s | The peer, s | Times as fast |")
    print("|---|--:|--:|--:|")
    print_row(
        f"{MEMBERS:,} members, `zipfile`",
        partial(write_archive, paths[0], members),
        partial(write_zip, paths[1], members),
    )
    print_row(
        "`compress`, `zstandard`",
        partial(run_codec, hufpack.compress, data),
        partial(run_codec, compressor.compress, data),
    )
    print_row(
        "`decompress`, `zstandard`",
        partial(run_codec, hufpack.decompress, own),
        partial(run_codec, decompressor.decompress, peer),
    )
    members_ratio = os.path.getsize(paths[0]) / os.path.getsize(paths[1])
    print(f"\nSizes: {members_ratio:.3f} of the zip's, {len(own) / len(peer):.3f} of zstd's.")


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]) if sys.argv[3:] else 5)
