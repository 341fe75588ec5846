//! Decoding and checking one member's data.

use std::io::{self, BufRead, Cursor, Read};

use super::directory::ZipFile;
use super::records::{DESCRIPTOR, LOCAL_LEN, Record, WRAP, flag, method};
use crate::foreign::compression::Decompressor;
use crate::foreign::input::BUFFER;
use crate::format::foreign::Compression;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{as_path, escape};
use crate::runtime::budget::Charge;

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

    /// Whether its decoder is charged to the memory budget.
    pub fn has_window(&self) -> bool {
        [method::BZIP2, method::LZMA, method::ZSTD, method::XZ].contains(&self.method)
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
    fn may_be_longer(&self) -> bool {
        self.may_have_wrapped
            && self.method == method::DEFLATE
            && self.stored_len.saturating_mul(MAX_DEFLATE_RATIO) >= self.size + WRAP
    }

    /// Whether that is likely enough to decode the member twice. The programs that let sizes wrap
    /// write descriptors.
    pub fn has_signs_of_wrapping(&self) -> bool {
        self.may_be_longer() && (self.flags & flag::DESCRIPTOR != 0 || self.stored_len > self.size)
    }

    /// The length that the data decodes to, if that has the stated low bits and checksum. Otherwise
    /// the stated size.
    pub fn true_size(&self, zip: &ZipFile, path: &[u8]) -> Result<u64> {
        let measure = || {
            let (mut decoder, mut buffer) = (self.open(zip, path)?, vec![0; BUFFER]);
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

    /// Passes the content of `path` to `take`, through `buffer`, which must not be empty, and
    /// returns its size. With `may_grow`, that can be past a stated size that has wrapped.
    pub fn decode(
        &self,
        zip: &ZipFile,
        path: &[u8],
        buffer: &mut [u8],
        mut may_grow: bool,
        mut take: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<u64> {
        let failed = |cause: io::Error| {
            cause.downcast::<Error>().unwrap_or_else(|cause| {
                let (label, name) = (zip.label(), escape(path));
                let message = match cause.kind() {
                    io::ErrorKind::UnexpectedEof => format!("{label}: {name} is cut short"),
                    _ => format!("{label}: {name} is damaged: {cause}"),
                };
                Error::new(ErrorKind::Damaged, message).at(as_path(path))
            })
        };
        let mut decoder = self.open(zip, path).map_err(failed)?;
        let mut size = self.size;
        let (mut position, mut hasher) = (0, crc32fast::Hasher::new());
        loop {
            let len = decoder.read(buffer).map_err(failed)?;
            let end = position + len as u64;
            if end > size && std::mem::take(&mut may_grow) && self.may_be_longer() {
                size = self.true_size(zip, path)?;
            }
            if end > size || len == 0 && end < size {
                return Err(failed(io::Error::other("its length is not the stated one")));
            } else if len == 0 {
                break;
            }
            hasher.update(&buffer[..len]);
            take(position, &buffer[..len])?;
            position = end;
        }
        if hasher.finalize() != self.checksum {
            return Err(failed(io::Error::other("it fails its checksum")));
        }
        Ok(size)
    }

    fn open<'a>(&self, zip: &'a ZipFile, path: &[u8]) -> io::Result<Box<dyn Read + 'a>> {
        let room = self.limit.saturating_sub(self.offset);
        let overlaps = || io::Error::other("it overlaps what follows it");
        let room = room.checked_sub(LOCAL_LEN as u64).ok_or_else(overlaps)?;
        let (mut input, mut fixed) = (zip.section(self.offset..self.limit), [0; LOCAL_LEN]);
        input.read_exact(&mut fixed)?;
        let tail = Record::local_tail_len(&fixed);
        let tail = tail.ok_or_else(|| io::Error::other("its header is missing"))?;
        if tail.saturating_add(self.stored_len) > room {
            return Err(overlaps());
        }
        io::copy(&mut input.by_ref().take(tail), &mut io::sink())?;
        let input = input.take(self.stored_len);
        let window = || {
            let (name, label) = (escape(path), zip.label());
            (zip.context().budget).charge(format_args!("the window of {name} in {label}"))
        };
        Ok(match self.method {
            _ if self.size == 0 && !self.may_be_longer() => Box::new(io::empty()),
            method::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(input)),
            method::DEFLATE64 => Box::new(deflate64::Deflate64Decoder::with_buffer(input)),
            method::BZIP2 => Box::new(Decompressor::new(Compression::Bzip2, input, window())?),
            method::ZSTD => Box::new(Decompressor::new(Compression::Zstd, input, window())?),
            method::XZ => Box::new(Decompressor::new(Compression::Xz, input, window())?),
            method::LZMA => Box::new(self.open_lzma(input, window())?),
            _ => Box::new(input),
        })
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
