//! What this process has to work with: instructions, memory and open files.

use std::sync::Arc;

use crate::codec::cpu::Backend;
use crate::model::error::{Error, Result};
use crate::runtime::context::{Context, Resources, Settings};

/// The context for one operation, within this process's limits.
pub fn context(settings: &Settings) -> Result<Arc<Context>> {
    backend()?;
    let resources = Resources {
        memory: memory_size(),
        workers: affordable_workers(),
    };
    Context::new(settings, resources)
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

/// The most files that a worker has open at once.
const FILES_OF_A_WORKER: usize = 5;

/// The limit on open files, less those that are not the workers'.
fn files_for_workers() -> usize {
    const RESERVED: u64 = 24;
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    usize::try_from(limit.unwrap_or(u64::MAX).saturating_sub(RESERVED)).unwrap_or(usize::MAX)
}

/// How many workers can run without using up the limit on open files.
fn affordable_workers() -> usize {
    (files_for_workers() / FILES_OF_A_WORKER).max(1)
}

/// How many more files each of `workers` may keep open. Half is left for the rest of the process.
pub fn spare_files(workers: usize) -> usize {
    (files_for_workers() / workers).saturating_sub(FILES_OF_A_WORKER) / 2
}

/// The memory of the machine, or of this process's container if that is less.
fn memory_size() -> u64 {
    let system = rustix::system::sysinfo();
    let container = std::fs::read_to_string("/sys/fs/cgroup/memory.max");
    let container = container.ok().and_then(|limit| limit.trim().parse().ok());
    #[allow(
        clippy::useless_conversion,
        reason = "the type differs between targets"
    )]
    let machine = u64::from(system.totalram) * u64::from(system.mem_unit);
    machine.min(container.unwrap_or(u64::MAX))
}
