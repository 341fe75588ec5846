//! Small archives for the tests of the reader's parts.

use std::ops::Range;
use std::sync::Arc;

use super::index::catalog::Catalog;
use super::index::merge::Merged;
use super::index::wanted::Wanted;
use super::scan::{Event, Scanner};
use crate::format::frame::FrameKind;
use crate::model::entry::Entry;
use crate::runtime::context::Settings;
use crate::store::archive_context::ArchiveContext;
use crate::store::input::Input;
use crate::store::storage::Storage;
use crate::write::{ArchiveWriter, CreateOptions};

/// One segment of `entries`. Each file fills a block of its own with bytes that depend on its path and `seed`.
pub fn segment(seed: u8, entries: impl IntoIterator<Item = Entry>) -> Vec<u8> {
    let options = CreateOptions::new().level(0).block_size(4096);
    let mut writer = ArchiveWriter::new(Vec::new(), &options).unwrap();
    for entry in entries {
        let content = [&entry.path[..], &[seed]].concat().repeat(4096);
        writer.add(entry, &content[..4096]).unwrap();
    }
    writer.finish().unwrap().0
}

pub fn files(seed: u8, paths: &str) -> Vec<u8> {
    segment(seed, paths.split(' ').map(Entry::file))
}

pub fn storage(bytes: &[u8]) -> Storage {
    let archive = ArchiveContext::new(crate::sys::context(&Settings::new()).unwrap(), "sample");
    Storage::new(bytes.to_vec(), &Arc::new(archive)).unwrap()
}

/// Where the frames of `kind` lie in a sound archive.
pub fn frames_of(kind: FrameKind, bytes: &[u8]) -> Vec<Range<usize>> {
    let (mut scanner, mut found) = (
        Scanner::new(Input::of_storage(&storage(bytes), 0)),
        Vec::new(),
    );
    while let Some(event) = scanner.next_event().unwrap() {
        if let Event::Frame(frame) = event
            && frame.header.kind == kind
        {
            found.push(frame.position as usize..(frame.position + frame.header.len()) as usize);
        }
    }
    found
}

/// The `wanted` entries that count, each as its path, its segment, and a `?` unless it is whole.
pub fn listing(catalog: &Catalog, wanted: Wanted) -> String {
    let mut entries = Merged::new(catalog, catalog.latest(), wanted).unwrap();
    let words = std::iter::from_fn(|| entries.next_entry().unwrap()).map(|entry| {
        let mark = if entry.is_whole() { "" } else { "?" };
        format!("{}:{}{mark}", entry.path().display(), entry.segment())
    });
    Vec::from_iter(words).join(" ")
}
