//! Encrypted archives: their keys, what they hide, and every command on them.

mod ssh;
mod tampering;
mod vouching;
mod writers;

use std::collections::HashSet;

use crate::forge::Route;
use crate::reference::{self, Frame};
use crate::support::{Scratch, is_installed, noise, text};
use crate::system::{STRACE, lacks_strace, signal_at};

/// `src`, the identities `key` and `other`, and the public key of the first in `key.pub`.
fn with_keys() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch
        .shell("hufpack keygen key > key.pub; hufpack keygen other > other.pub")
        .ok();
    scratch
}

fn encrypted(options: &str) -> Scratch {
    let scratch = with_keys();
    scratch
        .run(&format!(
            "create a.hpk src --recipients-file key.pub {options}"
        ))
        .ok();
    scratch
}

#[test]
fn every_command_works_with_the_key() {
    let scratch = encrypted("--dedup --block-size 16K");
    for route in Route::BOTH {
        let run = |arguments: &str| {
            route.run(
                &scratch,
                &scratch.read("a.hpk"),
                &format!("{arguments} --identity key"),
            )
        };
        scratch.remove("out");
        run("extract @ -C out").ok();
        scratch.assert_same_trees("src", "out/src");
        run("test @").ok();
        run("diff @").ok();
        assert_eq!(run("list @").ok().lines().len(), 40);
        assert!(
            run("cat @ src/long.txt --offset 99000 --length 50")
                .ok()
                .stdout
                == text(99, 200_000)[99_000..99_050]
        );
    }
    let script = "export HUFPACK_IDENTITY=key
        echo new > src/new; hufpack append -u a.hpk src --adopt; hufpack backup a.hpk src
        mv src/noise.bin src/moved; hufpack backup a.hpk src; hufpack prune a.hpk --keep-last 2
        hufpack test a.hpk; hufpack diff a.hpk; hufpack inspect a.hpk > /dev/null
        hufpack backup new.hpk src
        hufpack --recipients-file key.pub < src/long.txt | hufpack -d | cmp - src/long.txt
        tar -I 'hufpack --identity key' -cf t.hpk src; tar -I 'hufpack --identity key' -df t.hpk
        hufpack cat t.hpk src/new";
    assert_eq!(scratch.shell(script).ok().text(), "new\n");
    for archive in ["a.hpk", "new.hpk", "t.hpk"] {
        scratch
            .run(&format!("list {archive}"))
            .exits(2, "identity to read it with is missing");
    }
}

#[test]
fn convert_encrypts_changes_keys_and_decrypts() {
    let scratch = with_keys();
    scratch.write("words", "\u{feff}correct horse \r\n");
    scratch.write("bare", "correct horse ");
    let script = "hufpack backup plain.hpk src --label kept
        hufpack convert plain.hpk 1.hpk --passphrase-file words
        hufpack convert 1.hpk 2.hpk --passphrase-file bare --recipient $(cat key.pub) --recipients-file other.pub
        hufpack test 2.hpk --identity key
        hufpack convert 2.hpk 3.hpk --identity other --plain
        hufpack extract 3.hpk -C out --at kept";
    scratch.shell(script).ok();
    scratch.assert_same_trees("src", "out/src");
    scratch.write("wrong", "correct horse\n");
    scratch
        .run("list 1.hpk --passphrase-file wrong")
        .exits(2, "the passphrase is wrong");
    scratch
        .run("list 1.hpk --identity key")
        .exits(2, "with a passphrase");
    scratch
        .shell("setsid -w hufpack list 1.hpk")
        .exits(2, "passphrase is missing");
    scratch
        .shell("setsid -w hufpack create x.hpk src --encrypt")
        .exits(2, "no passphrase");
    assert!(!scratch.exists("x.hpk"));
}

#[test]
fn a_passphrase_is_asked_for_twice_and_not_shown() {
    if !is_installed("script") {
        return;
    }
    let scratch = with_keys();
    // The echo is turned off just after each question.
    let answer = |asked: &str, line: &str| {
        format!(
            "until grep -q '{asked}' seen; do sleep 0.05; done
            for _ in {{1..1200}}; do [[ $(stty -aF $(cat name)) = *' -echo '* ]] && break; sleep 0.05; done
            echo {line};"
        )
    };
    let (first, second) = (
        answer("New passphrase", "hunter2"),
        answer("The same again", "hunter2"),
    );
    scratch.shell(&format!(": > seen; ({first} {second}) | script -qec 'tty > name; hufpack create a.hpk src --encrypt' /dev/null > seen")).ok();
    assert!(!String::from_utf8_lossy(&scratch.read("seen")).contains("hunter2"));
    scratch
        .shell("hufpack test a.hpk --passphrase-file <(echo hunter2)")
        .ok();
}

#[test]
fn a_missing_or_wrong_key_is_said_to_be_that_and_not_damage() {
    let scratch = encrypted("");
    for command in ["list @", "extract @ -C out", "cat @", "diff @", "log @"] {
        for route in Route::BOTH {
            for (key, message) in [
                ("", "is missing; use --identity"),
                ("--identity other", "the wrong one"),
            ] {
                let run = route.run(
                    &scratch,
                    &scratch.read("a.hpk"),
                    &format!("{command} {key}"),
                );
                assert!(run.exits(2, message).stdout.is_empty() && !run.stderr.contains("damage"));
            }
        }
    }
    let before = scratch.read("a.hpk");
    scratch.run("append a.hpk src").exits(2, "is missing");
    scratch
        .run("backup a.hpk src --recipients-file key.pub")
        .exits(2, "is missing");
    assert!(scratch.read("a.hpk") == before);

    let secret = scratch.output("tail -n 1 key");
    for (arguments, message) in [
        (format!("list a.hpk --identity {secret}"), "never as itself"),
        (
            format!("create b.hpk src --recipient {secret}"),
            "a secret identity",
        ),
        (
            "create b.hpk src --recipients-file key".into(),
            "line 2 is not an age or SSH public key",
        ),
        ("list a.hpk --identity key.pub".into(), "it is a public key"),
        (
            "create b.hpk src --recipients-file key.pub --reproducible".into(),
            "cannot be reproducible",
        ),
        (
            "create b.zip src --recipients-file key.pub".into(),
            "cannot have encryption",
        ),
        ("keygen key".into(), "exists"),
    ] {
        assert!(
            !scratch
                .run(&arguments)
                .exits(2, message)
                .stderr
                .contains(&secret[16..])
        );
    }
    let pasted = scratch.shell(r#"hufpack list a.hpk --identity "$(cat key)""#);
    assert!(
        !pasted
            .exits(2, "never as itself")
            .stderr
            .contains(&secret[16..])
    );
    assert_eq!(scratch.output("stat -c %a key"), "600");
    scratch.write("saved", format!("\u{feff}# mine\r\n\r\n  {secret} \r\n"));
    scratch.run("test a.hpk --identity saved").ok();
}

#[test]
fn plain_segments_are_refused_where_a_key_is_given() {
    let scratch = encrypted("");
    scratch.write("intruder", "text");
    scratch
        .shell("hufpack create plain.hpk intruder; hufpack create plain.tar intruder")
        .ok();
    let (ours, plain) = (scratch.read("a.hpk"), scratch.read("plain.hpk"));
    for route in Route::BOTH {
        for (archive, code) in [
            (plain.clone(), 2),
            (scratch.read("plain.tar"), 2),
            ([&plain[..], &ours].concat(), 2),
            ([&[7; 2 << 20][..], &plain].concat(), 2),
            ([&ours[..], &plain].concat(), 1),
            ([&ours[..], &plain[20..]].concat(), 1),
        ] {
            scratch.remove("out");
            route
                .run(&scratch, &archive, "extract @ -C out --identity key")
                .exits(code, "is not encrypted");
            assert!(!scratch.exists("out/intruder"));
        }
    }
    scratch
        .run("append plain.hpk src --recipients-file key.pub")
        .exits(2, "is not encrypted");
}

#[test]
fn a_plain_archive_does_not_pass_behind_a_header_of_a_later_version() {
    // With the first 9 bytes of a plain archive, these make a sound header of version 2.
    const OVERLAPPING: &[u8] = b"\x89HPK\x00\x02\x00\x12\xD0\x14\xC6";
    let scratch = with_keys();
    scratch.write("intruder", "text");
    scratch.run("create plain.hpk intruder").ok();
    let archive = [OVERLAPPING, &scratch.read("plain.hpk")[..]].concat();
    for route in Route::BOTH {
        route
            .run(&scratch, &archive, "extract @ -C out --identity key")
            .exits(2, "needs a later hufpack");
        assert!(!scratch.exists("out/intruder"));
    }
}

#[test]
fn an_archive_with_only_parity_left_is_locked_and_mended() {
    let scratch = with_keys();
    scratch.write("small", "text");
    scratch
        .run("create a.hpk small --identity key --recovery 5")
        .ok();
    let sound = scratch.read("a.hpk");
    let mut damaged = sound.clone();
    damaged[..4096].fill(0);
    scratch.write("a.hpk", damaged);
    scratch
        .run("list a.hpk --identity key")
        .exits(2, "has no sound stored key");
    scratch
        .run("repair a.hpk repaired.hpk --identity key")
        .exits(0, "");
    scratch.run("repair a.hpk keyless.hpk").exits(0, "");
    assert!(scratch.read("repaired.hpk") == sound && scratch.read("keyless.hpk") == sound);
}

#[test]
fn without_the_key_damage_is_found_and_mended() {
    let scratch = encrypted("--recovery 5");
    let sound = scratch.read("a.hpk");
    scratch
        .run("test a.hpk")
        .exits(0, "only the stored checksums");
    for hit in [0..4096, 30_000..30_001] {
        let mut damaged = sound.clone();
        damaged[hit].iter_mut().for_each(|byte| *byte = !*byte);
        scratch.write("a.hpk", damaged);
        scratch.run("test a.hpk").exits(1, "parity can repair all");
        scratch
            .run("repair a.hpk repaired.hpk --force")
            .exits(0, "");
        assert!(scratch.read("repaired.hpk") == sound);
    }

    // The second copy of the key serves, and what is saved is encrypted with it again.
    let scratch = encrypted("--block-size 4K");
    let mut damaged = scratch.read("a.hpk");
    damaged[..300].fill(0);
    for route in Route::BOTH {
        scratch.remove("out");
        route
            .run(&scratch, &damaged, "extract @ -C out --identity key")
            .exits(1, "");
        scratch.assert_same_trees("src", "out/src");
    }
    scratch.write("a.hpk", damaged);
    scratch
        .run("repair a.hpk saved.hpk")
        .exits(2, "takes its key");
    scratch
        .run("repair a.hpk saved.hpk --identity key")
        .exits(1, "all that could be saved");
    scratch.run("diff saved.hpk --identity key").ok();
}

#[test]
fn nothing_of_the_content_shows_and_no_two_runs_share_ciphertext() {
    let scratch = with_keys();
    let content = noise(5, 20_000);
    scratch.write("src/telltale-name", &content);
    scratch.shell("for n in 1 2; do hufpack backup -0 $n.hpk src --identity key --label telltale-label; done").ok();
    let [first, second] = ["1.hpk", "2.hpk"].map(|name| scratch.read(name));
    let (crc, hash) = (
        reference::crc(&content).to_le_bytes(),
        blake3::hash(&content),
    );
    for secret in [
        &b"telltale"[..],
        &content[..16],
        &crc,
        &hash.as_bytes()[..8],
    ] {
        let shows = |archive: &[u8]| memchr::memmem::find(archive, secret).is_some();
        // Four bytes turn up by chance in one of ten thousand such archives.
        let is_chance = secret.len() == 4 && !shows(&second);
        assert!(!shows(&first) || is_chance);
    }
    let assert_unlike = |one: &[u8], other: &[u8]| {
        let pieces = |bytes: &[u8]| -> HashSet<Vec<u8>> {
            let frames = tampering::frames(bytes)
                .into_iter()
                .filter(|frame| frame[5] == 64);
            frames
                .flat_map(|frame| {
                    frame[44..frame.len() - 48]
                        .chunks_exact(16)
                        .map(Vec::from)
                        .collect::<Vec<_>>()
                })
                .collect()
        };
        assert!(!pieces(one).is_empty() && pieces(one).is_disjoint(&pieces(other)));
    };
    assert_unlike(&first, &second);

    if lacks_strace() {
        return;
    }
    let append = "hufpack append -0 --block-size 16K 1.hpk src --identity key";
    scratch
        .shell(&format!(
            "{STRACE} {} {append} || exit $?",
            signal_at("pwrite64", 4, "KILL")
        ))
        .exits(137, "");
    let torn = scratch.read("1.hpk").split_off(first.len());
    scratch.shell(append).exits(0, "cleared");
    assert_unlike(&torn, &scratch.read("1.hpk")[first.len()..]);
}

#[test]
fn age_shares_our_keys_and_the_specification_is_enough_to_decrypt() {
    if !is_installed("age") {
        return;
    }
    let scratch = with_keys();
    let script = "age-keygen -o theirs 2>/dev/null
        hufpack backup a.hpk src --recipient $(age-keygen -y theirs) --identity key --recovery 1
        mv src/noise.bin src/moved; hufpack -q backup a.hpk src --identity theirs --adopt";
    scratch.shell(script).ok();
    let archive = scratch.read("a.hpk");
    let stored = tampering::frames(&archive)
        .into_iter()
        .find(|frame| frame[4] == Frame::KEY)
        .unwrap();
    scratch.write("stored.age", &stored[Frame::HEADER_LEN..]);
    let key = scratch
        .shell("age -d -i key stored.age")
        .ok()
        .stdout
        .clone()
        .try_into()
        .unwrap();
    let entries = reference::read_with_key(&archive, Some(&key)).unwrap();
    assert_eq!(entries.len(), 40);
    assert!(
        entries
            .iter()
            .any(|entry| entry.path == b"src/moved" && entry.content == noise(7, 70_000))
    );
}

#[test]
fn a_strangers_work_factor_is_bounded() {
    let scratch = Scratch::new();
    scratch.write("words", "secret");
    scratch
        .run("create a.hpk words --passphrase-file words")
        .ok();
    let mut pieces = tampering::frames(&scratch.read("a.hpk"));
    let at = pieces[1]
        .windows(4)
        .position(|window| window == b" 18\n")
        .unwrap();
    pieces[1][at + 1] = b'3';
    scratch.write("a.hpk", tampering::joined(pieces));
    scratch
        .run("list a.hpk --passphrase-file words")
        .exits(2, "work factor of 38");
}

#[test]
fn inspect_knows_every_part_of_an_encrypted_backup() {
    let scratch = with_keys();
    scratch.run("backup b.hpk src --identity key").ok();
    let shown = scratch
        .run("inspect b.hpk --json --identity key")
        .ok()
        .text();
    for word in ["key", "note", "chunks", "encrypted"] {
        assert!(shown.contains(&format!("\"{word}\"")), "{word}: {shown}");
    }
    assert!(!shown.contains("unknown"), "{shown}");
}

#[test]
fn a_key_is_never_taken_for_something_else() {
    let scratch = encrypted("");
    scratch.write("words", "correct horse\n");
    for (arguments, complaint) in [
        (
            "convert a.hpk b.hpk --identity key --passphrase-file words",
            "not both",
        ),
        (
            "create b.hpk src --identity key --passphrase-file words",
            "not both",
        ),
        (
            "create b.hpk src --passphrase-file key.pub",
            "holds a public key",
        ),
        (
            "create b.hpk src --recipient key.pub",
            "use --recipients-file",
        ),
    ] {
        scratch.run(arguments).exits(2, complaint);
        assert!(!scratch.path("b.hpk").exists());
    }
}
