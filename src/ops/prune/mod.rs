//! Dropping snapshots, and giving back the space that only they needed.

mod live;
mod mover;
mod rules;

use std::path::Path;
use std::sync::Arc;

use jiff::tz::TimeZone;

use super::check::check_forward;
use super::history::{Snapshot, differences, snapshots};
use super::keys::latest_key;
use super::locked::{Change, Locked};
use crate::format::frame::FrameKind;
use crate::format::limits::MIN_BLOCK_SIZE;
use crate::format::parity::Parity;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::select::Selection;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::changes::Changes;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::read::scan::{Event, Scanner};
use crate::runtime::monitor::Report;
use crate::store::input::Input;
use crate::store::storage::Storage;
use crate::sys::output::OutputFile;
use crate::write::{ArchiveWriter, CreateOptions, Heritage, SegmentPlan, percent_of};
use live::live_blocks;
use mover::BlockMover;
pub use rules::PruneOptions;

/// What [`prune`] did. The snapshots are as they were before it, with their old numbers.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pruned {
    /// Those that stay, which are now numbered from 1.
    pub kept: Vec<Snapshot>,
    /// Those that have gone.
    pub dropped: Vec<Snapshot>,
    /// Its `archive_bytes` is the length of the new archive, if one was written.
    pub report: Report,
}

/// Drops the snapshots of the file `archive` that no rule keeps.
///
/// The new archive is written aside and checked, and only then takes the old one's place. Backups
/// and appends wait meanwhile. It has the old one's key, parity, times and labels.
///
/// # Errors
///
/// Fails, leaving the archive as it was, if there is no rule, if the archive is damaged or holds a
/// stream, or if the new one cannot be written.
pub fn prune(archive: impl AsRef<Path>, options: &PruneOptions) -> Result<Pruned> {
    if !options.has_a_rule() {
        return Err(Error::invalid(
            "no rule says which snapshots to keep, so nothing was pruned",
        ));
    }
    let (path, context) = (archive.as_ref(), crate::sys::context(&options.settings)?);
    let locked = Locked::open(path, &context, Change::Prune)?;
    let catalog = if options.dry_run {
        locked.read()?.0
    } else {
        locked.settle()?
    };
    let all = snapshots(&catalog, catalog.segments.len() as u32)?;
    let keeps = options.keeps(&all, &TimeZone::system());
    let (kept, dropped): (Vec<_>, Vec<_>) = all
        .into_iter()
        .partition(|it| keeps[it.segment as usize - 1]);
    let mut archive_bytes = 0;
    if !options.dry_run && !dropped.is_empty() {
        let silent = catalog.blocks.storage.reporting_to(&locked.origin.silent());
        let had_losses = check_forward(Input::of_storage(&silent, 0))?.has_lost;
        locked.origin.report_all(&silent.origin.found_damage())?;
        locked.refuse_damage()?;

        let ends: Vec<_> = kept.iter().map(|snapshot| snapshot.segment).collect();
        let output = OutputFile::create(path, true, &context.monitor().undo)?;
        archive_bytes = write(&catalog, &ends, &output)?;
        verify(&catalog, &ends, &output, had_losses)?;
        locked.refuse_damage()?;
        output.commit_for(context.audience.readers())?;
    }
    Ok(Pruned {
        kept,
        dropped,
        report: Report {
            archive_bytes,
            ..context.report()
        },
    })
}

/// The entries of the new segment that stands for the old ones from `start` up to `end`.
fn entries_between(
    catalog: &Catalog,
    [start, end]: [u32; 2],
) -> impl Iterator<Item = Result<Entry>> {
    let (changes, error) = match Changes::new(catalog, &Selection::new(), [start, end]) {
        Ok(changes) => (Some(changes.into_segment()), None),
        Err(error) => (None, Some(Err(error))),
    };
    error
        .into_iter()
        .chain(changes.into_iter().flatten())
        .map(|entry| match entry {
            Ok(entry) if entry.kind == EntryKind::Stream => Err(Error::invalid(format_args!(
                "{} holds a stream, which cannot be pruned",
                catalog.origin().label
            ))),
            entry => entry,
        })
}

/// Writes one segment for each of the snapshots whose numbers are `ends`, and returns the length.
fn write(catalog: &Catalog, ends: &[u32], output: &OutputFile) -> Result<u64> {
    let origin = catalog.origin();
    let spans = || {
        [0].iter()
            .chain(ends)
            .zip(ends)
            .map(|(&start, &end)| [start, end])
    };
    let live = live_blocks(
        catalog,
        spans().flat_map(|span| entries_between(catalog, span)),
    )?;
    let block_size = catalog
        .segments
        .iter()
        .map(|it| it.header.block_size)
        .fold(MIN_BLOCK_SIZE, usize::max);
    let options = CreateOptions::new()
        .block_size(block_size)
        .dedup(true)
        .recovery(parity_percent(catalog)?);
    let mut mover = BlockMover::new(catalog, live, block_size)?;
    let (mut heritage, mut len) = (Heritage::with_key(latest_key(catalog)?), 0);
    for span @ [start, end] in spans() {
        let old = &catalog.segments[start as usize..end as usize];
        let first = heritage.next_borrowed();
        let plan = SegmentPlan {
            is_pending: false,
            shares: old.iter().any(|segment| segment.note.chunk_lists.is_some()),
            occasion: old[old.len() - 1].note.occasion.clone(),
            heritage,
        };
        let mut writer = ArchiveWriter::start(
            output.writer(),
            &output.label,
            Arc::clone(&origin.context),
            &options,
            plan,
        )?;
        writer.placed_chunks =
            writer.feed(|feed| mover.fill(feed, first, entries_between(catalog, span)))?;
        let (_, report, next) = writer.finish_and_hand_on()?;
        (heritage, len) = (next, len + report.archive_bytes);
    }
    Ok(len)
}

/// The share of parity that the archive was made with, or 0 if it has none.
fn parity_percent(catalog: &Catalog) -> Result<u8> {
    let mut groups = Vec::new();
    for segment in catalog.segments.iter().filter(|segment| segment.has_parity) {
        let mut scanner = Scanner::new(Input::of_storage(
            &catalog.blocks.storage,
            segment.range.start,
        ));
        while let Some(event @ (Event::Start(..) | Event::Frame(_))) = scanner.next_event()? {
            if let Event::Frame(frame) = event
                && let (FrameKind::PARITY, Some(payload)) = (frame.header.kind, frame.bytes())
            {
                let parity = Parity::parse(payload, frame.header.offset, frame.header.previous);
                groups.extend(parity.map(|parity| parity.group));
                break;
            }
        }
    }
    Ok(percent_of(&groups))
}

/// Fails unless `output` is sound, and each of its snapshots has the entries that it had before.
/// `had_losses` says whether the old archive had entries that were marked as lost.
fn verify(old: &Catalog, ends: &[u32], output: &OutputFile, had_losses: bool) -> Result<()> {
    let origin = old.origin().silent_and_strict();
    let storage = Storage::new(Arc::clone(&output.file), &origin)?;
    let is_right = || -> Result<bool> {
        let has_losses = check_forward(Input::of_storage(&storage, 0))?.has_lost;
        let new = Catalog::load(&storage, &FrameReader::new(&origin))?;
        for (new_end, &old_end) in (1..=new.segments.len() as u32).zip(ends) {
            let mut before = Merged::new(old, old_end, Wanted::everything())?;
            let mut after = Merged::new(&new, new_end, Wanted::everything())?;
            loop {
                match (before.next_entry()?, after.next_entry()?) {
                    (None, None) => break,
                    (Some(a), Some(b)) if a.path == b.path && differences(&a, &b).is_none() => {}
                    _ => return Ok(false),
                }
            }
        }
        Ok(new.segments.len() == ends.len() && (had_losses || !has_losses))
    };
    let complaint = match is_right() {
        Ok(true) => return Ok(()),
        Ok(false) => "it differs from the old one".into(),
        Err(error) if error.kind() == ErrorKind::Damaged => error.to_string(),
        Err(error) => return Err(error),
    };
    let message = format_args!(
        "the new {} fails its check, so nothing was pruned: {complaint}",
        origin.label
    );
    Err(origin.error(ErrorKind::Damaged, message))
}
