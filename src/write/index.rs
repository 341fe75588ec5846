//! A segment's index, kept so that a few entries out of order do not have them all unpacked to be
//! sorted. Any file that changes during the run is such an entry.

use crate::format::index::IndexBuilder;
use crate::format::records::{self, Joiner, RecordWriter};
use crate::model::entry::Entry;
use crate::model::name;

pub struct SegmentIndex {
    in_order: RecordWriter,
    last_path: Vec<u8>,
    /// The entries that came after one with a greater path.
    late: IndexBuilder,
    /// The memory that the late entries will take when they are unpacked and sorted.
    late_weight: usize,
}

impl SegmentIndex {
    pub fn new() -> Self {
        Self {
            in_order: RecordWriter::for_index(),
            last_path: Vec::new(),
            late: IndexBuilder::new(),
            late_weight: 0,
        }
    }

    pub fn push(&mut self, entry: &Entry) {
        if name::compare(&entry.path, &self.last_path).is_lt() {
            self.late_weight += entry.weight() + size_of::<Entry>();
            return self.late.push(entry);
        }
        self.last_path.clone_from(&entry.path);
        self.in_order.push(entry, 0, true);
    }

    /// The most memory that it takes, up to [`into_pages`](Self::into_pages).
    pub fn memory(&self) -> usize {
        self.in_order.memory() + self.late_weight
    }

    /// The pages' original bytes. Entries with one path stay in the order in which they came.
    pub fn into_pages(mut self) -> Vec<Vec<u8>> {
        const OWN: &str = "the writer keeps the reader's rules";
        let (pages, mut late) = (self.in_order.take_all(), self.late.into_entries());
        if late.is_empty() {
            return pages;
        }
        late.sort_by(|a, b| name::compare(&a.path, &b.path));
        let mut late = late.into_iter().peekable();
        let (mut merged, mut joiner) = (RecordWriter::for_index(), Joiner::default());
        // Each late entry has a greater one in the pages, so none is left over.
        let mut merge = |entry: Entry| {
            let is_due = |late: &Entry| name::compare(&late.path, &entry.path).is_lt();
            while let Some(late) = late.next_if(is_due) {
                merged.push(&late, 0, true);
            }
            merged.push(&entry, 0, true);
        };
        for record in pages
            .into_iter()
            .flat_map(|page| records::decode(&page, 0).expect(OWN))
        {
            joiner.push(record, &mut merge).expect(OWN);
        }
        merged.take_all()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entries_are_sorted_by_path_and_then_by_arrival() {
        let entry = |n: u32| Entry::file(format!("{}/{}", n * 7 % 5, n * n % 13)).with_mode(n);
        let (mut entries, mut index) = (Vec::from_iter((0..300).map(entry)), SegmentIndex::new());
        entries.iter().for_each(|entry| index.push(entry));
        entries.sort_by(|a, b| name::compare(&a.path, &b.path));
        let records = records::decode(&index.into_pages().concat(), 0).unwrap();
        assert!(records.into_iter().map(|record| record.entry).eq(entries));
    }
}
