//! `--stdin-name` and `--from-command`.

use crate::support::{Scratch, noise};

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
