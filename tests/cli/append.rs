//! Archives of several segments.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::process::Stdio;

use crate::support::{Scratch, noise, text};

/// Where in a segment its pending mark is, and the mark.
const MARK: (usize, u8) = (6, 0xb7);

/// Extracts `a.hpk` from the file and from a pipe, and compares both with `expected`.
#[track_caller]
fn assert_restores(scratch: &Scratch, options: &str, expected: &str) {
    scratch.shell("rm -rf file pipe").ok();
    scratch
        .run(&format!("extract a.hpk -C file {options}"))
        .ok();
    scratch.assert_same_trees(expected, "file/src");
    scratch
        .pipe(
            &scratch.read("a.hpk"),
            &format!("extract - -C pipe {options}"),
        )
        .ok();
    scratch.assert_same_trees(expected, "pipe/src");
}

fn with_sample() -> Scratch {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.run("create a.hpk src --block-size 16K").ok();
    scratch
}

fn paths_in_segment(scratch: &Scratch, segment: u32) -> Vec<String> {
    let lines = scratch.run("list --json a.hpk").ok().lines();
    let entries = lines
        .iter()
        .map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    entries
        .filter(|entry| entry["segment"] == segment)
        .map(|entry| entry["path"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn an_update_adds_only_what_changed_even_under_the_old_time() {
    let scratch = with_sample();
    let before = scratch.read("a.hpk");
    scratch.run("append --update --delete a.hpk src").ok();
    assert!(scratch.read("a.hpk") == before);

    let edit = "sleep 0.02; touch -r src/long.txt time; printf '#' | dd of=src/long.txt conv=notrunc status=none";
    scratch
        .shell(&format!(
            "{edit}; touch -r time src/long.txt; echo new > src/part1/new"
        ))
        .ok();
    scratch.run("append --update a.hpk src").ok();
    assert!(scratch.read("a.hpk").starts_with(&before));
    assert_eq!(
        paths_in_segment(&scratch, 2),
        ["src/long.txt", "src/part1", "src/part1/new"]
    );
    assert_restores(&scratch, "", "src");
}

#[test]
fn every_state_comes_back_through_deletions_and_changes_of_kind() {
    let scratch = with_sample();
    let changes = [
        "rm -r src/part0 src/empty; ln src/long.txt src/twin",
        "rm -r src/part1; echo file > src/part1; rm src/link; mkdir src/link; echo x > src/link/inside",
        "rm src/part1; mkdir src/part0 src/part1; echo fresh > src/part1/fresh; rm -r src/link; ln -s part2 src/link",
        "rm src/long.txt; echo other > src/long.txt; chmod 600 src/twin",
    ];
    scratch.shell("cp -a src state1").ok();
    for (segment, change) in (2..).zip(changes) {
        scratch
            .shell(&format!("sleep 0.02; {change}; cp -a src state{segment}"))
            .ok();
        scratch.run("append --update --delete a.hpk src").ok();
    }
    scratch.run("test a.hpk").ok();
    scratch.run("diff a.hpk").ok();
    for segment in 1..=5 {
        assert_restores(
            &scratch,
            &format!("--segment {segment}"),
            &format!("state{segment}"),
        );
    }
    scratch
        .run("cat a.hpk src/part1/file1.txt")
        .exits(2, "nothing in a.hpk matches");
    assert!(
        scratch
            .run("cat a.hpk src/part1/file1.txt --segment 2")
            .ok()
            .stdout
            == scratch.read("state2/part1/file1.txt")
    );
    scratch
        .run("list a.hpk --segment 6")
        .exits(2, "it has 5 segments");
}

#[test]
fn a_later_file_hides_an_earlier_directory_and_the_other_way_round() {
    let scratch = Scratch::new();
    scratch.write("src/x/old", "old");
    scratch.run("create a.hpk src").ok();
    scratch
        .shell("rm -r src/x; echo file > src/x; hufpack append a.hpk src")
        .ok();
    assert_restores(&scratch, "", "src");
    scratch
        .shell("rm src/x; mkdir src/x; echo new > src/x/new; hufpack append a.hpk src/x/new")
        .ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), ["src", "src/x/new"]);
    scratch
        .pipe(&scratch.read("a.hpk"), "extract - -C out")
        .ok();
    scratch.assert_same_trees("src/x", "out/src/x");
}

#[test]
fn only_what_has_really_gone_from_the_paths_given_is_deleted() {
    let scratch = with_sample();
    let listed = scratch.run("list a.hpk").ok().lines();
    scratch
        .shell("rm src/part2/file2.txt src/part3/file3.txt")
        .ok();
    scratch.run("append --update a.hpk src").ok();
    scratch
        .run("append --delete a.hpk src --exclude part[23]")
        .ok();
    scratch.run("append --delete a.hpk src --no-recursion").ok();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), listed);
    scratch.run("append --delete a.hpk src/part2").ok();
    let remaining: Vec<_> = listed
        .into_iter()
        .filter(|path| path != "src/part2/file2.txt")
        .collect();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), remaining);
}

#[test]
fn a_pipe_never_removes_or_replaces_what_it_did_not_write() {
    let scratch = with_sample();
    scratch
        .shell("rm -r src/part0; echo 2 > src/empty; hufpack append --delete a.hpk src")
        .ok();
    for name in ["part0/file0.txt", "part0/mine", "empty"] {
        scratch.write(format!("out/src/{name}"), "mine");
    }
    scratch
        .pipe(&scratch.read("a.hpk"), "extract - -C out")
        .exits(1, "already exists");
    for name in ["part0/file0.txt", "part0/mine", "empty"] {
        assert_eq!(scratch.read(format!("out/src/{name}")), b"mine");
    }
    assert!(!scratch.exists("out/src/part0/file4.txt"));
}

#[test]
fn parts_joined_with_cat_are_one_archive() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let script = "find src | split -n r/3 - list.
        for list in list.*; do hufpack create part-$list -T $list --no-recursion; done
        cat part-* > a.hpk; hufpack create whole.hpk src";
    scratch.shell(script).ok();
    scratch.run("test a.hpk").ok();
    scratch.pipe(&scratch.read("a.hpk"), "test -").ok();
    let whole = scratch.run("list whole.hpk").ok().lines();
    assert_eq!(scratch.run("list a.hpk").ok().lines(), whole);
    assert_eq!(
        scratch.pipe(&scratch.read("a.hpk"), "list -").ok().lines(),
        whole
    );
    assert_restores(&scratch, "", "src");
}

#[test]
fn a_failed_append_leaves_the_archive_as_it_was() {
    let scratch = with_sample();
    let before = scratch.read("a.hpk");
    scratch.write("big", noise(1, 3 << 20));
    scratch.run("append a.hpk big missing").exits(2, "missing");
    scratch
        .shell("ulimit -f 1024; hufpack append a.hpk big")
        .exits(2, "File too large");
    assert!(scratch.read("a.hpk") == before);
}

/// Checks that all that was in the archive before a torn append still is, and that the next
/// append leaves it sound.
fn assert_survived(scratch: &Scratch, before: &[u8]) {
    scratch.shell("rm -rf out").ok();
    let extracted = scratch.run("extract a.hpk -C out src");
    assert!(
        extracted.code == Some(0) || extracted.stderr.contains("has not finished"),
        "{}",
        extracted.stderr
    );
    scratch.assert_same_trees("src", "out/src");
    scratch.run("append a.hpk next").exits(0, "");
    scratch.run("test a.hpk").ok();
    assert!(scratch.read("a.hpk").starts_with(before));
    assert_eq!(scratch.run("cat a.hpk next").ok().text(), "next");
}

#[test]
fn an_append_killed_at_many_points_costs_no_earlier_entry() {
    let scratch = with_sample();
    let before = scratch.read("a.hpk");
    scratch.write("next", "next");
    // Long names fill the pipe that -v writes to, which holds the append until it is killed.
    for index in 0..600 {
        scratch.write(
            format!("more/{index:03}{}", "n".repeat(240)),
            noise(index, 1500),
        );
    }
    let mut torn = 0;
    for lines in (0..600).step_by(25) {
        scratch.write("a.hpk", &before);
        let mut child = scratch
            .hufpack("append -v a.hpk more --block-size 4K")
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut names = BufReader::new(child.stderr.take().unwrap()).lines();
        names.nth(lines);
        let is_pending = || scratch.read("a.hpk").get(before.len() + MARK.0) == Some(&MARK.1);
        while !is_pending() && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        child.kill().and_then(|()| child.wait()).unwrap();
        torn += usize::from(is_pending());
        assert_survived(&scratch, &before);
    }
    assert!(torn >= 10, "only {torn} appends were caught under way");
}

#[test]
fn a_pending_segment_is_cleared_at_any_length_but_a_complete_one_never() {
    let scratch = with_sample();
    let before = scratch.read("a.hpk");
    scratch.write("next", "next");
    scratch.write("more", text(1, 9000));
    scratch.run("append a.hpk more --block-size 4K").ok();
    let complete = scratch.read("a.hpk");
    let mut pending = complete.clone();
    pending[before.len() + MARK.0] = MARK.1;
    for len in (before.len() + 20..complete.len())
        .step_by(197)
        .chain([complete.len() - 1])
    {
        scratch.write("a.hpk", &complete[..len]);
        scratch.run("append a.hpk next").exits(2, "damaged");
        assert!(scratch.read("a.hpk") == complete[..len]);
        scratch.write("a.hpk", &pending[..len]);
        assert_survived(&scratch, &before);
        scratch.run("list a.hpk more").exits(2, "nothing");
    }
    scratch.write("a.hpk", &pending);
    assert_survived(&scratch, &complete);

    // A torn end that another archive has been joined to is no longer the end.
    let joined = [
        &pending[..pending.len() - 500],
        &scratch.run("create - more").ok().stdout,
    ]
    .concat();
    scratch.write("a.hpk", &joined);
    scratch.run("append a.hpk next").exits(0, "");
    assert!(scratch.read("a.hpk").starts_with(&joined));
    assert!(
        scratch
            .run("cat a.hpk more")
            .exits(1, "has not finished")
            .stdout
            == text(1, 9000)
    );
}

#[test]
fn appends_at_once_take_turns() {
    let scratch = Scratch::new();
    let appends: Vec<_> = (0..6)
        .map(|index| {
            scratch.write(format!("src/{index}"), noise(index, 300_000));
            scratch.hufpack(&format!("append -q a.hpk src/{index} --block-size 4K"))
        })
        .collect();
    let running: Vec<_> = appends
        .into_iter()
        .map(|mut append| append.spawn().unwrap())
        .collect();
    running
        .into_iter()
        .for_each(|mut append| assert!(append.wait().unwrap().success()));
    scratch.run("test a.hpk").ok();
    assert_restores(&scratch, "", "src");
}

#[test]
fn a_version_that_is_lost_does_not_replace_the_one_before() {
    let scratch = Scratch::new();
    scratch.write("f", "first");
    scratch.run("create a.hpk f").ok();
    scratch.write("f", noise(1, 50_000));
    scratch.run("append a.hpk f --block-size 4K").ok();
    let file = std::fs::File::options()
        .write(true)
        .open(scratch.path("a.hpk"))
        .unwrap();
    file.set_len(30_000)
        .and_then(|()| file.write_all_at(b"?", 29_999))
        .unwrap();
    scratch.run("extract a.hpk -C file").exits(1, "f is lost");
    scratch
        .pipe(&scratch.read("a.hpk"), "extract - -C pipe")
        .exits(1, "f is lost");
    assert_eq!(
        (scratch.read("file/f"), scratch.read("pipe/f")),
        (b"first".into(), b"first".into())
    );
}
