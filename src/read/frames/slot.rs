//! One frame on its way from the store to its original bytes.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use super::span::FrameSpan;
use crate::format::Fault;
use crate::format::frame::{FRAME_HEADER_LEN, FrameKind};
use crate::format::note::SegmentId;
use crate::model::error::{ErrorKind, Result};
use crate::read::index::table::{BlockPlace, Loss, MemberTable};
use crate::read::scan::Frame;
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::store::archive_context::ArchiveContext;
use crate::store::fetch::{Fetch, take_buffer};

pub struct Slot {
    pub(super) kind: FrameKind,
    pub(super) number: u32,
    pub(super) position: u64,
    /// Taken by whoever decodes it.
    pub(super) coded: Mutex<Option<Coded>>,
    /// The outer error is the store's, and the inner one the frame's. `None` stands for a frame
    /// that is known to be missing.
    pub(super) outcome: OnceLock<Result<Result<Option<Decoded>, Fault>>>,
}

/// Where a frame that is yet to be decoded is.
pub(super) enum Coded {
    Stored {
        fetch: Arc<Fetch>,
        span: FrameSpan,
        /// The longest that the original may be, if it is a block.
        block_size: usize,
        /// An encrypted frame must be of this segment.
        segment: Option<SegmentId>,
    },
    AtHand(Arc<Frame>),
    /// With the fetch of its stored bytes, unless its decoder reads for itself.
    Members(Arc<MemberTable>, Option<Arc<Fetch>>),
}

/// A frame's original bytes.
pub struct Decoded {
    pub(super) checksum: u32,
    pub(super) len: usize,
    pub(super) backing: Backing,
    /// Whether they have that checksum, once somebody has worked it out.
    pub(super) is_sound: OnceLock<bool>,
    /// The members of another format that it lacks.
    losses: Vec<Loss>,
}

/// The memory that a payload or an original lies at the start of.
pub(super) enum Backing {
    Buffer(Pooled<Buffer>),
    /// With the frame's position.
    Fetched(Arc<Fetch>, u64),
    Frame(Arc<Frame>),
}

impl Backing {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Buffer(buffer) => buffer,
            Self::Fetched(fetch, position) => fetch
                .bytes_from(position + FRAME_HEADER_LEN as u64)
                .unwrap_or_default(),
            Self::Frame(frame) => frame.bytes().unwrap_or_default(),
        }
    }
}

impl Decoded {
    /// The first `len` bytes of a frame's original, which should have `checksum`.
    pub(super) fn of_frame(backing: Backing, len: usize, checksum: u32) -> Self {
        Self {
            checksum,
            len,
            backing,
            is_sound: OnceLock::new(),
            losses: Vec::new(),
        }
    }

    /// Content of another format, which has no checksum as a block.
    fn of_members(buffer: Pooled<Buffer>, len: usize, losses: Vec<Loss>) -> Self {
        Self {
            is_sound: true.into(),
            losses,
            ..Self::of_frame(Backing::Buffer(buffer), len, 0)
        }
    }

    /// Decodes block `number` of `table` into one of `buffers`.
    pub(super) fn from_table(
        table: &MemberTable,
        number: u32,
        fetch: Option<&Fetch>,
        buffers: &ObjectPool<Buffer>,
    ) -> Result<Self> {
        let BlockPlace { stored, len } = table.content.locate(number).expect("it has a slot");
        let fetched = fetch.map_or(Ok(&[][..]), |fetch| fetch.bytes_from(stored.start))?;
        let Some(stored) = fetched.get(..(stored.end - stored.start) as usize) else {
            return Err((table.storage.archive).read_failure(std::io::ErrorKind::UnexpectedEof));
        };
        let mut buffer = take_buffer(buffers, len);
        let losses = table.content.decode(number, stored, buffer.at_least(len))?;
        Ok(Self::of_members(buffer, len, losses))
    }

    /// Whether the whole of it has been checked already.
    pub fn is_checked(&self) -> bool {
        self.is_sound.get().is_some()
    }

    /// The checksum of the original, as the frame gives it.
    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    pub fn bytes(&self) -> &[u8] {
        &self.backing.bytes()[..self.len]
    }
}

impl Slot {
    pub(super) fn new(
        kind: FrameKind,
        number: u32,
        position: u64,
        coded: Option<Coded>,
    ) -> Arc<Self> {
        Arc::new(Self {
            kind,
            number,
            position,
            coded: Mutex::new(coded),
            outcome: OnceLock::new(),
        })
    }

    /// A slot for the first `len` bytes of `buffer`, which need no decoding.
    #[cfg(feature = "tar")]
    pub fn of_bytes(buffer: Pooled<Buffer>, len: usize) -> Arc<Self> {
        let slot = Self::new(FrameKind::BLOCK, 0, 0, None);
        let decoded = Decoded::of_members(buffer, len, Vec::new());
        _ = slot.outcome.set(Ok(Ok(Some(decoded))));
        slot
    }

    /// The members that the decoded block lacks.
    pub fn losses(&self) -> &[Loss] {
        match self.outcome.get() {
            Some(Ok(Ok(Some(decoded)))) => &decoded.losses,
            _ => &[],
        }
    }

    /// Whether `range` of the decoded block is in a member that is lost, which is then reported.
    #[inline]
    pub fn lacks(&self, range: Range<usize>, archive: &ArchiveContext) -> Result<bool> {
        let overlaps = |loss: &&Loss| loss.range.start < range.end && range.start < loss.range.end;
        match self.losses().iter().find(overlaps) {
            None => Ok(false),
            Some(loss) if loss.cause.kind() != ErrorKind::Damaged => Err(loss.cause.clone()),
            Some(loss) => archive.damage(loss.position, &loss.cause).map(|()| true),
        }
    }

    /// Whether the store failed to give it, which another try might not.
    pub(super) fn has_failed(&self) -> bool {
        matches!(self.outcome.get(), Some(Err(_)))
    }

    /// The frame's original bytes, for a caller that has had them decoded. Empty if there are none.
    #[cfg(feature = "search")]
    pub fn decoded_bytes(&self) -> &[u8] {
        match self.outcome.get() {
            Some(Ok(Ok(Some(decoded)))) => decoded.bytes(),
            _ => &[],
        }
    }

    /// The memory that it holds once it is decoded.
    pub fn weight(&self) -> usize {
        const OVERHEAD: usize = 512;
        OVERHEAD
            + match self.outcome.get() {
                Some(Ok(Ok(Some(Decoded {
                    backing: Backing::Fetched(fetch, _),
                    ..
                })))) => fetch.weight(),
                Some(Ok(Ok(Some(decoded)))) => decoded.backing.bytes().len(),
                _ => 0,
            }
    }
}
