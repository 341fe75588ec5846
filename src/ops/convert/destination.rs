//! Where a new archive goes, whatever its format: a file, a descriptor or object storage.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use crate::model::error::Result;
use crate::runtime::context::Context;
#[cfg(feature = "remote")]
use crate::store::remote::{SizeEstimate, SizeHint, Upload, url};
use crate::sys::handle::{AsHandle, HandleRef};
use crate::sys::output::OutputFile;
use crate::write::{CreateOptions, refuse_plain_replacement};

/// Where a new archive goes.
pub struct Destination(Target);

enum Target {
    Path(PathBuf),
    Stream(Box<dyn OutputStream>),
    #[cfg(feature = "remote")]
    Url(String, SizeEstimate),
}

pub(super) trait OutputStream: Write + Send {
    /// The descriptor of the file that is written, if that may be a local file.
    fn descriptor(&self) -> Option<HandleRef<'_>>;
}

impl<T: Write + AsHandle + Send> OutputStream for T {
    fn descriptor(&self) -> Option<HandleRef<'_>> {
        Some(self.as_handle())
    }
}

#[cfg(feature = "remote")]
impl OutputStream for Upload {
    fn descriptor(&self) -> Option<HandleRef<'_>> {
        None
    }
}

struct WithoutDescriptor<W>(W);

impl<W: Write> Write for WithoutDescriptor<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

impl<W: Write + Send> OutputStream for WithoutDescriptor<W> {
    fn descriptor(&self) -> Option<HandleRef<'_>> {
        None
    }
}

/// What has yet to be given its name.
pub(super) enum Pending {
    Nothing,
    File(Box<OutputFile>),
    #[cfg(feature = "remote")]
    Upload(Upload),
}

impl Pending {
    pub fn commit(self) -> Result<()> {
        match self {
            Self::Nothing => Ok(()),
            Self::File(file) => file.commit(),
            #[cfg(feature = "remote")]
            Self::Upload(upload) => upload.commit(),
        }
    }
}

impl Destination {
    /// The archive is written aside and synced, and only then takes this name. A device or a FIFO
    /// is written in place.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self(Target::Path(path.into()))
    }

    /// The archive is written to `out`, such as standard output, and flushed.
    pub fn descriptor(out: impl Write + AsHandle + Send + 'static) -> Self {
        Self(Target::Stream(Box::new(out)))
    }

    /// The archive is written to `out`, and flushed. For a file, use [`descriptor`](Self::descriptor),
    /// which keeps the file out of its own archive and as private as what it holds.
    pub fn writer(out: impl Write + Send + 'static) -> Self {
        Self(Target::Stream(Box::new(WithoutDescriptor(out))))
    }

    /// The archive is uploaded in parts to `s3://BUCKET/KEY`, which is reached by the `AWS_*`
    /// variables. It appears there whole or not at all. The parts are held in memory, so
    /// [`Settings::memory`](crate::Settings::memory) bounds its size.
    #[cfg(feature = "remote")]
    pub fn url(url: impl Into<String>) -> Self {
        Self(Target::Url(
            url.into(),
            SizeEstimate::Ready(SizeHint::Unknown),
        ))
    }

    /// Gives an upload the means to choose the size of its parts.
    #[cfg(feature = "remote")]
    pub(super) fn expecting(mut self, size: SizeEstimate) -> Self {
        if let Target::Url(_, estimate) = &mut self.0 {
            *estimate = size;
        }
        self
    }

    /// Returns what to write to, its name in messages, and what to commit once all is written.
    pub(super) fn open(
        self,
        options: &CreateOptions,
        context: &Arc<Context>,
    ) -> Result<(Box<dyn OutputStream>, String, Pending)> {
        let replace = options.replace;
        Ok(match self.0 {
            Target::Stream(out) => (out, "the archive".into(), Pending::Nothing),
            Target::Path(path) => {
                refuse_plain_replacement(&path, options)?;
                let file = OutputFile::create(&path, replace, &context.monitor().undo)?;
                let (out, label) = (Box::new(file.writer()), file.label.clone());
                (out, label, Pending::File(file.into()))
            }
            #[cfg(feature = "remote")]
            Target::Url(address, estimate) => {
                let upload = Upload::create(&address, replace, estimate, context)?;
                let (out, label) = (Box::new(upload.clone()), url::label(&address));
                (out, label, Pending::Upload(upload))
            }
        })
    }
}
