//! The compressed or decompressed form of one file, which takes that file's metadata.

use std::fs::{File, FileTimes, Metadata};
use std::io::{self, Write};
use std::path::Path;

use super::access::{readers_of, restrict};
use super::attributes::{
    ACCESS_ACL, CAPABILITIES, Omission, SECURITY_LABEL, Subject, explain, mirrors_acl,
};
use super::handle::AsHandle;
use super::os::metadata::{HAS_NATIVE_ACLS, set_mode, set_owner};
use super::output::OutputFile;
use super::restore::check_time;
use super::status::Status;
use super::{SysError, Syscall};
use crate::model::entry::{Attribute, EntryKind};
use crate::model::error::{Error, Result};
use crate::runtime::audience::Readers;
use crate::runtime::monitor::Monitor;

/// A file that appears whole under its name, or not at all.
pub struct SingleFileOutput {
    output: OutputFile,
    original: Option<Original>,
    copies_times: bool,
    /// The most who may read a file that has no original to take its mode from.
    readers: Readers,
}

/// The metadata that a file had before it was read.
struct Original {
    status: Status,
    /// For the access time, which a status lacks.
    metadata: Metadata,
    attributes: Vec<Attribute>,
    /// What those lack of its metadata.
    omission: Option<Omission>,
}

impl Original {
    fn of(file: &File) -> Option<Self> {
        let metadata = file.metadata().ok().filter(Metadata::is_file)?;
        let (attributes, omission) = Subject::Open(file.as_handle()).read_what_can_be();
        Some(Self {
            status: Status::of(file).ok()?,
            metadata,
            attributes,
            omission,
        })
    }

    fn copy_attribute(&self, name: &[u8], file: &File) -> Syscall<()> {
        let found = self.attributes.iter().find(|it| it.name == name);
        found.map_or(Ok(()), |it| {
            Subject::Open(file.as_handle()).set(name, &it.value)
        })
    }

    /// Gives `file` all but the times. Fails, having done what it can, if an attribute is not kept.
    /// The order matters: an attribute needs write permission, and a new owner clears capabilities.
    fn copy_to(&self, file: &File) -> Syscall<()> {
        let subject = Subject::Open(file.as_handle());
        let has_group = set_owner(subject, None, Some(self.status.gid)).is_ok();
        // The system's policy has the last word on a label.
        _ = self.copy_attribute(SECURITY_LABEL, file);
        let mut outcome = match self.omission {
            Some(Omission::Unreadable(cause)) => Err(cause),
            _ => Ok(()),
        };
        // The other `security.` attributes are seals of the content, which is not the same.
        for Attribute { name, value } in &self.attributes {
            if !name.starts_with(b"security.") && name != ACCESS_ACL && !mirrors_acl(name) {
                outcome = outcome.and(subject.set(name, value));
            }
        }
        // One may have been inherited from the directory.
        _ = subject.remove(ACCESS_ACL);
        let acl = if has_group || self.attributes.iter().all(|it| it.name != ACCESS_ACL) {
            self.copy_attribute(ACCESS_ACL, file)
        } else {
            Err(SysError::NotPermitted)
        };
        // Without its ACL or its group, the mode would let in other users than it did.
        let kept_bits = match (acl, has_group) {
            (Err(_), _) => 0o700,
            (Ok(()), false) => 0o707,
            (Ok(()), true) => 0o777,
        };
        // Some file systems have no modes, and only root may give a file away.
        _ = set_mode(subject, u32::from(self.status.mode) & kept_bits);
        _ = set_owner(subject, Some(self.status.uid), None);
        (outcome.and(acl)).and(self.copy_attribute(CAPABILITIES, file))
    }

    /// Says whether this user may set them.
    fn copy_times_to(&self, file: &File) -> io::Result<bool> {
        let times = FileTimes::new().set_accessed(self.metadata.accessed()?);
        match file.set_times(times.set_modified(self.metadata.modified()?)) {
            // Where a mount gives every file to one user, nobody else may set times.
            Err(cause) if cause.kind() == io::ErrorKind::PermissionDenied => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }
}

impl SingleFileOutput {
    /// Starts the file `path`. Only an `original` that is a regular file passes anything on.
    pub fn create(
        path: &Path,
        replace: bool,
        original: Option<&File>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let output = OutputFile::create(path, replace, &monitor.undo)?;
        let original = (original.filter(|_| !output.is_in_place())).and_then(Original::of);
        Ok(Self {
            output,
            original,
            copies_times: true,
            readers: Readers::Everyone,
        })
    }

    /// If `touch` is set, leaves the file the time of its writing.
    #[must_use]
    pub fn touching(mut self, touch: bool) -> Self {
        self.copies_times = !touch;
        self
    }

    /// Closes the file to those who may not read `input`, even if it takes no metadata from that.
    #[must_use]
    pub fn as_private_as(mut self, input: &File) -> Self {
        self.readers = readers_of(input.as_handle());
        if self.is_in_place() {
            keep_as_private(&*self.output.file, input);
        }
        self
    }

    /// Where the content goes.
    pub fn writer(&self) -> impl Write + Send + use<> {
        self.output.writer()
    }

    /// Whether the content goes to a device or a pipe, and so is not kept under the name.
    pub fn is_in_place(&self) -> bool {
        self.output.is_in_place()
    }

    /// Sets the metadata, syncs the file, and gives it its name. Returns a message if some of the
    /// metadata could not be kept.
    pub fn commit(self) -> Result<Option<String>> {
        let Some(original) = &self.original else {
            return self.output.commit_for(self.readers).map(|()| None);
        };
        if HAS_NATIVE_ACLS {
            // Its mode alone would leave the file private.
            let readers = Readers::of(EntryKind::File, original.status.mode, None, None);
            self.output.open_to(readers)?;
        }
        let (file, label) = (&self.output.file, &self.output.label);
        let has_set_times = self.copies_times
            && (original.copy_times_to(file)).map_err(|cause| {
                Error::io(format_args!("cannot set the time of {label}"), cause)
            })?;
        let shortfall = original.copy_to(file).err().map(|cause| {
            let cause = explain(cause);
            format!("cannot give {label} all of the extended attributes and ACLs: {cause}")
        });
        let unkept = match original.omission {
            Some(Omission::Unkept(what)) => Some(format!(
                "{label} is written without {what}, which hufpack does not keep"
            )),
            _ => None,
        };
        let wanted = original.status.stamp.modified;
        let is_moved =
            has_set_times && check_time(Subject::Open(file.as_handle()), wanted).is_err();
        let moved_time =
            is_moved.then(|| format!("cannot give {label} its time to within two seconds"));
        self.output.commit_as_it_is()?;
        Ok(shortfall.or(unkept).or(moved_time))
    }
}

/// Closes `output` to those who may not read `input`, if both are regular files.
pub fn keep_as_private(output: impl AsHandle, input: &File) {
    // If the output is another user's, the caller has chosen to hand the content over.
    _ = restrict(output.as_handle(), readers_of(input.as_handle()));
}
