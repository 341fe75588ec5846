//! The calls that only Linux has. `posix` has a twin for each public name here.

mod cgroups;
mod procfs;

use std::io::IoSliceMut;
use std::num::NonZero;
use std::ops::{ControlFlow, Range};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use rustix::fs::{
    self, Advice, AtFlags, Dev, FileType, Mode, OFlags, RawDir, RenameFlags, ResolveFlags,
    StatxFlags,
};
use rustix::io::{Errno, ReadWriteFlags, Result, preadv2};

pub use procfs::{create_unnamed, mapped_bytes, name_unnamed, path_to, set_mode_at, umask};
pub use rustix::fs::fsync as sync;

/// Opens a directory only to name things in it, which needs no right to read it.
pub const NAMING_ONLY: OFlags = OFlags::PATH;

/// The kernel takes paths shorter than this.
pub const PATH_MAX: usize = 4096;

pub const NO_SUCH_ATTRIBUTE: Errno = Errno::NODATA;

/// Opens `path` in one call that follows no symbolic link. Gives `None` where there is no such
/// call, as in old kernels and some sandboxes.
pub fn open_without_links(base: BorrowedFd, path: &[u8], flags: OFlags) -> Option<Result<OwnedFd>> {
    let resolve = ResolveFlags::NO_SYMLINKS | ResolveFlags::BENEATH;
    match fs::openat2(base, path, flags, Mode::empty(), resolve) {
        Err(Errno::NOSYS | Errno::PERM | Errno::INVAL | Errno::AGAIN) => None,
        opened => Some(opened),
    }
}

/// Calls `each` with every name in `directory`, `.` and `..` too, until that breaks.
pub fn read_directory(
    directory: BorrowedFd,
    mut each: impl FnMut(&[u8], FileType) -> ControlFlow<()>,
) -> Result<()> {
    let mut buffer = Vec::with_capacity(64 << 10);
    let mut entries = RawDir::new(directory, buffer.spare_capacity_mut());
    while let Some(entry) = entries.next() {
        let entry = entry?;
        if each(entry.file_name().to_bytes(), entry.file_type()).is_break() {
            break;
        }
    }
    Ok(())
}

/// Renames unless `new` exists. Gives `None` where the file system has no such call.
pub fn rename_exclusively(
    from: BorrowedFd,
    old: &[u8],
    to: BorrowedFd,
    new: &[u8],
) -> Option<Result<()>> {
    match fs::renameat_with(from, old, to, new, RenameFlags::NOREPLACE) {
        Err(Errno::INVAL | Errno::NOSYS | Errno::NOTSUP | Errno::PERM) => None,
        renamed => Some(renamed),
    }
}

/// The number of the mount that `handle` was opened through, which tells bind mounts apart.
pub fn mount_id(handle: BorrowedFd) -> Option<u64> {
    match fs::statx(handle, "", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID) {
        Ok(status) if status.stx_mask & StatxFlags::MNT_ID.bits() != 0 => Some(status.stx_mnt_id),
        // Before Linux 5.8, and in some sandboxes.
        _ => procfs::mount_id(handle),
    }
}

/// Makes a FIFO or a device node that only this user may open.
pub fn make_node(directory: BorrowedFd, name: &[u8], kind: FileType, device: Dev) -> Result<()> {
    fs::mknodat(directory, name, kind, Mode::RUSR | Mode::WUSR, device)
}

/// Whether the byte at `position` is known to be missing from the cache.
pub fn would_wait(file: BorrowedFd, position: u64) -> bool {
    let mut byte = [0];
    let byte = &mut [IoSliceMut::new(&mut byte)];
    preadv2(file, byte, position, ReadWriteFlags::NOWAIT) == Err(Errno::AGAIN)
}

/// Starts to bring `range` into the cache.
pub fn prefetch(file: BorrowedFd, range: Range<u64>) -> Result<()> {
    let len = NonZero::new(range.end - range.start);
    fs::fadvise(file, range.start, len, Advice::WillNeed)
}

/// Sends what has been written on its way to the device, as a head start for [`sync`].
#[allow(unsafe_code)]
pub fn begin_sync(file: BorrowedFd) {
    // SAFETY: the call takes no pointer. It waits for no write, and so leaves any failure for the
    // sync to report.
    unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
}

/// The memory of the machine, or the lowest limit of the control groups that this process is in.
pub fn physical_memory() -> u64 {
    let system = rustix::system::sysinfo();
    #[allow(
        clippy::useless_conversion,
        reason = "the type differs between targets"
    )]
    let machine = u64::from(system.totalram) * u64::from(system.mem_unit);
    cgroups::memory_limits().fold(machine, u64::min)
}
