//! Restoring entries to a directory.
//!
//! One thread decides, in order, what becomes of each entry and makes the directories. Workers
//! write everything else. Hard links follow, and directories get their metadata last.

mod claims;
mod directories;
mod draft;
mod files;
mod limit;
mod links;
#[cfg(feature = "tar")]
mod members;
mod options;
mod piped;
mod place;
mod plan;
mod prior;
mod replace;

use std::path::Path;
use std::sync::Arc;

use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::name::escape_path;
use crate::model::remedy::Remedy;
use crate::read::archive::Archive;
use crate::read::index::catalog::Catalog;
use crate::read::operation::{Operation, announce_total, indexed_scatter, offer_all};
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::root::Root;
pub(super) use limit::check_size;
pub use options::{Existing, ExtractOptions};
use piped::Ledger;
use place::ExtractTarget;
use plan::ExtractPlanner;

impl Archive {
    /// Restores entries under `directory`, which is made if need be. Nothing outside it is written,
    /// linked or changed, and no file is left under its name with wrong or partial content. The
    /// exception is a compressed tar file: its checksum comes at its end, so damage may be reported only
    /// after the files have been written.
    ///
    /// # Errors
    ///
    /// Fails if the disk is full or the [size limit](ExtractOptions::max_size) would be passed, and, after all else is done, if a
    /// pattern has matched nothing. What goes wrong with one entry is a problem in the report.
    pub fn extract(&self, directory: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let (operation, directory, selection) =
            (self.begin(), directory.as_ref(), &options.selection);
        if options.dry_run {
            return Err(Error::invalid("only a sync has a dry run"));
        }
        let open_target = || open_target(&operation, directory, options);
        #[cfg(feature = "tar")]
        if let Some(foreign) = operation.foreign().filter(|it| it.is_sequential()) {
            foreign.refuse_plain(&operation)?;
            members::extract(foreign, &operation, &open_target()?)?;
            return Ok(operation.report());
        }
        let (catalog, remedy) = if let Some(pipe) = operation.take_pipe() {
            let target = open_target()?;
            let (catalog, ledger) = piped::first_pass(pipe, &target, directory)?;
            check_size(&catalog, options, &|_| true)?;
            restore(&catalog, &target, Some(ledger), &|_| true)?;
            (catalog, Remedy::SaveAndRepair)
        } else {
            let catalog = operation.catalog_for(selection)?;
            let view = catalog.view(selection)?;
            announce_total(&catalog, selection)?;
            let target = open_target()?;
            check_size(&catalog, options, &|_| true)?;
            restore(&catalog, &target, None, &|_| true)?;
            let is_all = view == catalog.latest() || catalog.last_segment(selection).is_some();
            if is_all && !selection.has_patterns() {
                catalog.check_unlisted_frames(selection)?;
            }
            (catalog, Remedy::Repair)
        };
        if !selection.has_patterns()
            && let Some(overlap) = catalog.describe_overlap(selection)?
        {
            (operation.context()).advise(WarningKind::Notice, None, overlap, Remedy::ChooseSeries);
        }
        if catalog.parity_could_help() {
            let message = format_args!(
                "{} has parity, which may repair the damage",
                operation.archive.label
            );
            operation
                .context()
                .advise(WarningKind::Notice, None, message, remedy);
        }
        Ok(operation.report())
    }
}

pub(super) fn open_target(
    operation: &Operation,
    directory: &Path,
    options: &ExtractOptions,
) -> Result<Arc<ExtractTarget>> {
    let root = Root::open(directory).map_err(|cause| {
        Error::io(
            format_args!("cannot extract into {}", escape_path(directory)),
            cause,
        )
        .at(directory)
    })?;
    Ok(Arc::new(ExtractTarget::new(
        operation.context(),
        root,
        directory,
        options,
    )))
}

/// Restores those of the selected entries for which `is_chosen` holds.
pub(super) fn restore_chosen(
    catalog: &Catalog,
    target: &Arc<ExtractTarget>,
    is_chosen: &dyn Fn(&Entry) -> bool,
) -> Result<()> {
    restore(catalog, target, None, is_chosen)
}

/// Like [`restore_chosen`], with what a pipe's first pass has staged.
fn restore(
    catalog: &Catalog,
    target: &Arc<ExtractTarget>,
    mut ledger: Option<Ledger>,
    is_chosen: &dyn Fn(&Entry) -> bool,
) -> Result<()> {
    let mut scatter = indexed_scatter(catalog, Arc::clone(target));
    // The size has been checked, but hard links that have to become copies add to it.
    scatter.limit = target.options.max_size;
    if let Some(ledger) = &mut ledger {
        // Reading a block of the pipe a second time can cost another pass over the pipe's source.
        scatter.expect_shared_blocks();
        piped::publish_whole_trees(catalog, ledger, target, &mut scatter)?;
    }
    let mut planner = ExtractPlanner::new(target, ledger, is_chosen);
    let entries = offer_all(
        catalog,
        &target.options.selection,
        &mut planner,
        &mut scatter,
    )
    .and_then(|entries| planner.settle(&mut scatter).map(|()| entries));
    drop(scatter);
    target.context.check_cancelled()?;
    planner.finish();
    entries?.finish()
}
