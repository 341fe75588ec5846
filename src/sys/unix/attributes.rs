//! The calls on extended attributes.

use rustix::buffer::spare_capacity;
use rustix::fs::{self, XattrFlags};
use rustix::io::{Errno, Result};

use super::handle::HandleRef;
use super::platform;
use crate::model::name;
use crate::sys::attributes::{ACCESS_ACL, DEFAULT_ACL, NEEDS_PROC, Subject};
use crate::sys::{SysError, Syscall};

/// Linux gives no value, and no list of names, that is longer.
const LONGEST: usize = 64 << 10;

/// No call takes both a directory's handle and a name in it.
pub(super) fn path_in(directory: HandleRef, name: &[u8]) -> Result<Vec<u8>> {
    Ok(name::join(&platform::path_to(directory.0)?, name))
}

/// The kernel allocates as much as it is offered, so a short buffer is tried first.
fn fetch(call: impl Fn(&mut Vec<u8>) -> Result<usize>) -> Result<Vec<u8>> {
    for capacity in [256, LONGEST + 1] {
        let mut bytes = Vec::with_capacity(capacity);
        match call(&mut bytes) {
            Err(Errno::RANGE) => {}
            // macOS cuts a resource fork to the buffer's length, and calls that success.
            Ok(len) if len == bytes.capacity() => {}
            fetched => return fetched.map(|_| bytes),
        }
    }
    Err(Errno::TOOBIG)
}

impl Subject<'_> {
    /// The names of its attributes, each followed by a zero.
    pub(in crate::sys) fn list(self) -> Syscall<Vec<u8>> {
        let names = fetch(|bytes| match self {
            Self::Open(file) => fs::flistxattr(file, spare_capacity(bytes)),
            Self::Named(directory, name) => {
                fs::llistxattr(path_in(directory, name)?, spare_capacity(bytes))
            }
        });
        match (names, self) {
            (Err(Errno::NOTSUP | Errno::NOSYS), _) => Ok(Vec::new()),
            (Err(Errno::NOENT), Self::Named(directory, _))
                if platform::path_to(directory.0).and_then(fs::stat).is_err() =>
            {
                Err(NEEDS_PROC)
            }
            (names, _) => Ok(names?),
        }
    }

    pub fn get(self, attribute: &[u8]) -> Syscall<Option<Vec<u8>>> {
        let value = fetch(|bytes| match self {
            Self::Open(file) => fs::fgetxattr(file, attribute, spare_capacity(bytes)),
            Self::Named(directory, name) => {
                fs::lgetxattr(path_in(directory, name)?, attribute, spare_capacity(bytes))
            }
        });
        match value {
            Err(platform::NO_SUCH_ATTRIBUTE | Errno::NOTSUP) => Ok(None),
            value => Ok(Some(value?)),
        }
    }

    /// What it has that is neither in its status nor among its attributes, and so is not stored.
    pub(in crate::sys) fn unkept_metadata(self) -> Option<&'static str> {
        #[cfg(target_vendor = "apple")]
        return super::apple::unkept_metadata(self);
        #[cfg(not(target_vendor = "apple"))]
        None
    }

    pub fn set(self, attribute: &[u8], value: &[u8]) -> Syscall<()> {
        // Another system would keep the ACL of Linux as data, and obey none of it.
        if !cfg!(target_os = "linux") && [ACCESS_ACL, DEFAULT_ACL].contains(&attribute) {
            return Err(SysError::Unsupported);
        }
        match self {
            Self::Open(file) => fs::fsetxattr(file, attribute, value, XattrFlags::empty())?,
            Self::Named(directory, name) => fs::lsetxattr(
                path_in(directory, name)?,
                attribute,
                value,
                XattrFlags::empty(),
            )?,
        }
        Ok(())
    }

    pub fn remove(self, attribute: &[u8]) -> Syscall<()> {
        match self {
            Self::Open(file) => fs::fremovexattr(file, attribute)?,
            Self::Named(directory, name) => fs::lremovexattr(path_in(directory, name)?, attribute)?,
        }
        Ok(())
    }
}

/// Whether this is Linux and the attribute is in none of its namespaces, as those of macOS are.
pub fn is_of_other_system(attribute: &[u8]) -> bool {
    let namespaces = ["user.", "trusted.", "security.", "system.", "btrfs."];
    cfg!(target_os = "linux")
        && !(namespaces.iter()).any(|namespace| attribute.starts_with(namespace.as_bytes()))
}
