//! Closing an archive's file to those who may not read what it holds.

use std::fs::File;
use std::io;
use std::path::Path;

use super::Syscall;
use super::attributes::{ACCESS_ACL, Subject};
use super::handle::{AsHandle, HandleRef};
use super::os::metadata::HAS_NATIVE_ACLS;
use super::os::users::own_user;
use super::restore::set_mode;
use super::status::Status;
use crate::model::entry::EntryKind;
use crate::runtime::audience::{Audience, Readers};

/// Who may read `file`. Anything but a regular file, such as a pipe, says nothing of that.
pub fn readers_of(file: HandleRef) -> Readers {
    match (Status::of(file), Subject::Open(file).get(ACCESS_ACL)) {
        (Ok(status), _) if !status.is(EntryKind::File) => Readers::Everyone,
        (Ok(status), Ok(acl)) => Readers::of(
            EntryKind::File,
            status.mode,
            Some(status.gid),
            acl.as_deref(),
        ),
        _ => Readers::Nobody,
    }
}

/// Who may read what was read from `path`. That of a FIFO is not known, and so is taken to be private.
pub fn readers_of_path(path: &Path) -> Readers {
    // Opening a FIFO again would wait.
    if !Status::of_path(path).is_ok_and(|it| it.is(EntryKind::File)) {
        return Readers::Nobody;
    }
    File::open(path).map_or(Readers::Nobody, |file| readers_of(file.as_handle()))
}

/// The permission bits that `file` must not have, if it is for `readers` alone.
pub fn withheld_bits(file: HandleRef, readers: Readers) -> u32 {
    // With an ACL, the group's bits would let in the users that it names too.
    let is_plainly_of = |group| {
        !HAS_NATIVE_ACLS
            && Status::of(file).is_ok_and(|status| status.gid == group)
            && Subject::Open(file).get(ACCESS_ACL) == Ok(None)
    };
    match readers {
        Readers::Everyone => 0,
        Readers::Group(group) if is_plainly_of(group) => 0o007,
        _ => 0o077,
    }
}

/// Takes from a regular `file` the permissions of all but `readers`. It fails only for a file that is
/// another user's, and not where the file system has no modes.
pub fn restrict(file: HandleRef, readers: Readers) -> Syscall<()> {
    let withheld = withheld_bits(file, readers);
    if withheld == 0 {
        return Ok(());
    }
    let status = Status::of(file)?;
    let mode = u32::from(status.mode);
    if !status.is(EntryKind::File) || mode & withheld == 0 {
        return Ok(());
    }
    // A mount without modes, as of FAT or SMB, gives all files to one user and shows them as programs.
    let is_another_users = status.uid != own_user() && mode & 0o100 == 0;
    match set_mode(Subject::Open(file), mode & !withheld) {
        Err(cause) if is_another_users => Err(cause),
        _ => Ok(()),
    }
}

/// Restricts a file that has a name already, each time before it gets something more private.
pub struct Restriction {
    applied: Readers,
    is_encrypted: bool,
}

impl Restriction {
    pub fn new(is_encrypted: bool) -> Self {
        Self {
            applied: Readers::Everyone,
            is_encrypted,
        }
    }

    /// Fails if plain content would be left open to those outside `audience`.
    pub fn keep_up(&mut self, file: HandleRef, audience: &Audience) -> io::Result<()> {
        let readers = audience.readers();
        if readers != self.applied && restrict(file, readers).is_err() && !self.is_encrypted {
            return Err(io::Error::new(
                io::ErrorKind::PermissionDenied,
                "it would hold private files, and only its owner can close it to others",
            ));
        }
        self.applied = readers;
        Ok(())
    }
}
