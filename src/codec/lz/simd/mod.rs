//! The few vector operations that the parsers, the copy loop and the filters are written over.
//!
//! Each algorithm is written once, generic over [`Simd`], and [`dispatch!`] compiles it for every
//! instruction set.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod hot_loop;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
mod operations;
mod portable;
#[cfg(target_arch = "x86_64")]
mod sse2;
mod tables;
#[cfg(test)]
mod tests;

pub use super::widths::{LANES, STRIDE};
pub use hot_loop::HotLoop;
pub(crate) use hot_loop::{apart, dispatch};
pub use operations::Simd;
pub use portable::Portable;
/// What the portable backend runs on.
#[cfg(not(target_arch = "x86_64"))]
pub use portable::Portable as Baseline;
#[cfg(target_arch = "x86_64")]
pub use sse2::Sse2 as Baseline;

use crate::codec::cpu::{Backend, BackendKind};

/// Marks the path that calls it as rare.
#[cold]
#[inline]
pub fn cold() {}

/// The instruction set in use.
#[derive(Clone, Copy, Debug)]
pub enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(avx2::Avx2),
    #[cfg(target_arch = "x86_64")]
    Avx512(avx512::Avx512),
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    Neon(neon::Neon),
}

impl Isa {
    pub fn new(backend: Backend) -> Self {
        let vector = match backend.kind() {
            #[cfg(target_arch = "x86_64")]
            BackendKind::Avx2 => avx2::Avx2::new(backend).map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            BackendKind::Avx512 => avx512::Avx512::new(backend).map(Self::Avx512),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            BackendKind::Neon => neon::Neon::new(backend).map(Self::Neon),
            _ => None,
        };
        vector.unwrap_or(Self::Portable)
    }
}
