//! What a backup must not take on trust.

use std::fs::File;

use crate::reference::{self, Frame};
use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_mounts, lacks_strace};

#[test]
fn a_path_that_is_a_symbolic_link_is_followed_and_those_within_it_are_not() {
    let scratch = Scratch::new();
    let script = "mkdir disk; echo a > disk/f; ln -s f disk/link; echo b > real
        ln -s disk photos; ln -s real notes
        hufpack backup h.hpk photos notes photos/link; hufpack extract h.hpk -C out
        find out -mindepth 1 -printf '%P:%y\\n' | sort | xargs; cat out/notes";
    let expected = ["notes:f photos/f:f photos/link:l photos:d", "b"];
    assert_eq!(
        scratch
            .shell(&format!("export LC_ALL=C; {script}"))
            .ok()
            .lines(),
        expected
    );
}

#[test]
fn a_path_that_has_become_empty_is_refused_in_each_of_its_forms() {
    for (change, words) in [
        ("rm -r disk/*", ""),
        ("rm -r disk; ln -s nowhere disk", ""),
        ("rm -r disk", "--ignore-missing"),
    ] {
        let scratch = Scratch::new();
        scratch.shell("mkdir disk always-empty; touch disk/f").ok();
        let backup = format!("backup -q h.hpk disk always-empty {words}");
        scratch.run(&backup).ok();
        let before = scratch.read("h.hpk");
        scratch.shell(change).ok();
        scratch
            .run(&backup)
            .exits(2, "disk has become empty since snapshot 1");
        assert!(scratch.read("h.hpk") == before);
        scratch.run(&format!("{backup} --allow-empty")).ok();
        scratch.run(&backup).ok();
    }
}

#[test]
fn a_path_that_is_no_longer_a_mount_point_is_refused() {
    if lacks_mounts() {
        return;
    }
    let scratch = Scratch::new();
    let script = "mkdir disk; touch disk/not-mounted; mount -t tmpfs none disk; touch disk/f
        hufpack backup h.hpk disk; hufpack prune h.hpk --keep-last 1; hufpack backup h.hpk disk";
    scratch.with_mounts(script).ok();
    scratch
        .run("backup h.hpk disk")
        .exits(2, "ceased to be a mount point")
        .exits(2, "--allow-empty");
}

#[test]
fn what_cannot_be_examined_is_marked_and_no_earlier_version_stands_in() {
    let scratch = Scratch::new();
    let script = "mkdir -p s/closed s/unsearchable; echo old | tee s/f s/closed/f s/unsearchable/f
        hufpack backup h.hpk s
        chmod 0 s/f s/closed; chmod 644 s/unsearchable; hufpack backup h.hpk s";
    scratch.unprivileged(script).exits(1, "s/unsearchable/f");
    let run = scratch.run("extract h.hpk -C out");
    for name in ["s/f", "s/closed", "s/unsearchable/f"] {
        run.exits(1, &format!("{name} could not be read"));
    }
    scratch.shell("chmod -R u+rwx out s").ok();
    assert_eq!(scratch.output("find out -type f"), "");
    assert!(scratch.run("log h.hpk").ok().lines()[1].contains("3 entries incomplete"));
    scratch
        .run("extract h.hpk --sync")
        .exits(1, "s/f could not be read");
    assert_eq!(scratch.output("cat s/f s/*/f | xargs"), "old old old");
}

#[test]
fn a_backup_whose_archive_is_replaced_meanwhile_fails() {
    let scratch = Scratch::new();
    scratch
        .shell("touch f; hufpack backup h.hpk f; cp h.hpk copy.hpk")
        .ok();
    let command = "head -c 2M /dev/zero; mv copy.hpk h.hpk";
    let script = format!("hufpack backup h.hpk --stdin-name dump --from-command '{command}'");
    scratch.shell(&script).exits(2, "was replaced");
}

#[test]
fn readers_do_not_complain_of_a_backup_that_is_running() {
    if lacks_strace() {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("s/first", "1");
    scratch.run("backup h.hpk s").ok();
    scratch.write("s/second", noise(1, 300_000));
    let killed = format!(
        "{STRACE} {} hufpack backup h.hpk s || true",
        crate::system::signal_at("pwrite64", 3, "KILL")
    );
    scratch.shell(&killed).exits(0, "");
    scratch.run("list h.hpk").exits(1, "has not finished");

    let writer = File::open(scratch.path("h.hpk")).unwrap();
    writer.lock().unwrap();
    assert_eq!(scratch.run("list h.hpk").ok().lines(), ["s", "s/first"]);
    for words in [
        "test h.hpk",
        "log h.hpk",
        "extract h.hpk -C out",
        "convert h.hpk copy.hpk",
    ] {
        scratch.run(words).ok();
    }
}

#[test]
fn each_run_checks_other_blocks_and_stores_again_what_is_damaged() {
    let scratch = Scratch::new();
    let files = Vec::from_iter((0..150).map(|number| noise(number, 4096)));
    for (number, content) in files.iter().enumerate() {
        scratch.write(format!("s/{number:03}"), content);
    }
    let backup = || scratch.run("backup h.hpk s --block-size 4K");
    backup().ok();
    let mut bytes = scratch.read("h.hpk");
    let first = reference::segments(&bytes).unwrap().remove(0);
    bytes[first.frames_of(Frame::BLOCK).last().unwrap().end - 1] ^= 1;
    scratch.write("h.hpk", bytes);
    // A run checks 64 blocks of this size.
    backup().ok();
    backup().ok();
    backup().exits(1, "block 149").exits(1, "hufpack repair");
    assert!(scratch.run("cat h.hpk s/149").ok().stdout == files[149]);

    // Another series has not seen the damage for itself, and must not borrow the block either.
    scratch.run("backup h.hpk s/149").ok();
    scratch.run("extract h.hpk -C out").ok();
    scratch.assert_same_trees("s", "out/s");
}

#[test]
fn a_backup_cannot_be_reproducible() {
    let scratch = Scratch::new();
    scratch.write("f", "");
    scratch
        .run("backup h.hpk f --reproducible")
        .exits(2, "cannot be reproducible");
    assert!(!scratch.exists("h.hpk"));
}

#[test]
fn a_mount_within_another_path_is_stored_and_guarded_if_it_is_named() {
    if lacks_mounts() {
        return;
    }
    let script = "mkdir -p srv/disk; mount -t tmpfs none srv/disk; touch srv/disk/f
        hufpack create - --one-file-system srv/disk srv | hufpack list - | xargs
        hufpack backup h.hpk --one-file-system srv srv/disk; hufpack list h.hpk | xargs
        umount srv/disk; hufpack backup h.hpk --one-file-system srv srv/disk";
    let run = Scratch::new().with_mounts(script);
    let run = run.exits(2, "srv/disk has ceased to be a mount point");
    assert_eq!(run.lines(), ["srv srv/disk srv/disk/f"; 2]);
}

#[test]
fn a_path_that_has_become_empty_is_refused_under_another_spelling() {
    let scratch = Scratch::new();
    let script = "mkdir disk; touch disk/f; hufpack backup h.hpk disk; rm disk/f";
    scratch.shell(script).ok();
    scratch
        .run("backup h.hpk -C disk .")
        .exits(2, "has become empty");
}
