//! Decoding an inner node.

use super::routes::{INTERLEAVINGS, ROUTES};
use super::words::{blend, word_at};
use crate::codec::huffman::kernels::interface::BLOCK;
use crate::codec::huffman::memory::Lookahead;

pub fn count_ones(bytes: &[u8]) -> usize {
    let (words, tail) = bytes.as_chunks();
    let words = words.iter().map(|&word| u64::from_le_bytes(word));
    let last = tail
        .iter()
        .fold(0, |word, &byte| word << 8 | u64::from(byte));
    words
        .chain([last])
        .map(|word| word.count_ones() as usize)
        .sum()
}

/// Byte `i` is the number of ones in the bytes of `word` up to and including byte `i`.
#[inline]
fn running_ones(word: u64) -> u64 {
    let twos = word - (word >> 1 & 0x5555_5555_5555_5555);
    let fours = (twos & 0x3333_3333_3333_3333) + (twos >> 2 & 0x3333_3333_3333_3333);
    ((fours + (fours >> 4)) & 0x0f0f_0f0f_0f0f_0f0f).wrapping_mul(0x0101_0101_0101_0101)
}

/// What one block of a merge takes from one child.
struct Window<'a> {
    bytes: &'a [u8],
    /// Byte `i` says where step `i` starts.
    starts: u64,
}

impl<'a> Window<'a> {
    /// Moves `child` past the block. Byte `i` of `ends` says where step `i` ends.
    #[inline]
    fn take(child: &mut &'a [u8], ends: u64) -> Self {
        let bytes = &child[..BLOCK + 8];
        *child = &child[(ends >> 56) as usize..];
        Self {
            bytes,
            starts: ends << 8,
        }
    }

    #[inline]
    fn word(&self, step: usize) -> u64 {
        // No start is over 56. The remainder lets the compiler see that the word is in bounds.
        word_at(self.bytes, (self.starts >> (8 * step)) as usize % BLOCK)
    }
}

#[inline(never)]
pub fn merge(
    bitmap: &[u8],
    mut left: &[u8],
    mut right: &[u8],
    out: &mut [u8],
    mut ahead: Lookahead,
) {
    let bitmap = bitmap[..out.len() / 8].as_chunks::<8>().0;
    for (out, bitmap) in out.as_chunks_mut::<BLOCK>().0.iter_mut().zip(bitmap) {
        ahead.fetch_line();
        let ones = running_ones(u64::from_le_bytes(*bitmap));
        let zeros = u64::from_le_bytes([8, 16, 24, 32, 40, 48, 56, 64]) - ones;
        let (left, right) = (
            Window::take(&mut left, zeros),
            Window::take(&mut right, ones),
        );
        for (step, (out, &bits)) in out.as_chunks_mut().0.iter_mut().zip(bitmap).enumerate() {
            let words = [left.word(step), right.word(step)];
            *out = INTERLEAVINGS[usize::from(bits)].merge(words).to_le_bytes();
        }
    }
}

#[inline(never)]
pub fn merge_with_symbol(
    bitmap: &[u8],
    symbol: u8,
    mut right: &[u8],
    out: &mut [u8],
    mut ahead: Lookahead,
) {
    let bitmap = bitmap[..out.len() / 8].as_chunks::<8>().0;
    let symbols = u64::from_le_bytes([symbol; 8]);
    for (out, bitmap) in out.as_chunks_mut::<BLOCK>().0.iter_mut().zip(bitmap) {
        ahead.fetch_line();
        let right = Window::take(&mut right, running_ones(u64::from_le_bytes(*bitmap)));
        for (step, (out, &bits)) in out.as_chunks_mut().0.iter_mut().zip(bitmap).enumerate() {
            let route = &ROUTES[usize::from(bits)];
            *out = blend(symbols, route.spread(right.word(step)), route.places).to_le_bytes();
        }
    }
}
