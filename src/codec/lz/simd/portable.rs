//! The vector operations in plain Rust. Most are the provided methods of [`Simd`].

use super::operations::Simd;
use crate::codec::lz::widths::{LANES, STRIDE};

#[derive(Clone, Copy, Debug)]
pub struct Portable;

/// Without vectors, it is quicker to stop at the first word that differs.
impl Simd for Portable {
    #[inline(always)]
    fn common_prefix(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> usize {
        for (index, (a, b)) in a.as_chunks().0.iter().zip(b.as_chunks().0).enumerate() {
            let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
            if difference != 0 {
                return 8 * index + difference.trailing_zeros() as usize / 8;
            }
        }
        STRIDE
    }

    #[inline(always)]
    fn common_suffix(self, a: &[u8; STRIDE], b: &[u8; STRIDE]) -> usize {
        let words = a.as_chunks().0.iter().zip(b.as_chunks().0);
        for (index, (a, b)) in words.rev().enumerate() {
            let difference = u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
            if difference != 0 {
                return 8 * index + difference.leading_zeros() as usize / 8;
            }
        }
        STRIDE
    }

    #[inline(always)]
    fn long_common_prefix(self, a: &[u8; LANES], b: &[u8; LANES]) -> usize {
        let (a, b) = (a.as_chunks().0, b.as_chunks().0);
        match self.common_prefix(&a[0], &b[0]) {
            STRIDE => STRIDE + self.common_prefix(&a[1], &b[1]),
            len => len,
        }
    }
}
