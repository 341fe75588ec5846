//! Directories whose names differ only in case, on a system where that usually keeps them apart.
//!
//! A mount of exFAT or SMB may take two such names for one, and under FUSE gives each an inode number of
//! its own. So names are compared in memory. The disk is asked only about a pair that fold alike, and
//! then only if one of them was not new, so an ordinary extraction makes no further call.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use foldhash::{HashMap, HashSet};

use super::Syscall;
use super::case::is_alias;
use super::directory::Listing;
use super::handle::{AsHandle, Handle};
use crate::model::name::{self, Fingerprint, fingerprint, fold};

type Name = Box<[u8]>;

#[derive(Default)]
pub struct Lookalikes {
    /// By the parent's path and the folded name: the first such name, and whether its directory was new.
    first: HashMap<Fingerprint, (Name, bool)>,
    /// The paths whose names fold like a first one.
    later: HashSet<Fingerprint>,
    /// By the parent's path: each later name that may stand for the same directory, with the first.
    suspects: BTreeMap<Vec<u8>, Vec<(Name, Name)>>,
}

impl Lookalikes {
    /// Notes the directory `path` and those above it. `is_new` says whether it has just been made under
    /// that very path, and did not only turn out to be there.
    pub fn note(&mut self, mut path: &[u8], mut is_new: bool) {
        while !path.is_empty() && self.note_one(path, is_new) {
            (path, is_new) = (name::split(path).0, false);
        }
    }

    /// Says whether there was anything to note.
    fn note_one(&mut self, path: &[u8], is_new: bool) -> bool {
        let (parent, name) = name::split(path);
        let key = fingerprint(&name::join(parent, &fold(name)));
        let (first, is_first_new) = match self.first.entry(key) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                unknown.insert((name.into(), is_new));
                return true;
            }
        };
        if **first == *name || !self.later.insert(fingerprint(path)) {
            return false;
        }
        if !(is_new && *is_first_new) {
            let suspects = self.suspects.entry(parent.to_vec()).or_default();
            suspects.push((name.into(), first.clone()));
        }
        true
    }

    /// The paths that are another spelling of an earlier one. `open` opens a directory for listing.
    pub fn take_aliases(&mut self, open: impl Fn(&[u8]) -> Syscall<Handle>) -> BTreeSet<Vec<u8>> {
        let mut aliases = BTreeSet::new();
        for (path, suspects) in std::mem::take(&mut self.suspects) {
            let Ok((listing, parent)) = open(&path).and_then(|it| Ok((Listing::read(&it)?, it)))
            else {
                continue;
            };
            // Two directories are listed under both names, and one under at most one.
            let is_unlisted = |name: &[u8]| is_alias(parent.as_handle(), &listing, name);
            for (name, first) in suspects {
                if is_unlisted(&name) || is_unlisted(&first) {
                    aliases.insert(name::join(&path, &name));
                }
            }
        }
        aliases
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_disk_is_asked_only_about_a_pair_that_was_not_made_apart() {
        let mut names = Lookalikes::default();
        for path in ["Docs", "docs", "docs/a", "Docs/A"] {
            names.note(path.as_bytes(), true);
            names.note(path.as_bytes(), false);
        }
        names.note(b"old/deep/er", false);
        assert!(names.suspects.is_empty());

        names.note(b"old/DEEP/other", false);
        let pair = (Name::from(&b"DEEP"[..]), Name::from(&b"deep"[..]));
        assert_eq!(names.suspects, [(b"old".to_vec(), vec![pair])].into());
    }
}
