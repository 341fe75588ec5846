//! How lengths and offsets become symbols and raw bits.

pub const MAX_BLOCK: usize = 64 << 20;
pub const MAX_SECTION_SEQUENCES: usize = 1 << 16;
/// Every section but a block's last gives at least this many bytes, which bounds the number of
/// Huffman tables that a block can make a decoder build.
pub const MIN_SECTION: usize = 4 << 10;
pub const MIN_MATCH: usize = 3;

/// A token's low bits hold the literal length, and the rest the match length less `MIN_MATCH`.
pub const LITERAL_BITS: u32 = 3;
/// The largest value of either field means that a long length is to be added to it.
pub const LITERAL_ESCAPE: u32 = (1 << LITERAL_BITS) - 1;
pub const MATCH_ESCAPE: u32 = 0xFF >> LITERAL_BITS;

/// Offset classes below this repeat the offset of an earlier sequence: class 0 the one before.
pub const HISTORY: usize = 8;
/// The offsets of the sequences imagined before a block's first.
pub const INITIAL_HISTORY: [u32; HISTORY] = [1; HISTORY];

/// Added to the byte of a section's offset code if the section's literals are differences.
pub const HAS_DIFFERENCES: u8 = 0x80;

/// How a block's sections may hold their literals, or how they do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Literals {
    /// Always as they are.
    Plain,
    /// In some sections, as differences from the bytes at the last offset.
    Mixed,
}

/// A number as a symbol for the Huffman coder and `width` raw bits.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    pub symbol: u8,
    pub bits: u32,
    pub width: u32,
}

#[inline(always)]
pub fn token(literal_len: u32, match_len: u32) -> u8 {
    let match_field = (match_len - MIN_MATCH as u32).min(MATCH_ESCAPE);
    (literal_len.min(LITERAL_ESCAPE) | match_field << LITERAL_BITS) as u8
}

/// Long lengths below this are their own symbols. Above, four symbols share each power of two.
pub const PLAIN_LENGTHS: u32 = 128;
const FIRST_LENGTH_WIDTH: u32 = PLAIN_LENGTHS.ilog2() - 2;
pub const LENGTH_SYMBOLS: u8 =
    (PLAIN_LENGTHS + 4 * (MAX_BLOCK.ilog2() - PLAIN_LENGTHS.ilog2())) as u8;

#[inline(always)]
pub fn split_length(length: u32) -> Split {
    if length < PLAIN_LENGTHS {
        return Split {
            symbol: length as u8,
            bits: 0,
            width: 0,
        };
    }
    let width = length.ilog2() - 2;
    Split {
        symbol: (PLAIN_LENGTHS + 4 * (width - FIRST_LENGTH_WIDTH) + (length >> width & 3)) as u8,
        bits: length & ((1 << width) - 1),
        width,
    }
}

/// The least length of a symbol from `PLAIN_LENGTHS` on, and the number of raw bits to add to it.
#[inline(always)]
pub fn length_range(symbol: u8) -> (u32, u32) {
    let step = u32::from(symbol) - PLAIN_LENGTHS;
    let width = FIRST_LENGTH_WIDTH + step / 4;
    ((4 + step % 4) << width, width)
}

/// An offset plus this has at least four bits: a leading one and the three that go in its class.
pub const OFFSET_BIAS: u32 = 7;
pub const MAX_OFFSET_WIDTH: u32 = MAX_BLOCK.ilog2() - 3;
pub const OFFSET_CLASSES: u8 = (HISTORY as u32 + 8 * (MAX_OFFSET_WIDTH + 1)) as u8;

/// Which three bits of an offset join its magnitude in the class: those just under the leading
/// one, or the lowest, which are predictable in aligned data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OffsetCode {
    low_bits: u32,
}

impl OffsetCode {
    pub const SMOOTH: Self = Self { low_bits: 0 };
    pub const ALIGNED: Self = Self { low_bits: 3 };

    pub fn new(low_bits: u8) -> Option<Self> {
        [Self::SMOOTH, Self::ALIGNED]
            .into_iter()
            .find(|code| code.low_bits == u32::from(low_bits))
    }

    pub fn low_bits(self) -> u32 {
        self.low_bits
    }

    /// The class and raw bits of an offset that is written out rather than repeated.
    #[inline(always)]
    pub fn split(self, offset: u32) -> Split {
        let biased = offset + OFFSET_BIAS;
        // The exponent of a float is a logarithm that vectorises. The conversion is exact, since
        // the value is under 2^24.
        let width = (((biased >> 3) as i32 as f32).to_bits() >> 23) - 127;
        let low_mask = (1 << self.low_bits) - 1;
        let kept = (biased >> width & 7 & !low_mask) | (biased & low_mask);
        Split {
            symbol: (HISTORY as u32 + 8 * width + kept) as u8,
            bits: biased >> self.low_bits & ((1 << width) - 1),
            width,
        }
    }

    /// The number of raw bits that follow `class`; none for a repeat.
    #[inline(always)]
    pub fn width(class: u8) -> u32 {
        u32::from(class.saturating_sub(HISTORY as u8)) / 8
    }

    /// The inverse of `split`.
    #[inline(always)]
    pub fn join(self, class: u8, bits: u32) -> u32 {
        let kept = u32::from(class) & 7;
        let low = kept & ((1 << self.low_bits) - 1);
        ((8 + kept - low) << Self::width(class) | bits << self.low_bits | low) - OFFSET_BIAS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every small number, and those on both sides of every step of the codes, below `end`.
    fn edges(end: usize) -> impl Iterator<Item = u32> {
        let steps = (8..24).flat_map(|shift| (8..16).map(move |top| top << shift));
        let near_steps = steps.flat_map(|step| step - 9..step + 2);
        (0..2048)
            .chain(near_steps)
            .filter(move |&value| value < end as u32)
    }

    #[test]
    fn every_length_in_a_block_has_a_symbol_that_gives_it_back() {
        for length in edges(MAX_BLOCK) {
            let Split {
                symbol,
                bits,
                width,
            } = split_length(length);
            assert!(symbol < LENGTH_SYMBOLS && bits >> width == 0);
            if length < PLAIN_LENGTHS {
                assert_eq!((u32::from(symbol), width), (length, 0));
            } else {
                assert_eq!(length_range(symbol), (length - bits, width));
            }
        }
    }

    #[test]
    fn every_offset_in_a_block_has_a_class_that_gives_it_back() {
        for code in [OffsetCode::SMOOTH, OffsetCode::ALIGNED] {
            for offset in edges(MAX_BLOCK).skip(1) {
                let Split {
                    symbol,
                    bits,
                    width,
                } = code.split(offset);
                assert!((HISTORY as u8..OFFSET_CLASSES).contains(&symbol) && bits >> width == 0);
                assert_eq!(
                    (code.join(symbol, bits), OffsetCode::width(symbol)),
                    (offset, width)
                );
            }
        }
    }
}
