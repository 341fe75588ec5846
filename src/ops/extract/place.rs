//! Giving things their names in the target directory, where a name may be taken.

use std::collections::HashSet;
use std::fmt::Display;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::directories::Directories;
use super::options::{Existing, ExtractOptions};
use super::prior::PriorNames;
use crate::model::entry::{Entry, EntryKind, LinkKey};
use crate::model::error::{Error, Result, describe};
use crate::model::name::{self, Fingerprint, escape, fingerprint};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::runtime::monitor::WarningKind;
use crate::sys::restore::{Restorer, initial_mode};
use crate::sys::root::{Entered, Root, RootCursor};
use crate::sys::staged::Staged;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall, files};

/// The target directory, and what all threads need to know about it.
pub struct ExtractTarget {
    pub context: Arc<Context>,
    pub options: ExtractOptions,
    pub root: Root,
    pub restorer: Restorer,
    /// Only the planner's thread uses them.
    pub directories: Mutex<Directories>,
    /// Whether the directory was there, but empty, and may be given the metadata of the archive's top.
    pub may_overwrite_top: bool,
    /// Whether it held nothing, so that every name in it is an entry's.
    was_bare: bool,
    /// The directory as the user spelled it.
    shown: Vec<u8>,
    /// `None` if every taken name is reported, whoever has it.
    prior: Option<PriorNames>,
    /// Held for reading while a free name is taken, and for writing from a look at a name to the
    /// change that relies on it.
    naming: RwLock<()>,
    /// The files with several names whose first did not get its name.
    pub failed_links: Mutex<HashSet<LinkKey>>,
    /// The paths that one member of a tar file has been given, and a later one is to replace.
    pub superseded: Mutex<HashSet<Fingerprint>>,
}

/// Where an entry goes.
#[derive(Clone, Copy)]
pub struct Placement {
    /// Where in the entry's path the part that is kept starts.
    pub start: usize,
}

impl Placement {
    pub fn path(self, entry: &Entry) -> &[u8] {
        &entry.path[self.start..]
    }
}

/// What was where a directory belongs.
pub enum Occupant {
    /// Or something that the new directory has replaced.
    Nothing,
    Directory,
    FollowedLink,
}

/// Why an entry did not get its name.
pub enum Refusal {
    System(SysError),
    Exists,
    Clash,
    FullDirectory,
    /// The reason has been reported, or needs no report.
    Quiet,
    Fatal(Error),
}

impl Refusal {
    /// Whether no further entry would fare better.
    pub fn is_fatal(&self) -> bool {
        matches!(
            self,
            Self::Fatal(_)
                | Self::System(
                    SysError::StorageFull | SysError::QuotaExceeded | SysError::ReadOnlyFileSystem
                )
        )
    }
}

impl From<SysError> for Refusal {
    fn from(cause: SysError) -> Self {
        Self::System(cause)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Fatal(error)
    }
}

impl ExtractTarget {
    pub fn new(
        context: &Arc<Context>,
        root: Root,
        directory: &Path,
        options: &ExtractOptions,
    ) -> Self {
        let shown = &*name::of_path(directory);
        Self {
            context: Arc::clone(context),
            options: options.clone(),
            may_overwrite_top: options.existing == Existing::Overwrite
                && !root.has_made(b"")
                && root.is_empty(),
            was_bare: root.has_made(b"") || root.is_bare(),
            root,
            restorer: Restorer::new(options.same_owner, options.numeric_owner)
                .touching(options.touch),
            shown: if shown == b"." {
                Vec::new()
            } else {
                shown.to_vec()
            },
            prior: (options.existing != Existing::Report || options.keep_directory_symlink)
                .then(|| PriorNames::new(options.keep_directory_symlink)),
            directories: Mutex::default(),
            naming: RwLock::default(),
            failed_links: Mutex::default(),
            superseded: Mutex::default(),
        }
    }

    pub fn show(&self, path: &[u8]) -> impl Display + use<> {
        escape(&name::join(&self.shown, path)).to_string()
    }

    /// The directory that holds `path`, made if need be, and the name of `path` in it.
    pub fn enter<'c, 'p>(
        &self,
        cursor: &'c mut RootCursor,
        path: &'p [u8],
    ) -> Syscall<(&'c Entered, &'p [u8])> {
        let parent = name::split(path).0;
        if let Some(prior) = self.prior.as_ref().filter(|_| !cursor.is_in(parent)) {
            prior.survey(&self.root, parent);
        }
        cursor.enter(&self.root, path)
    }

    /// Notes that a taken name is now an entry's, and says whether it was the user's until now.
    pub fn claim(&self, path: &[u8]) -> bool {
        self.prior.as_ref().is_some_and(|prior| prior.claim(path))
    }

    /// Whether the name `path` was listed before the extraction, and may be replaced.
    pub fn is_to_replace(&self, path: &[u8]) -> bool {
        self.options.existing == Existing::Overwrite
            && self.prior.as_ref().is_some_and(|prior| prior.holds(path))
    }

    /// Runs `make`, which takes a name if that is free.
    pub fn take_free_name<T>(&self, make: impl FnOnce() -> Syscall<T>) -> Syscall<T> {
        let _naming = self.naming.read().unwrap_or_else(PoisonError::into_inner);
        self.context.io.timed(Calls::Change, make)
    }

    /// Makes something under a temporary name.
    pub fn stage<T>(
        &self,
        directory: &Entered,
        make: impl Fn(&[u8]) -> Syscall<T>,
    ) -> Result<(Staged, T), Refusal> {
        Ok(Staged::create(
            &self.context.step()?,
            directory.parent(),
            |name| self.context.io.timed(Calls::Change, || make(name)),
        )?)
    }

    /// Fails unless what has the name of `path` now, if anything, may be replaced.
    pub fn check_name(&self, directory: &Entered, path: &[u8]) -> Result<Option<Status>, Refusal> {
        let status = match Status::at(directory.handle(), name::split(path).1) {
            Err(SysError::NotFound) => return Ok(None),
            status => status?,
        };
        let is_users = || self.prior.as_ref().is_some_and(|it| it.holds(path));
        match self.options.existing {
            _ if self.is_superseded(path) => Ok(Some(status)),
            Existing::Report if self.is_in_new_directory(path) => Err(Refusal::Clash),
            Existing::Report => Err(Refusal::Exists),
            _ if !is_users() => Err(Refusal::Clash),
            Existing::Skip => Err(Refusal::Quiet),
            Existing::Overwrite => Ok(Some(status)),
        }
    }

    /// Like `check_name`, and then no other entry may replace what has the name.
    fn claim_name(&self, directory: &Entered, path: &[u8]) -> Result<Option<Status>, Refusal> {
        let occupant = self.check_name(directory, path)?;
        if occupant.is_some() && !self.claim(path) && !self.is_superseded(path) {
            return Err(Refusal::Clash);
        }
        Ok(occupant)
    }

    /// Whether nothing can have had the name `path` before the extraction.
    fn is_in_new_directory(&self, path: &[u8]) -> bool {
        self.was_bare || name::ancestors(path).any(|it| self.root.has_made(it))
    }

    fn is_superseded(&self, path: &[u8]) -> bool {
        let superseded = lock(&self.superseded);
        !superseded.is_empty() && superseded.contains(&fingerprint(path))
    }

    /// Gives `staged` the name of `path`.
    pub fn publish(&self, staged: Staged, directory: &Entered, path: &[u8]) -> Result<(), Refusal> {
        let (handle, name) = (directory.handle(), name::split(path).1);
        let step = self.context.step()?;
        // The name stays taken throughout this rename, so the claim is all that it needs of a lock.
        if self.is_to_replace(path)
            && Status::at(handle, name).is_ok_and(|status| !status.is(EntryKind::Directory))
            && self.claim(path)
        {
            staged.rename_over(handle, name)?;
            staged.settle(&step);
            return Ok(());
        }
        match self.take_free_name(|| staged.rename_exclusively(handle, name)) {
            Err(SysError::AlreadyExists | SysError::Unsupported) => {
                let _naming = self.naming.write();
                let occupant = self.claim_name(directory, path)?;
                if occupant.is_some_and(|status| status.is(EntryKind::Directory)) {
                    self.remove_directory(directory, path)?;
                }
                staged.rename_over(handle, name)?;
            }
            renamed => renamed?,
        }
        staged.settle(&step);
        Ok(())
    }

    /// Moves a file or a tree from `staged`, in a stage, to `path`, if that is free. Each has one of `cursors`.
    pub fn move_to_free_name(
        &self,
        [from_cursor, to_cursor]: &mut [RootCursor; 2],
        staged: &[u8],
        path: &[u8],
    ) -> Result<(), Refusal> {
        let _step = self.context.step()?;
        let (from, old) = self.enter(from_cursor, staged)?;
        let (to, new) = self.enter(to_cursor, path)?;
        let rename = || files::rename_exclusively(from.handle(), old, to.handle(), new);
        match self.take_free_name(rename) {
            Err(SysError::AlreadyExists | SysError::Unsupported) => {
                let _naming = self.naming.write();
                if self.check_name(to, path)?.is_some() {
                    return Err(Refusal::Exists);
                }
                Ok(files::rename(from.handle(), old, to.handle(), new)?)
            }
            renamed => Ok(renamed?),
        }
    }

    fn remove_directory(&self, parent: &Entered, path: &[u8]) -> Result<(), Refusal> {
        if self.root.has_made(path) {
            return Err(Refusal::Clash);
        }
        match self.root.remove_directory(parent.handle(), path) {
            Err(SysError::DirectoryNotEmpty | SysError::AlreadyExists) => {
                Err(Refusal::FullDirectory)
            }
            removed => Ok(removed?),
        }
    }

    /// Makes a directory to be filled. It gets `mode` itself only after all that it holds.
    pub fn begin_directory(&self, parent: &Entered, path: &[u8], mode: u16) -> Syscall<()> {
        let mode = initial_mode(EntryKind::Directory, mode);
        self.root.make_directory(parent.handle(), path, mode)
    }

    /// Makes a directory where something else may be.
    pub fn make_directory(
        &self,
        parent: &Entered,
        entry: &Entry,
        placement: Placement,
    ) -> Result<Occupant, Refusal> {
        let path = placement.path(entry);
        let (handle, name) = (parent.handle(), name::split(path).1);
        let make = || self.begin_directory(parent, path, entry.mode);
        match self.take_free_name(make) {
            Err(SysError::AlreadyExists) => {}
            made => return Ok(made.map(|()| Occupant::Nothing)?),
        }
        if Status::at(handle, name)?.is(EntryKind::Directory) {
            self.claim(path);
            return Ok(Occupant::Directory);
        }
        let leads_to_directory =
            Status::following(handle, name).is_ok_and(|status| status.is(EntryKind::Directory));
        if leads_to_directory && self.follows(path) {
            return Ok(Occupant::FollowedLink);
        }
        {
            let (_step, _naming) = (self.context.step()?, self.naming.write());
            self.claim_name(parent, path)?;
            files::remove(handle, name)?;
            make()?;
        }
        if leads_to_directory {
            let shown = self.show(path);
            self.context.advise(
                WarningKind::Notice,
                Some(&entry.path),
                format_args!("{shown} was a symbolic link to a directory, and is now a directory"),
                (!self.options.keep_directory_symlink).then_some(Remedy::KeepDirectorySymlink),
            );
        }
        Ok(Occupant::Nothing)
    }

    /// Whether entries go where the symbolic link `path` leads.
    fn follows(&self, path: &[u8]) -> bool {
        let Some(prior) = self.prior.as_ref() else {
            return false;
        };
        if self.options.keep_directory_symlink {
            prior.survey(&self.root, path);
        }
        let (parent, name) = name::split(path);
        *self.root.resolve(path) != *name::join(&self.root.resolve(parent), name)
    }

    /// Counts an entry that got its name, or reports why it did not.
    pub fn conclude(
        &self,
        entry: &Entry,
        placement: Placement,
        outcome: Result<(), Refusal>,
    ) -> Result<()> {
        let path = placement.path(entry);
        let Err(refusal) = outcome else {
            self.root.note_placed(entry, path);
            self.context.count_entry(entry);
            return Ok(());
        };
        if entry.link != 0 {
            lock(&self.failed_links).insert((entry.segment, entry.link));
        }
        self.report(entry, path, refusal)
    }

    /// Warns that `entry` did not get the name `path`, or fails if the refusal is fatal.
    pub fn report(&self, entry: &Entry, path: &[u8], refusal: Refusal) -> Result<()> {
        let shown = self.show(path);
        let remedy = matches!(refusal, Refusal::Exists).then_some(Remedy::ChooseExisting);
        let is_fatal = refusal.is_fatal();
        let message = match refusal {
            Refusal::Quiet => return Ok(()),
            Refusal::Fatal(error) => return Err(error),
            Refusal::System(cause) if is_fatal => {
                let error = Error::io(format_args!("cannot write {shown}"), cause);
                return Err(error.at(name::as_path(&name::join(&self.shown, path))));
            }
            Refusal::System(SysError::SymlinkLoop | SysError::NotADirectory) => {
                format!("{shown} is not extracted: its path goes through a symbolic link or a file")
            }
            Refusal::System(cause) => format!("cannot write {shown}: {}", describe(cause)),
            Refusal::Exists => format!("{shown} already exists"),
            Refusal::Clash => format!(
                "{} is not extracted: another entry has taken the name {shown}",
                entry.label()
            ),
            Refusal::FullDirectory => {
                format!("{shown} is a directory that is not empty, and is not replaced")
            }
        };
        self.context
            .advise(WarningKind::Skipped, Some(&entry.path), message, remedy);
        Ok(())
    }
}
