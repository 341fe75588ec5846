//! Opening one deep directory after another without walking each path from its start.
//!
//! This is for the paths that an archive gives. A walk knows how its directories are related, and
//! has no need to compare their paths: see `location`.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use super::Syscall;
use super::directory::{self, Access, Symlinks};
use super::handle::{AsHandle, Handle};
use crate::model::name;
use crate::runtime::locks::lock;

/// A long path is opened in steps of this many bytes, and the rest of a name.
const STRIDE: usize = 256;
const MOST_WAYPOINTS: usize = 8;
/// Only the last steps to a directory are kept, so that one long way down leaves other threads their waypoints.
const KEPT_STEPS: usize = 3;

/// Opens directories under one base. A long path is reached from the nearest open directory above it.
pub struct PathOpener {
    base: Arc<Handle>,
    symlinks: Symlinks,
    /// Shared by all threads, the most recently used first.
    waypoints: Mutex<VecDeque<Arc<Waypoint>>>,
}

/// A directory that is kept open, on the way to deeper ones.
struct Waypoint {
    path: Vec<u8>,
    handle: Handle,
}

impl PathOpener {
    pub fn new(base: Arc<Handle>, symlinks: Symlinks) -> Self {
        Self {
            base,
            symlinks,
            waypoints: Mutex::default(),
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
        lock(&self.waypoints).clear();
    }

    fn open_for(&self, path: &[u8], access: Access) -> Syscall<Handle> {
        let mut last = self.nearest_above(path);
        loop {
            let (start, rest) = match &last {
                Some(last) => (last.handle.as_handle(), &path[last.path.len() + 1..]),
                None => (self.base.as_handle(), path),
            };
            let Some(slash) = memchr::memchr(b'/', rest.get(STRIDE..).unwrap_or_default()) else {
                return directory::open(start, rest, self.symlinks, access);
            };
            let (step, left) = rest.split_at(STRIDE + slash);
            let waypoint = Arc::new(Waypoint {
                path: path[..path.len() - left.len()].to_vec(),
                handle: directory::open(start, step, self.symlinks, Access::Naming)?,
            });
            if left.len() < KEPT_STEPS * STRIDE {
                self.keep(&waypoint);
            }
            last = Some(waypoint);
        }
    }

    fn nearest_above(&self, path: &[u8]) -> Option<Arc<Waypoint>> {
        if path.len() <= STRIDE {
            return None;
        }
        let nearest = lock(&self.waypoints)
            .iter()
            .filter(|waypoint| name::is_below(path, &waypoint.path))
            .max_by_key(|waypoint| waypoint.path.len())
            .cloned()?;
        self.keep(&nearest);
        Some(nearest)
    }

    /// Makes `waypoint` the most recently used.
    fn keep(&self, waypoint: &Arc<Waypoint>) {
        let mut waypoints = lock(&self.waypoints);
        waypoints.retain(|other| other.path != waypoint.path);
        waypoints.push_front(Arc::clone(waypoint));
        waypoints.truncate(MOST_WAYPOINTS);
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;
    use crate::sys::location::open_base;
    use crate::sys::status::Status;

    #[test]
    fn every_path_leads_where_it_would_from_the_base() {
        let base = tempfile::tempdir().unwrap();
        let mut paths = Vec::new();
        for branch in ["a", "ab"] {
            for (trunk, depth) in [
                (0, 300),
                (128, 360),
                (129, 1),
                (256, 0),
                (400, 160),
                (1500, 3),
            ] {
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
    fn two_places_that_take_turns_both_keep_their_waypoints() {
        let base = tempfile::tempdir().unwrap();
        let paths = ["a", "b"].map(|name| format!("{name}/").repeat(1500) + name);
        let opener = PathOpener::new(open_base(base.path()).unwrap(), Symlinks::Refuse);
        for path in &paths {
            fs::create_dir_all(base.path().join(path)).unwrap();
            opener.open(path.as_bytes()).unwrap();
        }
        for path in &paths {
            let nearest = opener.nearest_above(path.as_bytes()).unwrap();
            assert!(path.len() - nearest.path.len() <= STRIDE + 2);
        }
    }
}
