//! Where the files being archived are.
//!
//! Thousands of directories can be on their way through the pipeline at once, too many to keep
//! open. So they travel as chains of names, and each job opens them again through a cursor.

use std::sync::Arc;

use super::Syscall;
use super::directory::{self, Access, Symlinks};
use super::handle::{AsHandle, Handle, HandleRef};
use super::status::Identity;
use crate::model::name;

/// Down to this depth a directory is opened from the top, in one call. The kernel's work for that
/// grows with the depth, so a deeper one is reached from the directory that is open already.
const SHALLOW: usize = 32;

/// A directory on the disk.
pub struct Location {
    top: Arc<TypedDirectory>,
    /// `None` for the top itself.
    descent: Option<Descent>,
    depth: usize,
}

/// A path that the user typed, in which symbolic links are followed.
struct TypedDirectory {
    base: Arc<Handle>,
    path: Vec<u8>,
    /// Whether the name that was typed after it is followed too, if it is a symbolic link.
    follows_name: bool,
}

/// How the walk came to a directory.
struct Descent {
    parent: Arc<Location>,
    name: Vec<u8>,
    /// If they are refused, a link here would mean that the directory was swapped for one.
    symlinks: Symlinks,
    identity: Identity,
}

impl Location {
    pub fn new(base: &Arc<Handle>, typed: &[u8]) -> Self {
        Self::typed(base, typed.to_vec(), false)
    }

    fn typed(base: &Arc<Handle>, path: Vec<u8>, follows_name: bool) -> Self {
        let base = Arc::clone(base);
        Self {
            top: Arc::new(TypedDirectory {
                base,
                path,
                follows_name,
            }),
            descent: None,
            depth: 0,
        }
    }

    /// The directory that `name` in this one leads to, as if the user had typed it.
    #[cfg(feature = "backup")]
    pub fn typed_child(&self, name: &[u8]) -> Self {
        Self::typed(&self.top.base, self.path_of(name), false)
    }

    /// The same typed directory, for a name in it that is a symbolic link to be followed.
    #[cfg(feature = "backup")]
    pub fn following_name(&self) -> Self {
        Self::typed(&self.top.base, self.top.path.clone(), true)
    }

    /// How a name in this directory is opened, if others are opened as `usual`.
    pub fn symlinks(&self, usual: Symlinks) -> Symlinks {
        if self.top.follows_name && self.descent.is_none() {
            Symlinks::Follow
        } else {
            usual
        }
    }

    /// The directory `name` in this one, which was found to have `identity`.
    pub fn child(self: &Arc<Self>, name: &[u8], symlinks: Symlinks, identity: Identity) -> Self {
        Self {
            top: Arc::clone(&self.top),
            descent: Some(Descent {
                parent: Arc::clone(self),
                name: name.to_vec(),
                symlinks,
                identity,
            }),
            depth: self.depth + 1,
        }
    }

    /// How the user would spell `name` in this directory.
    pub fn path_of(&self, name: &[u8]) -> Vec<u8> {
        name::join(&self.top.path, &name::join(&self.path_from(0), name))
    }

    /// The steps that led here, the last first.
    fn descents(&self) -> impl Iterator<Item = &Descent> {
        std::iter::successors(self.descent.as_ref(), |last| last.parent.descent.as_ref())
    }

    /// The path to here from the directory above that is at `depth`.
    fn path_from(&self, depth: usize) -> Vec<u8> {
        let descents = self.descents().take(self.depth - depth);
        let mut names: Vec<_> = descents.map(|descent| &descent.name[..]).collect();
        names.reverse();
        names.join(&b'/')
    }

    /// The deepest directory that is above both or is one of them, if the walk found it and it is
    /// fewer than `most` levels up from `self`.
    fn fork<'a>(&'a self, mut other: &'a Self, most: usize) -> Option<&'a Self> {
        let mut own = self;
        while !std::ptr::eq(own, other) && self.depth - own.depth < most {
            if own.depth >= other.depth {
                own = &own.descent.as_ref()?.parent
            } else {
                other = &other.descent.as_ref()?.parent
            }
        }
        (self.depth - own.depth < most).then_some(own)
    }
}

impl Drop for Location {
    /// Frees the chain in a loop, since it can be too long for recursion.
    fn drop(&mut self) {
        let mut next = self.descent.take();
        while let Some(mut parent) = next.and_then(|descent| Arc::into_inner(descent.parent)) {
            next = parent.descent.take();
        }
    }
}

/// Opens locations. It keeps the last one open, since the next file is usually in it or near it.
#[derive(Default)]
pub struct Cursor {
    top: Option<(Arc<TypedDirectory>, Handle)>,
    found: Option<(Arc<Location>, Handle)>,
}

impl Cursor {
    pub fn open(&mut self, location: &Arc<Location>) -> Syscall<HandleRef<'_>> {
        let Some(Descent { symlinks, .. }) = location.descent else {
            return self.open_top(&location.top);
        };
        let handle = match self.found.take() {
            Some((open, handle)) if Arc::ptr_eq(&open, location) => Some(handle),
            Some((open, handle)) if location.depth > SHALLOW => {
                open_nearby(&open, handle, location, symlinks)
            }
            _ => None,
        };
        let handle = match handle {
            Some(handle) => handle,
            None => {
                let top = self.open_top(&location.top)?;
                directory::open(top, &location.path_from(0), symlinks, Access::Naming)?
            }
        };
        Ok(self
            .found
            .insert((Arc::clone(location), handle))
            .1
            .as_handle())
    }

    /// A handle of the caller's own, through which the directory `name` in `parent` can be read.
    pub fn open_for_listing(
        &mut self,
        parent: &Arc<Location>,
        name: &[u8],
        symlinks: Symlinks,
    ) -> Syscall<Handle> {
        if parent.depth > SHALLOW {
            return directory::open(self.open(parent)?, name, symlinks, Access::Reading);
        }
        let path = name::join(&parent.path_from(0), name);
        directory::open(
            self.open_top(&parent.top)?,
            &path,
            symlinks,
            Access::Reading,
        )
    }

    fn open_top(&mut self, top: &Arc<TypedDirectory>) -> Syscall<HandleRef<'_>> {
        let TypedDirectory { base, path, .. } = &**top;
        let is_it = |open: &TypedDirectory| Arc::ptr_eq(&open.base, base) && open.path == *path;
        let handle = match self.top.take() {
            Some((open, handle)) if Arc::ptr_eq(&open, top) || is_it(&open) => handle,
            _ => directory::open_typed(base.as_handle(), path)?,
        };
        Ok(self.top.insert((Arc::clone(top), handle)).1.as_handle())
    }
}

/// Opens `to` by going up from `from`, which is open as `handle`, and then down. Gives `None` if
/// that is no shorter than the way from the top, or does not lead there.
fn open_nearby(
    from: &Location,
    mut handle: Handle,
    to: &Location,
    symlinks: Symlinks,
) -> Option<Handle> {
    let fork = from.fork(to, to.depth / 2)?;
    if fork.depth < from.depth {
        let (levels, identity) = (from.depth - fork.depth, fork.descent.as_ref()?.identity);
        handle = directory::open_ancestor(handle.as_handle(), levels, identity)?;
    }
    if fork.depth == to.depth {
        return Some(handle);
    }
    let down = to.path_from(fork.depth);
    directory::open(handle.as_handle(), &down, symlinks, Access::Naming).ok()
}

/// Opens the directory that relative paths start from.
pub fn open_base(path: &std::path::Path) -> Syscall<Arc<Handle>> {
    directory::open_path(path).map(Arc::new)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sys::status::Status;

    /// Makes `depth` directories called `name` under `from`, each within the last.
    fn dig(from: &Arc<Location>, name: &[u8], depth: usize) -> Vec<Arc<Location>> {
        let (mut cursor, mut chain) = (Cursor::default(), vec![Arc::clone(from)]);
        for level in 0..depth {
            let parent = cursor.open(&chain[level]).unwrap();
            crate::sys::files::make_directory(parent, name, 0o700).unwrap();
            let identity = Status::at(parent, name).unwrap().stamp.identity;
            chain.push(Arc::new(chain[level].child(
                name,
                Symlinks::Refuse,
                identity,
            )));
        }
        chain.split_off(1)
    }

    fn leads_to(cursor: &mut Cursor, location: &Arc<Location>) -> bool {
        let status = Status::of(cursor.open(location).unwrap()).unwrap();
        status.stamp.identity == location.descent.as_ref().unwrap().identity
    }

    #[test]
    fn a_cursor_gets_from_any_directory_to_any_other_even_after_a_move() {
        let scratch = tempfile::tempdir().unwrap();
        let top = Arc::new(Location::new(&open_base(scratch.path()).unwrap(), b""));
        let trunk = dig(&top, b"a", 2 * SHALLOW);
        let branch = dig(&trunk[SHALLOW + 5], b"b", 9);
        let all = [&trunk[..], &branch].concat();
        let mut cursor = Cursor::default();
        for from in &all {
            for to in &all {
                assert!(leads_to(&mut cursor, from) && leads_to(&mut cursor, to));
            }
        }
        let moved = scratch.path().join(name::as_path(&branch[0].path_of(b"")));
        std::fs::rename(moved, scratch.path().join("moved")).unwrap();
        assert!(leads_to(&mut cursor, &trunk[SHALLOW + 3]));
    }

    #[test]
    fn a_very_long_chain_is_freed() {
        let top = Arc::new(Location::new(&open_base("/".as_ref()).unwrap(), b""));
        let child =
            |parent: Arc<Location>, _| Arc::new(parent.child(b"a", Symlinks::Refuse, (0, 0)));
        drop((0..200_000).fold(Arc::clone(&top), child));
        assert_eq!(Arc::strong_count(&top), 1);
    }
}
