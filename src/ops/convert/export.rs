//! An archive as a source of entries for another format.

use std::collections::{HashMap, HashSet};
use std::io::Read;

use super::order;
use crate::format::foreign::{self, Foreign, TELLTALE_LEN};
use crate::format::names::Format;
use crate::model::entry::{Entry, EntryKind, EntryStatus, LinkKey};
use crate::model::error::{Error, Result};
use crate::model::member::{MemberSink, Ranges, total};
use crate::model::name;
use crate::model::remedy::Remedy;
use crate::model::select::Selection;
use crate::read::content::entry_reader::EntryReader;
use crate::read::content::ordered::OrderedReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::Selected;
use crate::read::operation::{Operation, announce_total};
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;

/// The memory for the entries that are put in order together.
const BATCH_WEIGHT: usize = 32 << 20;
/// A file with no more data than this is checked before its header is written.
const HELD_BACK: u64 = 16 << 20;

/// Gives the selected entries to `sink`, which writes `format`. The entry at `first` leads them.
pub fn export(
    operation: &Operation,
    selection: &Selection,
    format: Format,
    first: Option<&[u8]>,
    sink: &mut dyn MemberSink,
) -> Result<()> {
    let (context, catalog) = (operation.context(), operation.catalog_for(selection)?);
    announce_total(&catalog, selection)?;
    let mut entries = Selected::new(&catalog, selection)?;
    let mut exporter = Exporter {
        context,
        format,
        first,
        reader: OrderedReader::new(&catalog.blocks),
        sink,
        first_names: HashMap::new(),
        memory: context.budget.charge("the hard links"),
        last_leaf: None,
        stream: None,
        held: Vec::new(),
    };
    let (mut batch, mut weight, mut continues) = (Vec::new(), 0, false);
    while let Some(entry) = entries.next_entry()? {
        if weight > BATCH_WEIGHT {
            exporter.write_batch(&std::mem::take(&mut batch), continues, true)?;
            (weight, continues) = (0, true);
        }
        if let Some(entry) = exporter.admit(entry) {
            weight += entry.weight();
            batch.push(entry);
        }
    }
    entries.finish()?;
    exporter.write_batch(&batch, continues, false)?;
    if let Some(stream) = &exporter.stream {
        let complaint = stream_complaint(&catalog, stream, format);
        if batch.is_empty() && !continues {
            return Err(complaint);
        }
        context.advise(WarningKind::Skipped, None, &complaint, complaint.remedy());
    }
    Ok(())
}

fn stream_complaint(catalog: &Catalog, stream: &Entry, format: Format) -> Error {
    let mut head = [0; TELLTALE_LEN];
    let is_read = EntryReader::new(&catalog.blocks, stream)
        .read_exact(&mut head)
        .is_ok();
    let (label, noun) = (&catalog.archive().label, format.noun());
    match foreign::identify(&head).filter(|_| is_read) {
        Some(Foreign::Tar) => {
            Error::invalid(format!("{label} holds a stream that is a tar file already"))
                .with_remedy(Remedy::ReadAsTarStream)
        }
        _ => Error::invalid(format!(
            "{label} holds a stream, which has no name to give to {noun}"
        ))
        .with_remedy(Remedy::ReadAsStream),
    }
}

/// What the output has of a file.
#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Sound,
    /// The file has zeros where content is lost.
    Gapped,
    LeftOut,
}

struct Exporter<'a> {
    context: &'a Context,
    format: Format,
    first: Option<&'a [u8]>,
    reader: OrderedReader,
    sink: &'a mut dyn MemberSink,
    first_names: HashMap<LinkKey, (Vec<u8>, Fate)>,
    memory: Charge,
    /// The path of the last entry that was admitted and is not a directory.
    last_leaf: Option<Vec<u8>>,
    /// The first, if there are any.
    stream: Option<Entry>,
    held: Vec<u8>,
}

impl Exporter<'_> {
    fn report(&self, kind: WarningKind, entry: &Entry, complaint: &str, outcome: &str) {
        let message = format_args!("{} {complaint}{outcome}", entry.label());
        self.context.warn(kind, Some(&entry.path), message);
    }

    /// Takes entries in order of path, and gives back those that belong in the output.
    fn admit(&mut self, entry: Entry) -> Option<Entry> {
        let is_directory = entry.kind == EntryKind::Directory;
        let leaf = self.last_leaf.as_deref();
        let (kind, complaint) = match entry.status.complaint() {
            _ if entry.kind == EntryKind::Stream => {
                self.stream.get_or_insert(entry);
                return None;
            }
            _ if entry.has_unsafe_path() => (
                WarningKind::Skipped,
                "has a path that is absolute, or holds .. or an empty component",
            ),
            // Under a symbolic link, it could lead tar out of the directory that it extracts to.
            _ if leaf.is_some_and(|leaf| name::is_below(&entry.path, leaf)) => (
                WarningKind::Skipped,
                "lies under something that is not a directory",
            ),
            Some(complaint) if is_directory => {
                self.report(WarningKind::Lost, &entry, complaint, "");
                return Some(entry);
            }
            Some(complaint) if leaf == Some(&entry.path) => {
                let outcome = "; an earlier version is used";
                self.report(WarningKind::Lost, &entry, complaint, outcome);
                return None;
            }
            Some(complaint) => (WarningKind::Lost, complaint),
            None => {
                self.last_leaf = (!is_directory).then(|| entry.path.clone());
                return Some(entry);
            }
        };
        self.report(kind, &entry, complaint, "; it is left out");
        None
    }

    /// `continues` and `goes_on` say whether there are batches before and after this one.
    fn write_batch(&mut self, batch: &[Entry], continues: bool, goes_on: bool) -> Result<()> {
        let mut order = order::by_block(batch, continues, goes_on);
        let leads = |&index: &usize| Some(&batch[index].path[..]) == self.first;
        if let Some(place) = order.iter().position(leads) {
            order[..=place].rotate_right(1);
        }
        let entries = order.iter().map(|&index| &batch[index]);
        let mut links = HashSet::new();
        for entry in entries.clone() {
            // A later name of a file needs no content, if the format can link it to the first.
            let key = (entry.segment, entry.link);
            if entry.link == 0
                || !self.first_names.contains_key(&key) && links.insert(key)
                || !self.format.holds_links()
            {
                self.reader.expect(entry, 0..entry.size);
            }
        }
        entries.into_iter().try_for_each(|entry| self.write(entry))
    }

    fn write(&mut self, entry: &Entry) -> Result<()> {
        self.context.check_cancelled()?;
        let key = (entry.segment, entry.link);
        let fate = match self.first_names.get(&key) {
            Some((_, Fate::LeftOut)) if self.format.holds_links() => Fate::LeftOut,
            Some((first, fate)) if self.sink.link(entry, first)? => *fate,
            _ => {
                let fate = self.write_with_content(entry)?;
                if entry.link != 0 {
                    (self.memory).add_item::<(LinkKey, Vec<u8>, Fate)>(entry.path.len())?;
                    self.first_names.insert(key, (entry.path.clone(), fate));
                }
                fate
            }
        };
        let outcome = match fate {
            Fate::Sound => return Ok(()),
            Fate::Gapped => {
                let output = self.format.noun().replacen("a ", "the ", 1);
                format!("; {output} has it with wrong bytes")
            }
            Fate::LeftOut => "; it is left out".into(),
        };
        self.report(WarningKind::Lost, entry, EntryStatus::LOST, &outcome);
        Ok(())
    }

    fn write_with_content(&mut self, entry: &Entry) -> Result<Fate> {
        let ranges = ranges_of(entry);
        if total(&ranges) > HELD_BACK {
            self.sink.begin(entry, &ranges)?;
            let take = |position, bytes: &[u8]| self.sink.write(position, bytes);
            if self.reader.read_data(entry, take)? {
                return self.sink.end(entry).map(|()| Fate::Sound);
            }
            let status = EntryStatus::Lost;
            return (self.sink.end(&Entry {
                status,
                ..entry.clone()
            }))
            .map(|()| Fate::Gapped);
        }
        self.held.clear();
        self.held.reserve_exact(total(&ranges) as usize);
        let hold = |_, bytes: &[u8]| {
            self.held.extend_from_slice(bytes);
            Ok(())
        };
        if !self.reader.read_data(entry, hold)? {
            return Ok(Fate::LeftOut);
        }
        self.sink.begin(entry, &ranges)?;
        let mut rest = &self.held[..];
        for range in ranges {
            let bytes;
            (bytes, rest) = rest.split_at((range.end - range.start) as usize);
            self.sink.write(range.start, bytes)?;
        }
        self.sink.end(entry).map(|()| Fate::Sound)
    }
}

fn ranges_of(entry: &Entry) -> Ranges {
    let mut ranges = Ranges::new();
    for (position, extent) in entry.data_extents() {
        match ranges.last_mut() {
            Some(last) if last.end == position => last.end += extent.len,
            _ => ranges.push(position..position + extent.len),
        }
    }
    ranges
}
