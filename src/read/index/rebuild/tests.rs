use super::*;
use crate::read::content::blocks::Blocks;
use crate::read::index::catalog::Catalog;
use crate::read::index::wanted::Wanted;
use crate::read::samples::{files, frames_of, listing, storage};
use crate::store::input::Input;

/// What counts in an index that is made from a scan of `bytes` alone.
fn rebuilt(bytes: &[u8]) -> String {
    let storage = storage(bytes);
    let frames = FrameReader::new(&storage.archive);
    let mut scanner = Scanner::new(Input::of_storage(&storage, 0));
    let segments = scan_segments(&mut scanner, &frames, None).unwrap();
    listing(
        &Catalog::new(Blocks::new(frames, storage), segments),
        Wanted::everything(),
    )
}

fn wiped(mut bytes: Vec<u8>, kind: FrameKind, number: usize) -> Vec<u8> {
    let frame = frames_of(kind, &bytes)[number].clone();
    bytes[frame].fill(7);
    bytes
}

#[test]
fn either_the_entry_frames_or_the_pages_give_every_entry() {
    for kind in [
        FrameKind::ENTRIES,
        FrameKind::PAGE,
        FrameKind::DIRECTORY,
        FrameKind::TRAILER,
    ] {
        let bytes = [wiped(files(1, "c a b"), kind, 0), files(2, "b")].concat();
        assert_eq!(rebuilt(&bytes), "a:1 b:2 c:1", "{kind:?}");
    }
}

#[test]
fn a_segment_that_is_cut_has_the_entries_whose_content_came() {
    let bytes = files(1, "a b c");
    let blocks = frames_of(FrameKind::BLOCK, &bytes);
    assert_eq!(rebuilt(&bytes[..blocks[1].start]), "a:1 b:1?");
    assert_eq!(rebuilt(&bytes[..blocks[2].start]), "a:1 b:1 c:1?");
}

#[test]
fn a_segment_that_has_lost_its_header_keeps_its_number() {
    let mut second = files(2, "b");
    second[..HEADER_LEN].fill(7);
    let bytes = [files(1, "a b"), second, files(3, "c")].concat();
    assert_eq!(rebuilt(&bytes), "a:1 b:2 c:3");
}

#[test]
fn a_stretch_that_is_doubled_across_two_segments_brings_back_no_replaced_entry() {
    let bytes = [files(1, "a b"), files(2, "b c")].concat();
    let blocks = frames_of(FrameKind::BLOCK, &bytes);
    let doubled = [&bytes[..blocks[2].end], &bytes[blocks[1].start..]].concat();
    assert!(rebuilt(&doubled).starts_with("a:1 b:"));
    assert!(!rebuilt(&doubled).contains("b:1"));
}
