//! Delivering content to wherever it goes, decoding each block once for all the files in it.
//!
//! Entries are cut into pieces, and the pieces wait by block until a job takes them. A file that is
//! one piece is checked before it is delivered. The pieces of any other arrive in any order, and
//! whichever job has the last of them checks the whole and closes the file.

mod deliver;

use std::collections::{BTreeMap, HashSet};
use std::sync::{Arc, Mutex};

use crate::format::records::Record;
use crate::model::entry::{Entry, Extent};
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::remedy::Remedy;
use crate::read::content::blocks::{BlockKey, BlockMap, BlockSource, Decoders};
use crate::runtime::pipeline::{JobWindow, lock};

/// Where content goes. An error from it ends the whole operation.
pub trait Sink: Send + Sync + 'static {
    /// What was decided about an entry when it was admitted.
    type Target: Send + Sync + 'static;
    /// What is kept about a file between its pieces.
    type Open: Default + Send + Sync + 'static;
    /// What a job keeps from one entry to the next.
    type Local: Default;

    /// Whether entries that are not whole are named in warnings.
    const NAMES_LOSSES: bool = true;

    /// Takes a piece of a file that has several, or holes. `entry` has only its metadata.
    fn write(
        &self,
        local: &mut Self::Local,
        file: Pieced<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()>;

    /// Ends an entry, whose status now says whether all of it came, and came right.
    fn close(
        &self,
        local: &mut Self::Local,
        entry: &Entry,
        target: Self::Target,
        content: Content<Self::Open>,
    ) -> Result<()>;

    /// Does what a job has put off until all of its entries were closed.
    fn end_job(&self, _local: Self::Local) -> Result<()> {
        Ok(())
    }
}

/// A file whose pieces are arriving.
pub struct Pieced<'a, S: Sink + ?Sized> {
    pub entry: &'a Entry,
    pub target: &'a S::Target,
    pub open: &'a S::Open,
}

pub enum Content<'a, Open> {
    /// All of it; or, if the entry is not whole, all that there is.
    Here(&'a [u8]),
    /// It went to `write`, except for holes and what is lost.
    Written(Open),
}

enum Piece<S: Sink> {
    /// An entry with one extent or none.
    Entire(Entry, S::Target),
    Part(Arc<Assembly<S>>, u64, Extent),
    /// Lets a job close a file whose parts may all be done.
    Release(Arc<Assembly<S>>),
}

struct Assembly<S: Sink> {
    entry: Entry,
    target: S::Target,
    open: S::Open,
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    /// The position, length and checksum of each piece delivered.
    pieces: Vec<(u64, u64, u32)>,
    size: u64,
    is_lost: bool,
    /// The part that closes the entry.
    last: Option<Entry>,
}

struct Shared<S> {
    sink: Arc<S>,
    decoders: Arc<Decoders>,
}

pub struct Scatter<S: Sink> {
    shared: Arc<Shared<S>>,
    pub blocks: BlockMap,
    /// The most content that may be admitted.
    pub limit: u64,
    admitted: u64,
    window: JobWindow<Result<()>>,
    waiting: BTreeMap<BlockKey, Vec<Piece<S>>>,
    without_data: Vec<Piece<S>>,
    /// The memory of the pieces that have come since the last were sent off, and its limit. That is
    /// small, to keep the workers fed, unless files are so scattered that blocks are sent twice.
    weight: usize,
    budget: usize,
    sent: HashSet<BlockKey>,
    open: Option<Arc<Assembly<S>>>,
}

impl<S: Sink> Scatter<S> {
    const FIRST_BUDGET: usize = 256 << 10;
    const LAST_BUDGET: usize = 40 << 20;
    const MOST_WITHOUT_DATA: usize = 256;

    pub fn new(sink: Arc<S>, decoders: &Arc<Decoders>, blocks: BlockMap) -> Self {
        Self {
            window: decoders.window(),
            shared: Arc::new(Shared {
                sink,
                decoders: Arc::clone(decoders),
            }),
            blocks,
            limit: u64::MAX,
            admitted: 0,
            waiting: BTreeMap::new(),
            without_data: Vec::new(),
            weight: 0,
            budget: Self::FIRST_BUDGET,
            sent: HashSet::new(),
            open: None,
        }
    }

    pub fn decoders(&self) -> &Arc<Decoders> {
        &self.shared.decoders
    }

    /// Takes an entry, or the first of its parts that there is.
    pub fn begin(&mut self, record: Record, target: S::Target) -> Result<()> {
        self.abandon();
        self.relieve()?;
        let entry = &record.entry;
        if !record.is_entire()
            || entry.extents.len() > 1
            || entry.extents.iter().any(|extent| extent.is_hole())
        {
            self.weight += entry.weight();
            self.open = Some(Arc::new(Assembly {
                entry: entry.metadata(),
                target,
                open: S::Open::default(),
                progress: Mutex::default(),
            }));
            return self.resume(record);
        }
        self.admit(entry, entry.size)?;
        self.weight += entry.weight();
        match entry.extents.first() {
            Some(extent) => self.pieces_of((entry.segment, extent.block)),
            None => &mut self.without_data,
        }
        .push(Piece::Entire(record.entry, target));
        Ok(())
    }

    /// Takes the next part of the entry begun last, if that is still open.
    pub fn resume(&mut self, mut record: Record) -> Result<()> {
        let Some(assembly) = self.open.clone() else {
            return Ok(());
        };
        let (end, known) = (
            record.start + record.entry.size,
            lock(&assembly.progress).size,
        );
        self.admit(&record.entry, end - known)?;
        let mut holes = record.entry.size;
        for (position, extent) in record.entry.data_extents() {
            let piece = Piece::Part(Arc::clone(&assembly), record.start + position, extent);
            self.pieces_of((record.entry.segment, extent.block))
                .push(piece);
            self.weight += size_of::<Piece<S>>();
            holes -= extent.len;
            self.relieve()?;
        }
        self.shared.decoders.origin.context.advance(holes);
        let mut progress = lock(&assembly.progress);
        progress.is_lost |= record.start != known;
        progress.size = end;
        if record.closes {
            record.entry.take_extents();
            progress.last = Some(record.entry);
            self.abandon();
        }
        Ok(())
    }

    fn pieces_of(&mut self, key: BlockKey) -> &mut Vec<Piece<S>> {
        // Room for a usual block's files spares moving them, but scattered ones would each waste it.
        let room = if self.waiting.len() < 4 { 256 } else { 0 };
        self.waiting
            .entry(key)
            .or_insert_with(|| Vec::with_capacity(room))
    }

    /// Gives up waiting for more parts of the entry begun last.
    pub fn abandon(&mut self) {
        if let Some(assembly) = self.open.take() {
            self.without_data.push(Piece::Release(assembly));
        }
    }

    fn admit(&mut self, entry: &Entry, bytes: u64) -> Result<()> {
        self.admitted = self.admitted.saturating_add(bytes);
        if self.admitted <= self.limit {
            return Ok(());
        }
        let message = format_args!(
            "{} would take the total past the limit of {} bytes",
            entry.label(),
            grouped(self.limit)
        );
        Err(Error::new(ErrorKind::LimitExceeded, message)
            .at(entry.path())
            .with_remedy(Remedy::RaiseSizeLimit))
    }

    #[inline]
    fn relieve(&mut self) -> Result<()> {
        match self.without_data.len() >= Self::MOST_WITHOUT_DATA || self.weight > self.budget {
            true => self.send_some(),
            false => Ok(()),
        }
    }

    fn send_some(&mut self) -> Result<()> {
        if self.without_data.len() >= Self::MOST_WITHOUT_DATA {
            self.submit(None, Vec::new())?;
        }
        if self.weight > self.budget {
            // The last block probably has more pieces to come.
            let last = self.waiting.pop_last();
            let kept = last
                .as_ref()
                .map_or(0, |(_, pieces)| pieces.iter().map(Piece::weight).sum());
            let sent_before = self.waiting.keys().filter(|&&key| !self.sent.insert(key));
            if sent_before.count() > 0 {
                self.budget = (2 * self.budget).min(Self::LAST_BUDGET);
            }
            self.flush()?;
            self.waiting.extend(last);
            if kept > Self::LAST_BUDGET / 2 {
                self.flush()?;
            }
        }
        Ok(())
    }

    /// Sends off the pieces of one block. `even_if_unused` has it checked in any case.
    pub fn dispatch(&mut self, key: BlockKey, even_if_unused: bool) -> Result<()> {
        let pieces = self.waiting.remove(&key).unwrap_or_default();
        self.weight = self
            .weight
            .saturating_sub(pieces.iter().map(Piece::weight).sum());
        match even_if_unused || !pieces.is_empty() {
            true => self.submit(Some(key), pieces),
            false => Ok(()),
        }
    }

    fn flush(&mut self) -> Result<()> {
        self.weight = 0;
        while let Some((key, pieces)) = self.waiting.pop_first() {
            self.submit(Some(key), pieces)?;
        }
        match self.without_data.is_empty() {
            true => Ok(()),
            false => self.submit(None, Vec::new()),
        }
    }

    /// Waits until every entry that has ended has been closed.
    pub fn drain(&mut self) -> Result<()> {
        self.flush()?;
        std::iter::from_fn(|| self.window.pop()).collect()
    }

    fn submit(&mut self, key: Option<BlockKey>, mut pieces: Vec<Piece<S>>) -> Result<()> {
        let depth = self
            .shared
            .decoders
            .depth(key.map_or(0, |key| self.blocks.block_size(key)));
        while !self.window.has_room(depth) {
            self.window.pop().transpose()?;
        }
        pieces.append(&mut self.without_data);
        let (number, source) = key.map_or((0, BlockSource::Missing), |key| {
            (key.1, self.blocks.locate(key))
        });
        let shared = Arc::clone(&self.shared);
        self.window
            .push(move || shared.deliver(number, source, pieces));
        Ok(())
    }
}

impl<S: Sink> Piece<S> {
    fn extent(&self) -> Option<Extent> {
        match self {
            Self::Entire(entry, _) => entry.extents.first().copied(),
            Self::Part(_, _, extent) => Some(*extent),
            Self::Release(_) => None,
        }
    }

    fn weight(&self) -> usize {
        match self {
            Self::Entire(entry, _) => entry.weight(),
            _ => size_of::<Self>(),
        }
    }
}
