//! Refusing a backup of a disk that is not there, which would push its files out of the history.

use crate::model::error::{Error, Result};
use crate::model::name::{self, escape};
use crate::model::remedy::Remedy;
use crate::read::index::catalog::Catalog;
use crate::read::index::history::View;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::write::Inputs;

/// Fails if one of `inputs` held something in the snapshot `previous` and holds nothing now, or was a
/// mount point and is none now.
pub fn check_paths(catalog: &Catalog, previous: u32, inputs: &Inputs) -> Result<()> {
    let scope = catalog.scope(previous)?.unwrap_or_default();
    for path in &scope.mount_points {
        if inputs.names(path) && !inputs.mount_points.contains(path) {
            let what = format_args!("{} has ceased to be a mount point", escape(path));
            return Err(refusal(what, previous));
        }
    }
    for path in &inputs.hollow {
        let mut entries = Merged::new(catalog, View::Snapshot(previous), Wanted::top_of(path))?;
        while let Some(entry) = entries.next_entry()? {
            if name::is_below(&entry.path, path) {
                let what = format_args!("{} has become empty", escape(path));
                return Err(refusal(what, previous));
            }
        }
    }
    let totals = catalog.segments[previous as usize].note.snapshot.totals;
    let totals = totals.unwrap_or_default();
    if inputs.starts.is_empty() && totals.entries > 0 {
        return Err(refusal(format_args!("every path has gone"), previous));
    }
    // The same places may be spelt so that they are stored under other names.
    let is_hollow = |path: &[u8]| inputs.hollow.iter().any(|it| it == path);
    if totals.files > 0 && inputs.stored_paths().all(|path| is_hollow(&path)) {
        return Err(refusal(
            format_args!("every path has become empty"),
            previous,
        ));
    }
    Ok(())
}

/// `what` has happened since the snapshot `previous`, counted from 0.
pub fn refusal(what: std::fmt::Arguments, previous: u32) -> Error {
    let number = previous + 1;
    Error::invalid(format_args!(
        "{what} since snapshot {number}, so nothing was backed up"
    ))
    .with_remedy(Remedy::AllowEmpty)
}
