//! Values to planes and back, on each instruction set.

#[cfg(target_arch = "x86_64")]
mod avx512;
mod portable;
#[cfg(test)]
mod tests;

use super::layout::{Layout, Width};
use crate::codec::cpu::Backend;
use crate::codec::lz::simd::{Isa, dispatch};

/// The transform on one backend. All backends give the same bytes.
#[derive(Clone, Copy)]
pub struct Kernels {
    /// What the portable code is compiled for.
    pub(super) isa: Isa,
    #[cfg(target_arch = "x86_64")]
    avx512: Option<avx512::Avx512>,
}

impl Kernels {
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            #[cfg(target_arch = "x86_64")]
            avx512: avx512::Avx512::new(backend),
        }
    }

    /// Writes byte *k* of each transformed value to the start of `planes[k]`, lowest byte first.
    pub fn split(self, layout: Layout, values: &[u8], planes: &mut [&mut [u8]]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.avx512 {
            return avx512.split(layout, values, planes);
        }
        dispatch!(self.isa, |_| match layout.width {
            Width::Two => portable::split::<u16, 2>(layout, values, planes),
            Width::Four => portable::split::<u32, 4>(layout, values, planes),
            Width::Eight => portable::split::<u64, 8>(layout, values, planes),
        });
    }

    /// Fills `values` from the start of each plane, undoing [`split`](Self::split).
    pub fn merge(self, layout: Layout, planes: &[&[u8]], values: &mut [u8]) {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx512) = self.avx512 {
            return avx512.merge(layout, planes, values);
        }
        dispatch!(self.isa, |_| match layout.width {
            Width::Two => portable::merge::<u16, 2>(layout, planes, values),
            Width::Four => portable::merge::<u32, 4>(layout, planes, values),
            Width::Eight => portable::merge::<u64, 8>(layout, planes, values),
        });
    }
}
