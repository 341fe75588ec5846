//! Making the archive's directories in the target like the archive: compare, remove, then extract.

use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;

use foldhash::HashSet;

use super::diff::{Findings, find_differences};
use super::extract::{Existing, ExtractOptions, open_target, restore_chosen};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result, describe};
use crate::model::name::{self, escape};
use crate::model::select::Matcher;
use crate::read::archive::Archive;
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::{Selected, matcher};
use crate::read::reading::Reading;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::restore::set_mode;
use crate::sys::root::Root;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{Errno, Syscall, files};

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
    /// Also fails if stripping components would bring two directories together.
    pub fn sync(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let (reading, directory) = (self.begin(), directory.as_ref());
        let (catalog, origin) = (reading.catalog()?, &reading.origin);
        let options = options
            .clone()
            .existing(Existing::Overwrite)
            .content_only(false);
        refuse_merged_directories(&catalog, &options)?;
        let silent = catalog.reporting_to(&origin.silent());
        let mut findings = find_differences(&silent, directory, &options, reading.stamp())?;
        silent.check_unlisted_frames()?;
        (silent.origin().found_damage().into_iter())
            .try_for_each(|(at, message)| origin.damage(at, message))?;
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
        let is_wrong = |entry: &Entry| {
            findings
                .wrong
                .as_ref()
                .is_none_or(|it| it.contains(&entry.path))
        };
        if options.dry_run {
            let mut entries = Selected::new(&catalog, &options.selection)?;
            while let Some(entry) = entries.next_entry()? {
                if is_wrong(&entry) && options.kept_from(&entry.path).is_some() {
                    reading.context().mention_difference(
                        &entry.path,
                        format_args!("would restore {}", entry.label()),
                    );
                }
            }
            entries.finish()?;
        } else {
            // Any directory's time may have been changed by what is removed or restored in it.
            let is_chosen = |entry: &Entry| entry.kind == EntryKind::Directory || is_wrong(entry);
            restore_chosen(
                &catalog,
                &open_target(&reading, directory, &options)?,
                &is_chosen,
            )?;
        }
        Ok(reading.report())
    }
}

/// Each would take what the other holds for unwanted.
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

/// A file that is replaced takes all its names with it.
fn add_other_names(
    catalog: &Catalog,
    options: &ExtractOptions,
    findings: &mut Findings,
) -> Result<()> {
    let Some(wrong) = findings.wrong.as_mut().filter(|wrong| !wrong.is_empty()) else {
        return Ok(());
    };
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

struct Remover<'a> {
    reading: &'a Reading,
    root: Root,
    matcher: Matcher,
    options: &'a ExtractOptions,
}

impl Remover<'_> {
    /// Removes what has the stored path `top`, with all that it holds, as far as that is selected.
    fn remove_tree(&mut self, top: &[u8]) -> Result<()> {
        let (context, Some(start)) = (self.reading.context(), self.options.kept_from(top)) else {
            return Ok(());
        };
        // A directory comes a second time, with the number of things spared before it was entered.
        let (mut stack, mut spared) = (vec![(top.to_vec(), None)], 0);
        while let Some((path, spared_before)) = stack.pop() {
            context.check_cancelled()?;
            let outcome = match spared_before {
                Some(before) if spared > before => Ok(false),
                Some(_) => self.remove(&path, start, true),
                None => self.look_at(&path, start).and_then(|found| match found {
                    Found::Spared => Ok(false),
                    Found::Leaf => self.remove(&path, start, false),
                    Found::Directory(names) => {
                        stack.push((path.clone(), Some(spared)));
                        stack.extend(
                            names
                                .iter()
                                .rev()
                                .map(|name| (name::join(&path, name), None)),
                        );
                        Ok(true)
                    }
                }),
            };
            spared += usize::from(!matches!(outcome, Ok(true) | Err(Errno::NOENT)));
            if let Some(cause) = outcome.err().filter(|&cause| cause != Errno::NOENT) {
                let message = format_args!(
                    "cannot remove {}: {}",
                    escape(&path[start..]),
                    describe(cause)
                );
                context.warn(WarningKind::Skipped, Some(&path), message);
            }
        }
        Ok(())
    }

    fn look_at(&mut self, path: &[u8], start: usize) -> Syscall<Found> {
        let (parent, name) = name::split(&path[start..]);
        let parent = self.root.open_directory(parent)?;
        let status = Status::at(&parent, name)?;
        // Neither a socket nor the archive itself could have been stored.
        let is_unstorable =
            status.kind.is_none() || self.is_the_archive(parent.as_fd(), name, &status);
        if is_unstorable
            || !self
                .matcher
                .selects(&Entry::new(path.to_vec(), EntryKind::File, 0))
        {
            return Ok(Found::Spared);
        } else if !status.is(EntryKind::Directory) {
            return Ok(Found::Leaf);
        } else if status.stamp.identity.0 != Status::of(&parent)?.stamp.identity.0 {
            return Err(Errno::XDEV);
        }
        let mut listing = self.root.list(&path[start..])?;
        Ok(Found::Directory(
            std::iter::from_fn(|| Some(listing.pop()?.0.to_vec())).collect(),
        ))
    }

    /// Whether a file is the archive, also if that has grown, has been pruned or came through a pipe.
    fn is_the_archive(&self, parent: BorrowedFd, name: &[u8], status: &Status) -> bool {
        let now = self
            .reading
            .origin
            .path()
            .and_then(|path| Status::of_path(path).ok());
        let mut own = self
            .reading
            .stamp()
            .into_iter()
            .chain(now.map(|now| now.stamp));
        let is_alike = || {
            let storage = self
                .reading
                .storage()
                .ok()
                .filter(|it| it.len == status.stamp.size)?;
            let (start, mut found) = (storage.bytes_at(0, 64).ok()?, [0; 64]);
            let len = SourceFile::open(parent, name, Symlinks::Refuse)
                .ok()?
                .read(0, &mut found, false)
                .ok()?;
            (found[..len] == start).then_some(())
        };
        status.is(EntryKind::File)
            && (own.any(|it| it.identity == status.stamp.identity) || is_alike().is_some())
    }

    fn remove(&self, path: &[u8], start: usize, is_directory: bool) -> Syscall<bool> {
        let (context, kept) = (self.reading.context(), &path[start..]);
        if self.options.dry_run {
            context.mention_difference(path, format_args!("would remove {}", escape(path)));
            return Ok(true);
        }
        let (above, name) = name::split(kept);
        let parent = self.root.open_directory(above)?;
        let remove = || match is_directory {
            true => self.root.remove_directory(parent.as_fd(), kept),
            false => files::remove(&parent, name),
        };
        match remove() {
            // The directory is to go, or to get its mode from the archive.
            Err(Errno::ACCESS) if !above.is_empty() => {
                let mode = u32::from(Status::of(&parent)?.mode);
                set_mode(Subject::Named(parent.as_fd(), b"."), mode | 0o700)
                    .or(Err(Errno::ACCESS))?;
                remove()?;
            }
            removed => removed?,
        }
        context.announce_entry(&Entry::new(path.to_vec(), EntryKind::Deleted, 0));
        Ok(true)
    }
}

enum Found {
    Spared,
    Leaf,
    Directory(Vec<Vec<u8>>),
}
