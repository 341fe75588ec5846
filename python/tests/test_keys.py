"""Which keys a writer uses, who may add to an archive, and who may read its file."""

import os
import stat
import subprocess
from pathlib import Path

import fsspec
import pytest

import hufpack

SECRET = b"the content that must not show"


@pytest.fixture(autouse=True)
def _secret(_own_directory: None) -> None:
    Path("secret").write_bytes(SECRET)


@pytest.mark.parametrize("variable", ["HUFPACK_IDENTITY", "HUFPACK_PASSPHRASE_FILE"])
def test_a_key_in_the_environment_encrypts(variable: str, monkeypatch: pytest.MonkeyPatch) -> None:
    Path("key").write_text(hufpack.keygen()[0] + "\n")
    monkeypatch.setenv(variable, "key")
    for write in hufpack.create, hufpack.append, hufpack.backup:
        encrypted, plain = f"{write.__name__}.hpk", f"plain-{write.__name__}.hpk"
        write(encrypted, "secret", level=0)
        write(plain, "secret", level=0, plain=True)
        assert SECRET not in Path(encrypted).read_bytes()
        assert SECRET in Path(plain).read_bytes()
    assert hufpack.open(encrypted).read("secret") == hufpack.open(plain).read("secret") == SECRET
    hufpack.backup(encrypted, "secret")
    hufpack.backup(plain, "secret", plain=True)
    with pytest.raises(PermissionError, match=r"is not encrypted.*plain=True"):
        hufpack.backup(plain, "secret")
    with pytest.raises(ValueError, match="nothing plain can be added"):
        hufpack.backup(encrypted, "secret", plain=True)
    with pytest.raises(ValueError, match=r"cannot have encryption.*plain=True"):
        hufpack.create("a.zip", "secret")


def test_only_a_vouched_archive_is_added_to() -> None:
    (identity, public_key), (other, other_key) = hufpack.keygen(), hufpack.keygen()
    with pytest.warns(hufpack.ArchiveWarning, match="only a public key"):
        hufpack.backup("a.hpk", "secret", recipients=public_key)
    for add in hufpack.append, hufpack.backup:
        with pytest.raises(PermissionError, match="adopt=True"):
            add("a.hpk", "secret", identity=identity)
    hufpack.backup("a.hpk", "secret", identity=identity, adopt=True)
    hufpack.append("a.hpk", "secret", identity=identity, recipients=public_key)
    with pytest.raises(PermissionError, match="is not encrypted to age1"):
        hufpack.backup("a.hpk", "secret", identity=identity, recipients=other_key)
    for _ in range(2):
        hufpack.backup("b.hpk", "secret", identity=identity, recipients=other_key)
    assert hufpack.open("b.hpk", identity=other).read("secret") == SECRET
    with pytest.raises(TypeError, match="adopt"):
        hufpack.create("c.hpk", "secret", adopt=True)
    with pytest.raises(ValueError, match="both plain and encrypted"):
        hufpack.create("c.hpk", "secret", identity=identity, plain=True)


def test_an_archive_is_as_private_as_its_files() -> None:
    os.chmod("secret", 0o644)
    umask = os.umask(0o022)
    try:
        hufpack.create("open.hpk", "secret")
        hufpack.backup("backup.hpk", "secret")
        os.chmod("secret", 0o600)
        hufpack.create("closed.zip", "secret")
    finally:
        os.umask(umask)
    modes = [stat.S_IMODE(os.stat(it).st_mode) for it in ("open.hpk", "backup.hpk", "closed.zip")]
    assert modes == [0o644, 0o600, 0o600]


def test_a_sound_job_issues_no_warning(recwarn: pytest.WarningsRecorder) -> None:
    report = hufpack.backup("a.hpk", os.path.abspath("secret"))
    assert [warning.is_routine for warning in report.warnings] == [True]
    assert not recwarn


def test_a_pipe_is_not_stored_as_its_name() -> None:
    reading, writing = os.pipe()
    with open(reading), open(writing, "w"), pytest.raises(ValueError, match="would not be stored"):
        hufpack.create("a.hpk", f"/dev/fd/{reading}")


def test_ssh_keys_encrypt_vouch_and_open(monkeypatch: pytest.MonkeyPatch) -> None:
    subprocess.run(["ssh-keygen", "-qt", "ed25519", "-a1", "-N", "words", "-f", "id"], check=True)
    private, public = Path("id").read_text(), Path("id.pub").read_text()
    keys = {"identity": private.strip(), "identity_passphrase": "words"}
    assert hufpack.decompress(hufpack.compress(b"text", recipients=public), **keys) == b"text"
    for _ in range(2):
        hufpack.backup("a.hpk", "id.pub", recipients=public, **keys)
    assert fsspec.filesystem("hpk", fo="a.hpk", **keys).read_text("id.pub") == public
    with pytest.raises(PermissionError, match="identity_passphrase="):
        hufpack.open("a.hpk", identity=private)
    with pytest.raises(PermissionError, match="passphrase is wrong"):
        hufpack.open("a.hpk", identity=private, identity_passphrase="other")
    with pytest.raises(ValueError, match="needs identity"):
        hufpack.create("b.hpk", "id.pub", identity_passphrase="words")
    Path("words").write_text("words\n")
    monkeypatch.setenv("HUFPACK_IDENTITY", "id")
    monkeypatch.setenv("HUFPACK_IDENTITY_PASSPHRASE_FILE", "words")
    assert hufpack.open("a.hpk").read("id.pub").decode() == public
