//! Undoing compression, within the memory budget.

use std::io::{self, BufRead, BufReader, Read};

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

use super::lz4;
use super::lzma::LzmaDecoder;
use super::peekable::Peekable;
use crate::foreign::input::{BUFFER, skip_zeros};
use crate::format::foreign::{Compression, Foreign, SKIPPABLE_HEADER_LEN, identify, skippable_len};
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;

/// The largest window that `zstd --long` makes.
const ZSTD_WINDOW_LOG: u32 = 31;
const ZSTD_HEADER_LEN: usize = 18;
/// What a zstd decoder takes beside its window: tables, and three blocks.
const ZSTD_STATE: u64 = 512 << 10;
/// Four bytes for each in the largest block, and the tables.
const BZIP2_MEMORY: u64 = 3_700_000;
/// xz's is the longest magic number.
const MAGIC_LEN: usize = 6;

/// The content of the whole file `input`, which messages call `label`.
pub fn decompress<R: Read>(
    compression: Compression,
    input: R,
    label: &str,
    context: &Context,
) -> io::Result<Decompressor<BufReader<R>>> {
    let window = context.budget.charge(format_args!("the window of {label}"));
    Decompressor::new(compression, BufReader::with_capacity(BUFFER, input), window)
}

/// Decodes one member, frame or stream, and checks its checksum.
enum PartDecoder<R: BufRead> {
    Gzip(Box<GzDecoder<Peekable<R>>>),
    Zstd(zstd::Decoder<'static, Peekable<R>>),
    Lzma(LzmaDecoder<Peekable<R>>),
    Bzip2(BzDecoder<Peekable<R>>),
    Lz4(Box<lz4::FrameDecoder<R>>),
}

/// Decodes any number of parts. After an error, it must not be read again.
pub struct Decompressor<R: BufRead> {
    /// `None` for LZMA, which has only one part.
    compression: Option<Compression>,
    part: Option<PartDecoder<R>>,
    /// For the present part's window.
    charge: Charge,
}

#[derive(Debug, thiserror::Error)]
#[error("other data follows what is compressed")]
pub struct OtherData;

impl<R: BufRead> Decompressor<R> {
    /// A window that `charge` has no room for is an error that holds the budget's.
    pub fn new(mut compression: Compression, input: R, charge: Charge) -> io::Result<Self> {
        let mut input = Peekable::new(input);
        let mut has_skipped = false;
        if matches!(compression, Compression::Zstd | Compression::Lz4) {
            // The two share their skippable frames, so only what follows those tells them apart.
            has_skipped = skip_skippable_frames(&mut input)?;
            if has_skipped && next_compression(&mut input)? == Some(Compression::Lz4) {
                compression = Compression::Lz4;
            }
        }
        let mut decompressor = Self {
            compression: Some(compression),
            part: None,
            charge,
        };
        if has_skipped {
            decompressor.continue_with(input)?;
        } else {
            decompressor.start_part(compression, input)?;
        }
        Ok(decompressor)
    }

    /// For the form of a `.lzma` file.
    #[cfg(feature = "zip")]
    pub fn lzma(input: R, charge: Charge) -> io::Result<Self> {
        let decoder = LzmaDecoder::lzma(Peekable::new(input))?;
        Ok(Self {
            compression: None,
            part: Some(PartDecoder::Lzma(decoder)),
            charge,
        })
    }

    fn start_part(&mut self, compression: Compression, mut input: Peekable<R>) -> io::Result<()> {
        self.charge.set(0)?;
        self.part = Some(match compression {
            Compression::Gzip => PartDecoder::Gzip(Box::new(GzDecoder::new(input))),
            Compression::Zstd => {
                // The decoder says what is wrong with a header that states no window.
                let window = zstd_window(input.peek(ZSTD_HEADER_LEN)?).unwrap_or(0);
                self.charge.set(window.saturating_add(ZSTD_STATE))?;
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(ZSTD_WINDOW_LOG)?;
                PartDecoder::Zstd(decoder)
            }
            Compression::Xz => PartDecoder::Lzma(LzmaDecoder::xz(input)?),
            Compression::Bzip2 => {
                self.charge.set(BZIP2_MEMORY)?;
                PartDecoder::Bzip2(BzDecoder::new(input))
            }
            Compression::Lz4 => {
                PartDecoder::Lz4(Box::new(lz4::FrameDecoder::new(input, &mut self.charge)?))
            }
        });
        Ok(())
    }

    /// Starts the next part, if `input` has one.
    fn continue_with(&mut self, mut input: Peekable<R>) -> io::Result<()> {
        let Some(compression) = self.compression else {
            return Ok(());
        };
        loop {
            // bsdtar pads with zeros when it writes to a pipe. Only lz4 takes that for damage.
            if compression != Compression::Lz4 {
                skip_zeros(&mut input)?;
            }
            let may_skip = matches!(compression, Compression::Zstd | Compression::Lz4);
            if !(may_skip && skip_skippable_frames(&mut input)?) {
                break;
            }
        }
        if next_compression(&mut input)? == Some(compression) {
            return self.start_part(compression, input);
        }
        if input.peek(1)?.is_empty() {
            return Ok(());
        }
        Err(io::Error::other(OtherData))
    }
}

impl<R: BufRead> Read for Decompressor<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let len = match &mut self.part {
                None => return Ok(0),
                Some(PartDecoder::Gzip(decoder)) => decoder.read(out),
                Some(PartDecoder::Zstd(decoder)) => decoder.read(out),
                Some(PartDecoder::Lzma(decoder)) => decoder.read(out, &mut self.charge),
                Some(PartDecoder::Bzip2(decoder)) => decoder.read(out),
                Some(PartDecoder::Lz4(decoder)) => decoder.read(out),
            }?;
            let input = match self.part.take_if(|_| len == 0 && !out.is_empty()) {
                None => return Ok(len),
                Some(PartDecoder::Gzip(decoder)) => decoder.into_inner(),
                Some(PartDecoder::Zstd(decoder)) => decoder.finish(),
                Some(PartDecoder::Lzma(decoder)) => decoder.into_inner(),
                Some(PartDecoder::Bzip2(decoder)) => decoder.into_inner(),
                Some(PartDecoder::Lz4(decoder)) => decoder.into_inner(),
            };
            self.continue_with(input)?;
        }
    }
}

/// The compression whose magic number comes next.
fn next_compression(input: &mut Peekable<impl BufRead>) -> io::Result<Option<Compression>> {
    match identify(input.peek(MAGIC_LEN)?) {
        Some(Foreign::Compressed(compression)) => Ok(Some(compression)),
        _ => Ok(None),
    }
}

/// Passes over the frames of zstd and LZ4 that hold no content, and says whether there were any.
fn skip_skippable_frames(input: &mut Peekable<impl BufRead>) -> io::Result<bool> {
    let mut has_skipped = false;
    while let Some(len) = skippable_len(input.peek(SKIPPABLE_HEADER_LEN)?) {
        if io::copy(&mut input.by_ref().take(len), &mut io::sink())? < len {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        has_skipped = true;
    }
    Ok(has_skipped)
}

/// The content that a decoder keeps of the frame that starts with `header`, by RFC 8878, 3.1.1.1.
fn zstd_window(header: &[u8]) -> Option<u64> {
    const SINGLE_SEGMENT: u8 = 1 << 5;
    let content_size = zstd::zstd_safe::get_frame_content_size(header).ok()?;
    let (&flags, &descriptor) = (header.get(4)?, header.get(5)?);
    if flags & SINGLE_SEGMENT != 0 {
        return content_size;
    }
    let base = 1u64 << (10 + (descriptor >> 3));
    let window = base + base / 8 * u64::from(descriptor & 7);
    Some(window.min(content_size.unwrap_or(u64::MAX)))
}
