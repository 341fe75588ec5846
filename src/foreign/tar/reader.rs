//! Reading a tar file from front to back, a member at a time.

use std::collections::HashSet;
use std::fmt::Display;
use std::io::{self, BufRead, Read};
use std::ops::Range;

use super::header::{self, BLOCK, Header, flag, padding, until_zero};
use super::keywords::{Keywords, Loss, loss_without};
use super::open::TarInput;
use super::pax::{decimal, take_record};
use super::sparse::{Map, SparseKeywords};
use crate::foreign::compression::OtherData;
use crate::foreign::input::{self, Parsed, skip_zeros};
use crate::format::limits::MAX_FILE_SIZE;
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::member::Ranges;
use crate::model::name::escape;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::store::read_at::fill;

/// The long names and pax records of one member. Old sparse maps are what makes these large.
const MAX_EXTENSIONS: u64 = 32 << 20;
/// The most memory that a byte of those takes once it is parsed.
const PARSED_WEIGHT: usize = 12;
/// The bytes that a range takes at least in a sparse map, once there are more than a few.
const LEAST_RANGE_LEN: usize = 4;
/// All global pax records together. Each member starts from a copy of what they say.
const MAX_GLOBAL_EXTENSIONS: u64 = 64 << 10;
/// No more keywords than this are remembered as having been reported.
const MAX_REPORTED_KEYWORDS: usize = 1024;

/// A member can have any number of unknown keywords, and the message for each has its path.
const MAX_REPORTED_PATH: usize = 256;

/// A header, and what the headers before it have added.
pub struct Member {
    pub header: Header,
    pub keywords: Keywords,
    pub path: Vec<u8>,
    pub target: Vec<u8>,
    /// What had to be dropped or guessed, each to follow the member's name in a message.
    pub oddities: Vec<String>,
}

pub struct Reader<'a> {
    input: Box<dyn TarInput + 'a>,
    label: &'a str,
    context: &'a Context,
    /// The kind of warning for dropping what other readers ignore too.
    oddity_kind: WarningKind,
    has_given_up: bool,
    position: u64,
    /// Where the last header starts, and the last member's path, for messages.
    header_position: u64,
    last_path: Vec<u8>,
    /// What is left of the present member's data.
    unread: u64,
    globals: Keywords,
    global_room: u64,
    reported_keywords: HashSet<[u8; 16]>,
    /// For the present member's extensions and sparse map.
    memory: Charge,
}

impl<'a> Reader<'a> {
    pub fn new(
        input: Box<dyn TarInput + 'a>,
        label: &'a str,
        context: &'a Context,
        oddity_kind: WarningKind,
    ) -> Self {
        Self {
            input,
            label,
            context,
            oddity_kind,
            has_given_up: false,
            position: 0,
            header_position: 0,
            last_path: Vec::new(),
            unread: 0,
            globals: Keywords::default(),
            global_room: MAX_GLOBAL_EXTENSIONS,
            reported_keywords: HashSet::new(),
            memory: context
                .budget
                .charge(format_args!("the headers of a member of {label}")),
        }
    }

    pub fn unread(&self) -> u64 {
        self.unread
    }

    /// How much of the tar file has been read or passed over.
    pub fn position(&self) -> u64 {
        self.position
    }

    fn failure(&self, cause: io::Error) -> Error {
        let place = if self.last_path.is_empty() {
            String::new()
        } else {
            format!(", in or after {}", escape(&self.last_path))
        };
        input::failure(self.label, place, cause)
    }

    fn damage(&self, complaint: impl Display) -> Error {
        let (label, position) = (self.label, grouped(self.header_position));
        let message = format_args!("{label}: bad tar header at byte {position}: {complaint}");
        Error::new(ErrorKind::Damaged, message)
    }

    fn checked<T>(&self, parsed: Parsed<T>) -> Result<T> {
        parsed.map_err(|complaint| self.damage(complaint))
    }

    /// The next block of a sparse map.
    fn map_block(&mut self) -> Result<[u8; BLOCK]> {
        self.memory
            .add(BLOCK * size_of::<Range<u64>>() / LEAST_RANGE_LEN)?;
        let mut block = [0; BLOCK];
        let read = self.input.read_exact(&mut block);
        read.map_err(|cause| self.failure(cause))?;
        self.position += BLOCK as u64;
        Ok(block)
    }

    /// `None` at the end of the input.
    fn next_header(&mut self) -> Result<Option<Header>> {
        self.context.check_cancelled()?;
        self.unread += padding(self.position.wrapping_add(self.unread));
        self.skip_data(self.unread)?;
        let mut header = Header([0; BLOCK]);
        let read = fill(&mut header.0, |rest, _| self.input.read(rest));
        let len = read.map_err(|cause| self.failure(cause))?;
        if len == 0 {
            return Ok(None);
        }
        self.header_position = self.position;
        self.position += len as u64;
        // No member starts with zeros, so fewer of them than a block are part of the end marker.
        if len == BLOCK && header.is_sound() || header.is_blank() {
            Ok(Some(header))
        } else if len == BLOCK {
            Err(self.damage("it fails its checksum"))
        } else {
            Err(self.failure(io::ErrorKind::UnexpectedEof.into()))
        }
    }

    /// `None` at the end, when all of the input has been read and checked.
    pub fn next_member(&mut self) -> Result<Option<Member>> {
        if self.has_given_up {
            return Ok(None);
        }
        let (mut path, mut target, mut records) = (None, None, Vec::new());
        let mut room = MAX_EXTENSIONS;
        self.memory.set(0)?;
        let mut header = loop {
            let header = self.next_header()?;
            let has_marker = header.is_some();
            let Some(header) = header.filter(|header| !header.is_blank()) else {
                if room < MAX_EXTENSIONS {
                    return Err(self.failure(io::ErrorKind::UnexpectedEof.into()));
                }
                return self.finish(has_marker).map(|()| None);
            };
            match header.flag() {
                flag::GNU_LONG_NAME => path = Some(self.extension(&header, &mut room)?),
                flag::GNU_LONG_TARGET => target = Some(self.extension(&header, &mut room)?),
                flag::PAX | flag::SOLARIS_PAX => {
                    records.push(self.extension(&header, &mut room)?);
                }
                flag::PAX_GLOBAL => self.take_globals(&header)?,
                _ => break header,
            }
        };
        let (mut keywords, mut unknown, mut oddities) =
            (self.globals.clone(), Vec::new(), Vec::new());
        for records in &records {
            unknown.extend(self.take_records(&mut keywords, records, &mut oddities)?);
        }
        let long = |text: Option<Vec<u8>>| text.map(|text| until_zero(&text).to_vec());
        let mut path = (keywords.sparse.path.take().or(keywords.path.take()))
            .or(long(path))
            .unwrap_or_else(|| header.path());
        let mut target = (keywords.target.take().or(long(target)))
            .unwrap_or_else(|| header.text(header::TARGET).to_vec());
        for name in [&mut path, &mut target] {
            if let Some(zero) = memchr::memchr(0, name) {
                name.truncate(zero);
                oddities.push("is stored without what follows a zero byte in a name".into());
            }
        }
        self.report_keywords(unknown, escape(&path[..path.len().min(MAX_REPORTED_PATH)]));
        self.last_path.clone_from(&path);
        settle_type(&mut header, &path, &mut oddities);
        self.unread = match header.flag() {
            // Old programs state a size for these, though no data follows. As in GNU tar, only a pax
            // record gives a link some.
            flag::HARD_LINK => keywords.size.unwrap_or(0),
            flag::SYMLINK..=flag::FIFO => 0,
            _ => self.checked((keywords.size).map_or_else(|| header.number(header::SIZE), Ok))?,
        };
        if self.unread > MAX_FILE_SIZE {
            return Err(self.damage("a size is out of range"));
        }
        Ok(Some(Member {
            header,
            keywords,
            path,
            target,
            oddities,
        }))
    }

    /// Passes up to `most` bytes of the present member's data to `take`, and returns how many.
    pub fn pass_data(&mut self, most: u64, take: impl FnOnce(&[u8]) -> Result<()>) -> Result<u64> {
        let len = match self.input.fill_buf() {
            Ok([]) => return Err(self.failure(io::ErrorKind::UnexpectedEof.into())),
            Ok(bytes) => {
                let len = most.min(self.unread).min(bytes.len() as u64);
                take(&bytes[..len as usize]).map(|()| len)?
            }
            Err(cause) => return Err(self.failure(cause)),
        };
        self.context.check_cancelled()?;
        self.input.consume(len as usize);
        self.unread -= len;
        self.position += len;
        Ok(len)
    }

    /// Passes over `len` bytes of the present member's data.
    pub fn skip_data(&mut self, len: u64) -> Result<()> {
        let left = self.unread - len;
        while self.unread > left {
            let jumped = self.input.jump(self.unread - left);
            self.unread -= jumped;
            self.position += jumped;
            if self.unread > left {
                self.pass_data(self.unread - left, |_| Ok(()))?;
            }
        }
        Ok(())
    }

    /// Makes the input end here, after damage that has been reported.
    pub fn give_up(&mut self) {
        self.has_given_up = true;
    }

    /// The data of a header that only adds to others. Memory is taken as the bytes arrive.
    fn extension(&mut self, header: &Header, room: &mut u64) -> Result<Vec<u8>> {
        self.unread = self.checked(header.number(header::SIZE))?;
        let left = room.checked_sub(self.unread.max(BLOCK as u64));
        *room = left.ok_or_else(|| self.damage("its long name or pax records are too long"))?;
        let mut all = Vec::new();
        while self.unread > 0 {
            let len = self.pass_data(u64::MAX, |bytes| {
                all.extend_from_slice(bytes);
                Ok(())
            })?;
            self.memory.add(PARSED_WEIGHT * len as usize)?;
        }
        Ok(all)
    }

    fn take_globals(&mut self, header: &Header) -> Result<()> {
        let (mut globals, mut room) = (std::mem::take(&mut self.globals), self.global_room);
        let (records, mut oddities) = (self.extension(header, &mut room)?, Vec::new());
        let unknown = self.take_records(&mut globals, &records, &mut oddities)?;
        self.report_keywords(unknown, "a global header");
        for oddity in oddities {
            let message = format_args!("{}: what follows a global header {oddity}", self.label);
            self.context.warn(self.oddity_kind, None, message);
        }
        (self.globals, self.global_room) = (globals, room);
        Ok(())
    }

    /// Returns the keywords that are not carried over.
    fn take_records<'r>(
        &self,
        keywords: &mut Keywords,
        mut records: &'r [u8],
        oddities: &mut Vec<String>,
    ) -> Result<Vec<&'r [u8]>> {
        let mut unknown = Vec::new();
        while records.iter().any(|&byte| byte != 0) {
            let (keyword, value) = self.checked(take_record(&mut records))?;
            match keywords.take(keyword, value) {
                Ok(true) => {}
                Ok(false) => unknown.push(keyword),
                Err(why) if loss_without(keyword) == Loss::Layout => {
                    return Err(self.damage(format_args!("{why} in {}", escape(keyword))));
                }
                Err(why) if oddities.len() < MAX_REPORTED_KEYWORDS => {
                    oddities.push(format!("is stored without its {}: {why}", escape(keyword)));
                }
                Err(_) => {}
            }
        }
        Ok(unknown)
    }

    fn report_keywords(&mut self, keywords: Vec<&[u8]>, place: impl Display) {
        for keyword in keywords {
            if self.reported_keywords.len() == MAX_REPORTED_KEYWORDS {
                self.reported_keywords.clear();
            }
            if (self.reported_keywords).insert(crate::model::name::fingerprint(keyword)) {
                let kind = match loss_without(keyword) {
                    Loss::Nothing => WarningKind::Notice,
                    Loss::Extra => self.oddity_kind,
                    Loss::Access | Loss::Layout => WarningKind::Skipped,
                };
                let (label, keyword) = (self.label, escape(keyword));
                let message = format_args!(
                    "{label}: the pax keyword {keyword} is left out, first from {place}"
                );
                self.context.warn(kind, None, message);
            }
        }
    }

    /// The present member's size, and the ranges that its data fills. Call it before reading data.
    pub fn layout(&mut self, header: &Header, keywords: SparseKeywords) -> Result<(u64, Ranges)> {
        let SparseKeywords { mut map, size, .. } = keywords;
        let size = if header.flag() == flag::GNU_SPARSE {
            let mut goes_on = self.checked(map.push_old(&header.0[header::SPARSE_MAP]))?;
            while goes_on {
                let block = self.map_block()?;
                goes_on = self.checked(map.push_old(&block))?;
            }
            self.checked(header.number(header::SPARSE_SIZE))?
        } else if keywords.is_present {
            if keywords.version.0 == 1 {
                self.read_leading_map(&mut map)?;
            }
            self.checked(size.ok_or("a sparse file has no size"))?
        } else {
            self.checked(map.push(0).and_then(|()| map.push(self.unread)))?;
            self.unread
        };
        Ok((size, self.checked(map.finish(size, self.unread))?))
    }

    /// Form 1.0: a count and then the map, a number to a line, padded to a block.
    fn read_leading_map(&mut self, map: &mut Map) -> Result<()> {
        const LONGEST_NUMBER: usize = 20;
        let (mut digits, mut wanted) = (Vec::new(), None);
        while wanted != Some(0) {
            let left = self.unread.checked_sub(BLOCK as u64);
            self.unread = self.checked(left.ok_or("a sparse map is longer than its member"))?;
            for byte in self.map_block()? {
                if wanted == Some(0) {
                    break;
                } else if byte != b'\n' && digits.len() <= LONGEST_NUMBER {
                    digits.push(byte);
                    continue;
                }
                let number: u64 = self.checked(decimal(&digits))?;
                digits.clear();
                wanted = Some(match wanted {
                    None => number.saturating_mul(2),
                    Some(wanted) => self.checked(map.push(number)).map(|()| wanted - 1)?,
                });
            }
        }
        Ok(())
    }

    /// Reads on from the first blank block to the end, where a compressed file has its checksum.
    fn finish(&mut self, has_marker: bool) -> Result<()> {
        let label = self.label;
        let (kind, message) = match self.read_past_the_end() {
            Ok((_, 1..)) if self.header_position == 0 => {
                let message = format_args!("{label} starts with zeros, and is not a tar file");
                return Err(Error::new(ErrorKind::NotAnArchive, message));
            }
            Ok((zeros, rest @ 1..)) => {
                // Without room for a header, it is no member that is lost.
                let kind = if rest < BLOCK as u64 {
                    WarningKind::Notice
                } else {
                    WarningKind::Skipped
                };
                let (rest, from) = (grouped(rest), grouped(self.position + zeros));
                let message = format!(
                    "has data after its end marker; {rest} bytes from byte {from} are left out"
                );
                (kind, message)
            }
            Ok((zeros, 0)) if zeros >= BLOCK as u64 => return Ok(()),
            Ok(_) if has_marker => (
                WarningKind::Notice,
                "has only part of its end marker".into(),
            ),
            Ok(_) => (
                WarningKind::Damaged,
                "lacks its end marker, and may be cut short".into(),
            ),
            Err(cause) if cause.get_ref().is_some_and(|cause| cause.is::<OtherData>()) => (
                WarningKind::Skipped,
                "has data after its end marker, which is left out".into(),
            ),
            Err(cause) => return Err(self.failure(cause)),
        };
        self.context
            .warn(kind, None, format_args!("{label} {message}"));
        Ok(())
    }

    /// The number of zeros, and of the bytes after them. If no member came before, any such byte
    /// shows that this is no tar file, so the rest is not read.
    fn read_past_the_end(&mut self) -> io::Result<(u64, u64)> {
        match skip_zeros(&mut self.input)? {
            (zeros, Some(_)) if self.header_position == 0 => Ok((zeros, 1)),
            (zeros, _) => Ok((zeros, io::copy(&mut self.input, &mut io::sink())?)),
        }
    }
}

/// Brings the types that mean a file or a directory to one of each, as GNU tar and bsdtar do.
fn settle_type(header: &mut Header, path: &[u8], oddities: &mut Vec<String>) {
    match header.flag() {
        // v7 has no other way to mark a directory.
        flag::FILE | flag::OLD_FILE if path.ends_with(b"/") => header.set_flag(flag::DIRECTORY),
        flag::OLD_FILE | flag::CONTIGUOUS_FILE => header.set_flag(flag::FILE),
        flag::FILE..=flag::FIFO
        | flag::GNU_LISTED_DIRECTORY
        | flag::GNU_CONTINUATION
        | flag::GNU_SPARSE
        | flag::GNU_VOLUME_LABEL => {}
        // These describe another member, and as files would take its place.
        flag::SOLARIS_ACL | flag::SOLARIS_ATTRIBUTES | flag::STAR_INODE | flag::GNU_RENAMES => {}
        other => {
            let other = escape(&[other]).to_string();
            oddities.push(format!(
                "is stored as a file: its type '{other}' is unknown"
            ));
            header.set_flag(flag::FILE);
        }
    }
}
