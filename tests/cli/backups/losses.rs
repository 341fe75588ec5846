//! A loss stays visible after a repair, and an earlier version never passes for the latest.

use crate::forge::Route;
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise};

const GAP: &str = "part of the history of snapshot";

/// Three snapshots, of which the second has lost the frames of these kinds, repaired as `repaired.hpk`.
fn mended_without(kinds: &[u8]) -> Scratch {
    let scratch = Scratch::new();
    let script = "mkdir s; echo old > s/a; hufpack backup h.hpk s --label first
        echo new > s/a; echo only > s/b; hufpack backup h.hpk s
        hufpack backup h.hpk s --label last";
    scratch.shell(script).ok();
    let mut bytes = scratch.read("h.hpk");
    let segments = reference::segments(&bytes).unwrap();
    for frame in kinds.iter().flat_map(|&kind| segments[1].frames_of(kind)) {
        bytes[segments[0].len..][frame.offset..frame.end].fill(0);
    }
    scratch.write("h.hpk", bytes);
    scratch
        .run("repair h.hpk repaired.hpk")
        .exits(1, "could not be repaired");
    scratch
}

#[test]
fn a_snapshot_that_builds_on_lost_entries_says_so_for_good() {
    let entries = [Frame::ENTRIES, Frame::PAGE];
    let all = [&entries[..], &[Frame::NOTE, Frame::BLOCK, Frame::DIRECTORY]].concat();
    for kinds in [&entries[..], &all] {
        let scratch = mended_without(kinds);
        scratch.run("extract h.hpk --sync").exits(2, GAP);
        scratch
            .shell("hufpack prune repaired.hpk --drop 2; hufpack convert repaired.hpk h.hpk --force -1")
            .ok();
        for route in Route::BOTH {
            for words in [
                "test @",
                "extract @ -C out --overwrite",
                "list @",
                "cat @ s/a",
            ] {
                route
                    .run(&scratch, &scratch.read("h.hpk"), words)
                    .exits(1, GAP);
            }
        }
        assert!(scratch.run("log h.hpk").ok().lines()[1].contains("history is lost"));
        scratch.run("extract h.hpk --sync").exits(2, GAP);
        assert_eq!(scratch.output("cat s/a s/b | xargs"), "new only");
        assert_eq!(scratch.output("hufpack cat h.hpk --at first"), "old");

        // The next snapshot builds on nothing.
        scratch
            .shell("hufpack backup h.hpk s; hufpack diff h.hpk; hufpack extract h.hpk --sync")
            .ok();
        scratch.run("test h.hpk").exits(1, GAP);
        scratch
            .shell("hufpack prune h.hpk --keep-last 1; hufpack test h.hpk")
            .ok();
    }
}

#[test]
fn one_copy_of_the_entries_is_enough_to_leave_no_gap() {
    for kind in [Frame::ENTRIES, Frame::PAGE] {
        let scratch = mended_without(&[kind]);
        scratch
            .shell("hufpack test repaired.hpk; hufpack diff repaired.hpk")
            .ok();
    }
}

#[test]
fn a_lost_file_shows_in_every_snapshot_that_has_it_and_in_no_later_one() {
    let scratch = mended_without(&[Frame::BLOCK]);
    scratch
        .run("extract repaired.hpk -C out")
        .exits(1, "s/a is lost");
    assert_eq!(scratch.names("out"), "s");
    scratch
        .run("extract repaired.hpk --sync")
        .exits(1, "s/b is lost");
    scratch
        .shell("hufpack backup repaired.hpk s; hufpack diff repaired.hpk")
        .ok();
    let log = scratch.json_lines("log repaired.hpk --json");
    assert!(log.iter().map(|it| &it["marked"]).eq(&[0, 2, 2, 0]));
    scratch
        .run("test repaired.hpk")
        .exits(1, "in the version that snapshot 2 stored");
}

#[test]
fn an_earlier_version_that_stands_in_for_an_appended_one_is_named_and_replaces_nothing() {
    let scratch = Scratch::new();
    scratch
        .shell("mkdir s; echo old > s/f; hufpack create h.hpk s")
        .ok();
    let first_len = scratch.read("h.hpk").len();
    scratch.write("s/f", noise(1, 9000));
    scratch.run("append h.hpk s").ok();
    let mut bytes = scratch.read("h.hpk");
    bytes[first_len + 4000] ^= 1;
    scratch.write("h.hpk", bytes);
    scratch
        .run("repair h.hpk repaired.hpk")
        .exits(1, "s/f is lost");
    for words in ["extract repaired.hpk -C out", "cat repaired.hpk s/f"] {
        scratch
            .run(words)
            .exits(1, "s/f: an earlier version, from segment 1");
    }
    scratch
        .run("extract repaired.hpk --sync")
        .exits(1, "s/f is lost");
    assert!(scratch.read("s/f") == noise(1, 9000));
    let archive =
        hufpack::Archive::open(scratch.path("repaired.hpk"), &Default::default()).unwrap();
    assert_eq!(
        archive.entry("s/f").unwrap().status(),
        hufpack::EntryStatus::Lost
    );
}

/// Zeroes the second of three snapshots from `reach_back` bytes before its start, for at most `len`
/// bytes. The third is taken of `last`.
fn with_second_snapshot_zeroed(reach_back: usize, len: usize, last: &str) -> Scratch {
    let scratch = Scratch::new();
    let script = format!(
        "mkdir s t; echo old > s/a; touch t/b; hufpack backup h.hpk s --series s
         echo new > s/a; touch s/new; hufpack backup h.hpk s --series s
         hufpack backup h.hpk {last} --series {last}"
    );
    scratch.shell(&script).ok();
    let mut bytes = scratch.read("h.hpk");
    let segments = reference::segments(&bytes).unwrap();
    let index = segments[1].frames_of(Frame::DIRECTORY).next().unwrap();
    let len = if len < segments[1].len {
        len.max(index.offset)
    } else {
        segments[1].len
    };
    bytes[segments[0].len - reach_back..segments[0].len + len].fill(0);
    scratch.write("h.hpk", bytes);
    scratch
}

#[test]
fn a_snapshot_that_has_lost_its_start_or_all_of_itself_leaves_a_gap() {
    for (reach_back, len, last) in [(10, 0, "s"), (0, usize::MAX, "t"), (10, usize::MAX, "t")] {
        let scratch = with_second_snapshot_zeroed(reach_back, len, last);
        scratch.run("extract h.hpk --sync").exits(2, GAP);
        scratch.run("repair h.hpk repaired.hpk").exits(1, "");
        for words in ["test @", "cat @ s/a", "cat @ s/a --series s"] {
            for route in Route::BOTH {
                let run = route.run(&scratch, &scratch.read("repaired.hpk"), words);
                run.exits(1, GAP);
            }
        }
        for words in ["", "--series s"] {
            let sync = format!("extract repaired.hpk --sync {words}");
            scratch.run(&sync).exits(2, GAP);
        }
        assert_eq!(scratch.output("cat s/a s/new"), "new");
        assert_eq!(
            scratch.output("hufpack cat repaired.hpk --segment 1"),
            "old"
        );
        let script = "hufpack backup repaired.hpk s --series s; hufpack cat repaired.hpk s/a";
        assert_eq!(scratch.output(script), "new");
    }
}

#[test]
fn a_series_whose_snapshot_lost_every_entry_is_missed_under_another_series() {
    let scratch = Scratch::new();
    let script = "mkdir s t; echo a > s/a; echo b > t/b
        hufpack backup h.hpk s --series s; hufpack backup h.hpk t --series t";
    scratch.shell(script).ok();
    let mut bytes = scratch.read("h.hpk");
    let first = &reference::segments(&bytes).unwrap()[0];
    for kind in [Frame::ENTRIES, Frame::PAGE] {
        for frame in first.frames_of(kind) {
            bytes[frame.offset..frame.end].fill(0);
        }
    }
    scratch.write("h.hpk", bytes);
    scratch.run("repair h.hpk repaired.hpk").exits(1, "");
    scratch.run("extract repaired.hpk -C out").exits(1, GAP);
    assert_eq!(scratch.output("hufpack cat repaired.hpk t/b"), "b");
}
