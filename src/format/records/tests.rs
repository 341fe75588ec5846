use std::sync::Arc;

use super::*;
use crate::format::Fault;
use crate::format::limits::*;
use crate::model::entry::{Attribute, Entry, EntryKind, Extent, Owner, Timestamp};

fn varied_entries() -> Vec<Entry> {
    let mut file = Entry::file("a/file").with_modified(Timestamp::new(-5, 999_999_999));
    file.owner = Some(Arc::new(Owner {
        uid: u32::MAX,
        gid: 7,
        user: b"user".to_vec(),
        group: Vec::new(),
    }));
    file.link = 9;
    file.inode = u64::MAX;
    file.changed = Timestamp::new(i64::MAX, 1).into();
    file.checksum = 0xdead_beef;
    file.set_attributes(vec![Attribute {
        name: b"user.long".to_vec(),
        value: vec![0; 300],
    }]);
    for (block, offset) in [(3, 0), (1, 50), (1, 70)] {
        file.push_extent(Extent {
            block,
            offset,
            len: 20,
        });
        file.push_extent(Extent::hole(1 << 40));
    }
    let mut device = Entry::new(b"b".to_vec(), EntryKind::BlockDevice, 0o7777);
    device.extras_mut().device = (8, 1 << 20);
    device.inode = 2;
    vec![
        Entry::directory(""),
        file,
        Entry::symlink("a/link", "/x"),
        device,
    ]
}

fn pages(entries: &[Entry]) -> Vec<Vec<u8>> {
    let mut writer = RecordWriter::for_index();
    entries.iter().for_each(|entry| writer.push(entry, 0, true));
    writer.take_all()
}

#[test]
fn every_field_round_trips() {
    let entries = varied_entries();
    let expected: Vec<_> = entries.iter().cloned().map(Record::whole).collect();
    assert_eq!(decode(&pages(&entries)[0], 0), Ok(expected));
}

#[test]
fn an_entry_with_many_extents_is_cut_into_parts_that_join() {
    let mut entry = Entry::file("many");
    for block in 0..5 * MAX_RECORD_EXTENTS as u32 {
        entry.push_extent(Extent {
            block,
            offset: 1,
            len: 2,
        });
    }
    let pages = pages(std::slice::from_ref(&entry));
    assert!(pages.len() > 1);
    let mut parts = pages.iter().flat_map(|page| decode(page, 0).unwrap());
    let mut open = parts.next().unwrap().entry;
    for part in parts {
        assert!(part.continues(&open));
        part.append_to(&mut open).unwrap();
    }
    assert!(open == entry);
}

#[test]
fn the_writer_keeps_the_limits_with_the_largest_records() {
    let mut entry = Entry::file("p".repeat(MAX_PATH));
    let mut writer = RecordWriter::for_stream();
    for count in 0..200 {
        if count == 190 {
            let (name, value) = (vec![b'n'; 24], vec![1; 1000]);
            entry.set_attributes(vec![Attribute { name, value }; MAX_ATTRIBUTES]);
        }
        assert_eq!(check(&entry), Ok(()));
        writer.push(&entry, 0, true);
    }
    let frames = writer.take_all();
    assert!(frames.iter().all(|frame| frame.len() <= MAX_METADATA_FRAME));
    let records = frames.iter().map(|frame| decode(frame, 0).unwrap().len());
    assert_eq!(records.sum::<usize>(), 200);
}

#[test]
fn unknown_fields_are_skipped_if_optional_and_named_if_required() {
    let frame = |tag: u8| [1, 3, 9, 0, b'd', 0, 1, 0, 0, 0, 0, tag, 1, 0xff, 0];
    let directory = Entry::directory("d").with_mode(0);
    assert_eq!(decode(&frame(40), 0), Ok(vec![Record::whole(directory)]));
    assert_eq!(
        decode(&frame(41), 0),
        Err(Fault::Unknown("entry field", 41))
    );
}

#[test]
fn a_cut_frame_is_refused_and_a_changed_one_never_passes_for_the_original() {
    let page = pages(&varied_entries()).remove(0);
    let original = decode(&page, 0);
    for at in 0..page.len() {
        assert!(decode(&page[..at], 0).is_err());
        let mut changed = page.clone();
        changed[at] ^= 0xff;
        assert_ne!(decode(&changed, 0), original, "byte {at}");
    }
}
