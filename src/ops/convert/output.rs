//! Writing entries in any format, and reporting what the format cannot hold.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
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
#[cfg(feature = "remote")]
use crate::store::remote::{Upload, url};
use crate::sys::output::OutputFile;
use crate::write::{ArchiveWriter, CreateOptions, Inputs, OwnFiles, SegmentPlan, read_paths};

/// Where a new archive goes.
pub struct Destination(Place);

enum Place {
    Path(PathBuf),
    Descriptor(Box<dyn OutputStream>),
    #[cfg(feature = "remote")]
    Url(String),
}

trait OutputStream: Write + Send {
    /// That of the file which is written, if it may be one of this machine's.
    fn descriptor(&self) -> Option<BorrowedFd<'_>>;
}

impl<T: Write + AsFd + Send> OutputStream for T {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        Some(self.as_fd())
    }
}

#[cfg(feature = "remote")]
impl OutputStream for Upload {
    fn descriptor(&self) -> Option<BorrowedFd<'_>> {
        None
    }
}

/// What has yet to be given its name.
enum Pending {
    Nothing,
    File(Box<OutputFile>),
    #[cfg(feature = "remote")]
    Upload(Upload),
}

impl Pending {
    fn commit(self) -> Result<()> {
        match self {
            Self::Nothing => Ok(()),
            Self::File(file) => file.commit(),
            #[cfg(feature = "remote")]
            Self::Upload(upload) => upload.commit(),
        }
    }
}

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

    /// The archive is uploaded in parts to `s3://BUCKET/KEY`, which is reached by the `AWS_*`
    /// variables. It appears there whole or not at all.
    #[cfg(feature = "remote")]
    pub fn url(url: impl Into<String>) -> Self {
        Self(Place::Url(url.into()))
    }
}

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
        options.checked_prefix()?;
        let (out, label, pending): (Box<dyn OutputStream>, _, _) = match destination.0 {
            Place::Descriptor(out) => (out, "the archive".into(), Pending::Nothing),
            Place::Path(path) => {
                let file = OutputFile::create(&path, options.replace, &context.monitor().undo)?;
                (
                    Box::new(file.writer()),
                    file.label.clone(),
                    Pending::File(file.into()),
                )
            }
            #[cfg(feature = "remote")]
            Place::Url(place) => {
                let upload = Upload::create(&place, options.replace, context)?;
                (
                    Box::new(upload.clone()),
                    url::label(&place),
                    Pending::Upload(upload),
                )
            }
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
        self.pending.commit()?;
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
            Format::Hufpack => write_archive(out, label, context, options, fill)?.1,
            format => write_foreign(format, out, label, context, options, fill)?,
        };
        self.pending.commit()?;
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
