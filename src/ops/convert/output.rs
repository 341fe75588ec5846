//! Filling a destination in any format: from the disk, from an archive, or through a sink.

use std::sync::Arc;

use super::archive_sink::write_archive;
use super::foreign_sink::{write_failure, write_foreign};
use super::format::refuse_plaintext;
#[cfg(feature = "zip")]
use crate::foreign::zip::{MANIFEST, MIMETYPE};
use crate::format::names::Format;
use crate::model::error::Result;
use crate::model::member::MemberSink;
use crate::model::select::Selection;
use crate::ops::rewrite::{Plan, Transfer, rewrite};
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::store::destination::Destination;
use crate::store::pending::PendingArchive;
use crate::write::{CreateOptions, Inputs, OwnFiles, open_output, read_paths};

/// A destination that is open to be filled.
pub struct Output<'a> {
    archive: PendingArchive,
    format: Format,
    context: &'a Arc<Context>,
    options: &'a CreateOptions,
}

impl<'a> Output<'a> {
    pub fn create(
        format: Format,
        destination: Destination,
        context: &'a Arc<Context>,
        options: &'a CreateOptions,
    ) -> Result<Self> {
        format.check(options)?;
        if format != Format::Hufpack {
            refuse_plaintext(format.noun(), options)?;
        }
        Ok(Self {
            archive: open_output(destination, context, options)?,
            format,
            context,
            options,
        })
    }

    /// Writes all that `inputs` hold, apart from the output itself, and commits it.
    pub fn fill_from_disk(self, inputs: Inputs) -> Result<Report> {
        let (context, options) = (self.context, self.options);
        let (label, own_files) = (
            self.archive.label.clone(),
            OwnFiles::of_output(&self.archive)?,
        );
        #[cfg(feature = "zip")]
        let inputs = self.in_zip_order(inputs);
        self.fill(|sink| {
            let closed = read_paths(inputs, own_files, context, options, sink)?.close();
            closed.map_err(|cause| write_failure(&label)(cause.into()))
        })
    }

    /// A zip file has its members in the order given, apart from one that its name calls for first.
    #[cfg(feature = "zip")]
    fn in_zip_order(&self, mut inputs: Inputs) -> Inputs {
        inputs.rules.keeps_order = self.format == Format::Zip;
        if let Some(first) = self.first_member() {
            inputs.lead_with(first);
        }
        inputs
    }

    /// The path of the member that must come first, if the output's name calls for one.
    pub fn first_member(&self) -> Option<&'static [u8]> {
        #[cfg(feature = "zip")]
        if self.format.is_document(&self.archive.label) {
            return Some(MIMETYPE);
        } else if self.format.is_jar(&self.archive.label) {
            return Some(MANIFEST);
        }
        None
    }

    /// Writes the selected part of an archive anew, history included, and commits it.
    pub fn fill_from_archive(self, catalog: &Catalog, selection: &Selection) -> Result<Report> {
        let plan = Plan::selected(catalog, selection)?;
        let transfer = Transfer::for_conversion(&plan, self.options);
        let label = self.archive.label.clone();
        let options = self.options.for_folder(self.archive.folder());
        let (archive, archive_bytes) =
            rewrite(&plan, transfer, (self.archive, &label), &options, None)?;
        archive.commit()?;
        Ok(Report {
            archive_bytes,
            ..self.context.report()
        })
    }

    /// Writes what `fill` gives to its sink, and commits it.
    pub fn fill(self, fill: impl FnOnce(&mut dyn MemberSink) -> Result<()>) -> Result<Report> {
        let Self {
            mut archive,
            format,
            context,
            options,
        } = self;
        if format == Format::Hufpack {
            return write_archive(archive, context, options, fill);
        }
        let label = archive.label.clone();
        let staged = archive.file().filter(|output| !output.is_in_place());
        let file = staged.map(|output| Arc::clone(&output.file));
        let report = write_foreign(format, &mut archive, file, &label, context, options, fill)?;
        archive.commit()?;
        Ok(report)
    }
}
