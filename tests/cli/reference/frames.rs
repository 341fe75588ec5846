//! "Segment header" and "Frames".

use super::fields::{Fields, crc};
use super::{Result, block, cipher, planes, records};

const SYNC: &[u8] = b"\x89HPK";

pub struct Header {
    pub shared_extents: bool,
    pub borrows: bool,
    pub is_pack: bool,
    /// The archive key, if the segment is encrypted.
    pub key: Option<[u8; 32]>,
    pub block_size: usize,
    pub crc: u32,
}

impl Header {
    pub const LEN: usize = 20;

    pub fn read(segment: &[u8], key: Option<&[u8; 32]>) -> Result<Self> {
        let mut input = Fields::new(segment);
        require!(input.take(5)? == b"\x89HPK\0", "no magic");
        require!(input.u8()? == 1, "unknown version");
        require!(input.u8()? == 0, "not marked complete");
        require!(input.u8()? == 0, "a reserved byte is not 0");
        let (features, block_size, stated) = (input.u32()?, input.u32()?, input.u32()?);
        require!(stated == crc(&segment[..16]), "wrong header CRC");
        require!(features <= 15, "unknown features {features:#x}");
        require!(
            (features & 4 != 0) == key.is_some(),
            "a key is missing, or is given for nothing"
        );
        require!((4096..=64 << 20).contains(&block_size), "wrong block size");
        Ok(Self {
            shared_extents: features & 1 != 0,
            borrows: features & 2 != 0,
            is_pack: features & 8 != 0,
            key: key.copied(),
            block_size: block_size as usize,
            crc: stated,
        })
    }
}

#[derive(Debug)]
pub struct Frame {
    pub kind: u8,
    pub method: u8,
    pub mask: u8,
    /// From the start of its segment, as is `end`.
    pub offset: usize,
    pub end: usize,
    pub number: usize,
    pub previous: u32,
    pub header_crc: u32,
    pub original: Vec<u8>,
    /// Each page's, in methods 3 and 7.
    pub filters: Vec<u8>,
    /// In method 4.
    pub spans: Vec<planes::Span>,
    /// If it is encrypted, its serial number and its segment's identity.
    pub encryption: Option<(u32, Vec<u8>)>,
    pub header: Vec<u8>,
}

impl Frame {
    pub const ENTRIES: u8 = 1;
    pub const BLOCK: u8 = 2;
    pub const PAGE: u8 = 3;
    pub const DIRECTORY: u8 = 4;
    pub const TRAILER: u8 = 5;
    pub const PARITY: u8 = 129;
    pub const KEY: u8 = 130;
    pub const NOTE: u8 = 131;
    pub const CHUNKS: u8 = 132;
    pub const SCOPE: u8 = 133;
    pub const HEADER_LEN: usize = 44;

    pub(super) fn read(segment: &[u8], offset: usize, header: &Header) -> Result<Self> {
        let mut input = Fields::new(&segment[offset..]);
        require!(input.take(4)? == SYNC, "no sync mark");
        let (kind, method, mask) = (input.u8()?, input.u8()?, input.u8()?);
        require!(input.u8()? == 0, "a reserved byte is not 0");
        require!(input.u64()? == offset as u64, "wrong offset");
        let number = input.u32()? as usize;
        let (stored_len, original_len) = (input.u32()? as usize, input.u32()? as usize);
        let (original_crc, stored_crc) = (input.u32()?, input.u32()?);
        let (previous, header_crc) = (input.u32()?, input.u32()?);
        require!(header_crc == crc(&segment[offset..][..40]), "wrong CRC");
        require!(matches!(kind, 1..=5 | 128..), "unknown kind {kind}");
        let limit = match kind {
            Self::BLOCK => header.block_size,
            _ => 4 << 20,
        };
        let spare = if method == 64 { limit / 16 + 128 } else { 0 };
        require!(original_len <= limit + spare, "too long");
        require!(stored_len <= original_len, "longer than its original");

        let payload = input.take(stored_len as u64)?;
        require!(stored_crc == crc(payload), "wrong stored CRC");
        let masked = |mask: u8| payload.iter().map(|byte| byte ^ mask).collect::<Vec<_>>();
        // These two bind only writers, but it is a writer that is on trial.
        require!(mask == 255 || !holds_header(payload), "a header shows");
        let is_lowest = (0..mask).all(|lower| holds_header(&masked(mask ^ lower)));
        require!(is_lowest, "a lower mask would do");
        let key = header
            .key
            .filter(|_| matches!(kind, 1..=4 | Self::NOTE..=Self::SCOPE));
        require!(key.is_some() == (method == 64), "wrongly encrypted or not");
        let inner = key
            .map(|key| cipher::decrypt(&key, &segment[offset..][..Self::HEADER_LEN], &masked(mask)))
            .transpose()?;
        let encryption = inner
            .as_ref()
            .map(|inner| (original_crc, inner.segment.clone()));
        let (method, payload, original_len, original_crc) = match inner {
            Some(inner) => (
                inner.method,
                inner.payload,
                inner.original_len,
                inner.original_crc,
            ),
            None => (method, masked(mask), original_len, original_crc),
        };
        require!(original_len <= limit, "too long");
        let (original, filters) = block::decode(method, &payload, original_len)?;
        require!(original_crc == crc(&original), "wrong original CRC");
        let spans = match method {
            4 if original_len > 0 => planes::spans(&mut Fields::new(&payload), original_len)?,
            _ => Vec::new(),
        };
        Ok(Self {
            kind,
            method,
            mask,
            offset,
            end: offset + Self::HEADER_LEN + stored_len,
            number,
            previous,
            header_crc,
            original,
            filters,
            spans,
            encryption,
            header: segment[offset..][..Self::HEADER_LEN].into(),
        })
    }

    /// Of an entry frame or a page.
    pub fn records(&self) -> Vec<records::Record> {
        records::read(&self.original).unwrap()
    }

    pub fn paths(&self) -> Vec<Vec<u8>> {
        let records = self.records().into_iter();
        records.map(|record| record.path).collect()
    }

    pub fn is_optional(&self) -> bool {
        self.kind >= 128
    }
}

/// Whether a segment or frame header with a right CRC is anywhere in `payload`.
fn holds_header(payload: &[u8]) -> bool {
    let mut starts = (0..payload.len()).filter(|&at| payload[at..].starts_with(SYNC));
    starts.any(|at| {
        let is_segment = payload.get(at + 4) == Some(&0);
        let len = if is_segment { 16 } else { 40 };
        payload.get(at..at + len + 4).is_some_and(|header| {
            let mut covered = header[..len].to_vec();
            if is_segment {
                covered[6] = 0;
            }
            header[len..] == crc(&covered).to_le_bytes()
        })
    })
}
