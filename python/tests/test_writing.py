import array
import gzip
import io
import os
import random
import stat
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from http.server import ThreadingHTTPServer
from pathlib import Path

import pandas
import pytest

import hufpack
from hufpack import Archive, Writer

NOISE = random.Random(2).randbytes(300_000)
SMALL = {"block_size": 16 << 10}


def test_a_writer_takes_bytes_files_and_paths(files: dict[str, bytes]) -> None:
    table = pandas.DataFrame({"a": range(5000)})
    with Writer("a.hpk", level=3, **SMALL) as writer:
        writer.write_bytes("meta.json", b"{}", mode=0o755, mtime_ns=-1)
        with writer.open("table.csv") as file:
            table.to_csv(file, index=False)
        writer.add("data")
        with writer.open("table.parquet") as file:
            table.to_parquet(file)
        writer.write_bytes(Path("noise"), NOISE)
        assert not os.path.exists("a.hpk")
    assert writer.closed and writer.close().archive_bytes == os.path.getsize("a.hpk")
    archive = hufpack.open("a.hpk")
    assert archive.test().is_clean
    for name, content in (files | {"meta.json": b"{}", "noise": NOISE}).items():
        assert archive.read(name) == content
    assert (archive.entry("meta.json").mode, archive.entry("meta.json").mtime_ns) == (0o755, -1)
    assert pandas.read_csv(archive.open("table.csv")).equals(table)
    assert pandas.read_parquet(archive.open("table.parquet")).equals(table)


@pytest.mark.parametrize(
    "data",
    [b"", NOISE, bytearray(), bytearray(NOISE), array.array("d", [1, 2]), memoryview(NOISE)[::2]],
    ids=lambda data: f"{type(data).__name__}-{len(data)}",
)
def test_anything_like_bytes_is_taken(data: bytes) -> None:
    with Writer("a.hpk", **SMALL) as writer:
        writer.write_bytes("whole", data)
        with writer.open("written") as file:
            assert file.write(data) == len(bytes(data))
    archive = hufpack.open("a.hpk")
    assert archive.read("whole") == archive.read("written") == bytes(data)
    assert hufpack.decompress(bytearray(hufpack.compress(data, **SMALL))) == bytes(data)


def test_threads_share_a_writer() -> None:
    contents = {str(number): NOISE[number : number * 9] for number in range(400)}
    file = io.BytesIO()
    with Writer(file, **SMALL) as writer, ThreadPoolExecutor(4) as pool:
        list(pool.map(writer.write_bytes, contents, contents.values()))
    archive = hufpack.open(file)
    assert {entry.path: archive.read(entry) for entry in archive} == contents


def test_an_exception_leaves_everything_as_it_was() -> None:
    Path("old.hpk").write_bytes(b"old")
    memory = io.BytesIO()
    memory.write(b"before")
    for target in "new.hpk", "old.hpk", memory:
        with pytest.raises(KeyError), Writer(target, replace=True, **SMALL) as writer:
            writer.write_bytes("noise", NOISE)
            raise KeyError
    assert os.listdir() == ["old.hpk"] and Path("old.hpk").read_bytes() == b"old"
    assert memory.getvalue() == b"before"


def test_a_file_that_is_cut_short_never_passes_for_whole() -> None:
    with pytest.raises(ValueError, match="discarded"), Writer("a.hpk") as writer:  # noqa: SIM117
        with pytest.raises(KeyError), writer.open("half") as file:
            file.write(b"half")
            raise KeyError
    with pytest.raises(ValueError, match="still open"), Writer("a.hpk") as writer:
        file = writer.open("unclosed")
    with pytest.warns(RuntimeWarning, match="never closed"):
        Writer("a.hpk").write_bytes("a", b"")
    assert os.listdir() == []


def test_a_refused_call_spoils_nothing(in_a_fork: Callable[[Callable[[], None]], None]) -> None:
    def use_in_child() -> None:
        with pytest.raises(ValueError, match="only the process"), writer:
            writer.write_bytes("child", b"")

    with Writer("a.hpk") as writer:
        for name in "../up", "/absolute", "nul\0":
            with pytest.raises(ValueError, match="plain relative"):
                writer.write_bytes(name, b"")
        with pytest.raises(TypeError):
            writer.write_bytes("text", "not bytes")
        with pytest.raises(FileNotFoundError):
            writer.add("missing")
        with writer.open("a") as file:
            with pytest.raises(ValueError, match="still open"):
                writer.write_bytes("b", b"")
            file.write(b"a")
        in_a_fork(use_in_child)
    assert [entry.path for entry in hufpack.open("a.hpk")] == ["a"]
    with pytest.raises(ValueError, match="closed"):
        writer.write_bytes("late", b"")
    with pytest.raises(FileExistsError):
        Writer("a.hpk")
    with pytest.raises(ValueError, match="tar or zip"):
        Writer("a.zip")


def test_a_writer_uploads(server: ThreadingHTTPServer, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "up")
    os.mkdir("bucket")
    with Writer("s3://bucket/a.hpk") as writer:
        writer.write_bytes("a", b"content")
    assert hufpack.open("bucket/a.hpk").read("a") == b"content"


class Slow(io.RawIOBase):
    """Takes a little at a time, and only so much."""

    def __init__(self, room: int) -> None:
        self.content, self.room = b"", room

    def write(self, data: bytes) -> int:
        if len(self.content) > self.room:
            raise KeyError("full")
        self.content += data[:5000]
        return len(data[:5000])


def test_create_writes_to_a_file_object(archive: Archive) -> None:
    memory, slow = io.BytesIO(), Slow(1 << 30)
    with gzip.open("a.gz", "wb") as wrapped:
        for file in memory, slow, wrapped:
            hufpack.create(file, "data", **SMALL)
    expected = Path("a.hpk").read_bytes()
    assert memory.getvalue() == slow.content == expected
    assert gzip.decompress(Path("a.gz").read_bytes()) == expected
    with pytest.raises(KeyError, match="full"):
        hufpack.create(Slow(50_000), "data")
    with pytest.raises(KeyError, match="full"), Writer(Slow(50_000), **SMALL) as writer:
        writer.write_bytes("noise", NOISE)
    with pytest.raises(TypeError, match="binary file"):
        hufpack.create(io.StringIO(), "data")


def test_an_archive_is_as_private_as_its_members_and_never_holds_itself() -> None:
    with Writer("a.hpk") as writer, open("b.hpk", "wb") as file:
        writer.write_bytes("secret", b"", mode=0o600)
        os.chmod("b.hpk", 0o644)
        Path("secret").touch(0o600)
        hufpack.create(file, ".", check=False)
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("a.hpk", "b.hpk")] == [0o600] * 2
    assert "secret" in hufpack.open("b.hpk") and "b.hpk" not in hufpack.open("b.hpk")


def test_every_writer_follows_the_rules_for_keys(monkeypatch: pytest.MonkeyPatch) -> None:
    identity, public_key = hufpack.keygen()
    Path("key").write_text(identity)

    def write_all(**options: object) -> list[bytes]:
        written, created = io.BytesIO(), io.BytesIO()
        Writer(written, **options).close()
        hufpack.create(created, "key", **options)
        return [written.getvalue(), created.getvalue(), hufpack.compress(b"text", **options)]

    encrypted = write_all(recipients=public_key)
    with monkeypatch.context() as patch:
        patch.setenv("HUFPACK_IDENTITY", "key")
        encrypted += write_all()
        plain = write_all(plain=True)
    for content in encrypted:
        assert hufpack.open(io.BytesIO(content), identity=identity).test().is_clean
        with pytest.raises(PermissionError):
            hufpack.open(io.BytesIO(content))
    assert all(hufpack.open(io.BytesIO(content)).test().is_clean for content in plain)
    assert hufpack.decompress(encrypted[-1], identity=identity) == b"text"
    for content, key in (encrypted[-1], None), (plain[-1], identity):
        with pytest.raises(PermissionError):
            hufpack.decompress(content, identity=key)


def test_decompress_refuses_what_is_wrong_or_too_large(archive: Archive) -> None:
    compressed = hufpack.compress(NOISE, **SMALL)
    assert hufpack.decompress(compressed * 2, max_size=600_000) == NOISE * 2
    with pytest.raises(OSError, match="larger than max_size"):
        hufpack.decompress(compressed, max_size=299_999)
    for broken in compressed[:-1], compressed[:9000] + b"!!" + compressed[9002:]:
        with pytest.raises(hufpack.DamagedError):
            hufpack.decompress(broken)
    with pytest.raises(hufpack.NotAnArchiveError):
        hufpack.decompress(gzip.compress(NOISE))
    with pytest.raises(ValueError, match="archive of files"):
        hufpack.decompress(Path("a.hpk").read_bytes())


def test_an_input_that_is_sized_in_advance_gives_just_its_content() -> None:
    content = NOISE * 20
    compressed = hufpack.compress(content, level=0)
    for form in bytes, bytearray:
        assert hufpack.decompress(form(compressed)) == content
    assert hufpack.decompress(compressed + hufpack.compress(b"end")) == content + b"end"
    with pytest.raises(OSError, match="larger than max_size"):
        hufpack.decompress(compressed, max_size=len(content) - 1)
    with pytest.raises(hufpack.DamagedError):
        hufpack.decompress(compressed[:-1])


class Bar:
    """What hufpack uses of tqdm's."""

    total, done = None, 0

    def update(self, count: int) -> None:
        assert threading.current_thread() is threading.main_thread()
        self.done += count


def test_progress_adds_up_to_the_content() -> None:
    Path("noise").write_bytes(NOISE)
    bars = [Bar() for _ in range(6)]
    hufpack.create("a.hpk", "noise", progress=bars[0].update)
    hufpack.open("a.hpk").test(progress=bars[1])
    hufpack.open("a.hpk").extract("out", progress=bars[2])
    hufpack.append("a.hpk", "noise", progress=bars[3])
    hufpack.backup("b.hpk", "noise", progress=bars[4])
    with Writer("c.hpk", progress=bars[5]) as writer:
        writer.write_bytes("noise", NOISE)
    assert [bar.done for bar in bars] == [len(NOISE)] * 6
    assert [bars[number].total for number in (0, 1, 2, 5)] == [None, len(NOISE), len(NOISE), None]


def test_an_exception_in_the_progress_callback_stops_the_job() -> None:
    def stop(_: int) -> None:
        raise KeyError

    with pytest.raises(KeyError), Writer("a.hpk", progress=stop, memory=1, **SMALL) as writer:
        writer.write_bytes("noise", NOISE * 10)
    assert os.listdir() == []


def test_an_archive_has_a_length_iterates_and_gives_text(archive: Archive) -> None:
    assert list(archive) == list(archive.entries()) and len(archive) == 53
    assert all(entry in archive for entry in archive)
    with Writer("b.hpk") as writer:
        writer.write_bytes("text", "é\r\nb".encode())
    other = hufpack.open("b.hpk")
    assert other.open("text", "r").readlines() == ["é\n", "b"]
    assert other.open("text", "rt", encoding="latin-1", newline="").read() == "Ã©\r\nb"
    with pytest.raises(ValueError, match="mode must be"):
        other.open("text", "w")
    Writer("empty.hpk").close()
    assert hufpack.open("empty.hpk") and len(hufpack.open("empty.hpk")) == 0
