//! Noticing that two directories of an archive are one on the disk, as `Docs` and `docs` are on Windows.
//!
//! Where that is usual, it goes by identity, and so holds for short names and Unicode's forms too. That
//! takes a call for each directory, so elsewhere it is left to [`Lookalikes`]. Two such files need none
//! of this, since the second finds its name taken.

use std::collections::BTreeSet;
use std::sync::Mutex;

use foldhash::HashMap;

use super::Syscall;
use super::handle::Handle;
use super::lookalikes::Lookalikes;
use super::os::directory::IGNORES_CASE;
use super::status::{Identity, Status};
use crate::model::name::{Fingerprint, fingerprint};
use crate::runtime::locks::lock;

#[derive(Default)]
pub struct Spellings {
    /// The path by which each directory was first reached.
    first: Mutex<HashMap<Identity, Fingerprint>>,
    /// The other paths by which one has been reached.
    aliases: Mutex<BTreeSet<Vec<u8>>>,
    lookalikes: Mutex<Lookalikes>,
}

impl Spellings {
    /// Notes that `path` leads to the directory that has `status`, and whether that has just been made.
    pub fn note(&self, path: &[u8], is_new: bool, status: impl FnOnce() -> Syscall<Status>) {
        if !IGNORES_CASE {
            return lock(&self.lookalikes).note(path, is_new);
        }
        // A file system without numbers for its files gives zero.
        if let Ok(status) = status()
            && status.stamp.identity.1 != 0
        {
            let spelling = fingerprint(path);
            if *lock(&self.first)
                .entry(status.stamp.identity)
                .or_insert(spelling)
                != spelling
            {
                lock(&self.aliases).insert(path.to_vec());
            }
        }
    }

    /// Forgets a directory that is about to be removed, since a new one may get its identity.
    pub fn forget(&self, status: impl FnOnce() -> Syscall<Status>) {
        if IGNORES_CASE && let Ok(status) = status() {
            lock(&self.first).remove(&status.stamp.identity);
        }
    }

    pub fn forget_all(&self) {
        lock(&self.first).clear();
        *lock(&self.lookalikes) = Lookalikes::default();
    }

    /// The paths that are another spelling of an earlier one. `open` opens a directory for listing.
    pub fn take_aliases(&self, open: impl Fn(&[u8]) -> Syscall<Handle>) -> BTreeSet<Vec<u8>> {
        if IGNORES_CASE {
            std::mem::take(&mut lock(&self.aliases))
        } else {
            lock(&self.lookalikes).take_aliases(open)
        }
    }
}
