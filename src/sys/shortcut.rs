//! Opening one deep directory after another without walking each path from its start.

use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::fs::OFlags;

use super::Syscall;
use super::directory::{self, Listing, Symlinks};
use crate::model::name;

/// The kernel walks this many bytes of a path in less time than one more call takes.
const LEAST_STRIDE: usize = 64;

/// Keeps open a directory a little above the last long path, from which its neighbours are near.
/// It never climbs by `..`, which could leave the base. One value serves one base.
#[derive(Default)]
pub struct Shortcut(Option<(Vec<u8>, OwnedFd)>);

impl Shortcut {
    /// A handle that serves only to name things in the directory `path`.
    pub fn open(&mut self, base: BorrowedFd, path: &[u8], symlinks: Symlinks) -> Syscall<OwnedFd> {
        let (start, rest) = self.approach(base, path, symlinks)?;
        directory::open(start, rest, symlinks, OFlags::PATH)
    }

    /// A handle through which the directory can also be read, and given metadata.
    pub fn open_readable(
        &mut self,
        base: BorrowedFd,
        path: &[u8],
        symlinks: Symlinks,
    ) -> Syscall<OwnedFd> {
        let (start, rest) = self.approach(base, path, symlinks)?;
        directory::open(start, rest, symlinks, OFlags::RDONLY)
    }

    pub fn list(&mut self, base: BorrowedFd, path: &[u8], symlinks: Symlinks) -> Syscall<Listing> {
        Listing::read(self.open_readable(base, path, symlinks)?)
    }

    /// A directory near `path`, and the rest of the way from it.
    fn approach<'a>(
        &'a mut self,
        base: BorrowedFd<'a>,
        path: &'a [u8],
        symlinks: Symlinks,
    ) -> Syscall<(BorrowedFd<'a>, &'a [u8])> {
        // The root of the length balances the walk from the kept directory, which every call pays,
        // against the walk from the base, which a climb pays once in each stride.
        let stride = path.len().isqrt().max(LEAST_STRIDE);
        self.0.take_if(|(kept, _)| !name::is_below(path, kept));
        let (start, rest) = self.split(base, path);
        if rest.len() > 2 * stride
            && let Some(slash) = memchr::memrchr(b'/', &rest[..rest.len() - stride])
        {
            let handle = directory::open(start, &rest[..slash], symlinks, OFlags::PATH)?;
            self.0 = Some((path[..path.len() - rest.len() + slash].to_vec(), handle));
        }
        Ok(self.split(base, path))
    }

    fn split<'a>(&'a self, base: BorrowedFd<'a>, path: &'a [u8]) -> (BorrowedFd<'a>, &'a [u8]) {
        match &self.0 {
            Some((kept, handle)) => (handle.as_fd(), &path[kept.len() + 1..]),
            None => (base, path),
        }
    }
}
