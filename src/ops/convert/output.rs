//! Filling a destination in any format: from the disk, from an archive, or through a sink.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;

use super::archive_sink::write_archive;
use super::destination::{Destination, OutputStream, Pending};
use super::foreign_sink::{write_failure, write_foreign};
use super::format::Format;
#[cfg(feature = "zip")]
use crate::foreign::zip::{MANIFEST, MIMETYPE};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, Result};
use crate::model::member::MemberSink;
use crate::model::select::Selection;
use crate::ops::rewrite::{Plan, Transfer, rewrite};
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::sys::access::restrict;
use crate::sys::handle::{AsHandle, Handle, HandleRef};
use crate::sys::status::Status;
use crate::sys::writeback::close;
use crate::write::{ArchiveWriter, CreateOptions, Inputs, OwnFiles, SegmentPlan, read_paths};

/// A destination that is open to be filled.
pub struct Output<'a> {
    out: Box<dyn OutputStream>,
    pending: Unfinished,
    label: String,
    format: Format,
    context: &'a Arc<Context>,
    options: &'a CreateOptions,
}

/// What is left to do once all is written.
struct Unfinished {
    pending: Pending,
    /// A file that the caller has opened, as a shell does for standard output.
    callers_file: Option<Handle>,
}

impl Unfinished {
    fn commit(self, context: &Context) -> Result<()> {
        let readers = context.audience.readers();
        if let Some(file) = self.callers_file {
            // If the file is another user's, the caller has chosen to hand the archive over.
            _ = restrict(file.as_handle(), readers);
            close(file).map_err(|cause| write_failure("the archive")(cause.into()))?;
        }
        match self.pending {
            Pending::File(file) => file.commit_for(readers),
            other => other.commit(),
        }
    }
}

/// The output of [`ArchiveWriter::create`]. If it is dropped before [`commit`](Self::commit), no file
/// or object is left.
#[must_use = "the archive takes its name only in `commit`"]
pub struct PendingArchive {
    out: Box<dyn OutputStream>,
    pending: Unfinished,
    context: Arc<Context>,
}

impl PendingArchive {
    /// Gives the finished archive its permissions and its name.
    ///
    /// # Errors
    ///
    /// Fails if the archive cannot be written, or its name has been taken meanwhile.
    pub fn commit(self) -> Result<()> {
        drop(self.out);
        self.pending.commit(&self.context)
    }
}

impl Write for PendingArchive {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

impl ArchiveWriter<PendingArchive> {
    /// Starts an archive at `destination`. Once it is finished, [`PendingArchive::commit`] makes it
    /// appear there.
    ///
    /// # Errors
    ///
    /// Fails if an option is out of range, if `destination` exists and [`CreateOptions::replace`] is
    /// off, or if it cannot be written.
    pub fn create(destination: Destination, options: &CreateOptions) -> Result<Self> {
        let context = crate::sys::context(&options.settings)?;
        Output::create(Format::Hufpack, destination, &context, options)?.into_writer()
    }
}

/// Fails if `options` call for encryption. `noun` names a format that has none.
pub fn refuse_plaintext(noun: &str, options: &CreateOptions) -> Result<()> {
    if options.encrypts() {
        return Err(options.refuse_encryption(format_args!(
            "{noun} cannot have encryption, and a key or an encrypted input calls for it"
        )));
    }
    Ok(())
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
        let (out, label, pending) = destination.open(options, context)?;
        let is_file = |it: &HandleRef| Status::of(it).is_ok_and(|it| it.is(EntryKind::File));
        let callers_file = (out.descriptor().filter(is_file))
            .filter(|_| matches!(pending, Pending::Nothing))
            .and_then(|file| file.duplicate().ok());
        let pending = Unfinished {
            pending,
            callers_file,
        };
        Ok(Self {
            out,
            label,
            pending,
            format,
            context,
            options,
        })
    }

    fn own_files(&self) -> Result<OwnFiles> {
        let mut own_files = OwnFiles::default();
        if let Pending::File(file) = &self.pending.pending {
            own_files.replaced = file.replaced_file();
        }
        let added = (self.out.descriptor()).map_or(Ok(()), |file| own_files.add(file));
        added.map_err(|cause| Error::io(format_args!("cannot examine {}", self.label), cause))?;
        Ok(own_files)
    }

    /// A writer of a hufpack archive, whose paths pass over the output itself.
    fn into_writer(self) -> Result<ArchiveWriter<PendingArchive>> {
        let own_files = self.own_files()?;
        let out = PendingArchive {
            out: self.out,
            pending: self.pending,
            context: Arc::clone(self.context),
        };
        let (context, plan) = (Arc::clone(self.context), SegmentPlan::default());
        let mut writer = ArchiveWriter::start(out, &self.label, context, self.options, plan)?;
        writer.skip_files(own_files);
        Ok(writer)
    }

    /// Writes all that `inputs` hold, apart from the output itself, and commits the file.
    pub fn fill_from_disk(self, inputs: Inputs) -> Result<Report> {
        if self.format != Format::Hufpack {
            let (context, options) = (self.context, self.options);
            let (label, own_files) = (self.label.clone(), self.own_files()?);
            #[cfg(feature = "zip")]
            let inputs = self.in_zip_order(inputs);
            return self.fill(|sink| {
                let closed = read_paths(inputs, own_files, context, options, sink)?.close();
                closed.map_err(|cause| write_failure(&label)(cause.into()))
            });
        }
        let mut writer = self.into_writer()?;
        writer.add_inputs(inputs, None)?;
        let (archive, report) = writer.finish()?;
        archive.commit()?;
        Ok(report)
    }

    /// Writes an archive of one file with all that `content` gives, and commits it.
    pub fn fill_from_reader(self, name: &Path, content: impl Read) -> Result<Report> {
        let mut writer = self.into_writer()?;
        writer.add_stream_as_file(name, content)?;
        let (archive, report) = writer.finish()?;
        archive.commit()?;
        Ok(report)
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
        if self.format.is_document(&self.label) {
            return Some(MIMETYPE);
        } else if self.format.is_jar(&self.label) {
            return Some(MANIFEST);
        }
        None
    }

    /// Writes the selected part of an archive anew, history included, and commits the file.
    pub fn fill_from_archive(self, catalog: &Catalog, selection: &Selection) -> Result<Report> {
        let plan = Plan::selected(catalog, selection)?;
        let transfer = Transfer::for_conversion(&plan, self.options);
        let out = (self.out, &self.label[..]);
        let archive_bytes = rewrite(&plan, transfer, out, self.options, None)?;
        self.pending.commit(self.context)?;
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
        let file = match &self.pending.pending {
            Pending::File(output) if !output.is_in_place() => Some(Arc::clone(&output.file)),
            _ => None,
        };
        let report = match self.format {
            Format::Hufpack => write_archive(out, label, context, options, fill)?,
            format => write_foreign(format, out, file, label, context, options, fill)?,
        };
        self.pending.commit(self.context)?;
        Ok(report)
    }
}
