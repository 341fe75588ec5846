//! Whether the names that are one file in the archive are one on the disk, and no others are.

use std::collections::HashMap;

use crate::model::entry::{Entry, LinkKey};
use crate::model::name::{self, escape};
use crate::sys::status::{Stamp, Status};

/// The names that either side has linked to others.
#[derive(Default)]
pub struct LinkedNames(Vec<LinkedName>);

struct LinkedName {
    path: Vec<u8>,
    /// Where in `path` the part that is on the disk starts.
    start: usize,
    in_archive: Option<LinkKey>,
    /// The size and times count too, since not every file system's inode numbers tell files apart.
    on_disk: Option<Stamp>,
}

impl LinkedNames {
    pub fn add(&mut self, entry: &Entry, start: usize, status: &Status) {
        self.0.push(LinkedName {
            path: entry.path.clone(),
            start,
            in_archive: (entry.link != 0).then_some((entry.segment, entry.link)),
            on_disk: status.has_other_names.then_some(status.stamp),
        });
    }

    /// Each path that a restore would link otherwise than the disk has, and how. A link to a name
    /// that was not compared is no difference, since a restore of these names could not keep it.
    pub fn differences(mut self) -> Vec<(Vec<u8>, String)> {
        self.0
            .sort_unstable_by(|a, b| name::compare(&a.path, &b.path));
        let (mut in_archive, mut on_disk, mut found) = (HashMap::new(), HashMap::new(), Vec::new());
        for later in &self.0 {
            let is_other = |first: &&LinkedName| first.disk_path() != later.disk_path();
            let split = (later.in_archive)
                .map(|key| *in_archive.entry(key).or_insert(later))
                .filter(|first| later.on_disk.is_none() || first.on_disk != later.on_disk)
                .filter(is_other)
                .map(|first| format!("not a hard link to {} on the disk", escape(&first.path)));
            let joined = (later.on_disk)
                .map(|stamp| *on_disk.entry(stamp).or_insert(later))
                .filter(|first| later.in_archive.is_none() || first.in_archive != later.in_archive)
                .filter(is_other)
                .map(|first| format!("a hard link to {} only on the disk", escape(&first.path)));
            found.extend((split.into_iter().chain(joined)).map(|how| (later.path.clone(), how)));
        }
        found
    }
}

impl LinkedName {
    fn disk_path(&self) -> &[u8] {
        &self.path[self.start..]
    }
}
