//! Parity, and repair with it and without.

use crate::forge::{file, segment};
use crate::reference::{self, Frame};
use crate::support::{Scratch, noise};

/// Makes `a.hpk` of eight files of noise, and returns its bytes.
fn archive_of(scratch: &Scratch, file_len: usize, options: &str) -> Vec<u8> {
    for index in 0..8 {
        scratch.write(format!("src/{index}"), noise(index, file_len));
    }
    scratch.run(&format!("create -0 a.hpk src {options}")).ok();
    scratch.run("test a.hpk").ok();
    scratch.read("a.hpk")
}

#[track_caller]
fn assert_mends(scratch: &Scratch, original: &[u8], damage: impl FnOnce(&mut Vec<u8>)) {
    let mut damaged = original.to_vec();
    damage(&mut damaged);
    scratch.write("damaged.hpk", &damaged);
    scratch.run("test damaged.hpk").exits(1, "can repair all");
    scratch
        .run("repair --force damaged.hpk repaired.hpk")
        .exits(0, "is sound");
    assert!(scratch.read("repaired.hpk") == original && scratch.read("damaged.hpk") == damaged);
}

fn places(seed: u64, count: usize, bound: usize) -> Vec<usize> {
    let words = noise(seed, 8 * count);
    words
        .as_chunks()
        .0
        .iter()
        .map(|&word| u64::from_le_bytes(word) as usize % bound)
        .collect()
}

#[test]
fn an_archive_of_several_groups_is_mended_byte_for_byte() {
    let scratch = Scratch::new();
    let original = archive_of(&scratch, 4_300_000, "--recovery 5");
    let len = original.len();
    assert_mends(&scratch, &original, |bytes| {
        places(1, 100, len)
            .into_iter()
            .for_each(|at| bytes[at] ^= 1 << (at % 8))
    });
    assert_mends(&scratch, &original, |bytes| {
        places(2, 50, len / 4096)
            .into_iter()
            .for_each(|at| bytes[at * 4096..][..4096].fill(0))
    });
    // In data, across the end of the first group's, in its parity, and over the trailer.
    for at in [5 << 20, 28_700_000, 29_500_000, len - (1 << 20)] {
        assert_mends(&scratch, &original, |bytes| bytes[at..][..1 << 20].fill(0));
    }
    assert_mends(&scratch, &original, |bytes| _ = bytes.remove(len / 2));
}

#[test]
fn a_small_archive_is_mended_at_both_ends_and_after_shifts() {
    let scratch = Scratch::new();
    for (file_len, options) in [
        (1, "--recovery 1"),
        (30_000, "--recovery 5% --block-size 16K"),
    ] {
        let original = archive_of(&scratch, file_len, &format!("--force {options}"));
        let len = original.len();
        assert_mends(&scratch, &original, |bytes| bytes[..4096].fill(0));
        assert_mends(&scratch, &original, |bytes| {
            bytes.truncate(len - (64 << 10))
        });
        assert_mends(&scratch, &original, |bytes| bytes.truncate(len - 1));
        assert_mends(&scratch, &original, |bytes| _ = bytes.drain(..10));
        for at in [0, 6, 30, 200, len / 3, len / 2, len - 80, len - 50, len - 1] {
            assert_mends(&scratch, &original, |bytes| bytes[at] ^= 0x10);
            assert_mends(&scratch, &original, |bytes| _ = bytes.remove(at));
        }
        assert_mends(&scratch, &original, |bytes| {
            _ = bytes.splice(len / 3..len / 3, *b"inserted")
        });
    }
}

#[test]
fn parity_works_through_pipes_and_for_each_segment() {
    let scratch = Scratch::new();
    let first = archive_of(&scratch, 10_000, "--recovery 5");
    assert!(scratch.run("create -0 - src --recovery 5").ok().stdout == first);
    scratch.run("append a.hpk src/1").ok();
    scratch.run("append a.hpk src/2 --recovery 5").ok();
    let original = scratch.read("a.hpk");
    let last_start = original
        .windows(5)
        .rposition(|bytes| bytes == b"\x89HPK\0")
        .unwrap();
    let damage = |bytes: &mut Vec<u8>| {
        [500, first.len() - 9, last_start + 3]
            .into_iter()
            .for_each(|at| bytes[at] ^= 1)
    };
    assert_mends(&scratch, &original, damage);
    assert!(
        scratch
            .pipe(&scratch.read("damaged.hpk"), "repair - -")
            .exits(0, "is sound")
            .stdout
            == original
    );

    let stream = scratch
        .pipe(&noise(9, 50_000), "--recovery 10")
        .ok()
        .stdout
        .clone();
    assert_mends(&scratch, &stream, |bytes| bytes[1000..9000].fill(0));
    assert!(scratch.pipe(&stream, "-d").ok().stdout == noise(9, 50_000));
}

#[test]
fn without_enough_parity_repair_saves_the_rest_and_marks_the_loss() {
    for (options, verdict) in [
        ("", "for want of parity"),
        ("--recovery 1", "cannot repair all"),
    ] {
        let scratch = Scratch::new();
        let mut damaged = archive_of(&scratch, 256 << 10, &format!("--block-size 256K {options}"));
        damaged[(2 << 18) + 50_000..][..150_000].fill(0);
        scratch.write("damaged.hpk", &damaged);
        scratch.run("test damaged.hpk").exits(1, verdict);
        scratch
            .run("repair damaged.hpk saved.hpk")
            .exits(1, "src/2 is lost");

        let tested = scratch.run("test saved.hpk");
        assert_eq!(tested.exits(1, "src/2 is lost").stderr.lines().count(), 1);
        assert!(
            scratch
                .run("list --long saved.hpk src/2")
                .ok()
                .text()
                .contains("[lost]")
        );
        scratch
            .run("extract saved.hpk -C out")
            .exits(1, "src/2 is lost");
        std::fs::remove_file(scratch.path("src/2")).unwrap();
        scratch.assert_same_trees("src", "out/src");
    }
}

#[test]
fn a_segment_that_is_wholly_destroyed_is_not_passed_over_in_silence() {
    let scratch = Scratch::new();
    let first = archive_of(&scratch, 1000, "--recovery 5");
    scratch.write("damaged.hpk", [&first[..], &noise(1, 20_000)].concat());
    scratch
        .run("test damaged.hpk")
        .exits(1, "cannot repair all");
    scratch
        .run("repair damaged.hpk saved.hpk")
        .exits(1, "left out");
    assert!(scratch.read("saved.hpk") == first);
}

#[test]
fn repair_replaces_nothing_unasked_and_never_its_input() {
    let scratch = Scratch::new();
    let original = archive_of(&scratch, 1000, "");
    scratch
        .run("repair --force a.hpk ./a.hpk")
        .exits(2, "is the input");
    scratch.run("repair a.hpk src/0").exits(2, "--force");
    scratch
        .run("repair src/0 b.hpk")
        .exits(2, "not a hufpack archive");
    assert!(!scratch.exists("b.hpk"));
    scratch.run("repair a.hpk b.hpk").exits(0, "not damaged");
    assert!(scratch.read("a.hpk") == original && scratch.read("b.hpk") == original);
}

#[test]
fn saved_streams_keep_blocks_of_their_own_and_have_no_holes() {
    let scratch = Scratch::new();
    let stream = |content| file("", content).with(|record| record.kind = 6);
    let save = |archive: Vec<u8>| {
        scratch.write("cut.hpk", &archive[..archive.len() - 1]);
        scratch.run("repair --force cut.hpk saved.hpk")
    };
    save(segment([file("a", "file"), stream("one "), stream("two")])).exits(1, "cut.hpk");
    scratch.run("test saved.hpk").ok();
    assert_eq!(scratch.run("cat saved.hpk").ok().text(), "one twofile");

    let with_hole = stream("data").with(|record| {
        (record.extents, record.crc) = (vec![(None, 2)], reference::crc(b"\0\0data"));
    });
    save(segment([with_hole])).exits(1, "is lost");
    reference::read(&scratch.read("saved.hpk")).unwrap();
}

#[test]
fn wrong_parity_under_right_checksums_costs_no_file() {
    let scratch = Scratch::new();
    let mut archive = archive_of(&scratch, 1000, "--recovery 5");
    let frames = reference::segments(&archive).unwrap().remove(0).frames;
    for frame in frames.iter().filter(|frame| frame.kind == Frame::PARITY) {
        let (header, payload) = archive[frame.offset..frame.end].split_at_mut(Frame::HEADER_LEN);
        // The CRC of the group's data.
        payload[20] ^= 1;
        header[28..36].copy_from_slice(&reference::crc(payload).to_le_bytes().repeat(2));
        let crc = reference::crc(&header[..40]);
        header[40..].copy_from_slice(&crc.to_le_bytes());
    }
    scratch.write("wrong.hpk", archive);
    scratch
        .run("repair wrong.hpk saved.hpk")
        .exits(1, "could not be repaired whole");
    scratch.run("extract saved.hpk -C out").ok();
    scratch.assert_same_trees("src", "out/src");
}
