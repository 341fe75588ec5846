//! A new output until it is whole: where it is to go, who may read it, and how it gets its name.

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::access::{restrict, withheld_bits};
use super::attributes::{DEFAULT_ACL, Subject};
use super::handle::{AsHandle, Handle, HandleRef};
use super::location::open_base;
use super::os::metadata::{HAS_NATIVE_ACLS, copy_native_acl};
use super::os::users::{own_user, umask};
use super::restore::{copy_access, set_mode};
use super::staged::{Parent, Staged};
use super::status::{Identity, Stamp, Status};
use super::writeback::{close, sync};
use super::{SysError, Syscall, files};
use crate::model::entry::EntryKind;
use crate::model::name;
use crate::runtime::audience::Readers;
use crate::runtime::undo::Step;

/// The file that has an output's name until the output is committed.
#[derive(Clone)]
pub struct ReplacedFile {
    pub stamp: Stamp,
    pub directory: Identity,
    pub name: Vec<u8>,
}

pub struct StagedOutput {
    pub directory: Arc<Handle>,
    name: Vec<u8>,
    replace: bool,
    pub replaced: Option<ReplacedFile>,
    /// The file being replaced, if the new one is to be as private as that.
    model: Option<Status>,
    /// `None` while the file has no name at all, and so would not even outlast `kill -9`.
    staged: Option<Staged>,
}

impl StagedOutput {
    /// `followed` is what the kernel finds at `path` when it follows links.
    pub fn create(
        path: &Path,
        followed: Syscall<Status>,
        replace: bool,
        step: &Step,
    ) -> io::Result<(File, Self)> {
        let path = final_path(path, followed)?;
        let mut output = Self {
            directory: open_base(path.parent().ok_or(SysError::NotFound)?)?,
            name: path
                .file_name()
                .ok_or(SysError::NotFound)?
                .as_encoded_bytes()
                .to_vec(),
            replace,
            replaced: None,
            model: None,
            staged: None,
        };
        files::check_new_name(&output.name)?;
        match Status::at(&output.directory, &output.name) {
            Err(cause @ SysError::NameTooLong) => return Err(cause.into()),
            Ok(old) if old.is(EntryKind::File) => {
                let directory = Status::of(&output.directory)?;
                output.replaced = Some(ReplacedFile {
                    stamp: old.stamp,
                    directory: directory.stamp.identity,
                    name: output.name.clone(),
                });
                // In a directory like `/tmp`, anyone could have put it there to be given the archive.
                let is_shared = directory.mode & 0o1002 == 0o1002
                    || HAS_NATIVE_ACLS && directory.mode & 0o077 != 0;
                output.model = Some(old).filter(|_| !is_shared || old.uid == own_user());
            }
            _ => {}
        }
        if let Some(file) = output.create_unnamed() {
            return Ok((file, output));
        }
        let (staged, file) = output.create_named(0o600, step)?;
        output.staged = Some(staged);
        Ok((file, output))
    }

    /// Gives `None` where there are no unnamed files, or no way to name them.
    fn create_unnamed(&self) -> Option<File> {
        // Before Linux 6.0, file systems without ACLs ignore the umask for an unnamed file. So it is
        // applied here, unless a default ACL takes its place as for any other new file.
        let default_acl = Subject::Named(self.directory.as_handle(), b".")
            .get(DEFAULT_ACL)
            .ok()?;
        let withheld = if default_acl.is_some() { 0 } else { umask()? };
        // A file that takes after another is private until it has that file's owner and ACL.
        let mode = if self.model.is_some() { 0o600 } else { 0o666 };
        files::create_unnamed(self.directory.as_handle(), mode & !withheld).map(File::from)
    }

    /// Gives the whole `file` its permissions. Until now it has been private, or has had no name.
    /// What the file system refuses leaves it more private.
    pub fn grant_access(&self, file: HandleRef, readers: Readers, step: &Step) {
        // Such a list cannot be narrowed, and so is taken whole or not at all.
        let take_native_acl = |name: &[u8], status: Status| {
            if HAS_NATIVE_ACLS && u32::from(status.mode) & withheld_bits(file, readers) == 0 {
                _ = copy_native_acl(self.directory.as_handle(), name, file);
            }
        };
        if let Some(old) = self.model {
            take_native_acl(&self.name, old);
            let model = Subject::Named(self.directory.as_handle(), &self.name);
            copy_access(model, old, file, || {
                umask().unwrap_or(0o077) | withheld_bits(file, readers)
            });
        } else if self.staged.is_none() {
            _ = restrict(file, readers);
        } else if let Ok((staged, sample)) = self.create_named(0o666, step)
            && let Ok(new) = Status::of(sample)
        {
            // An empty file shows what the umask, or a default ACL, gives a new one here.
            take_native_acl(&staged.name, new);
            let mode = u32::from(new.mode) & !withheld_bits(file, readers);
            _ = set_mode(Subject::Open(file), mode);
        }
    }

    fn parent(&self) -> Parent<'_> {
        Parent {
            root: &self.directory,
            path: b"",
        }
    }

    fn create_named(&self, mode: u32, step: &Step) -> io::Result<(Staged, File)> {
        let create = |name: &[u8]| files::create_readable(&self.directory, name, mode);
        let (staged, file) = Staged::create(step, self.parent(), create)?;
        Ok((staged, file.into()))
    }

    pub fn publish(mut self, mut file: &File, step: &Step) -> io::Result<()> {
        let link =
            |name: &[u8]| files::name_unnamed(file.as_handle(), self.directory.as_handle(), name);
        let staged = match self.staged.take() {
            Some(staged) => staged,
            None if link(&self.name).is_ok() => return Ok(()),
            None => match Staged::create(step, self.parent(), link) {
                Ok((staged, ())) => staged,
                // The file system makes unnamed files but will not name them.
                Err(_) => {
                    let (staged, mut copy) = self.create_named(0o600, step)?;
                    let model = Subject::Open(file.as_handle());
                    copy_access(model, Status::of(file)?, copy.as_handle(), || 0);
                    file.rewind()?;
                    io::copy(&mut file, &mut copy)?;
                    sync_and_close(copy)?;
                    staged
                }
            },
        };
        if self.replace {
            staged.rename_over(self.directory.as_handle(), &self.name)?
        } else {
            staged.rename_new(self.directory.as_handle(), &self.name)?
        }
        staged.settle(step);
        Ok(())
    }
}

pub fn sync_and_close(file: File) -> io::Result<()> {
    sync(&file)?;
    Ok(close(file.into())?)
}

/// The path that a new file is to have: replacing goes through a symbolic link, as writing would.
///
/// Reading a link is allowed even where following it is not, as for a stranger's link in `/tmp`. So
/// it must lead to just what the kernel reached by it, which is `followed`.
fn final_path(path: &Path, followed: Syscall<Status>) -> io::Result<PathBuf> {
    let followed = match followed {
        _ if name::of_path(path).ends_with(b"/") => return Err(SysError::IsADirectory.into()),
        // A link to nothing is itself replaced.
        Err(SysError::NotFound) => return Ok(path.to_owned()),
        Ok(_) if !path.is_symlink() => return Ok(path.to_owned()),
        followed => followed?,
    };
    let target = path.canonicalize()?;
    let found = Status::of_name(&target)?;
    if found.stamp.identity == followed.stamp.identity {
        Ok(target)
    } else {
        Err(io::Error::other(
            "the link changed while it was being followed",
        ))
    }
}
