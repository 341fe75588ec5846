"""Jobs on a real cluster of two processes."""

import errno
import gc
import os
import random
import signal
import stat
import warnings
from collections.abc import Callable, Iterator
from http.server import ThreadingHTTPServer
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import hufpack
import hufpack.cluster
from hufpack import Archive
from hufpack._entry import stored_path
from hufpack.cluster._parts import split


def start_cluster(directory: Path) -> Iterator[Client]:
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=str(directory),
        ) as local,
        Client(local) as client,
    ):
        yield client
    # Otherwise a socket that Dask has left open warns in a later test, which may count warnings.
    gc.collect()


@pytest.fixture(scope="module")
def client(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Client]:
    yield from start_cluster(tmp_path_factory.mktemp("dask"))


@pytest.fixture
def own_client(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Client]:
    """For a test that tampers with the workers. Dask does not always replace one that has died."""
    yield from start_cluster(tmp_path_factory.mktemp("dask"))


def after_first_call(client: Client, module: str, name: str, action: Callable[[], None]) -> None:
    """Has the first worker to come back from `module.name` do `action`, and make `sprung`."""
    marker = os.path.abspath("sprung")

    def set_trap() -> None:
        import importlib

        holder = importlib.import_module(module)
        real = getattr(holder, name)

        def trap(*arguments: object) -> object:
            result = real(*arguments)
            try:
                os.mkdir(marker)
            except FileExistsError:
                return result
            action()
            return result

        setattr(holder, name, trap)

    client.run(set_trap)


def test_parts_are_even_runs_with_hard_links_together() -> None:
    dice = random.Random(3)
    for count in range(1, 30):
        items = [(f"{number:04}", dice.randrange(100_000), None) for number in range(1000)]
        parts, sizes = split(items, 1, count), {path: size + 4096 for path, size, _ in items}
        assert [path for part in parts for path in part] == list(sizes)
        weights = [sum(map(sizes.get, part)) for part in parts]
        assert len(parts) == count and max(weights) - min(weights) < 210_000
    items = [("a", 10**9, 7), ("b", 0, None), ("c", 0, None), ("d", 10**9, 7)]
    assert split(items, 1, 3) == [["a", "d"], ["b"], ["c"]]


def test_the_plan_names_paths_as_the_library_does(files: dict[str, bytes]) -> None:
    for path in ".", "./data//sub/", "data/sub/../many/.", "data/..", os.path.abspath("data"):
        hufpack.create("a.hpk", path, recursive=False, replace=True)
        assert [entry.path for entry in hufpack.open("a.hpk").entries()] == [stored_path(path)]


@pytest.mark.parametrize("parts", [None, 12])
def test_a_tree_comes_back_exactly(
    client: Client, archive: Archive, describe_tree: Callable, parts: int | None
) -> None:
    made = hufpack.cluster.create(client, "b.hpk", ["data", "data/sub"], parts=parts, recovery=5)
    joined = hufpack.open("b.hpk")
    assert joined.test().is_clean
    assert [entry[:8] for entry in joined.entries()] == [entry[:8] for entry in archive.entries()]
    # With one trailer, a copy that is cut short anywhere is seen to be.
    assert {entry.segment for entry in joined.entries()} == {1}
    restored = hufpack.cluster.extract(client, "b.hpk", "out", parts=parts)
    assert describe_tree("out/data") == describe_tree("data")
    assert made.archive_bytes == os.path.getsize("b.hpk")
    assert made.entries == restored.entries == len(describe_tree("data"))
    assert (sorted(os.listdir()), os.listdir("out")) == (
        ["a.hpk", "b.hpk", "data", "out"],
        ["data"],
    )
    assert os.stat("out").st_mode == os.stat("data").st_mode


def test_a_wide_tree_and_its_top_come_back(client: Client, describe_tree: Callable) -> None:
    for number in range(300):
        os.makedirs(f"wide/{number}/inner")
        Path(f"wide/{number}/inner/{{a,b}}*").write_text(str(number))
    Path("wide/-").touch()
    os.chmod("wide", 0o751)
    os.chmod("wide/7", 0o555)
    hufpack.cluster.create(client, "a.hpk", ".", directory="wide", parts=3)
    hufpack.cluster.extract(client, "a.hpk", "out", parts=4)
    assert describe_tree("out") == describe_tree("wide")
    os.mkdir("mine", 0o750)
    hufpack.cluster.extract(client, "a.hpk", "mine")
    assert stat.S_IMODE(os.stat("mine").st_mode) == 0o750


@pytest.mark.parametrize("name", ["a.hpk", "a/"])
def test_create_outlives_a_worker(
    own_client: Client, files: dict[str, bytes], describe_tree: Callable, name: str
) -> None:
    def die() -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    after_first_call(own_client, "hufpack._native", "write_part", die)
    made = hufpack.cluster.create(own_client, name, "data", parts=5)
    assert sorted(os.listdir()) == [name.rstrip("/"), "data", "sprung"]
    stored = [*Path().glob("a.hpk"), *Path().glob("a/*.pack"), *Path().glob("a/*.segment")]
    assert made.archive_bytes == sum(path.stat().st_size for path in stored)
    assert hufpack.open(name).test().is_clean
    hufpack.open(name).extract("out")
    assert describe_tree("out/data") == describe_tree("data")


def test_extract_outlives_a_worker(own_client: Client, describe_tree: Callable) -> None:
    os.mkdir("data")
    for number in range(20):
        Path(f"data/{number}").write_bytes(bytes([number]) * 1000)
    Path("data/.hufpack-1-1.tmp").write_bytes(b"a file of the user's")
    hufpack.create("a.hpk", "data")
    left = os.path.abspath("out/data/.hufpack-1-2.tmp")

    def die_with_a_file_unfinished() -> None:
        Path(left).write_bytes(b"half")
        os.kill(os.getpid(), signal.SIGKILL)

    after_first_call(own_client, "hufpack.cluster._extract", "run", die_with_a_file_unfinished)
    report = hufpack.cluster.extract(own_client, "a.hpk", "out", parts=5)
    assert os.path.exists("sprung") and report.entries == 22
    assert describe_tree("out/data") == describe_tree("data")


@pytest.mark.parametrize("name", ["a.hpk", "a/"])
def test_a_part_that_does_not_arrive_leaves_no_archive(
    own_client: Client, files: dict[str, bytes], name: str
) -> None:
    here = Path.cwd()

    def lose_the_write() -> None:
        for pack in here.glob("*/*.pack"):
            pack.write_bytes(b"")

    after_first_call(own_client, "hufpack._native", "write_part", lose_the_write)
    with pytest.raises(hufpack.DamagedError, match="has not arrived"):
        hufpack.cluster.create(own_client, name, "data", parts=1)
    assert {*os.listdir()} - {"a"} == {"data", "sprung"} and not [*here.glob("a/*.pack")]


@pytest.mark.parametrize("name", ["a.hpk", "a/"])
def test_it_encrypts_and_excludes_as_one_machine_does(
    client: Client, files: dict[str, bytes], name: str
) -> None:
    identity, public_key = hufpack.keygen()
    Path("data/.gitignore").write_text("many/1*")
    options = {"recipients": public_key, "exclude": "*.csv", "gitignore": True, "prefix": "top"}
    hufpack.create("alone.hpk", "data", level=0, **options)
    hufpack.cluster.create(client, name, "data", parts=4, level=0, **options)
    alone, shared = (hufpack.open(each, identity=identity) for each in ("alone.hpk", name))
    assert shared.test().is_clean
    assert [entry[:8] for entry in shared.entries()] == [entry[:8] for entry in alone.entries()]
    assert 10 < len([*shared.entries()]) < len(files)
    stored = [Path(name)] if name == "a.hpk" else [*Path(name).iterdir()]
    assert all(files["data/large"][:64] not in path.read_bytes() for path in stored)


def test_a_folder_takes_backups_and_is_replaced_whole(
    client: Client, files: dict[str, bytes], describe_tree: Callable
) -> None:
    hufpack.cluster.create(client, "a/", "data", parts=4, dedup=True, volume_size=1 << 20)
    assert all(path.stat().st_size <= 1 << 20 for path in Path("a").iterdir())
    hufpack.backup("a", "data")
    hufpack.prune("a", drop=1)
    hufpack.cluster.extract(client, "a", "out", parts=3)
    assert describe_tree("out/data") == describe_tree("data")
    with pytest.raises(FileExistsError):
        hufpack.cluster.create(client, "a/", "data")
    before = {*Path("a").glob("*.pack")}
    with pytest.raises(ValueError, match="from 0 to 9"):
        hufpack.cluster.create(client, "a/", "data", replace=True, level=10)
    assert {*Path("a").glob("*.pack")} == before
    hufpack.cluster.create(client, "a/", "data/x.csv", replace=True)
    assert [entry.path for entry in hufpack.open("a").entries()] == ["data/x.csv"]
    assert not before & {*Path("a").iterdir()}


def test_an_archive_does_not_hold_the_one_it_replaces(client: Client) -> None:
    Path("a.hpk").touch(0o600)
    Path("not-a.hpk").touch()
    hufpack.cluster.create(client, "a.hpk", ".", replace=True)
    assert [entry.path for entry in hufpack.open("a.hpk").entries()] == ["", "not-a.hpk"]
    assert stat.S_IMODE(os.stat("a.hpk").st_mode) == 0o600


def test_refusals_leave_all_as_it_was(
    client: Client, archive: Archive, describe_tree: Callable
) -> None:
    Path("x.csv").touch()
    before = {name: value for name, value in describe_tree(".").items() if name != "."}
    with pytest.raises(FileExistsError):
        hufpack.cluster.create(client, "a.hpk", "data")
    with pytest.raises(FileNotFoundError):
        hufpack.cluster.create(client, "b.hpk", "none")
    with pytest.raises(ValueError, match="from 0 to 9"):
        hufpack.cluster.create(client, "b.hpk", "data", level=10)
    with pytest.raises(ValueError, match="tar or zip"):
        hufpack.cluster.create(client, "b.zip", "data")
    with pytest.raises(TypeError, match="adopt"):
        hufpack.cluster.create(client, "b.hpk", "data", adopt=True)
    with pytest.raises(ValueError, match="only as a folder"):
        hufpack.cluster.create(client, "s3://bucket/b.hpk", "data")
    with pytest.raises(FileExistsError, match="not empty"):
        hufpack.cluster.extract(client, "a.hpk", "data")
    with pytest.raises(ValueError, match="holds a stream"):
        hufpack.cluster.extract(client, Path(__file__).parents[2] / "tests/golden/streams.hpk", "o")
    assert {name: value for name, value in describe_tree(".").items() if name != "."} == before


def test_a_workers_problems_reach_the_client(
    client: Client, damaged: str, files: dict[str, bytes]
) -> None:
    with pytest.raises(hufpack.IncompleteError) as raised:
        hufpack.cluster.extract(client, damaged, "out", parts=4)
    assert "data/large" in {warning.path for warning in raised.value.report.problems}
    assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]


def test_a_damaged_block_that_parts_share_is_reported_once(client: Client) -> None:
    Path("few").mkdir()
    for number in range(8):
        Path(f"few/{number}").write_bytes(bytes([number]) * 10_000)
    hufpack.create("few.hpk", "few", level=0)
    with open("few.hpk", "r+b") as file:
        file.seek(3000)
        file.write(b"damage")
    with pytest.raises(hufpack.IncompleteError) as here:
        hufpack.open("few.hpk").extract("here")
    with pytest.raises(hufpack.IncompleteError) as there:
        hufpack.cluster.extract(client, "few.hpk", "there", parts=4)
    expected, found = (sorted(map(str, each.value.report.problems)) for each in (here, there))
    assert found == expected


@pytest.mark.parametrize("name", ["marked", "segments", "duplicates"])
def test_it_extracts_what_one_machine_does(client: Client, name: str) -> None:
    def outcome(report: hufpack.Report, top: str) -> tuple[object, ...]:
        names = sorted(path.relative_to(top) for path in Path(top).rglob("*"))
        return names, sorted(map(str, report.warnings)), report.entries, report.content_bytes

    golden = Path(__file__).parents[2] / f"tests/golden/{name}.hpk"
    with warnings.catch_warnings(action="ignore", category=hufpack.ArchiveWarning):
        alone = hufpack.open(golden).extract("alone", check=False)
        shared = hufpack.cluster.extract(client, golden, "shared", parts=4, check=False)
    assert outcome(shared, "shared") == outcome(alone, "alone")


def test_an_earlier_segment_is_extracted(
    client: Client, archive: Archive, describe_tree: Callable
) -> None:
    before = describe_tree("data")
    Path("data/x.csv").write_bytes(b"new")
    os.mkdir("data/new")
    hufpack.append("a.hpk", "data", update=True)
    hufpack.cluster.extract(client, "a.hpk", "out", segment=1, parts=2)
    assert describe_tree("out/data") == before


def test_an_encrypted_backup_is_extracted(
    client: Client, files: dict[str, bytes], describe_tree: Callable
) -> None:
    before, (identity, public_key) = describe_tree("data"), hufpack.keygen()
    hufpack.backup("a.hpk", "data", label="first", identity=identity, recipients=public_key)
    os.remove("data/x.csv")
    hufpack.backup("a.hpk", "data", identity=identity)
    hufpack.cluster.extract(client, "a.hpk", "out", at="first", identity=identity, parts=2)
    assert describe_tree("out/data") == before


def test_a_key_in_the_environment_is_not_passed_over(
    client: Client, files: dict[str, bytes], monkeypatch: pytest.MonkeyPatch
) -> None:
    Path("key").write_text(hufpack.keygen()[0])
    monkeypatch.setenv("HUFPACK_IDENTITY", os.path.abspath("key"))
    hufpack.cluster.create(client, "b.hpk", "data", level=0)
    assert files["data/x.csv"] not in Path("b.hpk").read_bytes()
    assert hufpack.open("b.hpk").read("data/x.csv") == files["data/x.csv"]
    hufpack.cluster.create(client, "a.hpk", "data", plain=True, level=0)
    assert files["data/x.csv"] in Path("a.hpk").read_bytes()


def test_one_private_part_closes_the_archive(client: Client, files: dict[str, bytes]) -> None:
    hufpack.cluster.create(client, "a.hpk", "data/many", parts=3)
    assert os.stat("a.hpk").st_mode == os.stat("data/many/20").st_mode
    os.chmod("data/many/20", 0o600)
    for name in "a.hpk", "b.hpk":
        hufpack.cluster.create(client, name, "data/many", parts=3, replace=True)
        assert stat.S_IMODE(os.stat(name).st_mode) == 0o600


def test_a_url_is_extracted_unless_it_is_replaced_meanwhile(
    client: Client, server: ThreadingHTTPServer, describe_tree: Callable
) -> None:
    hufpack.cluster.extract(client, server.url, "out", parts=3, timeout=30)
    assert describe_tree("out/data") == describe_tree("data")
    # Only the checksum tells the two archives apart.
    status = os.stat("data/x.csv")
    Path("data/x.csv").write_bytes(bytes(status.st_size))
    os.utime("data/x.csv", ns=(0, status.st_mtime_ns))
    hufpack.create("b.hpk", "data")

    def replace_once_planned() -> None:
        if os.path.exists("mixed") and os.path.exists("b.hpk"):
            os.rename("b.hpk", "a.hpk")

    server.before_reply = replace_once_planned
    with pytest.raises(OSError, match="replaced") as raised:
        hufpack.cluster.extract(client, server.url, "mixed", parts=1)
    assert raised.value.errno == errno.ESTALE


def test_the_manual_runs_as_printed(client: Client, files: dict[str, bytes]) -> None:
    page = (Path(__file__).parents[2] / "docs/cluster.md").read_text()
    exec(page.split("```python\n")[1].split("```")[0], {"client": client})
    assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]
