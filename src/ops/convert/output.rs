//! Filling a destination in any format: from the disk, from an archive, or through a sink.

use std::sync::Arc;

use super::archive_sink::write_archive;
use super::destination::{Destination, OutputStream, Pending};
use super::foreign_sink::{write_failure, write_foreign};
use super::format::Format;
use crate::model::error::{Error, Result};
use crate::model::member::MemberSink;
use crate::model::select::Selection;
use crate::ops::rewrite::rewrite;
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::write::{ArchiveWriter, CreateOptions, Inputs, OwnFiles, SegmentPlan, read_paths};

/// A destination that is open to be filled.
pub struct Output<'a> {
    out: Box<dyn OutputStream>,
    pending: Pending,
    label: String,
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
        let (out, label, pending) = destination.open(options.replace, context)?;
        Ok(Self {
            out,
            label,
            pending,
            format,
            context,
            options,
        })
    }

    /// Writes all that `inputs` hold, apart from the output itself, and commits the file.
    pub fn fill_from_disk(self, inputs: Inputs) -> Result<Report> {
        let (context, options) = (self.context, self.options);
        let mut own_files = OwnFiles::default();
        if let Pending::File(file) = &self.pending {
            own_files.replaced = file.replaced_file();
        }
        let added = (self.out.descriptor()).map_or(Ok(()), |file| own_files.add(file));
        added.map_err(|cause| Error::io(format_args!("cannot examine {}", self.label), cause))?;
        if self.format != Format::Hufpack {
            let label = self.label.clone();
            return self.fill(|sink| {
                let closed = read_paths(inputs, own_files, context, options, sink)?.close();
                closed.map_err(|cause| write_failure(&label)(cause.into()))
            });
        }
        let mut writer = ArchiveWriter::start(
            self.out,
            &self.label,
            Arc::clone(context),
            options,
            SegmentPlan::default(),
        )?;
        writer.skip_files(own_files);
        writer.add_inputs(inputs, None)?;
        let (_, report) = writer.finish()?;
        self.pending.commit()?;
        Ok(report)
    }

    /// Writes the selected part of an archive anew, history included, and commits the file.
    pub fn fill_from_archive(self, catalog: &Catalog, selection: &Selection) -> Result<Report> {
        if self.options.recovery == 0 && catalog.segments.iter().any(|it| it.has_parity) {
            let (input, output) = (&catalog.origin().label, &self.label);
            self.context
                .notice(format_args!("{input} has parity, but {output} gets none"));
        }
        let archive_bytes = rewrite(
            catalog,
            selection,
            (self.out, &self.label),
            self.options,
            None,
        )?;
        self.pending.commit()?;
        Ok(Report {
            archive_bytes,
            ..self.context.report()
        })
    }

    /// Writes what `fill` gives to its sink, and commits the file.
    pub fn fill(self, fill: impl FnOnce(&mut dyn MemberSink) -> Result<()>) -> Result<Report> {
        let Self {
            out,
            context,
            options,
            ..
        } = self;
        let label = &self.label;
        let report = match self.format {
            Format::Hufpack => write_archive(out, label, context, options, fill)?,
            format => write_foreign(format, out, label, context, options, fill)?,
        };
        self.pending.commit()?;
        Ok(report)
    }
}
