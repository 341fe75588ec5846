//! Giving things their names in the target directory, where a name may be taken.

use std::collections::HashSet;
use std::fmt::Display;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError, RwLock};

use super::{Existing, ExtractOptions};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, Result, describe};
use crate::model::name::{self, escape, fingerprint};
use crate::model::remedy::Remedy;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::lock;
use crate::sys::restore::Restorer;
use crate::sys::root::{Entered, Root};
use crate::sys::staged::Staged;
use crate::sys::status::{Identity, Status};
use crate::sys::{Errno, Syscall};

/// The target directory, and what all threads need to know about it.
pub struct ExtractTarget {
    pub context: Arc<Context>,
    pub options: ExtractOptions,
    pub root: Root,
    pub restorer: Restorer,
    /// The directory as the user spelled it.
    shown: Vec<u8>,
    /// What this extraction has made, kept only if a taken name is not always reported. A name that
    /// leads to one of these means two entries that the file system does not tell apart.
    own: Mutex<HashSet<Identity>>,
    /// Held for reading from making a file to noting it in `own`, and for writing from looking at
    /// a taken name to replacing it.
    naming: RwLock<()>,
    pub failures: Mutex<Failures>,
}

/// The entries that did not get their names.
#[derive(Default)]
pub struct Failures {
    pub paths: HashSet<[u8; 16]>,
    /// By segment and link number.
    pub links: HashSet<(u32, u64)>,
}

/// Where an entry goes.
#[derive(Clone, Copy)]
pub struct Placement {
    /// Where in the entry's path the part that is kept starts.
    pub start: usize,
    /// Whether an earlier entry of this extraction has the name, and is to give way.
    pub supersedes: bool,
}

impl Placement {
    pub fn path(self, entry: &Entry) -> &[u8] {
        &entry.path[self.start..]
    }
}

/// Why an entry did not get its name.
pub enum Refusal {
    System(Errno),
    Exists,
    Clash,
    FullDirectory,
    /// It is for a reason that has been reported, or needs no report.
    Quiet,
    Fatal(Error),
}

impl From<Errno> for Refusal {
    fn from(cause: Errno) -> Self {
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
        let shown = directory.as_os_str().as_bytes();
        Self {
            context: Arc::clone(context),
            options: options.clone(),
            root,
            restorer: Restorer::new(options.same_owner, options.numeric_owner),
            shown: if shown == b"." {
                Vec::new()
            } else {
                shown.to_vec()
            },
            own: Mutex::default(),
            naming: RwLock::default(),
            failures: Mutex::default(),
        }
    }

    pub fn show(&self, path: &[u8]) -> impl Display + use<> {
        escape(&name::join(&self.shown, path)).to_string()
    }

    fn tracks_own(&self) -> bool {
        self.options.existing != Existing::Report
    }

    /// Runs `make`, which makes something that `examine` then identifies.
    pub fn make_own<T>(
        &self,
        make: impl FnOnce() -> Syscall<T>,
        examine: impl FnOnce(&T) -> Syscall<Status>,
    ) -> Syscall<T> {
        if !self.tracks_own() {
            return make();
        }
        let _naming = self.naming.read().unwrap_or_else(PoisonError::into_inner);
        let made = make()?;
        lock(&self.own).extend(examine(&made).map(|status| status.stamp.identity));
        Ok(made)
    }

    /// Makes something under a temporary name.
    pub fn stage<T>(
        &self,
        directory: &Entered,
        make: impl Fn(&[u8]) -> Syscall<T>,
    ) -> Result<(Staged, T), Refusal> {
        let step = self.context.step()?;
        let examine = |(staged, _): &(Staged, T)| Status::at(directory.handle(), &staged.name);
        Ok(self.make_own(|| Staged::create(&step, directory.parent(), make), examine)?)
    }

    /// Fails unless what has the name now, if anything, may be replaced.
    pub fn check_name(
        &self,
        directory: &Entered,
        name: &[u8],
        target: Placement,
    ) -> Result<Option<Status>, Refusal> {
        let _naming = self.naming.write();
        self.occupant(directory, name, target)
    }

    fn occupant(
        &self,
        directory: &Entered,
        name: &[u8],
        target: Placement,
    ) -> Result<Option<Status>, Refusal> {
        let status = match Status::at(directory.handle(), name) {
            Err(Errno::NOENT) => return Ok(None),
            status => status?,
        };
        match self.options.existing {
            _ if target.supersedes => Ok(Some(status)),
            Existing::Report => Err(Refusal::Exists),
            _ if lock(&self.own).contains(&status.stamp.identity) => Err(Refusal::Clash),
            Existing::Skip => Err(Refusal::Quiet),
            Existing::Overwrite => Ok(Some(status)),
        }
    }

    /// Gives `staged` the name of `path`. `sync` is called before anything of the user's is replaced.
    pub fn publish(
        &self,
        staged: Staged,
        directory: &Entered,
        path: &[u8],
        target: Placement,
        sync: impl FnOnce() -> Syscall<()>,
    ) -> Result<(), Refusal> {
        let (handle, name) = (directory.handle(), name::split(path).1);
        let step = self.context.step()?;
        match staged.rename_new(handle, name) {
            Err(Errno::EXIST) => {
                if self.options.existing == Existing::Overwrite {
                    sync()?;
                }
                let _naming = self.naming.write();
                if self
                    .occupant(directory, name, target)?
                    .is_some_and(|status| status.is(EntryKind::Directory))
                {
                    if self.root.has_made(path) {
                        return Err(Refusal::Clash);
                    }
                    self.root
                        .remove_directory(handle, path)
                        .map_err(|cause| match cause {
                            Errno::NOTEMPTY | Errno::EXIST => Refusal::FullDirectory,
                            cause => cause.into(),
                        })?;
                }
                staged.rename_over(handle, name)?;
            }
            renamed => renamed?,
        }
        staged.settle(&step);
        Ok(())
    }

    /// Makes a directory where something else may be. Returns false if there is one already.
    pub fn make_directory(
        &self,
        parent: &Entered,
        path: &[u8],
        target: Placement,
    ) -> Result<bool, Refusal> {
        let (handle, name) = (parent.handle(), name::split(path).1);
        // It is private and writable until it gets its own mode, after all that it holds.
        let make = || self.root.make_directory(handle, path, 0o700);
        let make = || self.make_own(make, |()| Status::at(handle, name));
        match make() {
            Err(Errno::EXIST) if Status::at(handle, name)?.is(EntryKind::Directory) => {
                return Ok(false);
            }
            Err(Errno::EXIST) => {}
            made => return Ok(made.map(|()| true)?),
        }
        let _step = self.context.step()?;
        let naming = self.naming.write();
        self.occupant(parent, name, target)?;
        rustix::fs::unlinkat(handle, name, rustix::fs::AtFlags::empty())?;
        drop(naming);
        make()?;
        Ok(true)
    }

    /// For an entry that no worker sees, since workers name the others.
    pub fn name_if_not_whole(&self, entry: &Entry) {
        if let Some(complaint) = entry.status.complaint() {
            let message = format_args!("{} {complaint}", entry.label());
            self.context
                .warn(WarningKind::Lost, Some(&entry.path), message);
        }
    }

    /// Counts an entry that got its name, or reports why it did not.
    pub fn conclude(
        &self,
        entry: &Entry,
        target: Placement,
        outcome: Result<(), Refusal>,
    ) -> Result<()> {
        let path = target.path(entry);
        let Err(refusal) = outcome else {
            self.context.count_entry(entry);
            return Ok(());
        };
        let mut failures = lock(&self.failures);
        failures
            .paths
            .extend((!target.supersedes).then(|| fingerprint(path)));
        failures
            .links
            .extend((entry.link != 0).then_some((entry.segment, entry.link)));
        drop(failures);
        self.report(entry, path, refusal)
    }

    pub fn report(&self, entry: &Entry, path: &[u8], refusal: Refusal) -> Result<()> {
        let shown = self.show(path);
        let remedy = matches!(refusal, Refusal::Exists).then_some(Remedy::ChooseExisting);
        let message = match refusal {
            Refusal::Quiet => return Ok(()),
            Refusal::Fatal(error) => return Err(error),
            Refusal::System(cause @ (Errno::NOSPC | Errno::DQUOT | Errno::ROFS)) => {
                return Err(Error::io(format_args!("cannot write {shown}"), cause));
            }
            Refusal::System(Errno::LOOP | Errno::NOTDIR) => {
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
