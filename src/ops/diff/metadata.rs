//! Comparing an entry's mode, owner, time and attributes with a file's.

use std::fmt::Display;

use crate::model::entry::{Attribute, Entry, EntryKind};
use crate::ops::extract::ExtractOptions;
use crate::sys::Syscall;
use crate::sys::attributes::{self, SECURITY_LABEL, Subject};
use crate::sys::handle::HandleRef;
use crate::sys::owners::{HAS_OWNERS, OwnerNumbers};
use crate::sys::restore::{has_mode, is_root};
use crate::sys::status::Status;

const SETGID: u16 = 0o2000;

pub struct MetadataComparer {
    /// `None` if owners are not compared.
    owners: Option<OwnerNumbers>,
    is_root: bool,
}

pub fn contrast(what: &str, stored: impl Display, on_disk: impl Display) -> String {
    format!("{what} differs ({stored} in the archive, {on_disk} on the disk)")
}

impl MetadataComparer {
    pub fn new(options: &ExtractOptions) -> Self {
        Self {
            owners: (options.same_owner && HAS_OWNERS)
                .then(|| OwnerNumbers::new(options.numeric_owner)),
            is_root: is_root(),
        }
    }

    /// Adds to `found` how the mode and the owner of a file in `directory` differ.
    pub fn compare_access(
        &self,
        directory: HandleRef,
        entry: &Entry,
        status: &Status,
        found: &mut Vec<String>,
    ) {
        let owner = (self.owners.as_ref().zip(entry.owner())).map(|(all, owner)| all.get(owner));
        // An extraction that sets no owner leaves what a setgid directory hands down.
        let is_inherited = || {
            !(self.is_root && owner.is_some())
                && Status::of(directory)
                    .is_ok_and(|it| it.mode & SETGID != 0 && it.gid == status.gid)
        };
        let is_same = match entry.kind {
            _ if has_mode(directory, entry.kind, entry.mode, status.mode) => true,
            EntryKind::Directory => entry.mode | SETGID == status.mode && is_inherited(),
            kind => kind == EntryKind::Symlink,
        };
        if !is_same {
            let octal = |mode: u16| format!("{mode:o}");
            found.push(contrast("mode", octal(entry.mode), octal(status.mode)));
        }
        if let Some((uid, gid)) = owner
            && (uid != status.uid || gid != status.gid && !is_inherited())
        {
            found.push(contrast(
                "owner",
                format_args!("{uid}:{gid}"),
                format_args!("{}:{}", status.uid, status.gid),
            ));
        }
    }
}

/// Leaves aside what a file system adds by itself: a second name for an ACL, and the security label
/// of a file for which the archive has none. Also leaves aside what only another system can hold.
pub fn has_attributes(subject: Subject, entry: &Entry) -> Syscall<bool> {
    let has_label = entry.attributes().any(|(name, _)| name == SECURITY_LABEL);
    let counts = |attribute: &&Attribute| {
        !attributes::mirrors_acl(&attribute.name)
            && !attributes::is_of_other_system(&attribute.name)
            && (has_label || attribute.name != SECURITY_LABEL)
    };
    let mut stored: Vec<_> = entry.extras().attributes.iter().filter(counts).collect();
    stored.sort_unstable();
    Ok(subject.read()?.iter().filter(counts).eq(stored))
}
