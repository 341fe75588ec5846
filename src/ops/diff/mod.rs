//! Comparing an archive with the disk.

mod comparer;
mod lister;

use std::path::Path;
use std::sync::Arc;

use super::extract::ExtractOptions;
use crate::model::error::{Error, Result};
use crate::model::name::escape_path;
use crate::read::archive::Archive;
use crate::runtime::monitor::Report;
use crate::sys::location::open_base;
use crate::sys::status::Status;
use comparer::Comparer;
use lister::Lister;

impl Archive {
    /// Compares the selected entries, content and metadata, with what is under `directory`.
    ///
    /// Each difference is a warning of the kind [`WarningKind::Different`], as is each name that is
    /// in a directory on the disk but not in the archive. Of `options`, the selection, the stripping
    /// and those for owners apply.
    ///
    /// # Errors
    ///
    /// Fails if `directory` cannot be entered, or a pattern matches nothing.
    pub fn diff(
        &mut self,
        directory: impl AsRef<Path>,
        options: &ExtractOptions,
    ) -> Result<Report> {
        let directory = directory.as_ref();
        let base = open_base(directory).map_err(|cause| {
            Error::io(
                format_args!("cannot enter {}", escape_path(directory)),
                cause,
            )
        })?;
        let own = Status::of(self.storage()?.file)
            .ok()
            .map(|status| status.stamp.identity);
        self.announce_total(&options.selection)?;
        let comparer = Arc::new(Comparer::new(&self.origin.context, options));
        let mut lister = Lister::new(&comparer, options, base, own)?;
        let mut scatter = self.indexed_scatter(Arc::clone(&comparer))?;
        let entries = self.offer_all(&options.selection, &mut lister, &mut scatter)?;
        lister.advance(None);
        entries.finish()?;
        Ok(self.report())
    }
}
