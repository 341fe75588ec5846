//! Writing one more segment at the end of an archive, for `append` and `backup`.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use super::keys::{KeyToAdd, key_to_add};
use super::locked::{Change, Locked};
use crate::format::header::HEADER_LEN;
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::{ErrorKind, Result};
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::sys;
use crate::sys::access::Restriction;
use crate::sys::handle::AsHandle;
use crate::sys::writeback::{Backlog, sync};
use crate::write::{ArchiveWriter, CreateOptions, PriorSegments, Reuse, SegmentPlan};

/// An archive that is locked, settled, and known to take the keys of what is to be added.
pub struct Appender {
    locked: Locked,
    pub catalog: Catalog,
    prior: PriorSegments,
    /// Whether the key has a new voucher, so that a segment must be written even if it is empty.
    is_adopted: bool,
}

impl Appender {
    /// `None` if there is no file at `path`.
    pub fn open(
        path: &Path,
        context: &Arc<Context>,
        change: Change,
        options: &CreateOptions,
    ) -> Result<Option<Self>> {
        let locked = match Locked::open(path, context, change) {
            Err(error) if error.kind() == ErrorKind::Io(io::ErrorKind::NotFound) => {
                return Ok(None);
            }
            opened => opened?,
        };
        let catalog = locked.settle()?;
        let KeyToAdd { key, is_adopted } = key_to_add(&catalog, options)?;
        let mut prior = PriorSegments::with_key(key);
        prior.last_id = catalog.segments.iter().rev().find_map(|it| it.note.id);
        Ok(Some(Self {
            locked,
            catalog,
            prior,
            is_adopted,
        }))
    }

    /// Offers the new segment all that earlier ones lend, apart from the blocks that `reuse` knows
    /// to be damaged, and tells `reuse` their numbers.
    pub fn learn_chunks(&mut self, reuse: &mut Reuse) -> Result<()> {
        let (catalog, prior) = (&self.catalog, &mut self.prior);
        let budget = &catalog.origin().context.budget;
        let mut charge = budget.charge("the table of the chunks that are stored");
        for (number, segment) in (0..).zip(&*catalog.segments) {
            let (Some(id), Some(_)) = (segment.note.id, &segment.note.chunk_lists) else {
                continue;
            };
            let mut chunks = catalog.chunks(number)?;
            if !reuse.damaged.is_empty() {
                let is_sound = |block| !reuse.damaged.contains(&(number, block));
                chunks.retain(|chunk| chunk.extents.iter().all(|it| is_sound(it.block)));
            }
            reuse.first_borrowed[number as usize] = Some(prior.next_borrowed());
            let blocks = catalog.blocks.segments[number as usize].spans.len();
            prior.add_source(id, blocks as u32, chunks)?;
            charge.set(prior.memory())?;
        }
        Ok(())
    }

    /// Adds a segment with what `fill` gives it, unless that is nothing and it is no snapshot. After
    /// a failure the archive is as it was.
    pub fn write(
        self,
        snapshot: SnapshotInfo,
        options: &CreateOptions,
        fill: impl FnOnce(&mut ArchiveWriter<Tail>) -> Result<()>,
    ) -> Result<Report> {
        let (locked, origin) = (&self.locked, &self.locked.origin);
        let context = &origin.context;
        locked.refuse_damage()?;
        let (start, doomed) = (self.catalog.blocks.storage.len, Arc::clone(&locked.file));
        let change = context.step()?.tentative(move || _ = doomed.set_len(start));
        let tail = Tail {
            file: Arc::clone(&locked.file),
            context: Arc::clone(context),
            start,
            written: 0,
            backlog: Backlog::default(),
            restriction: Restriction::new(origin.is_encrypted()),
        };
        let plan = SegmentPlan {
            is_pending: true,
            shares: snapshot.is_standalone() || self.prior.has_sources(),
            snapshot,
            prior: self.prior,
        };
        let mut writer =
            ArchiveWriter::start(tail, &origin.label, Arc::clone(context), options, plan)?;
        writer.skip_file(&locked.file)?;
        fill(&mut writer)?;
        // The index that the new entries were compared with has all been read only now.
        locked.refuse_damage()?;
        let report = if self.is_adopted {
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
        locked.confirm_name()?;
        Ok(report)
    }
}

/// The end of the archive. Nothing is written to it once the append has been undone.
pub struct Tail {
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
        (self.restriction).keep_up(self.file.as_handle(), &self.context.audience)?;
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
