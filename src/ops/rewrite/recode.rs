//! Decoding each file and storing it again, with what cannot be decoded marked as lost.

use foldhash::HashSet;

use super::plan::{Entries, Plan, Step};
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::model::name::{self, Fingerprint};
use crate::read::content::ordered::{OrderedReader, Stretch};
use crate::read::index::catalog::Catalog;
use crate::write::{Batcher, CreateOptions, PartSource};

/// The blocks of this many entries are decoded ahead together.
const BATCH: usize = 4096;

/// Old entries that are not whole any more, by segment and path.
#[derive(Default)]
pub struct Losses(HashSet<(u32, Fingerprint)>);

impl Losses {
    pub fn contains(&self, entry: &Entry) -> bool {
        (self.0).contains(&(entry.segment, name::fingerprint(&entry.path)))
    }
}

#[derive(Default)]
pub struct Recoder {
    losses: Losses,
    /// The present segment's link numbers whose content has been stored, and those that were lost.
    links: HashSet<u64>,
    lost_links: HashSet<u64>,
}

impl Recoder {
    /// The step's options, which store duplicates once wherever the old archive does, and whether
    /// the step shares with other segments.
    pub fn layout(
        plan: &Plan,
        step: &Step,
        options: CreateOptions,
    ) -> Result<(CreateOptions, bool)> {
        // A stream may share no extent. Having no name, it sorts before all that have one.
        for entry in plan.old_entries(step)? {
            let entry = entry?;
            if entry.kind == EntryKind::Stream {
                return Ok((options.dedup(false), false));
            } else if !entry.path.is_empty() {
                break;
            }
        }
        let old = &plan.catalog.segments[step.last as usize];
        let shares = old.note.chunk_lists.is_some()
            || old.note.snapshot.is_standalone()
            || options.dedup && plan.steps.len() > 1;
        if old.header.shared_extents {
            return Ok((options.dedup(true), shares));
        }
        Ok((options, shares))
    }

    /// The entries that have turned out to be lost, if there are any.
    pub fn losses(&self) -> Option<&Losses> {
        (!self.losses.0.is_empty()).then_some(&self.losses)
    }

    /// Feeds one segment.
    pub fn fill(&mut self, feed: &mut Batcher, catalog: &Catalog, mut all: Entries) -> Result<()> {
        self.links.clear();
        self.lost_links.clear();
        let mut reader = OrderedReader::new(&catalog.blocks);
        loop {
            let entries = all.by_ref().take(BATCH).collect::<Result<Vec<_>>>()?;
            if entries.is_empty() {
                return Ok(());
            }
            for entry in &entries {
                reader.expect(entry, 0..entry.size);
            }
            for entry in &entries {
                let status = self.copy(entry, &mut reader, feed)?;
                if status != entry.status {
                    (self.losses.0).insert((entry.segment, name::fingerprint(&entry.path)));
                }
                if let Some(complaint) = status.complaint() {
                    catalog.archive().context.name_loss(entry, complaint);
                }
            }
        }
    }

    /// Returns the status that the copy has.
    fn copy(
        &mut self,
        entry: &Entry,
        reader: &mut OrderedReader,
        feed: &mut Batcher,
    ) -> Result<EntryStatus> {
        if entry.link != 0 && entry.kind.has_content() && !self.links.insert(entry.link) {
            feed.begin(entry.metadata(), PartSource::FirstName, 0)?;
            if self.lost_links.contains(&entry.link) {
                return Ok(EntryStatus::Lost);
            }
            return Ok(entry.status);
        }
        feed.begin(entry.metadata(), PartSource::Batch, entry.size)?;
        let is_sound = reader.read(entry, 0..entry.size, |stretch| match stretch {
            Stretch::Data(mut bytes) => feed.read_all(&mut bytes).map(drop),
            Stretch::Hole(len) | Stretch::Lost(len) => {
                feed.hole(len);
                Ok(())
            }
        })?;
        let (is_stream, mut status) = (entry.kind == EntryKind::Stream, entry.status);
        if !is_sound || is_stream && entry.extents.iter().any(|extent| extent.is_hole()) {
            status = EntryStatus::Lost;
            self.lost_links.insert(entry.link);
        }
        feed.end(status, None);
        // Its blocks must hold nothing else, and only nameless entries have come before it.
        if is_stream {
            feed.flush()?;
        }
        Ok(status)
    }
}
