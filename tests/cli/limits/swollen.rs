//! Small inputs that stand for a great many names, entries or extents.

use std::io::{self, Write};

use hufpack::{ArchiveWriter, CreateOptions, Entry};

use crate::tar::crafted::member;

/// An archive of `entries`, none of which has content.
pub fn archive_of(entries: impl Iterator<Item = Entry>) -> Vec<u8> {
    let mut writer = ArchiveWriter::new(Vec::new(), &CreateOptions::new()).unwrap();
    for entry in entries {
        writer.add(entry, io::empty()).unwrap();
    }
    writer.finish().unwrap().0
}

/// Empty files with paths of 4 KB, which take a few bytes each in an archive.
pub fn long_names(count: usize) -> impl Iterator<Item = Entry> {
    let directory = format!("{}/", "d".repeat(199)).repeat(20);
    (0..count).map(move |number| Entry::file(format!("{directory}{number:08}")))
}

/// One empty file, `count` times.
pub fn one_name(count: usize) -> impl Iterator<Item = Entry> {
    std::iter::repeat_n(Entry::file("again"), count)
}

/// A tar file in zstd, of empty files with these names.
pub fn tar_of(names: impl Iterator<Item = String>) -> Vec<u8> {
    let mut out = zstd::Encoder::new(Vec::new(), 1).unwrap();
    for name in names {
        out.write_all(&member(b'0', &name, "", b"")).unwrap();
    }
    out.write_all(&[0; 1024]).unwrap();
    out.finish().unwrap()
}

/// A tar file in zstd, whose file `sparse` has `count` single bytes with holes between them.
pub fn tar_of_extents(count: usize) -> Vec<u8> {
    let mut body = format!("{count}\n").into_bytes();
    for number in 0..count {
        writeln!(body, "{}\n1", number * 16).unwrap();
    }
    body.resize(body.len().next_multiple_of(512), 0);
    body.resize(body.len() + count, b'x');
    let size = format!("GNU.sparse.realsize={}", count * 16);
    let keywords = [
        "GNU.sparse.major=1",
        "GNU.sparse.minor=0",
        "GNU.sparse.name=sparse",
        &size,
    ];
    let records = keywords.map(|record| format!("{:07} {record}\n", record.len() + 9));
    let tar = [
        member(b'x', "pax", "", records.concat().as_bytes()),
        member(b'0', "sparse", "", &body),
        vec![0; 1024],
    ];
    zstd::encode_all(&tar.concat()[..], 1).unwrap()
}
