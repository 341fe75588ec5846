//! A new archive file, which appears whole under its name or not at all.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::SysError;
use super::access::restrict;
use super::blocking::Blocking;
use super::devices::check_output;
use super::directory::{self, Access, Symlinks};
use super::handle::{AsHandle, HandleRef};
pub use super::staged_output::ReplacedFile;
use super::staged_output::{StagedOutput, sync_and_close};
use super::status::Status;
use super::writeback::{Backlog, close, sync};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::escape_path;
use crate::model::remedy::Remedy;
use crate::runtime::audience::Readers;
use crate::runtime::undo::UndoLog;

pub struct OutputFile {
    pub file: Arc<File>,
    /// Its name in messages.
    pub label: String,
    path: PathBuf,
    /// `None` for a device or a FIFO, which is written in place.
    staged: Option<StagedOutput>,
    undo: Arc<UndoLog>,
}

impl OutputFile {
    pub fn create(path: &Path, replace: bool, undo: &Arc<UndoLog>) -> Result<Self> {
        let label = escape_path(path).to_string();
        let failed =
            |cause: io::Error| Error::io(format_args!("cannot create {label}"), cause).at(path);
        check_output(path).map_err(|cause| failed(cause.into()))?;
        let followed = Status::of_path(path);
        let existing = followed.ok();
        let is_standard_output = path.is_symlink()
            && Status::of(io::stdout()).is_ok_and(|output| {
                existing.is_some_and(|existing| existing.stamp.identity == output.stamp.identity)
            });
        let (file, staged) = match existing.map(|status| status.kind) {
            Some(Some(EntryKind::Directory)) => return Err(failed(SysError::IsADirectory.into())),
            Some(_) if is_standard_output => (
                io::stdout().as_handle().duplicate().map_err(failed)?.into(),
                None,
            ),
            Some(kind) if kind != Some(EntryKind::File) => (
                File::options().write(true).open(path).map_err(failed)?,
                None,
            ),
            _ if !replace && Status::of_name(path).is_ok() => return Err(already_exists(path)),
            _ => {
                let (file, staged) =
                    StagedOutput::create(path, followed, replace, &undo.step()?).map_err(failed)?;
                (file, Some(staged))
            }
        };
        if file.is_terminal() {
            return Err(Error::invalid(format_args!(
                "will not write an archive to {label}, which is a terminal"
            )));
        }
        Ok(Self {
            file: Arc::new(file),
            label,
            path: path.to_owned(),
            staged,
            undo: Arc::clone(undo),
        })
    }

    pub fn writer(&self) -> OutputWriter {
        OutputWriter {
            file: Arc::clone(&self.file),
            backlog: Backlog::default(),
        }
    }

    pub fn replaced_file(&self) -> Option<ReplacedFile> {
        self.staged.as_ref()?.replaced.clone()
    }

    /// Whether what is written is out of reach at once, as on a device or a FIFO.
    #[cfg(feature = "tar")]
    pub fn is_in_place(&self) -> bool {
        self.staged.is_none()
    }

    /// Opens the file as far as a new one would be, or the one that it replaces, but to none beyond
    /// `readers`.
    pub(super) fn open_to(&self, readers: Readers) -> Result<()> {
        match &self.staged {
            Some(staged) => staged.grant_access(self.file.as_handle(), readers, &self.undo.step()?),
            None => _ = restrict(self.file.as_handle(), readers),
        }
        Ok(())
    }

    /// Opens the file to no more than `readers`, and commits it.
    pub fn commit_for(self, readers: Readers) -> Result<()> {
        self.open_to(readers)?;
        self.commit_as_it_is()
    }

    /// Syncs the file, gives it its name, closes it, and syncs the name. It is for the caller to
    /// have given the file a mode.
    pub fn commit_as_it_is(self) -> Result<()> {
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::AlreadyExists => already_exists(&self.path),
            _ => Error::io(format_args!("cannot write {}", self.label), cause).at(&self.path),
        };
        // Some file systems report a lost write only at a close, which must be heard of before the
        // old file is replaced. An unnamed file has to stay open, but closing a duplicate does too.
        sync_and_close(self.file.try_clone().map_err(failed)?).map_err(failed)?;
        let directory = self
            .staged
            .as_ref()
            .map(|staged| Arc::clone(&staged.directory));
        if let Some(staged) = self.staged {
            staged
                .publish(&self.file, &self.undo.step()?)
                .map_err(failed)?;
        }
        if let Some(file) = Arc::into_inner(self.file) {
            close(file.into()).map_err(|cause| failed(cause.into()))?;
        }
        let Some(directory) = directory else {
            return Ok(());
        };
        // A directory that may be written but not read cannot be synced.
        match directory::open(
            directory.as_handle(),
            b"",
            Symlinks::Follow,
            Access::Reading,
        ) {
            Ok(directory) => sync(directory).map_err(|cause| failed(cause.into())),
            Err(_) => Ok(()),
        }
    }
}

pub struct OutputWriter {
    file: Arc<File>,
    backlog: Backlog,
}

impl AsHandle for OutputWriter {
    fn as_handle(&self) -> HandleRef<'_> {
        self.file.as_handle()
    }
}

impl Write for OutputWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // Whoever shares standard output can make it non-blocking.
        let len = Blocking(&self.file).write(bytes)?;
        self.backlog.add(&self.file, len);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn already_exists(path: &Path) -> Error {
    Error::new(
        ErrorKind::AlreadyExists,
        format_args!("{} already exists", escape_path(path)),
    )
    .at(path)
    .with_remedy(Remedy::ReplaceOutput)
}
