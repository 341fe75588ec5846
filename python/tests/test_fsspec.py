import errno
import io
import os
import pickle
from functools import partialmethod
from pathlib import Path

import fsspec
import pandas
import pyarrow
import pyarrow.parquet
import pytest
from fsspec.implementations.local import LocalFileSystem
from fsspec.tests import abstract

import hufpack
from hufpack import Archive
from hufpack.filesystem import HufpackFileSystem


def test_pandas_reads_a_member_wherever_the_archive_is(archive: Archive) -> None:
    fsspec.filesystem("memory").pipe("/held.hpk", Path("a.hpk").read_bytes())
    for holder in "a.hpk", f"file://{os.getcwd()}/a.hpk", "memory://held.hpk":
        table = pandas.read_csv(f"hpk://data/x.csv::{holder}")
        assert table.to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_pyarrow_reads_a_partitioned_data_set() -> None:
    table = pyarrow.table({"n": range(1000), "half": ["a"] * 500 + ["b"] * 500})
    pyarrow.parquet.write_to_dataset(table, "set", partition_cols=["half"])
    hufpack.create("a.hpk", "set")
    read = pyarrow.parquet.read_table("set", filesystem=fsspec.filesystem("hpk", fo="a.hpk"))
    assert read.to_pydict() == table.to_pydict()


def test_it_lists_and_reads_as_a_file_system(archive: Archive, files: dict[str, bytes]) -> None:
    system = pickle.loads(pickle.dumps(fsspec.filesystem("hpk", fo="a.hpk")))
    assert system.ls("/", detail=False) == ["data"]
    assert system.glob("data/**/*.csv") == system.ls("data/x.csv", detail=False) == ["data/x.csv"]
    assert set(system.find("data")) == {*files, "data/fifo", "data/sub/link", "data/shortcut"}
    assert system.isdir("") and system.isdir("data/shortcut") and not system.exists("data/none")
    assert system.size("data/sub/link") == 12
    assert system.cat_file("data/large", -70_000, -5) == files["data/large"][-70_000:-5]
    assert system.read_block("data/x.csv", 1, 5, delimiter=b"\n") == b"1,2\n"
    with pytest.raises(OSError, match="read-only"):
        system.open("data/new", "wb")


def test_directories_without_entries_are_there(files: dict[str, bytes]) -> None:
    hufpack.create("a.hpk", "data/many/01")
    system = fsspec.filesystem("hpk", fo="a.hpk")
    assert system.isdir("data/many")
    assert system.find("") == ["data/many/01"]


def test_a_file_has_its_time_and_a_key_that_follows_its_content() -> None:
    keys = set()
    for content in "old", "new":
        Path("v").write_text(content)
        hufpack.create("v.hpk", "v", reproducible=7, replace=True)
        filesystem = fsspec.filesystem("hpk", fo="v.hpk")
        assert filesystem.modified("v").timestamp() == 7
        keys.add(filesystem.ukey("v"))
    assert len(keys) == 2


@pytest.mark.parametrize("cache", ["simplecache", "filecache", "blockcache"])
def test_it_works_under_a_cache(archive: Archive, files: dict[str, bytes], cache: str) -> None:
    options = {cache: {"cache_storage": os.path.abspath("cache")}}
    for _ in "cold", "warm":
        with fsspec.open(f"{cache}::hpk://data/large::a.hpk", **options) as file:
            file.seek(200_000)
            assert file.read(10) == files["data/large"][200_000:200_010]
            file.seek(0)
            assert file.read() == files["data/large"]
    assert os.listdir("cache")


def test_it_pickles_as_its_archive_does(archive: Archive, files: dict[str, bytes]) -> None:
    fsspec.filesystem("memory").pipe("/pickled.hpk", Path("a.hpk").read_bytes())
    local = pickle.dumps(fsspec.filesystem("hpk", fo="a.hpk"))
    held = pickle.dumps(fsspec.filesystem("hpk", fo="memory://pickled.hpk"))
    os.chdir("data")
    hufpack.append("../a.hpk", "x.csv")
    for system in pickle.loads(local), pickle.loads(held):
        assert system.cat("data/x.csv") == files["data/x.csv"]
        assert not system.exists("x.csv")
    hufpack.create("../a.hpk", "x.csv", replace=True)
    with pytest.raises(OSError, match="replaced"):
        pickle.loads(local)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        *((name, ["data/new"]) for name in ("mkdir", "makedirs", "mkdirs", "touch")),
        *((name, ["data/x.csv"]) for name in ("rm", "rm_file", "delete", "rmdir")),
        *((name, ["data/x.csv", "new"]) for name in ("cp", "cp_file", "mv", "put", "put_file")),
        *((name, ["new", b"content"]) for name in ("pipe", "pipe_file", "write_bytes")),
        *(("open", ["data/x.csv", mode]) for mode in ("w", "ab", "xb", "r+b")),
    ],
)
def test_every_write_is_refused(method: str, arguments: list[object]) -> None:
    hufpack.Writer("a.hpk").close()
    with pytest.raises(OSError, match="read-only") as raised:
        getattr(fsspec.filesystem("hpk", fo="a.hpk"), method)(*arguments)
    assert raised.value.errno == errno.EROFS


class Staged(HufpackFileSystem):
    """fsspec's tests make their trees by writing. Here that goes to the disk, to be archived."""

    def __init__(self, directory: Path) -> None:
        fsspec.AbstractFileSystem.__init__(self)
        self._directory, self._archive = directory, None

    @property
    def archive(self) -> Archive:
        if self._archive is None:
            file = io.BytesIO()
            hufpack.create(file, ".", directory=self._directory)
            self._archive = hufpack.open(file)
        return self._archive

    def _stage(self, method: str, path: str, *arguments: object, **options: object) -> None:
        self._archive, disk = None, LocalFileSystem(auto_mkdir=True)
        getattr(disk, method)(str(self._directory / path), *arguments, **options)

    makedirs = mkdir = partialmethod(_stage, "makedirs", exist_ok=True)
    touch = partialmethod(_stage, "touch")
    pipe = partialmethod(_stage, "pipe")
    rm = partialmethod(_stage, "rm")


class TestFsspecsOwn(abstract.AbstractGetTests, abstract.AbstractFixtures):
    @pytest.fixture
    def fs(self, tmp_path_factory: pytest.TempPathFactory) -> Staged:
        return Staged(tmp_path_factory.mktemp("staged"))

    @pytest.fixture
    def fs_path(self) -> str:
        return "top"
