//! Finding and decoding blocks by their numbers.

use std::sync::Arc;

use crate::codec::block;
use crate::format::Fault;
use crate::format::directory::Place;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::model::error::Result;
use crate::read::scan::Frame;
use crate::runtime::buffer::Buffer;
use crate::runtime::pipeline::{ObjectPool, Pooled};
use crate::store::origin::{Origin, Storage};

/// A segment's number, and a block's within it.
pub type BlockKey = (u32, u32);

/// Where the blocks that can still be had are.
#[derive(Clone, Default)]
pub struct BlockMap {
    pub storage: Option<Storage>,
    pub segments: Vec<SegmentBlocks>,
    /// The block that has just come through a pipe.
    pub at_hand: Option<(BlockKey, Arc<Frame>)>,
}

#[derive(Clone)]
pub struct SegmentBlocks {
    pub block_size: usize,
    /// By rising number. Offsets count from the start of the storage.
    pub places: Vec<(u32, Place)>,
}

impl SegmentBlocks {
    pub fn new(block_size: usize) -> Self {
        let places = Vec::new();
        Self { block_size, places }
    }

    /// Notes a block that a scan has found, unless its number has been passed.
    pub fn push(&mut self, header: FrameHeader, offset: u64) {
        if self
            .places
            .last()
            .is_none_or(|&(last, _)| last < header.number)
        {
            let checksum = header.checksum();
            self.places
                .push((header.number, Place { offset, checksum }));
        }
    }

    pub fn find(&self, number: u32) -> Option<Place> {
        let index = self
            .places
            .binary_search_by_key(&number, |&(number, _)| number);
        index.ok().map(|index| self.places[index].1)
    }
}

pub enum BlockSource {
    Stored(Storage, Place, usize),
    AtHand(Arc<Frame>),
    /// Its loss has been reported, or will be with the files that need it.
    Missing,
}

impl BlockMap {
    pub fn block_size(&self, (segment, _): BlockKey) -> usize {
        self.segments[segment as usize].block_size
    }

    pub fn locate(&self, key: BlockKey) -> BlockSource {
        let place = self.segments[key.0 as usize].find(key.1);
        match (&self.at_hand, self.storage.clone().zip(place)) {
            (Some((at_hand, frame)), _) if *at_hand == key => {
                BlockSource::AtHand(Arc::clone(frame))
            }
            (_, Some((storage, place))) => {
                BlockSource::Stored(storage, place, self.block_size(key))
            }
            (_, None) => BlockSource::Missing,
        }
    }
}

/// Reads the frame that the index puts at `place` to the start of `buffer`, checked and unmasked.
pub fn read_frame(
    storage: &Storage,
    place: Place,
    kind: FrameKind,
    block_size: usize,
    buffer: &mut Buffer,
) -> Result<Result<FrameHeader, Fault>> {
    match FrameHeader::parse(&storage.bytes_at(place.offset, FRAME_HEADER_LEN)?) {
        None => Ok(Err(Fault::Checksum)),
        Some(header) if header.checksum() != place.checksum || header.kind != kind => Ok(Err(
            Fault::Malformed("it is not the frame that the index names"),
        )),
        Some(header) => {
            Ok(read_payload(storage, place.offset, header, block_size, buffer)?.map(|()| header))
        }
    }
}

/// Reads the payload of the frame at `position` to the start of `buffer`, checked and unmasked.
pub fn read_payload(
    storage: &Storage,
    position: u64,
    header: FrameHeader,
    block_size: usize,
    buffer: &mut Buffer,
) -> Result<Result<(), Fault>> {
    if let Err(fault) = header.check_limits(block_size) {
        return Ok(Err(fault));
    }
    let stored = buffer.at_least(header.stored_len as usize);
    match storage.read_at(stored, position + FRAME_HEADER_LEN as u64)? == stored.len() {
        true => Ok(header.unmask(stored)),
        false => Ok(Err(Fault::Malformed("it is cut short"))),
    }
}

/// Decoders and buffers for any number of threads.
pub struct Decoders {
    pub origin: Arc<Origin>,
    decoders: ObjectPool<block::Decoder>,
    stored: ObjectPool<Buffer>,
    originals: ObjectPool<Buffer>,
}

/// A block's original bytes, whose checksum is yet to be confirmed.
pub struct Decoded {
    pub header: FrameHeader,
    pub position: u64,
    len: usize,
    holder: Holder,
}

enum Holder {
    Buffer(Pooled<Buffer>),
    Frame(Arc<Frame>),
}

impl Decoded {
    pub fn bytes(&self) -> &[u8] {
        match &self.holder {
            Holder::Buffer(buffer) => &buffer[..self.len],
            Holder::Frame(frame) => &frame.bytes().unwrap_or_default()[..self.len],
        }
    }
}

impl Decoders {
    pub fn new(origin: &Arc<Origin>) -> Self {
        Self {
            origin: Arc::clone(origin),
            decoders: ObjectPool::default(),
            stored: ObjectPool::default(),
            originals: ObjectPool::default(),
        }
    }

    /// How many blocks of this size may be under way.
    pub fn depth(&self, block_size: usize) -> usize {
        self.origin.context.depth(3 * block_size, block_size)
    }

    /// A window wide enough for any depth.
    pub fn window<T: Send + 'static>(&self) -> crate::runtime::pipeline::JobWindow<T> {
        crate::runtime::pipeline::JobWindow::new(&self.origin.context.pool, self.depth(0))
    }

    pub fn decoder(&self) -> Pooled<block::Decoder> {
        self.decoders.take(|| {
            block::Decoder::new(crate::sys::backend().expect("the context has checked it"))
        })
    }

    /// The original bytes of a frame that is not a block, passed through `parse`.
    pub fn parse<T>(
        &self,
        header: FrameHeader,
        payload: &[u8],
        parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        parse(header.decode(&mut self.decoder(), payload, &mut Buffer::default())?)
    }

    /// Like `parse` for a scanned frame. `None` means damage, which has been reported.
    pub fn parse_frame<T>(
        &self,
        frame: &Frame,
        parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
    ) -> Result<Option<T>> {
        let parsed = frame
            .bytes()
            .map(|payload| self.parse(frame.header, payload, parse));
        self.accept(frame, parsed, Ok)
    }

    /// Passes what was parsed from `frame`, if anything, through `check`, and reports any fault.
    pub fn accept<P, T>(
        &self,
        frame: &Frame,
        parsed: Option<Result<P, Fault>>,
        check: impl FnOnce(P) -> Result<T, Fault>,
    ) -> Result<Option<T>> {
        match parsed.map(|parsed| parsed.and_then(check)).transpose() {
            Ok(checked) => Ok(checked),
            Err(fault) => self
                .origin
                .fault(frame.header, frame.position, &fault)
                .map(|()| None),
        }
    }

    /// Decodes the first `wanted` bytes. `None` means damage, which has been reported.
    pub fn decode_unconfirmed(
        &self,
        number: u32,
        source: BlockSource,
        wanted: usize,
    ) -> Result<Option<Decoded>> {
        self.origin.context.check_cancelled()?;
        let (position, stored) = match source {
            BlockSource::Missing => return Ok(None),
            BlockSource::AtHand(frame) if frame.bytes().is_none() => return Ok(None),
            BlockSource::AtHand(frame) => {
                (frame.position, Ok((frame.header, Holder::Frame(frame))))
            }
            BlockSource::Stored(storage, place, block_size) => {
                let mut buffer = self.stored.take(Buffer::default);
                let header =
                    read_frame(&storage, place, FrameKind::BLOCK, block_size, &mut buffer)?;
                (
                    place.offset,
                    header.map(|header| (header, Holder::Buffer(buffer))),
                )
            }
        };
        match stored.and_then(|(header, stored)| Ok((header, self.expand(header, stored, wanted)?)))
        {
            Ok((header, holder)) => Ok(Some(Decoded {
                header,
                position,
                len: wanted.min(header.original_len as usize),
                holder,
            })),
            Err(fault) => self
                .origin
                .fault(format_args!("block {number}"), position, &fault)
                .map(|()| None),
        }
    }

    fn expand(&self, header: FrameHeader, stored: Holder, wanted: usize) -> Result<Holder, Fault> {
        let payload = match &stored {
            Holder::Buffer(buffer) => &buffer[..header.stored_len as usize],
            Holder::Frame(frame) => frame.bytes().unwrap_or_default(),
        };
        let mut original = self.originals.take(Buffer::default);
        let is_in_place = header
            .decode_unchecked(&mut self.decoder(), payload, &mut original, wanted)?
            .as_ptr()
            == payload.as_ptr();
        Ok(if is_in_place {
            stored
        } else {
            Holder::Buffer(original)
        })
    }

    /// Whether `checksum`, of all its bytes, is the block's. If not, that is reported.
    pub fn confirm(&self, block: &Decoded, checksum: u32) -> Result<bool> {
        match block.header.check_original(checksum) {
            Ok(()) => Ok(true),
            Err(fault) => self
                .origin
                .fault(block.header, block.position, &fault)
                .map(|()| false),
        }
    }

    /// `None` means damage, which has been reported.
    pub fn decode(&self, number: u32, source: BlockSource) -> Result<Option<Decoded>> {
        match self.decode_unconfirmed(number, source, usize::MAX)? {
            Some(block)
                if self.confirm(&block, crate::format::checksum::crc32(block.bytes()))? =>
            {
                Ok(Some(block))
            }
            _ => Ok(None),
        }
    }
}
