//! Finding segments from the end of an archive, where each trailer leads to the one before.

use std::ops::Range;
use std::sync::OnceLock;

use super::segment::{DirectoryPlace, Page, PageBody, Segment};
use crate::codec::block::Method;
use crate::format::cipher::claimed_segment;
use crate::format::directory::{Directory, TRAILER_LEN, Trailer};
use crate::format::frame::{ENCRYPTED, FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::note::{Note, SegmentId};
use crate::format::parity::SHARD;
use crate::format::require;
use crate::model::entry::SegmentMark;
use crate::model::error::Result;
use crate::read::content::blocks::SegmentBlocks;
use crate::read::frames::{FrameReader, FrameSpan};
use crate::runtime::budget::Charge;
use crate::store::fetch::{FETCH_TARGET, LONGEST_DISTANT_GAP};
use crate::store::storage::Storage;

/// The read of a header takes up to this much before it, to bring the trailer and directory there.
const WINDOW: u64 = 8 << 10;
/// A segment or an index of up to this length costs a distant store less than a request does.
const SMALL: u64 = LONGEST_DISTANT_GAP;
/// The bounds on what a distant store is asked for in front of the bytes that are needed. The least
/// lets the first read come from the store's cached end.
const LEAST_LOOK_BACK: u64 = 60 << 10;
const MOST_LOOK_BACK: u64 = 8 << 20;

/// Gives the segments whose headers, directories and trailers are sound, last first, up to one that
/// is not. Any damage is left for a scan to report.
pub struct Trailers<'a> {
    storage: &'a Storage,
    frames: &'a FrameReader,
    /// Where the part that is left ends.
    pub end: u64,
    /// What was read last, and from where.
    window: (Vec<u8>, u64),
    /// The segment that this one's encrypted frames are of.
    id: Option<SegmentId>,
    /// How far back a read of a distant store goes, to bring the segments before this one.
    look_back: u64,
    /// The bytes of the small segments that have just been passed.
    small_run: u64,
    /// For the directories so far.
    charge: Charge,
}

impl<'a> Trailers<'a> {
    pub fn new(storage: &'a Storage, frames: &'a FrameReader) -> Self {
        Self {
            storage,
            frames,
            end: storage.len,
            window: (Vec::new(), 0),
            id: None,
            charge: storage.archive.charge("the index"),
            look_back: LEAST_LOOK_BACK,
            small_run: 0,
        }
    }

    /// Up to `len` bytes from `position`. If they must be read, then with `before` and `after` more.
    fn bytes(&mut self, position: u64, len: usize, (before, after): (u64, u64)) -> Result<&[u8]> {
        let wanted = position..position + len as u64;
        if self.in_window(wanted.clone()).is_none() {
            let mut range = position.saturating_sub(before)..wanted.end + after;
            let goes_back = position < self.window.1 || self.window.0.is_empty();
            // Nothing lies before the first header, which the store has cached.
            if self.storage.is_cached(position) {
                range = wanted;
            } else if self.storage.is_distant() && goes_back && position > 0 {
                range.start = position.saturating_sub(self.look_back);
                if self.end.saturating_sub(position) <= SMALL {
                    range.end = self.end.max(wanted.end);
                }
            }
            let len = (range.end - range.start) as usize;
            self.window = (self.storage.bytes_at(range.start, len)?, range.start);
        }
        let (bytes, start) = &self.window;
        let rest = bytes
            .get((position - *start) as usize..)
            .unwrap_or_default();
        Ok(&rest[..len.min(rest.len())])
    }

    fn in_window(&self, range: Range<u64>) -> Option<&[u8]> {
        let (bytes, start) = &self.window;
        bytes.get(range.start.checked_sub(*start)? as usize..(range.end - start) as usize)
    }

    /// Chooses the look back on the guess that earlier segments are like `segment`, whose pages
    /// take `pages`. A run of small segments comes in ever larger reads. Of a large segment, one
    /// read brings the end, from the index on.
    fn adapt_look_back(&mut self, segment: Range<u64>, pages: Range<u64>) {
        let len = segment.end - segment.start;
        self.small_run = if len <= SMALL {
            self.small_run + len
        } else {
            0
        };
        let tail = segment.end - pages.start.max(pages.end.saturating_sub(SMALL));
        let with_margin = if tail <= FETCH_TARGET {
            tail + tail / 4
        } else {
            0
        };
        let most = MOST_LOOK_BACK.min(self.storage.archive.context.memory / 8);
        self.look_back = with_margin
            .max(2 * self.small_run)
            .min(most)
            .max(LEAST_LOOK_BACK);
    }

    /// Saves a distant store the requests for the pages that the window holds.
    fn keep_pages(&self, pages: &[FrameSpan]) {
        if !self.storage.is_distant() {
            return;
        }
        for page in pages {
            if let Some(bytes) = self.in_window(page.position..page.end) {
                self.frames.keep_stored_page(page.position, bytes);
            }
        }
    }

    /// The header and original bytes of a sound frame of this kind, or of an optional one.
    fn frame(&mut self, position: u64, kind: FrameKind) -> Result<Option<(FrameHeader, Vec<u8>)>> {
        let after = self.end.saturating_sub(position).min(8 * WINDOW);
        let header = FrameHeader::parse(self.bytes(position, FRAME_HEADER_LEN, (0, after))?);
        let is_expected = |header: &FrameHeader| header.kind == kind || header.kind.is_optional();
        let Some(header) =
            header.filter(|header| is_expected(header) && header.check_limits(0).is_ok())
        else {
            return Ok(None);
        };
        let mut payload = self
            .bytes(
                position + FRAME_HEADER_LEN as u64,
                header.stored_len as usize,
                (0, 0),
            )?
            .to_vec();
        let is_whole = require(
            payload.len() == header.stored_len as usize,
            "it is cut short",
        );
        let original = is_whole
            .and_then(|()| header.unmask(&mut payload))
            .and_then(|()| {
                if let Some(claimed) =
                    claimed_segment(&payload).filter(|_| header.method == ENCRYPTED)
                {
                    require(
                        *self.id.get_or_insert(claimed) == claimed,
                        "it is of another segment",
                    )?;
                }
                // Most of these frames are too short to be coded, and a history has thousands.
                if header.method == Method::Stored.id() && !self.storage.archive.is_encrypted() {
                    header.stored_as_it_was(&payload)?;
                    return Ok(payload);
                }
                self.frames
                    .parse(header, &payload, |bytes| Ok(bytes.to_vec()))
            });
        Ok(original.ok().map(|original| (header, original)))
    }

    /// Where the last byte that is not zero ends.
    fn end_before_padding(&mut self) -> Result<u64> {
        let (mut end, mut step) = (self.end, TRAILER_LEN as u64);
        while end > 0 {
            self.storage.archive.context.check_cancelled()?;
            let start = end.saturating_sub(step);
            let bytes = self.bytes(start, (end - start) as usize, (WINDOW, 0))?;
            if let Some(last) = bytes.iter().rposition(|&byte| byte != 0) {
                return Ok(start + last as u64 + 1);
            }
            let lost = self.storage.lost_around(start);
            (end, step) = (lost.map_or(start, |lost| lost.start), 8 * WINDOW);
        }
        Ok(0)
    }

    /// The directory that starts at `offset` and is named by the trailer, and where it ends.
    fn directory(
        &mut self,
        start: u64,
        mut offset: u64,
        trailer: FrameHeader,
    ) -> Result<Option<(Directory, u64)>> {
        let (mut directory, mut number) = (Directory::default(), 0);
        while offset < trailer.offset
            && let Some((frame, bytes)) = self.frame(start + offset, FrameKind::DIRECTORY)?
            && frame.offset == offset
        {
            offset += frame.len();
            if frame.kind == FrameKind::DIRECTORY {
                self.charge.add(Directory::memory_for(bytes.len()))?;
                if frame.number != number || directory.extend(&bytes, frame.offset).is_err() {
                    break;
                } else if frame.checksum() == trailer.previous {
                    return Ok(Some((directory, offset)));
                }
                number += 1;
            }
        }
        Ok(None)
    }

    /// The closing note, which with any stored key comes straight after the directory, and where
    /// it ends. A segment without one has an empty note.
    fn note(
        &mut self,
        start: u64,
        mut offset: u64,
        trailer: FrameHeader,
    ) -> Result<Option<(Note, u64)>> {
        while offset < trailer.offset {
            let Some((frame, bytes)) = self.frame(start + offset, FrameKind::NOTE)? else {
                return Ok(None);
            };
            match frame.kind {
                _ if (frame.offset, frame.previous) != (offset, trailer.previous) => {
                    return Ok(None);
                }
                FrameKind::KEY => offset += frame.len(),
                FrameKind::NOTE => {
                    let note = Note::parse(&bytes).ok().filter(|note| note.closes);
                    return Ok(note.map(|note| (note, offset + frame.len())));
                }
                _ => break,
            }
        }
        Ok((!self.storage.archive.is_encrypted()).then(|| (Note::default(), offset)))
    }

    pub fn previous(&mut self) -> Result<Option<(Segment, SegmentBlocks)>> {
        self.id = None;
        let end = self.end_before_padding()?;
        let Some(position) = end.checked_sub(TRAILER_LEN as u64) else {
            return Ok(None);
        };
        let Some((
            last @ FrameHeader {
                kind: FrameKind::TRAILER,
                ..
            },
            bytes,
        )) = self.frame(position, FrameKind::TRAILER)?
        else {
            return Ok(None);
        };
        let (Ok(trailer), Some(start)) =
            (Trailer::parse(&bytes), position.checked_sub(last.offset))
        else {
            return Ok(None);
        };
        let Some((directory, directory_end)) =
            self.directory(start, trailer.directory_offset, last)?
        else {
            return Ok(None);
        };
        let Some((note, index_end)) = self.note(start, directory_end, last)? else {
            return Ok(None);
        };

        let places = directory
            .blocks
            .iter()
            .chain(directory.pages.iter().map(|(place, _)| place));
        let ends = places
            .clone()
            .skip(1)
            .map(|place| place.offset)
            .chain([trailer.directory_offset]);
        let mut spans = places.zip(ends).map(|(place, end)| FrameSpan {
            position: start + place.offset,
            checksum: place.checksum,
            end: start + end.max(place.offset),
        });
        let block_spans = (0..)
            .zip(spans.by_ref().take(directory.blocks.len()))
            .collect();
        let page_spans: Vec<_> = spans.collect();
        let pages_end = start + trailer.directory_offset;
        let pages_start = page_spans
            .first()
            .map_or(pages_end, |it| it.position.min(pages_end));
        self.adapt_look_back(start..end, pages_start..pages_end);

        // Reading the header may move the window, away from the pages or onto them.
        self.keep_pages(&page_spans);
        let is_encrypted = self.storage.archive.is_encrypted();
        // The end of the segment before this one is likely to be about as long as this one's.
        let before = (2 * end.saturating_sub(pages_end)).min(WINDOW);
        let header = SegmentHeader::parse(self.bytes(start, HEADER_LEN, (before, 0))?).ok();
        let Some(header) = header.filter(|it| !it.pending && it.is_encrypted == is_encrypted)
        else {
            return Ok(None);
        };
        self.keep_pages(&page_spans);

        let blocks = SegmentBlocks {
            block_size: header.block_size,
            spans: block_spans,
            id: self.id,
            ..SegmentBlocks::default()
        };
        let pages = directory.pages.iter().zip(page_spans);
        let pages = pages.map(|((_, path), span)| Page {
            first_path: path.clone(),
            body: PageBody::Stored(span),
        });
        let between = last.offset.saturating_sub(index_end);
        let segment = Segment {
            range: start..end,
            header,
            mark: SegmentMark::of(last.checksum()),
            pages: pages.collect(),
            rebuilt_pages: OnceLock::new(),
            has_trailer: true,
            content_bytes: (!is_encrypted).then_some(trailer.content_bytes),
            note,
            has_parity: between > SHARD as u64,
            directory: Some(DirectoryPlace {
                position: pages_end,
                is_next_to_trailer: between == 0,
            }),
        };
        self.end = start;
        Ok(Some((segment, blocks)))
    }
}
