//! Telling the paths that are named for the data that reading them gives, and those of devices.

use std::path::{Component, Path, Prefix};

use crate::model::name;
use crate::sys::error::NameFault;
use crate::sys::{Syscall, windows_names};

/// What `path` is, if it is a device or a pipe such as `\\.\PhysicalDrive0`, which no walk can read.
pub fn stands_for_data(path: &Path, _follows_links: bool) -> Option<&'static str> {
    let Component::Prefix(prefix) = path.components().next()? else {
        return None;
    };
    matches!(prefix.kind(), Prefix::DeviceNS(_)).then_some("a device or a pipe")
}

/// Fails if what is written to `path` would go to a device, though the path looks like a file's.
pub fn check_output(path: &Path) -> Syscall<()> {
    if windows_names::hides_device(&name::of_path(path)) {
        return Err(NameFault::Reserved.into());
    }
    Ok(())
}
