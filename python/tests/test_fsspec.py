import os
import pickle
from pathlib import Path

import fsspec
import pandas
import pyarrow
import pyarrow.parquet
import pytest

import hufpack
from hufpack import Archive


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
