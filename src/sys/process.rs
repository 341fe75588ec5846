//! What this process has to work with: instructions, memory and open files.

use std::num::NonZero;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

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
    let (cores, memory) = cores_and_memory();
    let resources = Resources {
        cores,
        memory,
        address_space,
        workers: affordable_workers()
            .min(addressable_workers.unwrap_or(usize::MAX))
            .max(1),
    };
    Ok(Context::new(settings, resources))
}

/// This process's share of the machine. Finding it takes dozens of system calls on Linux, which would be much
/// of a short operation's time, so an answer is kept for a second.
fn cores_and_memory() -> (usize, u64) {
    static LAST: Mutex<Option<(Instant, (usize, u64))>> = Mutex::new(None);
    // Nobody waits for the lock, which in a forked child may never be released.
    if let Some((found_at, share)) = LAST.try_lock().ok().and_then(|last| *last)
        && found_at.elapsed() < Duration::from_secs(1)
    {
        return share;
    }
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let share = (cores, physical_memory());
    if let Ok(mut last) = LAST.try_lock() {
        *last = Some((Instant::now(), share));
    }
    share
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
