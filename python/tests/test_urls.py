"""Archives on a web server, which each test starts on loopback."""

import errno
import pickle
import signal
import threading
from collections.abc import Callable
from http.server import ThreadingHTTPServer
from pathlib import Path

import pytest

import hufpack
from hufpack import Archive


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
    url = server.url.replace("//", "//ann:secret@") + "?signature=a@secret"
    assert hufpack.open(url).name == server.url
    with pytest.raises(FileNotFoundError) as missing:
        hufpack.open(url.replace("a.hpk", "none.hpk"))
    with pytest.raises(ValueError, match="only an s3") as refused:
        hufpack.create(url, "data")
    assert "secret" not in f"{missing.value} {refused.value}"
    with pytest.raises(ValueError, match="timeout"):
        hufpack.open(url, timeout=-1)


def test_an_archive_is_created_in_object_storage(
    server: ThreadingHTTPServer, files: dict[str, bytes], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", server.url.removesuffix("/a.hpk"))
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "tester")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hush-hush")
    Path("bucket").mkdir()
    url, identity = "s3://bucket/b.hpk", hufpack.keygen()[0]
    report = hufpack.create(url, "data", identity=identity, timeout=30)
    assert report.archive_bytes == Path("bucket/b.hpk").stat().st_size
    assert hufpack.open(url, identity=identity).read("data/large") == files["data/large"]
    with pytest.raises(FileExistsError, match="replace=True"):
        hufpack.create(url, "data")
    with pytest.raises(ValueError, match="writes to a URL"):
        hufpack.backup(url, "data")
    Path(url).parent.mkdir(parents=True)
    Path(url).touch()
    with pytest.raises(ValueError, match="both a URL and a local file"):
        hufpack.create(url, "data", replace=True)


def test_a_profile_gives_the_credentials(
    server: ThreadingHTTPServer, files: dict[str, bytes], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", server.url.removesuffix("/a.hpk"))
    Path("config").write_text("[default]\ncredential_process = cat keys")
    monkeypatch.setenv("AWS_CONFIG_FILE", "config")
    Path("bucket").mkdir()
    Path("bucket/a.hpk").write_bytes(Path("a.hpk").read_bytes())
    with pytest.raises(PermissionError, match="credential_process"):
        hufpack.open("s3://bucket/a.hpk")
    Path("keys").write_text('{"Version": 1, "AccessKeyId": "a", "SecretAccessKey": "b"}')
    assert hufpack.open("s3://bucket/a.hpk").read("data/large") == files["data/large"]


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
