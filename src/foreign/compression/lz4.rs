//! One LZ4 frame, in the present form or the legacy one.
//!
//! `lz4_flex` decodes the blocks. Its own reader of frames takes a cut frame for a whole one, and
//! stops at an empty block.

use std::hash::Hasher;
use std::io::{self, BufRead, Read};

use twox_hash::XxHash32;

use super::peekable::Peekable;
use crate::runtime::budget::Charge;

const LEGACY_MAGIC: u32 = 0x184c_2102;
const LEGACY_BLOCK: usize = 8 << 20;
/// The most that a legacy block takes. A greater number is the magic number of the next frame.
const LEGACY_BOUND: usize = LEGACY_BLOCK + LEGACY_BLOCK / 255 + 16;

/// How far back a match can reach.
const WINDOW: usize = 64 << 10;
/// In a block's length, this bit says that the block is not compressed.
const IS_STORED: u32 = 1 << 31;

/// The bits of a frame's first byte.
mod flag {
    pub const DICTIONARY: u8 = 1;
    pub const CONTENT_CHECKSUM: u8 = 1 << 2;
    pub const CONTENT_SIZE: u8 = 1 << 3;
    pub const BLOCK_CHECKSUMS: u8 = 1 << 4;
    pub const INDEPENDENT_BLOCKS: u8 = 1 << 5;
    /// The version's two bits, and a reserved one.
    pub const FIXED: u8 = 0b1100_0010;
    pub const VERSION_1: u8 = 1 << 6;
}

struct Descriptor {
    is_legacy: bool,
    flags: u8,
    block_size: usize,
    /// 0 if it is unknown.
    content_size: u64,
}

impl Descriptor {
    fn read(input: &mut Peekable<impl BufRead>) -> io::Result<Self> {
        if input.read_u32()? == LEGACY_MAGIC {
            return Ok(Self {
                is_legacy: true,
                flags: flag::INDEPENDENT_BLOCKS,
                block_size: LEGACY_BLOCK,
                content_size: 0,
            });
        }
        let mut bytes = [0; 15];
        input.read_exact(&mut bytes[..2])?;
        let [flags, sizes, ..] = bytes;
        if flags & flag::FIXED != flag::VERSION_1 || !matches!(sizes, 0x40 | 0x50 | 0x60 | 0x70) {
            return Err(io::Error::other("an LZ4 frame has an unknown form"));
        }
        let has = |flag| usize::from(flags & flag != 0);
        let len = 2 + 8 * has(flag::CONTENT_SIZE) + 4 * has(flag::DICTIONARY);
        input.read_exact(&mut bytes[2..=len])?;
        if (XxHash32::oneshot(0, &bytes[..len]) >> 8) as u8 != bytes[len] {
            return Err(io::Error::other("an LZ4 frame's header fails its checksum"));
        }
        let mut content_size = 0;
        if flags & flag::CONTENT_SIZE != 0 {
            content_size = u64::from_le_bytes(*bytes[2..].first_chunk().expect("within 15"));
        }
        Ok(Self {
            is_legacy: false,
            flags,
            block_size: 256 << (2 * (sizes >> 4)),
            content_size,
        })
    }

    fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

pub struct FrameDecoder<R> {
    input: Peekable<R>,
    descriptor: Descriptor,
    coded: Vec<u8>,
    block: Vec<u8>,
    /// The part of `block` that has yet to be given out.
    unread: std::ops::Range<usize>,
    /// The end of the content so far, if blocks are linked.
    history: Vec<u8>,
    content_len: u64,
    content_hasher: XxHash32,
    has_ended: bool,
}

impl<R: BufRead> FrameDecoder<R> {
    /// `input` is at a frame's magic number. Charges for the buffers.
    pub fn new(mut input: Peekable<R>, charge: &mut Charge) -> io::Result<Self> {
        let descriptor = Descriptor::read(&mut input)?;
        charge.set(2 * (descriptor.block_size + WINDOW) as u64)?;
        Ok(Self {
            input,
            coded: Vec::new(),
            block: vec![0; descriptor.block_size],
            descriptor,
            unread: 0..0,
            history: Vec::new(),
            content_len: 0,
            content_hasher: XxHash32::with_seed(0),
            has_ended: false,
        })
    }

    pub fn into_inner(self) -> Peekable<R> {
        self.input
    }

    /// The next block's stored length and whether it is compressed, or `None` after the last.
    fn next_header(&mut self) -> io::Result<Option<(usize, bool)>> {
        if self.descriptor.is_legacy {
            let next = self.input.peek(4)?;
            let is_magic = |word: &[u8; 4]| u32::from_le_bytes(*word) as usize > LEGACY_BOUND;
            if next.is_empty() || next.first_chunk().is_some_and(is_magic) {
                return Ok(None);
            }
            return Ok(Some((self.input.read_u32()? as usize, true)));
        }
        let word = self.input.read_u32()?;
        let len = (word & !IS_STORED) as usize;
        if len > self.descriptor.block_size {
            return Err(io::Error::other("an LZ4 block is too long for its frame"));
        }
        Ok((word != 0).then_some((len, word & IS_STORED == 0)))
    }

    fn decode_block(&mut self, stored_len: usize, is_compressed: bool) -> io::Result<()> {
        (self.coded).reserve_exact(stored_len.saturating_sub(self.coded.len()));
        self.coded.resize(stored_len, 0);
        self.input.read_exact(&mut self.coded)?;
        if self.descriptor.has(flag::BLOCK_CHECKSUMS)
            && self.input.read_u32()? != XxHash32::oneshot(0, &self.coded)
        {
            return Err(io::Error::other("an LZ4 block fails its checksum"));
        }
        let len = if is_compressed {
            lz4_flex::block::decompress_into_with_dict(&self.coded, &mut self.block, &self.history)
                .map_err(|cause| io::Error::other(format!("an LZ4 block is corrupt: {cause}")))?
        } else {
            self.block[..stored_len].copy_from_slice(&self.coded);
            stored_len
        };
        let content = &self.block[..len];
        self.content_len += len as u64;
        if self.descriptor.has(flag::CONTENT_CHECKSUM) {
            self.content_hasher.write(content);
        }
        if !self.descriptor.has(flag::INDEPENDENT_BLOCKS) {
            // Dropping old bytes only now and then keeps tiny blocks cheap.
            if self.history.len() > 2 * WINDOW {
                self.history.drain(..self.history.len() - WINDOW);
            }
            self.history.extend(&content[len.saturating_sub(WINDOW)..]);
        }
        self.unread = 0..len;
        Ok(())
    }

    fn check_ending(&mut self) -> io::Result<()> {
        if ![0, self.content_len].contains(&self.descriptor.content_size) {
            return Err(io::Error::other(
                "an LZ4 frame's length is not the stated one",
            ));
        }
        if self.descriptor.has(flag::CONTENT_CHECKSUM)
            && self.input.read_u32()? != self.content_hasher.finish_32()
        {
            return Err(io::Error::other("an LZ4 frame fails its checksum"));
        }
        self.has_ended = true;
        Ok(())
    }
}

impl<R: BufRead> Read for FrameDecoder<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() && !self.has_ended {
            match self.next_header()? {
                Some((len, is_compressed)) => self.decode_block(len, is_compressed)?,
                None => self.check_ending()?,
            }
        }
        let len = (&self.block[self.unread.clone()]).read(out)?;
        self.unread.start += len;
        Ok(len)
    }
}
