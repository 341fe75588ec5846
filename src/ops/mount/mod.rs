//! Showing an archive as a read-only file system.

#[cfg(target_os = "linux")]
mod aliases;
#[cfg(target_os = "linux")]
mod fuse;
#[cfg(target_os = "linux")]
mod links;
mod options;
#[cfg(target_os = "linux")]
mod read_ahead;
#[cfg(target_os = "linux")]
mod tree;

use std::path::Path;

pub use options::MountOptions;

use crate::model::error::{Error, Result};
use crate::read::archive::Archive;
use crate::runtime::monitor::Report;

impl Archive {
    /// Shows the archive at `directory`, read-only and by default to this user alone, and returns
    /// when that has been unmounted. [`Monitor::cancel`](crate::Monitor::cancel) unmounts it too.
    ///
    /// Entries look as they would after [`extract`](Self::extract). Reading a file that is damaged
    /// or not whole fails with `EIO`, and is a problem in the [`Report`].
    ///
    /// # Errors
    ///
    /// Fails if `directory` is not one, if the selection has patterns, if the archive holds only a
    /// stream, or if the system is not Linux with FUSE.
    pub fn mount(&self, directory: impl AsRef<Path>, options: &MountOptions) -> Result<Report> {
        if options.selection.has_patterns() {
            return Err(Error::invalid("a mount cannot select paths"));
        }
        let operation = self.begin();
        serve(&operation.catalog()?, directory.as_ref(), options)?;
        Ok(operation.report())
    }
}

#[cfg(target_os = "linux")]
use fuse::serve;

#[cfg(not(target_os = "linux"))]
fn serve(_: &crate::read::index::catalog::Catalog, _: &Path, _: &MountOptions) -> Result<()> {
    let kind = crate::model::error::ErrorKind::Io(std::io::ErrorKind::Unsupported);
    Err(Error::new(kind, "only Linux can mount an archive"))
}
