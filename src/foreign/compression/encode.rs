//! Compressing a stream on the pool, in pieces whose bounds depend only on the level.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use zstd::zstd_safe::{CParameter, compress_bound};

use super::deflate::{self, Deflater};
use super::xz;
use crate::format::checksum::{crc32, join};
use crate::format::foreign::{Compression, Foreign};
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::object_pool::{ObjectPool, Pooled};
use crate::runtime::pipeline::JobWindow;

/// No name, no time, and Unix as the system.
const GZIP_HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3];

/// zstd's level for each of ours.
const ZSTD_LEVELS: [i32; 10] = [-7, -1, 1, 3, 5, 7, 9, 12, 16, 19];

/// What zstd's coder takes for a piece at each of those, in MiB.
const ZSTD_MEMORY: [usize; 10] = [1, 1, 1, 2, 4, 6, 22, 42, 34, 82];

/// A piece up to this length is let through under any budget, as one block of an archive is.
const SMALL_PIECE: usize = 8 << 20;

/// A compression that can be written. It is coded in pieces, on all cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Codec {
    /// One gzip member, of which each piece is a part.
    Gzip,
    /// A zstd frame for each piece.
    Zstd,
    /// One xz stream, with a block for each piece.
    Xz,
}

impl Codec {
    /// The codec that the extension of `path` promises, in any case of letters.
    ///
    /// ```
    /// assert_eq!(hufpack::Codec::of_path("notes.txt.gz"), Some(hufpack::Codec::Gzip));
    /// ```
    pub fn of_path(path: impl AsRef<Path>) -> Option<Self> {
        match path.as_ref().extension()?.to_ascii_lowercase().to_str()? {
            "gz" | "tgz" => Some(Self::Gzip),
            "zst" | "zstd" | "tzst" => Some(Self::Zstd),
            "xz" | "txz" => Some(Self::Xz),
            _ => None,
        }
    }

    pub(crate) fn noun(self) -> &'static str {
        let compression = match self {
            Self::Gzip => Compression::Gzip,
            Self::Zstd => Compression::Zstd,
            Self::Xz => Compression::Xz,
        };
        Foreign::Compressed(compression).noun()
    }

    fn piece_len(self, level: u8) -> usize {
        match self {
            Self::Gzip => deflate::PIECE,
            Self::Zstd => 8 << 20,
            Self::Xz => 2 * xz::dictionary_len(level),
        }
    }

    /// Roughly what a coder takes, apart from its input and output.
    fn memory(self, level: u8) -> usize {
        match self {
            Self::Gzip => 1 << 20,
            Self::Zstd => ZSTD_MEMORY[usize::from(level)] << 20,
            Self::Xz => 12 * xz::dictionary_len(level),
        }
    }

    /// What it takes to code one piece at a time: a coder, its input and output, and the next input.
    fn least_memory(self, level: u8) -> usize {
        match self.piece_len(level) {
            ..=SMALL_PIECE => self.memory(level),
            piece_len => self.memory(level) + 3 * piece_len,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
        }
    }

    /// `before` is the end of the piece before.
    fn code(
        self,
        level: u8,
        before: &[u8],
        data: &[u8],
        mut bytes: Pooled<Vec<u8>>,
    ) -> io::Result<CodedPiece> {
        let (mut checksum, mut index_record) = (0, Vec::new());
        bytes.clear();
        match self {
            Self::Gzip => {
                checksum = crc32(data);
                Deflater::new(level).code(before, data, false, &mut bytes)?;
            }
            Self::Zstd => {
                let mut coder = zstd::bulk::Compressor::new(ZSTD_LEVELS[usize::from(level)])?;
                coder.set_parameter(CParameter::ChecksumFlag(true))?;
                bytes.reserve(compress_bound(data.len()));
                coder.compress_to_buffer(data, &mut *bytes)?;
            }
            Self::Xz => index_record = xz::code_block(level, data, &mut bytes)?,
        }
        Ok(CodedPiece {
            bytes,
            len: data.len() as u64,
            checksum,
            index_record,
        })
    }
}

struct CodedPiece {
    bytes: Pooled<Vec<u8>>,
    /// Before coding.
    len: u64,
    /// For gzip.
    checksum: u32,
    /// For xz.
    index_record: Vec<u8>,
}

/// Only [`finish`](Self::finish) makes the output whole.
pub struct Compressor<W> {
    out: W,
    context: Arc<Context>,
    codec: Codec,
    level: u8,
    window: JobWindow<io::Result<CodedPiece>>,
    inputs: ObjectPool<Vec<u8>>,
    outputs: ObjectPool<Vec<u8>>,
    piece: Pooled<Vec<u8>>,
    before: Vec<u8>,
    /// These four sum up the pieces that have been written.
    count: u64,
    len: u64,
    checksum: u32,
    index_records: Vec<u8>,
    /// For the first coder. There are more only where the budget has room.
    _memory: Charge,
}

impl<W: Write> Compressor<W> {
    pub fn new(mut out: W, codec: Codec, level: u8, context: &Arc<Context>) -> io::Result<Self> {
        let piece_len = codec.piece_len(level);
        // A piece that is done keeps its output until its turn comes.
        let depth = context.depth(2 * piece_len + codec.memory(level), 2 * piece_len);
        let what = format_args!("{} at level {level}", codec.name());
        let mut memory = context.budget.charge(what);
        memory.add(codec.least_memory(level))?;
        match codec {
            Codec::Gzip => out.write_all(&GZIP_HEADER)?,
            Codec::Zstd => {}
            Codec::Xz => out.write_all(&xz::header())?,
        }
        // xz is so slow that one piece in waiting keeps its threads busy.
        let spare = if codec == Codec::Xz { 1 } else { 2 };
        let inputs = ObjectPool::default();
        Ok(Self {
            out,
            context: Arc::clone(context),
            codec,
            level,
            window: JobWindow::new(&context.pool, depth.min(context.threads + spare)),
            piece: inputs.take(|| Vec::with_capacity(piece_len)),
            inputs,
            outputs: ObjectPool::default(),
            before: Vec::new(),
            count: 0,
            len: 0,
            checksum: 0,
            index_records: Vec::new(),
            _memory: memory,
        })
    }

    fn submit(&mut self) -> io::Result<()> {
        self.context.check_cancelled()?;
        if !self.window.has_room(usize::MAX) {
            self.write_oldest()?;
        }
        let (codec, level) = (self.codec, self.level);
        let next = (self.inputs).take(|| Vec::with_capacity(codec.piece_len(level)));
        let data = std::mem::replace(&mut self.piece, next);
        self.piece.clear();
        let before = std::mem::replace(&mut self.before, deflate::window_of(&data).to_vec());
        let bytes = self.outputs.take(Vec::new);
        (self.window).push(move || codec.code(level, &before, &data, bytes));
        Ok(())
    }

    /// Writes the oldest piece that is being coded, and says whether there was one.
    fn write_oldest(&mut self) -> io::Result<bool> {
        let Some(piece) = self.window.pop().transpose()? else {
            return Ok(false);
        };
        self.count += 1;
        self.len += piece.len;
        self.checksum = join(self.checksum, piece.checksum, piece.len);
        self.index_records.extend(piece.index_record);
        self.out.write_all(&piece.bytes).map(|()| true)
    }

    pub fn finish(mut self) -> io::Result<()> {
        /// A last block with fixed codes and nothing in it.
        const DEFLATE_END: [u8; 2] = [3, 0];
        // The last piece is empty only if all is. A zstd file needs a frame even then.
        if !self.piece.is_empty() || self.codec == Codec::Zstd {
            self.submit()?;
        }
        while self.write_oldest()? {}
        let ending = match self.codec {
            Codec::Gzip => {
                let numbers = [self.checksum, self.len as u32].map(u32::to_le_bytes);
                [&DEFLATE_END, numbers.as_flattened()].concat()
            }
            Codec::Zstd => Vec::new(),
            Codec::Xz => xz::ending(self.count, &self.index_records),
        };
        self.out.write_all(&ending)?;
        self.out.flush()
    }
}

impl<W: Write> Write for Compressor<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece_len = self.codec.piece_len(self.level);
        if self.piece.len() == piece_len {
            self.submit()?;
        }
        let len = bytes.len().min(piece_len - self.piece.len());
        self.piece.extend_from_slice(&bytes[..len]);
        Ok(len)
    }

    /// Does nothing, since ending a piece early would change the bytes.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zstd_takes_no_more_memory_than_is_charged() {
        let piece = vec![0; Codec::Zstd.piece_len(0)];
        for (level, setting) in (0..).zip(ZSTD_LEVELS) {
            let mut coder = zstd::bulk::Compressor::new(setting).unwrap();
            coder.compress(&piece).unwrap();
            let taken = coder.context_mut().sizeof();
            assert!(taken <= Codec::Zstd.memory(level), "{level}: {taken}");
        }
    }
}
