//! Each command on a folder.

use std::collections::HashSet;
use std::os::unix::fs::PermissionsExt;

use super::SMALL;
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise};

#[test]
fn a_created_folder_is_the_file_cut_into_volumes() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    scratch.write("src/large", noise(1, 300_000));
    scratch.run("create a/ src --volume-size 100K").ok();
    let script = "hufpack create a.hpk src; cat a/*.segment | cmp - a.hpk
        find a -size +100k | cmp - /dev/null; hufpack extract a -C out; hufpack test a/
        hufpack cat a src/large | cmp - src/large; hufpack diff a -C out
        hufpack grep -q merge a; hufpack hash a | sha256sum -c --quiet; hufpack inspect a";
    assert!(scratch.shell(script).ok().text().contains("src/large"));
    scratch.assert_same_trees("src", "out/src");
    assert!(scratch.volumes_in("a").len() > 4);
    scratch.assert_tidy("a");

    scratch
        .run("create a/ src")
        .exits(2, "a/ already exists; use --force");
    scratch.run("create a src/empty --force").ok();
    assert_eq!(scratch.run("list a").ok().text(), "src/empty\n");
    scratch.run("append a src/long.txt").ok();
    scratch.run("append a src/long.txt --update").ok();
    assert_eq!(scratch.run("log a").ok().lines().len(), 2);
    assert_eq!(
        reference::folder::read(&scratch.path("a"), None)
            .unwrap()
            .len(),
        2
    );
    scratch.assert_tidy("a");
}

#[test]
fn what_is_no_folder_is_refused_and_left_alone() {
    let scratch = Scratch::new();
    scratch.sample_tree("src");
    let before = scratch.snapshot("src");
    for (arguments, message) in [
        (
            "create src/ src/empty",
            "src/ is not empty, and holds no hufpack archive",
        ),
        ("create src/ src/empty --force", "src/ is not empty"),
        ("backup src/ src/empty", "src/ is not empty"),
        (
            "prune src/ --keep-last 1",
            "src/ is a directory, not a hufpack archive",
        ),
        ("list src", "is a directory, not a hufpack archive"),
        (
            "prune none/ --keep-last 1",
            "cannot open none/: No such file",
        ),
        (
            "backup none/deeper/ src",
            "cannot create none/deeper/: No such file",
        ),
        (
            "create a.hpk src --volume-size 1M",
            "only a folder has volumes",
        ),
        (
            "backup a.hpk src --volume-size 1M",
            "only a folder has volumes",
        ),
        ("create a/ src --volume-size 100", "from 4 KiB to 16 TiB"),
        ("create a/ src --format zip", "only a hufpack archive"),
    ] {
        scratch.run(arguments).exits(2, message);
    }
    assert_eq!(scratch.snapshot("src"), before);
    assert_eq!(scratch.files_in(""), ["src".into()].into());
}

#[test]
fn a_history_goes_between_a_file_and_a_folder_with_its_blocks_and_hashes() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 4, "--recovery 5");
    let script = "hufpack convert a a.hpk; hufpack convert a.hpk b/ --volume-size 200K
        hufpack convert b c/ -1; hufpack convert c a.tar; tar -tf a.tar";
    assert_eq!(scratch.shell(script).ok().lines().len(), 8);
    let blocks = |segments: Vec<reference::Segment>| {
        let frames = segments.into_iter().flat_map(|segment| segment.frames);
        HashSet::<_>::from_iter(
            frames
                .filter(|it| it.kind == Frame::BLOCK)
                .map(|it| it.original),
        )
    };
    let in_folder = |name| reference::folder::segments(&scratch.path(name), None).unwrap();
    let in_file = blocks(reference::segments(&scratch.read("a.hpk")).unwrap());
    assert!(blocks(in_folder("a")) == in_file && blocks(in_folder("b")) == in_file);
    scratch
        .shell("mv home/notes/text home/moved; mkdir night5; cp -a home night5")
        .ok();
    for folder in ["a", "b", "c"] {
        let packs = || in_folder(folder).iter().filter(|it| it.is_pack).count();
        let before = packs();
        scratch
            .run(&format!("backup {folder} home --label night5"))
            .ok();
        assert_eq!((packs(), scratch.assert_sound(folder).len()), (before, 5));
    }
}

#[test]
fn a_folder_within_its_paths_is_left_out_and_outlives_a_sync() {
    let scratch = Scratch::new();
    scratch.pass_night(1);
    for _ in 0..2 {
        scratch.run(&format!("backup home/a/ home {SMALL}")).ok();
    }
    assert!(!scratch.run("list home/a").ok().text().contains("home/a/h"));
    let before = scratch.files_in("home/a");
    scratch.write("home/stray", "");
    scratch
        .run("extract home/a --sync --delete-excluded -C .")
        .ok();
    assert!(!scratch.exists("home/stray"));
    assert_eq!(scratch.files_in("home/a"), before);
}

#[test]
fn volumes_are_as_private_as_a_file_would_be() {
    let scratch = Scratch::new();
    scratch.pass_night(1);
    let open_files = |folder: &str| {
        let mode = |it: &String| {
            scratch
                .path(folder)
                .join(it)
                .metadata()
                .unwrap()
                .permissions()
        };
        let files = scratch.files_in(folder).into_iter();
        Vec::from_iter(files.filter(|it| mode(it).mode() & 0o077 != 0))
    };
    let script = "umask 022; chmod -R a+rX home; hufpack create public/ home
        hufpack backup a/ home; echo more >> home/passes; hufpack backup a home
        hufpack prune a --keep-last 1; hufpack convert a b/; hufpack repair a c/ -q
        chmod 600 home/passes; hufpack create d/ home";
    scratch.shell(script).ok();
    assert_eq!(open_files("public").len(), 5);
    for folder in ["a", "b", "c", "d"] {
        assert_eq!(open_files(folder), [""; 0], "{folder}");
    }
}

#[test]
fn an_encrypted_folder_shows_nothing_and_never_repeats_a_nonce() {
    let scratch = Scratch::new();
    scratch.shell("hufpack keygen key > public").ok();
    // The bytes of each encrypted frame, by its segment's identity and its offset.
    let (mut seen, mut frames) = (std::collections::HashMap::new(), 0);
    let mut look = || {
        for name in scratch.volumes_in("a") {
            let bytes = scratch.read(format!("a/{name}"));
            assert!(memchr::memmem::find(&bytes, b"passes").is_none());
            for start in memchr::memmem::find_iter(&bytes, b"\x89HPK") {
                let Some(header) = bytes[start..]
                    .get(..44)
                    .filter(|it| it[4] != 0 && it[5] == 64)
                else {
                    continue;
                };
                let len = u32::from_le_bytes(header[20..24].try_into().unwrap()) as usize;
                let Some(frame) = bytes[start..].get(..44 + len) else {
                    continue;
                };
                let identity = frame[len - 4..len + 12].iter().map(|it| it ^ header[6]);
                let nonce = (Vec::from_iter(identity), header[8..16].to_vec());
                assert!(*seen.entry(nonce).or_insert_with(|| frame.to_vec()) == frame);
                frames += 1;
            }
        }
    };
    for night in 1..=5 {
        scratch.pass_night(night);
        scratch
            .run(&format!("backup a/ home {SMALL} --identity key"))
            .ok();
        look();
        scratch.run("prune a --keep-last 2 --identity key").ok();
        look();
    }
    scratch.run("remove a home/stays2 --identity key").ok();
    look();
    assert!(seen.len() > 100 && frames > seen.len());

    scratch
        .run("list a")
        .exits(2, "the identity to read it with is missing");
    scratch.run("backup a home").exits(2, "identity");
    scratch
        .run("create a home --force")
        .exits(2, "is encrypted, and no key is given");
    scratch.run("test a").exits(0, "only the stored checksums");
    let script = "hufpack extract a -C out --identity key; rm home/stays2; diff -r home out/home
        cat a/*.pack a/*.segment > joined.hpk; hufpack cat joined.hpk home/passes --identity key | cmp - home/passes";
    scratch.shell(script).ok();
}

#[test]
fn the_packs_of_a_joined_folder_are_no_snapshots() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 3, "");
    scratch.shell("cat a/*.pack a/*.segment > a.hpk").ok();
    assert_eq!(scratch.assert_sound("a.hpk").len(), 3);
    assert_eq!(scratch.run("log a.hpk").ok().lines().len(), 3);
    scratch.run("prune a.hpk --keep-last 2").ok();
    assert_eq!(scratch.assert_sound("a.hpk"), ["night2", "night3"]);
    assert_eq!(scratch.run("log a.hpk").ok().lines().len(), 2);
}

#[test]
fn no_pack_of_a_joined_folder_takes_the_place_of_a_snapshot() {
    let scratch = Scratch::new();
    scratch.back_up_nights("a/", 2, "");
    scratch.write("old", "current");
    scratch.run("create old.hpk old").ok();
    let join = "cat old.hpk a/*.pack a/*.segment > j.hpk";
    for (change, snapshots) in [
        ("prune j.hpk --keep-last 1", 2),
        ("prune j.hpk --keep-daily 1", 2),
        ("remove j.hpk home/stays1", 3),
        ("convert j.hpk k.hpk; mv k.hpk j.hpk", 3),
    ] {
        scratch.shell(&format!("{join}; hufpack {change}")).ok();
        assert_eq!(scratch.output("hufpack cat j.hpk old"), "current");
        let archive = hufpack::Archive::open(scratch.path("j.hpk"), &Default::default()).unwrap();
        assert_eq!(archive.snapshots().unwrap().len(), snapshots, "{change}");
        let script = "hufpack test j.hpk; hufpack cat j.hpk home/passes | cmp - home/passes";
        scratch.shell(script).ok();
    }
    let run = scratch.shell(&format!("{join}; hufpack prune j.hpk --drop 2"));
    run.exits(2, "segment 2 is no snapshot");
}
