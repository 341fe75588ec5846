//! Laying frames out as a segment.

use std::io::{BufWriter, Write};
use std::sync::Arc;

use super::batch::OWN_BLOCK;
use super::parity::Protector;
use super::worker::BlockWorker;
use crate::codec::block;
use crate::codec::cpu::Backend;
use crate::format::directory::{Directory, Place, Trailer};
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::records::first_path;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::runtime::pipeline::ObjectPool;

pub struct SegmentWriter<W: Write> {
    context: Arc<Context>,
    backend: Backend,
    out: BufWriter<W>,
    /// The output's name in messages.
    label: String,
    /// Not written until the first frame is, so that an append with nothing to add writes nothing.
    header: SegmentHeader,
    offset: u64,
    previous: u32,
    directory: Directory,
    protector: Option<Protector>,
    metadata_level: u8,
    encoders: ObjectPool<block::Encoder>,
}

impl<W: Write> SegmentWriter<W> {
    pub fn new(worker: &BlockWorker, out: W, label: &str, pending: bool) -> Self {
        let BlockWorker {
            context,
            options,
            block_size,
            ..
        } = worker;
        let header = SegmentHeader::new(options.dedup, *block_size);
        Self {
            context: Arc::clone(context),
            backend: worker.backend,
            out: BufWriter::with_capacity(64 << 10, out),
            label: label.to_owned(),
            header: SegmentHeader { pending, ..header },
            offset: HEADER_LEN as u64,
            previous: header.checksum,
            directory: Directory::default(),
            protector: (options.recovery > 0)
                .then(|| Protector::new(options.recovery, &header.to_bytes())),
            // Entries are worth coding at every level, but not worth the slowest parsers.
            metadata_level: options.level.clamp(3, 6),
            encoders: ObjectPool::default(),
        }
    }

    pub fn next_block(&self) -> u32 {
        self.directory.blocks.len() as u32
    }

    pub fn write_entries(&mut self, records: Vec<u8>) -> Result<()> {
        let (header, payload) = self.sealer()(FrameKind::ENTRIES, records);
        self.write_frame(header, self.next_block(), &payload)
            .map(drop)
    }

    pub fn write_block(&mut self, header: FrameHeader, payload: &[u8]) -> Result<()> {
        if self.next_block() == OWN_BLOCK {
            return Err(Error::new(ErrorKind::LimitExceeded, "too many blocks")
                .with_remedy(Remedy::LargerBlocks));
        }
        let place = self.write_frame(header, self.next_block(), payload)?;
        self.directory.blocks.push(place);
        Ok(())
    }

    /// Writes the index and the trailer, and returns the output and the segment's length.
    pub fn finish(mut self, pages: Vec<Vec<u8>>, mut trailer: Trailer) -> Result<(W, u64)> {
        let seal = self.sealer();
        let pages = self.context.pool.map(pages, move |page| {
            let path = first_path(&page).expect("a page has a record").to_vec();
            (path, seal(FrameKind::PAGE, page))
        });
        for (number, (path, (header, payload))) in pages.into_iter().enumerate() {
            let place = self.write_frame(header, number as u32, &payload)?;
            self.directory.pages.push((place, path));
        }
        for (number, frame) in self.directory.to_frames().into_iter().enumerate() {
            let (header, payload) = self.sealer()(FrameKind::DIRECTORY, frame);
            let place = self.write_frame(header, number as u32, &payload)?;
            if number == 0 {
                trailer.directory_offset = place.offset;
            }
        }

        let mut payload = trailer.to_bytes();
        let mut header = FrameHeader::seal_stored(FrameKind::TRAILER, &mut payload);
        header.offset = self.offset
            + self
                .protector
                .as_ref()
                .map_or(0, Protector::last_parity_len);
        header.previous = self.previous;
        let trailer = [&header.to_bytes()[..], &payload].concat();
        self.write_parity(Some(&trailer))?;
        self.write(&trailer)?;
        let flushed = self.out.flush();
        flushed.map_err(|cause| self.failure(cause))?;
        Ok((self.out.into_parts().0, self.offset + trailer.len() as u64))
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

    fn write_frame(
        &mut self,
        mut header: FrameHeader,
        number: u32,
        payload: &[u8],
    ) -> Result<Place> {
        if self.offset == HEADER_LEN as u64 {
            self.write(&self.header.to_bytes())?;
        }
        if self
            .protector
            .as_ref()
            .is_some_and(|protector| !protector.has_room(header.len()))
        {
            self.write_parity(None)?;
        }
        (header.offset, header.number, header.previous) = (self.offset, number, self.previous);
        for bytes in [&header.to_bytes(), payload] {
            self.write(bytes)?;
            if let Some(protector) = &mut self.protector {
                protector.add(bytes);
            }
        }
        self.offset += header.len();
        self.previous = header.checksum();
        Ok(Place {
            offset: header.offset,
            checksum: self.previous,
        })
    }

    fn write_parity(&mut self, trailer: Option<&[u8]>) -> Result<()> {
        let Some(protector) = &mut self.protector else {
            return Ok(());
        };
        let frames = protector.close_group(&self.context.pool, self.previous, trailer);
        self.offset += frames.len() as u64;
        self.write(&frames)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.out
            .write_all(bytes)
            .map_err(|cause| self.failure(cause))
    }

    pub fn failure(&self, cause: std::io::Error) -> Error {
        Error::io(format_args!("cannot write {}", self.label), cause)
    }
}
