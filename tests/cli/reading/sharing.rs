//! One open archive: what it reads of its store, and what its users share.

use std::io::{self, Cursor, Read};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use hufpack::{
    Archive, ArchiveWriter, CreateOptions, Entry, ErrorKind, ExtractOptions, ReadAt, Selection,
    Settings,
};

use crate::support::{Scratch, noise, text};

/// Notes each read.
struct Watched {
    bytes: Vec<u8>,
    reads: Mutex<Vec<Range<u64>>>,
}

impl ReadAt for Watched {
    fn size(&self) -> io::Result<u64> {
        self.bytes.size()
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let len = self.bytes.read_at(buffer, position)?;
        self.reads
            .lock()
            .unwrap()
            .push(position..position + len as u64);
        Ok(len)
    }
}

impl Watched {
    fn open(bytes: Vec<u8>) -> (Arc<Self>, Archive) {
        let store = Arc::new(Self {
            bytes,
            reads: Mutex::default(),
        });
        (
            Arc::clone(&store),
            Archive::from_store(store, "watched", &Settings::new().threads(4)).unwrap(),
        )
    }

    /// The number of reads since the last call, and their bytes.
    fn take_tally(&self) -> (usize, u64) {
        let reads = std::mem::take(&mut *self.reads.lock().unwrap());
        (
            reads.len(),
            reads.iter().map(|read| read.end - read.start).sum(),
        )
    }
}

fn archive_of(block_size: usize, files: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut writer =
        ArchiveWriter::new(Vec::new(), &CreateOptions::new().block_size(block_size)).unwrap();
    for (path, content) in files {
        writer.add(Entry::file(path), &content[..]).unwrap();
    }
    writer.finish().unwrap().0
}

fn small_files() -> impl Iterator<Item = (String, Vec<u8>)> {
    (0..2000).map(|number| (format!("d/{number:04}"), text(number, 4000)))
}

#[test]
fn threads_that_read_neighbouring_files_share_each_block() {
    let (store, archive) = Watched::open(archive_of(256 << 10, small_files()));
    let files: Vec<_> = small_files().collect();
    std::thread::scope(|scope| {
        for first in 0..4 {
            let (archive, files) = (archive.clone(), &files);
            scope.spawn(move || {
                for (path, content) in files.iter().skip(first).step_by(4) {
                    let mut read = Vec::new();
                    archive
                        .reader(&archive.entry(path).unwrap())
                        .unwrap()
                        .read_to_end(&mut read)
                        .unwrap();
                    assert!(read == *content);
                }
            });
        }
    });
    // A block is decoded from its one read, and the two ends are read once more, at opening.
    let (reads, bytes) = store.take_tally();
    let frames = archive.layout().unwrap();
    let frames = frames
        .iter()
        .filter(|region| matches!(region.kind, "block" | "index"));
    assert!(reads <= frames.count() + 2, "{reads}");
    assert!(bytes <= store.bytes.len() as u64 + (68 << 10), "{bytes}");
}

#[test]
fn one_small_file_costs_four_reads_and_an_extraction_one_a_block() {
    let files =
        (0..31 * 250).map(|number| (format!("{}/{number:04}", number / 250), noise(number, 1048)));
    let bytes = archive_of(256 << 10, files);
    let (store, archive) = Watched::open(bytes.clone());
    let (options, mut out) = (
        ExtractOptions::new().selection(Selection::new().include("1/0300")),
        Vec::new(),
    );
    assert!(archive.cat(.., &mut out, &options).unwrap().is_clean());
    let (reads, _) = store.take_tally();
    assert!(out == noise(300, 1048) && reads <= 4, "{reads}");
    assert_eq!(
        archive
            .layout()
            .unwrap()
            .iter()
            .filter(|it| it.kind == "block")
            .count(),
        31
    );

    let (store, archive) = Watched::open(bytes);
    let report = archive
        .extract(Scratch::new().path(""), &ExtractOptions::new())
        .unwrap();
    let (reads, _) = store.take_tally();
    assert!(
        report.is_clean() && report.entries == 31 * 250 && reads <= 40,
        "{reads}"
    );
}

#[test]
fn a_directory_is_read_without_what_lies_below_it() {
    let deep =
        (0..100_000).map(|number| (format!("b/{}", blake3::hash(&noise(number, 8))), Vec::new()));
    let (store, archive) = Watched::open(archive_of(
        1 << 20,
        deep.chain([("a".into(), vec![1]), ("c/d".into(), vec![])]),
    ));
    let names: Vec<_> = archive
        .read_dir(".")
        .unwrap()
        .map(|it| it.unwrap().path().to_owned())
        .collect();
    assert_eq!(names, ["a", "b", "c"].map(std::path::PathBuf::from));
    assert!(store.take_tally().1 < store.bytes.len() as u64 / 10);
    assert_eq!(
        archive.read_dir("a").unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
    assert_eq!(
        archive.read_dir("b/x").unwrap_err().kind(),
        ErrorKind::NotFound
    );
}

#[test]
fn any_range_of_a_file_can_be_read() {
    let content = text(1, 50_000);
    let (_, archive) = Watched::open(archive_of(4096, [("f".into(), content.clone())]));
    let entry = archive.entry("f").unwrap();
    for (position, len) in [
        (0, 50_000),
        (4000, 200),
        (4096, 4096),
        (49_990, 100),
        (50_000, 5),
        (70_000, 5),
        (9, 0),
    ] {
        let mut buffer = vec![0; len];
        let read = archive
            .read_at(&entry, &mut buffer, position as u64)
            .unwrap();
        assert!(buffer[..read] == content[position.min(50_000)..(position + len).min(50_000)]);
    }
}

#[test]
fn an_entry_of_another_archive_is_refused() {
    let [one, other] =
        [1, 2].map(|seed| Watched::open(archive_of(4096, [("f".into(), noise(seed, 99))])).1);
    for entry in [other.entry("f").unwrap(), Entry::file("f")] {
        let error = one.read_at(&entry, &mut [0; 9], 0).unwrap_err();
        assert!(
            error.to_string().contains("another archive") && one.reader(&entry).is_err(),
            "{error}"
        );
    }
}

#[test]
fn a_reader_serves_any_order_of_calls_each_with_its_own_report() {
    let bytes = archive_of(
        4096,
        [("f".into(), text(1, 9000)), ("g".into(), text(2, 10))],
    );
    let calls: [fn(&Archive); 4] = [
        |archive| {
            assert_eq!(
                archive
                    .entries(&Selection::new())
                    .unwrap()
                    .flatten()
                    .count(),
                2
            )
        },
        |archive| assert_eq!(archive.test().unwrap().entries, 2),
        |archive| {
            let report = archive
                .extract(Scratch::new().path(""), &ExtractOptions::new())
                .unwrap();
            assert!(report.is_clean() && report.content_bytes == 9010);
        },
        |archive| {
            assert_eq!(
                archive
                    .read_at(&archive.entry("g").unwrap(), &mut [0; 99], 0)
                    .unwrap(),
                10
            )
        },
    ];
    for order in 0..64 {
        let archive =
            Archive::from_reader(Cursor::new(bytes.clone()), "reader", &Settings::new()).unwrap();
        [order % 4, order / 4 % 4, order / 16]
            .into_iter()
            .for_each(|call| calls[call](&archive));
    }
}

#[test]
fn a_failure_of_the_store_is_an_error_with_its_cause_and_not_damage() {
    struct Failing(Vec<u8>);
    impl ReadAt for Failing {
        fn size(&self) -> io::Result<u64> {
            self.0.size()
        }

        fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
            if (position..position + buffer.len() as u64).contains(&100_000) {
                Err(io::ErrorKind::TimedOut.into())
            } else {
                self.0.read_at(buffer, position)
            }
        }
    }
    let store = Failing(archive_of(4096, [("f".into(), noise(1, 300_000))]));
    let archive = Archive::from_store(store, "failing", &Settings::new()).unwrap();
    let extracted = archive.extract(Scratch::new().path(""), &ExtractOptions::new());
    for error in [extracted.unwrap_err(), archive.test().unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Io(io::ErrorKind::TimedOut));
        let cause = error.io_error().unwrap().to_string();
        assert!(error.to_string().ends_with(&cause) && std::error::Error::source(&error).is_none());
    }
}
