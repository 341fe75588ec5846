"""Threads, forks, pickles and signals."""

import errno
import io
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest

import hufpack
from hufpack import Archive

# Only a hang takes this long.
PATIENCE = 120


def test_threads_share_an_archive(archive: Archive, files: dict[str, bytes]) -> None:
    names = list(files) * 30
    for shared in archive, hufpack.open(io.BytesIO(Path("a.hpk").read_bytes()), memory=1):
        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(shared.read, names)) == [files[name] for name in names]


def test_a_pickle_reads_the_same_archive(archive: Archive, files: dict[str, bytes]) -> None:
    with open("a.hpk", "rb") as file:
        sources = [
            archive,
            hufpack.open(file),
            hufpack.open(io.BytesIO(Path("a.hpk").read_bytes())),
        ]
    os.chdir("data")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        entries = [archive.entry("data/large")] * 3
        assert list(pool.map(Archive.read, sources, entries)) == [files["data/large"]] * 3


def test_a_pickle_refuses_another_archive(archive: Archive) -> None:
    pickled = pickle.dumps(archive)
    hufpack.create("a.hpk", "data", replace=True, recovery=50)
    with pytest.raises(OSError, match="replaced") as raised:
        pickle.loads(pickled)
    assert raised.value.errno == errno.ESTALE


def test_a_fork_goes_on_where_its_parent_was(files: dict[str, bytes], in_a_fork: Callable) -> None:
    for number in range(1100):
        Path(f"data/hollow/{number}").touch()
    hufpack.create("a.hpk", "data", block_size=4096)
    archive = hufpack.open("a.hpk")
    expected, entries = list(archive.entries()), archive.entries()
    begun = [next(entries) for _ in range(600)]
    member = archive.open("data/large")
    start = member.read(70_000)
    os.remove("a.hpk")

    def go_on() -> None:
        assert [*begun, *entries] == expected
        assert start + member.read() == files["data/large"]
        assert archive.test().is_clean

    in_a_fork(go_on)
    go_on()


def test_a_fork_does_not_wait_for_its_parents_threads(
    archive: Archive, files: dict[str, bytes], in_a_fork: Callable
) -> None:
    stalled, release, parent = threading.Event(), threading.Event(), os.getpid()

    class Stalling(io.BytesIO):
        is_armed = False

        def read(self, size: int | None = -1) -> bytes:
            if self.is_armed and os.getpid() == parent:
                stalled.set()
                release.wait(PATIENCE)
            return super().read(size)

    source = Stalling(Path("a.hpk").read_bytes())
    shared = hufpack.open(source)
    shared.entry("data/large")
    source.is_armed = True

    def read() -> None:
        assert shared.read("data/large") == files["data/large"]

    with ThreadPoolExecutor() as pool:
        reading = pool.submit(read)
        assert stalled.wait(PATIENCE)
        in_a_fork(read)
        release.set()
        reading.result()


def test_python_runs_while_an_archive_is_written(archive: Archive) -> None:
    # The archive is larger than a pipe holds, so `create` ends only if this thread can run.
    os.mkfifo("pipe")
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(hufpack.create, "pipe", "data", block_size=16 << 10)
        assert Path("pipe").read_bytes() == Path("a.hpk").read_bytes()
        assert writing.result().is_clean


def test_ctrl_c_stops_an_extraction_and_spares_the_archive(
    archive: Archive, files: dict[str, bytes]
) -> None:
    release, content = threading.Event(), Path("a.hpk").read_bytes()
    middle = content.index(files["data/large"][100_000:100_016])

    class Interrupting(io.BytesIO):
        def read(self, size: int = -1) -> bytes:
            if self.tell() <= middle < self.tell() + size and not release.is_set():
                os.kill(os.getpid(), signal.SIGINT)
                release.wait(PATIENCE)
            return super().read(size)

    opened = hufpack.open(Interrupting(content), memory=1)
    try:
        with pytest.raises(KeyboardInterrupt):
            opened.extract("out")
    finally:
        release.set()
    assert opened.read("data/large") == files["data/large"]
    left = {str(path.relative_to("out")) for path in Path("out").rglob("*") if path.is_file()}
    assert left <= files.keys() - {"data/large"}


def test_ctrl_c_stops_a_create_that_is_stuck(files: dict[str, bytes]) -> None:
    os.mkfifo("pipe")
    script = """
import hufpack, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
hufpack.create("pipe", "data")
"""
    child = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE, text=True)
    with open("pipe", "rb") as pipe:
        pipe.read(1)
        child.send_signal(signal.SIGINT)
        assert child.communicate(timeout=PATIENCE)[1].endswith("KeyboardInterrupt\n")


def test_no_signal_handler_is_installed(files: dict[str, bytes]) -> None:
    script = """
import threading
def handled():
    return [line for line in open("/proc/self/status") if line.startswith(("SigCgt", "SigIgn"))]
# The C library takes a signal of its own with the first thread.
threading.Thread().start()
before = handled()
import hufpack
hufpack.create("a.hpk", "data")
hufpack.open("a.hpk").extract("out")
assert handled() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
