//! Which entry has which name, where two can want the same.
//!
//! The index gives each path once. But stripping components can bring two together, and a pipe
//! brings every version of a path, each of which must then take the place of the one before.

use std::collections::HashMap;
use std::os::fd::AsFd;

use super::place::ExtractTarget;
use crate::model::entry::{Entry, EntryKind};
use crate::model::name::{self, fingerprint};
use crate::runtime::pipeline::lock;
use crate::sys::files;

#[derive(Clone, Copy)]
pub struct Claim {
    /// Stands for the components that were stripped.
    source: [u8; 8],
    pub segment: u32,
    /// How often the workers had been waited for when it was made.
    pub round: u32,
    pub is_directory: bool,
}

impl Claim {
    /// `start` is where the kept part of the entry's path starts.
    pub fn new(entry: &Entry, start: usize, round: u32) -> Self {
        let stripped = (start > 0).then(|| fingerprint(&entry.path[..start]));
        Self {
            source: *stripped
                .unwrap_or_default()
                .first_chunk()
                .expect("a fingerprint is longer"),
            segment: entry.segment,
            round,
            is_directory: entry.kind == EntryKind::Directory,
        }
    }

    /// Whether both are for the same path in the archive.
    pub fn has_source_of(self, other: Self) -> bool {
        self.source == other.source
    }
}

#[derive(Default)]
pub struct Claims(HashMap<[u8; 16], Claim>);

impl Claims {
    pub fn get(&self, path: &[u8]) -> Option<Claim> {
        self.0.get(&fingerprint(path)).copied()
    }

    pub fn insert(&mut self, path: &[u8], claim: Claim) -> Option<Claim> {
        self.0.insert(fingerprint(path), claim)
    }

    /// Removes what this extraction has put at and under `path` from the same source as `by`, and
    /// nothing else. No worker may be busy.
    pub fn remove_tree(&mut self, target: &ExtractTarget, path: &[u8], by: Claim) {
        let mut stack = vec![(path.to_vec(), false)];
        while let Some((path, is_emptied)) = stack.pop() {
            let claim = self.get(&path).filter(|claim| claim.has_source_of(by));
            let listing = (!is_emptied && claim.is_none_or(|claim| claim.is_directory))
                .then(|| target.root.list(&path).ok());
            if let Some(mut listing) = listing.flatten() {
                stack.push((path.clone(), true));
                while let Some((name, _)) = listing.pop() {
                    stack.push((name::join(&path, name), false));
                }
                continue;
            }
            let (parent, name) = name::split(&path);
            let Ok(parent) = target.root.open_directory(parent) else {
                continue;
            };
            if is_emptied && target.root.has_made(&path) {
                _ = target.root.remove_directory(parent.as_fd(), &path);
            }
            if let Some(claim) = claim {
                self.0.remove(&fingerprint(&path));
                if !lock(&target.failures).paths.remove(&fingerprint(&path)) && !claim.is_directory
                {
                    _ = files::remove(parent, name);
                }
            }
        }
    }
}
