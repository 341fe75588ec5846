//! The sink that writes a tar or zip file, and reports what that cannot hold.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;

use crate::foreign::member_writer::MemberWriter;
#[cfg(feature = "zip")]
use crate::foreign::zip::MIMETYPE;
use crate::format::names::Format;
use crate::model::entry::{Entry, EntryStatus, LinkKey};
use crate::model::error::{Error, Result, plural};
use crate::model::member::{MemberSink, total};
use crate::model::name::escape;
use crate::model::remedy::Remedy;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::monitor::{Report, WarningKind};
use crate::write::CreateOptions;

/// Writes to `out`, as `format`, what `fill` gives to its sink. `file` is the one that `out` fills
/// from its start, if it can be written at any position.
pub fn write_foreign(
    format: Format,
    out: impl Write,
    file: Option<Arc<File>>,
    label: &str,
    context: &Arc<Context>,
    options: &CreateOptions,
    fill: impl FnOnce(&mut dyn MemberSink) -> Result<()>,
) -> Result<Report> {
    let mut out = Counted { out, len: 0 };
    let buffered = BufWriter::with_capacity(256 << 10, &mut out);
    let writer = format.writer(buffered, file, context, options);
    let mut sink = ForeignSink {
        writer: writer.map_err(write_failure(label))?,
        format,
        label,
        context,
        options,
        is_open: false,
        has_members: false,
        has_copied_a_link: false,
        sparse_lens: HashMap::new(),
        memory: context.budget.charge("the sparse files' lengths"),
        without_attributes: None,
    };
    fill(&mut sink)?;
    sink.finish()?;
    Ok(Report {
        archive_bytes: out.len,
        ..context.report()
    })
}

pub fn write_failure(label: &str) -> impl Fn(io::Error) -> Error {
    move |cause| Error::io(format_args!("cannot write {label}"), cause)
}

pub struct Counted<W> {
    pub out: W,
    pub len: u64,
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
    has_members: bool,
    has_copied_a_link: bool,
    /// For the progress: the bytes that are not holes in each sparse file that may have more names.
    sparse_lens: HashMap<LinkKey, u64>,
    memory: Charge,
    /// How many entries have lost theirs, and the first one's path.
    without_attributes: Option<(u64, Vec<u8>)>,
}

impl ForeignSink<'_> {
    fn as_stored<'e>(&self, entry: &'e Entry) -> Cow<'e, Entry> {
        let mut entry = Cow::Borrowed(entry);
        if self.options.changes_entries() {
            self.options.normalize_entry(entry.to_mut());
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
        self.writer.finish().map_err(write_failure(self.label))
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
        self.context.audience.narrow_to(entry);
        let entry = self.as_stored(entry);
        if !self.writer.holds_attributes() && entry.attributes().next().is_some() {
            let first = || (0, entry.path.clone());
            self.without_attributes.get_or_insert_with(first).0 += 1;
        }
        if entry.link != 0 && total(ranges) < entry.size {
            self.memory.add_item::<(LinkKey, u64)>(0)?;
            (self.sparse_lens).insert((entry.segment, entry.link), total(ranges));
        }
        #[cfg(feature = "zip")]
        if self.has_members && entry.path == MIMETYPE && self.format.is_document(self.label) {
            return Err(Error::invalid(format_args!(
                "{} must start with mimetype, which comes too late in the input",
                self.label
            )));
        }
        self.has_members |= !entry.path.is_empty();
        self.is_open = true;
        (self.writer.begin(&entry, ranges)).map_err(write_failure(self.label))
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> Result<()> {
        if !self.is_open {
            return Ok(());
        }
        self.context.advance(bytes.len() as u64);
        (self.writer.write(position, bytes)).map_err(write_failure(self.label))
    }

    fn end(&mut self, entry: &Entry) -> Result<()> {
        if !std::mem::take(&mut self.is_open) {
            return Ok(());
        }
        if entry.status != EntryStatus::Lost {
            self.context.count_entry(entry);
        }
        self.writer.end(entry).map_err(write_failure(self.label))
    }

    fn link(&mut self, entry: &Entry, first: &[u8]) -> Result<bool> {
        let linked = self.writer.link(&self.as_stored(entry), first);
        let is_linked = linked.map_err(write_failure(self.label))?;
        if is_linked {
            let sparse_len = self.sparse_lens.get(&(entry.segment, entry.link));
            self.context.advance(*sparse_len.unwrap_or(&entry.size));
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
