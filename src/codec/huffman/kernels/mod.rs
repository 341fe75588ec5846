//! The loops that touch every symbol, once for each instruction set.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod interface;
#[cfg(all(target_arch = "aarch64", target_endian = "little"))]
mod neon;
mod portable;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little")
))]
mod shuffles;
#[cfg(any(
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_endian = "little")
))]
mod vector_backend;

#[cfg(test)]
pub(super) use interface::MAX_WIDTH;
pub(super) use interface::{
    BLOCK, GroupSymbols, HISTOGRAM_MARGIN, Job, Kernels, PAIR, READ_MARGIN, SymbolSet, WRITE_MARGIN,
};

use crate::codec::cpu::Backend;

/// Runs `job` on the kernels of `backend`.
pub(super) fn dispatch<J: Job>(backend: Backend, job: J) -> J::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(kernels) = avx512::Avx512::new(backend) {
        return kernels.run(job);
    } else if let Some(kernels) = avx2::Avx2::new(backend) {
        return kernels.run(job);
    }
    #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
    if let Some(kernels) = neon::Neon::new(backend) {
        return kernels.run(job);
    }
    debug_assert_eq!(backend, Backend::PORTABLE);
    job.run(portable::Portable)
}
