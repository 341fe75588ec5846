//! Putting entries into index pages.

use super::records::{self, Joiner, RecordWriter};
use crate::model::entry::Entry;
use crate::model::name;

/// Keeps entries in their compact stored form, since there may be millions.
pub struct IndexBuilder {
    records: RecordWriter,
    last_path: Vec<u8>,
    is_sorted: bool,
}

impl IndexBuilder {
    pub fn new() -> Self {
        Self {
            records: RecordWriter::for_index(),
            last_path: Vec::new(),
            is_sorted: true,
        }
    }

    pub fn push(&mut self, entry: &Entry) {
        self.is_sorted &= name::compare(&self.last_path, &entry.path).is_le();
        self.last_path.clone_from(&entry.path);
        self.records.push(entry, 0, true);
    }

    /// The pages' original bytes. Entries with one path stay in the order in which they came.
    pub fn into_pages(mut self) -> Vec<Vec<u8>> {
        if !self.is_sorted {
            let mut entries = self.into_entries();
            entries.sort_by(|a, b| name::compare(&a.path, &b.path));
            self = Self::new();
            entries.into_iter().for_each(|entry| self.push(&entry));
        }
        self.records.take_all()
    }

    /// In the order in which they came.
    pub fn into_entries(mut self) -> Vec<Entry> {
        const OWN: &str = "the writer keeps the reader's rules";
        let (mut entries, mut joiner) = (Vec::new(), Joiner::default());
        for page in self.records.take_all() {
            for record in records::decode(&page, 0).expect(OWN) {
                joiner.push(record, |entry| entries.push(entry)).expect(OWN);
            }
        }
        entries
    }
}
