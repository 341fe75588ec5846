//! Ranks to packed indexes, and packed indexes to symbols.

use super::words::{TOP_BITS, word_at};
use crate::codec::huffman::kernels::interface::{BLOCK, GroupSymbols};

#[inline(never)]
pub fn unpack<const WIDTH: usize>(bits: &[u8], symbols: &GroupSymbols, out: &mut [u8]) {
    // Narrow indexes are looked up several at a time.
    match WIDTH {
        1 => look_up::<WIDTH, 4>(bits, &sequences::<WIDTH, 4>(symbols), out),
        2..=4 => look_up::<WIDTH, 2>(bits, &sequences::<WIDTH, 2>(symbols), out),
        _ => look_up::<WIDTH, 1>(bits, symbols.as_chunks().0, out),
    }
}

/// The symbols for every sequence of `N` indexes.
#[inline(always)]
fn sequences<const WIDTH: usize, const N: usize>(symbols: &GroupSymbols) -> [[u8; N]; 256] {
    let mut table = [[0; N]; 256];
    for (indexes, entry) in table[..1 << (N * WIDTH)].iter_mut().enumerate() {
        for (place, symbol) in entry.iter_mut().enumerate() {
            *symbol = symbols[(indexes >> (place * WIDTH)) % (1 << WIDTH)];
        }
    }
    table
}

#[inline(always)]
fn look_up<const WIDTH: usize, const N: usize>(bits: &[u8], table: &[[u8; N]], out: &mut [u8]) {
    for (block, out) in out.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        let bits = &bits[8 * WIDTH * block..][..8 * WIDTH + 8];
        for (step, out) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let indexes = word_at(bits, step * WIDTH);
            for (place, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                *out = table[(indexes >> (place * N * WIDTH)) as usize % (1 << (N * WIDTH))];
            }
        }
    }
}

#[inline(never)]
pub fn pack<const WIDTH: usize>(ranks: &[u8], first: u8, bits: &mut [u8]) {
    let firsts = u64::from_le_bytes([first; 8]);
    for (step, &ranks) in ranks.as_chunks().0.iter().enumerate() {
        // Only the low seven bits of each difference matter.
        let mut indexes = (u64::from_le_bytes(ranks) | TOP_BITS) - (firsts & !TOP_BITS);
        // Three times over, the upper half of each lane slides down to meet the lower half's bits.
        for (fields, lanes) in [
            (1, 0x0001_0001_0001_0001),
            (2, 0x0000_0001_0000_0001),
            (4, 1),
        ] {
            let low = lanes * ((1 << (fields * WIDTH)) - 1);
            indexes = indexes & low | (indexes & low << (8 * fields)) >> (fields * (8 - WIDTH));
        }
        bits[step * WIDTH..][..8].copy_from_slice(&indexes.to_le_bytes());
    }
}
