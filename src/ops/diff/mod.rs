//! Comparing an archive with the disk.

mod comparer;
mod content;
mod findings;
mod links;
mod lister;
mod metadata;
mod twins;

use std::path::Path;
use std::sync::Arc;

use super::extract::ExtractOptions;
use crate::model::error::{Error, Result};
use crate::model::name::escape_path;
use crate::read::archive::Archive;
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::matcher;
use crate::read::operation::{announce_total, indexed_scatter, offer_all};
use crate::runtime::locks::lock;
use crate::runtime::monitor::Report;
use crate::sys::handle::Handle;
use crate::sys::location::open_base;
use crate::sys::status::{Identity, Stamp};
use comparer::Comparer;
pub(super) use findings::{Findings, Unwanted};
use lister::Lister;
pub(super) use metadata::has_attributes;

impl Archive {
    /// Compares the selected entries, content and metadata, with what is under `directory`.
    ///
    /// Each difference is a warning of the kind [`Different`](crate::WarningKind::Different), as is
    /// each name that is in a directory on the disk but not in the archive. Of `options`, all apply
    /// but those for taken names, broken files and the size limit.
    ///
    /// # Errors
    ///
    /// Fails if `directory` cannot be entered, or a pattern matches nothing.
    pub fn diff(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let (operation, base) = (self.begin(), enter(directory.as_ref())?);
        let catalog = operation.catalog_for(&options.selection)?;
        announce_total(&catalog, &options.selection)?;
        let mut comparer = Comparer::new(operation.context(), base, options, None, Vec::new());
        comparer.allows_rounding = catalog.blocks.members.is_some();
        compare(&catalog, &Arc::new(comparer), operation.stamp())?;
        Ok(operation.report())
    }
}

fn enter(directory: &Path) -> Result<Arc<Handle>> {
    let failed = |cause| {
        Error::io(
            format_args!("cannot enter {}", escape_path(directory)),
            cause,
        )
    };
    open_base(directory).map_err(|cause| failed(cause).at(directory))
}

/// `own` is the stamp of the archive's file.
fn compare(catalog: &Catalog, comparer: &Arc<Comparer>, own: Option<Stamp>) -> Result<()> {
    let selection = &comparer.options.selection;
    let mut lister = Lister::new(comparer, matcher(catalog, selection)?, own);
    let mut scatter = indexed_scatter(catalog, Arc::clone(comparer));
    let entries = offer_all(catalog, selection, &mut lister, &mut scatter)?;
    lister.advance(None);
    comparer.compare_links();
    entries.finish()
}

/// Like [`Archive::diff`], but for a program to act on.
pub(super) fn find_differences(
    catalog: &Catalog,
    directory: &Path,
    options: &ExtractOptions,
    own: Option<Stamp>,
    used_files: Vec<Identity>,
) -> Result<Findings> {
    let base = match enter(directory) {
        Err(error) if error.io_kind() == std::io::ErrorKind::NotFound => {
            return Ok(Findings {
                is_absent: true,
                ..Findings::default()
            });
        }
        base => base?,
    };
    let findings = Some(Findings::default());
    let context = &catalog.archive().context;
    let comparer = Arc::new(Comparer::new(context, base, options, findings, used_files));
    compare(catalog, &comparer, own)?;
    let findings = comparer.findings.as_ref().expect("it was given some");
    Ok(std::mem::take(&mut *lock(findings)))
}
