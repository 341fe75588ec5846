//! Setting a file's time, and what there is of a mode: the read-only flag, and how many may read it.

use windows_sys::Wdk::Storage::FileSystem::FileBasicInformation;
use windows_sys::Win32::Storage::FileSystem::*;

use super::handle::HandleRef;
pub use super::security::copy_native_acl;
use super::security::{Protection, narrow};
use super::status::attributes_of;
use super::{nt, open};
use crate::model::entry::{EntryKind, Timestamp};
use crate::sys::attributes::Subject;
use crate::sys::handle::AsHandle;
use crate::sys::windows_acl::Reach;
use crate::sys::{SysError, Syscall};

pub const HAS_NATIVE_ACLS: bool = true;

/// Times count ticks of 100 ns from the start of 1601.
const TICKS_A_SECOND: i64 = 10_000_000;
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;

pub fn to_timestamp(ticks: i64) -> Timestamp {
    let (seconds, rest) = (
        ticks.div_euclid(TICKS_A_SECOND),
        ticks.rem_euclid(TICKS_A_SECOND),
    );
    Timestamp::new(seconds - SECONDS_BEFORE_1970, rest as u32 * 100)
}

/// `None` for a time that cannot be set. Zero and negative numbers have other meanings.
fn to_ticks(time: Timestamp) -> Option<i64> {
    let whole = time
        .seconds
        .checked_add(SECONDS_BEFORE_1970)?
        .checked_mul(TICKS_A_SECOND)?;
    whole
        .checked_add(i64::from(time.nanoseconds / 100))
        .filter(|&ticks| ticks > 0)
}

pub fn kept_time(time: Timestamp) -> Timestamp {
    to_ticks(time).map_or(time, to_timestamp)
}

pub fn initial_mode(kind: EntryKind, mode: u16) -> u32 {
    // A mode never opens a file here, and what is made in a private directory would stay private.
    Reach::of_mode(kind, mode).mode(kind, false).into()
}

pub fn has_mode(directory: HandleRef, kind: EntryKind, stored: u16, found: u16) -> bool {
    let has_flag = kind != EntryKind::File || (stored ^ found) & 0o200 == 0;
    // A file may be more private than it was, as its directory is, and FAT has no private files.
    has_flag
        && (Reach::of_mode(kind, found) <= Reach::of_mode(kind, stored)
            || matches!(Protection::of(directory), Ok(None)))
}

/// Runs `change` on a handle that has the right to.
fn change(subject: Subject, change: impl Fn(HandleRef) -> Syscall<()>) -> Syscall<()> {
    let handle = match subject {
        Subject::Open(file) => match change(file) {
            Err(SysError::AccessDenied) => open::again(file, FILE_WRITE_ATTRIBUTES),
            changed => return changed,
        },
        Subject::Named(directory, name) => open::itself(directory, name, FILE_WRITE_ATTRIBUTES),
    };
    change(handle?.as_handle())
}

/// Sets two fields of `FILE_BASIC_INFORMATION`. A zero leaves its field as it is.
fn set_basic(file: HandleRef, written: i64, attributes: u32) -> Syscall<()> {
    nt::set(
        file,
        FileBasicInformation,
        &[0, 0, written, 0, attributes.into()],
    )
}

pub fn set_time(subject: Subject, modified: Timestamp) -> Syscall<()> {
    let ticks = to_ticks(modified).ok_or(SysError::OutOfRange)?;
    change(subject, |file| {
        // Wine 10 takes a zero to clear the read-only flag.
        let attributes = attributes_of(file)?;
        let is_read_only = attributes & FILE_ATTRIBUTE_READONLY != 0;
        set_basic(file, ticks, if is_read_only { attributes } else { 0 })
    })
}

/// No file system here needs the access time to be set too.
pub fn set_time_and_touch(subject: Subject, modified: Timestamp) -> Syscall<()> {
    set_time(subject, modified)
}

/// There is only the one owner that `users` describes.
pub fn set_owner(_: Subject, _: Option<u32>, _: Option<u32>) -> Syscall<()> {
    Ok(())
}

pub fn set_mode(subject: Subject, mode: u32) -> Syscall<()> {
    change(subject, |file| {
        let kind = match attributes_of(file)? & FILE_ATTRIBUTE_DIRECTORY {
            0 => EntryKind::File,
            _ => EntryKind::Directory,
        };
        let narrowed = narrow(file, kind, mode);
        narrowed.and(set_read_only(file, mode & 0o200 == 0))
    })
}

pub fn set_read_only(file: HandleRef, is_read_only: bool) -> Syscall<()> {
    let attributes = attributes_of(file)?;
    let was_read_only = attributes & FILE_ATTRIBUTE_READONLY != 0;
    if was_read_only == is_read_only || attributes & FILE_ATTRIBUTE_DIRECTORY != 0 {
        return Ok(());
    }
    match attributes & !FILE_ATTRIBUTE_NORMAL ^ FILE_ATTRIBUTE_READONLY {
        0 => set_basic(file, 0, FILE_ATTRIBUTE_NORMAL),
        changed => set_basic(file, 0, changed),
    }
}
