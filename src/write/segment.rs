//! Laying a segment out: which frames it has, and in what order.

use std::collections::BTreeSet;
use std::io::Write;
use std::sync::Arc;

use super::frames::{FrameWriter, too_many_blocks};
use super::prior_segments::SegmentPlan;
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
    frames: FrameWriter<W>,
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
}

/// What a segment says at its end, besides its index.
#[derive(Default)]
pub struct Closing {
    /// The chunks to list, if the segment shares.
    pub chunks: Vec<StoredChunk>,
    pub totals: Option<Totals>,
    pub scope: Option<Scope>,
    pub scrub: Option<Scrub>,
}

pub struct Finished<W> {
    pub out: W,
    pub len: u64,
    pub id: Option<SegmentId>,
    pub blocks: u32,
}

impl<W: Write> SegmentWriter<W> {
    pub fn new(worker: &BlockWorker, out: W, label: &str, plan: &SegmentPlan) -> Result<Self> {
        let BlockWorker {
            context,
            options,
            block_size,
            ..
        } = worker;
        let (key, sources) = (plan.prior.key.clone(), &plan.prior.sources);
        let borrows = plan.shares && !sources.is_empty();
        let header =
            SegmentHeader::new(options.dedup, *block_size).with_features(borrows, key.is_some());
        let header = SegmentHeader {
            pending: plan.is_pending,
            ..header
        };
        let has_notes = key.is_some() || plan.shares || plan.snapshot != Default::default();
        let mut note = Note {
            previous: plan.prior.last_id.filter(|_| has_notes),
            snapshot: plan.snapshot.clone(),
            coding: Some(options.coding()),
            ..Note::default()
        };
        // An encrypted segment's identity is part of its nonces, so it is random whatever is asked.
        if has_notes && key.is_none() && options.latest_time.is_some() {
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
        })
    }

    pub fn next_block(&self) -> u32 {
        self.directory.blocks.len() as u32
    }

    /// Says whose the borrowed block `number` is, ahead of the first entry that needs to know.
    pub fn borrow(&mut self, number: u32) -> Result<u32> {
        let index = self
            .sources
            .partition_point(|source| source.first <= number)
            - 1;
        if self.used_sources.insert(index) {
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
        self.begin()?;
        let (header, payload) = self.sealer()(FrameKind::ENTRIES, records);
        self.frames
            .write_frame(header, self.next_block(), &payload)
            .map(drop)
    }

    pub fn write_block(&mut self, header: FrameHeader, payload: &[u8]) -> Result<()> {
        if self.next_block() == FIRST_BORROWED {
            return Err(too_many_blocks());
        }
        self.begin()?;
        let place = self
            .frames
            .write_frame(header, self.next_block(), payload)?;
        self.directory.blocks.push(place);
        Ok(())
    }

    /// Writes the index and all that follows it.
    pub fn finish(
        mut self,
        closing: &Closing,
        pages: Vec<Vec<u8>>,
        mut trailer: Trailer,
    ) -> Result<Finished<W>> {
        self.begin()?;
        let lists = (0..).zip(chunks::to_frames(&closing.chunks));
        let lists = lists
            .map(|(number, list)| Ok(self.write_stored(FrameKind::CHUNKS, number, list)?.offset));
        let chunk_lists = lists.collect::<Result<Vec<_>>>()?;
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
        note.sources = self
            .used_sources
            .iter()
            .map(|&index| self.sources[index])
            .collect();
        note.snapshot.totals = closing.totals;
        note.entries = note.snapshot.is_standalone().then_some(trailer.entries);
        (note.scope, note.scrub) = (scope, closing.scrub.clone());
        (note.chunk_lists, note.closes) = (self.shares.then_some(chunk_lists), true);
        note.headers = self.frames.headers_hash();
        self.write_key_and_note(1, &note)?;
        let blocks = self.next_block();
        let (out, len) = self.frames.finish(trailer)?;
        Ok(Finished {
            out,
            len,
            id: note.id,
            blocks,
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
        if let Some(wrapped) = self.key.as_ref().map(|key| key.wrapped.clone()) {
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
