//! Making the archive's directories in the target like the archive: compare, remove, then extract.

mod remove;

use std::path::Path;

use foldhash::HashSet;

use super::diff::{Findings, find_differences};
use super::extract::{Existing, ExtractOptions, open_target, restore_chosen};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result};
use crate::model::name::{self, escape};
use crate::read::archive::Archive;
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::{Selected, matcher};
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::root::Root;
use remove::Remover;

impl Archive {
    /// Like [`extract`](Self::extract), but leaves the files that are right already, replaces the
    /// rest, and removes from the archive's directories what the archive lacks.
    ///
    /// It removes nothing that `options` exclude or do not select, and nothing at all if anything
    /// that is selected is damaged or not whole. With [`ExtractOptions::dry_run`] it changes nothing,
    /// and tells the monitor of each change as a difference, which is no problem in the report.
    ///
    /// # Errors
    ///
    /// As for [`extract`](Self::extract), but an unmatched pattern is found before anything is done.
    /// Also fails if stripping components would bring two directories together, and with
    /// [`ExtractOptions::gitignore`].
    pub fn sync(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        if options.gitignore {
            // An unwanted directory is removed with all that it holds, ignored or not.
            return Err(Error::invalid(
                "a sync cannot spare what git ignores; exclude it instead",
            ));
        }
        let (reading, directory) = (self.begin(), directory.as_ref());
        let (catalog, origin) = (reading.catalog()?, &reading.origin);
        let options = options
            .clone()
            .existing(Existing::Overwrite)
            .content_only(false);
        refuse_merged_directories(&catalog, &options)?;
        let silent = catalog.reporting_to(&origin.silent());
        let mut findings = find_differences(&silent, directory, &options, reading.stamp())?;
        silent.check_unlisted_frames_if_cheap()?;
        origin.report_all(&silent.origin().found_damage())?;
        add_other_names(&catalog, &options, &mut findings)?;

        let is_trusted = origin.damage_count() == 0 && !findings.has_losses;
        if !is_trusted && !findings.unwanted.is_empty() {
            let message = format_args!(
                "nothing is removed, since {} is damaged or incomplete",
                origin.label
            );
            reading.context().warn(WarningKind::Skipped, None, message);
        } else if !findings.unwanted.is_empty() {
            let root = Root::open(directory)
                .map_err(|cause| Error::io("cannot enter the target", cause).at(directory))?;
            let mut remover = Remover {
                reading: &reading,
                root,
                matcher: matcher(&catalog, &options.selection)?,
                options: &options,
            };
            findings
                .unwanted
                .sort_unstable_by(|a, b| name::compare(a, b));
            findings
                .unwanted
                .iter()
                .try_for_each(|path| remover.remove_tree(path))?;
        }
        if options.dry_run {
            let mut entries = Selected::new(&catalog, &options.selection)?;
            while let Some(entry) = entries.next_entry()? {
                if findings.is_wrong(&entry) && options.kept_from(&entry.path).is_some() {
                    reading.context().mention_difference(
                        &entry.path,
                        format_args!("would restore {}", entry.label()),
                    );
                }
            }
            entries.finish()?;
        } else {
            // Any directory's time may have been changed by what is removed or restored in it.
            let is_chosen =
                |entry: &Entry| entry.kind == EntryKind::Directory || findings.is_wrong(entry);
            restore_chosen(
                &catalog,
                &open_target(&reading, directory, &options)?,
                &is_chosen,
            )?;
        }
        Ok(reading.report())
    }
}

/// Fails if stripping components gives two directories one place, where the files of each would
/// pass for unwanted in the other.
fn refuse_merged_directories(catalog: &Catalog, options: &ExtractOptions) -> Result<()> {
    let (mut entries, mut first) = (Selected::new(catalog, &options.selection)?, None);
    while let Some(entry) = entries
        .next_entry()?
        .filter(|_| options.strip_components > 0)
    {
        let inside = name::join(&entry.path, b"x");
        let path = if entry.kind == EntryKind::Directory {
            &inside
        } else {
            &entry.path
        };
        if let Some(stripped) = options.kept_from(path).map(|start| &path[..start])
            && let Some(first) =
                Some(first.get_or_insert_with(|| stripped.to_vec())).filter(|it| **it != stripped)
        {
            let (first, second) = (escape(first), escape(stripped));
            return Err(Error::invalid(format_args!(
                "cannot sync both {first} and {second} to one directory"
            )));
        }
    }
    Ok(())
}

/// Counts every hard link to a wrong file as wrong too, since replacing one name would split them.
fn add_other_names(
    catalog: &Catalog,
    options: &ExtractOptions,
    findings: &mut Findings,
) -> Result<()> {
    let wrong = &mut findings.wrong;
    if wrong.is_empty() {
        return Ok(());
    }
    let (mut entries, mut linked) = (Selected::new(catalog, &options.selection)?, Vec::new());
    while let Some(entry) = entries.next_entry()? {
        linked.extend((entry.link != 0).then_some(((entry.segment, entry.link), entry.path)));
    }
    let files: HashSet<_> = linked
        .iter()
        .filter(|(_, path)| wrong.contains(path))
        .map(|&(file, _)| file)
        .collect();
    wrong.extend(
        linked
            .into_iter()
            .filter(|(file, _)| files.contains(file))
            .map(|(_, path)| path),
    );
    Ok(())
}
