//! Reading and writing what a file holds.

use std::fs::File;
use std::ops::Range;
use std::os::windows::fs::FileExt;

use windows_sys::Wdk::Storage::FileSystem::FILE_NON_DIRECTORY_FILE;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_ADD_FILE, FILE_ATTRIBUTE_SPARSE_FILE, FILE_READ_DATA,
};
use windows_sys::Win32::System::Ioctl::{FSCTL_QUERY_ALLOCATED_RANGES, FSCTL_SET_SPARSE};

use super::error::from_io;
use super::handle::{Handle, HandleRef};
use super::status::{attributes_of, standard_information};
use super::{nt, open};
use crate::model::entry::EntryKind;
use crate::sys::directory::Symlinks;
use crate::sys::handle::AsHandle;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall};

pub fn open(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Syscall<Handle> {
    open::existing(
        directory,
        name,
        FILE_READ_DATA,
        FILE_NON_DIRECTORY_FILE,
        symlinks,
    )
}

pub fn read_some(file: HandleRef, out: &mut [u8], position: u64) -> Syscall<usize> {
    file.with_file(|file| file.seek_read(out, checked(position)?).map_err(from_io))
}

pub fn read_next(file: HandleRef, out: &mut [u8], done: u64) -> Syscall<usize> {
    read_some(file, out, done)
}

pub fn write_some(file: HandleRef, bytes: &[u8], position: u64) -> Syscall<usize> {
    leave_gap_as_hole(file, checked(position)?);
    file.with_file(|file| file.seek_write(bytes, position))
        .map_err(from_io)
}

pub fn set_len(file: impl AsHandle, len: u64) -> Syscall<()> {
    let file = file.as_handle();
    leave_gap_as_hole(file, checked(len)?);
    file.with_file(|file| file.set_len(len)).map_err(from_io)?;
    // Pieces that came out of order have left gaps that are filled by now.
    let is_sparse = attributes_of(file)? & FILE_ATTRIBUTE_SPARSE_FILE != 0;
    if is_sparse && next_data(file, 0..len) == Some(0..len) {
        _ = nt::control(file, FSCTL_SET_SPARSE, &[0], &mut []);
    }
    Ok(())
}

/// Makes `file` sparse if it ends well before `position`. Otherwise, and where the file system has no
/// holes, the gap is filled with zeros.
fn leave_gap_as_hole(file: HandleRef, position: u64) {
    /// NTFS has no shorter holes.
    const LEAST_HOLE: u64 = 64 << 10;
    let Some(hole_start) = position.checked_sub(LEAST_HOLE) else {
        return;
    };
    if standard_information(file).is_ok_and(|[_, size, _]| size <= hole_start) {
        _ = nt::control(file, FSCTL_SET_SPARSE, &[], &mut []);
    }
}

/// The kernel takes the very last positions to mean the file's end, or its own position.
fn checked(position: u64) -> Syscall<u64> {
    i64::try_from(position)
        .and(Ok(position))
        .or(Err(SysError::FileTooLarge))
}

/// A page of a map that cannot be read would end the process.
pub fn copy_mapped(_: HandleRef, _: u64, _: &mut [u8]) -> bool {
    false
}

pub fn is_synthetic(_: HandleRef) -> bool {
    false
}

pub fn would_wait(_: HandleRef, _: u64) -> bool {
    false
}

pub fn prefetch(_: HandleRef, _: Range<u64>) -> Syscall<()> {
    Err(SysError::Unsupported)
}

pub fn next_data(file: HandleRef, range: Range<u64>) -> Option<Range<u64>> {
    if range.is_empty() {
        return None;
    }
    // A range is a start and a length, in the question and in the answer.
    let (asked, mut found) = ([range.start, range.end - range.start], [0; 2]);
    match nt::control(file, FSCTL_QUERY_ALLOCATED_RANGES, &asked, &mut found) {
        Ok(0) => None,
        Ok(_) => {
            let data = found[0].max(range.start)..found[0].saturating_add(found[1]).min(range.end);
            Some(if data.is_empty() { range } else { data })
        }
        Err(_) => Some(range),
    }
}

/// Closing reports no failed write here.
pub fn close(file: Handle) -> Syscall<()> {
    drop(file);
    Ok(())
}

pub fn sync(file: HandleRef) -> Syscall<()> {
    let flush = |file: HandleRef| file.with_file(File::sync_all).map_err(from_io);
    match Status::of(file)?.kind {
        Some(EntryKind::File) => match flush(file) {
            Err(SysError::Unsupported) => Ok(()),
            flushed => flushed,
        },
        Some(EntryKind::Directory) => {
            // It takes the right to write, and not every file system can.
            _ = open::again(file, FILE_ADD_FILE).and_then(|it| flush(it.as_handle()));
            Ok(())
        }
        _ => Ok(()),
    }
}

/// The cache manager writes behind by itself.
pub fn begin_sync(_: HandleRef) {}
