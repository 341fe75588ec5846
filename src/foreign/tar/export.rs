//! From an archive's entries to a tar file's members.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufWriter, Read, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::header::BLOCK;
use super::writer::Writer;
use super::{order, sparse};
use crate::format::foreign::{self, Foreign};
use crate::model::entry::{Entry, EntryKind, EntryStatus, LinkKey};
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::model::remedy::Remedy;
use crate::ops::cat::write_zeros;
use crate::ops::extract::{Existing, ExtractOptions};
use crate::read::archive::Archive;
use crate::read::content::ordered::{OrderedReader, Stretch};
use crate::read::index::selected::Selected;
use crate::read::reading::announce_total;
use crate::runtime::context::Context;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::output::{OutputFile, OutputWriter};

/// The memory for the entries that are put in order together.
const BATCH_WEIGHT: usize = 32 << 20;
/// A file with no more data than this is checked before its header is written.
const HELD_BACK: u64 = 16 << 20;

impl Archive {
    /// Writes the selected entries as the pax archive `output`.
    ///
    /// Of `options`, the selection applies, and [`Existing::Overwrite`] lets `output` be replaced.
    /// Entries that are not whole, have unsafe paths or have no name are left out, as problems in
    /// the [`Report`]. So are damaged files, but one of over 16 MiB stays, with zeros in its gaps.
    ///
    /// # Errors
    ///
    /// Fails, leaving nothing behind, if a pattern matches nothing, if the archive holds only a
    /// stream, or if `output` cannot be written.
    pub fn to_tar(&self, output: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let (selection, replace) = (&options.selection, options.existing == Existing::Overwrite);
        let reading = self.begin();
        let context = Arc::clone(reading.context());
        let output = OutputFile::create(output.as_ref(), replace, &context.monitor().undo)?;
        let catalog = reading.catalog()?;
        announce_total(&catalog, selection)?;
        let mut entries = Selected::new(&catalog, selection)?;
        let label = output.label.clone();
        let mut exporter = Exporter {
            context: &context,
            label: &label,
            cache: OrderedReader::new(&catalog.blocks),
            out: Writer::new(BufWriter::with_capacity(256 << 10, output.writer())),
            first_names: HashMap::new(),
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
            let complaint = self.stream_complaint(stream);
            if exporter.out.is_empty() {
                return Err(complaint);
            }
            context.advise(WarningKind::Skipped, None, &complaint, complaint.remedy());
        }
        let archive_bytes = exporter.out.finish().map_err(failure(&label))?;
        output.commit()?;
        Ok(Report {
            archive_bytes,
            ..reading.report()
        })
    }

    fn stream_complaint(&self, stream: &Entry) -> Error {
        let mut head = [0; BLOCK];
        let is_read =
            (self.reader(stream)).is_ok_and(|mut data| data.read_exact(&mut head).is_ok());
        let label = &self.begin().origin.label;
        match foreign::identify(&head).filter(|_| is_read) {
            Some(Foreign::Tar) => {
                Error::invalid(format!("{label} holds a stream that is a tar file already"))
                    .with_remedy(Remedy::ReadAsTarStream)
            }
            _ => Error::invalid(format!(
                "{label} holds a stream, which has no name to give to tar"
            ))
            .with_remedy(Remedy::ReadAsStream),
        }
    }
}

fn failure(label: &str) -> impl Fn(io::Error) -> Error + Copy {
    move |cause| Error::io(format_args!("cannot write {label}"), cause)
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Sound,
    Gapped,
    LeftOut,
}

struct Exporter<'a> {
    context: &'a Context,
    label: &'a str,
    cache: OrderedReader,
    out: Writer<BufWriter<OutputWriter>>,
    first_names: HashMap<LinkKey, (Vec<u8>, Fate)>,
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

    /// Takes entries in order of path, and gives back those that belong in the tar file.
    fn admit(&mut self, entry: Entry) -> Option<Entry> {
        let is_directory = entry.kind == EntryKind::Directory;
        let leaf = self.last_leaf.as_deref();
        let (kind, complaint) = match entry.status.complaint() {
            _ if entry.kind == EntryKind::Stream => {
                self.stream.get_or_insert(entry);
                return None;
            }
            _ if !entry.path.is_empty() && !name::is_confined(&entry.path) => (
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

    fn write_batch(&mut self, batch: &[Entry], continues: bool, goes_on: bool) -> Result<()> {
        let order = order::by_block(batch, continues, goes_on);
        let entries = order.iter().map(|&index| &batch[index]);
        let mut links = HashSet::new();
        for entry in entries.clone() {
            let key = (entry.segment, entry.link);
            if entry.link == 0 || !self.first_names.contains_key(&key) && links.insert(key) {
                self.cache.expect(entry, 0..entry.size);
            }
        }
        entries.into_iter().try_for_each(|entry| self.write(entry))
    }

    fn write(&mut self, entry: &Entry) -> Result<()> {
        self.context.check_cancelled()?;
        let key = (entry.segment, entry.link);
        let fate = match self.first_names.get(&key) {
            Some((_, Fate::LeftOut)) => Fate::LeftOut,
            Some((first, fate)) => {
                (self.out.hard_link(entry, first)).map_err(failure(self.label))?;
                self.context.advance(entry.size);
                *fate
            }
            None => {
                let fate = self.write_first_name(entry)?;
                if entry.link != 0 {
                    self.first_names.insert(key, (entry.path.clone(), fate));
                }
                fate
            }
        };
        let outcome = match fate {
            Fate::Sound => {
                self.context.count_entry(entry);
                return Ok(());
            }
            Fate::Gapped => "; the tar file has it with wrong bytes",
            Fate::LeftOut => "; it is left out",
        };
        self.report(WarningKind::Lost, entry, EntryStatus::LOST, outcome);
        Ok(())
    }

    fn write_first_name(&mut self, entry: &Entry) -> Result<Fate> {
        let (ranges, failed) = (sparse::ranges_of(entry), failure(self.label));
        let mut is_sound = true;
        if sparse::total(&ranges) <= HELD_BACK {
            self.held.clear();
            if !copy(&mut self.cache, entry, &ranges, &mut self.held, failed)? {
                return Ok(Fate::LeftOut);
            }
            self.out.begin(entry, &ranges).map_err(failed)?;
            self.out.write_all(&self.held).map_err(failed)?;
        } else {
            self.out.begin(entry, &ranges).map_err(failed)?;
            is_sound = copy(&mut self.cache, entry, &ranges, &mut self.out, failed)?;
        }
        self.out.pad().map_err(failed)?;
        Ok(if is_sound { Fate::Sound } else { Fate::Gapped })
    }
}

/// Writes `ranges` of the content, which cover all but holes. Returns whether it is sound.
fn copy(
    cache: &mut OrderedReader,
    entry: &Entry,
    ranges: &[Range<u64>],
    out: &mut impl Write,
    failed: impl Fn(io::Error) -> Error,
) -> Result<bool> {
    let mut position = 0;
    cache.read(entry, 0..entry.size, |stretch| {
        let start = position;
        let written = match stretch {
            Stretch::Data(bytes) => {
                position += bytes.len() as u64;
                out.write_all(bytes)
            }
            Stretch::Hole(len) | Stretch::Lost(len) => {
                position += len;
                let ahead = &ranges[ranges.partition_point(|range| range.end <= start)..];
                let overlaps = (ahead.iter().take_while(|range| range.start < position))
                    .map(|range| range.end.min(position) - range.start.max(start));
                write_zeros(out, overlaps.sum())
            }
        };
        written.map_err(&failed)
    })
}
