//! `extract --sync`.

use hufpack::{Archive, ErrorKind, ExtractOptions, Settings};

use crate::reference::{self, Frame};
use crate::support::Scratch;

/// `a.hpk` of `src`, and `out/src`, which has drifted from it in every way.
fn drifted() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let script = "ln src/long.txt src/twin; hufpack create a.hpk src; hufpack extract a.hpk -C out
        mkdir elsewhere; cp -a src/part1 elsewhere; echo mine > elsewhere/part1/mine; echo mine > out/beside
        cd out/src
        printf X | dd of=long.txt conv=notrunc status=none; touch -r ../../src/long.txt long.txt
        chmod 600 noise.bin; rm link part0/file0.txt
        rm empty; mkdir -p empty/deep; echo new > empty/deep/file
        rm -r part1; ln -s ../../elsewhere/part1 part1
        mkdir -p build/cache; echo new > build/cache/x.keep; echo new > build/y; echo new > hollow/z";
    scratch.shell(script).ok();
    scratch
}

#[test]
fn a_sync_restores_what_differs_removes_what_is_extra_and_leaves_the_rest() {
    let scratch = drifted();
    let inode = || scratch.output("stat -c %i out/src/part2/file2.txt");
    let (before, untouched) = (scratch.snapshot("out"), inode());
    let plan = scratch
        .run("extract a.hpk -C out --sync --dry-run")
        .ok()
        .lines();
    for line in [
        "would remove src/build/y",
        "would remove src/empty/deep",
        "would restore src/twin",
    ] {
        assert!(plan.iter().any(|it| it == line), "{line}: {plan:?}");
    }
    assert!(!plan.concat().contains("file2.txt") && scratch.snapshot("out") == before);

    scratch.run("extract a.hpk -C out --sync").exits(0, "");
    scratch.assert_same_trees("src", "out/src");
    scratch.run("diff a.hpk -C out").ok();
    assert!(
        inode() == untouched
            && scratch.exists("out/beside")
            && scratch.exists("elsewhere/part1/mine")
    );
    assert_eq!(
        scratch
            .run("extract a.hpk -C out --sync --dry-run")
            .ok()
            .text(),
        ""
    );
    scratch
        .pipe(&scratch.read("a.hpk"), "extract - -C new --sync")
        .ok();
    scratch.assert_same_trees("src", "new/src");
}

#[test]
fn a_sync_spares_what_is_excluded_or_not_selected() {
    let scratch = drifted();
    scratch.run("extract a.hpk -C out --sync src/hollow").ok();
    assert!(!scratch.exists("out/src/hollow/z") && scratch.exists("out/src/build/y"));
    scratch
        .run("extract a.hpk -C out --sync src nothing")
        .exits(2, "matches nothing");
    assert!(scratch.exists("out/src/build/y"));
    scratch
        .run("extract a.hpk -C out/src --strip-components 1 --sync --exclude *.keep")
        .exits(0, "");
    assert_eq!(
        scratch.output("find out/src/build -type f"),
        "out/src/build/cache/x.keep"
    );
}

#[test]
fn a_sync_spares_the_archive_and_other_file_systems_and_merges_no_directories() {
    let scratch = drifted();
    scratch.shell("mv a.hpk out/src; cat out/src/a.hpk | hufpack extract - -C out --sync; mv out/src/a.hpk .").exits(0, "");
    scratch
        .run("extract a.hpk -C out --sync --strip-components 2")
        .exits(2, "to one directory");
    scratch.assert_same_trees("src/part0", "out/src/part0");
    if !crate::system::lacks_mounts() {
        let script = "mount -t tmpfs none out/src/hollow; touch out/src/hollow/mine
            hufpack extract a.hpk -C out --sync; ls out/src/hollow";
        assert_eq!(scratch.with_mounts(script).ok().text(), "mine\n");
    }
}

#[test]
fn a_sync_from_a_damaged_archive_removes_nothing() {
    let scratch = drifted();
    let sound = scratch.read("a.hpk");
    let segment = reference::segments(&sound).unwrap().remove(0);
    for kind in [Frame::ENTRIES, Frame::BLOCK, Frame::PAGE] {
        let mut damaged = sound.clone();
        damaged[segment.frames_of(kind).next().unwrap().end - 1] ^= 1;
        scratch.write("a.hpk", damaged);
        scratch
            .run("extract a.hpk -C out --sync")
            .exits(1, "nothing is removed");
        assert!(scratch.exists("out/src/build/y") && scratch.exists("out/src/empty/deep/file"));
    }
}

#[test]
fn a_sync_that_is_to_spare_what_git_ignores_is_refused() {
    let scratch = drifted();
    scratch.write("out/src/.gitignore", "*.keep");
    let archive = Archive::open(scratch.path("a.hpk"), &Settings::new()).unwrap();
    let synced = archive.sync(scratch.path("out"), &ExtractOptions::new().gitignore(true));
    assert_eq!(synced.unwrap_err().kind(), ErrorKind::InvalidInput);
    assert!(scratch.exists("out/src/build/cache/x.keep"));
}
