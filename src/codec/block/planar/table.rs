//! The fields of a block of planes: its table of spans, and the header of each stream.

use std::ops::Range;

use crate::codec::block::error::BlockError;
use crate::codec::block::method::Method;
use crate::codec::planes::{Layout, MIN_SPAN, Span, Width};

/// The bytes outside the spans, then the planes of each width.
pub const STREAMS: usize = 1 + 2 + 4 + 8;

/// The number of the stream that holds the bytes outside the spans.
pub const OTHER_BYTES: usize = 0;

pub const STREAM_HEADER: usize = 5;

const TRUNCATED: BlockError = BlockError::Planes("the coded bytes end too soon");

/// The numbers of the streams that hold the planes of `width`.
pub fn planes_of(width: Width) -> Range<usize> {
    width.bytes() - 1..2 * width.bytes() - 1
}

/// How much of each stream goes into the first `len` bytes of a block, where no span crosses `len`.
pub fn stream_lens(spans: &[Span], len: usize) -> [usize; STREAMS] {
    let mut lens = [0; STREAMS];
    lens[OTHER_BYTES] = len;
    for span in spans {
        lens[OTHER_BYTES] -= span.len();
        for plane in &mut lens[planes_of(span.layout.width)] {
            *plane += span.values;
        }
    }
    lens
}

pub fn write_spans(spans: &[Span], out: &mut Vec<u8>) {
    out.extend((spans.len() as u32).to_le_bytes());
    let mut end = 0;
    for span in spans {
        out.extend(((span.start - end) as u32).to_le_bytes());
        out.extend((span.values as u32).to_le_bytes());
        out.extend(span.layout.to_bytes());
        end = span.end();
    }
}

/// Reads the spans of a block of `len` bytes. They are in order, apart, and within the block.
pub fn read_spans(coded: &mut &[u8], len: usize) -> Result<Vec<Span>, BlockError> {
    let count = take_u32(coded)?;
    if count > len.div_ceil(MIN_SPAN) {
        return Err(BlockError::Planes("there are too many spans"));
    }
    let (mut spans, mut end) = (Vec::new(), 0);
    for _ in 0..count {
        let (gap, values, layout) = (take_u32(coded)?, take_u32(coded)?, take(coded)?);
        let layout = Layout::from_bytes(layout)
            .ok_or(BlockError::UnknownLayout(u16::from_le_bytes(layout)))?;
        if values == 0 {
            return Err(BlockError::Planes("a span is empty"));
        }
        if gap > len - end || values > (len - end - gap) / layout.width.bytes() {
            return Err(BlockError::Planes("a span passes the end of the block"));
        }
        let span = Span {
            start: end + gap,
            values,
            layout,
        };
        spans.push(span);
        end = span.end();
    }
    Ok(spans)
}

pub fn stream_header(method: Method, coded_len: usize) -> [u8; STREAM_HEADER] {
    let [a, b, c, d] = (coded_len as u32).to_le_bytes();
    [method.id(), a, b, c, d]
}

/// Reads a stream's method and coded bytes.
pub fn read_stream<'a>(coded: &mut &'a [u8]) -> Result<(Method, &'a [u8]), BlockError> {
    let [id] = take(coded)?;
    let method = Method::from_id(id).ok_or(BlockError::UnknownMethod(id))?;
    let len = take_u32(coded)?;
    Ok((method, coded.split_off(..len).ok_or(TRUNCATED)?))
}

fn take<const N: usize>(coded: &mut &[u8]) -> Result<[u8; N], BlockError> {
    let (&bytes, rest) = coded.split_first_chunk().ok_or(TRUNCATED)?;
    *coded = rest;
    Ok(bytes)
}

fn take_u32(coded: &mut &[u8]) -> Result<usize, BlockError> {
    Ok(u32::from_le_bytes(take(coded)?) as usize)
}
