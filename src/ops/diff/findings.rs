//! The differences, for a sync to act on.

use foldhash::HashSet;

use crate::model::entry::Entry;

/// What it would take to make the disk like the archive. The paths are as stored.
#[derive(Default)]
pub struct Findings {
    /// Whether the directory does not exist, so that nothing was compared.
    pub is_absent: bool,
    /// The entries to restore.
    pub wrong: HashSet<Vec<u8>>,
    /// The trees to remove: what only the disk has, and directories where the archive has none.
    pub unwanted: Vec<Vec<u8>>,
    /// Whether any entry is not whole.
    pub has_losses: bool,
}

impl Findings {
    pub fn add_wrong(&mut self, entry: &Entry) {
        self.wrong.insert(entry.path.clone());
    }

    pub fn is_wrong(&self, entry: &Entry) -> bool {
        self.is_absent || self.wrong.contains(&entry.path)
    }
}
