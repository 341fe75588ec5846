//! Symbolic links.
//!
//! A link is made either for a file or for a directory, and works only for that. An archive does not
//! say which, and may bring a link before what it leads to.

use std::ffi::OsString;
use std::os::windows::ffi::OsStringExt;
use std::os::windows::fs::{FileTypeExt, symlink_dir, symlink_file};
use std::path::{Path, PathBuf};

use super::error::from_io;
use super::handle::HandleRef;
use super::{files, nt};
use crate::model::name;
use crate::sys::handle::AsHandle;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall, windows_names};

pub const HAVE_KINDS: bool = true;

fn path_in(directory: HandleRef, name: &[u16]) -> Syscall<PathBuf> {
    Ok(nt::final_path(directory)?.join(OsString::from_wide(name)))
}

/// The target of a link or a junction, with slashes and without `\\?\`.
pub fn read_link(directory: impl AsHandle, name: &[u8]) -> Syscall<Vec<u8>> {
    let path = path_in(directory.as_handle(), &windows_names::to_look_up(name)?)?;
    let target = path.read_link().map_err(from_io)?;
    let target = name::of_path(&target);
    Ok(match target.strip_prefix(b"//?/") {
        Some([b'U', b'N', b'C', share @ ..]) => [b"/", share].concat(),
        Some(path @ [_, b':', ..]) => path.to_vec(),
        _ => target.into_owned(),
    })
}

fn leads_to_directory(link: &Path, target: &Path) -> bool {
    link.parent()
        .is_some_and(|parent| parent.join(target).is_dir())
}

/// It takes developer mode or an administrator, and fails with `NotPermitted` otherwise.
pub fn make(target: &[u8], directory: HandleRef, name: &[u8]) -> Syscall<()> {
    let target = PathBuf::from(OsString::from_wide(&windows_names::link_target(target)?));
    let link = path_in(directory, &windows_names::to_create(name)?)?;
    if leads_to_directory(&link, &target) {
        symlink_dir(&target, &link).map_err(from_io)?;
    } else {
        symlink_file(&target, &link).map_err(from_io)?;
    }
    match Status::at(directory, name) {
        // Wine reports success, and makes nothing.
        Err(SysError::NotFound) => Err(SysError::Unsupported),
        found => found.map(drop),
    }
}

pub fn correct_kind(directory: HandleRef, name: &[u8]) -> Syscall<bool> {
    let link = path_in(directory, &windows_names::to_look_up(name)?)?;
    let is_for_file = link
        .symlink_metadata()
        .is_ok_and(|it| it.file_type().is_symlink_file());
    if !is_for_file || !leads_to_directory(&link, &link.read_link().map_err(from_io)?) {
        return Ok(false);
    }
    let target = read_link(directory, name)?;
    windows_names::link_target(&target)?;
    files::remove(directory, name)?;
    make(&target, directory, name).map(|()| true)
}
