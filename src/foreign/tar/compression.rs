//! Undoing the compression around a tar file.

use std::io::{self, BufRead, Read};

use flate2::bufread::GzDecoder;
use liblzma::bufread::XzDecoder;

use crate::format::foreign::Foreign;

/// The largest window that `zstd --long` makes. `xz` stops at a dictionary of 1.5 GiB.
const WINDOW_LOG: u32 = 31;

/// Decodes one gzip member, zstd frame or xz stream, and checks its checksum.
enum Part<R> {
    Gzip(Box<GzDecoder<R>>),
    Zstd(zstd::Decoder<'static, R>),
    Xz(XzDecoder<R>),
}

/// Decodes any number of parts. Zeros may follow each, as they do when bsdtar writes to a pipe.
pub struct Decompressor<R> {
    format: Foreign,
    part: Option<Part<R>>,
}

#[derive(Debug, thiserror::Error)]
#[error("other data follows what is compressed")]
pub struct OtherData;

impl<R: BufRead> Decompressor<R> {
    /// `format` is gzip, zstd or xz.
    pub fn new(format: Foreign, input: R) -> io::Result<Self> {
        let part = match format {
            Foreign::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(WINDOW_LOG)?;
                Part::Zstd(decoder)
            }
            Foreign::Xz => {
                let stream = liblzma::stream::Stream::new_stream_decoder(1 << WINDOW_LOG, 0)?;
                Part::Xz(XzDecoder::new_stream(input, stream))
            }
            _ => Part::Gzip(Box::new(GzDecoder::new(input))),
        };
        let part = Some(part);
        Ok(Self { format, part })
    }
}

impl<R: BufRead> Read for Decompressor<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = match &mut self.part {
                None => return Ok(0),
                Some(Part::Gzip(decoder)) => decoder.read(out),
                Some(Part::Zstd(decoder)) => decoder.read(out),
                Some(Part::Xz(decoder)) => decoder.read(out),
            }?;
            let mut input = match self.part.take_if(|_| len == 0 && !out.is_empty()) {
                None => return Ok(len),
                Some(Part::Gzip(decoder)) => decoder.into_inner(),
                Some(Part::Zstd(decoder)) => decoder.finish(),
                Some(Part::Xz(decoder)) => decoder.into_inner(),
            };
            match (self.format, skip_zeros(&mut input)?.1) {
                (_, None) => {}
                (Foreign::Gzip, Some(0x1f))
                | (Foreign::Zstd, Some(0x28 | 0x50..=0x5f))
                | (Foreign::Xz, Some(0xfd)) => *self = Self::new(self.format, input)?,
                _ => return Err(io::Error::other(OtherData)),
            }
        }
    }
}

/// Returns how many there were, and the byte that follows them.
pub fn skip_zeros(input: &mut impl BufRead) -> io::Result<(u64, Option<u8>)> {
    let mut total = 0;
    loop {
        let bytes = input.fill_buf()?;
        let zeros = bytes.iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Ok((total, bytes.first().copied()));
        }
        input.consume(zeros);
        total += zeros as u64;
    }
}
