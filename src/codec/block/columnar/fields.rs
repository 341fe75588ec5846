//! The limits of a block of columns, and its smallest fields: numbers, strings and streams.

use crate::codec::block::best::Best;
use crate::codec::block::error::BlockError;
use crate::codec::block::method::Method;

/// A block has at most one table for each this many bytes.
pub const BYTES_FOR_EACH_TABLE: usize = 4 << 10;

/// The most values that a table of `len` bytes has, its rows included.
pub fn most_values(len: usize) -> usize {
    len.min(1 << 22)
}

/// How a list of values is coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Each value and then a line feed.
    Lines = 0,
    /// The lengths, and then the values.
    Sized = 1,
    /// Integers, and the pattern that spells them.
    Numbers = 2,
    /// A list of entries, and each value's index in it.
    Dictionary = 3,
}

pub const fn damage(rule: &'static str) -> BlockError {
    BlockError::Columns(rule)
}

const TRUNCATED: BlockError = damage("the coded bytes end too soon");

/// Coded bytes that are taken from the front.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn byte(&mut self) -> Result<u8, BlockError> {
        self.0.split_off_first().copied().ok_or(TRUNCATED)
    }

    pub fn number(&mut self) -> Result<u64, BlockError> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            if (shift > 0 && byte == 0) || (shift == 63 && byte > 1) {
                break;
            }
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(damage("a number is too long"))
    }

    /// A number that breaks `rule` if it is over `most`.
    pub fn at_most(&mut self, most: usize, rule: &'static str) -> Result<usize, BlockError> {
        let number = usize::try_from(self.number()?).ok();
        number.filter(|&number| number <= most).ok_or(damage(rule))
    }

    pub fn string(&mut self) -> Result<&'a [u8], BlockError> {
        let len = usize::try_from(self.number()?).map_err(|_| TRUNCATED)?;
        self.0.split_off(..len).ok_or(TRUNCATED)
    }

    pub fn kind(&mut self) -> Result<Kind, BlockError> {
        let id = self.byte()?;
        let all = [Kind::Lines, Kind::Sized, Kind::Numbers, Kind::Dictionary];
        all.get(usize::from(id))
            .copied()
            .ok_or(BlockError::UnknownColumnKind(id))
    }

    /// The method and coded bytes of a stream of `len` bytes.
    pub fn stream(&mut self, len: usize) -> Result<(Method, &'a [u8]), BlockError> {
        if len == 0 {
            return Ok((Method::Stored, &[]));
        }
        let id = self.byte()?;
        let method = Method::from_id(id).ok_or(BlockError::UnknownMethod(id))?;
        Ok((method, self.string()?))
    }
}

pub fn write_number(mut number: u64, out: &mut Vec<u8>) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn write_count(count: usize, out: &mut Vec<u8>) {
    write_number(count as u64, out);
}

pub fn write_string(bytes: &[u8], out: &mut Vec<u8>) {
    write_count(bytes.len(), out);
    out.extend_from_slice(bytes);
}

/// Appends `bytes` as a stream, in the best coding that `try_methods` finds.
pub fn write_stream(
    bytes: &mut [u8],
    out: &mut Vec<u8>,
    try_methods: impl FnOnce(&mut [u8], &mut Best),
) {
    if bytes.is_empty() {
        return;
    }
    let start = out.len();
    let mut best = Best::stored(bytes.len(), out);
    try_methods(bytes, &mut best);
    let Best { method, len, .. } = best;
    if method == Method::Stored {
        out.extend_from_slice(bytes);
    }
    let mut header = vec![method.id()];
    write_count(len, &mut header);
    out.splice(start..start, header);
}
