use super::*;
use crate::format::frame::FrameKind;
use crate::read::samples::{files, frames_of, storage};

/// The segments and blocks that a scan of `bytes` passes on, the messages about damage, and the findings.
///
/// A segment is in brackets, and a block is its number: after `~` if frames are missing before it, and before `!`
/// if it is damaged.
fn scan(bytes: &[u8], blocks: BlockPolicy) -> (String, Vec<String>, ScanFindings) {
    let options = ScanOptions {
        blocks,
        ..ScanOptions::default()
    };
    let (storage, mut seen) = (storage(bytes), String::new());
    let mut scanner = Scanner::with_options(Input::of_storage(&storage, 0), options);
    while let Some(event) = scanner.next_event().unwrap() {
        match event {
            Event::Start(..) => seen.push('['),
            Event::End => seen.push(']'),
            Event::Frame(frame) => {
                if frame.join != Join::Unbroken {
                    seen.push('~');
                }
                if frame.header.kind == FrameKind::BLOCK {
                    seen += &frame.header.number.to_string();
                }
                if let Payload::Damaged = frame.payload {
                    seen.push('!');
                }
            }
        }
    }
    let damage = storage.archive.found_damage().into_values().collect();
    (seen, damage, scanner.into_findings())
}

#[track_caller]
fn assert_scan(bytes: &[u8], expected: &str, message: &str) {
    let (seen, damage, _) = scan(bytes, BlockPolicy::Check);
    assert_eq!(seen, expected);
    assert!(
        matches!(&damage[..], [only] if only.contains(message)),
        "{damage:?}"
    );
}

#[test]
fn segments_and_the_zeros_between_them_are_no_damage() {
    let bytes = [files(1, "a b c"), vec![0; 700], files(2, "d")].concat();
    let (seen, damage, _) = scan(&bytes, BlockPolicy::Check);
    assert_eq!((&seen[..], damage.len()), ("[012][0]", 0));
}

#[test]
fn the_policy_says_who_hears_of_a_block_that_fails_its_checksum() {
    let mut bytes = files(1, "a b c");
    let block = frames_of(FrameKind::BLOCK, &bytes)[1].clone();
    bytes[block.end - 9] ^= 1;
    for (policy, expected, messages, listed) in [
        (BlockPolicy::Skip, "[012]", 0, vec![]),
        (BlockPolicy::Check, "[01!2]", 1, vec![]),
        (
            BlockPolicy::CheckQuietly,
            "[01!2]",
            0,
            vec![block.start as u64],
        ),
    ] {
        let (seen, damage, findings) = scan(&bytes, policy);
        assert_eq!((&seen[..], damage.len()), (expected, messages));
        assert_eq!(findings.unsound_blocks, listed);
    }
}

#[test]
fn frames_are_found_again_after_bytes_are_lost_wiped_or_doubled() {
    let bytes = files(1, "a b c");
    let block = frames_of(FrameKind::BLOCK, &bytes)[1].clone();
    let (before, after) = (&bytes[..block.start], &bytes[block.end..]);
    assert_scan(&[before, after].concat(), "[0~2]", "frames are missing");
    let wiped = [before, &vec![7; block.len()], after].concat();
    assert_scan(&wiped, "[0~2]", "cannot be read as a frame");
    let doubled = [&bytes[..block.end], &bytes[block.start..]].concat();
    assert_eq!(scan(&doubled, BlockPolicy::Check).0, "[012]");
}

#[test]
fn a_segment_that_is_cut_ends_where_the_next_starts() {
    let first = files(1, "a b c");
    let cut = frames_of(FrameKind::BLOCK, &first)[1].end;
    assert_scan(
        &[&first[..cut], &files(2, "d")].concat(),
        "[01][0]",
        "cut short",
    );
    assert_scan(&first[..cut - 1], "[01!]", "cut short");
}

#[test]
fn bytes_without_any_header_are_not_an_archive() {
    let mut scanner = Scanner::new(Input::of_storage(&storage(&[7; 5000]), 0));
    assert_eq!(
        scanner.next_event().err().map(|it| it.kind()),
        Some(ErrorKind::NotAnArchive)
    );
}
