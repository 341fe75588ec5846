//! Snapshots under damage, kills, full disks and each other.

use hufpack::CreateOptions;

use super::history;
use crate::forge::Route;
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise};
use crate::system::{STRACE, lacks_strace, signal_at, stopped_at_first_sync};

#[test]
fn damage_to_a_shared_block_names_the_files_of_every_snapshot() {
    let (scratch, _) = history(&CreateOptions::new().recovery(5));
    let sound = scratch.read("h.hpk");
    let first = reference::segments(&sound).unwrap().remove(0);
    let mut damaged = sound.clone();
    damaged[first.frames_of(Frame::BLOCK).last().unwrap().end - 1] ^= 1;
    scratch.write("h.hpk", &damaged);
    scratch
        .run("test h.hpk")
        .exits(1, "home/pictures/9 is lost")
        .exits(1, "home/photos/9 is lost");
    scratch.run("prune h.hpk --keep-last 1").exits(2, "damaged");
    assert!(scratch.read("h.hpk") == damaged);
    scratch.run("repair h.hpk repaired.hpk").exits(0, "");
    assert!(scratch.read("repaired.hpk") == sound);
}

#[test]
fn what_a_missing_segment_lent_is_lost_and_never_taken_from_another() {
    let [ours, theirs] = [1, 2].map(|seed| {
        let scratch = Scratch::new();
        scratch.write("home/a", noise(seed, 9000));
        let first = scratch.snapshot_on(0, CreateOptions::new()) as usize;
        scratch.shell("mv home/a home/b; echo new > home/c").ok();
        scratch.snapshot_on(1, CreateOptions::new());
        let mut front = scratch.read("h.hpk");
        let back = front.split_off(first);
        (front, back)
    });
    for front in [Vec::new(), theirs.0] {
        for route in Route::BOTH {
            let (scratch, archive) = (Scratch::new(), [&front[..], &ours.1].concat());
            route
                .run(&scratch, &archive, "extract @ -C out")
                .exits(1, "home/b is lost")
                .exits(1, "segment is missing");
            assert_eq!(scratch.names("out/home"), "c");
        }
    }
    let scratch = Scratch::new();
    scratch.write("cut.hpk", ours.1);
    scratch
        .run("repair cut.hpk saved.hpk")
        .exits(1, "home/b is lost");
    assert_eq!(scratch.labels("saved.hpk"), "- day1");
}

#[test]
fn earlier_snapshots_survive_a_kill_or_a_full_disk_at_any_point() {
    if lacks_strace() {
        return;
    }
    let (scratch, _) = history(&CreateOptions::new());
    scratch.write("home/more", noise(77, 300_000));
    let before = scratch.read("h.hpk");
    for (command, write) in [
        ("backup h.hpk home --block-size 64K", "pwrite64"),
        ("prune h.hpk --keep-last 2", "write"),
    ] {
        let kills = [(write, 1), (write, 2), (write, 4), ("fsync,fdatasync", 1)]
            .map(|(call, nth)| signal_at(call, nth, "KILL"));
        let fills =
            [1, 3].map(|nth| format!("-e trace={write} -e inject={write}:error=ENOSPC:when={nth}"));
        for fault in kills.iter().chain(&fills) {
            scratch.write("h.hpk", &before);
            let run = scratch.shell(&format!("{STRACE} {fault} hufpack {command} || exit $?"));
            assert!(
                matches!(run.code, Some(2 | 137)),
                "{command}, {fault}: {}",
                run.stderr
            );
            assert!(
                scratch.read("h.hpk").starts_with(&before),
                "{command}, {fault}"
            );
            scratch.run("backup h.hpk home").exits(0, "");
            scratch.run("test h.hpk").ok();
        }
    }
}

#[test]
fn a_backup_that_waited_for_a_prune_lands_in_the_new_file() {
    if lacks_strace() {
        return;
    }
    let (scratch, _) = history(&CreateOptions::new());
    let backup = "hufpack backup h.hpk home --label late -v 2> log &
        until grep -qs waiting log; do kill -0 $!; sleep 0.05; done";
    let prune = stopped_at_first_sync("prune h.hpk --keep-last 1", backup);
    scratch.shell(&format!("{prune}; wait $!")).ok();
    assert_eq!(scratch.labels("h.hpk"), "day7 late");
}
