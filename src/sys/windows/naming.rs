//! Renaming and removing.
//!
//! Since Windows 10, NTFS does both as POSIX does, even while the file is open. Other file systems
//! refuse a read-only file, and will not replace an open one, and so take further steps.

use std::time::Duration;

use windows_sys::Wdk::Storage::FileSystem::*;
use windows_sys::Win32::Foundation::{ERROR_INVALID_PARAMETER, ERROR_SHARING_VIOLATION};
use windows_sys::Win32::Storage::FileSystem::{DELETE, FILE_WRITE_ATTRIBUTES, FILE_WRITE_DATA};

use super::handle::{Handle, HandleRef};
use super::metadata::set_read_only;
use super::{content, nt, open};
use crate::model::entry::EntryKind;
use crate::sys::handle::AsHandle;
use crate::sys::staged::temporary_name;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall, windows_names};

fn lacks_posix_calls(outcome: Syscall<()>) -> bool {
    match outcome {
        Err(SysError::Other(code)) => code == ERROR_INVALID_PARAMETER as i32,
        outcome => outcome == Err(SysError::Unsupported),
    }
}

/// Runs `work` while `file` is not read-only. Its other names, if it has any, keep the flag.
fn while_writable(file: HandleRef, work: impl FnOnce() -> Syscall<()>) -> Syscall<()> {
    if Status::of(file)?.mode & 0o200 != 0 {
        return work();
    }
    let file = open::again(file, FILE_WRITE_ATTRIBUTES)?;
    set_read_only(file.as_handle(), false)?;
    let outcome = work();
    _ = set_read_only(file.as_handle(), true);
    outcome
}

fn mark_for_removal(file: HandleRef) -> Syscall<()> {
    nt::set(file, FileDispositionInformation, &[1u8])
}

/// Removes the name by which `file` was opened, with the right to delete.
pub fn remove(file: HandleRef) -> Syscall<()> {
    let flags = FILE_DISPOSITION_DELETE
        | FILE_DISPOSITION_POSIX_SEMANTICS
        | FILE_DISPOSITION_IGNORE_READONLY_ATTRIBUTE;
    match nt::set(file, FileDispositionInformationEx, &[flags]) {
        outcome if lacks_posix_calls(outcome) => while_writable(file, || mark_for_removal(file)),
        outcome => outcome,
    }
}

/// Waits up to a second for a virus scanner or an indexer to let go of a file that has just been written.
pub fn open_to_rename(directory: HandleRef, name: &[u8]) -> Syscall<Handle> {
    for doublings in 0..10 {
        match open::itself(directory, name, DELETE) {
            Err(SysError::Other(code)) if code == ERROR_SHARING_VIOLATION as i32 => {
                std::thread::sleep(Duration::from_millis(1 << doublings));
            }
            opened => return opened,
        }
    }
    open::itself(directory, name, DELETE)
}

/// Moves `file` to `name` in `directory`, unless that exists.
pub fn rename_exclusively(file: HandleRef, directory: HandleRef, name: &[u8]) -> Syscall<()> {
    nt::set_name(
        file,
        FileRenameInformation,
        0,
        directory,
        &windows_names::to_create(name)?,
    )
}

/// Moves `file` to `name` in `directory`, replacing what has that name.
pub fn rename(file: HandleRef, directory: HandleRef, name: &[u8]) -> Syscall<()> {
    let wide = windows_names::to_create(name)?;
    let flags = FILE_RENAME_REPLACE_IF_EXISTS
        | FILE_RENAME_POSIX_SEMANTICS
        | FILE_RENAME_IGNORE_READONLY_ATTRIBUTE;
    let mut outcome = nt::set_name(file, FileRenameInformationEx, flags, directory, &wide);
    if lacks_posix_calls(outcome) {
        outcome = nt::set_name(
            file,
            FileRenameInformation,
            FILE_RENAME_REPLACE_IF_EXISTS,
            directory,
            &wide,
        );
    }
    match outcome {
        Err(SysError::AccessDenied) => replace_stubborn(file, directory, name),
        outcome => outcome,
    }
}

/// Replaces what is read-only, is open, or is a link to a directory. It is moved aside first, and put
/// back after a failure. A crash in between leaves it under a name that tells what it is.
fn replace_stubborn(file: HandleRef, directory: HandleRef, name: &[u8]) -> Syscall<()> {
    // This fails, with the true reason, if another program has locked the old file.
    let old = match open::itself(directory, name, DELETE) {
        Err(SysError::NotFound) => return Err(SysError::AccessDenied),
        opened => opened?,
    };
    let old = old.as_handle();
    let kind = Status::of(old)?.kind;
    if kind == Some(EntryKind::Directory) {
        return Err(SysError::IsADirectory);
    }
    while_writable(old, || {
        if kind == Some(EntryKind::File) {
            // A program that is running can be moved, but neither written nor removed.
            open::again(old, FILE_WRITE_DATA)?;
        }
        loop {
            match rename_exclusively(
                old,
                directory,
                &windows_names::set_aside(name, &temporary_name()),
            ) {
                Err(SysError::AlreadyExists) => {}
                moved => break moved?,
            }
        }
        if let Err(cause) = rename_exclusively(file, directory, name) {
            _ = rename_exclusively(old, directory, name);
            return Err(cause);
        }
        // FAT has no journal, and could otherwise free the old content before the new has its name.
        content::sync(directory)?;
        mark_for_removal(old)
    })
}
