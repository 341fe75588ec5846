//! One change to a folder: new volumes, and then a head that lists them.

use std::io::{self, Write};
use std::sync::Arc;

use foldhash::HashSet;

use super::cache::renew_caches;
use super::transaction::{Swap, Transaction};
use super::volume_writer::VolumeWriter;
use crate::format::head::{Head, Part, PartKind};
use crate::model::error::{Error, Result};
use crate::runtime::monitor::WarningKind;

/// A checkpoint waits for one more pack for every so many parts that the head lists, so that the heads
/// that are written cost no more than the volumes.
const PARTS_PER_PACK_IN_CHECKPOINT: usize = 64;

/// If it is dropped before a commit, the archive is as it was.
pub struct FolderWriter {
    volumes: VolumeWriter,
    pub transaction: Arc<Transaction>,
    /// The last head, with only the parts that are to stay.
    pub kept: Head,
    /// Whether packs are committed on the way, for a repeated run to borrow from.
    pub makes_checkpoints: bool,
    /// How many packs the checkpoints have listed.
    checkpointed: usize,
    /// Whether no byte may stay of the parts that go.
    pub purges: bool,
}

impl FolderWriter {
    /// `volume_size` takes the place of the folder's own, from now on.
    pub fn new(transaction: &Arc<Transaction>, volume_size: Option<u64>) -> Result<Self> {
        let mut kept = transaction.head();
        kept.volume_size = volume_size.unwrap_or(kept.volume_size);
        let is_lost = |part: &Part| {
            let mut names = part.volumes.iter().map(|volume| &volume.name);
            names.any(|name| transaction.lost.contains_key(name))
        };
        (kept.parts).retain(|part| part.kind() != PartKind::Cache || !is_lost(part));
        let container = Arc::clone(&transaction.container);
        Ok(Self {
            volumes: VolumeWriter::new(container, &kept, &transaction.context)?,
            transaction: Arc::clone(transaction),
            kept,
            makes_checkpoints: false,
            checkpointed: 0,
            purges: false,
        })
    }

    pub fn volume_size(&self) -> u64 {
        self.volumes.volume_size()
    }

    fn with_parts(&self, new: &[Part]) -> Head {
        let mut head = self.kept.clone();
        head.parts.extend_from_slice(new);
        head.parts.sort_by_key(Part::kind);
        head
    }

    fn checkpoint_if_due(&mut self) -> Result<()> {
        let listed = self.kept.parts.len() + self.checkpointed;
        let stored = self.volumes.stored_parts()?;
        if stored.len() <= self.checkpointed + listed / PARTS_PER_PACK_IN_CHECKPOINT {
            return Ok(());
        }
        let stored = stored.to_vec();
        self.checkpointed = stored.len();
        // A size that has been chosen holds only once the change is complete.
        let head = Head {
            volume_size: self.transaction.head().volume_size,
            ..self.with_parts(&stored)
        };
        match self.swap(head)? {
            Swap::Done => Ok(()),
            Swap::Overtaken => Err(self.transaction.refusal()),
        }
    }

    fn swap(&self, head: Head) -> Result<Swap> {
        let names = HashSet::from_iter(head.volumes().map(|volume| volume.name));
        self.volumes.release(|name| names.contains(name))?;
        (self.transaction.swap(head)).map_err(|error| self.explain(error))
    }

    /// Stores all that the next head needs, and returns that head.
    pub fn prepare(&mut self) -> Result<Head> {
        self.store_the_rest().map_err(|error| self.explain(error))
    }

    /// Where locks do not reach, a writer that has won deletes this one's unfinished files.
    fn explain(&self, error: Error) -> Error {
        match error.io_kind() {
            io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle => {
                self.transaction.explain(error)
            }
            _ => error,
        }
    }

    fn store_the_rest(&mut self) -> Result<Head> {
        let (parts, held) = self.volumes.take_parts()?;
        let mut head = self.with_parts(&parts);
        let old = self.transaction.last_folder();
        renew_caches(
            &mut head,
            &mut self.volumes,
            &held,
            old.as_deref(),
            self.purges,
        )?;
        self.volumes.wait()?;
        Ok(head)
    }

    pub fn commit(mut self) -> Result<()> {
        let head = self.prepare()?;
        self.commit_prepared(head).map(drop)
    }

    /// Says whether the head is still the folder's last, for all that is known. Failing to delete what is
    /// no longer needed is a problem only if that was the point.
    pub fn commit_prepared(self, head: Head) -> Result<bool> {
        let parts = |head: &Head| HashSet::from_iter(head.parts.iter().map(Part::name));
        let dropped = &parts(&self.transaction.head()) - &parts(&head);
        let frees_space = dropped.iter().any(|name| name.kind != PartKind::Cache);
        // No later head lists what this one has dropped, and its writer may not live to delete that.
        let swap = self.swap(head)?;
        if let Err(error) = self.transaction.tidy_up() {
            let kind = if frees_space || self.purges {
                WarningKind::Skipped
            } else {
                WarningKind::Notice
            };
            let message = format_args!("{error}; what is no longer needed stays for now");
            self.transaction.context.warn(kind, None, message);
        }
        Ok(swap == Swap::Done)
    }
}

impl Write for FolderWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut write = || {
            if self.makes_checkpoints && self.volumes.is_in_pack() {
                // A swap that fails may have deleted packs, which no later head must list.
                (self.checkpoint_if_due()).map_err(|error| self.volumes.fail(error))?;
            }
            self.volumes.write_some(bytes)
        };
        Ok(write().map_err(|error| self.explain(error))?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
