//! Memory for a block's streams, and sorting a block into them.

use super::table::{OTHER_BYTES, STREAMS, planes_of, stream_lens};
use crate::codec::planes::{Kernels, Span};
use crate::runtime::buffer::Buffer;

const CACHE_LINE: usize = 64;

/// Room for the streams of one block. It only ever grows, so that it is not cleared for each block.
#[derive(Default)]
pub struct StreamBuffer(Buffer);

impl StreamBuffer {
    /// Streams of these lengths, holding whatever was there before. Each starts on a cache line.
    pub fn streams(&mut self, lens: [usize; STREAMS]) -> [&mut [u8]; STREAMS] {
        let room = lens.iter().sum::<usize>() + (STREAMS + 1) * CACHE_LINE;
        let mut free = self.0.at_least(room);
        lens.map(|len| {
            let padding = free.as_ptr().addr().wrapping_neg() % CACHE_LINE;
            let stream;
            (stream, free) = std::mem::take(&mut free)[padding..].split_at_mut(len);
            stream
        })
    }

    /// The streams of `block`.
    pub fn split(
        &mut self,
        kernels: Kernels,
        block: &[u8],
        spans: &[Span],
    ) -> [&mut [u8]; STREAMS] {
        let mut streams = self.streams(stream_lens(spans, block.len()));
        let (mut unfilled, mut end) = (streams.each_mut().map(|stream| &mut **stream), 0);
        for span in spans {
            advance(&mut unfilled[OTHER_BYTES], span.start - end)
                .copy_from_slice(&block[end..span.start]);
            let planes = &mut unfilled[planes_of(span.layout.width)];
            kernels.split(span.layout, &block[span.range()], planes);
            for plane in planes {
                advance(plane, span.values);
            }
            end = span.end();
        }
        unfilled[OTHER_BYTES].copy_from_slice(&block[end..]);
        streams
    }
}

fn advance<'a>(stream: &mut &'a mut [u8], len: usize) -> &'a mut [u8] {
    stream
        .split_off_mut(..len)
        .expect("the spans gave the lengths")
}
