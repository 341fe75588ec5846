//! What `remove`, `prune`, `convert` and `repair` keep, and what they must not.

use crate::reference::{self, Frame};
use crate::support::{Scratch, noise, text};

fn holds(archive: &[u8], bytes: &[u8]) -> bool {
    memchr::memmem::find(archive, bytes).is_some()
}

/// The payloads of all blocks, in order.
fn blocks(scratch: &Scratch, archive: &str) -> Vec<Vec<u8>> {
    let (bytes, mut start, mut payloads) = (scratch.read(archive), 0, Vec::new());
    for segment in reference::segments(&bytes).unwrap() {
        let frames = segment.frames_of(Frame::BLOCK);
        payloads.extend(frames.map(|it| bytes[start..][it.offset + 44..it.end].to_vec()));
        start += segment.len;
    }
    payloads
}

fn parity_frames(scratch: &Scratch, archive: &str) -> Vec<usize> {
    let segments = reference::segments(&scratch.read(archive)).unwrap();
    Vec::from_iter(
        segments
            .iter()
            .map(|it| it.frames_of(Frame::PARITY).count()),
    )
}

#[test]
fn what_is_removed_or_excluded_leaves_no_byte_in_any_snapshot() {
    for words in ["remove h.hpk s/z*", "convert h.hpk new.hpk --exclude z*"] {
        let scratch = Scratch::new();
        scratch.write("s/large", noise(1, 200_000));
        let secrets = [2, 3, 4].map(|seed| noise(seed, 100));
        for secret in &secrets {
            scratch.write("s/z.key", secret);
            scratch.run("backup -0 h.hpk s").ok();
        }
        // The first version's bytes stay at the end of a block, where no entry leads to them.
        scratch.run("prune h.hpk --keep-last 2").ok();
        assert!(
            secrets
                .iter()
                .all(|secret| holds(&scratch.read("h.hpk"), secret))
        );
        scratch
            .shell(&format!(
                "set -f; hufpack {words}; test ! -e new.hpk || mv new.hpk h.hpk"
            ))
            .ok();
        let archive = scratch.read("h.hpk");
        for secret in &secrets {
            let hash = blake3::hash(secret);
            assert!(
                !holds(&archive, secret) && !holds(&archive, &hash.as_bytes()[..20]),
                "{words}"
            );
        }
        scratch.run("log h.hpk s/z.key").exits(2, "matches");
        assert!(
            scratch
                .json_lines("log h.hpk --json")
                .iter()
                .all(|it| it["files"] == 1)
        );
        assert!(scratch.run("cat h.hpk --segment 1").ok().stdout == noise(1, 200_000));
    }
}

#[test]
fn remove_says_what_it_would_do_and_refuses_what_matches_nothing() {
    let scratch = Scratch::new();
    let script = "mkdir -p 's/[id]' s/i; touch 's/[id]/a' s/i/b; hufpack create h.hpk s
        rm -r 's/[id]'; hufpack append --update --delete h.hpk s";
    scratch.shell(script).ok();
    let before = scratch.read("h.hpk");
    let expected = [
        "would remove s/[id] from 1 segment",
        "would remove s/[id]/a from 1 segment",
    ];
    assert_eq!(scratch.run("remove h.hpk s/[id] -n").ok().lines(), expected);
    scratch
        .run("remove h.hpk s/i s/none")
        .exits(2, "matches s/none");
    scratch
        .run("remove h.hpk .")
        .exits(2, "all that the archive holds");
    assert!(scratch.read("h.hpk") == before);
    scratch.run("remove h.hpk s/[id]").ok();
    assert_eq!(
        scratch.run("list h.hpk --segment 1").ok().lines(),
        ["s", "s/i", "s/i/b"]
    );
}

#[test]
fn a_series_keeps_its_level_and_parity_until_others_are_asked_for() {
    let scratch = Scratch::new();
    let night = |number: u64, words: &str| {
        scratch.write(format!("s/{number}"), text(number, 200_000));
        scratch.run(&format!("backup h.hpk s {words}")).ok();
    };
    night(1, "-0 --recovery 80");
    night(2, "");
    let is_as_asked = |archive| {
        let is_stored = |block: &Vec<u8>| block.len() == 200_000;
        blocks(&scratch, archive).iter().all(is_stored)
            && parity_frames(&scratch, archive).iter().all(|&it| it >= 40)
    };
    assert!(is_as_asked("h.hpk"));
    let mut bytes = scratch.read("h.hpk");
    bytes.truncate(bytes.len() - 300_000);
    scratch.write("cut.hpk", bytes);
    scratch.run("repair cut.hpk repaired.hpk").exits(1, "");
    scratch
        .shell("hufpack backup repaired.hpk s; hufpack prune repaired.hpk --drop 2")
        .ok();
    scratch.run("convert h.hpk copy.hpk --block-size 1M").ok();
    scratch
        .shell("cp h.hpk pruned.hpk; hufpack prune pruned.hpk --drop 1")
        .ok();
    assert!(
        ["repaired.hpk", "copy.hpk", "pruned.hpk"]
            .into_iter()
            .all(is_as_asked)
    );

    night(3, "-3 --recovery 0");
    night(4, "");
    assert!(
        blocks(&scratch, "h.hpk")[3].len() < 100_000 && parity_frames(&scratch, "h.hpk")[3] == 0
    );
}

#[test]
fn changing_only_keys_or_parity_copies_the_blocks() {
    let scratch = Scratch::new();
    scratch.sample_tree("s");
    let script = "ln s/long.txt s/twin; hufpack keygen key > key.pub
        hufpack create -5 --block-size 16K files.hpk s; hufpack -5 --block-size 16K < s/long.txt > stream.hpk
        hufpack backup -5 history.hpk s; mv s/part1 s/part9; echo more > s/new; hufpack backup history.hpk s";
    scratch.shell(script).ok();
    for name in ["files", "stream", "history"] {
        let script = format!(
            "hufpack convert {name}.hpk secret.hpk --force --recipients-file key.pub --recovery 5
             hufpack convert secret.hpk back.hpk --force --identity key --plain
             cat back.hpk | hufpack test -; cmp <(hufpack cat {name}.hpk) <(hufpack cat back.hpk)"
        );
        scratch.shell(&script).ok();
        assert!(
            blocks(&scratch, "back.hpk") == blocks(&scratch, &format!("{name}.hpk")),
            "{name}"
        );
        assert!(
            parity_frames(&scratch, "back.hpk")
                .iter()
                .all(|&count| count > 0)
        );
    }
}

#[test]
fn a_history_converts_reproducibly() {
    let scratch = Scratch::new();
    let script = "mkdir s; echo a > s/f; hufpack backup h.hpk s; cp s/f s/g; hufpack backup h.hpk s
        for n in 1 2; do hufpack convert h.hpk $n.hpk --reproducible; done
        cmp 1.hpk 2.hpk; hufpack test 1.hpk; hufpack backup 1.hpk s; hufpack diff 1.hpk";
    scratch.shell(script).ok();
}

#[test]
fn prune_takes_streams_and_files_that_go_and_come_back() {
    let scratch = Scratch::new();
    scratch.write("s/a", noise(1, 60_000));
    scratch.write("s/b", [noise(2, 30_000), noise(1, 20_000)].concat());
    let script = "echo stream | hufpack > h.hpk
        back_up() { hufpack backup h.hpk s --block-size 64K; }
        back_up; mv s/b .; back_up; mv b s; back_up
        hufpack prune h.hpk --keep-last 2; hufpack test h.hpk; hufpack diff h.hpk s; hufpack cat h.hpk --segment 1";
    assert_eq!(scratch.output(script), "stream");
}

#[test]
fn prune_never_makes_an_archive_larger_by_coding_a_block_again() {
    let scratch = Scratch::new();
    scratch.write("s/kept", text(1, 300_000));
    scratch.write("s/gone", text(2, 60_000));
    let script = "hufpack backup -6 h.hpk s; rm s/gone; hufpack backup -0 h.hpk s";
    scratch.shell(script).ok();
    let before = scratch.read("h.hpk").len();
    scratch
        .shell("hufpack prune h.hpk --keep-last 1; hufpack diff h.hpk")
        .ok();
    assert!(scratch.read("h.hpk").len() < before);
}

#[test]
fn a_snapshot_that_is_dropped_by_number_leaves_no_byte() {
    let scratch = Scratch::new();
    scratch.write("s/large", noise(1, 200_000));
    let script = "echo TOPSECRET > s/z; hufpack backup -0 h.hpk s; rm s/z; hufpack backup h.hpk s
        grep -c TOPSECRET h.hpk; hufpack prune h.hpk --drop 1; grep -c TOPSECRET h.hpk || true";
    assert_eq!(scratch.shell(script).ok().lines(), ["1", "0"]);
}

#[test]
fn remove_names_a_copy_that_stays() {
    let scratch = Scratch::new();
    let script = "mkdir s; echo secret > s/old; echo public > s/other; hufpack backup h.hpk s
        mv s/old s/.env; hufpack backup h.hpk s";
    scratch.shell(script).ok();
    let run = scratch.run("remove h.hpk s/.env");
    run.exits(0, "s/old stays, and has the content of s/.env");
    assert_eq!(run.stderr.lines().count(), 1);
}
