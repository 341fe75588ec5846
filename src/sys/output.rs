//! A new archive file, which appears whole under its name or not at all.

use std::fs::File;
use std::io::{self, IsTerminal, Seek, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, openat};
use rustix::process::geteuid;

use super::directory::{self, Symlinks};
use super::location::open_base;
use super::restore::copy_access;
use super::staged::{Parent, Staged};
use super::status::{Identity, Status};
use super::writeback::{Backlog, sync};
use super::{Errno, Syscall, path_of};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::escape_path;
use crate::model::remedy::Remedy;
use crate::runtime::undo::{Step, UndoLog};

pub struct OutputFile {
    pub file: Arc<File>,
    /// Its name in messages.
    pub label: String,
    /// The file that has the name now, if any.
    pub replaced: Option<Identity>,
    /// `None` for a device or a FIFO, which is written in place.
    aside: Option<StagedOutput>,
    undo: Arc<UndoLog>,
}

struct StagedOutput {
    directory: Arc<OwnedFd>,
    name: Vec<u8>,
    replace: bool,
    /// The file being replaced, if the new one is to be as private as that.
    model: Option<Status>,
    /// `None` while the file has no name at all, and so would not even outlast `kill -9`.
    staged: Option<Staged>,
}

impl OutputFile {
    pub fn create(path: &Path, replace: bool, undo: &Arc<UndoLog>) -> Result<Self> {
        let label = escape_path(path).to_string();
        let failed = |cause: io::Error| Error::io(format_args!("cannot create {label}"), cause);
        let bytes = path.as_os_str().as_bytes();
        let existing = Status::following(CWD, bytes).ok();
        let replaced = existing.map(|status| status.stamp.identity);
        let is_standard_output = path.is_symlink()
            && Status::of(io::stdout())
                .ok()
                .map(|status| status.stamp.identity)
                == replaced;
        let (file, aside) = match existing.map(|status| status.kind) {
            Some(Some(EntryKind::Directory)) => return Err(failed(Errno::ISDIR.into())),
            Some(_) if is_standard_output => (
                io::stdout()
                    .as_fd()
                    .try_clone_to_owned()
                    .map_err(failed)?
                    .into(),
                None,
            ),
            Some(kind) if kind != Some(EntryKind::File) => (
                File::options().write(true).open(path).map_err(failed)?,
                None,
            ),
            _ if !replace && Status::at(CWD, bytes).is_ok() => return Err(already_exists(&label)),
            _ => {
                let (file, aside) =
                    StagedOutput::create(path, replace, &undo.step()?).map_err(failed)?;
                (file, Some(aside))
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
            replaced,
            aside,
            undo: Arc::clone(undo),
        })
    }

    pub fn writer(&self) -> OutputWriter {
        OutputWriter {
            file: Arc::clone(&self.file),
            backlog: Backlog::default(),
        }
    }

    /// Whether what is written is out of reach at once, as on a device or a FIFO.
    pub fn is_in_place(&self) -> bool {
        self.aside.is_none()
    }

    /// Syncs the file, gives it its name, and syncs that.
    pub fn commit(self) -> Result<()> {
        let failed = |cause: io::Error| match cause.kind() {
            io::ErrorKind::AlreadyExists => already_exists(&self.label),
            _ => Error::io(format_args!("cannot write {}", self.label), cause),
        };
        sync(&self.file).map_err(|cause| failed(cause.into()))?;
        let Some(aside) = self.aside else {
            return Ok(());
        };
        let directory = Arc::clone(&aside.directory);
        aside
            .publish(&self.file, &self.undo.step()?)
            .map_err(failed)?;
        // A directory that may be written but not read cannot be synced.
        match directory::open(directory.as_fd(), b"", Symlinks::Follow, OFlags::RDONLY) {
            Ok(directory) => sync(directory).map_err(|cause| failed(cause.into())),
            Err(_) => Ok(()),
        }
    }
}

pub struct OutputWriter {
    file: Arc<File>,
    backlog: Backlog,
}

impl Write for OutputWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let len = self.file.write(bytes)?;
        self.backlog.add(&self.file, len);
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn already_exists(label: &str) -> Error {
    Error::new(
        ErrorKind::AlreadyExists,
        format_args!("{label} already exists"),
    )
    .with_remedy(Remedy::ReplaceOutput)
}

impl StagedOutput {
    fn create(path: &Path, replace: bool, step: &Step) -> io::Result<(File, Self)> {
        if path.as_os_str().as_bytes().ends_with(b"/") {
            return Err(Errno::ISDIR.into());
        }
        // Replacing goes through a symbolic link, as writing would.
        let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let mut aside = Self {
            directory: open_base(path.parent().ok_or(Errno::NOENT)?)?,
            name: path.file_name().ok_or(Errno::NOENT)?.as_bytes().to_vec(),
            replace,
            model: None,
            staged: None,
        };
        match Status::at(&aside.directory, &aside.name) {
            Err(cause @ Errno::NAMETOOLONG) => return Err(cause.into()),
            Ok(old) if old.is(EntryKind::File) => {
                // In a directory like `/tmp`, anyone could have put it there to be given the archive.
                let is_shared = Status::of(&aside.directory)?.mode & 0o1002 == 0o1002;
                aside.model = Some(old).filter(|_| !is_shared || old.uid == geteuid().as_raw());
            }
            _ => {}
        }
        match aside.open(b".", OFlags::TMPFILE) {
            Ok(file) if Path::new(&path_of(&file)).is_symlink() => Ok((file, aside)),
            _ => {
                let (staged, file) = aside.create_named(step)?;
                aside.staged = Some(staged);
                Ok((file, aside))
            }
        }
    }

    fn open(&self, name: &[u8], how: OFlags) -> Syscall<File> {
        let mode = Mode::from_raw_mode(if self.model.is_some() { 0o600 } else { 0o666 });
        let flags = how | OFlags::RDWR | OFlags::CLOEXEC;
        let file = openat(&self.directory, name, flags, mode)?;
        if let Some(old) = self.model {
            copy_access(self.directory.as_fd(), &self.name, old, file.as_fd());
        }
        Ok(file.into())
    }

    fn parent(&self) -> Parent<'_> {
        Parent {
            root: &self.directory,
            path: b"",
        }
    }

    fn create_named(&self, step: &Step) -> io::Result<(Staged, File)> {
        let create = |name: &[u8]| self.open(name, OFlags::CREATE | OFlags::EXCL);
        Ok(Staged::create(step, self.parent(), create)?)
    }

    fn publish(mut self, mut file: &File, step: &Step) -> io::Result<()> {
        let link = |name: &[u8]| {
            linkat(
                CWD,
                path_of(file),
                &self.directory,
                name,
                AtFlags::SYMLINK_FOLLOW,
            )
        };
        let staged = match self.staged.take() {
            Some(staged) => staged,
            None if link(&self.name).is_ok() => return Ok(()),
            None => match Staged::create(step, self.parent(), link) {
                Ok((staged, ())) => staged,
                // The file system makes unnamed files but will not name them.
                Err(_) => {
                    let (staged, mut copy) = self.create_named(step)?;
                    file.rewind()?;
                    io::copy(&mut file, &mut copy)?;
                    sync(copy)?;
                    staged
                }
            },
        };
        match self.replace {
            true => staged.rename_over(self.directory.as_fd(), &self.name)?,
            false => staged.rename_new(self.directory.as_fd(), &self.name)?,
        }
        staged.settle(step);
        Ok(())
    }
}
