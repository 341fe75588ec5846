//! Adding a segment to an archive.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::Arc;

use super::keys::{KeyToAdd, for_first_segment, key_to_add, mention_missing_voucher};
use super::locked::{Change, Locked};
use crate::format::header::HEADER_LEN;
use crate::format::note::Occasion;
use crate::model::error::{ErrorKind, Result};
use crate::read::index::catalog::Catalog;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::sys;
use crate::sys::access::Restriction;
use crate::sys::writeback::{Backlog, sync};
use crate::write::{
    ArchiveWriter, Baseline, CreateOptions, Heritage, Inputs, SegmentPlan, write_file,
};

/// What [`append`] adds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AppendMode {
    /// Everything.
    #[default]
    All,
    /// What is new, or differs in size, mode, modification time or change time.
    Update,
    /// The same, and a record of what has gone from within the paths.
    UpdateAndDelete,
}

/// Adds `paths` to the file `archive` as a new segment, or creates it if there is none.
///
/// Appends to one archive wait for each other. With nothing to add, nothing is written. An encrypted
/// archive needs its key in the settings, and such a key has a new archive encrypted. The file is closed
/// to those who may not read what is added.
///
/// # Errors
///
/// Fails, leaving the archive as it was, if one of `paths` does not exist, if the archive's
/// structure is damaged, if it is encrypted to public keys and no identity in the settings has made or
/// [adopted](CreateOptions::adopt) it, or if it cannot be written.
pub fn append(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    mode: AppendMode,
    options: &CreateOptions,
) -> Result<Report> {
    add_segment(archive.as_ref(), paths, mode, options, Occasion::default())
}

/// Adds a snapshot, if `occasion` has a time.
pub(super) fn add_segment(
    path: &Path,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    mode: AppendMode,
    options: &CreateOptions,
    occasion: Occasion,
) -> Result<Report> {
    let (context, inputs) = (
        sys::context(&options.settings)?,
        Inputs::new(paths, options)?,
    );
    let open = || Locked::open(path, &context, Change::Append);
    let locked = match open() {
        Err(error) if error.kind() == ErrorKind::Io(io::ErrorKind::NotFound) => {
            match create_first(path, inputs.clone(), options, occasion.clone()) {
                // Another append got there first.
                Err(error) if error.kind() == ErrorKind::AlreadyExists => open()?,
                created => return created,
            }
        }
        opened => opened?,
    };
    let (catalog, label) = (locked.settle()?, &locked.origin.label);
    let KeyToAdd { key, is_adopted } = key_to_add(&catalog, options)?;
    let mut heritage = heritage_of(&catalog, occasion.time.is_some() || options.dedup)?;
    heritage.key = key;
    locked.refuse_damage()?;
    let last_has_parity = catalog.segments.last().is_some_and(|it| it.has_parity);
    if occasion.time.is_some() && last_has_parity && options.recovery == 0 {
        context.notice(format!(
            "{label} has parity, but what is added now has none"
        ));
    }
    let baseline = match mode {
        AppendMode::All => None,
        _ => {
            let entries = Merged::new(
                &catalog,
                catalog.segments.len() as u32,
                Wanted::everything(),
            )?;
            let baseline = Baseline::new(entries, &inputs, mode == AppendMode::UpdateAndDelete)?;
            Some(match occasion.time {
                Some(_) => baseline.for_snapshot(),
                None => baseline,
            })
        }
    };

    let (start, doomed) = (catalog.blocks.storage.len, Arc::clone(&locked.file));
    let change = context.step()?.tentative(move || _ = doomed.set_len(start));
    let tail = Tail {
        file: Arc::clone(&locked.file),
        context: Arc::clone(&context),
        start,
        written: 0,
        backlog: Backlog::default(),
        restriction: Restriction::new(locked.origin.is_encrypted()),
    };
    let shares = occasion.time.is_some() || heritage.has_lenders();
    let plan = SegmentPlan {
        is_pending: true,
        shares,
        occasion,
        heritage,
    };
    let mut writer = ArchiveWriter::start(tail, label, Arc::clone(&context), options, plan)?;
    writer.skip_file(&locked.file)?;
    writer.add_inputs(inputs, baseline)?;
    let report = if is_adopted {
        writer.finish()?.1
    } else {
        writer.finish_unless_empty()?
    };
    let synced = sync(&locked.file);
    let step = context.step()?;
    if report.archive_bytes > 0 {
        synced
            .and_then(|()| locked.mark_complete(start))
            .map_err(|cause| locked.failure(cause))?;
    }
    step.keep(change);
    Ok(report)
}

fn create_first(
    path: &Path,
    inputs: Inputs,
    options: &CreateOptions,
    occasion: Occasion,
) -> Result<Report> {
    let options = for_first_segment(options).replace(false);
    let (context, is_backup) = (sys::context(&options.settings)?, occasion.time.is_some());
    if is_backup {
        context.audience.narrow(Readers::Nobody);
    }
    let plan = SegmentPlan {
        shares: is_backup,
        occasion,
        ..SegmentPlan::default()
    };
    let report = write_file(path, Arc::clone(&context), &options, plan, |writer| {
        writer.add_inputs(inputs, None)
    })?;
    if is_backup {
        mention_missing_voucher(&options, &context);
    }
    Ok(report)
}

/// What the next segment builds on: with what the earlier ones hold, if it `may_borrow`.
fn heritage_of(catalog: &Catalog, may_borrow: bool) -> Result<Heritage> {
    let mut heritage = Heritage::default();
    let budget = &catalog.origin().context.budget;
    let mut charge = budget.charge("the table of the chunks that are stored");
    for (number, segment) in (0..).zip(&*catalog.segments) {
        heritage.last_id = segment.note.id.or(heritage.last_id);
        if let Some(id) = segment
            .note
            .id
            .filter(|_| may_borrow && segment.note.chunk_lists.is_some())
        {
            let blocks = catalog.blocks.segments[number as usize].spans.len();
            heritage.add_lender(id, blocks as u32, catalog.chunks(number)?)?;
            charge.set(heritage.memory())?;
        }
    }
    Ok(heritage)
}

/// The end of the archive. Nothing is written to it once the append has been undone.
struct Tail {
    file: Arc<File>,
    context: Arc<Context>,
    start: u64,
    written: u64,
    backlog: Backlog,
    restriction: Restriction,
}

impl Write for Tail {
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        let _step = self.context.step()?;
        (self.restriction).keep_up(self.file.as_fd(), &self.context.audience)?;
        if self.written == 0 {
            bytes = &bytes[..bytes.len().min(HEADER_LEN)];
        }
        sys::write_at(&self.file, bytes, self.start + self.written)?;
        if self.written == 0 {
            // After a power cut, frames must not be found without the mark that disowns them.
            sync(&self.file)?;
        }
        self.written += bytes.len() as u64;
        self.backlog.add(&self.file, bytes.len());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
