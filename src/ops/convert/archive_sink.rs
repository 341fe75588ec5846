//! The sink that writes a hufpack archive.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use crate::format::limits::MIN_BLOCK_SIZE;
use crate::model::entry::{Entry, Extent};
use crate::model::error::Result;
use crate::model::member::{MemberSink, final_hole, total};
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::store::pending::PendingArchive;
use crate::write::{ArchiveWriter, Batcher, CreateOptions, PartSource, SegmentPlan};

/// A hard link repeats its file's attributes and extents, of which the batcher sees nothing. So a batch
/// is ended once its links repeat this much, far short of what a reader takes ahead of a block.
const MAX_REPEATED_WEIGHT: u64 = 4 << 20;
/// Few entries weigh more, so only theirs is remembered.
const USUAL_WEIGHT: u64 = 1 << 10;

/// Writes to `out` an archive of what `fill` gives to its sink, and commits it.
pub fn write_archive(
    out: PendingArchive,
    context: &Arc<Context>,
    options: &CreateOptions,
    fill: impl FnOnce(&mut dyn MemberSink) -> Result<()>,
) -> Result<Report> {
    let (label, plan) = (out.label.clone(), SegmentPlan::default());
    let mut writer = ArchiveWriter::start(out, &label, Arc::clone(context), options, plan)?;
    writer.feed(|batcher| fill(&mut ArchiveSink::new(batcher, context, options)))?;
    writer.commit()
}

struct ArchiveSink<'a> {
    batcher: &'a mut Batcher<'a>,
    options: &'a CreateOptions,
    /// How much of the open entry has come.
    position: u64,
    /// By link number: at least the memory that its entry takes.
    weights: HashMap<u64, u64>,
    memory: Charge,
    repeated_weight: u64,
}

impl<'a> ArchiveSink<'a> {
    fn new(batcher: &'a mut Batcher<'a>, context: &Context, options: &'a CreateOptions) -> Self {
        Self {
            batcher,
            options,
            position: 0,
            weights: HashMap::new(),
            memory: context.budget.charge("the hard links"),
            repeated_weight: 0,
        }
    }

    fn start(&mut self, entry: &Entry, source: PartSource, stored: u64) -> Result<()> {
        let mut entry = entry.metadata();
        self.options.normalize_entry(&mut entry);
        self.position = 0;
        self.batcher.begin(entry, source, stored)
    }
}

impl MemberSink for ArchiveSink<'_> {
    fn begin(&mut self, entry: &Entry, ranges: &[Range<u64>]) -> Result<()> {
        let stored = total(ranges);
        let extents = 2 * ranges.len() as u64 + stored / MIN_BLOCK_SIZE as u64 + 1;
        let weight = entry.weight() as u64 + extents * size_of::<Extent>() as u64;
        if entry.link != 0 && weight > USUAL_WEIGHT {
            self.memory.add_item::<(u64, u64)>(0)?;
            self.weights.insert(entry.link, weight);
        }
        self.start(entry, PartSource::Batch, stored)
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        self.batcher.hole(position - self.position);
        self.position = position + bytes.len() as u64;
        self.batcher.write(bytes)
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        self.batcher.hole(final_hole(entry, self.position));
        self.batcher.end(entry.status, None);
        Ok(())
    }

    fn link(&mut self, entry: &Entry, _: &[u8]) -> Result<bool> {
        if self.repeated_weight > MAX_REPEATED_WEIGHT {
            self.batcher.flush()?;
            self.repeated_weight = 0;
        }
        self.repeated_weight += self.weights.get(&entry.link).unwrap_or(&USUAL_WEIGHT);
        self.start(entry, PartSource::FirstName, 0).map(|()| true)
    }
}
