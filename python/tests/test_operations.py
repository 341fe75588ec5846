import errno
import os
import pickle
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import pytest

import hufpack
from hufpack import Archive, ArchiveWarning


def paths_in(name: str) -> list[str]:
    return [entry.path for entry in hufpack.open(name).entries()]


def test_a_tree_comes_back_exactly(files: dict[str, bytes], describe_tree: Callable) -> None:
    made = hufpack.create(Path("a.hpk"), [Path("data")], level=5, dedup=True, recovery=5, threads=2)
    assert made.archive_bytes == os.path.getsize("a.hpk")
    restored = hufpack.open("a.hpk").extract("out")
    assert describe_tree("out/data") == describe_tree("data")
    assert made.entries == restored.entries == len(describe_tree("data"))


def test_options_reach_the_library(files: dict[str, bytes]) -> None:
    hufpack.create(
        "a.hpk", "many", directory="data", prefix=b"v1", exclude="[1-3]?", reproducible=7
    )
    assert paths_in("a.hpk") == [f"v1/many{end}" for end in ["", *(f"/0{n}" for n in range(10))]]
    archive = hufpack.open("a.hpk")
    assert {(entry.mtime_ns, entry.uid) for entry in archive.entries()} == {(7 * 10**9, None)}
    archive.extract("out", "v1/many/0[12]", exclude="02", strip_components=2)
    assert os.listdir("out") == ["01"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"level": 10}, ValueError, "from 0 to 9"),
        ({"level": -1}, ValueError, "level=-1"),
        ({"level": "3"}, TypeError, "level"),
        ({"threads": -1}, ValueError, "threads=-1"),
        ({"block_size": 1}, ValueError, "block size"),
        ({"reproducible": False}, TypeError, "reproducible: .* seconds"),
        ({"levle": 3}, TypeError, "levle"),
        ({"directory": "none"}, FileNotFoundError, "none"),
    ],
)
def test_a_bad_option_is_named(options: dict, error: type[Exception], words: str) -> None:
    with pytest.raises(error, match=words):
        hufpack.create("a.hpk", ".", **options)
    assert os.listdir() == []


def test_a_name_gets_the_format_that_it_promises(files: dict[str, bytes]) -> None:
    for name in "a.tar.gz", "a.zip":
        for add in hufpack.append, hufpack.backup:
            with pytest.raises(ValueError, match="tar or zip"):
                add(name, "data/x.csv")
        hufpack.create(name, "data/x.csv")
    with tarfile.open("a.tar.gz", "r:gz") as tar, zipfile.ZipFile("a.zip") as zipped:
        assert tar.extractfile("data/x.csv").read() == files["data/x.csv"]
        assert zipped.read("data/x.csv") == files["data/x.csv"]
    for name in "a.7z", "a.tar.bz2", "a.gz":
        with pytest.raises(ValueError, match="does not write"):
            hufpack.create(name, "data/x.csv")


def test_failures_raise_the_usual_errors(archive: Archive) -> None:
    with pytest.raises(FileExistsError, match="replace=True"):
        hufpack.create("a.hpk", "data")
    with pytest.raises(FileNotFoundError) as missing:
        hufpack.create("b.hpk", ["data", "none"])
    assert missing.value.filename == "none"
    with pytest.raises(NotADirectoryError):
        archive.extract("data/x.csv/out")
    with pytest.raises(OSError, match="max_size") as limited:
        archive.extract("out", max_size=10)
    assert limited.value.errno == errno.EFBIG
    with pytest.raises(ValueError, match="existing"):
        archive.extract("out", existing="yes")


def test_append_adds_what_changed(archive: Archive, files: dict[str, bytes]) -> None:
    Path("data/x.csv").write_bytes(b"new")
    os.remove("data/empty")
    hufpack.append("a.hpk", "data", delete=True)
    latest = hufpack.open("a.hpk")
    assert (latest.read("data/x.csv"), latest.entry("data/x.csv").segment) == (b"new", 2)
    assert "data/empty" not in latest
    # What was open before goes on showing what it showed.
    for earlier in archive, pickle.loads(pickle.dumps(archive)):
        earlier.extract("out", "data/x.csv", existing="overwrite")
        assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]


@pytest.mark.parametrize("paths", [["."], ["data/sub", "data/many/01", "data/x.csv"]])
def test_an_earlier_segment_shows_what_the_archive_did_then(
    files: dict[str, bytes], paths: list[str]
) -> None:
    def answers(archive: Archive) -> list[object]:
        found: list[object] = [list(archive.entries())]
        asked = ["", "data", "./data//sub/", "data/many", "data/*", "data/new", "data/sub/link"]
        for path in *asked, "data/sub/[id] é", "data/x.csv":
            for ask in archive.entry, archive.read, archive.listdir:
                try:
                    found.append(ask(path or "."))
                except OSError as error:
                    found.append((path, ask.__name__, type(error)))
        return found

    hufpack.create("a.hpk", paths)
    expected = answers(hufpack.open("a.hpk"))
    Path("data/x.csv").write_bytes(b"changed")
    Path("data/new").touch()
    os.remove("data/sub/link")
    hufpack.append("a.hpk", "data", delete=True)
    earlier = pickle.loads(pickle.dumps(hufpack.open("a.hpk", segment=1)))
    assert answers(earlier) == expected != answers(hufpack.open("a.hpk"))
    assert {earlier.read("data/x.csv") for _ in range(1100)} == {files["data/x.csv"]}
    earlier.extract("out")
    assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]
    with pytest.raises(FileNotFoundError, match="no segment 3"):
        hufpack.open("a.hpk", segment=3)


def test_problems_raise_after_the_rest_is_done(damaged: str, files: dict[str, bytes]) -> None:
    archive = hufpack.open(damaged)
    for operation in archive.test, lambda: archive.extract("out"):
        with pytest.raises(hufpack.IncompleteError) as raised:
            operation()
        report = pickle.loads(pickle.dumps(raised.value)).report
        assert ("lost", "data/large") in {(each.kind, each.path) for each in report.problems}
    assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]
    assert not Path("out/data/large").exists()


def test_unchecked_problems_are_all_issued(archive: Archive) -> None:
    archive.extract("out", "data/many")
    with pytest.warns(ArchiveWarning, match='existing="overwrite"') as heard:
        report = archive.extract("out", "data/many", check=False)
    assert [each.message for each in heard] == list(report.problems)
    assert (len(heard), report.is_clean) == (40, False)
    # The tests' filter makes the first warning an exception.
    with pytest.raises(ArchiveWarning) as raised:
        archive.extract("out", "data/many", check=False)
    assert len(raised.value.__notes__) == 39


def test_warnings_before_a_failure_are_its_notes(archive: Archive) -> None:
    archive.extract("out", "data/x.csv")
    with pytest.raises(FileNotFoundError) as raised:
        archive.extract("out", ["data/x.csv", "none"])
    assert "x.csv already exists" in raised.value.__notes__[0]


def test_a_notice_is_issued_and_is_no_problem(files: dict[str, bytes]) -> None:
    with pytest.warns(ArchiveWarning, match="none does not exist"):
        assert hufpack.create("a.hpk", ["data", "none"], ignore_missing=True).is_clean


def test_the_manual_runs_as_printed(files: dict[str, bytes]) -> None:
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec("".join(blocks), {"__name__": "__main__"})
    assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]
