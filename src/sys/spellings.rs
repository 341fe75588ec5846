//! Noticing that two directories of an archive are one on the disk, as `Docs` and `docs` are on Windows.
//!
//! It goes by identity and not by folding, and so holds for short names and Unicode's forms too. Two
//! such files need none of this, since the second finds its name taken.

use std::collections::BTreeSet;
use std::sync::Mutex;

use foldhash::HashMap;

use super::Syscall;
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
}

impl Spellings {
    /// Notes that `path` leads to the directory that has `status`.
    pub fn note(&self, path: &[u8], status: impl FnOnce() -> Syscall<Status>) {
        // A file system without numbers for its files gives zero.
        if IGNORES_CASE
            && let Ok(status) = status()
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
    }

    pub fn take_aliases(&self) -> BTreeSet<Vec<u8>> {
        std::mem::take(&mut lock(&self.aliases))
    }
}
