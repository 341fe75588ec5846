//! Making sure that names which share a link number share their content.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use crate::model::entry::{Entry, LinkKey};
use crate::runtime::budget::table_memory;
use crate::runtime::monitor::WarningKind;
use crate::store::archive_context::ArchiveContext;

/// A later name is given its first one's content, so that had better be its own. It need not be in
/// a forged archive, or where damage has run two segments together.
#[derive(Default)]
pub struct LinkCheck {
    /// The digest of each first name's content, and whether that is whole.
    first_names: HashMap<LinkKey, (u64, bool)>,
}

impl LinkCheck {
    pub fn memory(&self) -> u64 {
        table_memory(&self.first_names)
    }

    /// If `entry` differs from its first name, gives it a number that only its like will get.
    pub fn check(&mut self, entry: &mut Entry, archive: &ArchiveContext) {
        if entry.link == 0 {
            return;
        }
        let content = (
            entry.link,
            entry.kind,
            entry.status,
            entry.checksum,
            entry.size,
            &entry.extras().target,
        );
        let content = FixedState::default().hash_one(content);
        let (first, is_whole) = *self
            .first_names
            .entry((entry.segment, entry.link))
            .or_insert((content, entry.is_whole()));
        if first == content {
            return;
        }
        entry.link = content | 1 << 63;
        if is_whole && entry.is_whole() {
            let message = format_args!(
                "{}: {} differs in content from the file that it is a hard link to",
                archive.label,
                entry.label()
            );
            archive
                .context
                .warn(WarningKind::Damaged, Some(&entry.path), message);
        }
    }
}
