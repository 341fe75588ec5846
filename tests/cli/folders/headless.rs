//! Folders that have lost their head and its spare.

use crate::support::{Scratch, noise};

const NO_HEAD: &str = "nothing shows whether its volumes are all there";

/// Deletes the heads of `b`, and repairs it into `c`. Returns what that has printed.
#[track_caller]
fn repair_without_heads(scratch: &Scratch, options: &str) -> String {
    scratch.shell("rm -rf c b/*head").ok();
    let run = scratch.run(&format!("repair b/ c/ {options}"));
    run.exits(1, "c/ is sound").exits(1, NO_HEAD).stderr.clone()
}

#[test]
fn the_volumes_alone_are_read_and_repaired() {
    let scratch = Scratch::new();
    scratch.back_up_nights("b/", 4, "");
    scratch.run("prune b --drop 2").ok();
    scratch.shell("rm b/*.cache").ok();
    let printed = repair_without_heads(&scratch, "");
    assert!(!printed.contains("stopped writer"), "{printed}");
    assert_eq!(scratch.assert_sound("c"), ["night1", "night3", "night4"]);
    scratch.assert_tidy("c");

    let before = scratch.files_in("b");
    scratch.remove("out");
    scratch.run("extract b/ -C out").exits(1, NO_HEAD);
    scratch.assert_same_trees("night4", "out");
    let run = scratch.run("test b/");
    run.exits(1, "all of the damage can be repaired");
    let run = scratch.run("backup b/ home");
    run.exits(2, "there is no spare; run `hufpack repair`");
    assert_eq!(scratch.files_in("b"), before);

    scratch.shell("hufpack backup d/ home; cp d/*.pack b").ok();
    scratch.run("list b/").exits(2, "volumes of two archives");
}

#[test]
fn parts_of_many_volumes_are_joined_with_or_without_identities() {
    let scratch = Scratch::new();
    scratch.write("home/large", noise(1, 300_000));
    scratch.write("more", noise(2, 100_000));
    scratch.shell("hufpack keygen key > public").ok();
    for key in ["", "--identity key"] {
        let script = format!(
            "rm -rf b; hufpack create b/ home --volume-size 16K --recovery 10 {key}
            hufpack append b more {key}
            printf rot | dd of=$(ls b/*.segment | sed -n 3p) bs=1 seek=99 conv=notrunc status=none"
        );
        scratch.shell(&script).ok();
        assert!(repair_without_heads(&scratch, key).contains("1 shard rebuilt"));
        let script = format!(
            "hufpack test c {key}; hufpack cat c home/large more {key} | cmp - <(cat home/large more)
            find c -type f -size +16k | cmp - /dev/null"
        );
        scratch.shell(&script).ok();
    }
    scratch.run("repair b/ d/").exits(2, "identity");
}

#[test]
fn what_a_stopped_prune_has_left_is_named_and_left_out() {
    let scratch = Scratch::new();
    scratch.back_up_nights("old/", 4, "");
    let script = "cp -a old new; hufpack prune new --drop 2";
    scratch.shell(script).ok();
    // It was stopped before its deletions.
    scratch.shell("cp -a old b; cp new/* b").ok();
    assert!(repair_without_heads(&scratch, "").contains("without 3 segments"));
    assert_eq!(scratch.assert_sound("c"), ["night1", "night3", "night4"]);

    // It was stopped before its last segment.
    let script = "rm -r b; cp -a old b; cp new/*.pack $(ls new/*.segment | head -2) b";
    scratch.shell(script).ok();
    assert!(repair_without_heads(&scratch, "").contains("without 1 segment"));
    assert_eq!(scratch.assert_sound("c").len(), 4);
}

#[test]
fn a_segment_that_has_gone_with_the_head_costs_no_other() {
    let scratch = Scratch::new();
    scratch.back_up_nights("b/", 3, "");
    let script = "rm b/*head $(ls b/*.segment | sed -n 2p); hufpack repair b/ c/";
    scratch.shell(script).exits(1, "a segment is missing");
    let log = scratch.run("log c").text();
    assert!(log.contains("night1") && log.contains("night3"), "{log}");
}

#[test]
fn a_spare_that_is_older_than_a_segment_hides_no_snapshot() {
    let scratch = Scratch::new();
    scratch.back_up_nights("b/", 1, "");
    scratch.shell("mkdir kept; cp b/*.head kept").ok();
    for night in [2, 3] {
        scratch.pass_night(night);
        let script = format!("hufpack backup b/ home --label night{night}");
        scratch.shell(&script).ok();
        let script = "rm -rf c d; cp -a b d; rm d/*head; cp kept/* d; hufpack repair d/ c/";
        let run = scratch.shell(script);
        run.exits(1, NO_HEAD).exits(1, "may be back");
        assert_eq!(scratch.assert_sound("c").len(), night as usize);
        let run = scratch.run("backup d/ home");
        run.exits(2, "no spare lists").exits(2, "hufpack repair");
    }
    scratch.shell("cp kept/* d/head").ok();
    let before = scratch.files_in("d");
    scratch.run("test d/").exits(1, "move the head away");
    scratch.run("backup d/ home").exits(2, "move the head away");
    assert_eq!(scratch.files_in("d"), before);
}
