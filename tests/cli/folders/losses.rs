//! Volumes and heads that are missing, cut, changed, or of another archive.

use std::fs;

use crate::support::{Scratch, noise};

/// Extracts the copy `b` of three nights, and returns the files that are not restored.
#[track_caller]
fn lost_files(scratch: &Scratch, volume: &str) -> Vec<String> {
    scratch.remove("out");
    let run = scratch.run("extract b -C out");
    let (expected, found) = (scratch.snapshot("night3"), scratch.snapshot("out"));
    let content = |tree: &std::collections::BTreeMap<_, crate::support::Node>, path| {
        tree.get(path).map(|node| node.content)
    };
    let lost = expected
        .keys()
        .filter(|&it| content(&expected, it) != content(&found, it));
    let lost = Vec::from_iter(lost.map(|path| path.display().to_string()));
    for path in &lost {
        assert!(!scratch.exists(format!("out/{path}")));
        run.exits(1, volume).exits(1, &format!("{path} is lost"));
    }
    lost
}

#[test]
fn each_volume_that_is_lost_is_named_and_costs_only_what_it_held() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 3, "");
    scratch.shell("hufpack backup other/ night1 -0").ok();
    let foreign = scratch
        .volumes_in("other")
        .into_iter()
        .find(|it| it.ends_with(".pack"));
    let foreign = scratch.read(format!("other/{}", foreign.unwrap()));
    let mut costly = 0;
    for volume in scratch.volumes_in("a") {
        let (path, bytes) = (format!("b/{volume}"), scratch.read(format!("a/{volume}")));
        for (content, complaint) in [
            (None, "is missing"),
            (Some(&bytes[..bytes.len() / 2]), "is cut short"),
            (
                Some(&foreign[..bytes.len()]),
                "has changed, or is of another archive",
            ),
        ] {
            scratch
                .shell(&format!("rm -rf b c; cp -a a b; rm {path}"))
                .ok();
            content.inspect(|content| scratch.write(&path, content));
            let tested = scratch.run("test b");
            tested.exits(1, &format!("{volume} {complaint}"));
            if volume.ends_with(".segment") && content.is_none() {
                tested.exits(1, "every snapshot is whole");
                assert_eq!(tested.stderr.lines().count(), 2, "{}", tested.stderr);
            } else if volume.ends_with(".pack") && tested.stderr.contains(" is lost") {
                tested.exits(1, "cannot be repaired");
            }
            let lost = lost_files(&scratch, &volume);
            assert!(
                lost.len() <= if volume.ends_with(".pack") { 3 } else { 0 },
                "{volume}"
            );
            costly += usize::from(!lost.is_empty());
            if content.is_some() {
                continue;
            }
            let repaired = scratch.run("repair b c/");
            assert_eq!(
                repaired.code,
                Some((!volume.ends_with(".cache")).into()),
                "{volume}"
            );
            assert_eq!(scratch.run("list c").lines().len(), 7);
            // The next backup stores again what was lost, and a prune then leaves no trace of that.
            let backup = scratch.run("backup b home --label night3");
            if volume.ends_with(".cache") {
                backup.ok();
            } else {
                backup.exits(1, &format!("{volume} is missing"));
            }
            scratch.run("prune b --keep-last 1").ok();
            assert_eq!(scratch.assert_sound("b"), ["night3"]);
        }
    }
    assert!(costly >= 9, "{costly}");
}

#[test]
fn a_volume_that_is_too_long_is_named() {
    let scratch = Scratch::new();
    scratch.write("file", "content");
    let script = "hufpack create a/ file; echo more >> $(echo a/*.segment); hufpack test a";
    scratch.shell(script).exits(1, ".segment is too long");
}

#[test]
fn a_prune_drops_nothing_while_a_snapshot_that_would_stay_lacks_a_volume() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 2, "");
    let volumes = scratch.volumes_in("a");
    let last_pack = volumes.iter().rfind(|it| it.ends_with(".pack")).unwrap();
    fs::remove_file(scratch.path("a").join(last_pack)).unwrap();
    let before = scratch.files_in("a");
    let run = scratch.run("prune a --keep-last 1");
    run.exits(2, last_pack).exits(2, "nothing was pruned");
    assert_eq!(scratch.files_in("a"), before);
}

#[test]
fn a_block_that_has_rotted_is_stored_again_and_goes_with_the_next_prune() {
    let scratch = Scratch::new();
    scratch.write("home/file", noise(1, 10_000));
    scratch.write("home/other", noise(2, 100_000));
    scratch.run("backup a/ home --block-size 10000").ok();
    let script = "printf rot | dd of=$(echo a/*.pack) bs=1 seek=5000 conv=notrunc status=none
        hufpack backup a home";
    scratch.shell(script).exits(1, "fails its checksum (in ");
    let script = "hufpack prune a --keep-last 1; hufpack test a; hufpack backup a home
        hufpack extract a -C out; diff -r home out/home";
    scratch.shell(script).ok();
}

#[test]
fn parity_mends_a_folder_without_its_key() {
    let scratch = Scratch::new();
    scratch.shell("hufpack keygen key > public").ok();
    scratch.back_up_nights("a/", 2, "--recovery 10 --identity key");
    scratch.shell("cp -a a b").ok();
    let volumes = scratch.volumes_in("a");
    for volume in volumes
        .iter()
        .filter(|name| name.ends_with("0.pack") || name.ends_with("cache"))
    {
        let mut bytes = scratch.read(format!("b/{volume}"));
        bytes[100..2000].fill(1);
        scratch.write(format!("b/{volume}"), bytes);
    }
    fs::remove_file(scratch.path("b").join(&volumes[0])).unwrap();
    scratch
        .run("test b")
        .exits(1, "all of the damage can be repaired");
    scratch.run("repair b c/").exits(0, "c/ is sound");
    scratch
        .run("repair b c.hpk --identity key")
        .exits(0, "c.hpk is sound");
    scratch.run("repair b b/ --force").exits(2, "is the input");
    let script = "cmp <(cat a/*.pack) <(cat c/*.pack); cmp <(cat a/*.segment) <(cat c/*.segment)
        for copy in c c.hpk; do hufpack test $copy --identity key; hufpack diff $copy --identity key; done";
    scratch.shell(script).ok();
}

#[test]
fn a_head_that_is_lost_or_out_of_date_stops_writers_and_a_spare_stands_in() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 1, "");
    scratch.pass_night(2);
    let script = "cp a/head old; hufpack backup a home --label night2; hufpack backup other/ home";
    scratch.shell(script).ok();
    let spare = scratch
        .files_in("a")
        .into_iter()
        .find(|it| it.ends_with(".head"))
        .unwrap();
    for (harm, complaint) in [
        ("rm a/head", "its head is missing"),
        ("truncate -s -1 a/head", "its head fails its checksum"),
        ("cp old a/head", "its head is out of date"),
    ] {
        scratch.shell(harm).ok();
        let before = scratch.files_in("a");
        for arguments in [
            "backup a/ home",
            "create a/ home --force",
            "prune a/ --keep-last 1",
        ] {
            let advice = format!("{complaint}; copy {spare} over it");
            scratch.run(arguments).exits(2, &advice);
        }
        assert_eq!(scratch.files_in("a"), before);
        scratch.run("test a/").exits(1, complaint);
        if harm.starts_with("cp") {
            scratch.run("repair a c/").exits(2, complaint);
        } else {
            scratch.remove("out");
            scratch.run("extract a -C out").exits(1, complaint);
            scratch.assert_same_trees("night2", "out");
        }
        scratch.shell(&format!("cp a/{spare} a/head")).ok();
        assert_eq!(scratch.assert_sound("a"), ["night1", "night2"]);
    }
    // No writer deletes the volumes of another archive than its head's.
    let before = scratch.volumes_in("a");
    scratch
        .shell("cp other/* a; hufpack backup a home; hufpack prune a --keep-last 1")
        .ok();
    assert!(before.iter().all(|it| scratch.exists(format!("a/{it}"))));
}

#[test]
fn a_copy_that_overlaps_a_change_is_whole_or_says_what_it_lacks() {
    let scratch = Scratch::new();
    scratch.back_up_nights("old/", 2, "");
    scratch.pass_night(3);
    let script =
        "cp -a old new; hufpack backup new home --label night3; hufpack prune new --keep-last 2";
    scratch.shell(script).ok();
    let names = &scratch.files_in("old") | &scratch.files_in("new");
    let mut outcomes = std::collections::BTreeSet::new();
    // The copy takes the names in order, or in reverse, and the change comes after so many.
    for (count, is_reversed) in (0..=names.len()).flat_map(|it| [(it, false), (it, true)]) {
        scratch.shell("rm -rf b; mkdir b").ok();
        for (index, name) in names.iter().enumerate() {
            let source = if (index < count) != is_reversed {
                "old"
            } else {
                "new"
            };
            _ = fs::copy(
                scratch.path(source).join(name),
                scratch.path("b").join(name),
            );
        }
        let run = scratch.run("test b");
        if run.code == Some(0) {
            scratch.assert_sound("b");
        } else if !run.stderr.contains("its head is out of date") {
            run.exits(1, "is missing");
        }
        outcomes.insert(run.code);
    }
    assert_eq!(outcomes.len(), 2);
}

#[test]
fn a_replaced_version_that_is_lost_does_not_pass_for_whole() {
    let scratch = Scratch::new();
    scratch.write("file", noise(1, 10_000));
    scratch.run("create a/ file").ok();
    let first = scratch.volumes_in("a").remove(0);
    scratch.write("file", noise(2, 9000));
    let run = scratch.shell(&format!(
        "hufpack append a/ file
        printf rot | dd of=a/{first} bs=1 seek=5000 conv=notrunc status=none; hufpack test a"
    ));
    run.exits(1, "cannot be repaired").exits(1, "file is lost");
}
