//! Encoding an inner node.

use super::routes::ROUTES;
use super::words::{TOP_BITS, blend};

#[inline(never)]
pub fn split_off_right(ranks: &[u8], pivot: u8, bitmap: &mut [u8], right: &mut [u8]) {
    let bitmap = &mut bitmap[..ranks.len() / 8];
    let pivots = u64::from_le_bytes([pivot; 8]);
    for (bits, &ranks) in bitmap.iter_mut().zip(ranks.as_chunks().0) {
        let ranks = u64::from_le_bytes(ranks);
        // A byte's top bit says how the low seven compare, and no borrow leaves the byte. The
        // real top bits overrule that where they differ.
        let low_bits = (ranks | TOP_BITS) - (pivots & !TOP_BITS);
        let flags = blend(low_bits, ranks, ranks ^ pivots) & TOP_BITS;
        // The product has the top bit of byte `i` at bit `56 + i`.
        *bits = (flags.wrapping_mul(0x0002_0408_1020_4081) >> 56) as u8;
    }
    select(ranks, bitmap.iter().copied(), right);
}

/// Copies to `out` the ranks that have a 1 in `bitmap`.
#[inline(never)]
pub fn select(ranks: &[u8], bitmap: impl Iterator<Item = u8>, out: &mut [u8]) {
    let mut selected = 0;
    for (&ranks, bits) in ranks.as_chunks().0.iter().zip(bitmap) {
        let route = &ROUTES[usize::from(bits)];
        let gathered = route.gather(u64::from_le_bytes(ranks));
        out[selected..selected + 8].copy_from_slice(&gathered.to_le_bytes());
        selected += route.ones;
    }
}
