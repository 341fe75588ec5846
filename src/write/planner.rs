//! Turning what the walk found into entries, and saying where their content is.

use std::sync::Arc;

use super::batch::{DiskFile, PartSource};
use super::batcher::Batcher;
use super::confirm::{OpenFile, SplitFile, Trouble, replaced, unreadable};
use super::disk_state::DiskState;
use super::inputs::Inputs;
use super::options::CreateOptions;
use super::serial_read::{SerialRead, Span};
use super::update::Baseline;
use super::worker::BlockWorker;
use super::{attributes, paths};
use crate::format::limits::MAX_FILE_SIZE;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::model::name::escape;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::location::Cursor;
use crate::sys::status::Status;
use crate::sys::walk::Node;
use crate::sys::{Errno, Syscall};

pub struct BatchPlanner<'a> {
    batcher: &'a mut Batcher,
    context: &'a Arc<Context>,
    options: &'a CreateOptions,
    disk: &'a mut DiskState,
    cursor: Cursor,
}

/// Who reads a regular file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadBy {
    Workers,
    Planner,
}

impl<'a> BatchPlanner<'a> {
    pub fn new(batcher: &'a mut Batcher, worker: &'a BlockWorker, disk: &'a mut DiskState) -> Self {
        Self {
            batcher,
            context: &worker.context,
            options: &worker.options,
            disk,
            cursor: Cursor::default(),
        }
    }

    /// Plans all that `inputs` hold, or what of it differs from `baseline`. Returns the number of
    /// all their files, and the sum of those files' sizes.
    pub fn add_inputs(
        &mut self,
        inputs: Inputs,
        mut baseline: Option<Baseline>,
    ) -> Result<(u64, u64)> {
        let (context, options) = (self.context, self.options);
        let (mut files, mut bytes) = (0, 0u64);
        paths::walk(inputs, context, options, baseline.is_none(), |visit| {
            if let Some(file) = visit.node().filter(|node| node.status.is(EntryKind::File)) {
                (files, bytes) = (files + 1, bytes.saturating_add(file.status.stamp.size));
            }
            let mut unchanged = None;
            if let Some(baseline) = &mut baseline {
                self.add_deletions(baseline, Some(&visit.path))?;
                unchanged = baseline.unchanged_entry(&visit, options)?;
            }
            match (paths::node_of(visit, context, options), unchanged) {
                (Some((path, node)), Some(stored)) => self.pass_over(path, node, &stored),
                (Some((path, node)), None) => self.add(path, node),
                (None, _) => Ok(()),
            }
        })?;
        if let Some(baseline) = &mut baseline {
            self.add_deletions(baseline, None)?;
        }
        Ok((files, bytes))
    }

    fn add(&mut self, path: Vec<u8>, node: Node) -> Result<()> {
        if (self.disk).leaves_out(self.context, &path, &node, &mut self.cursor) {
            return Ok(());
        }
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

    /// Records the baseline's paths that come before `next` and were not visited.
    fn add_deletions(&mut self, baseline: &mut Baseline, next: Option<&[u8]>) -> Result<()> {
        while let Some(path) = baseline.next_gone(next)? {
            let entry = Entry::new(path, EntryKind::Deleted, 0);
            self.batcher.begin(entry, PartSource::Batch, 0)?;
        }
        Ok(())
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
        let open = match needs_opening
            .then(|| OpenFile::new(&mut self.cursor, &node.parent, &path, self.options))
        {
            None => None,
            Some(Ok(open)) if open.status.is(EntryKind::File) => Some(open),
            Some(Ok(_)) => return self.store_unread(path, node, replaced()),
            Some(Err(Errno::NOENT)) if self.options.ignore_missing => {
                let message = format_args!("{} vanished before it could be read", escape(&path));
                self.context.warn(WarningKind::Notice, Some(&path), message);
                return Ok(());
            }
            Some(Err(cause)) => return self.store_unread(path, node, unreadable(cause)),
        };
        node.status = open.as_ref().map_or(node.status, |open| open.status);
        let Some(mut entry) = self
            .disk
            .entry_of(self.context, self.options, path, &mut node)
        else {
            return Ok(());
        };
        let (is_file, status) = (entry.kind == EntryKind::File, node.status);
        let seen = DiskFile {
            parent: Arc::clone(&node.parent),
            status,
        };
        if let Some(number) = self.disk.links.number_of(&status) {
            entry.link = number;
            let source = match is_file {
                true => PartSource::FirstNameOnDisk(seen),
                false => PartSource::FirstName,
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
        if let Some(entry) = self
            .disk
            .entry_of(self.context, self.options, path, &mut node)
        {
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
        let mut content = SerialRead::new(&open.file, open.skips_holes);
        let mut copied = self.copy(&mut content, size)?;
        // A file that has not grown may yet hold more than it claims, as those of `/proc` do. One
        // that has grown is not followed, since it might never end.
        let has_same_size = Status::of(&open.file).is_ok_and(|now| now.stamp.size == size);
        if copied.is_ok() && content.len == size && has_same_size && !open.skips_holes {
            copied = self.copy(&mut content, MAX_FILE_SIZE)?;
        }
        let confirm = |()| open.confirm(self.context, &path, content.len, content.checksum);
        if let Err((status, why)) = copied.map_err(unreadable).and_then(confirm) {
            self.batcher.end(status, Some(why));
        }
        Ok(())
    }

    /// Adds `content` up to `end` to the open entry. The outer error is the archive's.
    fn copy(&mut self, content: &mut SerialRead, end: u64) -> Result<Syscall<()>> {
        loop {
            match content.next_before(end) {
                Ok(Some(Span::Data(bytes))) => self.batcher.write(bytes)?,
                Ok(Some(Span::Hole(len))) => self.batcher.hole(len),
                ended => return Ok(ended.map(drop)),
            }
        }
    }
}
