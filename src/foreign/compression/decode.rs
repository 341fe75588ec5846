//! Undoing compression.

use std::io::{self, BufRead, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;
use liblzma::bufread::XzDecoder;

use crate::foreign::input::skip_zeros;
use crate::format::foreign::Compression;

/// The largest window that `zstd --long` makes. `xz` stops at a dictionary of 1.5 GiB.
const WINDOW_LOG: u32 = 31;

/// Decodes one member, frame or stream, and checks its checksum.
enum PartDecoder<R: BufRead> {
    Gzip(Box<GzDecoder<R>>),
    Zstd(zstd::Decoder<'static, R>),
    Xz(XzDecoder<R>),
    Bzip2(BzDecoder<R>),
    Lz4(Box<lz4_flex::frame::FrameDecoder<R>>),
}

/// Decodes any number of parts. Zeros may follow each, as they do when bsdtar writes to a pipe.
pub struct Decompressor<R: BufRead> {
    compression: Compression,
    part: Option<PartDecoder<R>>,
}

#[derive(Debug, thiserror::Error)]
#[error("other data follows what is compressed")]
pub struct OtherData;

impl<R: BufRead> Decompressor<R> {
    pub fn new(compression: Compression, input: R) -> io::Result<Self> {
        let part = Some(match compression {
            Compression::Gzip => PartDecoder::Gzip(Box::new(GzDecoder::new(input))),
            Compression::Zstd => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(WINDOW_LOG)?;
                PartDecoder::Zstd(decoder)
            }
            Compression::Xz => {
                let stream = liblzma::stream::Stream::new_stream_decoder(1 << WINDOW_LOG, 0)?;
                PartDecoder::Xz(XzDecoder::new_stream(input, stream))
            }
            Compression::Bzip2 => PartDecoder::Bzip2(BzDecoder::new(input)),
            Compression::Lz4 => {
                PartDecoder::Lz4(Box::new(lz4_flex::frame::FrameDecoder::new(input)))
            }
        });
        Ok(Self { compression, part })
    }
}

impl<R: BufRead> Read for Decompressor<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = match &mut self.part {
                None => return Ok(0),
                Some(PartDecoder::Gzip(decoder)) => decoder.read(out),
                Some(PartDecoder::Zstd(decoder)) => decoder.read(out),
                Some(PartDecoder::Xz(decoder)) => decoder.read(out),
                Some(PartDecoder::Bzip2(decoder)) => decoder.read(out),
                Some(PartDecoder::Lz4(decoder)) => decoder.read(out),
            }?;
            let mut input = match self.part.take_if(|_| len == 0 && !out.is_empty()) {
                None => return Ok(len),
                Some(PartDecoder::Gzip(decoder)) => decoder.into_inner(),
                Some(PartDecoder::Zstd(decoder)) => decoder.finish(),
                Some(PartDecoder::Xz(decoder)) => decoder.into_inner(),
                Some(PartDecoder::Bzip2(decoder)) => decoder.into_inner(),
                Some(PartDecoder::Lz4(decoder)) => decoder.into_inner(),
            };
            // The first byte of a magic number says whether another part follows.
            match (self.compression, skip_zeros(&mut input)?.1) {
                (_, None) => {}
                (Compression::Gzip, Some(0x1f))
                | (Compression::Zstd, Some(0x28 | 0x50..=0x5f))
                | (Compression::Xz, Some(0xfd))
                | (Compression::Bzip2, Some(b'B'))
                | (Compression::Lz4, Some(0x04 | 0x02)) => {
                    *self = Self::new(self.compression, input)?;
                }
                _ => return Err(io::Error::other(OtherData)),
            }
        }
    }
}
