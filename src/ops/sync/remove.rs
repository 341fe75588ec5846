//! Removing from the target what the archive lacks.

use std::os::fd::{AsFd, BorrowedFd};

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe};
use crate::model::name::{self, escape};
use crate::model::select::Matcher;
use crate::ops::extract::ExtractOptions;
use crate::read::reading::Reading;
use crate::runtime::monitor::WarningKind;
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::restore::set_mode;
use crate::sys::root::Root;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{Errno, Syscall, files};

pub struct Remover<'a> {
    pub reading: &'a Reading,
    pub root: Root,
    pub matcher: Matcher,
    pub options: &'a ExtractOptions,
}

impl Remover<'_> {
    /// Removes what has the stored path `top`, with all that it holds, as far as that is selected.
    pub fn remove_tree(&mut self, top: &[u8]) -> Result<()> {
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
                None => self.inspect(&path, start).and_then(|found| match found {
                    Inspected::Spared => Ok(false),
                    Inspected::Leaf => self.remove(&path, start, false),
                    Inspected::Directory(names) => {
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

    fn inspect(&mut self, path: &[u8], start: usize) -> Syscall<Inspected> {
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
            return Ok(Inspected::Spared);
        } else if !status.is(EntryKind::Directory) {
            return Ok(Inspected::Leaf);
        } else if status.stamp.identity.0 != Status::of(&parent)?.stamp.identity.0 {
            return Err(Errno::XDEV);
        }
        let mut listing = self.root.list(&path[start..])?;
        Ok(Inspected::Directory(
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

/// What an unwanted path turns out to be.
enum Inspected {
    /// It is not selected, or no archive could have held it.
    Spared,
    Leaf,
    /// With the names in it.
    Directory(Vec<Vec<u8>>),
}
