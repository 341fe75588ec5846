//! One frame on its way from the store to its original bytes.

use std::sync::{Arc, Mutex, OnceLock};

use super::span::Span;
use crate::format::Fault;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::note::SegmentId;
use crate::model::error::Result;
use crate::read::scan::Frame;
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::Pooled;
use crate::store::fetch::Fetch;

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
        span: Span,
        /// The longest that the original may be, if it is a block.
        block_size: usize,
        /// An encrypted frame must be of this segment.
        segment: Option<SegmentId>,
    },
    AtHand(Arc<Frame>),
}

/// A frame's original bytes.
pub struct Decoded {
    pub(super) header: FrameHeader,
    pub(super) len: usize,
    pub(super) backing: Backing,
    /// Whether they have the checksum that the header gives, once somebody has worked it out.
    pub(super) is_sound: OnceLock<bool>,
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
    /// The checksum of the original, as the frame gives it.
    pub fn checksum(&self) -> u32 {
        self.header.original_checksum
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
