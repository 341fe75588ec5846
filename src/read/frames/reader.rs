//! Decoding frames, each once for all who want it at the same time.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use foldhash::{HashMap, HashSet};

use super::cache::Cache;
use super::slot::{Backing, Coded, Decoded, Slot};
use super::span::{FrameSpan, are_sound_frames};
use crate::codec::block;
use crate::format::Fault;
use crate::format::checksum::crc32;
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::note::SegmentId;
use crate::model::error::Result;
use crate::read::index::table::{BlockPlace, MemberTable};
use crate::read::scan::Frame;
use crate::runtime::buffer::Buffer;
use crate::runtime::locks::{Permits, lock};
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pool::Pool;
use crate::store::archive_context::ArchiveContext;
use crate::store::fetch::{Fetch, take_buffer};
use crate::store::storage::Storage;

/// The most that is kept of blocks, and of pages, in case somebody wants them again. Beyond four threads, the
/// blocks' share grows with the threads, each of which may be reading its own file.
const BLOCK_CACHE_OF_A_THREAD: u64 = 32 << 20;
const PAGE_CACHE: u64 = 16 << 20;
/// The most that is kept of the pages that came with the trailers.
const STORED_PAGES: u64 = 64 << 20;
/// The read of a frame takes in this much of what follows it, which covers its entry frames.
const MOST_TRAILING: u64 = 256 << 10;

/// Where to get a frame.
#[derive(Clone)]
pub enum FrameSource {
    Stored {
        storage: Storage,
        span: FrameSpan,
        kind: FrameKind,
        number: u32,
        /// The block size of its segment, or 0 if it is not a block.
        block_size: usize,
        /// An encrypted frame must be of this segment.
        segment: Option<SegmentId>,
    },
    /// The frame has just come through a pipe.
    AtHand(Arc<Frame>),
    /// A block of a tar or zip file's members, with its number.
    Members(Arc<MemberTable>, u32, BlockPlace),
    /// Members that have just been read, in order, from a tar file.
    #[cfg_attr(not(feature = "tar"), allow(dead_code))]
    Ready(Arc<Slot>),
    /// The frame's loss has been reported, or will be with the files that need it.
    Missing,
}

/// One operation's way to the decoders and caches of an archive.
#[derive(Clone)]
pub struct FrameReader {
    pub archive: Arc<ArchiveContext>,
    shared: Arc<SharedFrames>,
}

struct SharedFrames {
    decoders: ObjectPool<block::Decoder>,
    /// A permit for each byte that the decoders may take beside their blocks, as sorted ones need.
    working_memory: Permits,
    most_working_memory: usize,
    stored: ObjectPool<Buffer>,
    originals: ObjectPool<Buffer>,
    blocks: Mutex<Cache>,
    pages: Mutex<Cache>,
    /// The positions of the frames whose spans have been read to their ends, and are sound there.
    sound_spans: Mutex<HashSet<u64>>,
    has_seen_unsound_span: AtomicBool,
    stored_pages: Mutex<StoredPages>,
    fetchers: OnceLock<Pool>,
}

/// Index pages as they are stored, which a distant store need not be asked for again.
#[derive(Default)]
struct StoredPages {
    by_position: HashMap<u64, Box<[u8]>>,
    weight: u64,
}

impl FrameReader {
    /// With caches of its own, which are for the frames of one store.
    pub fn new(archive: &Arc<ArchiveContext>) -> Self {
        let cache = |most: u64, share| {
            Mutex::new(Cache::new(most.min(archive.context.memory / share) as usize))
        };
        let most_working_memory = usize::try_from(archive.context.memory / 2).unwrap_or(usize::MAX);
        let shared = SharedFrames {
            decoders: ObjectPool::default(),
            working_memory: Permits::new(most_working_memory),
            most_working_memory,
            stored: ObjectPool::default(),
            originals: ObjectPool::default(),
            blocks: cache(
                BLOCK_CACHE_OF_A_THREAD * archive.context.threads.max(4) as u64,
                2,
            ),
            pages: cache(PAGE_CACHE, 4),
            sound_spans: Mutex::default(),
            has_seen_unsound_span: AtomicBool::new(false),
            stored_pages: Mutex::default(),
            fetchers: OnceLock::new(),
        };
        Self {
            archive: Arc::clone(archive),
            shared: Arc::new(shared),
        }
    }

    /// The same caches, with damage reported to `archive`.
    pub fn reporting_to(&self, archive: &Arc<ArchiveContext>) -> Self {
        Self {
            archive: Arc::clone(archive),
            shared: Arc::clone(&self.shared),
        }
    }

    /// How many blocks of this size may be under way.
    pub fn depth(&self, block_size: usize) -> usize {
        self.archive.context.depth(3 * block_size, block_size)
    }

    /// The threads that read `storage` ahead of the decoders. A store with no wait to hide has
    /// none: a decoder that reads for itself finds the bytes in its cache, and needs fewer buffers.
    pub(super) fn fetchers(&self, storage: &Storage) -> Option<&Pool> {
        (storage.is_distant() || self.archive.context.io.is_chosen())
            .then(|| self.shared.fetchers.get_or_init(|| storage.fetchers()))
    }

    /// Keeps `bytes`, which are the span of the index page at `position`, if there is room.
    pub fn keep_stored_page(&self, position: u64, bytes: &[u8]) {
        const OVERHEAD: u64 = 64;
        let pages = &mut *lock(&self.shared.stored_pages);
        let weight = pages.weight + OVERHEAD + bytes.len() as u64;
        if weight <= STORED_PAGES.min(self.archive.context.memory / 8)
            && !pages.by_position.contains_key(&position)
        {
            pages.by_position.insert(position, bytes.into());
            pages.weight = weight;
        }
    }

    /// A fetch of the page at `position`, if that page has been kept.
    fn stored_page(&self, storage: &Storage, position: u64) -> Option<Arc<Fetch>> {
        let pages = lock(&self.shared.stored_pages);
        let bytes = pages.by_position.get(&position)?;
        Some(Arc::new(Fetch::of_bytes(storage.clone(), position, bytes)))
    }

    fn cache(&self, kind: FrameKind) -> &Mutex<Cache> {
        match kind {
            FrameKind::BLOCK => &self.shared.blocks,
            _ => &self.shared.pages,
        }
    }

    /// The slot for a frame, which costs no read yet.
    pub fn slot(&self, source: FrameSource) -> Arc<Slot> {
        self.slot_with(source, &mut None).0
    }

    /// Also returns how many more bytes are to be read for it. That is by `fetch` if it can take
    /// the frame in, and otherwise by a new one, which takes its place.
    pub(super) fn slot_with(
        &self,
        source: FrameSource,
        fetch: &mut Option<Arc<Fetch>>,
    ) -> (Arc<Slot>, u64) {
        let mut len = 0;
        let mut fetch_of = |storage: Storage, range: Range<u64>| {
            len = range.end - range.start;
            fetch.take_if(|fetch| !fetch.take_in(&range));
            let new = || Arc::new(Fetch::new(storage, range, &self.shared.stored));
            Arc::clone(fetch.get_or_insert_with(new))
        };
        let slot = match source {
            FrameSource::Ready(slot) => slot,
            // Its number stands for its position, which is what the cache goes by.
            FrameSource::Members(table, number, BlockPlace { stored, .. }) => {
                lock(&self.shared.blocks).slot(number.into(), || {
                    let fetch =
                        (!stored.is_empty()).then(|| fetch_of(table.storage.clone(), stored));
                    let coded = Coded::Members(table, fetch);
                    Slot::new(FrameKind::BLOCK, number, number.into(), Some(coded))
                })
            }
            FrameSource::Missing => Slot::new(FrameKind::BLOCK, 0, 0, None),
            FrameSource::AtHand(frame) => {
                let FrameHeader { kind, number, .. } = frame.header;
                let position = frame.position;
                Slot::new(
                    kind,
                    number,
                    position,
                    frame.bytes().is_some().then_some(Coded::AtHand(frame)),
                )
            }
            FrameSource::Stored {
                storage,
                span,
                kind,
                number,
                block_size,
                segment,
            } => lock(self.cache(kind)).slot(span.position, || {
                let fetch = self
                    .stored_page(&storage, span.position)
                    .unwrap_or_else(|| {
                        let len = span.end.saturating_sub(span.position);
                        let len = len.min(block_size as u64 + MOST_TRAILING);
                        fetch_of(storage, span.position..span.position + len)
                    });
                Slot::new(
                    kind,
                    number,
                    span.position,
                    Some(Coded::Stored {
                        fetch,
                        span,
                        block_size,
                        segment,
                    }),
                )
            }),
        };
        (slot, len)
    }

    /// Holds on to a decoded frame for whoever may want it next.
    pub fn keep(&self, slot: &Arc<Slot>) {
        if matches!(slot.outcome.get(), Some(Ok(Ok(Some(_))))) {
            lock(self.cache(slot.kind)).keep(slot);
        }
    }

    /// Whether what lies between the frame at `position` and the next in the index is known to be sound.
    pub fn has_checked_span(&self, position: u64) -> bool {
        lock(&self.shared.sound_spans).contains(&position)
    }

    /// Whether any read has brought damaged bytes after its frame.
    pub fn has_seen_unsound_span(&self) -> bool {
        self.shared.has_seen_unsound_span.load(Relaxed)
    }

    /// The frame's original bytes, checked. `None` means damage, which has been reported.
    pub fn original<'a>(&self, slot: &'a Slot) -> Result<Option<&'a [u8]>> {
        let Some(decoded) = self.unconfirmed(slot)? else {
            return Ok(None);
        };
        let is_sound = self.confirm(slot, decoded, || crc32(decoded.bytes()))?;
        Ok(is_sound.then(|| decoded.bytes()))
    }

    /// Leaves the checksum of the original to [`confirm`](Self::confirm).
    pub fn unconfirmed<'a>(&self, slot: &'a Slot) -> Result<Option<&'a Decoded>> {
        self.archive.context.check_cancelled()?;
        match slot.outcome.get_or_init(|| self.decode(slot, usize::MAX)) {
            Ok(Ok(decoded)) => Ok(decoded.as_ref()),
            Ok(Err(fault)) => self.report(slot, fault).map(|()| None),
            Err(error) => Err(error.clone()),
        }
    }

    /// Whether `checksum`, of all its bytes, is the frame's. If not, that is reported.
    pub fn confirm(
        &self,
        slot: &Slot,
        decoded: &Decoded,
        checksum: impl FnOnce() -> u32,
    ) -> Result<bool> {
        let is_sound = *decoded
            .is_sound
            .get_or_init(|| checksum() == decoded.checksum);
        if !is_sound {
            self.report(slot, &FrameHeader::WRONG_ORIGINAL)?;
        }
        Ok(is_sound)
    }

    /// Reports that the frame cannot be used.
    pub fn report(&self, slot: &Slot, fault: &Fault) -> Result<()> {
        let what = if slot.kind == FrameKind::BLOCK {
            "block"
        } else {
            "index page"
        };
        self.archive
            .fault(format_args!("{what} {}", slot.number), slot.position, fault)
    }

    /// A slot that nobody shares, for the first `len` bytes of a block, if `is_sound` vouches for them.
    pub fn prefix(
        &self,
        source: FrameSource,
        len: usize,
        is_sound: impl FnOnce(&[u8]) -> bool,
    ) -> Result<Option<Arc<Slot>>> {
        let slot = Self::new(&self.archive).slot(source);
        let decoded = self.decode(&slot, len)?.ok().flatten();
        Ok(decoded
            .filter(|decoded| is_sound(decoded.bytes()))
            .map(|decoded| {
                _ = decoded.is_sound.set(true);
                _ = slot.outcome.set(Ok(Ok(Some(decoded))));
                slot
            }))
    }

    /// Decodes at least the first `wanted` bytes. It can be done only once for a slot.
    fn decode(&self, slot: &Slot, wanted: usize) -> Result<Result<Option<Decoded>, Fault>> {
        let Some(coded) = lock(&slot.coded).take() else {
            return Ok(Ok(None));
        };
        if let Coded::Members(table, fetch) = &coded {
            let buffers = &self.shared.originals;
            let decoded = Decoded::from_table(table, slot.number, fetch.as_deref(), buffers)?;
            return Ok(Ok(Some(decoded)));
        }
        let plain = self.plain_payload(coded, slot)?;
        if let Ok((header, _)) = &plain {
            let what = format_args!("{}: decoding one block", self.archive.label);
            let memory = header.stored_len as usize
                + (header.original_len as usize).next_power_of_two()
                + header.decoder_memory();
            crate::sys::process::check_room_for_block(what, memory)?;
        }
        Ok(plain.and_then(|(header, stored)| {
            let (payload, len) = (
                &stored.bytes()[..header.stored_len as usize],
                header.original_len as usize,
            );
            let mut original = take_buffer(&self.shared.originals, len);
            // One block is let through, however much it takes.
            let memory = header.decoder_memory().min(self.shared.most_working_memory);
            let decoded = self.shared.working_memory.with_many(memory, || {
                header.decode_unchecked(&mut self.decoder(), payload, &mut original, wanted)
            })?;
            let backing = if decoded.as_ptr() == payload.as_ptr() {
                stored
            } else {
                Backing::Buffer(original)
            };
            Ok(Some(Decoded::of_frame(
                backing,
                wanted.min(len),
                header.original_checksum,
            )))
        }))
    }

    /// A block as it is coded: its header, and its payload without mask or encryption.
    pub fn coded(&self, source: FrameSource) -> Result<Option<(FrameHeader, Vec<u8>)>> {
        let slot = Self::new(&self.archive).slot(source);
        let coded = lock(&slot.coded).take();
        match coded
            .map(|coded| self.plain_payload(coded, &slot))
            .transpose()?
            .transpose()
        {
            Ok(found) => Ok(found.map(|(header, held)| {
                (header, held.bytes()[..header.stored_len as usize].to_vec())
            })),
            Err(fault) => self.report(&slot, &fault).map(|()| None),
        }
    }

    /// The frame's payload, decrypted if need be, with the header that goes with that.
    fn plain_payload(
        &self,
        coded: Coded,
        slot: &Slot,
    ) -> Result<Result<(FrameHeader, Backing), Fault>> {
        let (stored, segment) = match coded {
            Coded::AtHand(frame) => (Ok((frame.header, Backing::Frame(frame))), None),
            Coded::Stored {
                fetch,
                span,
                block_size,
                segment,
            } => (self.payload(fetch, span, slot, block_size)?, segment),
            Coded::Members(..) => {
                unreachable!("only a hufpack archive's blocks are copied as they are")
            }
        };
        Ok(stored.and_then(|(header, stored)| {
            if !self.archive.is_encrypted() {
                return Ok((self.archive.decrypt(header, &mut [], None)?, stored));
            }
            // Others may be reading what was fetched, and a pipe's block may yet be kept as it came.
            let len = header.stored_len as usize;
            let mut buffer = take_buffer(&self.shared.stored, len);
            buffer.at_least(len).copy_from_slice(&stored.bytes()[..len]);
            let inner = self.archive.decrypt(header, &mut buffer[..len], segment)?;
            Ok((inner, Backing::Buffer(buffer)))
        }))
    }

    /// The payload of the frame at `span`, checked and unmasked.
    fn payload(
        &self,
        fetch: Arc<Fetch>,
        span: FrameSpan,
        slot: &Slot,
        block_size: usize,
    ) -> Result<Result<(FrameHeader, Backing), Fault>> {
        let bytes = fetch.bytes_from(span.position)?;
        // A checksum can be forged, but an encrypted frame's kind and number are authenticated.
        let wanted = (span.checksum, slot.kind, slot.number);
        let header = match FrameHeader::parse(bytes) {
            None => return Ok(Err(Fault::Checksum)),
            Some(header) if (header.checksum(), header.kind, header.number) != wanted => {
                return Ok(Err(Fault::Malformed(
                    "it is not the frame that the index names",
                )));
            }
            Some(header) => header,
        };
        if let Err(fault) = header.check_limits(block_size) {
            return Ok(Err(fault));
        }
        let end = header.len() as usize;
        if let Some(trailing) = bytes.get(end..(span.end - span.position) as usize) {
            if are_sound_frames(trailing, header.offset + header.len(), span.checksum) {
                lock(&self.shared.sound_spans).insert(span.position);
            } else {
                self.shared.has_seen_unsound_span.store(true, Relaxed);
            }
        }
        let payload = bytes.get(FRAME_HEADER_LEN..end);
        if let Some(payload) = payload.filter(|_| header.mask == 0) {
            return Ok(header
                .check_stored(payload)
                .map(|()| (header, Backing::Fetched(Arc::clone(&fetch), span.position))));
        }
        // Others may be reading what was fetched, so a mask is taken off a copy.
        let mut buffer = take_buffer(&self.shared.stored, header.stored_len as usize);
        let copy = buffer.at_least(header.stored_len as usize);
        if let Some(payload) = payload {
            copy.copy_from_slice(payload);
        } else if fetch
            .storage
            .read_at(copy, span.position + FRAME_HEADER_LEN as u64)?
            < copy.len()
        {
            return Ok(Err(Fault::Malformed("it is cut short")));
        }
        Ok(header
            .unmask(copy)
            .map(|()| (header, Backing::Buffer(buffer))))
    }

    fn decoder(&self) -> Pooled<block::Decoder> {
        let backend = || crate::sys::backend().expect("the context has checked it");
        self.shared.decoders.take(|| block::Decoder::new(backend()))
    }

    /// The original bytes of an unmasked frame that is not a block, passed through `parse`.
    pub fn parse<T>(
        &self,
        header: FrameHeader,
        payload: &[u8],
        parse: impl FnOnce(&[u8]) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let mut payload = Cow::Borrowed(payload);
        let secret = if self.archive.is_encrypted() {
            &mut payload.to_mut()[..]
        } else {
            &mut []
        };
        let header = self.archive.decrypt(header, secret, None)?;
        let payload = &payload[..header.stored_len as usize];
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
                .archive
                .fault(frame.header, frame.position, &fault)
                .map(|()| None),
        }
    }
}
