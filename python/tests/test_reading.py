import errno
import gzip
import io
import json
import os
import random
import threading
import zlib
from pathlib import Path

import pytest

import hufpack
from hufpack import Archive


def test_entries_have_the_metadata(archive: Archive) -> None:
    entries = {entry.path: entry for entry in archive.entries()}
    assert set(entries) == {"data", *map(str, Path("data").rglob("*"))}
    table = entries["data/x.csv"]
    assert table == archive.entry(Path("./data/x.csv"))
    assert (table.kind, table.size, table.mode, table.status) == ("file", 12, 0o640, "whole")
    assert (table.mtime_ns, table.uid) == (1_234_567_890_123_456_789, os.getuid())
    assert (table.crc32, entries["data"].crc32) == (zlib.crc32(b"a,b\n1,2\n3,4\n"), None)
    assert entries["data/sub/link"].target == "../x.csv"
    assert entries["data/large"].link == entries["data/sub/twin"].link is not None
    assert "data/fifo" in archive and "data/none" not in archive


def test_patterns_select(archive: Archive) -> None:
    selected = archive.entries(["*.csv", "data/many/0*"], exclude="0[1-9]")
    assert [entry.path for entry in selected] == ["data/many/00", "data/x.csv"]
    partly = archive.entries(["data/x.csv", "nothing"])
    assert next(partly).path == "data/x.csv"
    with pytest.raises(FileNotFoundError, match="nothing"):
        next(partly)


def test_listdir_gives_one_level(archive: Archive) -> None:
    assert [entry.path for entry in archive.listdir()] == ["data"]
    assert {Path(entry.path) for entry in archive.listdir("data")} == set(Path("data").iterdir())
    with pytest.raises(NotADirectoryError):
        archive.listdir("data/x.csv")


def test_content_is_the_same_before_and_after_many_lookups(
    archive: Archive, files: dict[str, bytes]
) -> None:
    for _ in range(2000 // len(files)):
        assert {name: archive.read(name) for name in files} == files
    assert archive.read(b"./data//sub/\xff") == b"not UTF-8"
    assert archive.read(archive.entry("data/x.csv")) == files["data/x.csv"]


def test_a_file_longer_than_one_step_is_read_whole() -> None:
    with open("sparse", "wb") as file:
        file.write(b"start")
        file.seek(20 << 20)
        file.write(b"end")
    hufpack.create("a.hpk", "sparse", level=0)
    assert hufpack.open("a.hpk").read("sparse") == Path("sparse").read_bytes()


def test_a_member_reads_and_seeks_as_a_file_does(archive: Archive) -> None:
    dice = random.Random(2)
    with archive.open("data/large") as member, open("data/large", "rb") as real:
        for _ in range(200):
            whence = dice.randrange(3)
            offset = dice.randrange(310_000) - (0, real.tell(), 300_000)[whence]
            assert member.seek(offset, whence) == real.seek(offset, whence)
            size = dice.choice([-1, 0, 1, 5000, 100_000])
            assert (member.read(size), member.tell()) == (real.read(size), real.tell())
        with pytest.raises(ValueError, match="before the start"):
            member.seek(-1)
    with pytest.raises(ValueError, match="closed"):
        member.read()
    assert list(io.TextIOWrapper(archive.open("data/x.csv"))) == ["a,b\n", "1,2\n", "3,4\n"]


def test_a_member_outlives_its_archive(archive: Archive, files: dict[str, bytes]) -> None:
    with archive:
        member = archive.open("data/large")
    assert member.read() == files["data/large"]
    for use in archive.entries, archive.listdir, archive.test, lambda: archive.read("data/x.csv"):
        with pytest.raises(ValueError, match=r"a\.hpk is closed"):
            use()


def test_links_are_followed_within_the_archive(files: dict[str, bytes]) -> None:
    links = {"data/loop": "loop", "data/up": "../../x", "data/absolute": "/data/x.csv"}
    for name, target in links.items():
        os.symlink(target, name)
    hufpack.create("a.hpk", "data")
    archive = hufpack.open("a.hpk")
    assert archive.read("data/shortcut/link") == files["data/x.csv"]
    assert archive.open("data/sub/link").read() == files["data/x.csv"]
    for name, number in zip(links, [errno.ELOOP, errno.ENOENT, errno.ENOENT], strict=True):
        with pytest.raises(OSError) as raised:
            archive.read(name)
        assert (raised.value.errno, raised.value.filename) == (number, name)


def test_what_has_no_content_raises_the_usual_error(archive: Archive) -> None:
    hufpack.create("bare.hpk", "data/x.csv")
    for read in Archive.read, Archive.open:
        with pytest.raises(FileNotFoundError, match=r"data/none is not in a\.hpk") as raised:
            read(archive, "data/none")
        assert raised.value.filename == "data/none"
        for holder in archive, hufpack.open("bare.hpk"):
            with pytest.raises(IsADirectoryError):
                read(holder, "data")
        with pytest.raises(OSError, match="a fifo has no content"):
            read(archive, "data/fifo")


def test_what_is_no_archive_raises_on_opening(files: dict[str, bytes]) -> None:
    Path("other.7z").write_bytes(b"7z\xbc\xaf\x27\x1c")
    with pytest.raises(FileNotFoundError):
        hufpack.open("none.hpk")
    with pytest.raises(IsADirectoryError):
        hufpack.open("data")
    for name in "other.7z", "data/empty", "data/large":
        with pytest.raises(hufpack.NotAnArchiveError, match=name):
            hufpack.open(name)
    with pytest.raises(TypeError, match="binary file object"):
        hufpack.open(io.StringIO())


def test_each_stream_is_read_by_its_entry() -> None:
    golden = Path(__file__).parents[2] / "tests/golden"
    archive = hufpack.open(golden / "streams.hpk")
    listed = (golden / "streams.jsonl").read_text().splitlines()
    checksums = [zlib.crc32(archive.read(entry)) for entry in archive.entries()]
    assert checksums == [json.loads(line)["crc32"] for line in listed]


def test_damage_raises_and_spares_other_files(damaged: str, files: dict[str, bytes]) -> None:
    for read in Archive.read, lambda archive, name: archive.open(name).read():
        archive = hufpack.open(damaged)
        with (
            pytest.warns(hufpack.ArchiveWarning, match="block .* checksum") as heard,
            pytest.raises(hufpack.DamagedError, match="data/large"),
        ):
            read(archive, "data/large")
        assert (heard[0].message.kind, heard[0].filename) == ("damaged", __file__)
        assert read(archive, "data/x.csv") == files["data/x.csv"]


def test_a_cut_archive_warns_and_lists_what_is_left(archive: Archive) -> None:
    with pytest.warns(hufpack.ArchiveWarning):
        entries = list(hufpack.open(io.BytesIO(Path("a.hpk").read_bytes()[:350_000])).entries())
    assert 0 < len(entries) < len(list(archive.entries()))


def test_file_objects_of_every_kind_are_read(archive: Archive, files: dict[str, bytes]) -> None:
    content = Path("a.hpk").read_bytes()
    Path("a.gz").write_bytes(gzip.compress(content))
    threading.Thread(target=Path("data/fifo").write_bytes, args=[content]).start()
    with open("a.hpk", "rb") as real, gzip.open("a.gz") as wrapped:
        for source in real, wrapped, io.BytesIO(content), "data/fifo":
            with hufpack.open(source) as opened:
                assert {name: opened.read(name) for name in files} == files
                assert opened.test().is_clean
        assert not real.closed


def test_a_file_objects_exception_is_passed_on(archive: Archive, files: dict[str, bytes]) -> None:
    class Flaky(io.BytesIO):
        is_down = False

        def read(self, size: int | None = -1) -> bytes:
            if self.is_down:
                raise ZeroDivisionError
            return super().read(size)

    source = Flaky(Path("a.hpk").read_bytes())
    opened = hufpack.open(source)
    source.is_down = True
    for use in opened.test, lambda: opened.read("data/large"):
        with pytest.raises(ZeroDivisionError):
            use()
    source.is_down = False
    assert opened.read("data/large") == files["data/large"]
