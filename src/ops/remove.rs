//! Taking paths out of every snapshot, bytes included.

use std::ffi::OsStr;
use std::path::Path;

use foldhash::{HashMap, HashSet};

use super::change::{Change, Changing};
use super::rewrite::{DeadBytes, PathFilter, Plan, rewrite_in_place};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::model::select::Selection;
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Settings;
use crate::runtime::monitor::{Report, WarningKind};

/// Options for [`remove`].
#[derive(Clone, Debug, Default)]
pub struct RemoveOptions {
    settings: Settings,
    dry_run: bool,
}

impl RemoveOptions {
    /// The default settings, and no dry run.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Threads, memory, keys and the monitor.
        settings: Settings,
        /// Says what would be removed, and changes nothing.
        dry_run: bool,
    }
}

/// What [`remove`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Removed {
    /// Each entry that has gone, in order of path and then of segment.
    pub entries: Vec<Entry>,
    /// Its `archive_bytes` is the length of the new archive, if one was written.
    pub report: Report,
}

/// Takes what `patterns` match, as for [`Selection::include`], out of every snapshot of
/// `archive`. Their bytes go too, unless a file that stays has the same ones. A whole copy that stays
/// gets a notice.
///
/// The archive is replaced as by [`prune`](crate::prune). Each snapshot notes the patterns, so that
/// a sync does not remove from the disk what they match.
///
/// # Errors
///
/// Fails, leaving the archive as it was, if a pattern matches nothing, if the archive is damaged, or
/// if the new one cannot be written.
pub fn remove(
    archive: impl AsRef<Path>,
    patterns: impl IntoIterator<Item: AsRef<OsStr>>,
    options: &RemoveOptions,
) -> Result<Removed> {
    let selection = (patterns.into_iter()).fold(Selection::new(), Selection::include);
    if selection.included.is_empty() {
        return Err(Error::invalid("no path says what to remove"));
    }
    let is_top = |typed: &&Vec<u8>| !typed.is_empty() && name::normalize(typed).0.is_empty();
    if let Some(top) = selection.included.iter().find(is_top) {
        return Err(Error::invalid(format_args!(
            "{} stands for all that the archive holds, so nothing was removed",
            name::escape(top)
        )));
    }
    let context = crate::sys::context(&options.settings)?;
    let mut entries = Vec::new();
    let plan = |catalog: &Catalog| {
        let filter = PathFilter::removing(catalog, &selection, |entry| entries.push(entry))?;
        entries.retain(|entry| entry.kind != EntryKind::Deleted);
        entries.sort_by(|a, b| name::compare(&a.path, &b.path));
        mention_copies(catalog, &filter, &entries)?;
        Plan::new(catalog, &catalog.past(&Selection::new())?, Some(filter))
    };
    let change = (archive.as_ref(), Change::Remove);
    let (plan, changing) = Changing::plan(change, &context, options.dry_run, plan)?;
    let mut archive_bytes = 0;
    if let Some(changing) = changing {
        archive_bytes = rewrite_in_place(&changing, &plan, DeadBytes::Purge)?;
    }
    let report = Report {
        archive_bytes,
        ..context.report()
    };
    Ok(Removed { entries, report })
}

/// Names each file that stays and has the size and checksum of one that is `removed`, since a secret
/// may have been copied or renamed.
fn mention_copies(catalog: &Catalog, filter: &PathFilter, removed: &[Entry]) -> Result<()> {
    let content = |entry: &Entry| (entry.size, entry.checksum);
    let files = removed.iter().filter(|it| it.size > 0);
    let by_content = HashMap::from_iter(files.map(|entry| (content(entry), entry)));
    let mut named = HashSet::default();
    catalog.for_each_version(|entry| {
        if let Some(original) = by_content.get(&content(&entry))
            && filter.keeps(&entry)
            && named.insert(entry.path.clone())
        {
            let (copy, original) = (entry.label(), original.label());
            let message = format_args!("{copy} stays, and has the content of {original}");
            (catalog.archive().context).warn(WarningKind::Notice, Some(&entry.path), message);
        }
        Ok(())
    })
}
