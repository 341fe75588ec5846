//! Examining files' content on the pool, and taking the results in order.
//!
//! The calling thread gets each extent from an [`OrderedReader`], as a share of its decoded block.
//! The pool examines batches of those pieces, and the calling thread hands each piece with its
//! result to a [`Consumer`].

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::ordered::{OrderedReader, SharedBytes};
use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::select::Selection;
use crate::read::frames::Slot;
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::Selected;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::pipeline::JobWindow;

/// A batch is full with this much content, or this many pieces.
const BATCH_LEN: usize = 2 << 20;
const BATCH_PIECES: usize = 1024;
/// The most blocks that one batch keeps in memory.
const BATCH_BLOCKS: usize = 4;
/// The most memory for entries that are read ahead, to learn which blocks will be needed.
const LOOKAHEAD: u64 = 8 << 20;

/// A stretch of a file's content.
#[derive(Clone, Copy)]
pub struct ContentPiece<'a> {
    pub bytes: &'a [u8],
    /// Where the bytes start in the file.
    pub position: u64,
    /// Whether the file ends with these bytes.
    pub is_last: bool,
}

/// Takes each file's content in order, up to its first gap. Joined streams are one file.
pub trait Consumer {
    /// What the pool has found out about a piece.
    type Finding: Send + 'static;

    fn data(&mut self, file: &Entry, piece: ContentPiece, finding: Self::Finding) -> Result<()>;

    fn hole(&mut self, file: &Entry, len: u64) -> Result<()>;

    fn end(&mut self, file: &Entry, ending: Ending) -> Result<()>;
}

/// How a file has turned out. Any but a whole one has been named in a warning.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    Whole,
    /// All of the content came, but the file is marked or fails its checksum.
    Suspect,
    /// The content stopped at a gap.
    CutShort,
}

/// Has the pool call `examine` on each piece of the selected files, and passes the findings to
/// `consumer` in order of path. Fails, after all the files, if a pattern has matched nothing, or only
/// symbolic links.
pub fn examine_files<C: Consumer>(
    catalog: &Catalog,
    selection: &Selection,
    examine: impl Fn(ContentPiece) -> C::Finding + Send + Sync + 'static,
    consumer: C,
) -> Result<()> {
    let mut files = Files::new(catalog, selection)?;
    let mut reader = OrderedReader::sharing(&catalog.blocks);
    let mut batches = Batches::new(catalog, Arc::new(examine), consumer);
    let mut position = 0;
    while let Some(file) = files.next(&mut reader)? {
        let ends_file = file.kind != EntryKind::Stream || !files.is_stream_next();
        let file = Arc::new(file);
        let part = |content, position, ends_entry| Part {
            file: Arc::clone(&file),
            content,
            position,
            ends_entry,
            ends_file: ends_entry && ends_file,
        };
        if file.extents.is_empty() {
            let nothing = Content::Data(SharedBytes::Copied(Vec::new()));
            batches.add(part(nothing, position, true))?;
        }
        for (index, &extent) in file.extents.iter().enumerate() {
            let content = if !extent.is_hole() {
                (reader.share(file.segment, extent)?).map_or(Content::Gap, Content::Data)
            } else if file.is_whole() {
                Content::Hole(extent.len)
            } else {
                Content::Gap
            };
            batches.add(part(content, position, index + 1 == file.extents.len()))?;
            position = extent.len.saturating_add(position);
        }
        if ends_file {
            position = 0;
        }
    }
    batches.finish()?;
    files.finish()
}

/// The selected entries that have content, read some way ahead.
struct Files {
    entries: Selected,
    /// For each pattern that has matched: a symbolic link, if it has matched nothing but links.
    links: BTreeMap<usize, Option<Entry>>,
    is_exhausted: bool,
    ahead: VecDeque<Entry>,
    /// The memory of `ahead`, and its limit.
    weight: u64,
    room: u64,
    charge: Charge,
}

impl Files {
    fn new(catalog: &Catalog, selection: &Selection) -> Result<Self> {
        let context = &catalog.archive().context;
        Ok(Self {
            entries: Selected::new(catalog, selection)?,
            links: BTreeMap::new(),
            is_exhausted: false,
            ahead: VecDeque::new(),
            weight: 0,
            room: LOOKAHEAD.min(context.budget.available() / 16),
            charge: catalog.archive().charge("the files' extents"),
        })
    }

    /// The next file. `reader` is told to expect the files after it.
    fn next(&mut self, reader: &mut OrderedReader) -> Result<Option<Entry>> {
        let mut patterns = Vec::new();
        while !self.is_exhausted && (self.weight < self.room || self.ahead.len() < 2) {
            let Some(entry) = self.entries.next_with_patterns(&mut patterns)? else {
                self.is_exhausted = true;
                break;
            };
            for &pattern in &patterns {
                if entry.kind == EntryKind::Symlink {
                    self.links
                        .entry(pattern)
                        .or_insert_with(|| Some(entry.clone()));
                } else {
                    self.links.insert(pattern, None);
                }
            }
            self.admit(entry, reader)?;
        }
        let file = self.ahead.pop_front();
        self.weight -= file.as_ref().map_or(0, Entry::weight) as u64;
        Ok(file)
    }

    fn admit(&mut self, entry: Entry, reader: &mut OrderedReader) -> Result<()> {
        self.entries.mention_stand_in(&entry);
        let is_passed_over = self.entries.warn_if_stood_in_for(&entry, self.ahead.back());
        if !is_passed_over && entry.kind.has_content() {
            self.weight += entry.weight() as u64;
            self.charge.set(self.weight)?;
            reader.expect(&entry, 0..entry.size);
            self.ahead.push_back(entry);
        }
        Ok(())
    }

    /// Silence about a link that was asked for would pass for a finding about its target.
    fn finish(self) -> Result<()> {
        self.entries.finish()?;
        let Some(link) = self.links.into_values().flatten().next() else {
            return Ok(());
        };
        let message = format_args!("{} is a symbolic link; name its target", link.label());
        Err(Error::new(ErrorKind::NotFound, message).at(link.path()))
    }

    fn is_stream_next(&self) -> bool {
        (self.ahead.front()).is_some_and(|next| next.kind == EntryKind::Stream)
    }
}

/// One extent of a file, on its way through the pool.
struct Part {
    file: Arc<Entry>,
    content: Content,
    position: u64,
    ends_entry: bool,
    /// Differs from `ends_entry` only where another stream follows.
    ends_file: bool,
}

enum Content {
    Data(SharedBytes),
    Hole(u64),
    /// Lost to damage, or never stored.
    Gap,
}

impl Part {
    fn piece(&self) -> Option<ContentPiece<'_>> {
        let Content::Data(bytes) = &self.content else {
            return None;
        };
        Some(ContentPiece {
            bytes: bytes.as_slice(),
            position: self.position,
            is_last: self.ends_file,
        })
    }
}

/// A part, with the checksum and the finding of its data if it has any.
type Examined<F> = (Part, Option<(u32, F)>);

/// Gathers parts into jobs, and delivers what the jobs return.
struct Batches<'a, C: Consumer> {
    context: &'a Context,
    examine: Arc<dyn Fn(ContentPiece) -> C::Finding + Send + Sync>,
    consumer: C,
    window: JobWindow<Vec<Examined<C::Finding>>>,
    /// The next job, the length of its content, and the blocks that hold the content.
    parts: Vec<Part>,
    len: usize,
    blocks: Vec<Arc<Slot>>,
    most_blocks: usize,
    /// The checksum of the entry that is being delivered, and how its file has fared so far.
    checksum: u32,
    ending: Ending,
}

impl<'a, C: Consumer> Batches<'a, C> {
    fn new(
        catalog: &'a Catalog,
        examine: Arc<dyn Fn(ContentPiece) -> C::Finding + Send + Sync>,
        consumer: C,
    ) -> Self {
        let context = &catalog.archive().context;
        let block_sizes = catalog.blocks.segments.iter().map(|it| it.block_size);
        // Findings may take as much as their block, and the decoders need half of the memory.
        let cost = 4 * block_sizes.fold(BATCH_LEN, usize::max);
        // More batches would push the decoded blocks out of the processor's cache.
        let depth = context.depth(cost, cost).min(context.threads + 1);
        let affordable = context.memory / (cost * depth) as u64;
        Self {
            context,
            examine,
            consumer,
            window: JobWindow::new(&context.pool, depth),
            parts: Vec::new(),
            len: 0,
            blocks: Vec::new(),
            most_blocks: affordable.clamp(1, BATCH_BLOCKS as u64) as usize,
            checksum: 0,
            ending: Ending::Whole,
        }
    }

    fn add(&mut self, part: Part) -> Result<()> {
        if let Content::Data(SharedBytes::InBlock(block, _)) = &part.content
            && !self.blocks.iter().any(|held| Arc::ptr_eq(held, block))
        {
            if self.blocks.len() == self.most_blocks {
                self.submit()?;
            }
            self.blocks.push(Arc::clone(block));
        }
        self.len += part.piece().map_or(0, |piece| piece.bytes.len());
        self.parts.push(part);
        if self.len >= BATCH_LEN || self.parts.len() == BATCH_PIECES {
            self.submit()?;
        }
        Ok(())
    }

    fn submit(&mut self) -> Result<()> {
        // The sooner a block is let go, the likelier its buffer is still cached for the next one.
        while let Some(batch) = self.window.pop_finished() {
            self.deliver_batch(batch)?;
        }
        if !self.window.has_room(usize::MAX) {
            self.deliver_oldest()?;
        }
        let (parts, examine) = (std::mem::take(&mut self.parts), Arc::clone(&self.examine));
        self.len = 0;
        self.blocks.clear();
        self.window.push(move || {
            let examined = parts.into_iter().map(|part| {
                let result = part.piece().map(|it| (crc32(it.bytes), examine(it)));
                (part, result)
            });
            examined.collect()
        });
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        self.submit()?;
        while self.deliver_oldest()? {}
        Ok(())
    }

    /// Delivers the oldest job's parts, and says whether there was a job.
    fn deliver_oldest(&mut self) -> Result<bool> {
        let Some(batch) = self.window.pop() else {
            return Ok(false);
        };
        self.deliver_batch(batch)?;
        Ok(true)
    }

    fn deliver_batch(&mut self, batch: Vec<Examined<C::Finding>>) -> Result<()> {
        self.context.check_cancelled()?;
        (batch.into_iter()).try_for_each(|examined| self.deliver(examined))
    }

    fn deliver(&mut self, (part, result): Examined<C::Finding>) -> Result<()> {
        let file = &*part.file;
        let has_stopped = self.ending == Ending::CutShort;
        if let Some((piece, (checksum, finding))) = part.piece().zip(result) {
            let len = piece.bytes.len() as u64;
            self.checksum = join(self.checksum, checksum, len);
            self.context.advance(len);
            if !has_stopped {
                self.consumer.data(file, piece, finding)?;
            }
        } else if let Content::Hole(len) = part.content {
            self.checksum = with_zeros(self.checksum, len);
            if !has_stopped {
                self.consumer.hole(file, len)?;
            }
        } else {
            self.ending = Ending::CutShort;
        }
        if part.ends_entry {
            self.check_entry(file);
        }
        if part.ends_file {
            let ending = std::mem::replace(&mut self.ending, Ending::Whole);
            self.consumer.end(file, ending)?;
        }
        Ok(())
    }

    /// Counts the entry whose last part has been delivered, or warns that it is no true copy.
    fn check_entry(&mut self, entry: &Entry) {
        let checksum = std::mem::take(&mut self.checksum);
        let is_lost = !entry.accepts(checksum) || self.ending == Ending::CutShort;
        let lost = is_lost.then_some(EntryStatus::LOST);
        if let Some(complaint) = entry.status.complaint().or(lost) {
            self.context.name_loss(entry, complaint);
            self.ending = self.ending.max(Ending::Suspect);
        } else {
            self.context.count_entry(entry);
        }
    }
}
