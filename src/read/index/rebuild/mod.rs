//! Making the index from a scan, for a pipe or where the stored one cannot be reached.
//!
//! After damage, the scanner's view of where segments start is only a guess. So frames are gathered
//! from one sure boundary to the next, and the directory, if it has survived, says which are whose.

mod frame_run;
mod pages;
#[cfg(test)]
mod tests;

use std::sync::OnceLock;

use foldhash::{HashMap, HashSet};

use super::segment::{Page, PageBody, Segment};
use crate::format::directory::{Directory, Trailer};
use crate::format::frame::FrameKind;
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::note::Note;
use crate::format::records::{self, RecordCursor};
use crate::model::entry::SegmentMark;
use crate::model::error::Result;
use crate::read::content::blocks::SegmentBlocks;
use crate::read::frames::FrameReader;
use crate::read::scan::{Event, Frame, Join, Payload, Scanner};
use crate::runtime::budget::Charge;
use frame_run::{Evidence, FrameRun, SeenFrame, by_checksum};

pub struct Rebuilder {
    reader: FrameReader,
    gathered: Vec<FrameRun>,
    gathered_charge: Charge,
    segments: Vec<(Segment, SegmentBlocks)>,
    /// For the pages of `segments`.
    pages_charge: Charge,
    /// Maps each mark to the latest of `segments` that has it.
    by_mark: HashMap<u32, usize>,
    /// Maps each segment that only repeats the end of an earlier segment to that earlier segment.
    repeated_ends: HashMap<usize, usize>,
}

/// `next` is the segment that follows the scanner's input, if there is one.
pub fn scan_segments(
    scanner: &mut Scanner,
    reader: &FrameReader,
    next: Option<&SegmentBlocks>,
) -> Result<Vec<(Segment, SegmentBlocks)>> {
    let mut rebuilder = Rebuilder::new(reader);
    while let Some(event) = scanner.next_event()? {
        match event {
            Event::Start(start, header) => rebuilder.start(start, header)?,
            Event::Frame(frame) => rebuilder.take(&frame)?,
            Event::End => rebuilder.end(scanner.segment_end()),
        }
    }
    rebuilder.finish(next)
}

impl Rebuilder {
    pub fn new(reader: &FrameReader) -> Self {
        Self {
            reader: reader.clone(),
            gathered: Vec::new(),
            gathered_charge: reader.archive.charge("the index"),
            segments: Vec::new(),
            pages_charge: reader.archive.charge("the index"),
            by_mark: HashMap::default(),
            repeated_ends: HashMap::default(),
        }
    }

    fn open_run(&mut self, start: u64, header: Option<SegmentHeader>) {
        self.gathered.push(FrameRun {
            start,
            end: start,
            header,
            frames: Vec::new(),
            has_parity: false,
            notes: Vec::new(),
            id: None,
        });
    }

    pub fn start(&mut self, start: u64, header: SegmentHeader) -> Result<()> {
        let mut since_last_start = self.gathered.iter().rev().scan(true, |goes_on, run| {
            std::mem::replace(goes_on, run.header.is_none()).then_some(run)
        });
        let has_ended = since_last_start.any(|run| {
            run.frames.last().is_some_and(|last| {
                matches!(last.header.kind, FrameKind::DIRECTORY | FrameKind::TRAILER)
            })
        });
        if has_ended || header != SegmentHeader::most_general() {
            self.sort_out()?;
        }
        self.open_run(start, Some(header));
        Ok(())
    }

    pub fn take(&mut self, frame: &Frame) -> Result<()> {
        let Frame {
            header, position, ..
        } = *frame;
        if frame.join != Join::Unbroken {
            self.end(position);
            self.open_run(position, None);
        }
        let run = self.gathered.last_mut().expect("a segment has started");
        run.notes.extend(frame.note.as_deref().cloned());
        run.id = run.id.or(frame.segment_id);
        // A block that is all there counts as present, as in a file, where a scan does not read it.
        if let Some(last) = run
            .frames
            .last_mut()
            .filter(|last| last.header.kind == FrameKind::BLOCK)
            && last.position + last.header.len() == position
        {
            last.payload = Some(Vec::new());
        }
        let payload = match frame.payload {
            _ if header.kind.is_optional() => {
                run.has_parity |= header.kind == FrameKind::PARITY;
                return Ok(());
            }
            Payload::Damaged => None,
            _ if header.kind == FrameKind::BLOCK => Some(Vec::new()),
            _ => frame.bytes().map(<[u8]>::to_vec),
        };
        (self.gathered_charge).add_item::<SeenFrame>(payload.as_ref().map_or(0, Vec::len))?;
        run.frames.push(SeenFrame {
            header,
            position,
            payload,
        });
        Ok(())
    }

    pub fn end(&mut self, end: u64) {
        self.gathered.last_mut().expect("a segment has started").end = end;
    }

    /// `next` is the segment that follows all the frames, if there is one.
    pub fn finish(mut self, next: Option<&SegmentBlocks>) -> Result<Vec<(Segment, SegmentBlocks)>> {
        self.sort_out()?;
        // After bytes that were doubled, what followed them the first time follows again. Any other
        // repeated end is of a segment that was joined on twice, and replaces those between.
        let blocks_after = |index: usize| self.segments.get(index + 1).map(|it| &it.1).or(next);
        let start = |blocks: &SegmentBlocks| blocks.find(0).map(|span| span.checksum);
        let is_doubled = |index: usize| {
            let earlier = self.repeated_ends.get(&index).copied();
            let followers = earlier.and_then(blocks_after).zip(blocks_after(index));
            followers.is_some_and(|(first, second)| {
                start(first).is_none_or(|first| Some(first) == start(second))
            })
        };
        let mut doubled = Vec::from_iter((0..self.segments.len()).map(is_doubled)).into_iter();
        self.segments.retain(|_| doubled.next() == Some(false));
        Ok(self.segments)
    }

    /// Makes segments of what has been gathered.
    fn sort_out(&mut self) -> Result<()> {
        let gathered = std::mem::take(&mut self.gathered);
        self.make_segments(&gathered)?;
        self.gathered_charge.set(0)
    }

    fn make_segments(&mut self, gathered: &[FrameRun]) -> Result<()> {
        let directory = self.directory(gathered)?;
        let evidence: Vec<_> = gathered
            .iter()
            .map(|run| {
                directory
                    .as_ref()
                    .map_or(Evidence::None, |it| run.evidence(it))
            })
            .collect();
        let first_listed = evidence
            .iter()
            .position(|&it| it == Evidence::Listed)
            .unwrap_or(gathered.len());
        let comes_again = gathered.get(first_listed).is_some_and(|listed| {
            !listed.is_in_segment_at(gathered[0].start)
                && self.earlier_copy(&gathered[gathered.len() - 1]).is_some()
        });
        let mut first = first_listed;
        while gathered.get(first).is_some_and(|run| run.header.is_none())
            && evidence[first - 1] == Evidence::None
            && !comes_again
        {
            first -= 1;
        }
        for earlier in gathered[..first].chunk_by(|_, next| next.header.is_none()) {
            let runs: Vec<_> = earlier.iter().collect();
            let mut blocks = SegmentBlocks::default();
            for block in earlier.iter().flat_map(|run| run.of_kind(FrameKind::BLOCK)) {
                block
                    .payload
                    .as_ref()
                    .inspect(|_| blocks.push(block.header, block.position));
            }
            let pages = pages::of_both_copies(&self.reader, &runs, &blocks)?;
            self.add_segment(&runs, pages, blocks, false)?;
        }
        let Some(directory) = directory else {
            return Ok(());
        };
        // Foreign frames among a segment's own were written over it, and are no part of the archive.
        let own: Vec<_> = (first..gathered.len())
            .filter(|&index| evidence[index] != Evidence::Foreign)
            .map(|index| &gathered[index])
            .collect();
        let (frames, mut blocks) = (by_checksum(gathered), SegmentBlocks::default());
        for block in directory
            .blocks
            .iter()
            .filter_map(|place| frames.get(&place.checksum))
        {
            blocks.push(block.header, block.position);
        }
        let pages = match self.listed_pages(&directory, &frames)? {
            Some(pages) => pages::with_strays(&self.reader, pages, &own[..first_listed - first])?,
            None => pages::of_both_copies(&self.reader, &own, &blocks)?,
        };
        self.add_segment(&own, pages, blocks, true)
    }

    /// The directory, if all of it is there.
    fn directory(&mut self, gathered: &[FrameRun]) -> Result<Option<Directory>> {
        let (mut directory, mut count, mut is_complete) = (Directory::default(), 0, false);
        let of_kind = |kind| gathered.iter().flat_map(move |run| run.of_kind(kind));
        let named_by_trailers: HashSet<u32> = of_kind(FrameKind::TRAILER)
            .map(|trailer| trailer.header.previous)
            .collect();
        for frame in of_kind(FrameKind::DIRECTORY) {
            if frame.header.number == count
                && let Some(len) = pages::parse(&self.reader, frame, |bytes| {
                    directory
                        .extend(bytes, frame.header.offset)
                        .map(|()| bytes.len())
                })?
            {
                self.gathered_charge.add(Directory::memory_for(len))?;
                count += 1;
                is_complete = Directory::is_last_frame(len)
                    || named_by_trailers.contains(&frame.header.checksum());
            }
        }
        Ok(is_complete.then_some(directory))
    }

    /// The original bytes of the pages that `directory` lists, if all are there and sound.
    fn listed_pages(
        &self,
        directory: &Directory,
        frames: &HashMap<u32, &SeenFrame>,
    ) -> Result<Option<Vec<Vec<u8>>>> {
        let mut charge = self.reader.archive.charge("the index");
        let pages = directory
            .pages
            .iter()
            .enumerate()
            .map(|(number, (place, first))| {
                let Some(frame) = frames.get(&place.checksum) else {
                    return Ok(None);
                };
                charge.add(frame.header.original_len as usize)?;
                let next = directory.pages.get(number + 1).map(|(_, path)| &path[..]);
                pages::parse(&self.reader, frame, |bytes| {
                    let mut cursor = RecordCursor::new(bytes)?;
                    cursor.read(bytes, 0, usize::MAX, drop)?;
                    cursor
                        .check_order(bytes, first, next)
                        .map(|()| bytes.to_vec())
                })
            });
        pages.collect()
    }

    /// The latest segment that ends as `run` does. Where bytes were doubled, the end of a
    /// segment comes again.
    fn earlier_copy(&self, run: &FrameRun) -> Option<usize> {
        let &index = self.by_mark.get(&run.frames.last()?.header.checksum())?;
        let id = run.notes.iter().rev().find_map(|note| note.id);
        (id.is_none() || id == self.segments[index].0.note.id).then_some(index)
    }

    fn add_segment(
        &mut self,
        runs: &[&FrameRun],
        pages: Vec<Vec<u8>>,
        mut blocks: SegmentBlocks,
        has_directory: bool,
    ) -> Result<()> {
        let header = runs[0].header.unwrap_or_else(SegmentHeader::most_general);
        let mut frames = runs.iter().flat_map(|run| &run.frames);
        let (first, last) = (frames.clone().next(), frames.next_back());
        let mark = SegmentMark::of(last.map_or(header.checksum, |last| last.header.checksum()));
        let range = runs[0].start..runs[runs.len() - 1].end;
        let lacks_start = header == SegmentHeader::most_general()
            && first.is_some_and(|first| first.header.offset > HEADER_LEN as u64);
        let index = self.segments.len();
        match self.earlier_copy(runs[runs.len() - 1]) {
            Some(earlier) if lacks_start && earlier + 1 == index => return Ok(()),
            Some(earlier) if lacks_start => _ = self.repeated_ends.insert(index, earlier),
            _ => _ = self.by_mark.insert(mark.0, index),
        }
        let trailer = last.filter(|last| last.header.kind == FrameKind::TRAILER);
        let trailer = trailer
            .map(|trailer| pages::parse(&self.reader, trailer, Trailer::parse))
            .transpose()?
            .flatten();
        self.pages_charge.add(pages.iter().map(Vec::len).sum())?;
        let pages = pages.into_iter().map(|bytes| Page {
            first_path: records::first_path(&bytes)
                .expect("a page has a record")
                .to_vec(),
            body: PageBody::Rebuilt(bytes),
        });
        let mut note = Note::default();
        runs.iter()
            .flat_map(|it| &it.notes)
            .for_each(|later| note.add(later));
        // After damage, the blocks may be those of a segment with another identity than the last
        // note gives. Only a directory can vouch for them.
        let mut ids = runs.iter().flat_map(|it| &it.notes).filter_map(|it| it.id);
        let is_in_doubt = ids.any(|id| Some(id) != note.id);
        if is_in_doubt && !has_directory {
            (note.id, note.sources) = (None, Vec::new());
        }
        blocks.id = runs.iter().rev().find_map(|it| it.id);
        let segment = Segment {
            note,
            range,
            header,
            mark,
            pages: pages.collect(),
            rebuilt_pages: OnceLock::new(),
            has_trailer: trailer.is_some(),
            content_bytes: (trailer.filter(|_| !self.reader.archive.is_encrypted()))
                .map(|it| it.content_bytes),
            has_parity: runs.iter().any(|run| run.has_parity),
            directory: None,
        };
        self.segments.push((segment, blocks));
        Ok(())
    }
}
