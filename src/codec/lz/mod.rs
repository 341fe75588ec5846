//! The LZ stage: finds repeats within a block and codes them as byte streams for the Huffman coder.
//!
//! A parser (`parse`) cuts the block into sequences: some literals, then a match. `writer` turns
//! sequences into sections, and `reader` turns sections back into bytes. `layout` holds what the
//! two must agree on; `docs/format-blocks.md` is its specification.

mod bits;
mod column;
mod copy;
mod differences;
mod error;
mod expand;
mod layout;
mod parse;
mod reader;
pub mod simd;
mod widths;
mod window;
mod writer;

pub use bits::{read_count, write_count};
pub use error::LzError;
pub use layout::Literals;
pub use parse::{Density, Search, Strategy};
pub use reader::Decoder;

use crate::codec::cpu::Backend;
use simd::Isa;
use window::Window;

/// Codes blocks, keeping its tables and buffers from one to the next.
pub struct Encoder {
    isa: Isa,
    parser: parse::Parser,
    streams: writer::Streams,
}

impl Encoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            parser: parse::Parser::default(),
            streams: writer::Streams::new(backend),
        }
    }

    /// Appends the coded form of `block` to `out`, and returns how that holds its literals. Returns
    /// `None`, having appended nothing, if the block has next to no repeats.
    pub fn encode(
        &mut self,
        strategy: Strategy,
        allowed: Literals,
        block: &[u8],
        out: &mut Vec<u8>,
    ) -> Option<Literals> {
        assert!(block.len() <= layout::MAX_BLOCK, "block over 64 MiB");
        let (window, start) = (Window::new(block)?, out.len());
        let literals = self.write(strategy, allowed, window, out)?;
        // Prices follow the parse's own earlier choices, and in very regular data, such as a list of
        // numbers, they can hold it in a poor pattern. A greedy parse takes little time beside that.
        let (end, len) = (out.len(), out.len() - start);
        if strategy.is_priced() && len < block.len() / 4 {
            let greedy = self.write(Strategy::Greedy, allowed, window, out);
            if greedy.is_some() && out.len() - end < len {
                out.drain(start..end);
                return greedy;
            }
            out.truncate(end);
        }
        Some(literals)
    }

    /// Gives back the memory of the largest table, until that is next needed.
    pub fn free_tree(&mut self) {
        self.parser.free_tree();
    }

    fn write(
        &mut self,
        strategy: Strategy,
        allowed: Literals,
        window: Window,
        out: &mut Vec<u8>,
    ) -> Option<Literals> {
        let mut writer =
            writer::Writer::new(self.isa, allowed, window.bytes(), &mut self.streams, out);
        self.parser.parse(self.isa, strategy, window, &mut writer);
        writer.finish()
    }
}
