//! The choices for mounting an archive.

use crate::model::select::Selection;

/// Options for [`Archive::mount`](crate::Archive::mount).
#[derive(Clone, Debug)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub struct MountOptions {
    pub(super) selection: Selection,
    pub(super) snapshots: bool,
    pub(super) allow_other: bool,
    pub(super) same_owner: bool,
    pub(super) numeric_owner: bool,
}

impl Default for MountOptions {
    fn default() -> Self {
        Self {
            selection: Selection::new(),
            snapshots: false,
            allow_other: false,
            same_owner: true,
            numeric_owner: false,
        }
    }
}

impl MountOptions {
    /// The archive as its last segment leaves it.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Which segment is the last to count. It must have no patterns.
        selection: Selection,
        /// Shows a directory for each segment, named by its number, with the archive as it was then.
        snapshots: bool,
        /// Lets other users in, as far as the modes, owners and ACLs that are shown allow. Unless
        /// this is root, `/etc/fuse.conf` must have `user_allow_other`.
        allow_other: bool,
        /// Whether root sees the stored owners. On by default. Other users own all that they see.
        same_owner: bool,
        /// Goes by the owners' stored numbers even where their names are known here.
        numeric_owner: bool,
    }
}
