//! Laying a segment out: which frames it has, and in what order.

use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Arc;

use super::frames::{FrameWriter, too_many_blocks};
use super::packs::Packer;
use super::prior_segments::{PriorSegment, SegmentPlan};
use super::worker::BlockWorker;
use crate::codec::block;
use crate::codec::cpu::Backend;
use crate::format::chunks::{self, StoredChunk};
use crate::format::cipher::ArchiveKey;
use crate::format::directory::{Directory, Place, Trailer};
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::SegmentHeader;
use crate::format::limits::MAX_METADATA_FRAME;
use crate::format::note::{FIRST_BORROWED, Note, SegmentId, SourceSegment};
use crate::format::records::first_path;
use crate::format::scope::Scope;
use crate::format::snapshot::{Scrub, Totals};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::keys::random;
use crate::model::name;
use crate::runtime::context::Context;
use crate::runtime::object_pool::ObjectPool;

pub struct SegmentWriter<W: Write> {
    context: Arc<Context>,
    backend: Backend,
    pub(super) frames: FrameWriter<W>,
    directory: Directory,
    metadata_level: u8,
    encoders: ObjectPool<block::Encoder>,
    key: Option<Arc<ArchiveKey>>,
    /// The note has no identity in a segment that has no opening note.
    note: Note,
    shares: bool,
    /// All that it may borrow from, and which of those it has.
    sources: Vec<SourceSegment>,
    used_sources: BTreeSet<usize>,
    notes_written: u32,
    /// The chunks to list.
    chunks: Vec<StoredChunk>,
    /// For a pack: the original length of each block.
    block_lens: Option<Vec<u64>>,
    /// In a folder, the blocks of a segment that shares go to packs, which come before it.
    packer: Option<Box<Packer>>,
    /// The entry frames that wait for those packs to end.
    held_entries: Vec<(FrameHeader, Vec<u8>)>,
}

/// What a segment says at its end, besides its index.
#[derive(Default)]
pub struct Closing {
    pub totals: Option<Totals>,
    pub scope: Option<Scope>,
    pub scrub: Option<Scrub>,
}

pub struct Finished<W> {
    pub out: W,
    /// With that of its packs.
    pub len: u64,
    pub id: Option<SegmentId>,
    /// Its packs, or else the segment itself if it has an identity.
    pub prior_segments: Vec<PriorSegment>,
}

impl<W: Write> SegmentWriter<W> {
    pub fn new(worker: &Arc<BlockWorker>, out: W, label: &str, plan: &SegmentPlan) -> Result<Self> {
        let BlockWorker {
            context,
            options,
            block_size,
            ..
        } = &**worker;
        let (key, sources) = (plan.prior.key.clone(), &plan.prior.sources);
        let has_packs = (plan.shares || plan.has_packs) && !plan.is_pack;
        let pack_len = options.pack_len.filter(|_| has_packs);
        let borrows = plan.shares && !sources.is_empty() || pack_len.is_some();
        let header = SegmentHeader {
            is_pack: plan.is_pack,
            ..SegmentHeader::new(options.dedup, *block_size)
        };
        let header = SegmentHeader {
            pending: plan.is_pending,
            ..header.with_features(borrows || plan.is_pack, key.is_some())
        };
        let has_notes =
            key.is_some() || plan.shares || borrows || plan.snapshot != Default::default();
        let mut note = Note {
            previous: plan.prior.last_id.filter(|_| has_notes),
            snapshot: plan.snapshot.clone(),
            coding: Some(options.coding()),
            ..Note::default()
        };
        // An encrypted segment's identity is part of its nonces, so it is random whatever is asked.
        if has_notes && key.is_none() && options.latest_time.is_some() && !plan.is_pack {
            note.id = Some(name::fingerprint(&note.to_bytes()));
        } else if has_notes {
            note.id = Some(*random()?);
        }
        Ok(Self {
            context: Arc::clone(context),
            backend: worker.backend,
            frames: FrameWriter::new(
                context,
                out,
                label,
                header,
                options.recovery,
                key.clone().zip(note.id),
            ),
            directory: Directory::default(),
            // Entries are worth coding at every level.
            metadata_level: options.level.max(3),
            encoders: ObjectPool::default(),
            key,
            note,
            shares: plan.shares,
            sources: sources.clone(),
            used_sources: BTreeSet::new(),
            notes_written: 0,
            chunks: Vec::new(),
            block_lens: plan.is_pack.then(Vec::new),
            packer: pack_len.map(|len| Box::new(Packer::new(worker, &plan.prior, len))),
            held_entries: Vec::new(),
        })
    }

    /// The number by which its entries name the next block.
    pub fn next_block(&self) -> u32 {
        let own = self.directory.blocks.len() as u32;
        (self.packer.as_ref()).map_or(own, |packer| packer.next_block)
    }

    /// The number by which its entries name the block that was given as the one with this `index`.
    /// The number of a borrowed block stays as it is.
    pub fn number_of(&self, index: u32) -> u32 {
        match &self.packer {
            Some(packer) if index < FIRST_BORROWED => packer.first_block + index,
            _ => index,
        }
    }

    /// Takes chunks that the blocks so far and the next one hold.
    pub fn list(&mut self, chunks: impl Iterator<Item = StoredChunk>) {
        self.chunks.extend(chunks);
    }

    /// Has its closing note name these too.
    pub(super) fn name_sources(&mut self, sources: impl IntoIterator<Item = SourceSegment>) {
        for source in sources {
            self.used_sources.insert(self.sources.len());
            self.sources.push(source);
        }
    }

    /// Says whose the borrowed block `number` is, ahead of the first entry that needs to know.
    pub fn borrow(&mut self, number: u32) -> Result<u32> {
        let index = self
            .sources
            .partition_point(|source| source.first <= number)
            - 1;
        if self.used_sources.insert(index) && self.packer.is_none() {
            self.begin()?;
            let sources = vec![self.sources[index]];
            self.write_note(&Note {
                sources,
                ..Note::default()
            })?;
        }
        Ok(number)
    }

    pub fn write_entries(&mut self, records: Vec<u8>) -> Result<()> {
        let (header, mut payload) = self.sealer()(FrameKind::ENTRIES, records);
        if self.packer.is_some() {
            payload.shrink_to_fit();
            self.held_entries.push((header, payload));
            return Ok(());
        }
        self.begin()?;
        self.frames
            .write_frame(header, self.next_block(), &payload)
            .map(drop)
    }

    pub fn write_block(&mut self, header: FrameHeader, payload: &[u8]) -> Result<()> {
        if let Some(packer) = &mut self.packer {
            let chunks = std::mem::take(&mut self.chunks);
            return packer.write_block(header, payload, chunks, &mut self.frames);
        } else if self.next_block() == FIRST_BORROWED {
            return Err(too_many_blocks());
        }
        self.begin()?;
        let place = self
            .frames
            .write_frame(header, self.next_block(), payload)?;
        self.directory.blocks.push(place);
        if let Some(lens) = &mut self.block_lens {
            lens.push(header.original_len.into());
        }
        Ok(())
    }

    /// Ends the last pack, and writes the entries that have waited for that. Returns the packs and
    /// their length.
    fn finish_packs(&mut self, packer: Packer) -> Result<(Vec<PriorSegment>, u64)> {
        let chunks = std::mem::take(&mut self.chunks);
        let packs = packer.finish(chunks, &mut self.frames)?;
        self.name_sources(packs.sources);
        self.begin()?;
        if !self.used_sources.is_empty() {
            self.write_note(&Note {
                sources: self.named_sources(),
                ..Note::default()
            })?;
        }
        for (header, payload) in std::mem::take(&mut self.held_entries) {
            self.frames.write_frame(header, 0, &payload)?;
        }
        Ok((packs.prior_segments, packs.len))
    }

    fn named_sources(&self) -> Vec<SourceSegment> {
        let indexes = self.used_sources.iter();
        indexes.map(|&index| self.sources[index]).collect()
    }

    /// Writes the index and all that follows it.
    pub fn finish(
        mut self,
        closing: &Closing,
        pages: Vec<Vec<u8>>,
        mut trailer: Trailer,
    ) -> Result<Finished<W>> {
        let packs = self.packer.take().map(|packer| self.finish_packs(*packer));
        let packs = packs.transpose()?;
        self.begin()?;
        let mut chunk_lists = Vec::new();
        for (number, list) in (0..).zip(chunks::to_frames(&self.chunks)) {
            // The extents between the hashes are much alike, and each backup fetches every list.
            let (header, payload) = self.sealer()(FrameKind::CHUNKS, list);
            chunk_lists.push(self.frames.write_frame(header, number, &payload)?.offset);
        }
        let scope = closing.scope.as_ref().map(|it| self.write_scope(it));
        let scope = scope.transpose()?;

        let seal = self.sealer();
        let pages = self.context.pool.map(pages, move |page| {
            let path = first_path(&page).expect("a page has a record").to_vec();
            (path, seal(FrameKind::PAGE, page))
        });
        for (number, (path, (header, payload))) in (0..).zip(pages) {
            let place = self.frames.write_frame(header, number, &payload)?;
            self.directory.pages.push((place, path));
        }
        for (number, frame) in (0..).zip(self.directory.to_frames()) {
            let (header, payload) = self.sealer()(FrameKind::DIRECTORY, frame);
            let place = self.frames.write_frame(header, number, &payload)?;
            if number == 0 {
                trailer.directory_offset = place.offset;
            }
        }
        // A reader finds the closing note by going on from the directory.
        self.frames.keeps_group_open = true;
        let mut note = std::mem::take(&mut self.note);
        note.sources = self.named_sources();
        note.block_lens = self.block_lens.clone().unwrap_or_default();
        note.snapshot.totals = closing.totals;
        note.entries = note.snapshot.is_standalone().then_some(trailer.entries);
        (note.scope, note.scrub) = (scope, closing.scrub.clone());
        (note.chunk_lists, note.closes) = (self.shares.then_some(chunk_lists), true);
        note.headers = self.frames.headers_hash();
        self.write_key_and_note(1, &note)?;
        let (blocks, chunks) = (self.next_block(), self.chunks);
        let own = note.id.map(|id| PriorSegment { id, blocks, chunks });
        let (prior_segments, packs_len) = packs.unwrap_or_else(|| (Vec::from_iter(own), 0));
        let (out, len) = self.frames.finish(trailer)?;
        Ok(Finished {
            out,
            len: packs_len + len,
            id: note.id,
            prior_segments,
        })
    }

    /// Returns the offsets of its frames.
    fn write_scope(&mut self, scope: &Scope) -> Result<Vec<u64>> {
        let mut offsets = Vec::new();
        for (number, frame) in (0..).zip(scope.to_frames()) {
            if frame.len() > MAX_METADATA_FRAME {
                let message = "a pattern is longer than the limit of 3 MiB";
                return Err(Error::new(ErrorKind::LimitExceeded, message));
            }
            let (header, payload) = self.sealer()(FrameKind::SCOPE, frame);
            offsets.push(self.frames.write_frame(header, number, &payload)?.offset);
        }
        Ok(offsets)
    }

    fn begin(&mut self) -> Result<()> {
        if self.frames.has_begun() || self.note.id.is_none() {
            Ok(())
        } else {
            self.write_key_and_note(0, &self.note.clone())
        }
    }

    /// Both stand at either end of a segment, so that no one place of damage costs them.
    fn write_key_and_note(&mut self, copy: u32, note: &Note) -> Result<()> {
        // A pack's end is read for each of thousands, and its folder has the key many times over.
        let key = self
            .key
            .as_ref()
            .filter(|_| copy == 0 || self.block_lens.is_none());
        if let Some(wrapped) = key.map(|key| key.wrapped.clone()) {
            self.write_stored(FrameKind::KEY, copy, wrapped)?;
        }
        if note.id.is_some() || note.scope.is_some() {
            self.write_note(note)?;
        }
        Ok(())
    }

    fn write_note(&mut self, note: &Note) -> Result<()> {
        self.notes_written += 1;
        self.write_stored(FrameKind::NOTE, self.notes_written - 1, note.to_bytes())
            .map(drop)
    }

    fn write_stored(&mut self, kind: FrameKind, number: u32, mut bytes: Vec<u8>) -> Result<Place> {
        if bytes.len() > MAX_METADATA_FRAME {
            return Err(Error::new(
                ErrorKind::LimitExceeded,
                "a segment has too many recipients, or borrows from too many others",
            ));
        }
        let header = FrameHeader::seal_stored(kind, &mut bytes);
        self.frames.write_frame(header, number, &bytes)
    }

    fn sealer(
        &self,
    ) -> impl Fn(FrameKind, Vec<u8>) -> (FrameHeader, Vec<u8>) + Sync + Send + use<'_, W> {
        let (encoders, backend, level) = (&self.encoders, self.backend, self.metadata_level);
        move |kind, bytes| {
            FrameHeader::seal_coded(
                kind,
                bytes,
                &mut encoders.take(|| block::Encoder::new(backend, level)),
            )
        }
    }

    pub fn failure(&self, cause: std::io::Error) -> Error {
        self.frames.failure(cause)
    }
}
