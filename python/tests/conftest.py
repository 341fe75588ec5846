"""Sample trees, archives and a web server. Every test runs in a directory of its own."""

import multiprocessing
import os
import random
import signal
import stat
import threading
import zlib
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import hufpack

# A shell starts a background job with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _own_directory(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _no_inherited_accounts(monkeypatch: pytest.MonkeyPatch) -> None:
    for name in list(os.environ):
        if name.startswith("AWS_") or name.upper().endswith("_PROXY"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)


@pytest.fixture
def files() -> dict[str, bytes]:
    """Makes the tree `data`, and returns the content of its regular files."""
    dice = random.Random(1)
    contents = {
        "data/x.csv": b"a,b\n1,2\n3,4\n",
        "data/empty": b"",
        "data/large": dice.randbytes(300_000),
        "data/sub/[id] é": b"not a glob",
        os.fsdecode(b"data/sub/\xff"): b"not UTF-8",
    }
    for number in range(40):
        contents[f"data/many/{number:02}"] = dice.randbytes(dice.randrange(9000))
    for name, content in contents.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
    os.link("data/large", "data/sub/twin")
    os.symlink("../x.csv", "data/sub/link")
    os.symlink("sub", "data/shortcut")
    os.mkfifo("data/fifo")
    os.mkdir("data/hollow", 0o750)
    os.chmod("data/x.csv", 0o640)
    os.utime("data/x.csv", ns=(0, 1_234_567_890_123_456_789))
    return contents | {"data/sub/twin": contents["data/large"]}


@pytest.fixture
def archive(files: dict[str, bytes]) -> hufpack.Archive:
    """`data` as `a.hpk`, in many blocks."""
    hufpack.create("a.hpk", ["data"], block_size=16 << 10)
    return hufpack.open("a.hpk")


@pytest.fixture
def damaged(archive: hufpack.Archive, files: dict[str, bytes]) -> str:
    """The name of a copy of `a.hpk` in which one bit of `data/large` is wrong."""
    content = bytearray(Path("a.hpk").read_bytes())
    content[content.index(files["data/large"][100_000:100_016])] ^= 1
    Path("damaged.hpk").write_bytes(content)
    return "damaged.hpk"


@pytest.fixture
def describe_tree() -> Callable[[str], dict[str, object]]:
    """A function that gives all that extraction must restore of a tree."""

    def describe(top: str) -> dict[str, object]:
        found: dict[str, object] = {}
        first_names: dict[int, str] = {}
        for path in [Path(top), *sorted(Path(top).rglob("*"))]:
            status, name = path.lstat(), str(path.relative_to(top))
            content = path.read_bytes() if stat.S_ISREG(status.st_mode) else None
            target = os.readlink(path) if path.is_symlink() else None
            first_name = first_names.setdefault(status.st_ino, name)
            found[name] = status.st_mode, status.st_mtime_ns, content, target, first_name
        return found

    return describe


@pytest.fixture
def in_a_fork() -> Callable[[Callable[[], None]], None]:
    """A function that sees its argument succeed in a forked child. Only a hang times out."""

    def run(work: Callable[[], None]) -> None:
        child = multiprocessing.get_context("fork").Process(target=work)
        child.start()
        child.join(120)
        child.kill()
        assert child.exitcode == 0

    return run


class Ranges(BaseHTTPRequestHandler):
    """Serves the current directory, by ranges only, and stores what is put there."""

    protocol_version = "HTTP/1.1"

    def do_GET(self) -> None:
        self.server.before_reply()
        path = Path(self.path[1:].partition("?")[0])
        if not path.exists():
            return self.send_error(404)
        content = path.read_bytes()
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        wanted = (
            slice(int(first), int(last) + 1 if last else None) if first else slice(-int(last), None)
        )
        start, end, _ = wanted.indices(len(content))
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{end - 1}/{len(content)}")
        self.send_header("Content-Length", str(end - start))
        self.send_header("ETag", f'"{zlib.crc32(content)}"')
        self.end_headers()
        self.wfile.write(content[start:end])

    def do_HEAD(self) -> None:
        self.reply(200 if Path(self.path[1:]).exists() else 404)

    def do_PUT(self) -> None:
        Path(self.path[1:]).write_bytes(self.rfile.read(int(self.headers["Content-Length"])))
        self.reply(200)

    def reply(self, status: int) -> None:
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


@pytest.fixture
def server(archive: hufpack.Archive) -> Iterator[ThreadingHTTPServer]:
    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        server.before_reply = lambda: None
        server.url = f"http://127.0.0.1:{server.server_port}/a.hpk"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()
