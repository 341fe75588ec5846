//! Who may read all that an operation stores, and so may read the archive.

use std::sync::Mutex;

use super::locks::lock;
use crate::model::entry::{ACCESS_ACL, Entry, EntryKind};

/// Who may read something, besides its owner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Readers {
    #[default]
    Everyone,
    /// The members of the group with this number.
    Group(u32),
    Nobody,
}

impl Readers {
    /// `acl` is an access ACL in the kernel's form.
    pub fn of(kind: EntryKind, mode: u16, group: Option<u32>, acl: Option<&[u8]>) -> Self {
        let needed = match kind {
            EntryKind::Symlink | EntryKind::Deleted => return Self::Everyone,
            // A directory that cannot be searched hides what it holds.
            EntryKind::Directory => 0o5,
            _ => 0o4,
        };
        let allows = |permissions: u16| permissions & needed == needed;
        let rules = acl.and_then(|acl| acl.get(4..)).unwrap_or_default();
        let is_anyone_barred = (rules.as_chunks::<8>().0.iter()).any(|it| !allows(it[2].into()));
        match group {
            _ if !allows(mode >> 3) => Self::Nobody,
            _ if allows(mode) && !is_anyone_barred => Self::Everyone,
            // With an ACL, the group's bits are only a mask.
            Some(group) if acl.is_none() => Self::Group(group),
            _ => Self::Nobody,
        }
    }
}

/// The readers that all the entries so far have in common.
#[derive(Default)]
pub struct Audience(Mutex<Readers>);

impl Audience {
    pub fn readers(&self) -> Readers {
        *lock(&self.0)
    }

    pub fn narrow(&self, readers: Readers) {
        if readers == Readers::Everyone {
            return;
        }
        let mut common = lock(&self.0);
        let is_contained = [Readers::Everyone, readers].contains(&common);
        *common = if is_contained {
            readers
        } else {
            Readers::Nobody
        };
    }

    pub fn narrow_to(&self, entry: &Entry) {
        let acl = (entry.attributes()).find_map(|(name, it)| (name == ACCESS_ACL).then_some(it));
        let group = entry.owner().map(|owner| owner.gid);
        self.narrow(Readers::of(entry.kind, entry.mode, group, acl));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use EntryKind::{Directory, File, Symlink};
    use Readers::{Everyone, Group, Nobody};

    #[test]
    fn only_those_who_may_read_every_entry_are_left() {
        for (entries, expected) in [
            (&[(File, 0o644, 1), (Symlink, 0o700, 2)][..], Everyone),
            (&[(File, 0o640, 1), (File, 0o444, 2)], Group(1)),
            (&[(File, 0o640, 1), (Directory, 0o750, 1)], Group(1)),
            (&[(File, 0o640, 1), (File, 0o640, 2)], Nobody),
            (&[(File, 0o600, 1), (File, 0o640, 1)], Nobody),
            (&[(File, 0o604, 1)], Nobody),
            (&[(Directory, 0o744, 1)], Nobody),
            (&[(Directory, 0o711, 1)], Nobody),
        ] {
            let audience = Audience::default();
            for &(kind, mode, group) in entries {
                audience.narrow(Readers::of(kind, mode, Some(group), None));
            }
            assert_eq!(audience.readers(), expected, "{entries:?}");
        }
    }
}
