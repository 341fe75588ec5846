//! Names that the file system does not tell apart, whose inode numbers differ all the same.

use crate::support::{Run, Scratch, noise};
use crate::system::{SOURCES, lacks_images};

pub fn on_exfat(scratch: &Scratch, script: &str) -> Run {
    scratch.with_mounts(&format!(
        "rm -f image; truncate -s 16M image; mkfs.exfat image > /dev/null; mkdir -p out
        device=$(losetup -f --show image); trap 'umount -l out; losetup -d $device' EXIT
        mount.exfat-fuse $device out > /dev/null 2>&1
        {script}"
    ))
}

#[test]
fn entries_never_replace_each_other_on_exfat() {
    if lacks_images("mkfs.exfat mount.exfat-fuse") {
        return;
    }
    let scratch = Scratch::new();
    let pairs = [
        ["README", "readme"],
        ["LONG", "long"],
        ["D/f", "d/f"],
        ["Ä", "ä"],
    ];
    for (seed, name) in (0..).zip(pairs.concat()) {
        let len = if name.len() == 4 { 50_000 } else { 10 };
        scratch.write(format!("src/{name}"), noise(seed, len));
    }
    scratch.run("create --block-size 4K a.hpk src").ok();
    let users = "mkdir -p out/src/d; for it in Readme long d/f ä; do echo mine > out/src/$it; done";
    let cases = [
        ("", "--overwrite"),
        ("", "--skip-existing"),
        (users, "--overwrite"),
    ];
    for source in SOURCES {
        for (before, option) in cases {
            let run = on_exfat(
                &scratch,
                &format!(
                    "{before}
                    hufpack extract {source} -C out {option} || echo $?
                    # The kernel remembers each spelling's size for a second, also of a file that is gone.
                    umount out; mount.exfat-fuse $device out > /dev/null 2>&1
                    rm -rf copy; cp -r out/src copy"
                ),
            );
            assert_eq!(run.lines(), ["1"], "{}", run.stderr);
            let copy = scratch.snapshot("copy");
            assert_eq!(copy.len(), 5);
            for pair in pairs {
                let is_refused =
                    |name| run.stderr.contains(&format!("src/{name} is not extracted"));
                let kept: Vec<_> = pair.into_iter().filter(|name| !is_refused(*name)).collect();
                assert_eq!(kept.len(), 1, "{option}: {}", run.stderr);
                let content = Some(blake3::hash(&scratch.read(format!("src/{}", kept[0]))));
                assert!(copy.values().any(|node| node.content == content));
            }
        }
    }
}

#[test]
fn the_users_file_is_replaced_or_skipped_however_it_is_spelled() {
    if lacks_images("mkfs.exfat mount.exfat-fuse") {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/README", "new\n");
    scratch.run("create a.hpk src").ok();
    let script = "mkdir out/SRC; echo mine > out/SRC/readme
        for option in --skip-existing --overwrite --overwrite; do
            hufpack extract a.hpk -C out $option; cat out/SRC/*
        done";
    assert_eq!(
        on_exfat(&scratch, script).ok().lines(),
        ["mine", "new", "new"]
    );
}

#[test]
fn directories_that_become_one_are_reported_on_exfat() {
    if lacks_images("mkfs.exfat mount.exfat-fuse") {
        return;
    }
    let scratch = Scratch::new();
    scratch.write("src/Docs/deep/one", "1");
    scratch.write("src/docs/deep/two", "2");
    // The second archive only implies its directories.
    for paths in ["src", "src/Docs/deep/one src/docs/deep/two"] {
        scratch.run(&format!("create --force a.hpk {paths}")).ok();
        for source in SOURCES {
            for before in ["", "mkdir -p out/src/DOCS/deep"] {
                let script = format!(
                    "{before}
                    hufpack extract {source} -C out || echo $?; ls out/src/docs/deep"
                );
                let run = on_exfat(&scratch, &script);
                run.exits(0, "takes two spellings for one directory");
                assert_eq!(run.lines(), ["1", "one", "two"]);
            }
        }
    }
}

#[test]
fn names_that_differ_in_case_are_both_replaced_where_case_counts() {
    let scratch = Scratch::new();
    for name in ["README", "readme", "D/f", "d/f"] {
        scratch.write(format!("src/{name}"), name);
        scratch.write(format!("out/src/{name}"), "mine");
    }
    scratch.run("create a.hpk src").ok();
    scratch.run("extract a.hpk -C out --overwrite").ok();
    scratch.assert_same_trees("src", "out/src");
}

#[test]
fn a_sync_restores_what_it_removes_under_another_spelling() {
    if lacks_images("mkfs.exfat mount.exfat-fuse") {
        return;
    }
    let scratch = Scratch::new();
    // The archive is made there, so that its modes and times are what the file system shows.
    let script =
        "mkdir -p out/src/docs/deep; echo one > out/src/README; echo two > out/src/docs/deep/f
        touch -d 2020-01-01 out/src/README out/src/docs/deep/f
        hufpack create a.hpk -C out src
        for it in README:readme docs:DOCS; do
            mv out/src/${it%:*} out/between; mv out/between out/src/${it#*:}
        done
        hufpack extract a.hpk -C out --sync
        (cd out/src; grep -r .) | LC_ALL=C sort";
    assert_eq!(
        on_exfat(&scratch, script).ok().lines(),
        ["README:one", "docs/deep/f:two"]
    );
}
