//! What every instruction set offers. The provided methods are the portable versions, and define the results.

use std::hint::select_unpredictable;

use super::hot_loop::HotLoop;
use super::tables::{self, CYCLES, SET_BITS};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::column::{Column, ROWS, RowSet};
use crate::codec::lz::expand::{self, LongLengths, SequencePiece};
use crate::codec::lz::layout::OffsetCode;
use crate::codec::lz::widths::{LANES, STRIDE};

pub trait Simd: Copy {
    /// Runs `work` in the function of `Loop` that has this instruction set. See `apart!`.
    #[inline(always)]
    fn run_as<Loop: HotLoop, R>(self, _: Loop, work: impl FnOnce() -> R) -> R {
        Loop::baseline(work)
    }

    /// Bit `i` of the result says whether `a[i] == b[i]`.
    #[inline(always)]
    fn equal(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> u32 {
        self.find(&std::array::from_fn(|lane| a[lane] ^ b[lane]), 0xFF, 0)
    }

    /// The number of leading bytes that are equal.
    #[inline(always)]
    fn common_prefix(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> usize {
        self.equal(a, b).trailing_ones() as usize
    }

    /// The number of trailing bytes that are equal.
    #[inline(always)]
    fn common_suffix(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> usize {
        self.equal(a, b).leading_ones() as usize
    }

    /// [`common_prefix`](Self::common_prefix) of two strides.
    #[inline(always)]
    fn long_common_prefix(self, a: &[u8; LANES], b: &[u8; LANES]) -> usize {
        let (a, b) = (a.as_chunks().0, b.as_chunks().0);
        let (low, high) = (self.equal(&a[0], &b[0]), self.equal(&a[1], &b[1]));
        (u64::from(low) | u64::from(high) << STRIDE).trailing_ones() as usize
    }

    /// Bit `i` of the result says whether `bytes[i] & mask == value`.
    #[inline(always)]
    fn find(self, bytes: &[u8; STRIDE], mask: u8, value: u8) -> u32 {
        const ONES: u64 = u64::MAX / 0xFF;
        const LOW_SEVEN: u64 = ONES * 0x7F;
        let mut found = 0;
        for (index, word) in bytes.as_chunks().0.iter().enumerate() {
            let masked = u64::from_le_bytes(*word) & (ONES * u64::from(mask));
            let difference = masked ^ (ONES * u64::from(value));
            let zero_bytes = !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN);
            // The product gathers the top bit of every byte into the top byte.
            found |= ((zero_bytes.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u32) << (8 * index);
        }
        found
    }

    /// Bit `i` of the result says whether `a[i] <= b[i]`.
    #[inline(always)]
    fn at_most(self, a: &[u8; LANES], b: &[u8; LANES]) -> u64 {
        self.mask(|lane| a[lane] <= b[lane])
    }

    /// [`find`](Self::find) in two strides.
    #[inline(always)]
    fn find_wide(self, bytes: &[u8; LANES], mask: u8, value: u8) -> u64 {
        let halves = bytes.as_chunks().0;
        u64::from(self.find(&halves[0], mask, value))
            | u64::from(self.find(&halves[1], mask, value)) << STRIDE
    }

    /// Bit `i` of the result is `test(i)`, which should be simple enough to run on vectors.
    #[inline(always)]
    fn mask(self, test: impl Fn(usize) -> bool) -> u64 {
        let mut flags = [0; LANES];
        for (lane, flag) in flags.iter_mut().enumerate() {
            *flag = u8::from(test(lane)).wrapping_neg();
        }
        self.pack_flags(&flags)
    }

    /// A bit for each flag, which is 0x00 or 0xFF.
    #[inline(always)]
    fn pack_flags(self, flags: &[u8; LANES]) -> u64 {
        // Each byte keeps another bit, and the product sums them in its top byte.
        let pack = |word: u64| (word & 0x8040_2010_0804_0201).wrapping_mul(u64::MAX / 0xFF) >> 56;
        let words = flags
            .as_chunks()
            .0
            .iter()
            .map(|&word| u64::from_le_bytes(word));
        words.rfold(0, |mask, word| mask << 8 | pack(word))
    }

    /// Marks the values that exceed `greatest` and all before them, and raises `greatest` to match.
    #[inline(always)]
    fn records(self, values: &[u32; LANES], greatest: &mut u32) -> u64 {
        let mut before = [0; LANES];
        for (before, &value) in before.iter_mut().zip(values) {
            *before = *greatest;
            *greatest = select_unpredictable(value > *greatest, value, *greatest);
        }
        self.mask(
            #[inline(always)]
            |lane| values[lane] > before[lane],
        )
    }

    /// Moves the rows in `kept` to the start of each column, in order, and returns their number.
    #[inline(always)]
    fn retain<const N: usize>(self, mut columns: [&mut Column; N], kept: &RowSet) -> usize {
        let mut count = 0;
        for (group, &word) in kept.words().iter().enumerate() {
            let mut bits = word;
            while bits != 0 {
                let row = group * LANES + bits.trailing_zeros() as usize;
                for column in &mut columns {
                    column[count % ROWS] = column[row % ROWS];
                }
                (count, bits) = (count + 1, bits & (bits - 1));
            }
        }
        count
    }

    /// Starts `out` with `base` plus the index of each set bit, in order, and returns their number.
    /// The rest of `out` is left with arbitrary values.
    #[inline(always)]
    fn list_bits(self, bits: u64, base: u32, out: &mut [u32; LANES]) -> usize {
        let mut count = 0;
        for (index, byte) in bits.to_le_bytes().into_iter().enumerate() {
            let base = base + 8 * index as u32;
            let set = &SET_BITS[usize::from(byte)];
            for (slot, bit) in out[count..count + 8].iter_mut().zip(set) {
                *slot = base + u32::from(*bit);
            }
            count += usize::from(tables::ONES[usize::from(byte)]);
        }
        count
    }

    /// For as many of the first `places` as vectors make worth while, multiplies the eight bytes
    /// there by `multiplier` and keeps the high half. Returns their number. The places must rise.
    #[inline(always)]
    fn hash_words(
        self,
        _bytes: &[u8],
        _places: &[u32],
        _multiplier: u64,
        _hashes: &mut [u32],
    ) -> usize {
        0
    }

    /// The first `period` bytes of `seed`, repeated. `period` is from 1 to 15.
    #[inline(always)]
    fn cycle(self, seed: [u8; 16], period: usize) -> [u8; 16] {
        CYCLES[period].map(|index| seed[usize::from(index) % 16])
    }

    /// Takes `keys[place]` out, and puts `key` in after those that are greater, which must come first.
    #[inline(always)]
    fn replace_key(self, keys: &mut [u32; 32], mut place: usize, key: u32) {
        while place > 0 && keys[place - 1] < key {
            keys[place] = keys[place - 1];
            place -= 1;
        }
        while place + 1 < keys.len() && keys[place + 1] > key {
            keys[place] = keys[place + 1];
            place += 1;
        }
        keys[place] = key;
    }

    /// A hint that the memory at `address`, which need not be valid, will soon be read.
    #[inline(always)]
    fn prefetch<T>(self, _address: *const T) {}

    /// Sets the lengths of the piece's first `tokens.len()` sequences.
    #[inline(always)]
    fn expand_lengths(self, tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece) {
        expand::lengths(tokens, long, piece, 0);
    }

    /// Sets the offsets of the piece's first `classes.len()` sequences. The classes must be valid.
    #[inline(always)]
    fn expand_offsets(
        self,
        classes: &[u8],
        code: OffsetCode,
        bits: &mut BitReader,
        piece: &mut SequencePiece,
    ) {
        expand::offsets(classes, code, bits, piece, 0);
    }
}
