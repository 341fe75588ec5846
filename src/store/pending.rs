//! A new archive that is being written, and has yet to appear at its destination.

use std::io::{self, Write};
use std::sync::Arc;

use super::folder::FolderWriter;
#[cfg(feature = "remote")]
use super::remote::Upload;
use crate::model::entry::EntryKind;
use crate::model::error::{Error, Result};
use crate::runtime::context::Context;
use crate::sys::access::restrict;
use crate::sys::handle::{AsHandle, Handle, HandleRef};
use crate::sys::output::OutputFile;
use crate::sys::status::Status;
use crate::sys::writeback::close;

pub(super) trait OutputStream: Write + Send {
    /// The descriptor of the file that is written, if that may be a local file.
    fn descriptor(&self) -> Option<HandleRef<'_>>;
}

impl<T: Write + AsHandle + Send> OutputStream for T {
    fn descriptor(&self) -> Option<HandleRef<'_>> {
        Some(self.as_handle())
    }
}

/// What makes the archive appear, once all of it is written.
pub(super) enum Commit {
    /// A pipe or a writer has had the bytes already.
    Nothing,
    /// A file that the caller has opened, as a shell does for standard output.
    CallersFile(Handle),
    File(Box<OutputFile>),
    #[cfg(feature = "remote")]
    Upload(Upload),
}

impl Commit {
    pub fn of_stream(out: &dyn OutputStream) -> Self {
        let is_file = |it: &HandleRef| Status::of(it).is_ok_and(|it| it.is(EntryKind::File));
        match out.descriptor().filter(is_file).map(|it| it.duplicate()) {
            Some(Ok(file)) => Self::CallersFile(file),
            _ => Self::Nothing,
        }
    }
}

/// The output of [`ArchiveWriter::create`](crate::ArchiveWriter::create). If it is dropped before
/// [`commit`](Self::commit), no file or object is left.
#[must_use = "the archive takes its name only in `commit`"]
pub struct PendingArchive {
    output: Output,
    /// The destination's name in messages.
    pub(crate) label: String,
    context: Arc<Context>,
}

enum Output {
    Single(Box<dyn OutputStream>, Commit),
    Folder(Box<FolderWriter>),
}

impl PendingArchive {
    pub(super) fn new(
        out: Box<dyn OutputStream>,
        label: String,
        commit: Commit,
        context: &Arc<Context>,
    ) -> Self {
        Self {
            output: Output::Single(out, commit),
            label,
            context: Arc::clone(context),
        }
    }

    pub(crate) fn in_folder(writer: FolderWriter) -> Self {
        Self {
            label: writer.transaction.container.label().into(),
            context: Arc::clone(&writer.transaction.context),
            output: Output::Folder(Box::new(writer)),
        }
    }

    pub(crate) fn folder(&self) -> Option<&FolderWriter> {
        match &self.output {
            Output::Folder(writer) => Some(writer),
            Output::Single(..) => None,
        }
    }

    /// Gives the finished archive its permissions and its name.
    ///
    /// # Errors
    ///
    /// Fails if the archive cannot be written, or its name has been taken meanwhile.
    pub fn commit(self) -> Result<()> {
        let commit = match self.output {
            Output::Folder(writer) => return writer.commit(),
            Output::Single(out, commit) => {
                drop(out);
                commit
            }
        };
        let readers = self.context.audience.readers();
        match commit {
            Commit::Nothing => Ok(()),
            Commit::CallersFile(file) => {
                // If the file is another user's, the caller has chosen to hand the archive over.
                _ = restrict(file.as_handle(), readers);
                close(file)
                    .map_err(|cause| Error::io(format_args!("cannot write {}", self.label), cause))
            }
            Commit::File(file) => file.commit_for(readers),
            #[cfg(feature = "remote")]
            Commit::Upload(upload) => upload.commit(),
        }
    }

    /// The descriptor of the file that is written, if that may be a local file.
    pub(crate) fn descriptor(&self) -> Option<HandleRef<'_>> {
        match &self.output {
            Output::Single(out, _) => out.descriptor(),
            Output::Folder(_) => None,
        }
    }

    /// The file that is written, if the destination is a path.
    pub(crate) fn file(&self) -> Option<&OutputFile> {
        match &self.output {
            Output::Single(_, Commit::File(file)) => Some(file),
            _ => None,
        }
    }

    fn out(&mut self) -> &mut dyn Write {
        match &mut self.output {
            Output::Single(out, _) => out,
            Output::Folder(writer) => writer,
        }
    }

    pub(crate) fn write_failure(&self, cause: impl Into<io::Error>) -> Error {
        Error::io(format_args!("cannot write {}", self.label), cause)
    }
}

impl Write for PendingArchive {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out().flush()
    }
}
