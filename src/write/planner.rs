//! Turning what the walk found into entries, and saying where their content is.

use std::sync::Arc;

use super::batch::{DiskFile, PartSource};
use super::batcher::Batcher;
use super::confirm::{OpenFile, SplitFile, Trouble};
use super::disk_state::DiskState;
use super::inputs::Inputs;
use super::options::CreateOptions;
use super::serial_read::DataOrHole;
use super::update::{Baseline, Purpose};
use super::worker::BlockWorker;
use super::{attributes, paths};
use crate::format::limits::MAX_FILE_SIZE;
use crate::format::records;
use crate::format::snapshot::Totals;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::runtime::context::Context;
use crate::runtime::monitor::FileChanges;
use crate::sys::location::Cursor;
use crate::sys::walk::{Finding, Node, Visit};

pub struct BatchPlanner<'a> {
    batcher: &'a mut Batcher<'a>,
    context: &'a Arc<Context>,
    options: &'a CreateOptions,
    disk: &'a mut DiskState,
    cursor: Cursor,
}

/// What a walk has found.
#[derive(Clone, Copy, Default)]
#[cfg_attr(not(feature = "backup"), allow(dead_code))]
pub struct WalkSummary {
    pub totals: Totals,
    pub changes: FileChanges,
}

/// Who reads a regular file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadBy {
    Workers,
    Planner,
}

impl<'a> BatchPlanner<'a> {
    pub fn new(
        batcher: &'a mut Batcher<'a>,
        worker: &'a BlockWorker,
        disk: &'a mut DiskState,
    ) -> Self {
        Self {
            batcher,
            context: &worker.context,
            options: &worker.options,
            disk,
            cursor: Cursor::default(),
        }
    }

    /// Plans all that `inputs` hold, or what of it `baseline` calls for.
    pub fn add_inputs(
        &mut self,
        inputs: Inputs,
        mut baseline: Option<Baseline>,
    ) -> Result<WalkSummary> {
        let (context, options) = (self.context, self.options);
        self.disk.is_delta = (baseline.as_ref()).is_some_and(|it| it.purpose == Purpose::Delta);
        self.disk.scope.begin_walk(&inputs, options);
        let mut totals = Totals::default();
        paths::walk(inputs, context, options, baseline.is_none(), |visit| {
            self.add_visit(visit, baseline.as_mut(), &mut totals)
        })?;
        let mut changes = FileChanges {
            new: totals.files,
            ..FileChanges::default()
        };
        if let Some(baseline) = &mut baseline {
            self.add_deletions(baseline, None)?;
            changes = baseline.changes;
        }
        Ok(WalkSummary { totals, changes })
    }

    fn add_visit(
        &mut self,
        visit: Visit,
        mut baseline: Option<&mut Baseline>,
        totals: &mut Totals,
    ) -> Result<()> {
        self.disk.scope.see(&visit);
        if let Some(baseline) = &mut baseline {
            self.add_deletions(baseline, Some(&visit.path))?;
            baseline.see(&visit);
        }
        if let Finding::Unreadable(_) = visit.finding {
            if let Some(baseline) = &mut baseline {
                baseline.take(&visit.path)?;
            }
            totals.entries += 1;
            self.add_unexamined(visit.path.clone())?;
        }
        let Some((path, node)) = paths::node_of(visit, self.context, self.options) else {
            return Ok(());
        };
        if (self.disk).leaves_out(self.context, &path, &node, &mut self.cursor) {
            self.disk.scope.pass_over(path);
            return Ok(());
        }
        totals.entries += 1;
        if node.status.is(EntryKind::File) {
            totals.files += 1;
            totals.content_bytes = (totals.content_bytes).saturating_add(node.status.stamp.size);
        }
        let Some(baseline) = baseline else {
            return self.add(path, node);
        };
        match baseline.unchanged_entry(&path, &node, self.options)? {
            None => self.add(path, node),
            Some(stored) if baseline.purpose != Purpose::FullListing => {
                self.pass_over(path, node, &stored)
            }
            Some(stored) => match baseline.reuse.borrow(&stored) {
                Some(borrowed) => self.carry_over(borrowed, node),
                None => self.add(path, node),
            },
        }
    }

    fn add(&mut self, path: Vec<u8>, node: Node) -> Result<()> {
        for (path, node) in self.disk.links.take_passed_over(&node.status) {
            self.store(path, node, ReadBy::Workers)?;
        }
        self.store(path, node, ReadBy::Workers)
    }

    /// Adds what the archive holds unchanged as `stored`, only if its hard links need that.
    fn pass_over(&mut self, path: Vec<u8>, node: Node, stored: &Entry) -> Result<()> {
        let needed = self.disk.links.pass_over((path, node), stored);
        needed.map_or(Ok(()), |(path, node)| self.add(path, node))
    }

    /// Lists an unchanged entry again, with the content that it borrows.
    fn carry_over(&mut self, mut entry: Entry, node: Node) -> Result<()> {
        if self.disk.links.number_of(&node.status).is_some() {
            return self.store(entry.path, node, ReadBy::Workers);
        }
        entry.link = self.disk.links.new_number(&node.status);
        let (checksum, extents) = (entry.checksum, entry.take_extents());
        let source = PartSource::Borrowed { extents, checksum };
        self.batcher.begin(entry, source, 0)
    }

    /// Records the baseline's paths that come before `next` and were not stored.
    fn add_deletions(&mut self, baseline: &mut Baseline, next: Option<&[u8]>) -> Result<()> {
        while let Some(path) = baseline.next_gone(next)? {
            let entry = Entry::new(path, EntryKind::Deleted, 0);
            self.batcher.begin(entry, PartSource::Batch, 0)?;
        }
        Ok(())
    }

    /// Keeps an earlier snapshot's entry from standing in for a `path` that is not stored after all.
    fn retract(&mut self, path: Vec<u8>) -> Result<()> {
        let entry = Entry::new(path, EntryKind::Deleted, 0);
        if self.disk.is_delta && records::check(&entry).is_ok() {
            self.batcher.begin(entry, PartSource::Batch, 0)?;
        }
        Ok(())
    }

    /// Adds a marked entry for a name of which not even the kind is known.
    fn add_unexamined(&mut self, path: Vec<u8>) -> Result<()> {
        let entry = if path.is_empty() {
            Entry::new(path, EntryKind::Directory, 0o700)
        } else {
            Entry::new(path, EntryKind::File, 0o600)
        };
        if records::check(&entry).is_ok() {
            self.batcher.begin(entry, PartSource::Batch, 0)?;
            self.batcher.end(EntryStatus::Incomplete, None);
        }
        Ok(())
    }

    /// The entry for `node`, unless the format cannot hold it.
    fn entry_of(&mut self, path: Vec<u8>, node: &mut Node) -> Result<Option<Entry>> {
        match (self.disk).entry_of(self.context, self.options, path, node) {
            Ok(entry) => Ok(Some(entry)),
            Err(path) => {
                self.disk.scope.leave_out(path.clone());
                self.retract(path).map(|()| None)
            }
        }
    }

    /// Adds the file that is at `path` by now, with the metadata that it has by now.
    pub fn add_postponed(&mut self, path: Vec<u8>, seen: &DiskFile) -> Result<()> {
        self.context.check_cancelled()?;
        self.store(path, Node::new(&seen.parent, seen.status), ReadBy::Planner)
    }

    fn store(&mut self, path: Vec<u8>, mut node: Node, reader: ReadBy) -> Result<()> {
        let status = &node.status;
        // A file in one batch is left to its worker, which hands it back if it has changed. Any
        // other has its size and metadata written before it is all read, so those must be fresh.
        let needs_opening = status.is(EntryKind::File)
            && (reader == ReadBy::Planner
                || (self.options.skips_holes(status)
                    || self.batcher.would_split(status.stamp.size))
                    && self.disk.links.number_of(status).is_none());
        let mut open = None;
        if needs_opening {
            let (context, options) = (self.context, self.options);
            open = match OpenFile::regular(&mut self.cursor, &node.parent, &path, context, options)
            {
                Ok(None) => return self.retract(path),
                Ok(open) => open,
                Err(trouble) => return self.store_unread(path, node, trouble),
            };
        }
        node.status = open.as_ref().map_or(node.status, |open| open.status);
        let Some(mut entry) = self.entry_of(path, &mut node)? else {
            return Ok(());
        };
        let (is_file, status) = (entry.kind == EntryKind::File, node.status);
        let seen = DiskFile {
            parent: Arc::clone(&node.parent),
            status,
        };
        if let Some(number) = self.disk.links.number_of(&status) {
            entry.link = number;
            let source = if is_file {
                PartSource::FirstNameOnDisk(seen)
            } else {
                PartSource::FirstName
            };
            return self.batcher.begin(entry, source, 0);
        }
        entry.link = self.disk.links.new_number(&status);
        match open {
            Some(open) if reader == ReadBy::Planner => self.read_content(entry, &open),
            Some(open) => self.plan_open_file(entry, open, seen),
            None if is_file => {
                self.batcher
                    .begin(entry, PartSource::Disk(seen), status.stamp.size)?;
                self.batcher.plan(0..status.stamp.size)
            }
            None => {
                self.batcher.begin(entry, PartSource::Batch, 0)?;
                if node.trouble.is_some() {
                    self.batcher.end(EntryStatus::Incomplete, node.trouble);
                }
                Ok(())
            }
        }
    }

    /// Adds a marked entry for a file of which no byte could be read.
    fn store_unread(
        &mut self,
        path: Vec<u8>,
        mut node: Node,
        (status, why): Trouble,
    ) -> Result<()> {
        if let Some(entry) = self.entry_of(path, &mut node)? {
            self.batcher.begin(entry, PartSource::Batch, 0)?;
            self.batcher.hole(node.status.stamp.size);
            self.batcher.end(status, Some(why));
        }
        Ok(())
    }

    fn plan_open_file(&mut self, entry: Entry, open: OpenFile, seen: DiskFile) -> Result<()> {
        let (size, split) = (open.status.stamp.size, SplitFile::new(open));
        let open = Arc::clone(&split.open);
        self.batcher
            .begin(entry, PartSource::Split(Box::new(split)), size)?;
        if open.skips_holes {
            let mut position = 0;
            for data in open.file.data_ranges(size) {
                self.batcher.hole(data.start - position);
                position = data.end;
                self.batcher.plan(data)?;
            }
            self.batcher.hole(size - position);
        } else {
            self.batcher.plan(0..size)?;
        }
        // A batch can hold thousands of sparse files, too many to keep open.
        self.batcher.set_source_if_entire(PartSource::Disk(seen));
        Ok(())
    }

    fn read_content(&mut self, mut entry: Entry, open: &OpenFile) -> Result<()> {
        attributes::read(self.context, self.options, &open.file, &mut entry);
        let (path, size) = (entry.path.clone(), open.status.stamp.size);
        self.batcher.begin(entry, PartSource::Batch, size)?;
        let verdict = open.read_all(self.context, &path, MAX_FILE_SIZE, |next| match next {
            DataOrHole::Data(bytes) => self.batcher.write(bytes),
            DataOrHole::Hole(len) => {
                self.batcher.hole(len);
                Ok(())
            }
        })?;
        if let Err((status, why)) = verdict {
            self.batcher.end(status, Some(why));
        }
        Ok(())
    }
}
