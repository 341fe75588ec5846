//! Putting frames one after another: their places, their chain, their encryption and their parity.

use std::io::{BufWriter, Write};
use std::sync::Arc;

use super::parity::ParityWriter;
use crate::format::cipher::{ArchiveKey, encrypted_len};
use crate::format::directory::{Place, Trailer};
use crate::format::frame::{FRAME_HEADER_LEN, FrameHeader, FrameKind};
use crate::format::header::{HEADER_LEN, SegmentHeader};
use crate::format::note::SegmentId;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;

pub struct FrameWriter<W: Write> {
    context: Arc<Context>,
    out: BufWriter<W>,
    /// The output's name in messages.
    pub label: String,
    /// Not written until the first frame is, so that an append with nothing to add writes nothing.
    header: SegmentHeader,
    offset: u64,
    previous: u32,
    parity: Option<ParityWriter>,
    /// Whether parity frames must wait for the trailer.
    pub keeps_group_open: bool,
    encryption: Option<Encryption>,
    /// Room for one encrypted payload.
    encrypted: Vec<u8>,
}

struct Encryption {
    key: Arc<ArchiveKey>,
    id: SegmentId,
    serial: u32,
    headers: blake3::Hasher,
}

impl FrameWriter<Vec<u8>> {
    /// The bytes that have come out so far, for the caller to pass on and clear.
    pub fn output(&mut self) -> &mut Vec<u8> {
        self.out.get_mut()
    }
}

pub fn too_many_blocks() -> Error {
    Error::new(ErrorKind::LimitExceeded, "too many blocks").with_remedy(Remedy::LargerBlocks)
}

impl<W: Write> FrameWriter<W> {
    /// `key` comes with the segment's identity, which must be new.
    pub fn new(
        context: &Arc<Context>,
        out: W,
        label: &str,
        header: SegmentHeader,
        recovery: u8,
        key: Option<(Arc<ArchiveKey>, SegmentId)>,
    ) -> Self {
        let complete = SegmentHeader {
            pending: false,
            ..header
        };
        Self {
            context: Arc::clone(context),
            out: BufWriter::with_capacity(64 << 10, out),
            label: label.to_owned(),
            header,
            offset: HEADER_LEN as u64,
            previous: header.checksum,
            parity: (recovery > 0).then(|| ParityWriter::new(recovery, &complete.to_bytes())),
            keeps_group_open: false,
            encryption: key.map(|(key, id)| Encryption {
                key,
                id,
                serial: 0,
                headers: blake3::Hasher::new(),
            }),
            encrypted: Vec::new(),
        }
    }

    pub fn has_begun(&self) -> bool {
        self.offset > HEADER_LEN as u64
    }

    /// The hash of the headers of the encrypted frames so far.
    pub fn headers_hash(&self) -> Option<[u8; 32]> {
        self.encryption
            .as_ref()
            .map(|it| it.headers.finalize().into())
    }

    /// Gives a sealed frame its place, and writes it.
    pub fn write_frame(
        &mut self,
        mut header: FrameHeader,
        number: u32,
        payload: &[u8],
    ) -> Result<Place> {
        if !self.has_begun() {
            self.write(&self.header.to_bytes())?;
        }
        let is_secret = self.encryption.is_some() && header.kind.is_secret();
        let len = FRAME_HEADER_LEN
            + if is_secret {
                encrypted_len(payload.len())
            } else {
                payload.len()
            };
        if !self.keeps_group_open
            && self
                .parity
                .as_ref()
                .is_some_and(|it| !it.has_room(len as u64))
        {
            self.write_parity(None)?;
        }
        (header.offset, header.number, header.previous) = (self.offset, number, self.previous);
        let mut encrypted = std::mem::take(&mut self.encrypted);
        if let Some(Encryption {
            key,
            id,
            serial,
            headers,
        }) = self.encryption.as_mut().filter(|_| is_secret)
        {
            header = key.encrypt(id, *serial, header, payload, &mut encrypted);
            headers.update(&header.to_bytes());
            *serial = serial.checked_add(1).ok_or_else(too_many_blocks)?;
        }
        for bytes in [
            &header.to_bytes()[..],
            if is_secret { &encrypted[..] } else { payload },
        ] {
            self.write(bytes)?;
            if let Some(parity) = &mut self.parity {
                parity.add(bytes);
            }
        }
        self.encrypted = encrypted;
        self.offset += header.len();
        if !header.kind.is_optional() {
            self.previous = header.checksum();
        }
        Ok(Place {
            offset: header.offset,
            checksum: header.checksum(),
        })
    }

    /// Writes the trailer, and returns the output and the segment's length.
    pub fn finish(mut self, mut trailer: Trailer) -> Result<(W, u64)> {
        if self.encryption.is_some() {
            (trailer.entries, trailer.content_bytes) = (0, 0);
        }
        let mut payload = trailer.to_bytes();
        let mut header = FrameHeader::seal_stored(FrameKind::TRAILER, &mut payload);
        header.offset = self.offset
            + self
                .parity
                .as_ref()
                .map_or(0, ParityWriter::last_parity_len);
        header.previous = self.previous;
        let trailer = [&header.to_bytes()[..], &payload].concat();
        self.write_parity(Some(&trailer))?;
        self.write(&trailer)?;
        let flushed = self.out.flush();
        flushed.map_err(|cause| self.failure(cause))?;
        Ok((self.out.into_parts().0, self.offset + trailer.len() as u64))
    }

    fn write_parity(&mut self, trailer: Option<&[u8]>) -> Result<()> {
        let Some(parity) = &mut self.parity else {
            return Ok(());
        };
        let frames = parity.close_group(&self.context.pool, self.previous, trailer);
        self.offset += frames.len() as u64;
        self.write(&frames)
    }

    /// Writes the bytes of other segments, ahead of this one's first frame.
    pub fn write_ahead(&mut self, bytes: &[u8]) -> Result<()> {
        debug_assert!(!self.has_begun());
        self.write(bytes)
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
