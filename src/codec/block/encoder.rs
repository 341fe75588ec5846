//! Codes a block by whichever method makes it smallest.

use super::best::Best;
use super::level;
use super::method::Method;
use super::plain::PlainEncoder;
use super::planar::PlanarEncoder;
use crate::codec::cpu::Backend;

/// Codes blocks at one level. What it writes depends only on the block and the level.
pub struct Encoder {
    level: u8,
    plain: PlainEncoder,
    planar: PlanarEncoder,
}

impl Encoder {
    /// An encoder for a level from 0 to 9. Tables are allocated when first needed.
    pub fn new(backend: Backend, level: u8) -> Self {
        Self {
            level,
            plain: PlainEncoder::new(backend),
            planar: PlanarEncoder::new(backend),
        }
    }

    /// Changes the level, and keeps the tables.
    pub(crate) fn set_level(&mut self, level: u8) {
        self.level = level;
    }

    /// Appends the coded form of `data`, at most 64 MiB, to `out`. It is shorter than `data`.
    ///
    /// For [`Method::Stored`] nothing is appended. For [`Method::FilteredLz`], `data` is left
    /// filtered, and for every other method unchanged. While two methods are compared, `out` may
    /// briefly grow by about twice the length of `data`.
    pub fn encode(&mut self, data: &mut [u8], out: &mut Vec<u8>) -> Method {
        let Self { plain, planar, .. } = self;
        let mut best = Best::stored(data.len(), out);
        match level::strategy(self.level) {
            Some(strategy) => {
                let is_settled = planar.try_planes(plain, strategy, data, &mut best);
                if !is_settled {
                    plain.try_all(strategy, data, &mut best);
                }
            }
            None if self.level == 1 => plain.try_huffman(data, &mut best),
            None => {}
        }
        best.method
    }
}
