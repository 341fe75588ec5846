//! Decoding and checking one member's data.

use std::io::{self, BufRead, Cursor, Read};

use super::directory::ZipFile;
use super::records::{LOCAL_LEN, Record, flag, method};
use crate::foreign::compression::Decompressor;
use crate::format::foreign::Compression;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{as_path, escape};

/// Where a member's data is, and what it must decode to.
#[derive(Clone, Copy)]
pub struct MemberData {
    pub offset: u64,
    /// Where the next member starts. Members that overlap could multiply a few bytes without bound.
    pub limit: u64,
    pub size: u64,
    stored_len: u64,
    checksum: u32,
    method: u16,
    is_encrypted: bool,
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
            is_encrypted: record.flags & flag::ENCRYPTED != 0,
        }
    }

    /// Fails if the data, which is that of `path`, is in a form that cannot be read.
    pub fn check_supported(&self, zip: &ZipFile, path: &[u8]) -> Result<()> {
        let method = match self.method {
            _ if self.is_encrypted => None,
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

    /// Passes the content of `path` to `take`, through `buffer`, which must not be empty.
    pub fn decode(
        &self,
        zip: &ZipFile,
        path: &[u8],
        buffer: &mut [u8],
        mut take: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<()> {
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
        let mut decoder = self.open(zip).map_err(failed)?;
        let (mut position, mut hasher) = (0, crc32fast::Hasher::new());
        loop {
            let len = decoder.read(buffer).map_err(failed)?;
            let end = position + len as u64;
            if end > self.size || len == 0 && end < self.size {
                return Err(failed(io::Error::other("its length is not the stated one")));
            } else if len == 0 {
                break;
            }
            hasher.update(&buffer[..len]);
            take(position, &buffer[..len])?;
            position = end;
        }
        match hasher.finalize() == self.checksum {
            true => Ok(()),
            false => Err(failed(io::Error::other("it fails its checksum"))),
        }
    }

    fn open<'a>(&self, zip: &'a ZipFile) -> io::Result<Box<dyn Read + 'a>> {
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
        Ok(match self.method {
            _ if self.size == 0 => Box::new(io::empty()),
            method::DEFLATE => Box::new(flate2::bufread::DeflateDecoder::new(input)),
            method::DEFLATE64 => Box::new(deflate64::Deflate64Decoder::with_buffer(input)),
            method::BZIP2 => Box::new(Decompressor::new(Compression::Bzip2, input)?),
            method::ZSTD => Box::new(Decompressor::new(Compression::Zstd, input)?),
            method::XZ => Box::new(Decompressor::new(Compression::Xz, input)?),
            method::LZMA => Box::new(self.open_lzma(input)?),
            _ => Box::new(input),
        })
    }

    /// The data starts with a version, the length 5, and LZMA's properties. A `.lzma` file has the
    /// properties and the size.
    fn open_lzma<R: BufRead>(&self, mut input: R) -> io::Result<impl Read + use<R>> {
        let mut head = [0; 9];
        input.read_exact(&mut head)?;
        let head = [&head[4..], &self.size.to_le_bytes()].concat();
        let stream = liblzma::stream::Stream::new_lzma_decoder(1 << 31)?;
        let input = Cursor::new(head).chain(input);
        Ok(liblzma::bufread::XzDecoder::new_stream(input, stream))
    }
}
