//! Extended attributes, which are also how Linux keeps ACLs and capabilities.

use super::handle::HandleRef;
pub use super::os::attributes::is_of_other_system;
use super::{SysError, Syscall};
pub use crate::model::entry::ACCESS_ACL;
use crate::model::entry::Attribute;
use crate::model::error::describe;

pub const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
pub const CAPABILITIES: &[u8] = b"security.capability";
pub const SECURITY_LABEL: &[u8] = b"security.selinux";

/// What reading the attributes of a named subject fails with where `/proc` is not mounted.
pub(super) const NEEDS_PROC: SysError = SysError::NotImplemented;

/// Why a file's attributes are not all of its metadata.
#[derive(Clone, Copy)]
pub enum Omission {
    /// Some attributes could not be read.
    Unreadable(SysError),
    /// It has this, such as "an ACL", for which an archive has no place.
    Unkept(&'static str),
}

/// Why attributes could not be read or set, in words.
pub fn explain(cause: SysError) -> String {
    match cause {
        NEEDS_PROC => "/proc is not mounted".into(),
        _ => describe(cause),
    }
}

/// A file that is open, or one that must not be opened and so is named.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Open(HandleRef<'a>),
    Named(HandleRef<'a>, &'a [u8]),
}

/// Each system adds `list`, `get`, `set`, `remove` and `unkept_metadata`.
impl Subject<'_> {
    /// All of its attributes, by name.
    pub fn read(self) -> Syscall<Vec<Attribute>> {
        match self.read_what_can_be() {
            (_, Some(Omission::Unreadable(cause))) => Err(cause),
            (attributes, _) => Ok(attributes),
        }
    }

    /// The attributes that can be read, by name, and what they leave out.
    pub fn read_what_can_be(self) -> (Vec<Attribute>, Option<Omission>) {
        let names = match self.list() {
            Ok(names) => names,
            Err(cause) => return (Vec::new(), Some(Omission::Unreadable(cause))),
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
                Err(cause) => failure = Some(Omission::Unreadable(cause)),
            }
        }
        attributes.sort_unstable();
        (
            attributes,
            failure.or_else(|| self.unkept_metadata().map(Omission::Unkept)),
        )
    }
}

/// Whether a file's owner may set this attribute without being root.
pub fn is_for_owners(attribute: &[u8]) -> bool {
    !attribute.starts_with(b"security.") && !attribute.starts_with(b"trusted.")
}

/// Whether this is the second name under which XFS shows an ACL to root.
pub fn mirrors_acl(attribute: &[u8]) -> bool {
    matches!(
        attribute,
        b"trusted.SGI_ACL_FILE" | b"trusted.SGI_ACL_DEFAULT"
    )
}
