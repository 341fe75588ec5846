//! What an archive holds and where: from each segment's index, or from a scan where that is lost.

use std::sync::Arc;

use crate::format::Fault;
use crate::format::directory::{Directory, Place, TRAILER_LEN, Trailer};
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::records::{self, Record};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::read::content::blocks::{BlockMap, Decoders, SegmentBlocks, read_frame, read_payload};
use crate::read::index::rebuild;
use crate::read::scan::Scanner;
use crate::runtime::buffer::Buffer;
use crate::store::origin::{Input, Storage};

/// The outer error is the file's, and the inner one the page's.
pub type PageRecords = Result<Result<PageContent, Fault>>;

pub enum PageContent {
    /// Where no entry is in parts.
    Entries(Vec<Entry>),
    Records(Vec<Record>),
}

pub struct Catalog {
    pub decoders: Arc<Decoders>,
    pub blocks: BlockMap,
    pub segments: Vec<Segment>,
}

pub struct Segment {
    pub range: std::ops::Range<u64>,
    pub header: SegmentHeader,
    pub pages: Arc<[Page]>,
    /// If the trailer is sound.
    pub content_bytes: Option<u64>,
}

pub struct Page {
    pub first_path: Vec<u8>,
    pub body: PageBody,
}

pub enum PageBody {
    Stored(Place),
    /// Its original bytes, which are known to be sound.
    Rebuilt(Vec<u8>),
}

impl Catalog {
    /// Goes from the end of the file back through the trailers, and scans what that leaves.
    pub fn load(storage: &Storage) -> Result<Self> {
        Self::load_with(storage, |_| ()).map(|(catalog, _)| catalog)
    }

    /// Also returns the scanner, after `prepare` has had it and it has done its part.
    pub fn load_with(
        storage: &Storage,
        prepare: impl FnOnce(&mut Scanner),
    ) -> Result<(Self, Scanner)> {
        let decoders = Arc::new(Decoders::new(&storage.origin));
        let mut front = storage.clone();
        let mut indexed = Vec::new();
        while let Some(found) = last_segment(&front, &decoders)? {
            front.len = found.0.range.start;
            indexed.push(found);
        }
        let mut scanner = Scanner::new(Input::of_file(&front, 0));
        scanner.precedes_a_segment = !indexed.is_empty();
        prepare(&mut scanner);
        let mut segments = rebuild::scan_segments(&mut scanner, &decoders)?;
        segments.extend(indexed.into_iter().rev());
        Ok((
            Self::new(decoders, Some(storage.clone()), segments),
            scanner,
        ))
    }

    /// Reads a pipe to its end. Its blocks cannot be had afterwards.
    pub fn of_pipe(input: Input) -> Result<Self> {
        let decoders = Arc::new(Decoders::new(&input.origin));
        let segments = rebuild::scan_segments(&mut Scanner::new(input), &decoders)?;
        Ok(Self::new(decoders, None, segments))
    }

    fn new(
        decoders: Arc<Decoders>,
        storage: Option<Storage>,
        segments: Vec<(Segment, SegmentBlocks)>,
    ) -> Self {
        let (segments, blocks) = segments.into_iter().unzip();
        let blocks = BlockMap {
            storage,
            segments: blocks,
            at_hand: None,
        };
        Self {
            decoders,
            blocks,
            segments,
        }
    }

    fn storage(&self) -> &Storage {
        self.blocks
            .storage
            .as_ref()
            .expect("only a file has stored pages")
    }

    /// The records of one of the `pages` of `segment`, which are in order.
    pub fn read_page(&self, segment: u32, pages: &[Page], number: usize) -> PageRecords {
        Ok(self
            .decode_page(segment, &pages[number])?
            .and_then(|records| {
                let paths = records.iter().map(|record| &record.entry.path[..]);
                let next_page = pages.get(number + 1).map(|page| &page.first_path[..]);
                let is_sorted = paths
                    .chain(next_page)
                    .is_sorted_by(|a, b| name::compare(a, b).is_le());
                match is_sorted && records[0].entry.path == pages[number].first_path {
                    true if records.iter().all(Record::is_entire) => Ok(PageContent::Entries(
                        records.into_iter().map(|it| it.entry).collect(),
                    )),
                    true => Ok(PageContent::Records(records)),
                    false => Err(Fault::Malformed("its paths are out of order")),
                }
            }))
    }

    fn decode_page(&self, segment: u32, page: &Page) -> Result<Result<Vec<Record>, Fault>> {
        let place = match &page.body {
            PageBody::Rebuilt(bytes) => return Ok(records::decode(bytes, segment)),
            PageBody::Stored(place) => *place,
        };
        let mut buffer = Buffer::default();
        Ok(
            read_frame(self.storage(), place, FrameKind::PAGE, 0, &mut buffer)?.and_then(
                |header| {
                    let payload = &buffer[..header.stored_len as usize];
                    self.decoders
                        .parse(header, payload, |bytes| records::decode(bytes, segment))
                },
            ),
        )
    }

    /// Pages to replace those of `segment`, one of which is damaged.
    pub fn rebuild_pages(&self, segment: u32) -> Result<Arc<[Page]>> {
        let range = &self.segments[segment as usize].range;
        let storage = Storage {
            len: range.end,
            ..self.storage().clone()
        };
        let mut scanner = Scanner::new(Input::of_file(&storage, range.start));
        let found = rebuild::scan_segments(&mut scanner, &self.decoders)?;
        Ok(found
            .into_iter()
            .next()
            .map(|(segment, _)| segment.pages)
            .unwrap_or_default())
    }

    /// The bytes of content in all segments, if every trailer says.
    pub fn content_bytes(&self) -> Option<u64> {
        self.segments.iter().try_fold(0u64, |total, segment| {
            total.checked_add(segment.content_bytes?)
        })
    }
}

/// The segment with which `storage` ends, if its header, directory and trailer are sound. Any
/// damage is left for the scan to report.
fn last_segment(
    storage: &Storage,
    decoders: &Decoders,
) -> Result<Option<(Segment, SegmentBlocks)>> {
    let end = end_before_padding(storage)?;
    let Some(trailer_at) = end.checked_sub(TRAILER_LEN as u64) else {
        return Ok(None);
    };
    let mut buffer = Buffer::default();
    let mut frame_at = |position: u64, kind: FrameKind| -> Result<Option<(FrameHeader, Vec<u8>)>> {
        let header = FrameHeader::parse(&storage.bytes_at(position, FRAME_HEADER_LEN)?);
        let Some(header) = header.filter(|header| header.kind == kind || header.kind.is_optional())
        else {
            return Ok(None);
        };
        let bytes = read_payload(storage, position, header, 0, &mut buffer)?.and_then(|()| {
            decoders.parse(header, &buffer[..header.stored_len as usize], |bytes| {
                Ok(bytes.to_vec())
            })
        });
        Ok(bytes.ok().map(|bytes| (header, bytes)))
    };
    let Some((last, bytes)) = frame_at(trailer_at, FrameKind::TRAILER)?
        .filter(|(last, _)| last.kind == FrameKind::TRAILER)
    else {
        return Ok(None);
    };
    let (Ok(trailer), Some(start)) = (Trailer::parse(&bytes), trailer_at.checked_sub(last.offset))
    else {
        return Ok(None);
    };
    let Ok(header @ SegmentHeader { pending: false, .. }) =
        SegmentHeader::parse(&storage.bytes_at(start, HEADER_LEN)?)
    else {
        return Ok(None);
    };

    // The trailer's `previous` says which directory frame is the last.
    let (mut directory, mut offset, mut number) =
        (Directory::default(), trailer.directory_offset, 0);
    loop {
        let frame = if offset < last.offset {
            frame_at(start + offset, FrameKind::DIRECTORY)?
        } else {
            None
        };
        let Some((frame, bytes)) = frame.filter(|(frame, _)| frame.offset == offset) else {
            return Ok(None);
        };
        if frame.kind == FrameKind::DIRECTORY {
            if frame.number != number || directory.extend(&bytes, offset).is_err() {
                return Ok(None);
            } else if frame.checksum() == last.previous {
                break;
            }
            number += 1;
        }
        offset += frame.len();
    }

    let absolute = |place: Place| Place {
        offset: start + place.offset,
        ..place
    };
    let page = |(place, first_path)| Page {
        first_path,
        body: PageBody::Stored(absolute(place)),
    };
    let segment = Segment {
        range: start..end,
        header,
        pages: directory.pages.into_iter().map(page).collect(),
        content_bytes: Some(trailer.content_bytes),
    };
    let blocks = SegmentBlocks {
        block_size: header.block_size,
        places: (0..)
            .zip(directory.blocks.into_iter().map(absolute))
            .collect(),
    };
    Ok(Some((segment, blocks)))
}

/// Where the last byte that is not zero ends.
fn end_before_padding(storage: &Storage) -> Result<u64> {
    let (mut end, mut step) = (storage.len, 64);
    while end > 0 {
        storage.origin.context.check_cancelled()?;
        let start = end.saturating_sub(step);
        let bytes = storage.bytes_at(start, (end - start) as usize)?;
        if let Some(last) = bytes.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        (end, step) = (start, 64 << 10);
    }
    Ok(0)
}
