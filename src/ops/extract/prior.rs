//! What the target held before the extraction, which alone may be replaced or skipped in silence.
//!
//! A file system may take two names for one, by ignoring case or in ways of its own, and its inode
//! numbers need not show that. So each directory is listed before anything is written to it. A taken
//! name is the user's only if it stands for a listed name that no entry has had yet. Whatever else
//! has the name was put there by another entry. A spelling that folding does not foresee is refused
//! as a clash, and so costs no file.

use std::sync::{PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use foldhash::{HashMap, HashSet};

use crate::model::name::{self, Fingerprint, fingerprint, fold};
use crate::runtime::locks::Stripes;
use crate::sys::directory::Listing;
use crate::sys::root::Root;
use crate::sys::{SysError, Syscall};

/// Stands for a listed name in its directory, however the entries spell either.
type Key = Fingerprint;

/// All threads share it. A directory is listed outside its lock, apart from one that is only passed on the way to another.
pub struct PriorNames {
    listings: RwLock<Listings>,
    /// Keeps two threads from listing one directory.
    being_listed: Stripes<()>,
}

impl PriorNames {
    pub fn new(follows_links: bool) -> Self {
        let listings = Listings {
            follows_links,
            ..Listings::default()
        };
        Self {
            listings: RwLock::new(listings),
            being_listed: Stripes::default(),
        }
    }

    fn read(&self) -> RwLockReadGuard<'_, Listings> {
        self.listings.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Listings> {
        self.listings
            .write()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// Lists `directory` and those above it, unless that has been done.
    pub fn survey(&self, root: &Root, directory: &[u8]) {
        let print = fingerprint(directory);
        let _alone = self.being_listed.lock(&print);
        if !self.read().directories.contains_key(&print) {
            let listing = (!root.has_made(directory)).then(|| root.list(directory));
            self.write().survey(root, directory, listing);
        }
    }

    /// Whether `path` stands for a listed name that no entry has had yet.
    pub fn holds(&self, path: &[u8]) -> bool {
        let listings = self.read();
        (listings.key_of(path)).is_some_and(|key| !listings.claimed.contains(&key))
    }

    /// Says that the taken name `path` is now an entry's, and returns whether it was the user's until now.
    pub fn claim(&self, path: &[u8]) -> bool {
        let key = self.read().key_of(path);
        key.is_some_and(|key| self.write().claimed.insert(key))
    }
}

#[derive(Default)]
struct Listings {
    follows_links: bool,
    /// By the fingerprint of the path. `None` for a directory that was not there.
    directories: HashMap<Fingerprint, Option<Key>>,
    /// The directories that have been listed, and whether that succeeded.
    listed: HashMap<Key, bool>,
    names: HashSet<Key>,
    /// The name that each folded name stands for, unless there are several.
    by_folded: HashMap<Key, Option<Key>>,
    /// The names that entries have had.
    claimed: HashSet<Key>,
}

impl Listings {
    /// Takes in `directory`, with its `listing` if that has been read, and those above it.
    fn survey(
        &mut self,
        root: &Root,
        directory: &[u8],
        mut listing: Option<Syscall<Listing>>,
    ) -> Option<Key> {
        let (mut path, mut unknown) = (directory, Vec::new());
        let mut key = loop {
            let print = fingerprint(path);
            if let Some(&key) = self.directories.get(&print) {
                break key;
            }
            unknown.push((path, print));
            if path.is_empty() {
                break None;
            }
            path = name::split(path).0;
        };
        for (path, print) in unknown.into_iter().rev() {
            key = match path {
                [] => Some(Key::default()),
                _ => key.and_then(|parent| self.find(parent, name::split(path).1)),
            }
            .filter(|_| !root.has_made(path))
            .and_then(|key| {
                let listing = listing.take_if(|_| path == directory);
                self.add(root, path, key, listing.unwrap_or_else(|| root.list(path)))
            });
            self.directories.insert(print, key);
        }
        key
    }

    fn key_of(&self, path: &[u8]) -> Option<Key> {
        let (parent, name) = name::split(path);
        self.find((*self.directories.get(&fingerprint(parent))?)?, name)
    }

    fn find(&self, directory: Key, name: &[u8]) -> Option<Key> {
        let exact = key_in(directory, name);
        if self.names.contains(&exact) {
            return Some(exact);
        }
        let folded = key_in(directory, &fold(name));
        if self.listed[&directory] {
            *self.by_folded.get(&folded)?
        } else {
            // Any name may have been there, and those that fold alike may be one.
            Some(folded)
        }
    }

    /// Takes the listing of `path`, whose name has `key`. Returns the key of the directory that it turns out to be.
    fn add(
        &mut self,
        root: &Root,
        path: &[u8],
        key: Key,
        listing: Syscall<Listing>,
    ) -> Option<Key> {
        let mut listing = match listing {
            Ok(listing) => listing,
            Err(SysError::SymlinkLoop | SysError::NotADirectory) if self.follows_links => {
                let is_users = !self.claimed.contains(&key);
                let end = is_users.then(|| root.follow(path))??;
                self.claimed.insert(key);
                return self.survey(root, &end, None);
            }
            Err(SysError::NotFound | SysError::SymlinkLoop | SysError::NotADirectory) => {
                return None;
            }
            Err(_) => {
                self.listed.entry(key).or_insert(false);
                return Some(key);
            }
        };
        // Under another spelling it may have been listed already, and written to since.
        if self.listed.contains_key(&key) {
            return Some(key);
        }
        self.listed.insert(key, true);
        while let Some((name, _)) = listing.pop() {
            let exact = key_in(key, name);
            self.names.insert(exact);
            (self.by_folded.entry(key_in(key, &fold(name))))
                .and_modify(|only| *only = None)
                .or_insert(Some(exact));
        }
        Some(key)
    }
}

fn key_in(directory: Key, name: &[u8]) -> Key {
    fingerprint(&[&directory, name].concat())
}
