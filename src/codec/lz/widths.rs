//! The widths that vector operations work in, on every instruction set.

/// The number of bytes that are compared or copied at once.
pub const STRIDE: usize = 32;
/// The number of bytes for which a mask has a bit each.
pub const LANES: usize = 2 * STRIDE;
