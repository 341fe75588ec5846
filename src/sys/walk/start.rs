//! Where a walk begins, and the rules that it keeps.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use crate::model::name;
use crate::model::select::Exclusions;
use crate::sys::directory::Symlinks;
use crate::sys::location::{Cursor, Location};
use crate::sys::status::Status;
use crate::sys::{Errno, Syscall};

#[derive(Clone)]
pub struct WalkRules {
    pub symlinks: Symlinks,
    pub recursive: bool,
    pub one_file_system: bool,
    pub gitignore: bool,
    pub exclude_caches: bool,
    /// Whether the attributes of directories, links, FIFOs and devices are read.
    pub attributes: bool,
    pub exclusions: Arc<Exclusions>,
    /// The directory that visits' paths are put in, once all other rules have seen them.
    pub prefix: Arc<[u8]>,
    /// Whether the starts are walked in the order given. Then a path can be visited twice.
    pub keeps_order: bool,
}

/// `path` as it is within the directory `prefix`. Either may be empty.
pub fn prefixed(prefix: &[u8], path: Vec<u8>) -> Vec<u8> {
    match (prefix.is_empty(), path.is_empty()) {
        (true, _) => path,
        (false, true) => prefix.to_vec(),
        (false, false) => name::join(prefix, &path),
    }
}

/// A path that the user gave.
#[derive(Clone)]
pub struct Start {
    /// Without the rules' prefix.
    pub stored: Vec<u8>,
    /// Whether the stored path lost a leading `/` or a `..`.
    pub shortened: bool,
    pub(super) parent: Arc<Location>,
    /// The last component of `stored`, or `.` if the path was spelled as only a directory can be.
    pub(super) name: Vec<u8>,
}

impl Start {
    /// Fails if there is nothing at `typed`.
    pub fn new(base: &Arc<OwnedFd>, typed: &[u8], cursor: &mut Cursor) -> Syscall<Self> {
        let (stored, shortened) = name::normalize(typed);
        let (parent, name) = match name::split(typed).1 {
            _ if typed.is_empty() => return Err(Errno::NOENT),
            b"" | b"." | b".." => (typed, &b"."[..]),
            name => (&typed[..typed.len() - name.len()], name),
        };
        let parent = Arc::new(Location::new(base, parent));
        Status::at(cursor.open(&parent)?, name)?;
        let name = name.to_vec();
        Ok(Self {
            stored,
            shortened,
            parent,
            name,
        })
    }

    /// Whether a sorted walk begins this one no later than `other`.
    pub fn sorts_before(&self, other: &Self) -> bool {
        name::compare(&self.stored, &other.stored).is_le()
    }

    /// The start for the regular file at `path` in this one, which is stored under no name. No
    /// symbolic link may lead there, since the walk of this one might not follow it.
    #[cfg(feature = "zip")]
    pub fn file_within(&self, path: &[u8]) -> Option<Self> {
        use crate::model::entry::EntryKind;
        let (mut parent, mut cursor) = (Arc::clone(&self.parent), Cursor::default());
        let mut components = name::components(path).peekable();
        loop {
            let name = components.next()?;
            let status = Status::at(cursor.open(&parent).ok()?, name).ok()?;
            if components.peek().is_none() {
                return status.is(EntryKind::File).then(|| Self {
                    stored: path.to_vec(),
                    shortened: false,
                    parent,
                    name: name.to_vec(),
                });
            }
            parent = Arc::new(parent.child(name, Symlinks::Refuse, status.stamp.identity));
        }
    }
}
