//! Opening directories a component at a time, and reading their names.

use std::ffi::OsString;
use std::mem::offset_of;
use std::ops::ControlFlow;
use std::os::windows::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use windows_sys::Wdk::Storage::FileSystem::{FILE_DIRECTORY_FILE, FILE_DIRECTORY_INFORMATION};
use windows_sys::Win32::Storage::FileSystem::*;

use super::handle::{Handle, HandleRef};
use super::status::attributes_of;
use super::{nt, open};
use crate::model::name;
use crate::sys::directory::{Access, ListedKind, Symlinks};
use crate::sys::handle::AsHandle;
use crate::sys::{SysError, Syscall, windows_names};

pub const IGNORES_CASE: bool = true;

pub fn open(base: HandleRef, path: &[u8], symlinks: Symlinks, access: Access) -> Syscall<Handle> {
    let mut components = name::components(path).filter(|component| !component.is_empty());
    let (mut handle, mut component) = (None, components.next().unwrap_or(b"."));
    loop {
        let from = handle.as_ref().map_or(base, Handle::as_handle);
        let next = components.next();
        let rights = match (next, access) {
            (None, Access::Reading) => FILE_LIST_DIRECTORY,
            _ => FILE_TRAVERSE,
        };
        let opened = open::existing(from, component, rights, FILE_DIRECTORY_FILE, symlinks)?;
        let Some(next) = next else {
            return Ok(opened);
        };
        (handle, component) = (Some(opened), next);
    }
}

pub fn open_typed(base: HandleRef, typed: &[u8]) -> Syscall<Handle> {
    if !name::without_drive(typed).starts_with(b"/") {
        return open(base, typed, Symlinks::Follow, Access::Naming);
    }
    let wide = windows_names::to_wide_path(typed).ok_or(SysError::NotFound)?;
    open_path(&PathBuf::from(OsString::from_wide(&wide)))
}

pub fn open_path(path: &Path) -> Syscall<Handle> {
    let path = if path.as_os_str().is_empty() {
        Path::new(".")
    } else {
        path
    };
    let handle = open::by_path(path, FILE_TRAVERSE, Symlinks::Follow)?;
    match attributes_of(handle.as_handle())? & FILE_ATTRIBUTE_DIRECTORY {
        0 => Err(SysError::NotADirectory),
        _ => Ok(handle),
    }
}

pub fn for_each_name(
    directory: HandleRef,
    mut each: impl FnMut(&[u8], ListedKind) -> ControlFlow<()>,
) -> Syscall<()> {
    type Record = FILE_DIRECTORY_INFORMATION;
    let (mut buffer, mut from_start) = (vec![0; 8 << 10], true);
    while nt::list(directory, std::mem::take(&mut from_start), &mut buffer)? {
        for record in nt::records(bytemuck::cast_slice(&buffer)) {
            let len = nt::field(record, offset_of!(Record, FileNameLength));
            let name =
                windows_names::from_wide(nt::name_field(record, offset_of!(Record, FileName), len));
            let attributes = nt::field(record, offset_of!(Record, FileAttributes));
            let kind = if attributes & FILE_ATTRIBUTE_REPARSE_POINT != 0 {
                ListedKind::Unknown
            } else if attributes & FILE_ATTRIBUTE_DIRECTORY != 0 {
                ListedKind::Directory
            } else {
                ListedKind::Other
            };
            if name != b"." && name != b".." && each(&name, kind).is_break() {
                return Ok(());
            }
        }
    }
    Ok(())
}
