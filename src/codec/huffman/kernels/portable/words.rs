//! Eight bytes as one word.

pub const TOP_BITS: u64 = u64::from_le_bytes([0x80; 8]);

#[inline]
pub fn word_at(bytes: &[u8], start: usize) -> u64 {
    u64::from_le_bytes(
        bytes[start..start + 8]
            .try_into()
            .expect("the range has eight bytes"),
    )
}

/// The bits of `a` where `mask` has zeros, and of `b` where it has ones.
#[inline]
pub fn blend(a: u64, b: u64, mask: u64) -> u64 {
    a & !mask | b & mask
}
