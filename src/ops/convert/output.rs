//! Writing entries in any format, and reporting what the format cannot hold.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;

use super::feed::FeedSink;
use super::format::Format;
use crate::foreign::member::MemberWriter;
use crate::model::entry::{Entry, EntryStatus};
use crate::model::error::{Error, Result, plural};
use crate::model::member::MemberSink;
use crate::model::name::escape;
use crate::model::remedy::Remedy;
use crate::model::select::Selection;
use crate::ops::rewrite::rewrite;
use crate::read::index::catalog::Catalog;
use crate::runtime::context::Context;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::output::OutputFile;
use crate::write::{ArchiveWriter, CreateOptions, Inputs, OwnFiles, SegmentPlan, read_paths};

/// Where a new archive goes.
pub struct Destination(Place);

enum Place {
    Path(PathBuf),
    Descriptor(Box<dyn Descriptor>),
}

trait Descriptor: Write + AsFd + Send {}

impl<T: Write + AsFd + Send> Descriptor for T {}

impl Destination {
    /// The archive is written aside and synced, and only then takes this name. A device or a FIFO
    /// is written in place.
    pub fn path(path: impl Into<PathBuf>) -> Self {
        Self(Place::Path(path.into()))
    }

    /// The archive is written to `out`, such as standard output, and flushed.
    pub fn descriptor(out: impl Write + AsFd + Send + 'static) -> Self {
        Self(Place::Descriptor(Box::new(out)))
    }
}

/// A destination that is open to be filled.
pub struct Output<'a> {
    out: Box<dyn Descriptor>,
    file: Option<OutputFile>,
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
        options.checked_prefix()?;
        let (out, file): (Box<dyn Descriptor>, _) = match destination.0 {
            Place::Descriptor(out) => (out, None),
            Place::Path(path) => {
                let file = OutputFile::create(&path, options.replace, &context.monitor().undo)?;
                (Box::new(file.writer()), Some(file))
            }
        };
        Ok(Self {
            out,
            label: file
                .as_ref()
                .map_or("the archive".into(), |file| file.label.clone()),
            file,
            format,
            context,
            options,
        })
    }

    /// Writes all that `inputs` hold, apart from the output itself, and commits the file.
    pub fn fill_from_disk(self, inputs: Inputs) -> Result<Report> {
        let (context, options) = (self.context, self.options);
        let mut own_files = OwnFiles::default();
        own_files.replaced = self.file.as_ref().and_then(OutputFile::replaced_file);
        let added = own_files.add(self.out.as_fd());
        added.map_err(|cause| Error::io(format_args!("cannot examine {}", self.label), cause))?;
        if self.format != Format::Hufpack {
            let label = self.label.clone();
            return self.fill(|sink| {
                let closed = read_paths(inputs, own_files, context, options, sink)?.close();
                closed.map_err(|cause| failure(&label)(cause.into()))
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
        self.file.map(OutputFile::commit).transpose()?;
        Ok(report)
    }

    /// Writes the selected part of an archive anew, history included, and commits the file.
    pub fn fill_from_archive(self, catalog: &Catalog, selection: &Selection) -> Result<Report> {
        let archive_bytes = rewrite(
            catalog,
            selection,
            (self.out, &self.label),
            self.options,
            None,
        )?;
        self.file.map(OutputFile::commit).transpose()?;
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
            Format::Hufpack => write_archive(out, label, context, options, fill)?.1,
            format => write_foreign(format, out, label, context, options, fill)?,
        };
        self.file.map(OutputFile::commit).transpose()?;
        Ok(report)
    }
}

pub fn write_archive<W: Write + Send + 'static>(
    out: W,
    label: &str,
    context: &Arc<Context>,
    options: &CreateOptions,
    fill: impl FnOnce(&mut dyn MemberSink) -> Result<()>,
) -> Result<(W, Report)> {
    let mut writer = ArchiveWriter::start(
        out,
        label,
        Arc::clone(context),
        options,
        SegmentPlan::default(),
    )?;
    writer.feed(|feed| fill(&mut FeedSink::new(feed, options)))?;
    writer.finish()
}

pub fn write_foreign(
    format: Format,
    out: impl Write,
    label: &str,
    context: &Arc<Context>,
    options: &CreateOptions,
    fill: impl FnOnce(&mut dyn MemberSink) -> Result<()>,
) -> Result<Report> {
    let mut out = Counted { out, len: 0 };
    let buffered = BufWriter::with_capacity(256 << 10, &mut out);
    let writer = format.writer(buffered, context, options);
    let mut sink = ForeignSink {
        writer: writer.map_err(failure(label))?,
        format,
        label,
        context,
        options,
        is_open: false,
        has_copied_a_link: false,
        without_attributes: None,
    };
    fill(&mut sink)?;
    sink.finish()?;
    Ok(Report {
        archive_bytes: out.len,
        ..context.report()
    })
}

fn failure(label: &str) -> impl Fn(io::Error) -> Error {
    move |cause| Error::io(format_args!("cannot write {label}"), cause)
}

struct Counted<W> {
    out: W,
    len: u64,
}

impl<W: Write> Write for Counted<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.out.write(bytes).inspect(|&len| self.len += len as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

struct ForeignSink<'a> {
    writer: Box<dyn MemberWriter + 'a>,
    format: Format,
    label: &'a str,
    context: &'a Context,
    options: &'a CreateOptions,
    /// Whether an entry has begun that is not left out.
    is_open: bool,
    has_copied_a_link: bool,
    /// How many entries have lost theirs, and the first one's path.
    without_attributes: Option<(u64, Vec<u8>)>,
}

impl ForeignSink<'_> {
    fn as_stored<'e>(&self, entry: &'e Entry) -> Cow<'e, Entry> {
        let mut entry = Cow::Borrowed(entry);
        if self.options.changes_entries() {
            self.options.make_reproducible(entry.to_mut());
        }
        entry
    }

    fn finish(self) -> Result<()> {
        if let Some((count, path)) = &self.without_attributes {
            let (noun, entries, path) = (self.format.noun(), plural(*count, "entry"), escape(path));
            let message = format_args!(
                "{noun} cannot hold extended attributes or ACLs, so they are left out for {entries}, such as {path}"
            );
            self.context
                .advise(WarningKind::Skipped, None, message, Remedy::SkipAttributes);
        }
        self.writer.finish().map_err(failure(self.label))
    }
}

impl MemberSink for ForeignSink<'_> {
    fn begin(&mut self, entry: &Entry, ranges: &[Range<u64>]) -> Result<()> {
        self.context.check_cancelled()?;
        if let Some(why) = self.writer.refusal(entry) {
            let message = format_args!("{} is left out: {why}", entry.label());
            (self.context).warn(WarningKind::Skipped, Some(&entry.path), message);
            return Ok(());
        }
        let entry = self.as_stored(entry);
        if !self.writer.holds_attributes() && entry.attributes().next().is_some() {
            let first = || (0, entry.path.clone());
            self.without_attributes.get_or_insert_with(first).0 += 1;
        }
        self.is_open = true;
        (self.writer.begin(&entry, ranges)).map_err(failure(self.label))
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        if !self.is_open {
            return Ok(());
        }
        self.context.advance(bytes.len() as u64);
        (self.writer.write(position, bytes)).map_err(failure(self.label))
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        if !std::mem::take(&mut self.is_open) {
            return Ok(());
        }
        if entry.status != EntryStatus::Lost {
            self.context.count_entry(entry);
        }
        self.writer.end(entry).map_err(failure(self.label))
    }

    fn link(&mut self, entry: &Entry, first: &[u8]) -> Result<bool> {
        let linked = self.writer.link(&self.as_stored(entry), first);
        let is_linked = linked.map_err(failure(self.label))?;
        if is_linked {
            self.context.advance(entry.size);
            self.context.count_entry(entry);
        } else if !std::mem::replace(&mut self.has_copied_a_link, true) {
            let (noun, path) = (self.format.noun(), entry.label());
            self.context.notice(format_args!(
                "{noun} cannot hold hard links, so each, such as {path}, is stored as a copy"
            ));
        }
        Ok(is_linked)
    }
}
