//! Paths on the disk as members for another format, which needs each one's size before its content.
//!
//! The pool reads small files ahead. The caller reads the rest when their turn comes: large and
//! sparse files, and those that were not what the walk saw.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::batch::{DiskFile, OWN_BLOCK, Part, PartSource};
use super::batch_reader::read_batch;
use super::confirm::{OpenFile, Trouble, unreadable};
use super::disk_state::DiskState;
use super::inputs::Inputs;
use super::options::CreateOptions;
use super::own_files::OwnFiles;
use super::repeats::Repeats;
use super::serial_read::{DataOrHole, SerialRead};
use super::{attributes, paths};
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryKind, EntryStatus, Extent};
use crate::model::error::Result;
use crate::model::member::{MemberSink, without_holes};
use crate::runtime::buffer::Buffer;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline::JobWindow;
use crate::sys::location::Cursor;
use crate::sys::walk::Node;

/// The most content, and the most entries, in a job.
const JOB_LEN: usize = 2 << 20;
const JOB_PARTS: usize = 1024;
/// A file that claims no more than this is read whole before its header is written.
const SMALL_FILE: u64 = 1 << 20;
/// How far such a file is followed past its size, as those of `/proc` have to be.
const MAX_UNCLAIMED: u64 = 32 << 20;

/// Gives all that `inputs` hold to `sink`, in the order of the walk.
pub fn read_paths(
    inputs: Inputs,
    own_files: OwnFiles,
    context: &Arc<Context>,
    options: &CreateOptions,
    sink: &mut dyn MemberSink,
) -> Result<OwnFiles> {
    let mut reader = MemberReader {
        context,
        options: Arc::new(options.clone()),
        sink,
        disk: DiskState::default(),
        cursor: Cursor::default(),
        parts: Vec::new(),
        len: 0,
        buffers: ObjectPool::default(),
        window: JobWindow::new(&context.pool, context.depth(JOB_LEN, JOB_LEN)),
        first_names: HashMap::new(),
    };
    reader.disk.own_files = own_files;
    let mut repeats = inputs.may_repeat().then(|| Repeats::new(context));
    paths::walk(inputs, context, options, true, |mut visit| {
        if let Some(repeats) = &mut repeats {
            repeats.settle(&mut visit)?;
        }
        paths::node_of(visit, context, options)
            .map_or(Ok(()), |(path, node)| reader.add(path, node))
    })?;
    reader.submit()?;
    while reader.pass_on_oldest()? {}
    Ok(reader.disk.own_files)
}

struct MemberReader<'a> {
    context: &'a Arc<Context>,
    options: Arc<CreateOptions>,
    sink: &'a mut dyn MemberSink,
    disk: DiskState,
    cursor: Cursor,
    /// The next job, and the length of its content.
    parts: Vec<Part>,
    len: usize,
    buffers: ObjectPool<Buffer>,
    window: JobWindow<Result<(Vec<Part>, Pooled<Buffer>)>>,
    /// By link number: the path under which the sink has the whole file.
    first_names: HashMap<u64, Vec<u8>>,
}

impl MemberReader<'_> {
    fn add(&mut self, path: Vec<u8>, mut node: Node) -> Result<()> {
        let (context, status) = (self.context, node.status);
        if (self.disk).leaves_out(context, &path, &node, &mut self.cursor) {
            return Ok(());
        }
        let Ok(mut entry) = self.disk.entry_of(context, &self.options, path, &mut node) else {
            return Ok(());
        };
        let (earlier, size) = (self.disk.links.number_of(&status), status.stamp.size);
        entry.link = earlier.unwrap_or_else(|| self.disk.links.new_number(&status));
        let seen = DiskFile {
            parent: node.parent,
            status,
        };
        let source = if entry.kind != EntryKind::File {
            PartSource::Batch
        } else if earlier.is_some() || size > SMALL_FILE || self.options.skips_holes(&status) {
            entry.size = size;
            PartSource::Postponed(seen)
        } else {
            if self.len + size as usize > JOB_LEN {
                self.submit()?;
            }
            let (block, offset, len) = (OWN_BLOCK, self.len as u32, size);
            entry.push_extent(Extent { block, offset, len });
            self.len += size as usize;
            PartSource::Disk(seen)
        };
        self.parts.push(Part {
            record: Record::whole(entry),
            source,
            trouble: node.trouble,
        });
        match self.parts.len() {
            JOB_PARTS => self.submit(),
            _ => Ok(()),
        }
    }

    fn submit(&mut self) -> Result<()> {
        if !self.window.has_room(usize::MAX) {
            self.pass_on_oldest()?;
        }
        let (context, options) = (Arc::clone(self.context), Arc::clone(&self.options));
        // One more byte shows that a file is longer than it claims.
        let mut data = self.buffers.take(|| Buffer::new(JOB_LEN + 1));
        let mut parts = std::mem::take(&mut self.parts);
        self.len = 0;
        self.window.push(move || {
            read_batch(&context, &options, &mut parts, &mut data, |_, _| ())?;
            Ok((parts, data))
        });
        Ok(())
    }

    /// Gives the oldest job's entries to the sink, and says whether there was a job.
    fn pass_on_oldest(&mut self) -> Result<bool> {
        let Some((parts, data)) = self.window.pop().transpose()? else {
            return Ok(false);
        };
        for Part {
            record,
            source,
            trouble,
        } in parts
        {
            let entry = record.entry;
            if let Some(first) = self.first_names.get(&entry.link)
                && self.sink.link(&entry, first)?
            {
                continue;
            }
            match (source, trouble) {
                (PartSource::Postponed(seen), _) => self.read_file(entry, &seen)?,
                (_, Some(why)) if entry.kind != EntryKind::Directory => {
                    self.warn(&entry, &why, "it is left out");
                }
                (_, trouble) => {
                    if let Some(why) = trouble {
                        self.warn(&entry, &why, "what it holds may be left out");
                    }
                    let content = entry.extents.first().map(|extent| &data[extent.range()]);
                    self.pass_on(&entry, content.unwrap_or_default())?;
                }
            }
        }
        Ok(true)
    }

    fn warn(&self, entry: &Entry, why: &str, outcome: &str) {
        let message = format_args!("{}: {why}; {outcome}", entry.label());
        (self.context).warn(WarningKind::Unreadable, Some(&entry.path), message);
    }

    fn pass_on(&mut self, entry: &Entry, content: &[u8]) -> Result<()> {
        self.sink.begin(entry, &without_holes(entry.size))?;
        if !content.is_empty() {
            self.sink.write(0, content)?;
        }
        self.end(entry)
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        if entry.link != 0 && entry.is_whole() {
            (self.first_names.entry(entry.link)).or_insert_with(|| entry.path.clone());
        }
        self.sink.end(entry)
    }

    /// Adds the file that is at `planned`'s path by now, with the metadata that it has by now.
    fn read_file(&mut self, planned: Entry, seen: &DiskFile) -> Result<()> {
        let (context, options) = (self.context, &*self.options);
        let path = &planned.path;
        let opened = OpenFile::regular(&mut self.cursor, &seen.parent, path, context, options);
        if let Err((_, why)) = &opened {
            self.warn(&planned, why, "it is left out");
        }
        let Ok(Some(open)) = opened else {
            return Ok(());
        };
        let mut node = Node::new(&seen.parent, open.status);
        let Ok(mut entry) = self
            .disk
            .entry_of(context, options, planned.path, &mut node)
        else {
            return Ok(());
        };
        if open.status.stamp == seen.status.stamp {
            entry.link = planned.link;
        }
        attributes::read(context, options, &open.file, &mut entry);
        entry.size = open.status.stamp.size;
        if entry.size > SMALL_FILE || open.skips_holes {
            self.stream(entry, &open)
        } else {
            self.read_whole(entry, &open)
        }
    }

    /// Reads a small file whole, so that its header can state the length that it turns out to have.
    fn read_whole(&mut self, mut entry: Entry, open: &OpenFile) -> Result<()> {
        let mut content = Vec::new();
        let verdict = open.read_all(self.context, &entry.path, MAX_UNCLAIMED, |next| {
            if let DataOrHole::Data(bytes) = next {
                content.extend_from_slice(bytes);
            }
            Ok(())
        })?;
        match verdict {
            Ok(()) => {}
            Err((EntryStatus::Changed, why)) => {
                self.warn(&entry, &why, "its stored bytes may be wrong");
                entry.status = EntryStatus::Changed;
            }
            Err((_, why)) => {
                self.warn(&entry, &why, "it is left out");
                return Ok(());
            }
        }
        entry.size = content.len() as u64;
        self.pass_on(&entry, &content)
    }

    /// Passes a large or sparse file on as it is read, after a header with the size that it claims.
    fn stream(&mut self, mut entry: Entry, open: &OpenFile) -> Result<()> {
        let ranges = if open.skips_holes {
            open.file.data_ranges(entry.size).collect()
        } else {
            without_holes(entry.size)
        };
        self.sink.begin(&entry, &ranges)?;
        let verdict = self.copy(open, &ranges)?;
        if let Err((status, why)) =
            verdict.and_then(|sum| open.conclude(self.context, &entry.path, sum))
        {
            self.warn(&entry, &why, "its stored bytes may be wrong");
            entry.status = status;
        }
        self.end(&entry)
    }

    /// Returns the checksum of the whole file. The outer error is the sink's.
    fn copy(&mut self, open: &OpenFile, ranges: &[Range<u64>]) -> Result<Result<u32, Trouble>> {
        // The header has fixed where the holes are, so the reader must not look for them.
        let mut content = SerialRead::new(&open.file, false);
        for range in ranges {
            content.skip_to(range.start);
            while content.len < range.end {
                let position = content.len;
                match content.next_before(range.end) {
                    Ok(Some(DataOrHole::Data(bytes))) => self.sink.write(position, bytes)?,
                    Ok(_) => return Ok(Err(open.explain_short_read())),
                    Err(cause) => return Ok(Err(unreadable(cause))),
                }
            }
        }
        content.skip_to(open.status.stamp.size);
        Ok(Ok(content.checksum))
    }
}
