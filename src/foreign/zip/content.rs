//! Decoding and checking one member's data.

use std::io::{self, BufRead, Cursor, Read};
use std::ops::Range;

use super::directory::ZipFile;
use super::records::{DESCRIPTOR, LOCAL_LEN, Record, WRAP, flag, method};
use crate::foreign::compression::Decompressor;
use crate::foreign::input::BUFFER;
use crate::format::foreign::Compression;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{as_path, escape};
use crate::runtime::budget::Charge;
use crate::store::read_at::fill;

/// The most content that a byte of deflate can stand for.
const MAX_DEFLATE_RATIO: u64 = 1032;
/// The most that a member takes beside its data: a header, and a descriptor.
const MAX_OVERHEAD: u64 = LOCAL_LEN as u64 + 2 * u16::MAX as u64 + 24;

/// Where a member's data is, and what it must decode to.
#[derive(Clone, Copy)]
pub struct MemberData {
    pub offset: u64,
    /// Where the next member starts. Members that overlap could multiply a few bytes without bound.
    limit: u64,
    pub size: u64,
    stored_len: u64,
    checksum: u32,
    method: u16,
    flags: u16,
    may_have_wrapped: bool,
}

impl MemberData {
    pub fn of(record: &Record, limit: u64) -> Self {
        Self {
            offset: record.offset,
            limit,
            size: record.size,
            stored_len: record.stored_len,
            checksum: record.checksum,
            method: record.method,
            flags: record.flags,
            may_have_wrapped: record.may_have_wrapped,
        }
    }

    pub fn end_before(&mut self, position: u64) {
        self.limit = self.limit.min(position);
    }

    pub fn is_marked_as_utf8(&self) -> bool {
        self.flags & flag::UTF8 != 0
    }

    /// A range of the file that holds its header and data, unless those run into the next member.
    pub fn stored(&self) -> Range<u64> {
        let end = (self.offset.saturating_add(self.stored_len)).saturating_add(MAX_OVERHEAD);
        self.offset.min(self.limit)..end.min(self.limit)
    }

    /// The same member, once its true size is known.
    pub fn with_size(self, size: u64) -> Self {
        Self { size, ..self }
    }

    /// The most that [`true_size`](Self::true_size) can give.
    pub fn greatest_size(&self) -> u64 {
        if self.has_signs_of_wrapping() {
            return self.most_inflated();
        }
        self.size
    }

    fn most_inflated(&self) -> u64 {
        let stored_len = self.stored_len.min(self.limit.saturating_sub(self.offset));
        stored_len.saturating_mul(MAX_DEFLATE_RATIO)
    }

    /// Gives the stored length its high bits back, if whole multiples of 4 GiB are missing between
    /// the stated end of the data and the next member.
    pub fn restore_wrapped_length(&mut self, zip: &ZipFile) -> Result<()> {
        let spare = (self.limit.saturating_sub(self.offset)).saturating_sub(self.stored_len);
        if !self.may_have_wrapped || spare < WRAP || spare % WRAP > MAX_OVERHEAD {
            return Ok(());
        }
        let header = zip.bytes_at(self.offset, LOCAL_LEN)?;
        let Some(tail) = header.first_chunk().and_then(Record::local_tail_len) else {
            return Ok(());
        };
        let stated_end = self.offset + LOCAL_LEN as u64 + tail + self.stored_len;
        let descriptor = [DESCRIPTOR, &self.checksum.to_le_bytes()].concat();
        if zip.bytes_at(stated_end, descriptor.len())? != descriptor {
            let missing = spare - spare % WRAP;
            self.stored_len += missing;
            if self.method == method::STORED {
                self.size += missing;
            }
        }
        Ok(())
    }

    /// Whether the content could be longer than its stated size by a multiple of 4 GiB.
    pub fn may_be_longer(&self) -> bool {
        self.may_have_wrapped
            && self.method == method::DEFLATE
            && self.most_inflated() >= self.size + WRAP
    }

    /// Whether that is likely enough to decode the member twice. The programs that let sizes wrap
    /// write descriptors.
    fn has_signs_of_wrapping(&self) -> bool {
        self.may_be_longer() && (self.flags & flag::DESCRIPTOR != 0 || self.stored_len > self.size)
    }

    /// The stated size, unless there are signs that it has wrapped, and the data decodes to a length
    /// that has the stated low bits and checksum.
    pub fn true_size(&self, zip: &ZipFile, path: &[u8]) -> Result<u64> {
        if !self.has_signs_of_wrapping() {
            return Ok(self.size);
        }
        let measure = || {
            let mut decoder = self.open_at(zip, path, 0)?.decoder;
            let mut buffer = vec![0; BUFFER];
            let (mut size, mut hasher) = (0, crc32fast::Hasher::new());
            while let len @ 1.. = decoder.read(&mut buffer)? {
                hasher.update(&buffer[..len]);
                size += len as u64;
            }
            io::Result::Ok((size, hasher.finalize()))
        };
        match measure().map_err(io::Error::downcast::<Error>) {
            Ok((size, checksum)) if (size % WRAP, checksum) == (self.size, self.checksum) => {
                Ok(size)
            }
            Err(Ok(error)) => Err(error),
            _ => Ok(self.size),
        }
    }

    /// Fails if the data, which is that of `path`, is in a form that cannot be read.
    pub fn check_supported(&self, zip: &ZipFile, path: &[u8]) -> Result<()> {
        let method = match self.method {
            _ if self.flags & flag::ENCRYPTED != 0 => None,
            _ if self.size == 0 => return Ok(()),
            method::STORED | method::DEFLATE | method::DEFLATE64 => return Ok(()),
            method::BZIP2 | method::LZMA | method::ZSTD | method::XZ => return Ok(()),
            1 => Some(" (Shrink)"),
            2..=5 => Some(" (Reduce)"),
            6 | 10 => Some(" (Implode)"),
            96 => Some(" (JPEG)"),
            97 => Some(" (WavPack)"),
            98 => Some(" (PPMd)"),
            _ => Some(""),
        };
        let form = method.map_or("encrypted".into(), |name| {
            format!("compressed by method {}{name}", self.method)
        });
        let (label, name) = (zip.label(), escape(path));
        let message = format_args!("{label}: {name} is {form}, which is not supported");
        Err(Error::new(ErrorKind::Unsupported, message).at(as_path(path)))
    }

    /// What a failure to decode the member `path` says of it. Any other failure is the error.
    pub fn damage(path: &[u8], cause: io::Error) -> Result<Error> {
        let (cause, name) = (
            cause.downcast::<Error>().map_or_else(Ok, Err)?,
            escape(path),
        );
        let message = match cause.kind() {
            io::ErrorKind::UnexpectedEof => format!("{name} is cut short"),
            _ => format!("{name} is damaged: {cause}"),
        };
        Ok(Error::new(ErrorKind::Damaged, message).at(as_path(path)))
    }

    /// Reads the member from the file. The reader is at `start` if the member is only stored, and
    /// otherwise at its first byte.
    pub fn open_at(
        &self,
        zip: &ZipFile,
        path: &[u8],
        start: u64,
    ) -> io::Result<MemberReader<'static>> {
        let mut input = zip.section(self.stored());
        if self.method != method::STORED || start == 0 {
            return self.open(input, zip, path);
        }
        self.pass_header(&mut input)?;
        input.jump(start);
        Ok(MemberReader {
            position: start,
            hasher: None,
            ..self.reader(Box::new(input.take(self.stored_len.saturating_sub(start))))
        })
    }

    fn reader<'a>(&self, decoder: Box<dyn Read + Send + 'a>) -> MemberReader<'a> {
        MemberReader {
            decoder,
            data: *self,
            position: 0,
            hasher: Some(crc32fast::Hasher::new()),
        }
    }

    fn pass_header(&self, input: &mut impl Read) -> io::Result<()> {
        let room = self.limit.saturating_sub(self.offset);
        let overlaps = || io::Error::other("it overlaps what follows it");
        let room = room.checked_sub(LOCAL_LEN as u64).ok_or_else(overlaps)?;
        let mut fixed = [0; LOCAL_LEN];
        input.read_exact(&mut fixed)?;
        let tail = Record::local_tail_len(&fixed);
        let tail = tail.ok_or_else(|| io::Error::other("its header is missing"))?;
        if tail.saturating_add(self.stored_len) > room {
            return Err(overlaps());
        }
        io::copy(&mut input.take(tail), &mut io::sink()).map(drop)
    }

    /// Reads the member `path` from `input`, which starts with its header.
    pub fn open<'a>(
        &self,
        mut input: impl BufRead + Send + 'a,
        zip: &ZipFile,
        path: &[u8],
    ) -> io::Result<MemberReader<'a>> {
        self.pass_header(&mut input)?;
        let input = input.take(self.stored_len);
        let window = || {
            let (name, label) = (escape(path), zip.label());
            (zip.context().budget).charge(format_args!("the window of {name} in {label}"))
        };
        Ok(self.reader(match self.method {
            _ if self.size == 0 && !self.may_be_longer() => Box::new(io::empty()),
            method::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(input)),
            method::DEFLATE64 => Box::new(deflate64::Deflate64Decoder::with_buffer(input)),
            method::BZIP2 => Box::new(Decompressor::new(Compression::Bzip2, input, window())?),
            method::ZSTD => Box::new(Decompressor::new(Compression::Zstd, input, window())?),
            method::XZ => Box::new(Decompressor::new(Compression::Xz, input, window())?),
            method::LZMA => Box::new(self.open_lzma(input, window())?),
            _ => Box::new(input),
        }))
    }

    /// The data starts with a version, the length 5, and LZMA's properties. A `.lzma` file has the
    /// properties and the size.
    fn open_lzma<R: BufRead>(
        &self,
        mut input: R,
        window: Charge,
    ) -> io::Result<impl Read + use<R>> {
        let mut head = [0; 9];
        input.read_exact(&mut head)?;
        let [_, _, _, _, properties, dictionary @ ..] = head;
        // No match reaches further back than the content is long.
        let dictionary = self.size.min(u32::from_le_bytes(dictionary).into()) as u32;
        let size = self.size.to_le_bytes();
        let head = [&[properties][..], &dictionary.to_le_bytes(), &size].concat();
        Decompressor::lzma(Cursor::new(head).chain(input), window)
    }
}

/// One member's content, in order.
pub struct MemberReader<'a> {
    decoder: Box<dyn Read + Send + 'a>,
    data: MemberData,
    position: u64,
    /// `None` if the reading began past the start.
    hasher: Option<crc32fast::Hasher>,
}

impl MemberReader<'_> {
    pub fn position(&self) -> u64 {
        self.position
    }

    pub fn left(&self) -> u64 {
        self.data.size - self.position
    }

    /// Whether opening the member again at `position` is cheaper than reading on to it.
    pub fn is_better_opened_at(&self, position: u64) -> bool {
        self.data.method == method::STORED && position > self.position
    }

    /// Fills `out`, which does not reach past the content. With the last bytes, it checks them all.
    pub fn read(&mut self, out: &mut [u8]) -> io::Result<()> {
        let wrong_length = || io::Error::other("its length is not the stated one");
        if fill(out, |rest, _| self.decoder.read(rest))? < out.len() {
            return Err(wrong_length());
        }
        self.position += out.len() as u64;
        if let Some(hasher) = &mut self.hasher {
            hasher.update(out);
        }
        if self.left() > 0 {
            return Ok(());
        } else if self.decoder.read(&mut [0])? > 0 {
            return Err(wrong_length());
        }
        match self.hasher.take().map(crc32fast::Hasher::finalize) {
            Some(found) if found != self.data.checksum => {
                Err(io::Error::other("it fails its checksum"))
            }
            _ => Ok(()),
        }
    }
}
