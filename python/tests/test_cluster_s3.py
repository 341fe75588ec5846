"""A cluster that writes to a real object store, which is SeaweedFS on loopback."""

import gc
import os
import shutil
import socket
import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import hufpack
import hufpack.cluster

KEY_ID, SECRET = "tester", "hush-hush"


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
        return [stack.enter_context(each).getsockname()[1] for each in sockets]


def curl(url: str, *options: str) -> str:
    """Sends a signed request, and again until the service is ready for it."""
    words = f"curl -sSf --retry 90 --retry-delay 1 --retry-all-errors -u {KEY_ID}:{SECRET}"
    words += " --aws-sigv4 aws:amz:us-east-1:s3 -H x-amz-content-sha256:UNSIGNED-PAYLOAD"
    return subprocess.check_output([*words.split(), *options, url], text=True)


@pytest.fixture
def bucket(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[str]:
    """The HTTP URL of `s3://bucket`, which the environment leads to."""
    if not shutil.which("weed") and "CI" not in os.environ:
        pytest.skip("it needs SeaweedFS's weed")
    ports = free_ports(8)
    monkeypatch.setenv("AWS_ENDPOINT_URL_S3", f"http://127.0.0.1:{ports[0]}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    words = "weed server -s3 -ip=127.0.0.1 -ip.bind=127.0.0.1 -dir=. -master.telemetry=false"
    words += " -master.volumeSizeLimitMB=64 -volume.max=20 -volume.minFreeSpace=0"
    words += " -s3.port.iceberg=0"
    for index, service in enumerate(["s3", "master", "volume", "filer"]):
        words += f" -{service}.port={ports[2 * index]} -{service}.port.grpc={ports[2 * index + 1]}"
    (tmp_path / "weed").mkdir()
    with subprocess.Popen(words.split(), cwd=tmp_path / "weed", stderr=subprocess.DEVNULL) as weed:
        try:
            url = f"http://127.0.0.1:{ports[0]}/bucket"
            curl(url, "-X", "PUT")
            yield url
        finally:
            weed.kill()


@pytest.fixture
def client(bucket: str, tmp_path: Path) -> Iterator[Client]:
    """Its workers start after the bucket, and so inherit the way to it."""
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(tmp_path / "dask"),
        ) as local,
        Client(local) as client,
    ):
        yield client
    gc.collect()


def test_workers_write_an_encrypted_folder_in_s3(
    bucket: str, client: Client, files: dict[str, bytes], describe_tree: Callable
) -> None:
    url, identity = "s3://bucket/a/", hufpack.keygen()[0]
    hufpack.cluster.create(client, url, "data", parts=4, identity=identity, volume_size=128 << 10)
    assert hufpack.open(url, identity=identity).test().is_clean
    hufpack.cluster.extract(client, url, "out", parts=3, identity=identity)
    assert describe_tree("out/data") == describe_tree("data")

    def count(extension: str) -> int:
        return curl(f"{bucket}?list-type=2&prefix=a%2F").count(f".{extension}</Key>")

    # The workers' packs stay, and their segments have gone.
    assert count("pack") >= 4 and count("segment") == 1
    with pytest.raises(FileExistsError):
        hufpack.cluster.create(client, url, "data", identity=identity)
    hufpack.cluster.create(client, url, "data/x.csv", replace=True, identity=identity)
    assert hufpack.open(url, identity=identity).read("data/x.csv") == files["data/x.csv"]
    assert count("pack") == 1
