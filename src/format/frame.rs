//! Frames: a checksummed header, then a payload that decodes alone.

use std::fmt;

use super::header::SegmentHeader;
use super::limits::MAX_METADATA_FRAME;
use super::wire::Reader;
use super::{Fault, SYNC, require};
use crate::codec::block::{self, Method};
use crate::format::checksum::crc32;
use crate::runtime::buffer::Buffer;

pub const FRAME_HEADER_LEN: usize = 44;
/// In place of a method: the payload is encrypted, and has the method inside.
pub const ENCRYPTED: u8 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameKind(pub u8);

impl FrameKind {
    pub const ENTRIES: Self = Self(1);
    pub const BLOCK: Self = Self(2);
    pub const PAGE: Self = Self(3);
    pub const DIRECTORY: Self = Self(4);
    pub const TRAILER: Self = Self(5);
    pub const PARITY: Self = Self(0x81);
    pub const KEY: Self = Self(0x82);
    pub const NOTE: Self = Self(0x83);
    pub const CHUNKS: Self = Self(0x84);
    pub const SCOPE: Self = Self(0x85);

    /// Optional frames may be skipped, and stand outside the chain of `previous` checksums.
    pub fn is_optional(self) -> bool {
        self.0 >= 0x80
    }

    /// Whether an encrypted archive has frames of this kind encrypted.
    pub fn is_secret(self) -> bool {
        matches!(
            self,
            Self::ENTRIES
                | Self::BLOCK
                | Self::PAGE
                | Self::DIRECTORY
                | Self::NOTE
                | Self::CHUNKS
                | Self::SCOPE
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    pub kind: FrameKind,
    pub method: u8,
    /// Every byte of the payload is XORed with this.
    pub mask: u8,
    /// From the start of the segment.
    pub offset: u64,
    /// Counts the frames of this kind. An entries frame has the number of the next block instead.
    pub number: u32,
    pub stored_len: u32,
    pub original_len: u32,
    /// In an encrypted frame, the number of encrypted frames before it in its segment.
    pub original_checksum: u32,
    pub stored_checksum: u32,
    /// The header checksum of the last frame before this that is not optional, or of the segment.
    pub previous: u32,
}

impl FrameHeader {
    pub const WRONG_ORIGINAL: Fault = Fault::Malformed("what it decodes to fails its checksum");

    pub fn to_bytes(self) -> [u8; FRAME_HEADER_LEN] {
        let mut bytes = [0; FRAME_HEADER_LEN];
        bytes[..4].copy_from_slice(&SYNC);
        bytes[4..8].copy_from_slice(&[self.kind.0, self.method, self.mask, 0]);
        bytes[8..16].copy_from_slice(&self.offset.to_le_bytes());
        let words = [
            self.number,
            self.stored_len,
            self.original_len,
            self.original_checksum,
            self.stored_checksum,
            self.previous,
        ];
        bytes[16..40].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
        let checksum = crc32(&bytes[..40]);
        bytes[40..].copy_from_slice(&checksum.to_le_bytes());
        bytes
    }

    /// The header's own checksum, which through the others identifies the whole frame.
    pub fn checksum(self) -> u32 {
        u32::from_le_bytes(
            *self
                .to_bytes()
                .last_chunk()
                .expect("a header is long enough"),
        )
    }

    /// The header at the start of `bytes`, if there is one whose checksum is right.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes.strip_prefix(&SYNC)?);
        let [kind, method, mask, _] = reader.array().ok()?;
        let offset = reader.u64().ok()?;
        let mut word = || reader.u32().ok();
        let header = Self {
            kind: FrameKind(kind),
            method,
            mask,
            offset,
            number: word()?,
            stored_len: word()?,
            original_len: word()?,
            original_checksum: word()?,
            stored_checksum: word()?,
            previous: word()?,
        };
        (kind != 0 && bytes.starts_with(&header.to_bytes())).then_some(header)
    }

    /// Checks the lengths and the offset, none of which may be used before. `block_size` is the
    /// segment's, and matters only for a block.
    pub fn check_limits(self, block_size: usize) -> Result<(), Fault> {
        let limit = match self.kind {
            FrameKind::BLOCK => block_size,
            _ => MAX_METADATA_FRAME,
        };
        // This is more than padding and encryption add.
        let spare = if self.method == ENCRYPTED {
            limit / 16 + 128
        } else {
            0
        };
        require(
            self.original_len as usize <= limit + spare,
            "its length is past the limit",
        )?;
        require(
            self.stored_len <= self.original_len,
            "it is longer than its original",
        )?;
        require(
            self.offset <= i64::MAX as u64,
            "its offset is past the limit",
        )
    }

    /// The frame's length, with its header.
    pub fn len(self) -> u64 {
        FRAME_HEADER_LEN as u64 + u64::from(self.stored_len)
    }

    pub fn check_stored(self, stored: &[u8]) -> Result<(), Fault> {
        (crc32(stored) == self.stored_checksum)
            .then_some(())
            .ok_or(Fault::Checksum)
    }

    /// Checks `stored` and takes its mask off.
    pub fn unmask(self, stored: &mut [u8]) -> Result<(), Fault> {
        self.check_stored(stored)?;
        apply_mask(stored, self.mask);
        Ok(())
    }

    /// The frame as it is stored, from its unmasked payload.
    pub fn with_payload(self, payload: &[u8]) -> Vec<u8> {
        let mut frame = [&self.to_bytes(), payload].concat();
        apply_mask(&mut frame[FRAME_HEADER_LEN..], self.mask);
        frame
    }

    /// The memory that decoding takes for the while, beside the payload and the original.
    pub fn decoder_memory(self) -> usize {
        let len = self.original_len as usize;
        Method::from_id(self.method).map_or(0, |method| block::decoder_memory(method, len))
    }

    /// Decodes at least the first `wanted` bytes of an unmasked payload, and checks no checksum.
    /// `scratch` only ever grows, so that it is not cleared again for each block.
    pub fn decode_unchecked<'a>(
        self,
        decoder: &mut block::Decoder,
        payload: &'a [u8],
        scratch: &'a mut Buffer,
        wanted: usize,
    ) -> Result<&'a [u8], Fault> {
        let len = self.original_len as usize;
        match Method::from_id(self.method) {
            None => Err(Fault::Unknown("block method", self.method.into())),
            Some(Method::Stored) if payload.len() == len => Ok(payload),
            Some(method) => {
                let out = scratch.at_least(len);
                decoder
                    .decode_prefix(method, payload, out, wanted)
                    .map_err(|error| match error.unknown() {
                        Some((what, number)) => Fault::Unknown(what, number),
                        None => Fault::Undecodable(error),
                    })?;
                Ok(out)
            }
        }
    }

    /// The checked original of a frame whose kind is never coded, from the start of `payload`.
    pub fn stored_as_it_was(self, payload: &[u8]) -> Result<&[u8], Fault> {
        let is_stored = self.method == Method::Stored.id() && self.stored_len == self.original_len;
        require(is_stored, "it is coded, which its kind never is")?;
        let original = &payload[..self.stored_len as usize];
        (crc32(original) == self.original_checksum)
            .then_some(original)
            .ok_or(Self::WRONG_ORIGINAL)
    }

    /// Decodes and checks an unmasked payload.
    pub fn decode<'a>(
        self,
        decoder: &mut block::Decoder,
        payload: &'a [u8],
        scratch: &'a mut Buffer,
    ) -> Result<&'a [u8], Fault> {
        let original = self.decode_unchecked(decoder, payload, scratch, usize::MAX)?;
        (crc32(original) == self.original_checksum)
            .then_some(original)
            .ok_or(Self::WRONG_ORIGINAL)
    }

    /// The header of a payload, which this masks if need be. Its place is yet to be filled in.
    pub fn seal(
        kind: FrameKind,
        method: Method,
        original_len: usize,
        original_checksum: u32,
        payload: &mut [u8],
    ) -> Self {
        let mask = hide_headers(payload);
        let as_it_was = method == Method::Stored && mask == 0;
        Self {
            kind,
            method: method.id(),
            mask,
            offset: 0,
            number: 0,
            stored_len: payload.len() as u32,
            original_len: original_len as u32,
            original_checksum,
            stored_checksum: if as_it_was {
                original_checksum
            } else {
                crc32(payload)
            },
            previous: 0,
        }
    }

    /// The header for `payload`, which this masks if need be.
    pub(super) fn with_stored(self, payload: &mut [u8]) -> Self {
        let mask = hide_headers(payload);
        Self {
            mask,
            stored_checksum: crc32(payload),
            ..self
        }
    }

    /// The header of the same unmasked payload in another place, which is yet to be filled in.
    pub fn resealed(self, payload: &mut [u8]) -> Self {
        Self {
            offset: 0,
            number: 0,
            previous: 0,
            ..self
        }
        .with_stored(payload)
    }

    /// Seals `bytes` as they are.
    pub fn seal_stored(kind: FrameKind, bytes: &mut [u8]) -> Self {
        Self::seal(kind, Method::Stored, bytes.len(), crc32(bytes), bytes)
    }

    /// Codes and seals `bytes`, and returns the payload too.
    pub fn seal_coded(
        kind: FrameKind,
        mut bytes: Vec<u8>,
        encoder: &mut block::Encoder,
    ) -> (Self, Vec<u8>) {
        let (len, checksum) = (bytes.len(), crc32(&bytes));
        let mut coded = Vec::new();
        let method = encoder.encode(&mut bytes, &mut coded);
        let mut payload = if method == Method::Stored {
            bytes
        } else {
            coded
        };
        (
            Self::seal(kind, method, len, checksum, &mut payload),
            payload,
        )
    }
}

/// Names the frame in a message.
impl fmt::Display for FrameHeader {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.kind {
            FrameKind::ENTRIES => write!(out, "the entry frame"),
            FrameKind::BLOCK => write!(out, "block {}", self.number),
            FrameKind::PAGE => write!(out, "index page {}", self.number),
            FrameKind::DIRECTORY => write!(out, "the index directory"),
            FrameKind::TRAILER => write!(out, "the trailer"),
            FrameKind::PARITY => write!(out, "parity frame {}", self.number),
            FrameKind::KEY => write!(out, "the stored key"),
            FrameKind::NOTE => write!(out, "the note"),
            FrameKind::CHUNKS => write!(out, "chunk list {}", self.number),
            FrameKind::SCOPE => write!(out, "scope frame {}", self.number),
            FrameKind(kind) => write!(out, "the frame of kind {kind}"),
        }
    }
}

/// Where the first sound header of a segment or frame starts in `bytes`.
pub fn find_header(bytes: &[u8]) -> Option<usize> {
    memchr::memmem::find_iter(bytes, &SYNC).find(|&at| {
        FrameHeader::parse(&bytes[at..]).is_some() || SegmentHeader::is_at(&bytes[at..])
    })
}

pub(super) fn apply_mask(bytes: &mut [u8], mask: u8) {
    if mask != 0 {
        bytes.iter_mut().for_each(|byte| *byte ^= mask);
    }
}

/// Applies the lowest mask under which `payload` holds no header, so that an archive stored in an
/// archive is never mistaken for part of it. Only a payload made for the purpose defeats all 256.
fn hide_headers(payload: &mut [u8]) -> u8 {
    let mut mask = 0;
    while mask < u8::MAX && find_header(payload).is_some() {
        apply_mask(payload, mask ^ (mask + 1));
        mask += 1;
    }
    mask
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_nested_twice_are_hidden_and_come_back() {
        let mut inner = SegmentHeader::new(false, 4096).to_bytes();
        let header = FrameHeader::seal_stored(FrameKind::BLOCK, &mut inner);
        let original = [&header.to_bytes()[..], &inner].concat();
        let mut payload = original.clone();
        let outer = FrameHeader::seal_stored(FrameKind::BLOCK, &mut payload);
        assert_eq!(
            (header.mask, outer.mask, find_header(&payload)),
            (1, 2, None)
        );
        outer.unmask(&mut payload).unwrap();
        assert_eq!(payload, original);
    }
}
