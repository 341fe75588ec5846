//! Comparing an archive with the disk.

mod comparer;
mod content;
mod links;
mod lister;
mod metadata;

use std::path::Path;
use std::sync::Arc;

use super::extract::ExtractOptions;
use crate::model::error::{Error, Result};
use crate::model::name::escape_path;
use crate::read::archive::Archive;
use crate::read::index::selected::matcher;
use crate::read::reading::{announce_total, indexed_scatter, offer_all};
use crate::runtime::monitor::Report;
use crate::sys::location::open_base;
use comparer::Comparer;
use lister::Lister;

impl Archive {
    /// Compares the selected entries, content and metadata, with what is under `directory`.
    ///
    /// Each difference is a warning of the kind [`Different`](crate::WarningKind::Different), as is each name that is
    /// in a directory on the disk but not in the archive. Of `options`, all apply but those for
    /// taken names, broken files and the size limit.
    ///
    /// # Errors
    ///
    /// Fails if `directory` cannot be entered, or a pattern matches nothing.
    pub fn diff(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let directory = directory.as_ref();
        let base = open_base(directory).map_err(|cause| {
            Error::io(
                format_args!("cannot enter {}", escape_path(directory)),
                cause,
            )
            .at(directory)
        })?;
        let reading = self.begin();
        let (catalog, selection) = (reading.catalog()?, &options.selection);
        announce_total(&catalog, selection)?;
        let comparer = Arc::new(Comparer::new(reading.context(), base, options));
        let mut lister = Lister::new(&comparer, matcher(&catalog, selection)?, reading.stamp());
        let mut scatter = indexed_scatter(&catalog, Arc::clone(&comparer));
        let entries = offer_all(&catalog, selection, &mut lister, &mut scatter)?;
        lister.advance(None);
        comparer.compare_links();
        entries.finish()?;
        Ok(reading.report())
    }
}
