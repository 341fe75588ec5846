//! Sets of symbols, for reading and writing tables.

use std::arch::x86_64::*;

use crate::codec::huffman::kernels::interface::SymbolSet;
use crate::codec::huffman::kernels::shuffles::ONES;

#[inline]
#[target_feature(enable = "bmi2")]
pub fn extract_bits(set: &SymbolSet, members: &SymbolSet) -> [u64; 4] {
    let word = |word: usize| _pext_u64(set[word], members[word]);
    [word(0), word(1), word(2), word(3)]
}

#[inline]
#[target_feature(enable = "bmi2")]
pub fn deposit_bits(bits: &[u64; 4], members: &SymbolSet) -> SymbolSet {
    let word = |word: usize| _pdep_u64(bits[word], members[word]);
    [word(0), word(1), word(2), word(3)]
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn list_symbols(set: &SymbolSet, out: &mut [u8; 256]) {
    let mut next = out.as_mut_ptr();
    for (word, members) in set.iter().enumerate().filter(|&(_, &members)| members != 0) {
        let mut first = word as u64 * 0x4040_4040_4040_4040;
        for bits in members.to_le_bytes().map(usize::from) {
            let symbols = u64::from_le_bytes(ONES.0[bits]) + first;
            first = first.wrapping_add(0x0808_0808_0808_0808);
            // SAFETY: at most 31 earlier steps have listed at most 8 symbols each.
            unsafe { next.cast::<u64>().write_unaligned(symbols) };
            next = next.wrapping_add(bits.count_ones() as usize);
        }
    }
}
