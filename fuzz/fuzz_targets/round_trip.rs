//! What is written with any options comes back, and tests clean.

#![no_main]

use std::collections::BTreeMap;
use std::io::{Cursor, Read, Write};

use hufpack::{ArchiveWriter, CreateOptions, Entry, Selection, StreamReader, StreamWriter};
use hufpack_fuzz::{open, settings};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[level, flags, files, repeats], data)) = input.split_first_chunk() else {
        return;
    };
    let data = data.repeat(1 + usize::from(repeats % 8));
    let options = CreateOptions::new()
        .settings(settings())
        .level(level % 10)
        .block_size(4096 << (2 * (flags & 3)))
        .dedup(flags & 4 != 0)
        .recovery(if flags & 24 == 24 { 1 + level / 3 } else { 0 });
    let segments = 1 + usize::from(flags >> 6);
    let parts = data.chunks(data.len() / segments + 1);
    let parts = parts.chain(data.is_empty().then_some(&[][..]));
    let archive = match files {
        0..32 => streams(parts, &data, &options),
        _ => entries(parts, 1 + usize::from(files % 8), &options),
    };
    let report = open(&archive, flags & 32 != 0, &settings()).unwrap().test();
    assert!(report.as_ref().unwrap().is_clean(), "{report:?}");
});

fn streams<'a>(
    parts: impl Iterator<Item = &'a [u8]>,
    data: &[u8],
    options: &CreateOptions,
) -> Vec<u8> {
    let mut archive = Vec::new();
    for part in parts {
        let mut writer = StreamWriter::new(archive, options).unwrap();
        writer.write_all(part).unwrap();
        archive = writer.finish().unwrap().0;
    }
    let mut reader = StreamReader::new(Cursor::new(archive.clone()), &settings()).unwrap();
    let mut restored = Vec::new();
    reader.read_to_end(&mut restored).unwrap();
    assert!(restored == data);
    archive
}

/// A file is named for its first byte, so some replace others, and they come in any order.
fn entries<'a>(
    parts: impl Iterator<Item = &'a [u8]>,
    files: usize,
    options: &CreateOptions,
) -> Vec<u8> {
    let (mut bytes, mut expected) = (Vec::new(), BTreeMap::new());
    for part in parts {
        let mut writer = ArchiveWriter::new(bytes, options).unwrap();
        for content in part.chunks(part.len() / files + 1) {
            let path = format!("{}/{}", content[0] % 3, content[0] / 32);
            writer.add(Entry::file(&path), content).unwrap();
            expected.insert(path.into_bytes(), content.to_vec());
        }
        bytes = writer.finish().unwrap().0;
    }
    let (archive, mut restored) = (open(&bytes, false, &settings()).unwrap(), Vec::new());
    for entry in archive.entries(&Selection::new()).unwrap() {
        let (entry, mut content) = (entry.unwrap(), Vec::new());
        let mut reader = archive.reader(&entry).unwrap();
        reader.read_to_end(&mut content).unwrap();
        restored.push((entry.path_bytes().to_vec(), content));
    }
    assert!(expected.into_iter().eq(restored));
    bytes
}
