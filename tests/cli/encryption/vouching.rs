//! Who may add to an encrypted archive, and who can read what is added.

use super::{tampering, with_keys};
use crate::reference::{Frame, stored_key};
use crate::support::{Scratch, is_installed};

const UNVOUCHED: &str = "was not made or adopted with this identity";

/// Fails unless the command is refused with `message`, and leaves `a.hpk` as it was.
#[track_caller]
fn assert_refused(scratch: &Scratch, arguments: &str, message: &str) {
    let before = scratch.read("a.hpk");
    scratch.run(arguments).exits(2, message);
    assert!(scratch.read("a.hpk") == before);
}

pub fn stored_keys(archive: &[u8]) -> Vec<Vec<u8>> {
    let frames = tampering::frames(archive).into_iter();
    let keys = frames.filter(|frame| frame[4] == Frame::KEY);
    keys.map(|frame| frame[Frame::HEADER_LEN..].to_vec())
        .collect()
}

fn golden(scratch: &Scratch, name: &str) {
    let golden = format!("{}/tests/golden/{name}", env!("CARGO_MANIFEST_DIR"));
    let script = format!("cat '{golden}.hpk' > a.hpk; cat '{golden}.identity' > old");
    scratch.shell(&script).ok();
}

#[test]
fn an_archive_that_someone_else_made_is_not_added_to_until_it_is_adopted() {
    let scratch = with_keys();
    for maker in ["", "--identity other", "--recipients-file other.pub"] {
        let create = format!("create --force a.hpk src/empty --recipients-file key.pub {maker}");
        scratch.run(&create).ok();
        for command in ["backup", "append", "append -u"] {
            let arguments = format!("{command} a.hpk src --identity key");
            assert_refused(&scratch, &arguments, UNVOUCHED);
        }
        (scratch.shell("HUFPACK_IDENTITY=key hufpack backup a.hpk src")).exits(2, "--adopt");
    }
    // An adoption is recorded even if there is nothing to add.
    let adopt = "append -u a.hpk src/empty --identity key --adopt";
    scratch.run(adopt).exits(0, "1 other key can read it");
    scratch.run(adopt).ok();
    scratch.run("backup a.hpk src --identity key").ok();
    scratch.run("diff a.hpk --identity other").ok();
    assert_refused(&scratch, "backup a.hpk src --identity other", UNVOUCHED);
}

#[test]
fn a_first_backup_with_only_a_public_key_says_so() {
    let scratch = with_keys();
    (scratch.run("backup a.hpk src --recipients-file key.pub")).exits(0, "only a public key");
    let nightly = "HUFPACK_IDENTITY=key hufpack backup b.hpk src --recipients-file other.pub";
    scratch.shell(&format!("{nightly}; {nightly}")).ok();
    scratch.run("diff b.hpk --identity other").ok();
}

#[test]
fn rewriting_keeps_a_voucher_and_never_makes_one() {
    let scratch = with_keys();
    let script = "export HUFPACK_IDENTITY=key
        hufpack -q backup made.hpk src/empty; hufpack backup made.hpk src/empty
        hufpack create adopted.hpk src/empty --recipients-file key.pub --identity other
        hufpack backup adopted.hpk src/empty --identity other; cp adopted.hpk foreign.hpk
        hufpack -q backup adopted.hpk src/empty --adopt; hufpack backup adopted.hpk src/empty";
    scratch.shell(script).ok();
    let damage = "printf X | dd of=in.hpk bs=1 seek=30 conv=notrunc status=none";
    for rewrite in [
        "cp in.hpk a.hpk; hufpack prune a.hpk --keep-last 1",
        "cp in.hpk a.hpk; hufpack remove a.hpk src/empty",
        "hufpack repair in.hpk a.hpk",
        &format!("{damage}; hufpack repair in.hpk a.hpk || test $? = 1"),
        "hufpack convert in.hpk a.hpk -1",
        "hufpack convert in.hpk a.hpk --segment 1",
        "hufpack convert - a.hpk < <(cat in.hpk)",
        "hufpack convert in.hpk a.hpk --recipients-file key.pub",
        "hufpack convert in.hpk a.hpk --recipients-file key.pub --recipients-file other.pub",
    ] {
        for input in ["made", "adopted", "foreign"] {
            let setup = format!("export HUFPACK_IDENTITY=key; rm -f a.hpk; cp {input}.hpk in.hpk");
            scratch.shell(&format!("{setup}; {rewrite}")).exits(0, "");
            let run = scratch.run("backup a.hpk src/empty --identity key");
            let expected = if input == "foreign" { 2 } else { 0 };
            assert_eq!(
                run.code,
                Some(expected),
                "{input}: {rewrite}: {}",
                run.stderr
            );
            assert_eq!(run.stderr.contains(UNVOUCHED), input == "foreign");
        }
    }
}

#[test]
fn a_voucher_is_of_no_use_under_another_archive_key() {
    let scratch = with_keys();
    let script = "hufpack backup ours.hpk src/empty --identity key
        for n in 1 2; do
            hufpack backup a.hpk src/empty --identity other --recipients-file key.pub
        done";
    scratch.shell(script).ok();
    let ours = tampering::frames(&scratch.read("ours.hpk")).remove(1);
    let mut pieces = tampering::frames(&scratch.read("a.hpk"));
    let last_start = pieces.iter().rposition(|it| it.len() == 20).unwrap();
    // The frame keeps its length, so that all the rest stays sound.
    let theirs = &mut pieces[last_start + 1];
    let voucher = |frame: &[u8]| memchr::memmem::find(frame, b"hufpack-voucher ").unwrap() + 16;
    let (from, to) = (voucher(&ours), voucher(theirs));
    theirs[to..][..64].copy_from_slice(&ours[from..][..64]);
    scratch.write("a.hpk", tampering::joined(pieces));
    assert_refused(&scratch, "backup a.hpk src --identity key", UNVOUCHED);
    // Nor is the altered copy passed on.
    scratch.run("backup a.hpk src/empty --identity other").ok();
    let keys = stored_keys(&scratch.read("a.hpk"));
    assert!(keys[keys.len() - 1] == keys[0]);
}

#[test]
fn the_keys_that_are_named_must_be_the_archives() {
    let scratch = with_keys();
    let script = "hufpack keygen third > third.pub; cat key third > ring; echo words > words
        hufpack backup a.hpk src/empty --identity key --recipients-file other.pub";
    scratch.shell(script).ok();
    for keys in [
        "--identity key",
        "--identity ring",
        "--identity key --identity other",
        "--identity key --recipients-file other.pub",
        "--identity key --recipients-file other.pub --recipients-file key.pub",
    ] {
        scratch.run(&format!("backup a.hpk src/empty {keys}")).ok();
    }
    for (keys, message) in [
        ("--identity third", "is not encrypted to age1"),
        ("--recipients-file third.pub", "is not encrypted to age1"),
        ("--recipients-file third.pub --adopt", "is not encrypted to"),
        ("--recipients-file key.pub", "to 2 keys, not to the 1 given"),
        ("--encrypt", "not both"),
        ("--plain", "not both"),
    ] {
        let arguments = format!("backup a.hpk src --identity key {keys}");
        assert_refused(&scratch, &arguments, message);
    }
    (scratch.shell("HUFPACK_IDENTITY=key hufpack backup a.hpk src --plain"))
        .exits(2, "nothing plain can be added");

    // A passphrase is its own voucher.
    let script = "export HUFPACK_PASSPHRASE_FILE=words
        hufpack create --force a.hpk src/empty; hufpack backup a.hpk src/empty --encrypt
        hufpack backup a.hpk src --recipients-file key.pub";
    (scratch.shell(script)).exits(2, "with a passphrase, and not to a public key");
}

#[test]
fn archives_from_before_vouchers_are_adopted_once() {
    let scratch = with_keys();
    for name in ["encrypted-backups", "recipients", "post-quantum"] {
        golden(&scratch, name);
        assert_refused(&scratch, "backup a.hpk src/empty --identity old", UNVOUCHED);
        (scratch.run("backup a.hpk src/empty --identity old --adopt")).exits(0, "");
        scratch.run("backup a.hpk src/empty --identity old").ok();
        scratch.run("test a.hpk --identity old").ok();
    }

    // Their recipients can only be counted, so those that are named take a new stored key.
    golden(&scratch, "recipients");
    let first = stored_keys(&scratch.read("a.hpk")).remove(0);
    assert_eq!(memchr::memmem::find_iter(&first, b"-> X25519 ").count(), 2);
    let nightly = "backup a.hpk src/empty --identity old --recipients-file key.pub";
    let too_many = format!("{nightly} --recipients-file other.pub --adopt");
    assert_refused(&scratch, &too_many, "to 2 keys, not to the 3 given");
    (scratch.run("append a.hpk src/empty --identity old --adopt")).exits(0, "1 other key");
    for line in [nightly.into(), format!("{nightly} --adopt")] {
        assert_refused(&scratch, &line, "convert it once");
    }
    let script = "{ age-keygen -y old; cat key.pub; } > both
        hufpack convert a.hpk b.hpk --identity old --recipients-file both; mv b.hpk a.hpk
        hufpack test a.hpk --identity key";
    scratch.shell(script).ok();
    scratch.run(nightly).ok();
    let changed = nightly.replace("key.pub", "other.pub");
    assert_refused(&scratch, &changed, "is not encrypted to age1");
}

#[test]
fn age_opens_an_adopted_key_and_the_specification_finds_its_vouchers() {
    if !is_installed("age") {
        return;
    }
    let scratch = with_keys();
    let script = "hufpack backup a.hpk src/empty --identity key --recipients-file other.pub
        hufpack -q backup a.hpk src/empty --identity other --adopt";
    scratch.shell(script).ok();
    let stored = stored_keys(&scratch.read("a.hpk"));
    let [key, other, key_public, other_public] = ["key", "other", "key.pub", "other.pub"]
        .map(|name| scratch.output(&format!("tail -n 1 {name}")));
    assert_eq!(stored.len(), 4);
    for (index, age_file) in stored.iter().enumerate() {
        scratch.write("stored.age", age_file);
        let opened = scratch.shell("age -d -i key stored.age");
        let secret = opened.ok().stdout.clone().try_into().unwrap();
        assert!(stored_key::lists(
            age_file,
            &secret,
            &[&key_public, &other_public]
        ));
        assert!(stored_key::is_vouched_by(age_file, &secret, &key));
        assert_eq!(
            stored_key::is_vouched_by(age_file, &secret, &other),
            index >= 2
        );
    }
}
