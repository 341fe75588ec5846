"""Snapshots and encryption."""

import os
import pickle
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import fsspec
import pandas
import pytest

import hufpack


def test_a_snapshot_is_found_by_its_label_or_time(files: dict[str, bytes]) -> None:
    days = [datetime(2020, 1, day, tzinfo=UTC) for day in (1, 3, 5)]
    for label, time in zip("abc", days, strict=True):
        Path("data/x.csv").write_text(label)
        hufpack.backup("a.hpk", "data", label=label, time=time)
    listed = [snapshot[:3] for snapshot in hufpack.open("a.hpk").snapshots()]
    assert listed == list(zip([1, 2, 3], days, "abc", strict=True))
    for at in "b", days[1], days[1].astimezone().date(), "2020-01-03T00:00Z", "2020-01-03":
        archive = hufpack.open("a.hpk", at=at)
        assert (archive.read("data/x.csv"), len(archive.snapshots())) == (b"b", 2)
        assert archive.read("data/large") == files["data/large"]
    for at in "d", date(2019, 1, 1):
        with pytest.raises(FileNotFoundError):
            hufpack.open("a.hpk", at=at)
    with pytest.raises(ValueError, match="not both"):
        hufpack.open("a.hpk", at="a", segment=1)
    with pytest.raises(ValueError, match="open already"):
        fsspec.filesystem("hpk", fo=hufpack.open("a.hpk"), at="a")
    for label in "2020-01-03", "20200103", "04/03/2026":
        with pytest.raises(ValueError, match="taken for a date"):
            hufpack.backup("a.hpk", "data", label=label)
    with pytest.raises(ValueError, match="ambiguous"):
        hufpack.open("a.hpk", at="04/03/2026")
    with pytest.raises(TypeError, match="expected a datetime"):
        hufpack.backup("a.hpk", "data", time="2020-01-03")
    with pytest.raises(ValueError, match="no paths"):
        hufpack.backup("a.hpk", [])
    assert len(hufpack.open("a.hpk").snapshots()) == 3


def test_a_backdated_snapshot_goes_by_its_time(files: dict[str, bytes]) -> None:
    for month, day in (5, 20), (5, 2), (6, 2):
        Path("data/x.csv").write_text(f"{month}-{day}")
        hufpack.backup("a.hpk", "data/x.csv", time=datetime(2020, month, day))
    for at, content in ("20200525", b"5-20"), ("2020-05-10", b"5-2"):
        assert hufpack.open("a.hpk", at=at).read("data/x.csv") == content
    pruned = hufpack.prune("a.hpk", keep_monthly=12)
    assert [each.segment for each in pruned.dropped] == [2]


def test_prune_keeps_what_a_rule_keeps(files: dict[str, bytes]) -> None:
    identity = hufpack.keygen()[0]
    for label, month in zip("abcd", [1, 1, 2, 2], strict=True):
        Path("data/x.csv").write_text(label)
        time = datetime(2020, month, 15)
        hufpack.backup("a.hpk", "data/x.csv", label=label, time=time, identity=identity)
    a, b, c, d = hufpack.open("a.hpk", identity=identity).snapshots()
    assert (a.files, a.content_bytes) == (1, 1)
    assert sum(each.archive_bytes for each in (a, b, c, d)) == os.path.getsize("a.hpk")
    with pytest.raises(ValueError, match="no rule"):
        hufpack.prune("a.hpk", identity=identity)
    with pytest.raises(PermissionError, match="identity="):
        hufpack.prune("a.hpk", keep_last=1)
    assert hufpack.prune("a.hpk", keep_last=3, dry_run=True, identity=identity).dropped == [a]
    pruned = hufpack.prune("a.hpk", keep_monthly=2, identity=identity)
    assert (pruned.kept, pruned.dropped) == ([b, d], [a, c])
    assert pruned.report.archive_bytes == os.path.getsize("a.hpk")
    assert hufpack.open("a.hpk", segment=1, identity=identity).read("data/x.csv") == b"b"


def test_only_the_identity_opens_an_archive(files: dict[str, bytes], in_a_fork: Callable) -> None:
    (identity, public_key), (stranger, _) = hufpack.keygen(), hufpack.keygen()
    hufpack.create("a.hpk", "data", recipients=[public_key], level=0)
    hufpack.append("a.hpk", "data/x.csv", identity=identity, level=0, adopt=True)
    assert files["data/x.csv"] not in Path("a.hpk").read_bytes()
    with pytest.raises(PermissionError, match="identity="):
        hufpack.open("a.hpk")
    with pytest.raises(PermissionError, match="wrong"):
        hufpack.open("a.hpk", identity=stranger)
    archive = pickle.loads(pickle.dumps(hufpack.open("a.hpk", identity=identity)))

    def read() -> None:
        assert {name: archive.read(name) for name in files} == files

    read()
    in_a_fork(read)
    options = {"hpk": {"identity": identity}}
    assert pandas.read_csv("hpk://data/x.csv::a.hpk", storage_options=options).shape == (2, 2)


def test_a_passphrase_encrypts(files: dict[str, bytes]) -> None:
    hufpack.create("a.hpk", "data/x.csv", passphrase="open sesame")
    with pytest.raises(PermissionError, match="passphrase="):
        hufpack.open("a.hpk")
    hufpack.open("a.hpk", passphrase="open sesame").extract("out")
    assert Path("out/data/x.csv").read_bytes() == files["data/x.csv"]


def test_a_useless_key_never_gives_a_plain_archive(files: dict[str, bytes]) -> None:
    for write in hufpack.create, hufpack.append, hufpack.backup:
        for keys in {"passphrase": ""}, {"recipients": []}:
            with pytest.raises(PermissionError, match="no passphrase or recipient"):
                write("a.hpk", "data", **keys)
        for name in "recipients", "identity":
            with pytest.raises(ValueError, match=f"{name}: line 1 .* not a file's name"):
                write("a.hpk", "data", **{name: "key.txt"})
    with pytest.raises(ValueError, match="cannot have encryption"):
        hufpack.create("a.zip", "data", passphrase="secret")
    assert os.listdir() == ["data"]


def test_series_are_reported_read_and_pruned_each_by_itself() -> None:
    Path("s").mkdir()
    for night, series in enumerate(["a", "b", "a", "a"]):
        Path(f"s/{night}").write_text(series)
        added = hufpack.backup("h.hpk", "s", series=series, label=f"n{night}").snapshot
    assert added == (4, 1, 0, 0)
    with pickle.loads(pickle.dumps(hufpack.open("h.hpk", series="b"))) as archive:
        assert [entry.path for entry in archive.listdir("s")] == ["s/0", "s/1"]
    pruned = hufpack.prune("h.hpk", keep_within=timedelta(days=1), keep_label="n[0]", drop=3)
    assert pruned.reasons == {1: ["label", "within"], 2: ["last", "within"], 4: ["last", "within"]}
    with pytest.warns(hufpack.ArchiveWarning, match="stays, and has the content of s/0"):
        removed = hufpack.remove("h.hpk", "s/0")
    assert [entry.segment for entry in removed.entries] == [1, 2]
    assert [it.files for it in hufpack.open("h.hpk").snapshots()] == [0, 1, 3]

    for path in Path("s").iterdir():
        path.unlink()
    with pytest.raises(ValueError, match="allow_empty=True"):
        hufpack.backup("h.hpk", "s", series="a")
    assert hufpack.backup("h.hpk", "s", series="a", allow_empty=True).snapshot.files_deleted == 3


@pytest.mark.parametrize("view", [{}, {"segment": 2}])
def test_an_earlier_version_is_never_read_in_the_place_of_a_marked_one(
    view: dict[str, int],
) -> None:
    Path("f").write_text("old")
    hufpack.create("a.hpk", "f")
    first = Path("a.hpk").read_bytes()
    Path("f").write_bytes(os.urandom(9000))
    hufpack.append("a.hpk", "f")
    # Without its block and its index, the later version is known to be lost.
    Path("a.hpk").write_bytes(Path("a.hpk").read_bytes()[: len(first) + 4000])
    with pytest.warns(hufpack.ArchiveWarning):
        archive = hufpack.open("a.hpk", **view)
    # Past a thousand lookups, a table takes the place of the index.
    for _ in range(1100):
        with pytest.raises(hufpack.DamagedError):
            archive.read("f")


def test_a_folder_is_taken_wherever_a_file_is(files: dict[str, bytes]) -> None:
    hufpack.backup("a/", "data", volume_size=100_000, label="first")
    os.remove("data/large")
    hufpack.backup(Path("a"), "data")
    assert pickle.loads(pickle.dumps(hufpack.open("a", at="first"))).read("data/large")
    assert [each.label for each in hufpack.prune("a", keep_last=1).dropped] == ["first"]
    assert len(hufpack.remove("a/", "data/x.csv").entries) == 1
    assert hufpack.open("a/").test().is_clean
    with hufpack.Writer("b/") as writer:
        writer.write_bytes("note", b"text")
    hufpack.append("b", "data/x.csv")
    assert hufpack.open(Path("b")).read("note") == b"text" and Path("b/head").exists()
