//! Where a walk begins, and the rules that it keeps.

use std::sync::Arc;

use crate::model::name;
use crate::model::select::Exclusions;
use crate::sys::directory::Symlinks;
use crate::sys::handle::Handle;
use crate::sys::location::{Cursor, Location};
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall};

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
    /// Whether a directory is visited without what it holds.
    pub(super) is_alone: bool,
}

impl Start {
    /// Fails if there is nothing at `typed`.
    pub fn new(base: &Arc<Handle>, typed: &[u8], cursor: &mut Cursor) -> Syscall<Self> {
        let on_drive = name::without_drive(typed);
        let (stored, shortened) = name::normalize(on_drive);
        let (parent, name) = match name::split(on_drive).1 {
            _ if typed.is_empty() => return Err(SysError::NotFound),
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
            is_alone: false,
        })
    }

    /// A path to it, which is stored as the one that was given.
    #[cfg(feature = "cluster")]
    pub fn typed(&self) -> Vec<u8> {
        self.parent.path_of(&self.name)
    }

    /// Whether the walks of this start and of the `next` one given can be merged with the order kept.
    /// A directory that is visited alone must not make its own full walk pass for a repeat.
    pub fn merges_with(&self, next: &Self) -> bool {
        !self.is_alone && name::compare(&self.stored, &next.stored).is_le()
    }

    /// Starts for this directory alone, for each below it on the way to `path`, and for the regular
    /// file there. No symbolic link may be on the way, since the walk might not follow that.
    #[cfg(feature = "zip")]
    pub fn way_to(&self, path: &[u8]) -> Option<Vec<Self>> {
        use crate::model::entry::EntryKind;
        let (mut way, mut cursor) = (Vec::new(), Cursor::default());
        let mut next = Self {
            is_alone: true,
            ..self.clone()
        };
        loop {
            let status = Status::at(cursor.open(&next.parent).ok()?, &next.name).ok()?;
            way.push(next.clone());
            if next.stored == path {
                return status.is(EntryKind::File).then_some(way);
            } else if !status.is(EntryKind::Directory) {
                return None;
            }
            let identity = status.stamp.identity;
            next.parent = Arc::new(next.parent.child(&next.name, Symlinks::Refuse, identity));
            let rest = &path[next.stored.len()..];
            next.name = name::components(rest).find(|it| !it.is_empty())?.to_vec();
            next.stored = name::join(&next.stored, &next.name);
        }
    }
}
