//! Comparing an archive with the disk.

use crate::support::{Scratch, is_installed, noise};
use crate::system::{SOURCES, lacks_root};

fn archived() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("src/long", noise(1, 50_000));
    let script =
        "cd src; mkdir dir dir.d; echo text > dir/inner; echo text > small; ln -s small link
        echo text > one; ln one two; truncate -s 1M holes; echo text >> holes; truncate -s 2M holes
        chmod 644 small; cd ..; hufpack create --block-size 4K a.hpk src";
    scratch.shell(script).ok();
    scratch
}

/// Runs `change` in a fresh copy, puts the times back, and returns what `diff` prints, sorted.
#[track_caller]
fn differences(scratch: &Scratch, change: &str, options: &str) -> Vec<String> {
    let script = format!(
        r"rm -rf out; hufpack extract a.hpk -C out; (cd out/src; {change})
        find src -exec touch -ch -r {{}} out/{{}} \; 2> /dev/null"
    );
    scratch.shell(&script).ok();
    let [file, pipe] = SOURCES.map(|source| {
        let run = scratch.shell(&format!("hufpack diff {source} -C out {options}"));
        let mut lines = run.exits(i32::from(!run.stdout.is_empty()), "").lines();
        lines.sort();
        lines
    });
    assert_eq!(file, pipe);
    file
}

#[track_caller]
fn assert_finds(scratch: &Scratch, change: &str, start: &str) {
    let found = differences(scratch, change, "");
    assert!(
        matches!(&found[..], [line] if line.starts_with(start)),
        "{change}: {found:?}"
    );
}

fn overwrite(name: &str, position: u32) -> String {
    format!("printf '?!' | dd of={name} bs=1 seek={position} conv=notrunc status=none")
}

#[test]
fn content_is_compared_where_size_and_time_agree() {
    let scratch = archived();
    for (name, position) in [
        ("small", 3),
        ("long", 0),
        ("long", 49_998),
        ("holes", 70_000),
        ("holes", 1 << 20),
        ("holes", (2 << 20) - 2),
    ] {
        let start = format!("src/{name}: content differs");
        assert_finds(&scratch, &overwrite(name, position), &start);
    }
    let filled = "cp -p --sparse=never holes new; mv new holes";
    assert_eq!(differences(&scratch, filled, ""), [""; 0]);
}

#[test]
fn metadata_is_compared() {
    if !is_installed("setfacl setfattr") {
        return;
    }
    let scratch = archived();
    for (change, start) in [
        (
            "echo >> long",
            "src/long: size differs (50,000 in the archive, 50,001",
        ),
        (
            "chmod 600 small",
            "src/small: mode differs (644 in the archive, 600",
        ),
        ("chmod +t dir", "src/dir: mode differs"),
        ("ln -sf long link", "src/link: target differs"),
        ("rm long; mkfifo long", "src/long: kind differs"),
        ("ln -sf dir/inner small", "src/small: kind differs"),
        (
            "setfattr -n user.note small",
            "src/small: extended attributes differ",
        ),
        (
            "setfacl -d -m u:1234:r dir",
            "src/dir: extended attributes differ",
        ),
    ] {
        assert_finds(&scratch, change, start);
    }
    let found = differences(&scratch, "cp -p two new; mv new two", "");
    assert!(matches!(&found[..], [line] if line.contains("not a hard link to src/")));

    let run = scratch.shell("touch -h -d 2001-01-01 src/link; hufpack diff a.hpk");
    assert_eq!(
        run.exits(1, "").lines(),
        ["src/link: modification time differs"]
    );
}

#[test]
fn owners_and_device_numbers_are_compared() {
    if lacks_root() {
        return;
    }
    let scratch = archived();
    let script = "mknod src/node c 1 3; hufpack create --force a.hpk src";
    scratch.shell(script).ok();
    assert_finds(&scratch, "chown -h 12:34 link", "src/link: owner differs");
    assert_finds(
        &scratch,
        "rm node; mknod node c 1 5",
        "src/node: device number",
    );
    let found = differences(&scratch, "chown 12 small", "--no-same-owner");
    assert_eq!(found, [""; 0]);
}

#[test]
fn names_that_only_one_side_has_are_reported() {
    let scratch = archived();
    let change = "rm long dir/inner; touch 0 dir/z dir-x dir.d/new zz; mkdir -p more/deeper";
    assert_eq!(
        differences(&scratch, change, ""),
        [
            "src/0: only on the disk",
            "src/dir-x: only on the disk",
            "src/dir.d/new: only on the disk",
            "src/dir/inner: only in the archive",
            "src/dir/z: only on the disk",
            "src/long: only in the archive",
            "src/more: only on the disk",
            "src/zz: only on the disk",
        ]
    );
    assert_eq!(
        differences(&scratch, change, "src/dir --exclude inner"),
        ["src/dir/z: only on the disk"]
    );
}

#[test]
fn stripped_paths_are_compared_where_they_would_be_extracted() {
    let scratch = archived();
    scratch.run("diff a.hpk -C src --strip-components 1").ok();
    scratch.write("src/extra", "");
    let run = scratch.run("diff a.hpk -C src --strip-components 1");
    assert_eq!(run.exits(1, "").lines(), ["src/extra: only on the disk"]);
}

#[test]
fn what_cannot_be_compared_is_not_taken_for_equal() {
    let scratch = archived();
    let run = scratch.unprivileged("chmod 0 src/long src/dir; hufpack diff --no-same-owner a.hpk");
    for line in [
        "src/long: cannot be compared: Permission denied",
        "src/dir: cannot be listed: Permission denied",
    ] {
        assert!(run.exits(1, "").text().contains(line), "{}", run.text());
    }
    scratch.remove("src");
    scratch.run("diff a.hpk -C gone").exits(2, "gone");
    scratch.run("diff a.hpk nothing").exits(2, "nothing");
}
