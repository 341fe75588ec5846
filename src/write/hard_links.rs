//! Finding the names of one file, and keeping them together.
//!
//! Files are told apart by their whole stamps, so that one that has changed since its first name was
//! seen is stored anew. Link numbers hold only within a segment, so an update that stores one name
//! of a file has to store them all.

use std::collections::HashMap;

use crate::model::entry::{Entry, EntryKind, LinkKey};
use crate::sys::status::{Stamp, Status};
use crate::sys::walk::Node;

/// A path in the archive, and what is there on the disk.
pub type NamedNode = (Vec<u8>, Node);

#[derive(Default)]
pub struct HardLinks {
    numbers: HashMap<Stamp, u64>,
    last_number: u64,
    /// The names that an update has passed over so far, with the file that they are in the archive.
    passed_over: HashMap<Stamp, (LinkKey, Vec<NamedNode>)>,
}

fn is_linked(status: &Status) -> bool {
    status.has_other_names && !status.is(EntryKind::Directory)
}

impl HardLinks {
    /// The link number of the file, if it has one because another of its names has been planned.
    pub fn number_of(&self, status: &Status) -> Option<u64> {
        is_linked(status).then(|| self.numbers.get(&status.stamp).copied())?
    }

    /// The link number for the file's first name; 0 if it has no others.
    pub fn new_number(&mut self, status: &Status) -> u64 {
        if !is_linked(status) {
            return 0;
        }
        self.last_number += 1;
        self.numbers.insert(status.stamp, self.last_number);
        self.last_number
    }

    /// Forgets the files whose first names have not been stored after all.
    pub fn retain(&mut self, is_stored: impl Fn(u64) -> bool) {
        self.numbers.retain(|_, number| is_stored(*number));
    }

    /// Takes a name that the archive holds unchanged as `stored`. Gives it back if it has to be
    /// stored even so: another name of its file is, or the archive has the two as different files.
    pub fn pass_over(&mut self, name: NamedNode, stored: &Entry) -> Option<NamedNode> {
        let (status, key) = (name.1.status, (stored.segment, stored.link));
        if !is_linked(&status) {
            return None;
        } else if self.number_of(&status).is_some() {
            return Some(name);
        }
        let others = self.passed_over.entry(status.stamp);
        let (their_key, names) = others.or_insert_with(|| (key, Vec::with_capacity(1)));
        if *their_key != key {
            return Some(name);
        }
        names.push(name);
        None
    }

    /// The names of the file that were passed over.
    pub fn take_passed_over(&mut self, status: &Status) -> Vec<NamedNode> {
        let passed = is_linked(status).then(|| self.passed_over.remove(&status.stamp));
        passed.flatten().map(|(_, names)| names).unwrap_or_default()
    }
}
