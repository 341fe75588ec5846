//! `--stdin-name` and `--from-command`.

use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_strace};

#[test]
fn a_pipe_is_stored_as_a_private_file_with_a_history_and_shared_chunks() {
    let scratch = Scratch::new();
    let first = noise(1, 3_000_000);
    let second = [&first[..1_000_000], b"a new row", &first[1_000_000..]].concat();
    let backup = "backup h.hpk --stdin-name db/dump --json";
    assert!(
        scratch
            .pipe(&first, backup)
            .ok()
            .text()
            .contains(r#""files_new":1"#)
    );
    assert!(
        scratch
            .pipe(&second, backup)
            .ok()
            .text()
            .contains(r#""files_changed":1"#)
    );
    assert!(scratch.read("h.hpk").len() < 3_150_000);
    assert!(scratch.run("cat h.hpk db/dump --segment 1").ok().stdout == first);
    scratch.run("prune h.hpk --keep-last 1").ok();
    scratch.run("extract h.hpk -C out").ok();
    assert!(scratch.read("out/db/dump") == second);
    assert_eq!(scratch.output("stat -c %a out/db/dump"), "600");
    scratch
        .pipe(b"", backup)
        .exits(2, "db/dump has become empty");
    scratch.pipe(b"", &format!("{backup} --allow-empty")).ok();
}

#[test]
fn a_command_that_fails_leaves_no_archive_and_no_snapshot() {
    let scratch = Scratch::new();
    let store = |words: &str, command: &str| {
        scratch.shell(&format!(
            "hufpack {words} --stdin-name dump --from-command '{command}'"
        ))
    };
    let failures = [
        "seq 300000; exit 3",
        "false | cat",
        "echo a; kill -9 $$",
        "no-such-program",
    ];
    for command in failures {
        for words in ["backup h.hpk", "create h.hpk"] {
            store(words, command).exits(2, "the command failed");
            assert!(!scratch.exists("h.hpk"));
        }
    }
    store("backup h.hpk", "echo rows").ok();
    let before = scratch.read("h.hpk");
    for command in failures {
        store("backup h.hpk --block-size 4K", command).exits(2, "the command failed");
        assert!(scratch.read("h.hpk") == before);
    }
    store("create a.hpk --prefix top", "echo rows").ok();
    assert_eq!(scratch.output("hufpack cat a.hpk top/dump"), "rows");
}

#[test]
fn a_command_starts_only_when_the_archive_is_locked() {
    let scratch = Scratch::new();
    for (archive, lock) in [("h.hpk", "h.hpk"), ("h/", "h/lock")] {
        let script = format!(
            "echo rows | hufpack backup {archive} --stdin-name dump
            hufpack backup {archive} --stdin-name dump --from-command 'flock -n {lock} echo free || echo locked'
            hufpack cat {archive} dump"
        );
        assert_eq!(scratch.output(&script), "locked");
    }
}

#[test]
fn no_command_starts_for_a_job_that_is_refused() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    let script = "hufpack keygen key > public; hufpack backup h.hpk public --identity key";
    scratch.shell(script).ok();
    for (words, complaint) in [
        ("backup h.hpk --stdin-name a", "identity"),
        ("create h.hpk --stdin-name a", "already exists"),
        ("backup new.hpk --stdin-name ../a", "not a plain relative"),
    ] {
        let script = format!("{STRACE} -e trace=execve hufpack {words} --from-command 'echo rows'");
        scratch.shell(&script).exits(2, complaint);
        let trace = scratch.trace();
        assert_eq!(trace.concat().matches("execve(").count(), 1, "{trace:?}");
    }
}

#[test]
fn what_cannot_go_with_a_pipe_is_refused() {
    let scratch = Scratch::new();
    for (words, complaint) in [
        ("backup h.hpk . --stdin-name a", "cannot be used with"),
        ("backup h.hpk --from-command true", "--stdin-name"),
        ("backup h.hpk --stdin-name ../a", "not a plain relative"),
        ("create a.zip --stdin-name a", "needs a hufpack archive"),
    ] {
        scratch.pipe(b"data", words).exits(2, complaint);
    }
    assert_eq!(scratch.names("."), "");
}
