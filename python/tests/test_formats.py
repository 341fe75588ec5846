"""Tar and zip files, which open as archives do."""

import gzip
import pickle
from pathlib import Path

import fsspec
import pytest

import hufpack


@pytest.mark.filterwarnings("ignore:a ZIP file cannot hold hard links:hufpack.ArchiveWarning")
@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz", "a.zip"])
def test_a_tar_or_zip_file_is_read_as_an_archive(files: dict[str, bytes], name: str) -> None:
    hufpack.create(name, list(files))
    with hufpack.open(name) as archive:
        assert {entry.path for entry in archive} == set(files)
        for path, content in files.items():
            assert archive.read(path) == content
        assert pickle.loads(pickle.dumps(archive)).read("data/x.csv") == files["data/x.csv"]
        archive.extract("out")
    assert Path("out/data/large").read_bytes() == files["data/large"]
    with fsspec.open(f"hpk://data/x.csv::{name}") as file:
        assert file.read() == files["data/x.csv"]


def test_a_compressed_file_without_members_is_no_archive() -> None:
    Path("a.gz").write_bytes(gzip.compress(b"x"))
    with pytest.raises(hufpack.NotAnArchiveError, match="holds no tar file"):
        hufpack.open("a.gz")
