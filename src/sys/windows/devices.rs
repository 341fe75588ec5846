//! Telling the paths that are named for the data that reading them gives.

use std::path::{Component, Path, Prefix};

/// What `path` is, if it is a device or a pipe such as `\\.\PhysicalDrive0`, which no walk can read.
pub fn stands_for_data(path: &Path, _follows_links: bool) -> Option<&'static str> {
    let Component::Prefix(prefix) = path.components().next()? else {
        return None;
    };
    matches!(prefix.kind(), Prefix::DeviceNS(_)).then_some("a device or a pipe")
}
