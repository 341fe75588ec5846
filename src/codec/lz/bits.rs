//! Counts and raw bits: the parts of a section that bypass the Huffman coder.

use super::error::LzError;

/// Four bytes of seven bits hold any count up to the size of a block.
const MAX_COUNT_BYTES: usize = 4;

pub fn write_count(mut count: usize, out: &mut Vec<u8>) {
    while count >= 0x80 {
        out.push(count as u8 | 0x80);
        count >>= 7;
    }
    out.push(count as u8);
}

pub fn read_byte(coded: &mut &[u8]) -> Result<u8, LzError> {
    coded.split_off_first().copied().ok_or(LzError::Truncated)
}

pub fn read_count(coded: &mut &[u8]) -> Result<usize, LzError> {
    let mut count = 0;
    for index in 0..MAX_COUNT_BYTES {
        let byte = read_byte(coded)?;
        count |= usize::from(byte & 0x7F) << (7 * index);
        match byte {
            0 if index > 0 => break,
            0..0x80 => return Ok(count),
            _ => {}
        }
    }
    Err(LzError::MalformedCount)
}

/// Packs fields from the lowest bit of each byte upwards.
#[derive(Default)]
pub struct BitWriter {
    /// Longer than the bits written, so that every field is one wide store.
    bytes: Vec<u8>,
    bit_len: usize,
}

impl BitWriter {
    /// Appends fields given as value and width, each at most 56 bits wide.
    #[inline(always)]
    pub fn extend(&mut self, fields: impl ExactSizeIterator<Item = (u64, u32)>) {
        let mut at = self.bit_len / 8;
        let needed = at + 7 * fields.len() + 8;
        if self.bytes.len() < needed {
            self.bytes.resize(needed, 0);
        }
        let bytes = &mut self.bytes[..];
        let mut filled = self.bit_len as u32 % 8;
        let mut pending = u64::from(bytes[at]) & ((1 << filled) - 1);
        for (value, width) in fields {
            pending |= value << filled;
            filled += width;
            bytes[at..at + 8].copy_from_slice(&pending.to_le_bytes());
            at += filled as usize / 8;
            pending >>= filled & !7;
            filled %= 8;
        }
        self.bit_len = 8 * at + filled as usize;
    }

    /// Moves the bits to `out`, padded with zeros to a whole byte.
    pub fn drain_into(&mut self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.bytes[..self.bit_len.div_ceil(8)]);
        self.bit_len = 0;
    }
}

/// Reads what a `BitWriter` wrote. Bits past the end read as zero until `finish` reports them.
#[derive(Clone, Copy)]
pub struct BitReader<'a> {
    pub bytes: &'a [u8],
    pub bit_position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            bit_position: 0,
        }
    }

    /// Reads a field of at most 25 bits.
    #[inline(always)]
    pub fn read(&mut self, width: u32) -> u32 {
        let rest = self.bytes.get(self.bit_position / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(bytes) => u32::from_le_bytes(*bytes),
            None => rest
                .iter()
                .rfold(0, |word, &byte| word << 8 | u32::from(byte)),
        };
        let field = word >> (self.bit_position % 8) & ((1 << width) - 1);
        self.bit_position += width as usize;
        field
    }

    pub fn check_in_bounds(&self) -> Result<(), LzError> {
        if self.bit_position.div_ceil(8) > self.bytes.len() {
            return Err(LzError::Truncated);
        }
        Ok(())
    }

    /// Checks the padding and returns the bytes after it.
    pub fn finish(mut self) -> Result<&'a [u8], LzError> {
        self.check_in_bounds()?;
        if self.read(self.bit_position.wrapping_neg() as u32 % 8) != 0 {
            return Err(LzError::Padding);
        }
        Ok(&self.bytes[self.bit_position / 8..])
    }
}
