//! Making a segment's pages out of whatever is left of the two copies of its entries.

use foldhash::HashSet;

use super::frame_run::{FrameRun, SeenFrame};
use crate::format::Fault;
use crate::format::frame::FrameKind;
use crate::format::index::IndexBuilder;
use crate::format::note::FIRST_BORROWED;
use crate::format::records::{self, Joiner};
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::model::name;
use crate::read::content::blocks::SegmentBlocks;
use crate::read::frames::FrameReader;
use crate::runtime::budget::Charge;

/// The frame's original bytes passed through `parse`. `None` means damage, which has been reported.
pub fn parse<T>(
    reader: &FrameReader,
    frame: &SeenFrame,
    parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
) -> Result<Option<T>> {
    match frame
        .payload
        .as_ref()
        .map(|payload| reader.parse(frame.header, payload, parse))
        .transpose()
    {
        Ok(parsed) => Ok(parsed),
        Err(fault) => reader
            .archive
            .fault(frame.header, frame.position, &fault)
            .map(|()| None),
    }
}

/// The entries in the frames of one kind, which are added to `charge`.
fn entries(
    reader: &FrameReader,
    runs: &[&FrameRun],
    kind: FrameKind,
    charge: &mut Charge,
) -> Result<Vec<Entry>> {
    let (mut joiner, mut entries) = (Joiner::default(), Vec::new());
    for frame in runs.iter().flat_map(|run| run.of_kind(kind)) {
        let mut weight = 0;
        parse(reader, frame, |bytes| {
            records::decode(bytes, 0)?
                .into_iter()
                .try_for_each(|record| {
                    weight += record.entry.weight();
                    joiner.push(record, |entry| entries.push(entry))
                })
        })?;
        // The list grows by doubling.
        charge.add(2 * weight)?;
    }
    entries.extend(joiner.finish());
    Ok(entries)
}

fn mark_if_lost(entry: &mut Entry, is_there: impl Fn(u32) -> bool) {
    if entry
        .data_extents()
        .any(|(_, extent)| !is_there(extent.block))
    {
        entry.status = EntryStatus::Lost;
    }
}

fn to_pages(entries: impl IntoIterator<Item = Entry>) -> Vec<Vec<u8>> {
    let mut index = IndexBuilder::new();
    entries.into_iter().for_each(|entry| index.push(&entry));
    index.into_pages()
}

/// The sound index `pages`, with what only `doubtful` has. That may be all that is left of an
/// earlier segment, whose blocks have gone.
pub fn with_strays(
    reader: &FrameReader,
    pages: Vec<Vec<u8>>,
    doubtful: &[&FrameRun],
) -> Result<Vec<Vec<u8>>> {
    let mut charge = reader.archive.charge("the entries");
    let mut strays = entries(reader, doubtful, FrameKind::ENTRIES, &mut charge)?;
    if strays.is_empty() {
        return Ok(pages);
    }
    let records = || {
        pages
            .iter()
            .flat_map(|page| records::decode(page, 0).unwrap_or_default())
    };
    let mut paths: HashSet<_> = strays.iter().map(|entry| entry.path.clone()).collect();
    records().for_each(|record| _ = paths.remove(&record.entry.path));
    strays.retain(|entry| paths.contains(&entry.path));
    if strays.is_empty() {
        return Ok(pages);
    }
    strays
        .iter_mut()
        .for_each(|entry| mark_if_lost(entry, |_| false));
    let mut joiner = Joiner::default();
    for record in records() {
        charge.add(2 * record.entry.weight())?;
        _ = joiner.push(record, |entry| strays.push(entry));
    }
    Ok(to_pages(strays))
}

/// Pages of every entry that either copy still has. Those that lack a record or a block are lost.
pub fn of_both_copies(
    reader: &FrameReader,
    runs: &[&FrameRun],
    blocks: &SegmentBlocks,
) -> Result<Vec<Vec<u8>>> {
    let mut charge = reader.archive.charge("the entries");
    let mut all = entries(reader, runs, FrameKind::ENTRIES, &mut charge)?;
    // Streams are not replaced, so they must come from one copy alone.
    let has_stream = all.iter().any(|entry| entry.kind == EntryKind::Stream);
    let indexed = entries(reader, runs, FrameKind::PAGE, &mut charge)?.into_iter();
    all.extend(indexed.filter(|entry| !(has_stream && entry.kind == EntryKind::Stream)));
    // Whether a borrowed block is there shows when it is read.
    let is_there = |block| block >= FIRST_BORROWED || blocks.find(block).is_some();
    all.iter_mut()
        .for_each(|entry| mark_if_lost(entry, is_there));
    all.sort_by(|a, b| name::compare(&a.path, &b.path));
    all.dedup_by(|later: &mut Entry, earlier| {
        let is_repeat = later.path == earlier.path
            && later.kind == earlier.kind
            && later.kind != EntryKind::Stream;
        if is_repeat && (later.is_whole() || !earlier.is_whole()) {
            std::mem::swap(later, earlier);
            return true;
        }
        is_repeat && later.checksum == earlier.checksum && later.modified == earlier.modified
    });
    Ok(to_pages(all))
}
