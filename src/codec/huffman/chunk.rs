//! The byte that starts a chunk: how the chunk is coded, and how many symbols it holds.

use super::error::HuffmanError;

/// Every chunk but a stream's last holds a multiple of this many symbols, which bounds the number
/// of chunks, and so of tables, that a stream can make a decoder work through.
pub(super) const CHUNK_UNIT: usize = 1024;

/// The most symbols in a chunk.
pub const MAX_CHUNK: usize = 64 * CHUNK_UNIT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ChunkKind {
    Raw = 0,
    Run = 1,
    NewTable = 2,
    PreviousTable = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ChunkHeader {
    pub kind: ChunkKind,
    pub symbols: usize,
}

impl ChunkHeader {
    pub fn to_byte(self) -> u8 {
        debug_assert!((1..=MAX_CHUNK).contains(&self.symbols));
        (((self.symbols - 1) / CHUNK_UNIT) as u8) << 2 | self.kind as u8
    }

    /// Reads the header of a chunk in a stream that has `remaining` symbols left.
    pub fn parse(byte: u8, remaining: usize) -> Result<Self, HuffmanError> {
        let kind = match byte & 3 {
            0 => ChunkKind::Raw,
            1 => ChunkKind::Run,
            2 => ChunkKind::NewTable,
            _ => ChunkKind::PreviousTable,
        };
        let claimed = (usize::from(byte >> 2) + 1) * CHUNK_UNIT;
        if claimed - CHUNK_UNIT >= remaining {
            return Err(HuffmanError::ChunkTooLong { claimed, remaining });
        }
        let symbols = claimed.min(remaining);
        Ok(Self { kind, symbols })
    }
}
