//! Decodes a block's other bytes and its tables.

use super::fields::{BYTES_FOR_EACH_TABLE, Fields, damage};
use super::reader::TableReader;
use crate::codec::block::error::BlockError;
use crate::codec::block::whole::WholeDecoder;
use crate::codec::cpu::Backend;
use crate::codec::lz::simd::Isa;

pub struct ColumnarDecoder {
    reader: TableReader,
}

impl ColumnarDecoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            reader: TableReader::new(Isa::new(backend)),
        }
    }

    /// Fills at least `out[..wanted]`. If that is all of `out`, all of `coded` must be used up.
    pub fn decode_prefix(
        &mut self,
        whole: &mut WholeDecoder,
        coded: &[u8],
        out: &mut [u8],
        wanted: usize,
    ) -> Result<(), BlockError> {
        const PAST_END: &str = "a table is empty or passes the end of the block";
        let mut fields = Fields(coded);
        let mut count = 0;
        if !out.is_empty() {
            count = fields.at_most(
                out.len().div_ceil(BYTES_FOR_EACH_TABLE),
                "there are too many tables",
            )?;
        }
        let (mut tables, mut end) = (Vec::new(), 0);
        for _ in 0..count {
            let start = end + fields.at_most(out.len() - end, PAST_END)?;
            end = start + fields.at_most(out.len() - start, PAST_END)?;
            if start == end {
                return Err(damage(PAST_END));
            }
            tables.push(start..end);
        }

        // The other bytes are decoded at the start of `out`, and moved apart from the last one back.
        let mut others = out.len() - tables.iter().map(|table| table.len()).sum::<usize>();
        let (method, stream) = fields.stream(others)?;
        whole.decode_prefix(method, stream, &mut out[..others], wanted)?;
        let mut end = out.len();
        for table in tables.iter().rev() {
            let len = end - table.end;
            others -= len;
            out.copy_within(others..others + len, table.end);
            end = table.start;
        }

        for table in tables {
            if table.start >= wanted {
                return Ok(());
            }
            self.reader
                .read(&mut whole.plain, &mut fields, &mut out[table])?;
        }
        match fields.0.len() {
            0 => Ok(()),
            left_over => Err(BlockError::TrailingBytes(left_over)),
        }
    }
}
