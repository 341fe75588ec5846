//! What an entry may hold.

use crate::format::limits::*;
use crate::model::entry::{Entry, EntryKind};

/// The rules for an entry's metadata, which the writer keeps and the reader checks.
pub fn check(entry: &Entry) -> Result<(), &'static str> {
    let ensure = |condition: bool, complaint| condition.then_some(()).ok_or(complaint);
    ensure(
        entry.path.len() <= MAX_PATH,
        "its path is longer than 64 KiB",
    )?;
    match entry.kind {
        EntryKind::Directory => {}
        EntryKind::Stream => ensure(entry.path.is_empty(), "a stream has a path")?,
        _ => ensure(!entry.path.is_empty(), "its path is empty")?,
    }
    let linkable = !matches!(
        entry.kind,
        EntryKind::Directory | EntryKind::Stream | EntryKind::Deleted
    );
    ensure(
        entry.link == 0 || linkable,
        "its kind cannot have hard links",
    )?;
    if let Some(target) = entry.target() {
        ensure(target.len() <= MAX_PATH, "its target is longer than 64 KiB")?;
        ensure(
            !target.is_empty() && !target.contains(&0),
            "its target is empty or holds a zero",
        )?;
    }
    if let Some(owner) = entry.owner() {
        let longest = owner.user.len().max(owner.group.len());
        ensure(
            longest <= MAX_OWNER_NAME,
            "its owner's name is longer than 255 bytes",
        )?;
    }
    let mut bytes = 0;
    for (name, value) in entry.attributes() {
        let fits = (1..=MAX_ATTRIBUTE_NAME).contains(&name.len());
        ensure(
            fits && !name.contains(&0),
            "an attribute's name is not valid",
        )?;
        bytes += name.len() + value.len();
    }
    ensure(
        bytes <= MAX_ATTRIBUTE_BYTES && entry.extras().attributes.len() <= MAX_ATTRIBUTES,
        "its attributes are past the limits of 1,024 and 1 MiB",
    )
}
