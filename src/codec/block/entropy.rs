//! The arithmetic of entropy, in integers, so that every machine chooses alike.

/// The cost of one bit.
pub const BIT: u64 = 1 << 12;

/// `BIT * count * log2(count)`, for a count that is not zero.
#[inline(always)]
pub fn times_log2(count: u32) -> u64 {
    let whole = u64::from(count.ilog2());
    let fraction = (u64::from(count) << 16 >> whole) & 0xFFFF;
    // A parabola through the ends of the octave is within a hundredth of a bit.
    let bulge = ((fraction * (0x1_0000 - fraction)) >> 16) * 89 / 256;
    (u64::from(count) * ((whole << 16) + fraction + bulge) * BIT) >> 16
}
