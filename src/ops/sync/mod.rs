//! Making the archive's directories in the target like the archive: compare, remove, then extract.

mod contested;
mod left_out;
mod remove;
mod survey;

use std::path::Path;

use foldhash::HashSet;

use super::diff::{Findings, find_differences};
use super::extract::{Existing, ExtractOptions, check_size, open_target, restore_chosen};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result, plural};
use crate::model::name::{self, CaselessTrees, escape};
use crate::model::remedy::Remedy;
use crate::read::archive::Archive;
use crate::read::index::catalog::Catalog;
use crate::read::index::gaps::affected_segments;
use crate::read::index::selected::{Selected, matcher};
use crate::read::operation::Operation;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::root::Root;
use crate::sys::status::{Identity, Status};
use left_out::LayerRules;
use remove::{Removal, remove_all};
use survey::Survey;

impl Archive {
    /// Like [`extract`](Self::extract), but leaves the files that are right already, replaces the
    /// rest, and removes from the archive's directories what the archive knows to have been absent.
    ///
    /// A sync spares what the archive's rules would leave out, what `options` exclude, do not select
    /// or [spare](ExtractOptions::spare), what lies under another mount, and the disk's copy of an
    /// entry that is not whole. It leaves alone, and reports, a name that several entries stand for
    /// because the file system ignores case. It removes nothing if the archive is damaged. With
    /// [`ExtractOptions::dry_run`] it changes nothing, and tells the monitor of each change as a
    /// difference, which is no problem in the report.
    ///
    /// # Errors
    ///
    /// As for [`extract`](Self::extract). It also fails, before any change, if a pattern matches
    /// nothing; if stripping components would bring two directories together; with
    /// [`ExtractOptions::gitignore`] or [`ExtractOptions::touch`]; if part of the snapshot's history
    /// is lost; if a series hides files of another host or a dump, and the selection names none;
    /// and, without [`ExtractOptions::delete_excluded`], if there is something to remove and the
    /// archive does not record what it left out.
    pub fn sync(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        if options.gitignore {
            return Err(Error::invalid(
                "a sync spares what git ignores only if the archive left that out; exclude it instead",
            ));
        }
        if options.touch {
            return Err(Error::invalid(
                "a sync makes the times those of the archive, so it cannot give the present time",
            ));
        }
        let (operation, directory) = (self.begin(), directory.as_ref());
        let (catalog, archive) = (
            operation.catalog_for(&options.selection.without_patterns())?,
            &operation.archive,
        );
        let options = options
            .clone()
            .existing(Existing::Overwrite)
            .content_only(false);
        let silent = catalog.reporting_to(&archive.silent());
        refuse_merged_directories(&silent, &options)?;
        let (own, used_files) = (operation.stamp(), used_files(&operation, &options));
        let mut findings = find_differences(&silent, directory, &options, own, used_files.clone())?;
        silent.check_unlisted_frames(&options.selection)?;
        archive.report_all(&silent.archive().found_damage())?;
        refuse_gaps(&catalog, &options)?;
        if let Some(overlap) = catalog.describe_overlap(&options.selection)? {
            let error = archive.error(ErrorKind::InvalidInput, overlap + "; nothing was changed");
            return Err(error.with_remedy(Remedy::ChooseSeries));
        }
        let enter = || {
            Root::open(directory)
                .map_err(|cause| Error::io("cannot enter the target", cause).at(directory))
        };
        if findings.twins.groups().next().is_some() {
            contested::find(operation.context(), &enter()?, &options, &mut findings);
        }
        add_other_names(&catalog, &options, &mut findings)?;
        check_size(&catalog, &options, &|it| needs_restoring(it, &findings))?;

        if !findings.unwanted.is_empty() {
            (findings.unwanted).sort_unstable_by(|a, b| name::compare(&a.path, &b.path));
            let root = enter()?;
            let survey = Survey {
                operation: &operation,
                root: &root,
                matcher: matcher(&catalog, &options.selection)?,
                options: &options,
                findings: &findings,
                used_files: &used_files,
                marked: CaselessTrees::of(&findings.marked),
            };
            let view = catalog.view(&options.selection)?;
            let mut rules = LayerRules::new(&catalog, view, &findings);
            let removals = survey.removals(&mut rules)?;
            let may_lack_members = catalog.member_problem().is_some();
            if may_remove(&operation, &options, &findings, &removals, may_lack_members)? {
                remove_all(operation.context(), &root, &removals)?;
            }
            rules.report_postponed(operation.context());
        }
        restore(&operation, &catalog, directory, &options, &findings)?;
        Ok(operation.report())
    }
}

/// The archive, also if it has been replaced since it was opened, and the files that `options` spare.
fn used_files(operation: &Operation, options: &ExtractOptions) -> Vec<Identity> {
    let spared = options.spared.iter().map(AsRef::as_ref);
    let paths = operation.archive.path().into_iter().chain(spared);
    let statuses = paths.flat_map(|path| [Status::of_path(path), Status::of_name(path)]);
    let stamps = statuses
        .flatten()
        .map(|it| it.stamp)
        .chain(operation.stamp());
    stamps.map(|stamp| stamp.identity).collect()
}

/// Says whether `removals` are to be carried out, and tells the user if they are not.
fn may_remove(
    operation: &Operation,
    options: &ExtractOptions,
    findings: &Findings,
    removals: &[Removal],
    may_lack_members: bool,
) -> Result<bool> {
    let (context, archive) = (operation.context(), &operation.archive);
    if archive.damage_count() > 0 || findings.has_losses || may_lack_members {
        let message = format_args!("nothing is removed, since {} is damaged", archive.label);
        context.warn(WarningKind::Skipped, None, message);
        return Ok(false);
    }
    let doubtful = removals.iter().filter(|it| it.is_doubtful).count();
    if doubtful == 0 && !options.dry_run {
        return Ok(true);
    }
    for Removal { path, .. } in removals {
        context.mention_difference(path, format_args!("would remove {}", escape(path)));
    }
    if doubtful > 0 {
        let message = format!(
            "{} does not record what it left out, which may include {} that a sync would remove",
            archive.label,
            plural(doubtful as u64, "name")
        );
        if !options.dry_run {
            let error = archive.error(ErrorKind::InvalidInput, message + "; nothing was changed");
            return Err(error.with_remedy(Remedy::DeleteExcluded));
        }
        context.advise(WarningKind::Notice, None, message, Remedy::DeleteExcluded);
    }
    Ok(false)
}

/// Restores what is wrong, or says that it would.
fn restore(
    operation: &Operation,
    catalog: &Catalog,
    directory: &Path,
    options: &ExtractOptions,
    findings: &Findings,
) -> Result<()> {
    let context = operation.context();
    let mut in_use = Vec::from_iter(findings.in_use.intersection(&findings.wrong));
    in_use.sort_unstable();
    for path in in_use {
        let message = format_args!(
            "{} is not replaced, since this command uses it",
            escape(path)
        );
        context.warn(WarningKind::Skipped, Some(path), message);
    }
    if !options.dry_run {
        // Any directory's time may have been changed by what is removed or restored in it.
        let is_chosen = |entry: &Entry| {
            needs_restoring(entry, findings)
                || entry.kind == EntryKind::Directory && !is_untouchable(entry, findings)
        };
        let target = open_target(operation, directory, options)?;
        return restore_chosen(catalog, &target, &is_chosen);
    }
    let mut entries = Selected::new(catalog, &options.selection)?;
    while let Some(entry) = entries.next_entry()? {
        if !entry.is_whole() {
            context.name_if_not_whole(&entry);
        } else if needs_restoring(&entry, findings) && options.kept_from(&entry.path).is_some() {
            let message = format_args!("would restore {}", entry.label());
            context.mention_difference(&entry.path, message);
        }
    }
    entries.finish()
}

fn is_untouchable(entry: &Entry, findings: &Findings) -> bool {
    findings.in_use.contains(&entry.path) || findings.contested.covers(&entry.path)
}

/// A marked entry writes nothing, and is chosen so that it is reported. An earlier version must not take
/// the place of the disk's copy.
fn needs_restoring(entry: &Entry, findings: &Findings) -> bool {
    findings.is_wrong(entry)
        && !is_untouchable(entry, findings)
        && (!entry.is_whole() || !findings.marked_on_disk.contains(&entry.path))
}

/// Fails if a selected entry may be an earlier version, which must not replace the disk's copy.
fn refuse_gaps(catalog: &Catalog, options: &ExtractOptions) -> Result<()> {
    if (catalog.blocks.members.as_ref()).is_some_and(|members| members.is_damaged) {
        let (archive, label) = (catalog.archive(), &catalog.archive().label);
        let message = format_args!(
            "{label} is damaged, so a sync could put wrong or earlier content in the place of yours; nothing was changed"
        );
        return Err(archive.error(ErrorKind::Damaged, message));
    }
    let history = &catalog.history;
    let refusal = |gap: u32| {
        let message = format_args!(
            "part of the history of snapshot {} is lost, so a sync could put earlier versions in the place of later ones; nothing was changed",
            gap + 1
        );
        Err(catalog.archive().error(ErrorKind::Damaged, message))
    };
    if let Some(loss) = catalog.loss_after_series(&options.selection)? {
        return refusal(loss);
    }
    let view = catalog.view(&options.selection)?;
    let mut with_gaps = HashSet::default();
    for layer in history.layers(view) {
        let mut has_gap = history.has_gap(layer);
        // No earlier version can show in the place of what the first segment has lost.
        for segment in history.chain(layer).filter(|&segment| segment > 0) {
            has_gap = has_gap || catalog.may_lack_entries(segment)?;
        }
        if has_gap {
            with_gaps.insert(layer);
        }
    }
    let affected = affected_segments(catalog, view, |layer| with_gaps.contains(&layer));
    if affected.is_empty() {
        return Ok(());
    }
    let silent = catalog.reporting_to(&catalog.archive().silent());
    let mut entries = Selected::new(&silent, &options.selection)?;
    while let Some(entry) = entries.next_entry()? {
        if let Some(&gap) = affected.get(&entry.segment) {
            return refusal(gap);
        }
    }
    Ok(())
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
        if entry.link != 0 {
            linked.push(((entry.segment, entry.link), entry.path));
        }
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
