//! Checking, during a forward read, that a segment's parts agree with each other.

use std::hash::BuildHasher;

use foldhash::HashMap;

use super::ahead::FrameRecords;
use super::digest::{Digested, HASHER, PlainPage, Records, digest};
use super::stream_entries::StreamEntries;
use crate::format::Fault;
use crate::format::chunks;
use crate::format::directory::{Directory, Place, TRAILER_LEN, Trailer};
use crate::format::frame::FrameKind;
use crate::format::header::SegmentHeader;
use crate::format::note::FIRST_BORROWED;
use crate::format::records::{self, Joiner, Record};
use crate::format::scope::Scope;
use crate::model::entry::{Entry, EntryKind, EntryStatus, Extent};
use crate::model::error::{Result, grouped, plural};
use crate::model::name;
use crate::read::frames::FrameReader;
use crate::read::scan::{Frame, Join};
use crate::runtime::budget::{Charge, table_memory};
use crate::runtime::monitor::WarningKind;

pub struct Audit {
    reader: FrameReader,
    segment: u32,
    shared_extents: bool,
    borrows: bool,
    is_pack: bool,
    /// Whether the frames may by now be another segment's, with another header.
    is_in_doubt: bool,
    /// Damage before the segment is none of its business; damage in it explains any disagreement.
    earlier_damage: usize,
    stream: Joiner,
    index: Joiner,
    in_stream: StreamEntries,
    /// The extents of the nameless entries that are not lost, and the length of every block.
    nameless_extents: Vec<Extent>,
    block_lens: Vec<u32>,
    /// For each link number, the digest of its content.
    links: HashMap<u64, u64>,
    last_path: Vec<u8>,
    /// What the directory and trailer should say, and what the directory does.
    seen: Directory,
    totals: Trailer,
    stated: Directory,
    directory_frames: usize,
    /// The memory of `seen` and `stated`.
    directories_memory: usize,
    charge: Charge,
}

impl Audit {
    pub fn new(reader: &FrameReader, segment: u32, header: SegmentHeader) -> Self {
        Self {
            reader: reader.clone(),
            segment,
            shared_extents: header.shared_extents,
            borrows: header.borrows,
            is_pack: header.is_pack,
            is_in_doubt: false,
            earlier_damage: if header == SegmentHeader::most_general() {
                0
            } else {
                reader.archive.damage_count()
            },
            stream: Joiner::default(),
            index: Joiner::default(),
            in_stream: StreamEntries::default(),
            nameless_extents: Vec::new(),
            block_lens: Vec::new(),
            links: HashMap::default(),
            last_path: Vec::new(),
            seen: Directory::default(),
            totals: Trailer::default(),
            stated: Directory::default(),
            directory_frames: 0,
            directories_memory: 0,
            charge: reader.archive.charge("the entries"),
        }
    }

    fn memory(&self) -> u64 {
        self.in_stream.memory()
            + self.stream.memory()
            + self.index.memory()
            + table_memory(&self.links)
            + (self.nameless_extents.capacity() * size_of::<Extent>()) as u64
            + self.directories_memory as u64
    }

    fn is_damaged(&self) -> bool {
        self.reader.archive.damage_count() > self.earlier_damage
    }

    fn complain(&self, frame: &Frame, complaint: &'static str) -> Result<()> {
        if self.is_damaged() {
            Ok(())
        } else {
            self.reader
                .archive
                .fault(frame.header, frame.position, &Fault::Malformed(complaint))
        }
    }

    /// Checks the frame's place in the order, and notes what the directory should say of it.
    pub fn see_frame(&mut self, frame: &Frame) -> Result<()> {
        let header = frame.header;
        self.charge.set(self.memory())?;
        self.is_in_doubt |= frame.join == Join::Moved;
        if frame.join != Join::Unbroken {
            // A volume's loss is reported only once, which may have been before the segment began.
            self.earlier_damage = 0;
        }
        let (blocks, pages) = (self.seen.blocks.len(), self.seen.pages.len());
        let (number, is_in_order) = match header.kind {
            FrameKind::ENTRIES | FrameKind::BLOCK => (blocks, pages + self.directory_frames == 0),
            FrameKind::PAGE => (pages, self.directory_frames == 0),
            FrameKind::DIRECTORY => (self.directory_frames, true),
            FrameKind::TRAILER => (0, self.directory_frames > 0),
            FrameKind::CHUNKS => {
                let blocks = if self.is_damaged() {
                    u32::MAX
                } else {
                    blocks as u32
                };
                return self
                    .reader
                    .parse_frame(frame, |bytes| chunks::parse(bytes, blocks, self.is_pack))
                    .map(drop);
            }
            FrameKind::SCOPE => {
                let parse = |bytes: &[u8]| Scope::default().extend(bytes);
                return self.reader.parse_frame(frame, parse).map(drop);
            }
            _ => return Ok(()),
        };
        let place = Place {
            offset: header.offset,
            checksum: header.checksum(),
        };
        match header.kind {
            FrameKind::BLOCK => {
                self.seen.blocks.push(place);
                self.block_lens.push(header.original_len);
            }
            FrameKind::PAGE => self.seen.pages.push((place, Vec::new())),
            FrameKind::DIRECTORY => {
                if self.directory_frames == 0 {
                    self.totals.directory_offset = place.offset;
                }
                self.directory_frames += 1;
                self.directories_memory += Directory::memory_for(header.original_len as usize);
            }
            _ => {}
        }
        if is_in_order && header.number as usize == number {
            Ok(())
        } else {
            self.complain(frame, "it is out of order")
        }
    }

    /// `next_block` is the number of the block that follows the records.
    pub fn see_records(&mut self, frame: &Records, next_block: u32) -> Result<(), Fault> {
        let Records {
            records,
            digests,
            plain,
            ..
        } = frame;
        self.see_each(&records[..plain.start], digests, next_block)?;
        self.in_stream.add(&digests[plain.clone()]);
        self.see_each(&records[plain.end..], &digests[plain.end..], next_block)
    }

    fn see_each(
        &mut self,
        records: &[Record],
        digests: &[u64],
        next_block: u32,
    ) -> Result<(), Fault> {
        for (record, &own_digest) in records.iter().zip(digests) {
            let link = record.entry.link;
            let may_look_back = self.shared_extents
                || self.is_in_doubt
                || link != 0 && (self.links.contains_key(&link) || self.is_damaged());
            let earliest = if may_look_back { 0 } else { next_block };
            let may_borrow = self.borrows || self.is_in_doubt;
            let is_allowed = |block| {
                (earliest..=next_block).contains(&block) || may_borrow && block >= FIRST_BORROWED
            };
            if !record
                .entry
                .data_extents()
                .all(|(_, extent)| is_allowed(extent.block))
            {
                return Err(Fault::Malformed(
                    "an entry refers to a block that it may not",
                ));
            }
            if record.is_entire() {
                if let Some(unclosed) = self.stream.finish() {
                    self.see_stream_entry(&unclosed, digest(&unclosed))?;
                }
                self.see_stream_entry(&record.entry, own_digest)?;
            } else {
                let mut ended = Vec::new();
                self.stream
                    .push(record.clone(), |entry| ended.push(entry))?;
                for entry in ended {
                    self.see_stream_entry(&entry, digest(&entry))?;
                }
            }
        }
        Ok(())
    }

    fn see_stream_entry(&mut self, entry: &Entry, digest: u64) -> Result<(), Fault> {
        self.in_stream.add(&[digest]);
        if entry.kind == EntryKind::Stream && entry.status != EntryStatus::Lost {
            self.nameless_extents.extend_from_slice(&entry.extents);
        }
        if entry.link != 0 {
            let content =
                HASHER.hash_one((entry.kind, entry.status, entry.checksum, &entry.extents));
            if *self.links.entry(entry.link).or_insert(content) != content && !self.is_damaged() {
                return Err(Fault::Malformed("two names of one file differ in content"));
            }
        }
        Ok(())
    }

    /// Takes a page, a directory frame or the trailer.
    pub fn see_index(
        &mut self,
        frame: &Frame,
        records: FrameRecords,
        would_miss: impl FnMut(&Entry) -> bool,
    ) -> Result<()> {
        let reader = self.reader.clone();
        match frame.header.kind {
            FrameKind::PAGE => {
                let entries = reader.accept(frame, records, |page| self.take_page(frame, page))?;
                self.see_index_entries(frame, entries.unwrap_or_default(), would_miss)
            }
            FrameKind::DIRECTORY => reader
                .parse_frame(frame, |bytes| {
                    self.stated.extend(bytes, frame.header.offset)
                })
                .map(drop),
            _ => match reader.parse_frame(frame, Trailer::parse)? {
                Some(trailer) => self.see_trailer(frame, trailer),
                None => Ok(()),
            },
        }
    }

    /// The entries of a page that are still to be matched with the stream one by one.
    fn take_page(&mut self, frame: &Frame, page: Digested) -> Result<Vec<Entry>, Fault> {
        let page = match page {
            Digested::Records(page) => return self.read_page(page.records),
            Digested::Page(page) => page,
        };
        if self.tick_off_page(page) {
            return Ok(Vec::new());
        }
        // The pool has kept only the digests.
        let payload = frame.bytes().unwrap_or_default();
        let decode = |bytes: &[u8]| records::decode(bytes, self.segment);
        self.read_page(self.reader.parse(frame.header, payload, decode)?)
    }

    /// Takes a page that repeats the stream's next entries, and says whether this was one.
    fn tick_off_page(&mut self, page: PlainPage) -> bool {
        let is_next = !self.index.is_open()
            && name::compare(&self.last_path, &page.first_path).is_le()
            && self.in_stream.tick_off_next(&page.digests);
        if is_next {
            self.totals.entries += page.digests.len() as u64;
            self.totals.content_bytes = self.totals.content_bytes.wrapping_add(page.content_bytes);
            self.note_page(page.first_path, page.last_path);
        }
        is_next
    }

    fn note_page(&mut self, first_path: Vec<u8>, last_path: Vec<u8>) {
        self.last_path = last_path;
        if let Some((_, path)) = self.seen.pages.last_mut() {
            self.directories_memory += first_path.len();
            *path = first_path;
        }
    }

    fn read_page(&mut self, records: Vec<Record>) -> Result<Vec<Entry>, Fault> {
        let paths = records.iter().map(|record| &record.entry.path);
        if ![&self.last_path]
            .into_iter()
            .chain(paths)
            .is_sorted_by(|a, b| name::compare(a, b).is_le())
        {
            return Err(Fault::Malformed("its paths are out of order"));
        }
        let [first, last] = [0, records.len() - 1].map(|index| records[index].entry.path.clone());
        self.note_page(first, last);
        let mut entries = Vec::with_capacity(records.len());
        for record in records {
            self.index.push(record, |entry| entries.push(entry))?;
        }
        Ok(entries)
    }

    fn see_index_entries(
        &mut self,
        frame: &Frame,
        entries: Vec<Entry>,
        mut would_miss: impl FnMut(&Entry) -> bool,
    ) -> Result<()> {
        if !entries.is_empty() {
            (self.charge).set(self.memory() + self.in_stream.memory_to_depart())?;
        }
        for entry in entries {
            self.totals.entries += 1;
            self.totals.content_bytes = self.totals.content_bytes.wrapping_add(entry.size);
            let (is_known, is_in_order) = self
                .in_stream
                .tick_off(digest(&entry), || HASHER.hash_one(&entry.path));
            if is_known && is_in_order {
                continue;
            }
            let archive = &self.reader.archive;
            if !self.is_damaged() {
                let (page, at) = (frame.header, grouped(frame.position));
                let message = format_args!(
                    "{page} at byte {at} disagrees with the entries in the stream about {}",
                    entry.label()
                );
                archive.damage(frame.position, message)?;
            }
            if !is_known && would_miss(&entry) {
                let message = format_args!(
                    "{} is in the index, but its entry in the stream is lost; it may be readable from a file",
                    entry.label()
                );
                archive
                    .context
                    .warn(WarningKind::Lost, Some(&entry.path), message);
            }
        }
        Ok(())
    }

    /// Whether each extent of a stream is all of a later block than the last, as a filter needs.
    fn streams_are_whole_blocks(&self) -> bool {
        let extents = &self.nameless_extents;
        extents.is_sorted_by(|a, b| a.block < b.block)
            && extents.iter().all(|extent| {
                let len = self.block_lens.get(extent.block as usize);
                // An encrypted block does not show its length.
                let is_hidden = self.reader.archive.is_encrypted();
                len.is_some_and(|&len| {
                    extent.offset == 0 && (is_hidden || extent.len == len.into())
                })
            })
    }

    fn see_trailer(&mut self, frame: &Frame, trailer: Trailer) -> Result<()> {
        if self.reader.archive.is_encrypted() {
            (self.totals.entries, self.totals.content_bytes) = (0, 0);
        }
        let unindexed = self.in_stream.unindexed();
        let unclosed = [self.stream.finish(), self.index.finish()]
            .iter()
            .flatten()
            .count() as u64;
        if unindexed + unclosed > 0 && !self.is_damaged() {
            let (at, entries) = (
                grouped(frame.position),
                plural(unindexed + unclosed, "entry"),
            );
            let message = format_args!(
                "the index before byte {at} disagrees with the entries in the stream: it lacks {entries}"
            );
            self.reader.archive.damage(frame.position, message)
        } else if !self.streams_are_whole_blocks() {
            self.complain(frame, "a stream before it is not made of whole blocks")
        } else if self.stated != self.seen {
            self.complain(
                frame,
                "the index directory before it disagrees with the frames",
            )
        } else if trailer != self.totals
            || frame.header.len() != TRAILER_LEN as u64
            || frame.header.mask != 0
        {
            self.complain(frame, "it disagrees with the index")
        } else {
            Ok(())
        }
    }
}
