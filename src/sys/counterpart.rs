//! The compressed or decompressed form of one file, which takes that file's mode, owner and times.

use std::fs::{FileTimes, Metadata, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use super::output::OutputFile;
use crate::model::error::{Error, Result};
use crate::runtime::monitor::Monitor;

/// A file that appears whole under its name, or not at all.
pub struct Counterpart {
    output: OutputFile,
    original: Option<Metadata>,
}

impl Counterpart {
    /// Starts the file `path`. Only an `original` that is a regular file passes anything on.
    pub fn create(
        path: &Path,
        replace: bool,
        original: Option<&Metadata>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let output = OutputFile::create(path, replace, &monitor.undo)?;
        let original = original.filter(|original| original.is_file() && !output.is_in_place());
        // The mode comes before the content, so a private file's is never open to others.
        if let Some(original) = original {
            let file = &*output.file;
            let has_group = fchown(file, None, Some(original.gid())).is_ok();
            let mode = original.mode() & if has_group { 0o777 } else { 0o707 };
            // Some file systems have no modes, and only root may give a file away.
            _ = file.set_permissions(Permissions::from_mode(mode));
            _ = fchown(file, Some(original.uid()), None);
        }
        let original = original.cloned();
        Ok(Self { output, original })
    }

    /// Where the content goes.
    pub fn writer(&self) -> impl Write + Send + use<> {
        self.output.writer()
    }

    /// Whether the content goes to a device or a pipe, and so is not kept under the name.
    pub fn is_in_place(&self) -> bool {
        self.output.is_in_place()
    }

    /// Sets the times, syncs the file, and gives it its name.
    pub fn commit(self) -> Result<()> {
        let copy_times = |original: &Metadata| -> io::Result<()> {
            let times = FileTimes::new().set_accessed(original.accessed()?);
            (self.output.file).set_times(times.set_modified(original.modified()?))
        };
        match self.original.as_ref().map(copy_times) {
            // Where a mount gives every file to one user, nobody else may set times.
            Some(Err(cause)) if cause.kind() != io::ErrorKind::PermissionDenied => {
                let label = &self.output.label;
                Err(Error::io(
                    format_args!("cannot set the time of {label}"),
                    cause,
                ))
            }
            _ => self.output.commit(),
        }
    }
}

/// Whether both have the same device and inode number.
pub fn is_same_file(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino()) == (b.dev(), b.ino())
}

/// Whether `now` shows the file that `before` did, with the same size and times.
pub fn is_unchanged(before: &Metadata, now: &Metadata) -> bool {
    let times = |it: &Metadata| [it.mtime(), it.mtime_nsec(), it.ctime(), it.ctime_nsec()];
    is_same_file(before, now) && (before.len(), times(before)) == (now.len(), times(now))
}
