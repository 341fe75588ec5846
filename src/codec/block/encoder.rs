//! Codes a block by whichever method makes it smallest.

use super::best::Best;
use super::columnar::ColumnarEncoder;
use super::level;
use super::method::Method;
use super::whole::WholeEncoder;
use crate::codec::cpu::Backend;

/// Codes blocks at one level. What it writes depends only on the block and the level.
pub struct Encoder {
    level: u8,
    whole: WholeEncoder,
    columnar: ColumnarEncoder,
}

impl Encoder {
    /// An encoder for a level from 0 to 9. Tables are allocated when first needed.
    pub fn new(backend: Backend, level: u8) -> Self {
        Self {
            level,
            whole: WholeEncoder::new(backend),
            columnar: ColumnarEncoder::new(backend),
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
        let Self {
            whole, columnar, ..
        } = self;
        let mut best = Best::stored(data.len(), out);
        match level::strategy(self.level) {
            Some(strategy) => {
                let is_settled = level::column_effort(self.level)
                    .is_some_and(|effort| columnar.try_columns(whole, effort, data, &mut best));
                if !is_settled {
                    whole.try_all(strategy, data, &mut best);
                }
            }
            None if self.level == 1 => whole.plain.try_huffman(data, &mut best),
            None => {}
        }
        best.method
    }
}
