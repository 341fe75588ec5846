//! Reading the files that are being archived.

use std::io::{self, Read};
use std::ops::Range;

use super::directory::Symlinks;
use super::handle::{AsHandle, Handle, HandleRef};
use super::os::content;
use super::status::Status;
use super::{Syscall, read_at};
use crate::model::entry::EntryKind;

/// Below this, making and removing a map costs ever more of the time; above it, no less.
const LEAST_MAPPED: usize = 1 << 20;

/// The most to ask of a file whose size is in doubt. For one of `/proc/sys` the kernel allocates as
/// much as it is offered, or refuses.
pub const LONGEST_BLIND_READ: usize = 128 << 10;

pub struct SourceFile(Handle);

impl SourceFile {
    /// Does not wait, even if the name has become a FIFO since it was examined.
    pub fn open(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Syscall<Self> {
        content::open(directory, name, symlinks).map(Self)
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
        match content::read_some(self.as_handle(), out, 0)? {
            read if read >= expected || read == 0 => Ok(read),
            read => Ok(read + read_at(self, &mut out[read..], read as u64)?),
        }
    }

    fn copy_mapped(&self, position: u64, out: &mut [u8]) -> bool {
        out.len() >= LEAST_MAPPED && content::copy_mapped(self.as_handle(), position, out)
    }

    /// Whether the byte at `position` is known to be missing from the cache.
    pub fn would_wait(&self, position: u64) -> bool {
        content::would_wait(self.as_handle(), position)
    }

    /// Starts to bring `range` into the cache.
    pub fn prefetch(&self, range: Range<u64>) -> Syscall<()> {
        content::prefetch(self.as_handle(), range)
    }

    /// The first stretch of `range` that is not a hole. Where that cannot be told, nothing is.
    pub fn next_data(&self, range: Range<u64>) -> Option<Range<u64>> {
        content::next_data(self.as_handle(), range)
    }

    /// The stretches of the first `size` bytes that are not holes.
    pub fn data_ranges(&self, size: u64) -> impl Iterator<Item = Range<u64>> {
        std::iter::successors(self.next_data(0..size), move |last| {
            self.next_data(last.end..size)
        })
    }

    /// Whether it belongs to `/proc`, `/sys` or the like, whose sizes mean nothing.
    pub fn is_synthetic(&self) -> bool {
        content::is_synthetic(self.as_handle())
    }

    /// Reads from the start to wherever the end turns out to be.
    pub fn reader(&self) -> impl Read {
        SerialReader {
            file: self.as_handle(),
            done: 0,
        }
    }
}

struct SerialReader<'a> {
    file: HandleRef<'a>,
    done: u64,
}

impl Read for SerialReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let len = out.len().min(LONGEST_BLIND_READ);
        let read = content::read_next(self.file, &mut out[..len], self.done)?;
        self.done += read as u64;
        Ok(read)
    }
}

impl AsHandle for SourceFile {
    fn as_handle(&self) -> HandleRef<'_> {
        self.0.as_handle()
    }
}

impl AsHandle for &SourceFile {
    fn as_handle(&self) -> HandleRef<'_> {
        self.0.as_handle()
    }
}
