//! Damaged archives, and files that are not archives.

mod boundaries;
mod sample;

use std::collections::BTreeSet;
use std::io::{Cursor, Read};

use hufpack::{Settings, StreamReader};

use crate::forge::Route;
use crate::reference::Frame;
use crate::support::{Scratch, noise, text};
use sample::{Sample, assert_names, complaints, names_byte};

#[test]
fn any_changed_byte_and_any_cut_is_found_and_placed() {
    let scratch = Scratch::new();
    scratch.write("tree/a", text(1, 400));
    scratch.write("tree/b", "short");
    let sample = Sample::of(scratch, "");
    for at in 0..sample.bytes.len() {
        let starts = sample.segment.frames.iter().map(|frame| frame.offset);
        let start = starts.filter(|&start| start <= at).max().unwrap_or(0);
        let mut changed = sample.bytes.clone();
        changed[at] ^= 1 << (at % 8);
        for route in Route::BOTH {
            let said = complaints(route, &changed);
            assert!(
                names_byte(&said, start),
                "{route:?}, changed at {at}: {said}"
            );
            let said = complaints(route, &sample.bytes[..at]);
            let is_placed = names_byte(&said, at) || names_byte(&said, start);
            assert!(
                is_placed || at == 0 && said.contains("empty"),
                "{route:?}, cut at {at}: {said}"
            );
        }
    }
}

#[test]
fn a_damaged_stream_gives_a_true_prefix_and_then_an_error() {
    let data = [vec![b'a'; 4096], vec![b'b'; 4096], text(1, 50)].concat();
    let stream = Scratch::new()
        .pipe(&data, "--block-size 4K")
        .ok()
        .stdout
        .clone();
    let settings = Settings::new().threads(1).memory(1 << 30);
    for at in 1..stream.len() {
        let mut changed = stream.clone();
        changed[at] ^= 1 << (at % 8);
        for damaged in [changed, stream[..at].to_vec()] {
            let (mut reader, mut out) = (
                StreamReader::new(Cursor::new(damaged), &settings).unwrap(),
                Vec::new(),
            );
            assert!(
                reader.read_to_end(&mut out).is_err() && data.starts_with(&out),
                "at {at}"
            );
        }
    }
}

#[test]
fn other_kinds_of_file_are_named() {
    let scratch = Scratch::new();
    scratch.write("directory/file", "content");
    let tar = scratch.shell("tar -cf - directory").ok().stdout.clone();
    let zip = [&b"PK\x05\x06"[..], &[0; 18]].concat();
    let gzip = b"\x1f\x8b\x08\0\0\0\0\0\0\x03\x03\0\0\0\0\0\0\0\0\0".to_vec();
    let zstd = zstd::encode_all(&tar[..], 1).unwrap();
    for route in Route::BOTH {
        for (bytes, what) in [
            (&zip, "is a ZIP file, not"),
            (&zstd, "is a zstd file, not"),
            (&tar, "is a tar file, not"),
        ] {
            for command in ["log @", "repair @ new.hpk"] {
                route.run(&scratch, bytes, command).exits(2, what);
            }
        }
        for (bytes, what) in [
            (&b""[..], "is empty, not"),
            (b"7z\xbc\xaf\x27\x1c", "is a 7z file, not"),
            (&text(1, 5000), "is not a hufpack archive"),
        ] {
            for command in ["test @", "list @", "extract @ -C out"] {
                route.run(&scratch, bytes, command).exits(2, what);
            }
        }
        for command in ["list @", "extract @ -C out", "convert @ new.hpk"] {
            (route.run(&scratch, &gzip, command)).exits(2, "is a gzip file that holds no tar file");
        }
    }
    scratch
        .run("list directory")
        .exits(2, "is a directory, not");
    scratch
        .run("test /dev/zero")
        .exits(2, "is not a hufpack archive");
}

#[test]
fn lost_repeated_swapped_and_foreign_frames_are_noticed() {
    let scratch = || {
        let scratch = Scratch::new();
        scratch.write("tree/a", noise(1, 4096));
        scratch
    };
    // Two archives whose frames have the same offsets and numbers.
    let [sample, other] = [2, 3].map(|seed| {
        let scratch = scratch();
        scratch.write("tree/b", noise(seed, 4096));
        scratch.write("tree/c", noise(seed + 2, 4096));
        Sample::of(scratch, "-0 --reproducible --block-size 4K")
    });
    let (bytes, frames) = (&sample.bytes, &sample.segment.frames);
    for (index, frame) in frames.iter().enumerate() {
        let (before, own, after) = (
            &bytes[..frame.offset],
            &bytes[frame.offset..frame.end],
            &bytes[frame.end..],
        );
        let mut cases = vec![[before, after].concat(), [before, own, own, after].concat()];
        if let Some(next) = frames.get(index + 1) {
            cases.push(
                [
                    before,
                    &bytes[next.offset..next.end],
                    own,
                    &bytes[next.end..],
                ]
                .concat(),
            );
        }
        let foreign = &other.segment.frames[index];
        cases.push([before, &other.bytes[foreign.offset..foreign.end], after].concat());
        for (case, archive) in cases.iter().enumerate().filter(|(_, case)| *case != bytes) {
            for route in Route::BOTH {
                let said = complaints(route, archive);
                assert!(
                    said.contains("byte "),
                    "{route:?}, frame {index}, case {case}: {said}"
                );
            }
        }
    }

    let (block, lost) = (sample.frame(Frame::BLOCK, 1), ["tree/b".to_owned()].into());
    let (before, own, after) = (
        &bytes[..block.offset],
        &bytes[block.offset..block.end],
        &bytes[block.end..],
    );
    let foreign = &other.bytes[block.offset..block.end];
    for route in Route::BOTH {
        assert_names(
            &sample.extract(route, &[before, after].concat(), &lost),
            &lost,
        );
        assert_names(
            &sample.extract(route, &[before, foreign, after].concat(), &lost),
            &lost,
        );
        sample.extract(route, &[before, own, own, after].concat(), &BTreeSet::new());
    }
}

#[test]
fn a_damaged_block_loses_only_its_own_files() {
    let sample = Sample::new();
    let index_start = sample.frame(Frame::PAGE, 0).offset;
    for block in sample.segment.frames_of(Frame::BLOCK) {
        let lost = sample.files_in(|other| other.number == block.number);
        let mut shortened = sample.bytes.clone();
        shortened.drain(block.end - 20..block.end - 10);
        for (case, archive) in [
            sample.flipped([block.offset + 9]),
            sample.flipped([block.end - 1]),
            shortened,
        ]
        .iter()
        .enumerate()
        {
            let without_index = &archive[..index_start - (sample.bytes.len() - archive.len())];
            let archive = [archive, without_index][(block.number + case) % 2];
            for route in Route::BOTH {
                assert_names(&sample.extract(route, archive, &lost), &lost);
                assert_names(&complaints(route, archive), &lost);
            }
        }
    }
}

#[test]
fn either_copy_of_the_entries_is_enough() {
    let sample = Sample::new();
    let ends = |kinds: &[u8]| {
        let frames = sample
            .segment
            .frames
            .iter()
            .filter(|frame| kinds.contains(&frame.kind));
        sample.flipped(frames.map(|frame| frame.end - 1))
    };
    let nothing = &BTreeSet::new();
    for route in Route::BOTH {
        sample.extract(route, &sample.flipped([2]), nothing);
        for kind in [Frame::PAGE, Frame::DIRECTORY, Frame::TRAILER] {
            sample.extract(route, &ends(&[kind]), nothing);
        }
        sample.extract(route, &ends(&[Frame::ENTRIES]), nothing);
        sample.extract(route, &ends(&[Frame::ENTRIES, Frame::TRAILER]), nothing);
    }
}

#[test]
fn a_cut_archive_gives_all_that_came_before_the_cut() {
    let sample = Sample::new();
    for block in sample.segment.frames_of(Frame::BLOCK) {
        let lost = sample.files_in(|other| other.number >= block.number);
        let announced = sample.files_in(|other| other.number == block.number);
        for cut in [block.offset, block.end - 1] {
            for route in Route::BOTH {
                assert_names(
                    &sample.extract(route, &sample.bytes[..cut], &lost),
                    &announced,
                );
            }
        }
    }
}

#[test]
fn keep_broken_keeps_the_readable_parts_under_a_marked_name() {
    let scratch = Scratch::new();
    let mut content = noise(1, 3 * 4096);
    scratch.write("tree/long", &content);
    let sample = Sample::of(scratch, "--block-size 4K");
    let archive = sample.flipped([sample.frame(Frame::BLOCK, 1).end - 1]);
    content[4096..8192].fill(0);
    for route in Route::BOTH {
        let out = Scratch::new();
        route
            .run(&out, &archive, "extract @ --keep-broken")
            .exits(1, "tree/long");
        assert!(!out.exists("tree/long") && out.read("tree/long.broken") == content);
        let run = route.run(&out, &archive, "cat @ tree/long --keep-broken");
        assert!(run.exits(1, "tree/long").stdout == content);
        let run = route.run(&out, &archive, "cat @ tree/long");
        assert!(run.exits(1, "tree/long").stdout == content[..4096]);

        out.write("tree/long", "older");
        route
            .run(&out, &archive, "extract @ --overwrite")
            .exits(1, "tree/long");
        assert_eq!(out.read("tree/long"), b"older");
    }
}

#[test]
fn an_archive_in_the_archive_does_not_mislead() {
    let (scratch, inner) = (Scratch::new(), Sample::new().bytes);
    scratch.write("tree/a", noise(1, 64 << 10));
    scratch.write("tree/inner.hpk", &inner);
    let sample = Sample::of(scratch, "-0 --block-size 64K");
    let block = sample.frame(Frame::BLOCK, 1);
    assert!(block.original == inner);
    let lost = &["tree/inner.hpk".to_owned()].into();
    for route in Route::BOTH {
        let headless = sample.flipped([block.offset]);
        sample.extract(route, &headless, lost);
        sample.extract(route, &headless[..block.end], lost);
        sample.extract(route, &sample.bytes[..block.end], &BTreeSet::new());
    }
}

#[test]
fn zeros_may_follow_a_trailer_and_other_bytes_cost_no_file() {
    let sample = Sample::new();
    let (scratch, bytes) = (&sample.scratch, &sample.bytes[..]);
    for route in Route::BOTH {
        for zeros in [1, 43, 200_000].map(|len| vec![0; len]) {
            let padded = [bytes, &zeros, bytes, &zeros].concat();
            route.run(scratch, &padded, "test @").ok();
            assert_eq!(route.run(scratch, &padded, "list @").ok().lines().len(), 9);
        }
        for junk in [&b"\n"[..], b"\0\0\0x\0", b"\x89HPK", &noise(1, 100_000)] {
            let archive = [bytes, junk].concat();
            assert!(names_byte(
                &sample.extract(route, &archive, &BTreeSet::new()),
                bytes.len()
            ));
            route.run(scratch, &archive, "test @").exits(1, "byte ");
        }
    }
}

#[test]
fn a_cut_segment_hides_neither_the_one_before_nor_the_one_after() {
    let sample = Sample::new();
    let cut = &sample.bytes[..sample.frame(Frame::BLOCK, 1).end - 30];
    for archive in [[cut, &sample.bytes].concat(), [&sample.bytes, cut].concat()] {
        for route in Route::BOTH {
            sample.extract(route, &archive, &BTreeSet::new());
        }
    }
}

#[test]
fn cat_reads_only_its_own_page_and_blocks() {
    let scratch = Scratch::new();
    for index in 0..12 {
        scratch.write(format!("tree/{index:02}"), text(index, 5000));
    }
    scratch.shell("cd tree; touch {+,z}{1..4200}").ok();
    let sample = Sample::of(scratch, "--block-size 4K");
    let path = "tree/05";
    let holds_path = |page: &Frame| page.paths().contains(&path.as_bytes().to_vec());
    let others = sample
        .segment
        .frames
        .iter()
        .filter(|frame| match frame.kind {
            Frame::BLOCK => !sample
                .files_in(|block| block.number == frame.number)
                .contains(path),
            Frame::PAGE => !holds_path(frame),
            kind => kind == Frame::ENTRIES,
        });
    let others: Vec<_> = others.collect();
    assert!(
        others
            .iter()
            .filter(|frame| frame.kind == Frame::PAGE)
            .count()
            >= 2
    );
    let archive = sample.flipped(others.iter().flat_map(|frame| frame.offset..frame.end));
    let run = Route::File.run(&sample.scratch, &archive, &format!("cat @ {path}"));
    assert!(run.ok().stdout == sample.scratch.read(path));
}
