//! Reading the files that are being archived.

use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::{Mode, OFlags, SeekFrom, openat, seek};

use super::directory::Symlinks;
use super::status::Status;
use super::{Errno, Syscall, map, platform, read_at};
use crate::model::entry::EntryKind;

/// Below this, making and removing a map costs ever more of the time; above it, no less.
const LEAST_MAPPED: usize = 1 << 20;

/// The most to ask of a file whose size is in doubt. For one of `/proc/sys` the kernel allocates as
/// much as it is offered, or refuses.
pub const LONGEST_BLIND_READ: usize = 128 << 10;

pub struct SourceFile(OwnedFd);

impl SourceFile {
    /// Does not wait, even if the name has become a FIFO since it was examined.
    pub fn open(directory: BorrowedFd, name: &[u8], symlinks: Symlinks) -> Syscall<Self> {
        let mut flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NOCTTY;
        flags.set(OFlags::NOFOLLOW, symlinks == Symlinks::Refuse);
        match openat(directory, name, flags | OFlags::NONBLOCK, Mode::empty()) {
            // Only a regular file under a lease says this, and the wait for that is bounded.
            Err(Errno::WOULDBLOCK) => openat(directory, name, flags, Mode::empty()),
            result => result,
        }
        .map(Self)
    }

    /// Its status now, in which `may_have_holes` says that the file system reports some.
    pub fn status(&self) -> Syscall<Status> {
        let mut status = Status::of(self)?;
        status.may_have_holes = status.may_have_holes
            && status.is(EntryKind::File)
            && self.has_holes(status.stamp.size);
        Ok(status)
    }

    /// Compressing file systems make most files look sparse, and so do synthetic ones.
    pub fn has_holes(&self, size: u64) -> bool {
        self.next_data(0..size) != Some(0..size)
    }

    /// Fills as much of `out` as the file has from `position`, and returns that length.
    ///
    /// A file with holes must not be mapped, since tmpfs would then fill them with memory.
    pub fn read(&self, position: u64, out: &mut [u8], may_map: bool) -> Syscall<usize> {
        if may_map && self.copy_mapped(position, out) {
            return Ok(out.len());
        }
        read_at(self, out, position)
    }

    /// Reads a file that should be one byte shorter than `out`, usually in one call. The result is
    /// `out.len()` if the file is longer than that.
    pub fn read_all(&self, out: &mut [u8], may_map: bool) -> Syscall<usize> {
        let expected = out.len() - 1;
        if may_map && self.copy_mapped(0, &mut out[..expected]) {
            return Ok(expected);
        }
        match rustix::io::retry_on_intr(|| rustix::io::pread(self, &mut *out, 0))? {
            read if read >= expected || read == 0 => Ok(read),
            read => Ok(read + read_at(self, &mut out[read..], read as u64)?),
        }
    }

    fn copy_mapped(&self, position: u64, out: &mut [u8]) -> bool {
        // Mapping a file of `/sys` can give a device's registers.
        out.len() >= LEAST_MAPPED && !self.is_synthetic() && map::copy(self.as_fd(), position, out)
    }

    /// Whether the byte at `position` is known to be missing from the cache.
    pub fn would_wait(&self, position: u64) -> bool {
        platform::would_wait(self.as_fd(), position)
    }

    /// Starts to bring `range` into the cache.
    pub fn prefetch(&self, range: Range<u64>) -> Syscall<()> {
        platform::prefetch(self.as_fd(), range)
    }

    /// The first stretch of `range` that is not a hole. Where that cannot be told, nothing is.
    pub fn next_data(&self, range: Range<u64>) -> Option<Range<u64>> {
        let start = match seek(self, SeekFrom::Data(range.start)) {
            Ok(start) => start.max(range.start),
            Err(Errno::NXIO) => return None,
            Err(_) => range.start,
        };
        let end = seek(self, SeekFrom::Hole(start))
            .ok()
            .filter(|&end| end > start);
        Some(start..end.map_or(range.end, |end| end.min(range.end))).filter(|data| !data.is_empty())
    }

    /// The stretches of the first `size` bytes that are not holes.
    pub fn data_ranges(&self, size: u64) -> impl Iterator<Item = Range<u64>> {
        std::iter::successors(self.next_data(0..size), move |last| {
            self.next_data(last.end..size)
        })
    }

    /// Whether it belongs to `/proc`, `/sys` or the like, whose sizes mean nothing.
    pub fn is_synthetic(&self) -> bool {
        rustix::fs::fstatvfs(self).is_ok_and(|file_system| file_system.f_blocks == 0)
    }

    /// Reads from the start to wherever the end turns out to be.
    pub fn reader(&self) -> impl Read {
        SerialReader(self.as_fd())
    }
}

struct SerialReader<'a>(BorrowedFd<'a>);

impl Read for SerialReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = out.len().min(LONGEST_BLIND_READ);
        Ok(rustix::io::read(self.0, &mut out[..len])?)
    }
}

impl AsFd for SourceFile {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
