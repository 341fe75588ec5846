//! Writing entries as the members of a pax archive.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::ops::Range;

use super::header::{self, BLOCK, Field, Header, flag, padding};
use super::pax::{push_record, spell_time};
use super::{attributes, sparse};
use crate::foreign::member_writer::MemberWriter;
use crate::model::entry::{Entry, EntryKind};
use crate::model::member::total;
use crate::model::name;
use crate::runtime::buffer::write_zeros;

/// Tar files are made of records of 20 blocks.
const RECORD: u64 = 20 * BLOCK as u64;

pub struct Writer<W> {
    out: W,
    /// What ends the output after the tar file's last byte.
    close: fn(W) -> io::Result<()>,
    len: u64,
    /// What is left to store of the open member.
    ranges: VecDeque<Range<u64>>,
}

impl<W: Write> MemberWriter for Writer<W> {
    fn begin(&mut self, entry: &Entry, ranges: &[Range<u64>]) -> io::Result<()> {
        let ranges = sparse::widen(ranges, entry.size);
        let mut headers = Headers::new(match entry.kind {
            EntryKind::Directory => flag::DIRECTORY,
            EntryKind::Symlink => flag::SYMLINK,
            EntryKind::Fifo => flag::FIFO,
            EntryKind::CharacterDevice => flag::CHARACTER_DEVICE,
            EntryKind::BlockDevice => flag::BLOCK_DEVICE,
            _ => flag::FILE,
        });
        let (stored, mut map) = (total(&ranges), Vec::new());
        match entry.kind {
            EntryKind::Directory if entry.path.is_empty() => headers.set_path(b"./"),
            EntryKind::Directory => headers.set_path(&[&entry.path[..], b"/"].concat()),
            _ if stored < entry.size => {
                headers.set_sparse_path(entry);
                map = sparse::spell(&ranges, entry.size);
            }
            _ => headers.set_path(&entry.path),
        }
        headers.set_number(header::SIZE, "size", map.len() as u64 + stored);
        headers.set_target(entry.target().unwrap_or_default());
        headers.set_status(entry);
        attributes::push_records(&mut headers.records, entry);
        self.write_headers(headers)?;
        self.ranges = ranges.into();
        self.put(&map)
    }

    fn write(&mut self, position: u64, bytes: &[u8]) -> io::Result<()> {
        self.fill_to(position)?;
        if let Some(range) = self.ranges.front_mut() {
            range.start += bytes.len() as u64;
        }
        self.put(bytes)
    }

    fn end(&mut self, entry: &Entry) -> io::Result<()> {
        self.fill_to(entry.size)?;
        self.put_zeros(padding(self.len))
    }

    fn link(&mut self, entry: &Entry, first: &[u8]) -> io::Result<bool> {
        let mut headers = Headers::new(flag::HARD_LINK);
        headers.set_path(&entry.path);
        headers.set_target(first);
        headers.set_status(entry);
        self.write_headers(headers).map(|()| true)
    }

    fn holds_attributes(&self) -> bool {
        true
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.put_zeros((self.len + 2 * BLOCK as u64).next_multiple_of(RECORD) - self.len)?;
        (self.close)(self.out)
    }
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, close: fn(W) -> io::Result<()>) -> Self {
        Self {
            out,
            close,
            len: 0,
            ranges: VecDeque::new(),
        }
    }

    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.len += bytes.len() as u64;
        self.out.write_all(bytes)
    }

    fn put_zeros(&mut self, len: u64) -> io::Result<()> {
        self.len += len;
        write_zeros(&mut self.out, len)
    }

    /// Stores zeros for what is left of the ranges before `position`.
    fn fill_to(&mut self, position: u64) -> io::Result<()> {
        while let Some(Range { start, end }) = self.ranges.pop_front() {
            self.put_zeros(position.clamp(start, end) - start)?;
            if position < end {
                self.ranges.push_front(position.max(start)..end);
                break;
            }
        }
        Ok(())
    }

    fn write_headers(&mut self, headers: Headers) -> io::Result<()> {
        let mut records = Vec::new();
        if headers.has_binary_text {
            push_record(&mut records, "hdrcharset", "BINARY");
        }
        records.extend(headers.records);
        let pax = (!records.is_empty()).then_some((flag::PAX, records));
        for (flag, data) in pax.into_iter().chain(headers.long_names) {
            let mut header = Header::new(flag);
            let name = match flag {
                flag::PAX => "././@PaxHeader",
                _ => "././@LongLink",
            };
            header.set_text(header::NAME, name.as_bytes());
            header.set_number(header::MODE, 0o644);
            header.set_number(header::SIZE, data.len() as u64);
            self.put(&header.sealed())?;
            self.put(&data)?;
            self.put_zeros(padding(self.len))?;
        }
        self.put(&headers.main.sealed())
    }
}

/// A member's header, and what does not fit in it.
struct Headers {
    main: Header,
    records: Vec<u8>,
    has_binary_text: bool,
    /// Each with its type.
    long_names: Vec<(u8, Vec<u8>)>,
}

impl Headers {
    fn new(flag: u8) -> Self {
        Self {
            main: Header::new(flag),
            records: Vec::new(),
            has_binary_text: false,
            long_names: Vec::new(),
        }
    }

    fn set_number(&mut self, field: Field, keyword: &str, value: u64) {
        if !self.main.set_number(field, value) {
            push_record(&mut self.records, keyword, value.to_string());
        }
    }

    fn push_text(&mut self, keyword: &str, text: &[u8]) {
        self.has_binary_text |= !text.is_ascii();
        push_record(&mut self.records, keyword, text);
    }

    /// Readers recode a pax record's text for their locale, and bsdtar also normalises it. The
    /// keyword that forbids this makes GNU tar warn. GNU's long names are bytes to both.
    fn set_name(&mut self, field: Field, keyword: &str, long_flag: u8, name: &[u8]) {
        match name.len() > field.len() {
            true if name.is_ascii() => self.push_text(keyword, name),
            true => self.long_names.push((long_flag, [name, b"\0"].concat())),
            false => {}
        }
        self.main.set_text(field, name);
    }

    fn set_path(&mut self, path: &[u8]) {
        self.set_name(header::NAME, "path", flag::GNU_LONG_NAME, path);
    }

    fn set_target(&mut self, target: &[u8]) {
        self.set_name(header::TARGET, "linkpath", flag::GNU_LONG_TARGET, target);
    }

    /// A reader that knows no sparse files takes the map for content, so it is given another name.
    fn set_sparse_path(&mut self, entry: &Entry) {
        let stand_in = name::join(b"GNUSparseFile.0", name::split(&entry.path).1);
        self.main.set_text(header::NAME, &stand_in);
        push_record(&mut self.records, "GNU.sparse.major", "1");
        push_record(&mut self.records, "GNU.sparse.minor", "0");
        self.push_text("GNU.sparse.name", &entry.path);
        let size = entry.size.to_string();
        push_record(&mut self.records, "GNU.sparse.realsize", size);
    }

    fn set_status(&mut self, entry: &Entry) {
        self.main.set_number(header::MODE, entry.mode.into());
        let time = entry.modified;
        let fits = (self.main).set_number(header::MODIFIED, time.seconds.max(0) as u64);
        if !fits || time.seconds < 0 || time.nanoseconds > 0 {
            push_record(&mut self.records, "mtime", spell_time(time));
        }
        if let Some((major, minor)) = entry.device() {
            self.main.set_number(header::MAJOR, major.into());
            self.main.set_number(header::MINOR, minor.into());
        }
        let Some(owner) = entry.owner() else {
            return;
        };
        self.set_number(header::UID, "uid", owner.uid.into());
        self.set_number(header::GID, "gid", owner.gid.into());
        for (field, keyword, name) in [
            (header::USER, "uname", &owner.user),
            (header::GROUP, "gname", &owner.group),
        ] {
            // These fields need a zero at their end, and part of a name could be someone else's.
            if name.len() < field.len() {
                self.main.set_text(field, name)
            } else {
                self.push_text(keyword, name)
            }
        }
    }
}
