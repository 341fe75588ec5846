//! Extended attributes, which are also how Linux keeps ACLs and capabilities.

use std::os::fd::BorrowedFd;

use rustix::buffer::spare_capacity;
use rustix::fs::{self, XattrFlags};

use super::{Errno, Syscall, platform};
pub use crate::model::entry::ACCESS_ACL;
use crate::model::entry::Attribute;
use crate::model::error::describe;
use crate::model::name;

pub const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
pub const CAPABILITIES: &[u8] = b"security.capability";
pub const SECURITY_LABEL: &[u8] = b"security.selinux";

/// Linux gives no value, and no list of names, that is longer.
const LONGEST: usize = 64 << 10;

/// What reading the attributes of a named subject fails with where `/proc` is not mounted.
const NEEDS_PROC: Errno = Errno::NOSYS;

/// Why attributes could not be read, in words.
pub fn explain(cause: Errno) -> String {
    match cause {
        NEEDS_PROC => "/proc is not mounted".into(),
        _ => describe(cause),
    }
}

/// A file that is open, or one that must not be opened and so is named.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Open(BorrowedFd<'a>),
    Named(BorrowedFd<'a>, &'a [u8]),
}

/// No call takes both a directory's handle and a name in it.
fn path_in(directory: BorrowedFd, name: &[u8]) -> Syscall<Vec<u8>> {
    Ok(name::join(&platform::path_to(directory)?, name))
}

/// The kernel allocates as much as it is offered, so a short buffer is tried first.
fn fetch(call: impl Fn(&mut Vec<u8>) -> Syscall<usize>) -> Syscall<Vec<u8>> {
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
    /// All of its attributes, by name.
    pub fn read(self) -> Syscall<Vec<Attribute>> {
        let (attributes, failure) = self.read_what_can_be();
        failure.map_or(Ok(attributes), Err)
    }

    /// The attributes that can be read, by name, and the cause if there may be others.
    pub fn read_what_can_be(self) -> (Vec<Attribute>, Option<Errno>) {
        let names = match self.list() {
            Ok(names) => names,
            Err(cause) => return (Vec::new(), Some(cause)),
        };
        let (mut attributes, mut failure) = (Vec::new(), None);
        for name in names
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty())
        {
            match self.get(name) {
                Ok(value) => attributes.extend(value.map(|value| Attribute {
                    name: name.to_vec(),
                    value,
                })),
                Err(cause) => failure = Some(cause),
            }
        }
        attributes.sort_unstable();
        (attributes, failure)
    }

    /// The names of its attributes, each followed by a zero.
    fn list(self) -> Syscall<Vec<u8>> {
        let names = fetch(|bytes| match self {
            Self::Open(file) => fs::flistxattr(file, spare_capacity(bytes)),
            Self::Named(directory, name) => {
                fs::llistxattr(path_in(directory, name)?, spare_capacity(bytes))
            }
        });
        match (names, self) {
            (Err(Errno::NOTSUP | Errno::NOSYS), _) => Ok(Vec::new()),
            (Err(Errno::NOENT), Self::Named(directory, _))
                if platform::path_to(directory).and_then(fs::stat).is_err() =>
            {
                Err(NEEDS_PROC)
            }
            (names, _) => names,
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
            value => value.map(Some),
        }
    }

    pub fn set(self, attribute: &[u8], value: &[u8]) -> Syscall<()> {
        match self {
            Self::Open(file) => fs::fsetxattr(file, attribute, value, XattrFlags::empty()),
            Self::Named(directory, name) => fs::lsetxattr(
                path_in(directory, name)?,
                attribute,
                value,
                XattrFlags::empty(),
            ),
        }
    }

    pub fn remove(self, attribute: &[u8]) -> Syscall<()> {
        match self {
            Self::Open(file) => fs::fremovexattr(file, attribute),
            Self::Named(directory, name) => fs::lremovexattr(path_in(directory, name)?, attribute),
        }
    }
}

/// Whether a file's owner may set this attribute without being root.
pub fn is_for_owners(attribute: &[u8]) -> bool {
    !attribute.starts_with(b"security.") && !attribute.starts_with(b"trusted.")
}

/// Whether this is Linux and the attribute is in none of its namespaces, as those of macOS are.
pub fn is_of_other_system(attribute: &[u8]) -> bool {
    let namespaces = ["user.", "trusted.", "security.", "system.", "btrfs."];
    cfg!(target_os = "linux")
        && !(namespaces.iter()).any(|namespace| attribute.starts_with(namespace.as_bytes()))
}

/// Whether this is the second name under which XFS shows an ACL to root.
pub fn mirrors_acl(attribute: &[u8]) -> bool {
    matches!(
        attribute,
        b"trusted.SGI_ACL_FILE" | b"trusted.SGI_ACL_DEFAULT"
    )
}
