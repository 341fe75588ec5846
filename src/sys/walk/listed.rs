//! A directory that has been read, by the walk or by a scout.

use std::io::Read;
use std::sync::Arc;

use super::gitignore::IgnoreRules;
use super::start::WalkRules;
use super::visit::Node;
use crate::model::entry::EntryKind;
use crate::sys::directory::{Listing, Symlinks};
use crate::sys::handle::HandleRef;
use crate::sys::location::Location;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;

/// The file that marks a cache, and how it starts, by the Cache Directory Tagging Specification.
pub const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8; 43] = b"Signature: 8a477f597d28d172789f06886806bc55";

pub struct ListedDirectory {
    pub node: Node,
    pub location: Arc<Location>,
    pub listing: Listing,
    /// Whether all that it holds is to be left out, apart from the [`CACHE_TAG`].
    pub is_excluded_cache: bool,
    pub ignore_rules: IgnoreRules,
}

impl ListedDirectory {
    /// The directory `name` in the node's parent, which is open as `handle`.
    pub fn new(
        node: Node,
        name: &[u8],
        handle: HandleRef,
        listing: Listing,
        ignore_rules: IgnoreRules,
        rules: &WalkRules,
    ) -> Self {
        let identity = node.status.stamp.identity;
        Self {
            location: Arc::new(node.parent.child(name, rules.symlinks, identity)),
            is_excluded_cache: rules.exclude_caches
                && listing.contains(CACHE_TAG)
                && has_cache_tag(handle),
            node,
            listing,
            ignore_rules,
        }
    }
}

pub fn has_cache_tag(directory: HandleRef) -> bool {
    let mut start = [0; CACHE_SIGNATURE.len()];
    Status::at(directory, CACHE_TAG).is_ok_and(|tag| tag.is(EntryKind::File))
        && SourceFile::open(directory, CACHE_TAG, Symlinks::Refuse)
            .is_ok_and(|tag| tag.reader().read_exact(&mut start).is_ok())
        && start == *CACHE_SIGNATURE
}
