"""Archives on a web server, which each test starts on loopback."""

import errno
import pickle
import signal
import threading
import zlib
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

import hufpack
from hufpack import Archive


class Ranges(BaseHTTPRequestHandler):
    """Serves the current directory, by ranges only."""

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

    def log_message(self, *_: object) -> None:
        pass


@pytest.fixture
def server(archive: Archive) -> Iterator[ThreadingHTTPServer]:
    with ThreadingHTTPServer(("127.0.0.1", 0), Ranges) as server:
        server.before_reply = lambda: None
        server.url = f"http://127.0.0.1:{server.server_port}/a.hpk"
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.shutdown()


def test_a_url_is_read_as_a_file_is(
    server: ThreadingHTTPServer, archive: Archive, files: dict[str, bytes], describe_tree: Callable
) -> None:
    remote = pickle.loads(pickle.dumps(hufpack.open(server.url, timeout=30)))
    assert list(remote.entries()) == list(archive.entries())
    assert remote.read("data/sub/link") == files["data/x.csv"]
    assert remote.open("data/large").read() == files["data/large"]
    remote.extract("out")
    assert describe_tree("out/data") == describe_tree("data")


def test_failures_are_the_usual_errors_and_show_no_secret(server: ThreadingHTTPServer) -> None:
    url = server.url.replace("//", "//ann:secret@") + "?signature=secret"
    assert hufpack.open(url).name == server.url
    with pytest.raises(FileNotFoundError) as missing:
        hufpack.open(url.replace("a.hpk", "none.hpk"))
    with pytest.raises(ValueError, match="cannot write") as refused:
        hufpack.create(url, "data")
    assert "secret" not in f"{missing.value} {refused.value}"
    with pytest.raises(ValueError, match="timeout"):
        hufpack.open(url, timeout=-1)


def test_a_fork_reads_on_but_never_in_another_archive(
    server: ThreadingHTTPServer, files: dict[str, bytes], in_a_fork: Callable
) -> None:
    member = hufpack.open(server.url).open("data/large")
    start = member.read(10)

    def read_on() -> None:
        assert start + member.read() == files["data/large"]

    def be_refused() -> None:
        with pytest.raises(OSError) as raised:
            member.read()
        assert raised.value.errno == errno.ESTALE

    in_a_fork(read_on)
    Path("data/large").write_bytes(files["data/large"][::-1])
    hufpack.create("a.hpk", "data", replace=True)
    in_a_fork(be_refused)


def test_ctrl_c_ends_the_wait_for_a_silent_server(
    server: ThreadingHTTPServer, files: dict[str, bytes]
) -> None:
    remote, release = hufpack.open(server.url), threading.Event()
    first = threading.Lock()

    def interrupt_and_stall() -> None:
        if first.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait()

    server.before_reply = interrupt_and_stall
    try:
        with pytest.raises(KeyboardInterrupt):
            remote.read("data/large")
    finally:
        release.set()
    assert remote.read("data/large") == files["data/large"]
