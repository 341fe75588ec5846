//! The differences, for a sync to act on.

use foldhash::HashSet;

use super::twins::Twins;
use crate::model::entry::Entry;
use crate::model::name::{self, CaselessTrees};

/// What it would take to make the disk like the archive. The paths are as stored.
#[derive(Default)]
pub struct Findings {
    /// Whether the directory does not exist, so that nothing was compared.
    pub is_absent: bool,
    /// The entries to restore.
    pub wrong: HashSet<Vec<u8>>,
    /// The trees to remove: what only the disk has, and directories where the archive has none.
    pub unwanted: Vec<Unwanted>,
    /// The archive's outermost directories that the disk has, in order.
    pub tops: Vec<Vec<u8>>,
    /// The paths of the entries that are marked. The archive does not know what was at or below them.
    pub marked: HashSet<Vec<u8>>,
    /// The marked paths at which the disk has something.
    pub marked_on_disk: HashSet<Vec<u8>>,
    /// Whether any entry has turned out to be lost.
    pub has_losses: bool,
    /// The paths of the entries in whose place stands a file that the command itself uses.
    pub in_use: HashSet<Vec<u8>>,
    /// The names in the archive that the disk may take for one.
    pub twins: Twins,
    /// Those that it does take for one, and has. It is for the sync to find them.
    pub contested: CaselessTrees,
}

pub struct Unwanted {
    pub path: Vec<u8>,
    /// The segment whose entry it is at odds with: that of its directory, or of its own path.
    pub segment: u32,
}

impl Findings {
    pub fn add_wrong(&mut self, entry: &Entry) {
        self.wrong.insert(entry.path.clone());
    }

    /// The outermost directory above `path` that the archive has, or else its parent.
    pub fn top_of<'a>(&'a self, path: &'a [u8]) -> &'a [u8] {
        let before = (self.tops).partition_point(|top| name::compare(top, path).is_lt());
        let top = self.tops[..before]
            .last()
            .filter(|it| name::is_below(path, it));
        top.map_or(name::split(path).0, Vec::as_slice)
    }

    pub fn is_wrong(&self, entry: &Entry) -> bool {
        self.is_absent || self.wrong.contains(&entry.path)
    }
}
