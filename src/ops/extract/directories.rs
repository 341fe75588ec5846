//! Directories, which are made before what they hold and get their metadata after it.

use std::collections::BTreeMap;
use std::os::fd::AsFd;

use foldhash::HashMap;
use rustix::fs::OFlags;

use super::Existing;
use super::place::{ExtractTarget, Placement, Refusal};
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::model::name;
use crate::sys::Errno;
use crate::sys::attributes::Subject;
use crate::sys::restore::set_mode;
use crate::sys::root::RootCursor;
use crate::sys::status::Status;

/// Those that await their metadata, by their paths here.
#[derive(Default)]
pub struct Directories(HashMap<Vec<u8>, Entry>);

impl Directories {
    pub fn make(
        &mut self,
        site: &ExtractTarget,
        cursor: &mut RootCursor,
        entry: &Entry,
        target: Placement,
    ) -> Result<()> {
        let path = target.path(entry);
        let outcome = prepare(site, cursor, entry, target).map(|gets_metadata| {
            if gets_metadata {
                self.0.insert(path.to_vec(), entry.clone());
            }
        });
        site.name_if_not_whole(entry);
        site.conclude(entry, target, outcome)
    }

    /// Gives them their metadata, innermost first, since a mode can shut off what is below it.
    pub fn finish(self, site: &ExtractTarget) {
        let mut by_depth = BTreeMap::<_, Vec<_>>::new();
        for (path, entry) in self.0 {
            let depth = name::ancestors(&path).count() + usize::from(!path.is_empty());
            by_depth.entry(depth).or_default().push((path, entry));
        }
        for level in by_depth.into_values().rev() {
            site.context
                .pool
                .map(level, |(path, entry)| restore(site, &path, &entry));
        }
    }
}

fn restore(site: &ExtractTarget, path: &[u8], entry: &Entry) {
    match site.root.open_directory(path, OFlags::RDONLY) {
        Ok(directory) => site.restorer.apply(entry, Subject::Open(directory.as_fd())),
        // A later entry has removed or replaced it.
        Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => {}
        Err(cause) => {
            _ = site
                .restorer
                .tally("directories' metadata", entry, Err(cause))
        }
    }
}

/// Makes the directory or finds it, and says whether it is to get the entry's metadata.
fn prepare(
    site: &ExtractTarget,
    cursor: &mut RootCursor,
    entry: &Entry,
    target: Placement,
) -> Result<bool, Refusal> {
    let path = target.path(entry);
    let (parent, name) = cursor.enter(&site.root, path)?;
    if !path.is_empty() && site.make_directory(parent, path, target)? {
        return Ok(true);
    }
    // An archive does not get to change the directory that it is extracted into, unless that was
    // made for it.
    let may_change = site.options.existing == Existing::Overwrite && !path.is_empty();
    if !may_change && !site.root.has_made(path) {
        return Ok(false);
    }
    // While it is filled it must be writable, and show others no more than it will in the end.
    let name = if path.is_empty() { b"." } else { name };
    let mode = u32::from(Status::at(parent.handle(), name)?.mode);
    let meanwhile = mode & (entry.mode() | !0o077) | 0o700;
    if meanwhile != mode {
        _ = set_mode(Subject::Named(parent.handle(), name), meanwhile);
    }
    Ok(true)
}
