//! Paths as people type them, and where the walk goes.

use crate::support::{Run, Scratch};
use crate::system::lacks_mounts;

fn tree() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("top/dir/sub/f", "f");
    scratch.write("top/dir/g", "g");
    scratch
}

/// The paths in the archive that `run` printed, with spaces between them.
fn stored(scratch: &Scratch, run: &Run) -> String {
    scratch.pipe(&run.stdout, "test -").ok();
    let listed = scratch.pipe(&run.stdout, "list -").ok().lines();
    let paths: Vec<_> = listed
        .iter()
        .map(|path| path.trim_end_matches('/'))
        .collect();
    paths.join(" ")
}

const ALL: &str = "dir dir/g dir/sub dir/sub/f";

#[test]
fn spellings_repeats_and_overlaps_store_each_file_once() {
    let scratch = tree();
    for typed in [
        "dir",
        "dir/",
        "./dir",
        ".//dir/./",
        "dir dir ./dir/",
        "dir/sub/f dir dir/sub dir/g dir/g",
    ] {
        let run = scratch.run(&format!("create - -C top {typed}"));
        assert_eq!(stored(&scratch, run.ok()), ALL, "{typed}");
    }
    let run = scratch.run("create - -C top . dir/sub");
    assert_eq!(stored(&scratch, run.ok()), format!(". {ALL}"));
    scratch.pipe(&run.stdout, "extract - -C out").ok();
    assert_eq!(scratch.inventory("top"), scratch.inventory("out"));
}

#[test]
fn absolute_and_upward_paths_are_stored_relative_with_a_notice() {
    let scratch = tree();
    let run = scratch.run("create -v - -C top/dir ../dir");
    assert_eq!(stored(&scratch, run.exits(0, "stored relative")), ALL);
    let absolute = scratch.path("top/dir/g").display().to_string();
    let run = scratch.run(&format!("create -v - {absolute}"));
    run.exits(0, "stored relative");
    assert_eq!(stored(&scratch, &run), absolute[1..]);
}

#[test]
fn a_path_that_does_not_exist_makes_and_replaces_nothing() {
    let scratch = tree();
    scratch.run("create a.hpk top gone").exits(2, "gone");
    assert!(!scratch.exists("a.hpk"));
    scratch.write("a.hpk", "old");
    scratch
        .run("create --force a.hpk top gone")
        .exits(2, "gone");
    assert_eq!(scratch.read("a.hpk"), b"old");
}

#[test]
fn the_archive_never_includes_itself() {
    let scratch = tree();
    for script in [
        "create dir/a.hpk dir",
        "create --force dir/a.hpk dir",
        "create - dir > dir/a.hpk",
        "create /dev/stdout dir > dir/a.hpk",
    ] {
        let run = scratch.shell(&format!("cd top; hufpack {script}; cat dir/a.hpk"));
        assert_eq!(stored(&scratch, run.exits(0, "")), ALL, "{script}");
    }
}

#[test]
fn dereference_stores_targets_and_notices_loops() {
    let scratch = tree();
    let script = "mkdir src; ln -s ../top/dir src/dir; ln -s ../top/dir/g src/g; ln -s no src/no
        hufpack create --dereference - src | hufpack extract - -C out
        cat out/src/{dir/sub/f,g}; find out -type l";
    assert_eq!(scratch.output(script), "fgout/src/no");

    scratch.shell("ln -s .. top/dir/sub/up").ok();
    let run = scratch.run("create --dereference - -C top dir");
    run.exits(1, "dir/sub/up is left out: it is a loop back to dir");
    assert_eq!(stored(&scratch, &run), ALL);
}

#[test]
fn dereference_reports_a_target_that_is_out_of_reach() {
    let scratch = tree();
    scratch
        .unprivileged(
            "mkdir src; ln -s ../top/dir/g src/g; chmod 0 top
            hufpack create --dereference a.hpk src",
        )
        .exits(1, "src/g: Permission denied");
    scratch.remove("top");
}

#[test]
fn one_file_system_stores_a_mount_point_but_not_what_it_holds() {
    if lacks_mounts() {
        return;
    }
    let scratch = tree();
    for (option, expected) in [
        ("--one-file-system", "dir dir/g dir/sub"),
        ("", "dir dir/g dir/sub dir/sub/other"),
    ] {
        let run = scratch.with_mounts(&format!(
            "cd top; mount -t tmpfs none dir/sub; touch dir/sub/other; hufpack create - {option} dir"
        ));
        assert_eq!(stored(&scratch, run.ok()), expected);
    }
}
