//! The program against the specification, through the reference reader.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::time::{Duration, UNIX_EPOCH};

use crate::forge::{Route, deleted, directory, file, segment, symlink};
use crate::reference::{self, Frame, Kind, Segment, State};
use crate::support::{Scratch, noise, text};

/// Fails unless the entries that count in `archive` are just what is under `root`.
#[track_caller]
fn assert_holds(scratch: &Scratch, archive: &str, root: &str) -> Vec<Segment> {
    let (archive, mut on_disk) = (scratch.read(archive), scratch.snapshot(root));
    for entry in reference::read(&archive).unwrap() {
        if entry.path == root.as_bytes() {
            continue;
        }
        let path = std::ffi::OsStr::from_bytes(&entry.path[root.len() + 1..]);
        let node = on_disk.remove(std::path::Path::new(path));
        let (node, metadata) = (node.unwrap_or_else(|| panic!("{path:?}")), entry.metadata);
        let file_type = match metadata.kind {
            Kind::File => libc::S_IFREG,
            Kind::Directory => libc::S_IFDIR,
            Kind::Symlink => libc::S_IFLNK,
            Kind::Fifo => libc::S_IFIFO,
            kind => panic!("{path:?} is a {kind:?}"),
        };
        let target = node.target.map(|path| path.as_os_str().as_bytes().to_vec());
        let content = (metadata.kind == Kind::File).then(|| blake3::hash(&entry.content));
        assert_eq!(entry.state, State::Whole, "{path:?}");
        assert_eq!(file_type | metadata.mode, node.mode, "{path:?}");
        assert_eq!(
            (metadata.modified.0, metadata.modified.1.into()),
            node.modified
        );
        assert_eq!(
            (content, metadata.target),
            (node.content, target),
            "{path:?}"
        );
    }
    assert!(on_disk.is_empty(), "not archived: {:?}", on_disk.keys());
    reference::segments(&archive).unwrap()
}

/// Instructions between calls to a few functions.
fn machine_code(is_arm: bool) -> Vec<u8> {
    let mut code = Vec::new();
    for choice in noise(3, 4000) {
        let function = 4096 * u32::from(choice % 16);
        if is_arm {
            let way = function.wrapping_sub(code.len() as u32) >> 2;
            let call = 0x9400_0000 | (way & 0x03FF_FFFF);
            let page = 0x9000_0000 | u32::from(choice >> 6) << 29 | u32::from(choice >> 4) << 5;
            code.extend(
                [call, 0xAA13_03E0, page, 0xF940_0400]
                    .map(u32::to_le_bytes)
                    .concat(),
            );
        } else {
            code.extend([0x48, 0x89, 0xC0 | choice >> 4, 0xE8]);
            code.extend(function.wrapping_sub(code.len() as u32 + 4).to_le_bytes());
            code.extend([0x48, 0x8B, 0x05]);
            code.extend((0x20000 + function - code.len() as u32).to_le_bytes());
        }
    }
    code
}

#[test]
fn the_reference_reads_every_level_method_and_filter() {
    let scratch = Scratch::new();
    scratch.sample_tree("tree");
    scratch.write("tree/arm64", machine_code(true));
    scratch.write("tree/b-x86", machine_code(false));
    scratch.write("tree/runs", [vec![7; 70_000], noise(1, 140_000)].concat());
    let (mut methods, mut filters) = (BTreeSet::new(), BTreeSet::new());
    for level in 0..=9 {
        let size = ["64K", "4M"][level % 2];
        let create = format!("create --force -{level} --block-size {size} a.hpk tree");
        scratch.run(&create).ok();
        for block in assert_holds(&scratch, "a.hpk", "tree")[0].frames_of(Frame::BLOCK) {
            methods.insert(block.method);
            filters.extend(block.filters.iter().map(|&filter| filter.min(2)));
        }
    }
    assert_eq!((methods, filters), ([0, 1, 2, 3].into(), [0, 1, 2].into()));
}

#[test]
fn the_reference_reads_links_holes_masks_and_many_pages() {
    let scratch = Scratch::new();
    scratch.write("tree/first", text(1, 30_000));
    scratch.write("tree/middle", text(2, 9000));
    let script = "cd tree; ln first second; mkfifo fifo; hufpack create -0 inner.hpk middle
        mkdir many; cd many; touch {1..5000}";
    scratch.shell(script).ok();
    let sparse = fs::File::create(scratch.path("tree/sparse")).unwrap();
    sparse.write_all_at(b"data", 300_000).unwrap();
    sparse.set_len(900_000).unwrap();
    scratch.run("create -0 --block-size 8K a.hpk tree").ok();

    let segment = &assert_holds(&scratch, "a.hpk", "tree")[0];
    let named = |path: &str| {
        let mut entries = segment.entries.iter();
        entries.find(|entry| entry.path == path.as_bytes()).unwrap()
    };
    assert_ne!(named("tree/first").metadata.link, 0);
    assert_eq!(named("tree/first").metadata, named("tree/second").metadata);
    assert_eq!(named("tree/sparse").extents[0].place, None);
    assert!(segment.frames_of(Frame::BLOCK).any(|block| block.mask != 0));
    assert!(segment.frames_of(Frame::PAGE).count() > 1);
}

#[test]
fn the_reference_reads_shared_extents_and_parity() {
    let scratch = Scratch::new();
    scratch.write("tree/a", noise(1, 150_000));
    scratch.write("tree/b", noise(1, 150_000));
    scratch
        .run("create --dedup --recovery 10 --block-size 64K a.hpk tree")
        .ok();
    let segment = &assert_holds(&scratch, "a.hpk", "tree")[0];
    let stored = segment
        .frames_of(Frame::BLOCK)
        .map(|block| block.original.len());
    assert!(segment.shared_extents && stored.sum::<usize>() < 200_000);
    assert_eq!(segment.frames_of(Frame::PARITY).count(), 24);
}

#[test]
fn the_reference_follows_appends_and_deletions() {
    let scratch = Scratch::new();
    scratch.sample_tree("tree");
    scratch.run("create a.hpk tree").ok();
    let script = "cd tree; rm -r part0 part1 empty; echo file > part1
        mkdir empty; echo new > empty/new; echo more >> long.txt";
    scratch.shell(script).ok();
    scratch.run("append --delete a.hpk tree").ok();
    let segments = assert_holds(&scratch, "a.hpk", "tree");
    let mut kinds = segments[1].entries.iter().map(|entry| entry.metadata.kind);
    assert!(kinds.any(|kind| kind == Kind::Deleted));
}

#[test]
fn the_reference_reads_joined_and_padded_streams() {
    let scratch = Scratch::new();
    let parts = [text(1, 20_000), Vec::new(), noise(2, 8192)];
    let mut archive = Vec::new();
    for (part, options) in parts.iter().zip(["-3", "-1", "-0 --recovery 5"]) {
        let run = scratch.pipe(part, &format!("{options} --block-size 4K"));
        archive.extend([&run.ok().stdout[..], &[0; 13]].concat());
    }
    let streams = reference::read(&archive).unwrap();
    assert!(
        streams
            .iter()
            .all(|entry| entry.metadata.kind == Kind::Stream)
    );
    assert!(streams.into_iter().map(|entry| entry.content).eq(parts));
}

#[test]
fn both_readers_agree_on_which_entries_count() {
    let scratch = Scratch::new();
    let choices = |path: &str, segment: usize| {
        let content = format!("segment {segment}");
        let incomplete = file(path, &content).with(|record| record.state = 2);
        [
            file(path, content),
            incomplete,
            directory(path),
            symlink(path, "x"),
            deleted(path),
        ]
    };
    // Under a directory of its own, each way to have one entry in each of three segments.
    let mut segments = [(); 3].map(|()| Vec::new());
    for case in 0..15usize.pow(3) {
        for (index, records) in segments.iter_mut().enumerate() {
            let choice = case / 15usize.pow(index as u32) % 15;
            let path = format!("{case}/{}", ["a", "a/b", "a/b/c"][choice / 5]);
            records.push(choices(&path, index)[choice % 5].clone());
        }
    }
    let archive = segments.map(segment).concat();
    let counted = reference::read(&archive).unwrap().into_iter();
    let whole = counted.filter(|entry| entry.state == State::Whole);
    let expected: BTreeSet<_> = whole
        .map(|entry| (entry.path, entry.content.len()))
        .collect();

    scratch.write("a.hpk", archive);
    let archive = hufpack::Archive::open(scratch.path("a.hpk"), &hufpack::Settings::new()).unwrap();
    let entries = archive
        .entries(&hufpack::Selection::new())
        .unwrap()
        .map(Result::unwrap);
    let whole = entries.filter(|entry| entry.status() == hufpack::EntryStatus::Whole);
    let found: BTreeSet<_> = whole
        .map(|entry| (entry.path_bytes().to_vec(), entry.size() as usize))
        .collect();
    let differences = expected.symmetric_difference(&found);
    let differences: Vec<_> = differences
        .map(|(path, _)| path.escape_ascii().to_string())
        .collect();
    assert_eq!(differences, [""; 0]);
}

#[test]
fn the_example_is_what_the_program_writes() {
    let page = include_str!("../../docs/format.md");
    let example = page
        .split("```text")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    // Each line's bytes end before its column of comments.
    let columns = example.lines().map(|line| &line[..line.len().min(29)]);
    let words = columns
        .filter(|line| line.get(2..3) == Some(" "))
        .flat_map(str::split_whitespace);
    let expected: Vec<_> = words
        .map(|word| u8::from_str_radix(word, 16).unwrap())
        .collect();

    let scratch = Scratch::new();
    scratch.write("a.txt", "hello\n");
    let file = fs::File::open(scratch.path("a.txt")).unwrap();
    file.set_permissions(fs::Permissions::from_mode(0o644))
        .unwrap();
    file.set_modified(UNIX_EPOCH + Duration::from_secs(1_000_000_000))
        .unwrap();
    scratch
        .shell("SOURCE_DATE_EPOCH=1000000000 hufpack create --reproducible --block-size 4M a.hpk a.txt")
        .ok();
    assert_eq!(scratch.read("a.hpk"), expected);
    assert_eq!(reference::read(&expected).unwrap()[0].content, b"hello\n");
    Route::Pipe.run(&scratch, &expected, "test @").ok();

    for at in 0..expected.len() {
        let mut changed = expected.clone();
        changed[at] ^= 0x10;
        assert!(reference::read(&changed).is_err(), "changed at {at}");
        assert!(reference::read(&expected[..at]).is_err(), "cut at {at}");
    }
}
