//! The golden archives hold what they are kept for, as the reference reader sees them.

use std::collections::BTreeSet;

use super::{Golden, HISTORIES, folder_keys, path, read, stored_key};
use crate::reference::stored_key::{is_vouched_by, lists};
use crate::reference::variants::{self, Variant};
use crate::reference::{FIRST_BORROWED, Frame, Segment, closing_note, folder, scope_tags};

fn blocks(segments: &[Segment]) -> impl Iterator<Item = &Frame> {
    let segments = segments.iter();
    segments.flat_map(|segment| segment.frames_of(Frame::BLOCK))
}

#[test]
fn every_method_is_there() {
    let archives =
        ["levels", "methods", "planes", "smallest"].map(|name| Golden::open(name).segments());
    let blocks = archives.iter().flat_map(|segments| blocks(segments));
    let methods: BTreeSet<_> = blocks.map(|block| block.method).collect();
    assert_eq!(methods, (0..=7).collect());
}

#[test]
fn columns_sorting_and_differences_have_every_variant() {
    let met = variants::met_by(|| {
        Golden::open("smallest").segments();
        Golden::open("variants").segments();
    });
    let mut all = BTreeSet::from([
        Variant::Exceptions,
        Variant::OptionalPlaces,
        Variant::SparseResiduals,
        Variant::GroupedStreams,
        Variant::SeparateStreams,
        Variant::Differences(0),
        Variant::Differences(3),
        Variant::Predictor(0, 0),
        Variant::Predictor(3, 1),
    ]);
    all.extend((0..=3).map(Variant::List));
    for keys in 0..=2 {
        all.extend([Variant::Predictor(1, keys), Variant::Predictor(2, keys)]);
    }
    assert_eq!(met, all);
}

#[test]
fn planes_of_each_width_have_each_order_and_flag() {
    let segments = Golden::open("planes").segments();
    for width in [2, 4, 8] {
        let spans = blocks(&segments).flat_map(|block| &block.spans);
        let spans: Vec<_> = spans.filter(|span| span.width == width).collect();
        let values =
            |field: fn(u8) -> u8| BTreeSet::from_iter(spans.iter().map(|it| field(it.form)));
        assert_eq!(
            values(|form| form >> 4),
            [0, 1, 2].into(),
            "orders of {width}"
        );
        assert_eq!(
            values(|form| form & 4),
            [0, 4].into(),
            "byte orders of {width}"
        );
        assert_eq!(values(|form| form & 8), [0, 8].into(), "signs of {width}");
        assert!(spans.iter().any(|span| span.channels > 1), "{width}");
    }
    let is_mixed = |block: &Frame| {
        let widths: BTreeSet<_> = block.spans.iter().map(|span| span.width).collect();
        widths.len() > 1 && block.spans[0].start > 0
    };
    assert!(blocks(&segments).any(is_mixed));
}

#[test]
fn an_edited_file_repeats_parts_of_one_that_is_blocks_away() {
    let segment = Golden::open("repeats").segments().remove(0);
    let [original, edited] = [b"1", b"3"].map(|path| {
        let entry = segment.entries.iter().find(|entry| entry.path == path);
        let places = entry.unwrap().extents.iter().map(|extent| extent.place);
        BTreeSet::from_iter(places.map(|place| place.unwrap().0))
    });
    assert!(segment.shared_extents && original.is_subset(&edited));
    assert!(original.len() > 1 && edited.last() > original.last());
}

#[test]
fn every_kind_of_key_is_there() {
    for (name, kind, count) in [
        ("passphrase", "scrypt", 1),
        ("recipients", "X25519", 2),
        ("post-quantum", "mlkem768x25519", 1),
    ] {
        let archive = read(&format!("{name}.hpk")).unwrap();
        let file = String::from_utf8_lossy(stored_key(&archive));
        assert_eq!(file.matches(&format!("\n-> {kind} ")).count(), count);
    }
}

#[test]
fn an_encrypted_segment_has_parity_and_its_key_twice() {
    let segment = Golden::open("recipients").segments().remove(0);
    assert!(segment.is_encrypted && segment.frames_of(Frame::KEY).count() == 2);
    assert!(segment.frames_of(Frame::PARITY).count() > 0);
}

#[test]
fn histories_have_every_field_of_a_note_and_borrow() {
    for name in HISTORIES {
        let segments = Golden::open(name).segments();
        let (last, is_encrypted) = (segments.last().unwrap(), name == "encrypted-backups");
        assert_eq!(last.is_encrypted, is_encrypted);
        let tags = closing_note(last).unwrap().into_iter().map(|field| field.0);
        let mut expected = vec![1, 2, 4, 6, 8, 10, 12, 14, 16];
        expected.extend(is_encrypted.then_some(18));
        assert_eq!(
            BTreeSet::from_iter(tags),
            BTreeSet::from_iter(expected),
            "{name}"
        );

        assert!(segments[0].frames_of(Frame::CHUNKS).count() > 0, "{name}");
        let records = Vec::from_iter(last.frames_of(Frame::PAGE).flat_map(Frame::records));
        assert!(records.iter().any(|record| record.inode != 0), "{name}");
        let extents = records.iter().flat_map(|record| &record.extents);
        let mut places = extents.filter_map(|extent| extent.place);
        assert!(places.any(|(block, _)| block >= FIRST_BORROWED), "{name}");
    }
}

#[test]
fn standalone_snapshots_have_every_field_of_a_note_and_of_a_scope() {
    let mut segments = Golden::open("series").segments();
    segments.extend(Golden::open("gap").segments());
    let fields = Vec::from_iter(segments.iter().flat_map(|it| closing_note(it).unwrap()));
    for tag in [3, 5, 7, 20, 22, 24, 26] {
        assert!(fields.iter().any(|field| field.0 == tag), "{tag}");
    }
    // Only a segment's identity, of 16 bytes, makes the field so long.
    let names_a_damaged_block = |(tag, value): &(u64, &[u8])| *tag == 26 && value.len() > 16;
    assert!(fields.iter().any(names_a_damaged_block));

    let scopes = segments.iter().flat_map(|it| it.frames_of(Frame::SCOPE));
    let tags = BTreeSet::from_iter(scopes.flat_map(|it| scope_tags(it).unwrap()));
    assert_eq!(tags, [1, 3, 5, 7, 9, 11, 13, 15, 16].into());
}

#[test]
fn the_folder_has_packs_with_lengths_and_a_voucher() {
    let (identity, key, age_file) = folder_keys();
    let segments = folder::segments(&path("folder"), Some(&key)).unwrap();
    let pack = segments.iter().find(|segment| segment.is_pack).unwrap();
    assert!(
        closing_note(pack)
            .unwrap()
            .iter()
            .any(|field| field.0 == 28)
    );

    #[allow(deprecated, reason = "the crate prefers post-quantum keys")]
    let parsed: age::x25519::Identity = identity.parse().unwrap();
    assert!(lists(&age_file, &key, &[&parsed.to_public().to_string()]));
    assert!(is_vouched_by(&age_file, &key, &identity));
}

#[test]
fn pruning_has_dropped_the_first_snapshot_and_what_only_it_held() {
    let [whole, pruned] = ["backups", "pruned"].map(|name| Golden::open(name).segments());
    assert_eq!((whole.len(), pruned.len()), (4, 3));
    let stored = |segments| blocks(segments).map(|it| it.original.len()).sum::<usize>();
    assert!(stored(&pruned) < stored(&whole));
}
