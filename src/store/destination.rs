//! Where a new archive goes: a file, a descriptor, any writer, object storage, or a folder of volumes.

use std::io::Write;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::folder::FolderAddress;
use super::pending::{Commit, OutputStream, PendingArchive};
#[cfg(feature = "remote")]
use super::remote::{SizeEstimate, SizeHint, Upload, url};
use crate::format::names::Format;
use crate::model::error::{Error, Result};
use crate::model::name::escape_path;
use crate::runtime::context::Context;
use crate::sys::handle::{AsHandle, HandleRef};
use crate::sys::output::OutputFile;

/// Where a new archive goes, and in which format. Any path converts into one.
///
/// The format is the one that a path or URL [ends in](Format::of_path), and otherwise hufpack's own.
/// One that ends in a slash is a folder of volumes, and so is a directory that holds one already.
pub struct Destination {
    target: Target,
    format: Option<Format>,
}

enum Target {
    Path(PathBuf),
    Stream(Box<dyn OutputStream>),
    #[cfg(feature = "remote")]
    Url(String, SizeEstimate),
}

impl<P: AsRef<Path>> From<P> for Destination {
    fn from(path: P) -> Self {
        Self::path(path.as_ref())
    }
}

impl Destination {
    fn new(target: Target) -> Self {
        let format = None;
        Self { target, format }
    }

    /// The archive is written aside and synced, and only then takes this name. A device or a FIFO
    /// is written in place.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self::new(Target::Path(path.into()))
    }

    /// The archive is written to `out`, such as standard output, and flushed.
    pub fn descriptor(out: impl Write + AsHandle + Send + 'static) -> Self {
        Self::new(Target::Stream(Box::new(out)))
    }

    /// The archive is written to `out`, and flushed. For a file, use [`descriptor`](Self::descriptor),
    /// which keeps the file out of its own archive and as private as what it holds.
    pub fn writer(out: impl Write + Send + 'static) -> Self {
        Self::new(Target::Stream(Box::new(WithoutDescriptor(out))))
    }

    /// The archive is uploaded in parts to `s3://BUCKET/KEY`, which is reached by the `AWS_*`
    /// variables. It appears there whole or not at all. The parts are held in memory, so
    /// [`Settings::memory`](crate::Settings::memory) bounds its size.
    #[cfg(feature = "remote")]
    pub fn url(url: impl Into<String>) -> Self {
        Self::new(Target::Url(
            url.into(),
            SizeEstimate::Ready(SizeHint::Unknown),
        ))
    }

    /// Writes `format`, whatever the name.
    #[must_use]
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// The format that has been chosen, or that the name calls for. Fails if that cannot be written.
    pub(crate) fn chosen_format(&self) -> Result<Format> {
        if self.folder().is_some() {
            if self.format.is_some_and(|format| format != Format::Hufpack) {
                return Err(Error::invalid("a folder can hold only a hufpack archive"));
            }
            return Ok(Format::Hufpack);
        }
        let name = match &self.target {
            Target::Path(path) => path.clone(),
            Target::Stream(_) => PathBuf::new(),
            #[cfg(feature = "remote")]
            Target::Url(address, _) => url::label(address).into(),
        };
        match self.format.or_else(|| Format::of_path(&name)) {
            Some(format) => Ok(format),
            None if Format::is_unwritable(&name) => Err(Error::invalid(format_args!(
                "{} is named as a format that hufpack does not write; end it in .hpk, .tar, .tar.gz, .tar.zst, .tar.xz or .zip",
                escape_path(&name)
            ))),
            None => Ok(Format::Hufpack),
        }
    }

    pub(crate) fn folder(&self) -> Option<FolderAddress> {
        match &self.target {
            Target::Path(path) => FolderAddress::of_path(path),
            Target::Stream(_) => None,
            #[cfg(feature = "remote")]
            Target::Url(address, _) => FolderAddress::of_url(address),
        }
    }

    /// The name of the local file that is to be made, if it is one.
    pub(crate) fn local_path(&self) -> Option<&Path> {
        match &self.target {
            Target::Path(path) => Some(path),
            _ => None,
        }
    }

    /// Gives an upload the means to choose the size of its parts.
    #[cfg(feature = "remote")]
    pub(crate) fn expecting(mut self, size: SizeEstimate) -> Self {
        if let Target::Url(_, estimate) = &mut self.target {
            *estimate = size;
        }
        self
    }

    /// Tells an upload that it will be a copy of an archive of `len` bytes.
    #[cfg(feature = "remote")]
    pub(crate) fn expecting_a_copy_of(self, len: u64) -> Self {
        self.expecting(SizeEstimate::Ready(SizeHint::CopyOf(len)))
    }

    /// Opens it for writing, if it is no folder. Unless `replace` is set, its name must be free.
    pub(crate) fn open(self, replace: bool, context: &Arc<Context>) -> Result<PendingArchive> {
        let (out, label, commit): (Box<dyn OutputStream>, _, _) = match self.target {
            Target::Stream(out) => {
                let commit = Commit::of_stream(&*out);
                (out, "the output".into(), commit)
            }
            Target::Path(path) => {
                let file = OutputFile::create(&path, replace, &context.monitor().undo)?;
                let label = file.label.clone();
                (Box::new(file.writer()), label, Commit::File(file.into()))
            }
            #[cfg(feature = "remote")]
            Target::Url(address, estimate) => {
                let upload = Upload::create(&address, replace, estimate, context)?;
                let out = Box::new(WithoutDescriptor(upload.clone()));
                (out, url::label(&address), Commit::Upload(upload))
            }
        };
        Ok(PendingArchive::new(out, label, commit, context))
    }
}

struct WithoutDescriptor<W>(W);

impl<W: Write> Write for WithoutDescriptor<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write + Send> OutputStream for WithoutDescriptor<W> {
    fn descriptor(&self) -> Option<HandleRef<'_>> {
        None
    }
}
