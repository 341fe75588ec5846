//! Writing entries in any format, and reporting what the format cannot hold.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;

use super::feed::FeedSink;
use super::format::Format;
use crate::foreign::member::{MemberSink, MemberWriter};
use crate::model::entry::Entry;
use crate::model::error::{Error, Result, plural};
use crate::model::name::escape;
use crate::runtime::context::Context;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::output::OutputFile;
use crate::write::{ArchiveWriter, CreateOptions};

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
        let (out, file): (Box<dyn Descriptor>, _) = match destination.0 {
            Place::Descriptor(out) => (out, None),
            Place::Path(path) => {
                let file = OutputFile::create(&path, options.replace, &context.monitor().undo)?;
                (Box::new(file.writer()), Some(file))
            }
        };
        Ok(Self {
            out,
            file,
            format,
            context,
            options,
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
        let label = self.file.as_ref().map_or("the output", |file| &file.label);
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
    let mut writer = ArchiveWriter::start(out, label, Arc::clone(context), options, false)?;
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
        position: None,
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
    /// How much of the open entry has come, unless it is left out.
    position: Option<u64>,
    has_copied_a_link: bool,
    /// How many entries have lost theirs, and the first one's path.
    without_attributes: Option<(u64, Vec<u8>)>,
}

impl ForeignSink<'_> {
    fn as_stored<'e>(&self, entry: &'e Entry) -> Cow<'e, Entry> {
        let mut entry = Cow::Borrowed(entry);
        if self.options.latest_time.is_some() {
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
            self.context.warn(WarningKind::Skipped, None, message);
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
        if !self.writer.holds_attributes() && entry.attributes().next().is_some() {
            let first = || (0, entry.path.clone());
            self.without_attributes.get_or_insert_with(first).0 += 1;
        }
        self.position = Some(0);
        (self.writer.begin(&self.as_stored(entry), ranges)).map_err(failure(self.label))
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        let Some(so_far) = &mut self.position else {
            return Ok(());
        };
        let end = position + bytes.len() as u64;
        self.context.advance(end - std::mem::replace(so_far, end));
        (self.writer.write(position, bytes)).map_err(failure(self.label))
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        let Some(so_far) = self.position.take() else {
            return Ok(());
        };
        self.context.advance(entry.size - so_far);
        if entry.is_whole() {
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
