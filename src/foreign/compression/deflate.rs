//! One deflate stream from pieces that are coded apart, as in pigz: each piece is given the end of
//! the one before as its dictionary, and ends on a byte boundary.

use std::io;

use flate2::{Compress, Compression, FlushCompress, Status};

/// How far back a match can reach.
pub const WINDOW: usize = 32 << 10;

/// Large enough that priming with the window costs little.
pub const PIECE: usize = 1 << 20;

/// The most content in a block that is not compressed.
const STORED_BLOCK: usize = u16::MAX as usize;

/// zlib's level for each of ours. The default is 5, which is faster than 6 and about as small.
const LEVELS: [u32; 10] = [0, 1, 2, 5, 6, 7, 7, 8, 8, 9];

/// What a coder has seen can change its later output. So that the bytes do not depend on which
/// thread takes which job, each job makes its own.
pub struct Deflater {
    coder: Compress,
    is_used: bool,
}

impl Deflater {
    pub fn new(level: u8) -> Self {
        let level = Compression::new(LEVELS[usize::from(level)]);
        Self {
            coder: Compress::new(level, false),
            is_used: false,
        }
    }

    /// Appends the coding of `piece`, which follows `before` in its stream, to `out`.
    pub fn code(
        &mut self,
        before: &[u8],
        piece: &[u8],
        is_last: bool,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        if std::mem::replace(&mut self.is_used, true) {
            self.coder.reset();
        }
        if !before.is_empty() {
            self.coder.set_dictionary(before)?;
        }
        let flush = if is_last {
            FlushCompress::Finish
        } else {
            FlushCompress::Sync
        };
        // Fixed codes, which the fastest level always uses, take up to nine bits for a byte.
        out.reserve(piece.len() + piece.len() / 7 + 1024);
        let start = out.len();
        let status = self.coder.compress_vec(piece, out, flush)?;
        if is_last != (status == Status::StreamEnd) || out.len() == out.capacity() {
            return Err(io::Error::other("the deflate coder ran out of room"));
        }
        let stored_len = piece.len() + 5 * piece.len().div_ceil(STORED_BLOCK);
        if !piece.is_empty() && out.len() - start > stored_len {
            out.truncate(start);
            store(piece, is_last, out);
        }
        Ok(())
    }
}

/// Appends `piece`, which is not empty, as blocks that are not compressed.
fn store(piece: &[u8], is_last: bool, out: &mut Vec<u8>) {
    let mut blocks = piece.chunks(STORED_BLOCK).peekable();
    while let Some(block) = blocks.next() {
        let len = block.len() as u16;
        out.push(u8::from(is_last && blocks.peek().is_none()));
        out.extend([len.to_le_bytes(), (!len).to_le_bytes()].as_flattened());
        out.extend_from_slice(block);
    }
}

/// As much of the end of `bytes` as a match can reach.
pub fn window_of(bytes: &[u8]) -> &[u8] {
    &bytes[bytes.len().saturating_sub(WINDOW)..]
}
