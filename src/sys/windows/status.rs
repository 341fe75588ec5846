//! What Windows says of a file, as a Unix status.

use std::path::Path;

use windows_sys::Wdk::Storage::FileSystem::{
    FileAttributeTagInformation, FileBasicInformation, FileInternalInformation,
    FileStandardInformation,
};
use windows_sys::Win32::Foundation::ERROR_INVALID_NAME;
use windows_sys::Win32::Storage::FileSystem::*;

use super::handle::HandleRef;
use super::metadata::to_timestamp;
use super::security::Protection;
use super::{nt, open};
use crate::model::entry::{EntryKind, Timestamp};
use crate::sys::directory::Symlinks;
use crate::sys::handle::AsHandle;
use crate::sys::status::{Stamp, Status};
use crate::sys::windows_acl::Reach;
use crate::sys::{SysError, Syscall};

/// What the reparse point of a file is for.
#[derive(PartialEq, Eq)]
pub enum Reparse {
    None,
    /// A symbolic link, a junction, or anything else that stands for another name.
    Link,
    /// A driver supplies the content, as for OneDrive, deduplication or compressed system files.
    Content,
}

pub fn reparse_of(file: HandleRef) -> Syscall<Reparse> {
    const NAME_SURROGATE: u32 = 1 << 29;
    if attributes_of(file)? & FILE_ATTRIBUTE_REPARSE_POINT == 0 {
        return Ok(Reparse::None);
    }
    let mut attributes_and_tag = [0u32; 2];
    nt::query(file, FileAttributeTagInformation, &mut attributes_and_tag)?;
    match attributes_and_tag[1] & NAME_SURROGATE {
        0 => Ok(Reparse::Content),
        _ => Ok(Reparse::Link),
    }
}

/// `FILE_BASIC_INFORMATION`: the times of creation, access, writing and change, then the attributes.
fn basic_information(file: HandleRef) -> Syscall<[i64; 5]> {
    let mut fields = [0; 5];
    nt::query(file, FileBasicInformation, &mut fields)?;
    Ok(fields)
}

/// `FILE_STANDARD_INFORMATION`: the room that it takes, its size, then the number of its names.
pub fn standard_information(file: HandleRef) -> Syscall<[u64; 3]> {
    let mut fields = [0; 3];
    nt::query(file, FileStandardInformation, &mut fields)?;
    Ok(fields)
}

/// Its `FILE_ATTRIBUTE_*` bits.
pub fn attributes_of(file: HandleRef) -> Syscall<u32> {
    Ok(basic_information(file)?[4] as u32)
}

pub fn of(handle: HandleRef) -> Syscall<Status> {
    match nt::file_type(handle) {
        FILE_TYPE_PIPE => return Ok(of_stream(handle, EntryKind::Fifo)),
        FILE_TYPE_CHAR => return Ok(of_stream(handle, EntryKind::CharacterDevice)),
        _ => {}
    }
    let [_, _, written, changed, attributes] = basic_information(handle)?;
    let [_, size, names_and_flags] = standard_information(handle)?;
    // Some servers have neither number.
    let (volume, mut number) = (nt::volume_serial(handle).unwrap_or(0), [0u64]);
    _ = nt::query(handle, FileInternalInformation, &mut number);
    let has = |attribute| attributes as u32 & attribute != 0;
    let kind = if has(FILE_ATTRIBUTE_REPARSE_POINT) && reparse_of(handle)? == Reparse::Link {
        EntryKind::Symlink
    } else if has(FILE_ATTRIBUTE_DIRECTORY) {
        EntryKind::Directory
    } else {
        EntryKind::File
    };
    let (reach, is_another_users) = match Protection::of(handle) {
        Ok(Some(protection)) => (protection.reach, protection.is_another_users),
        Ok(None) => (Reach::Everyone, false),
        // An owner may always read the list.
        Err(cause) => (Reach::Owner, cause == SysError::AccessDenied),
    };
    Ok(Status {
        kind: Some(kind),
        mode: reach.mode(kind, has(FILE_ATTRIBUTE_READONLY)),
        uid: is_another_users.into(),
        gid: 0,
        has_other_names: names_and_flags as u32 > 1,
        may_have_holes: has(FILE_ATTRIBUTE_SPARSE_FILE),
        device: (0, 0),
        stamp: Stamp {
            identity: (volume.into(), number[0]),
            size,
            modified: to_timestamp(written),
            // FAT has no change time.
            changed: to_timestamp(if changed == 0 { written } else { changed }),
        },
    })
}

/// A pipe or a console has no number, so it is the same only as its own handle.
fn of_stream(handle: HandleRef, kind: EntryKind) -> Status {
    let never = Timestamp::new(0, 0);
    Status {
        kind: Some(kind),
        mode: 0o644,
        uid: 0,
        gid: 0,
        has_other_names: false,
        may_have_holes: false,
        device: (0, 0),
        stamp: Stamp {
            identity: (u64::MAX, handle.raw().addr() as u64),
            size: 0,
            modified: never,
            changed: never,
        },
    }
}

pub fn at(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Syscall<Status> {
    let file = match symlinks {
        Symlinks::Follow => open::existing(directory, name, 0, 0, symlinks),
        Symlinks::Refuse => open::itself(directory, name, 0),
    };
    of(file?.as_handle())
}

pub fn of_path(path: &Path, symlinks: Symlinks) -> Syscall<Status> {
    match open::by_path(path, 0, symlinks) {
        Err(SysError::Other(code)) if code == ERROR_INVALID_NAME as i32 => Err(SysError::NotFound),
        opened => of(opened?.as_handle()),
    }
}

/// Another volume is reached only through a junction, and has a serial number of its own.
pub fn mount_id(_: HandleRef) -> Option<u64> {
    None
}
