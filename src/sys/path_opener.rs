//! Opening one deep directory after another without walking each path from its start.
//!
//! This is for the paths that an archive gives. A walk knows how its directories are related, and
//! has no need to compare their paths: see `location`.

use std::sync::{Arc, Mutex};

use super::Syscall;
use super::directory::{self, Access, Symlinks};
use super::handle::{AsHandle, Handle, HandleRef};
use super::status::{Identity, Status};
use crate::model::name;
use crate::runtime::locks::lock;

/// The kernel walks this many bytes of a path in about the time that a waypoint takes.
const STRIDE: usize = 64;

/// Opens directories under one base. A long path is reached from near the last one that was most like it.
pub struct PathOpener {
    base: Arc<Handle>,
    symlinks: Symlinks,
    /// Those not in use. There are no more than have been in use at once.
    trails: Mutex<Vec<Trail>>,
}

/// Directories along a path, of which only the last is kept open.
#[derive(Default)]
struct Trail {
    path: Vec<u8>,
    /// Where in the path each one ends, and which directory it was.
    waypoints: Vec<(usize, Identity)>,
    last: Option<Handle>,
}

impl PathOpener {
    pub fn new(base: Arc<Handle>, symlinks: Symlinks) -> Self {
        Self {
            base,
            symlinks,
            trails: Mutex::default(),
        }
    }

    pub fn base(&self) -> &Arc<Handle> {
        &self.base
    }

    /// A handle that serves only to name things in the directory `path`.
    pub fn open(&self, path: &[u8]) -> Syscall<Handle> {
        self.open_for(path, Access::Naming)
    }

    /// A handle through which the directory can also be listed, and given metadata.
    pub fn open_readable(&self, path: &[u8]) -> Syscall<Handle> {
        self.open_for(path, Access::Reading)
    }

    /// Says that a directory has been removed, which may be one that is kept open.
    pub fn forget(&self) {
        lock(&self.trails).clear();
    }

    fn open_for(&self, path: &[u8], access: Access) -> Syscall<Handle> {
        let base = self.base.as_handle();
        if path.len() <= 2 * STRIDE {
            return directory::open(base, path, self.symlinks, access);
        }
        let mut trail = self.take_nearest_trail(path);
        trail.climb(path);
        let opened = trail.descend(base, path, self.symlinks).and_then(|()| {
            let (start, rest) = trail.split(base, path);
            directory::open(start, rest, self.symlinks, access)
        });
        lock(&self.trails).push(trail);
        opened
    }

    fn take_nearest_trail(&self, path: &[u8]) -> Trail {
        let mut trails = lock(&self.trails);
        let nearest =
            (0..trails.len()).max_by_key(|&it| name::common_prefix(path, &trails[it].path));
        nearest.map(|it| trails.swap_remove(it)).unwrap_or_default()
    }
}

impl Trail {
    /// Goes back to the last waypoint above `path`, or else to the base.
    fn climb(&mut self, path: &[u8]) {
        let shared = name::common_prefix(path, &self.path);
        let is_above = |&(end, _): &(usize, _)| end <= shared && path.get(end) == Some(&b'/');
        let kept = self.waypoints.partition_point(is_above);
        if kept == self.waypoints.len() {
            return;
        }
        self.waypoints.truncate(kept);
        let climbed = self.last.take().zip(self.waypoints.last());
        self.last = climbed.and_then(|(last, &(end, identity))| {
            let levels = memchr::memchr_iter(b'/', &self.path[end..]).count();
            self.path.truncate(end);
            directory::open_ancestor(last.as_handle(), levels, identity)
        });
        if self.last.is_none() {
            *self = Self::default();
        }
    }

    /// Adds waypoints until `path`, which lies below the last, is near.
    fn descend(&mut self, base: HandleRef, path: &[u8], symlinks: Symlinks) -> Syscall<()> {
        loop {
            let (start, rest) = self.split(base, path);
            let Some(slash) = memchr::memchr(b'/', rest.get(STRIDE..).unwrap_or_default()) else {
                return Ok(());
            };
            let step = &rest[..STRIDE + slash];
            let handle = directory::open(start, step, symlinks, Access::Naming)?;
            let end = path.len() - rest.len() + step.len();
            self.waypoints
                .push((end, Status::of(&handle)?.stamp.identity));
            self.path.extend_from_slice(&path[self.path.len()..end]);
            self.last = Some(handle);
        }
    }

    /// The last waypoint or the base, and the way from there to `path`.
    fn split<'a, 'p>(&'a self, base: HandleRef<'a>, path: &'p [u8]) -> (HandleRef<'a>, &'p [u8]) {
        match &self.last {
            Some(last) => (last.as_handle(), &path[self.path.len() + 1..]),
            None => (base, path),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::sys::location::open_base;

    #[test]
    fn every_path_leads_where_it_would_from_the_base() {
        let base = tempfile::tempdir().unwrap();
        let mut paths = Vec::new();
        for branch in ["a", "ab"] {
            for (trunk, depth) in [(0, 70), (32, 90), (33, 1), (64, 0), (99, 40), (200, 3)] {
                let path = "t/".repeat(trunk) + &format!("{branch}/").repeat(depth) + branch;
                fs::create_dir_all(base.path().join(&path)).unwrap();
                paths.push(path);
            }
        }
        let opener = PathOpener::new(open_base(base.path()).unwrap(), Symlinks::Refuse);
        for path in paths
            .iter()
            .flat_map(|a| paths.iter().flat_map(move |b| [a, b]))
        {
            let found = Status::of(opener.open(path.as_bytes()).unwrap()).unwrap();
            assert_eq!(
                found.stamp.identity,
                Status::of_path(&base.path().join(path))
                    .unwrap()
                    .stamp
                    .identity
            );
        }
    }

    #[test]
    fn a_directory_that_was_moved_is_not_climbed_out_of() {
        let scratch = tempfile::tempdir().unwrap();
        let (base, trunk) = (scratch.path().join("base"), "t/".repeat(80));
        let (deep, beside) = (trunk.clone() + &"d/".repeat(80) + "d", trunk.clone() + "e");
        let elsewhere = scratch.path().join(&trunk);
        for path in [base.join(&deep), base.join(&beside), elsewhere.join("e")] {
            fs::create_dir_all(path).unwrap();
        }
        let opener = PathOpener::new(open_base(&base).unwrap(), Symlinks::Refuse);
        opener.open(deep.as_bytes()).unwrap();
        fs::rename(base.join(trunk).join("d"), elsewhere.join("d")).unwrap();
        let found = Status::of(opener.open(beside.as_bytes()).unwrap()).unwrap();
        assert_eq!(
            found.stamp.identity,
            Status::of_path(&base.join(beside)).unwrap().stamp.identity
        );
    }
}
