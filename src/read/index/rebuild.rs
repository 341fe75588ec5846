//! Making a segment's index from a scan, out of whatever is left of the two copies of its entries.

use crate::format::Fault;
use crate::format::directory::Trailer;
use crate::format::frame::FrameKind;
use crate::format::index::IndexBuilder;
use crate::format::records::{self, Joiner};
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
use crate::model::name;
use crate::read::content::blocks::{Decoders, SegmentBlocks};
use crate::read::index::catalog::{Page, PageBody, Segment};
use crate::read::scan::{Event, Frame, Payload, Scanner};

pub fn scan_segments(
    scanner: &mut Scanner,
    decoders: &Decoders,
) -> Result<Vec<(Segment, SegmentBlocks)>> {
    let mut segments = Vec::new();
    while let Some(Event::Start(start, header)) = scanner.next_event()? {
        let mut found = Found::new(header.block_size);
        while let Some(Event::Frame(frame)) = scanner.next_event()? {
            found.take(&frame, decoders)?;
        }
        let (content_bytes, blocks) = (found.content_bytes, found.blocks.clone());
        let pages = found.into_pages().into_iter().map(|bytes| Page {
            first_path: records::first_path(&bytes)
                .expect("a page has a record")
                .to_vec(),
            body: PageBody::Rebuilt(bytes),
        });
        let segment = Segment {
            range: start..scanner.segment_end(),
            header,
            pages: pages.collect(),
            content_bytes,
        };
        segments.push((segment, blocks));
    }
    Ok(segments)
}

/// One copy of the entries.
struct Copy {
    joiner: Joiner,
    entries: IndexBuilder,
}

impl Copy {
    fn new() -> Self {
        Self {
            joiner: Joiner::default(),
            entries: IndexBuilder::new(),
        }
    }

    fn take(&mut self, frame: &[u8]) -> Result<(), Fault> {
        let mut records = records::decode(frame, 0)?.into_iter();
        records.try_for_each(|record| self.joiner.push(record, |entry| self.entries.push(&entry)))
    }

    fn finish(mut self) -> IndexBuilder {
        self.joiner
            .finish()
            .inspect(|entry| self.entries.push(entry));
        self.entries
    }
}

struct Found {
    blocks: SegmentBlocks,
    stream: Copy,
    index: Copy,
    sound_pages: u32,
    /// Whether the first directory frame directly follows an unbroken run of sound pages.
    index_is_whole: bool,
    last_page: u32,
    content_bytes: Option<u64>,
}

impl Found {
    fn new(block_size: usize) -> Self {
        Self {
            blocks: SegmentBlocks::new(block_size),
            stream: Copy::new(),
            index: Copy::new(),
            sound_pages: 0,
            index_is_whole: false,
            last_page: 0,
            content_bytes: None,
        }
    }

    fn take(&mut self, frame: &Frame, decoders: &Decoders) -> Result<()> {
        let header = frame.header;
        match header.kind {
            FrameKind::BLOCK if matches!(frame.payload, Payload::Damaged) => {}
            FrameKind::BLOCK => self.blocks.push(header, frame.position),
            FrameKind::ENTRIES => {
                _ = decoders.parse_frame(frame, |bytes| self.stream.take(bytes))?
            }
            FrameKind::PAGE => {
                let is_sound = decoders
                    .parse_frame(frame, |bytes| self.index.take(bytes))?
                    .is_some();
                if is_sound && header.number == self.sound_pages {
                    (self.sound_pages, self.last_page) = (header.number + 1, header.checksum());
                }
            }
            FrameKind::DIRECTORY => {
                self.index_is_whole |= self.sound_pages > 0 && header.previous == self.last_page
            }
            FrameKind::TRAILER => {
                self.content_bytes = decoders
                    .parse_frame(frame, Trailer::parse)?
                    .map(|trailer| trailer.content_bytes);
            }
            _ => {}
        }
        Ok(())
    }

    fn into_pages(self) -> Vec<Vec<u8>> {
        if self.index_is_whole {
            return self.index.finish().into_pages();
        }
        let mut entries = self.stream.finish().into_entries();
        // Streams are not replaced, so they must come from one copy alone.
        let has_stream = entries.iter().any(|entry| entry.kind == EntryKind::Stream);
        let indexed = self.index.finish().into_entries().into_iter();
        entries.extend(indexed.filter(|entry| !(has_stream && entry.kind == EntryKind::Stream)));
        for entry in &mut entries {
            if entry
                .data_extents()
                .any(|(_, extent)| self.blocks.find(extent.block).is_none())
            {
                entry.status = EntryStatus::Lost;
            }
        }
        entries.sort_by(|a, b| name::compare(&a.path, &b.path));
        entries.dedup_by(|later: &mut Entry, earlier| {
            let is_repeat = later.path == earlier.path
                && later.kind == earlier.kind
                && later.kind != EntryKind::Stream;
            if is_repeat && (later.is_whole() || !earlier.is_whole()) {
                std::mem::swap(later, earlier);
                return true;
            }
            is_repeat && later.modified == earlier.modified
        });
        let mut index = IndexBuilder::new();
        entries.into_iter().for_each(|entry| index.push(&entry));
        index.into_pages()
    }
}
