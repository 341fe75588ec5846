//! What this process has to work with: instructions, memory and open files.

use std::sync::Arc;

pub use super::memory::{check_room_for_block, free_address_space};
#[cfg(feature = "backup")]
pub use super::os::process::host_name;
pub use super::os::process::limit_heaps;
use super::os::process::{open_file_limit, physical_memory};
use crate::codec::cpu::Backend;
use crate::model::error::{Error, Result};
use crate::runtime::context::{Context, Resources, Settings};

/// The context for one operation, within this process's limits.
pub fn context(settings: &Settings) -> Result<Arc<Context>> {
    backend()?;
    limit_heaps();
    let address_space = free_address_space();
    let addressable_workers = usize::try_from(address_space / ADDRESS_SPACE_OF_A_WORKER);
    let resources = Resources {
        memory: physical_memory(),
        address_space,
        workers: affordable_workers()
            .min(addressable_workers.unwrap_or(usize::MAX))
            .max(1),
    };
    Ok(Context::new(settings, resources))
}

/// An empty charge for `what`, on a budget of its own, for what the program keeps beside an operation.
#[cfg(feature = "cli")]
pub fn charge(settings: &Settings, what: &str) -> Result<crate::runtime::budget::Charge> {
    Ok(context(settings)?.budget.charge(what))
}

pub fn backend() -> Result<Backend> {
    Backend::detect().map_err(Error::invalid)
}

/// The name of the instruction set in use: `avx512`, `avx2`, `neon` or `portable`.
///
/// # Errors
///
/// Fails, as every operation then does, if `HUFPACK_BACKEND` names one that cannot run here.
pub fn backend_name() -> Result<&'static str> {
    Ok(backend()?.name())
}

/// A thread's stack is 2 MiB, and stacks may take an eighth of a limited address space.
const ADDRESS_SPACE_OF_A_WORKER: u64 = 16 << 20;

/// The files that stay open between one of a worker's batches and the next, when creating.
const FILES_BETWEEN_BATCHES: usize = 2;

/// The most files that a worker has open at once.
const FILES_OF_A_WORKER: usize = 5;

/// The limit on open files, less those that are not the workers'.
fn files_for_workers() -> usize {
    const RESERVED: u64 = 24;
    let limit = open_file_limit();
    usize::try_from(limit.unwrap_or(u64::MAX).saturating_sub(RESERVED)).unwrap_or(usize::MAX)
}

/// How many workers can run without using up the limit on open files.
fn affordable_workers() -> usize {
    files_for_workers() / (FILES_OF_A_WORKER + FILES_BETWEEN_BATCHES)
}

/// How many more files each of `workers` may keep open. Half is left for the rest of the process.
pub fn spare_files(workers: usize) -> usize {
    (files_for_workers() / workers).saturating_sub(FILES_OF_A_WORKER) / 2
}
