//! The LZ stage: finds repeats within a block and codes them as byte streams for the Huffman coder.
//!
//! A parser (`parse`) cuts the block into sequences: some literals, then a match. `writer` turns
//! sequences into sections, and `reader` turns sections back into bytes. `layout` holds what the
//! two must agree on; `docs/format-blocks.md` is its specification.

mod bits;
mod column;
mod copy;
mod error;
mod expand;
mod layout;
mod parse;
mod reader;
pub mod simd;
mod widths;
mod window;
mod writer;

pub use error::LzError;
pub use parse::Strategy;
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

    /// Appends the coded form of `block` to `out`. Returns false, having appended nothing, if the
    /// block has next to no repeats.
    pub fn encode(&mut self, strategy: Strategy, block: &[u8], out: &mut Vec<u8>) -> bool {
        assert!(block.len() <= layout::MAX_BLOCK, "block over 64 MiB");
        let Some(window) = Window::new(block) else {
            return false;
        };
        let start = out.len();
        let has_repeats = self.write(strategy, window, out);
        // Prices follow the parse's own earlier choices, and in very regular data, such as a list of
        // numbers, they can hold it in a poor pattern. A greedy parse takes little time beside that.
        let (end, len) = (out.len(), out.len() - start);
        if matches!(strategy, Strategy::Optimal { .. }) && has_repeats && len < block.len() / 4 {
            match self.write(Strategy::Greedy, window, out) && out.len() - end < len {
                true => drop(out.drain(start..end)),
                false => out.truncate(end),
            }
        }
        has_repeats
    }

    fn write(&mut self, strategy: Strategy, window: Window, out: &mut Vec<u8>) -> bool {
        let mut writer = writer::Writer::new(self.isa, window.bytes(), &mut self.streams, out);
        self.parser.parse(self.isa, strategy, window, &mut writer);
        writer.finish()
    }
}
