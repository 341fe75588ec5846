//! Decodes a block's streams, then merges them.

use super::streams::StreamBuffer;
use super::table::{OTHER_BYTES, STREAMS, planes_of, read_spans, read_stream, stream_lens};
use crate::codec::block::error::BlockError;
use crate::codec::block::method::Method;
use crate::codec::block::plain::PlainDecoder;
use crate::codec::cpu::Backend;
use crate::codec::planes::{Kernels, Span};

pub struct PlanarDecoder {
    kernels: Kernels,
    buffer: StreamBuffer,
}

impl PlanarDecoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            kernels: Kernels::new(backend),
            buffer: StreamBuffer::default(),
        }
    }

    /// Fills at least `out[..wanted]`. If that is all of `out`, every stream is checked in full.
    pub fn decode_prefix(
        &mut self,
        plain: &mut PlainDecoder,
        mut coded: &[u8],
        out: &mut [u8],
        wanted: usize,
    ) -> Result<(), BlockError> {
        let mut spans = match out.len() {
            0 => Vec::new(),
            len => read_spans(&mut coded, len)?,
        };
        let lens = stream_lens(&spans, out.len());
        let wanted = cut_spans(&mut spans, wanted.min(out.len()));
        let wanted_lens = stream_lens(&spans, wanted);

        let mut streams: [&[u8]; STREAMS] = [&[]; STREAMS];
        for (index, room) in self.buffer.streams(lens).into_iter().enumerate() {
            if room.is_empty() {
                continue;
            }
            streams[index] = match read_stream(&mut coded)? {
                (Method::Stored, bytes) if bytes.len() == room.len() => bytes,
                _ if wanted_lens[index] == 0 => &[],
                (method, bytes) => {
                    plain.decode_prefix(method, bytes, room, wanted_lens[index])?;
                    room
                }
            };
        }
        if !coded.is_empty() {
            return Err(BlockError::TrailingBytes(coded.len()));
        }
        merge(self.kernels, &spans, streams, &mut out[..wanted]);
        Ok(())
    }
}

/// Drops the values that start at `wanted` or later. Returns `wanted`, rounded up to a whole value.
fn cut_spans(spans: &mut Vec<Span>, wanted: usize) -> usize {
    spans.retain(|span| span.start < wanted);
    let Some(last) = spans.last_mut() else {
        return wanted;
    };
    let enough = (wanted - last.start).div_ceil(last.layout.width.bytes());
    last.values = last.values.min(enough);
    wanted.max(last.end())
}

fn merge(kernels: Kernels, spans: &[Span], mut streams: [&[u8]; STREAMS], out: &mut [u8]) {
    let mut end = 0;
    for span in spans {
        let gap;
        (gap, streams[OTHER_BYTES]) = streams[OTHER_BYTES].split_at(span.start - end);
        out[end..span.start].copy_from_slice(gap);
        let planes = &mut streams[planes_of(span.layout.width)];
        kernels.merge(span.layout, planes, &mut out[span.range()]);
        for plane in planes {
            *plane = &plane[span.values..];
        }
        end = span.end();
    }
    let last = &mut out[end..];
    last.copy_from_slice(&streams[OTHER_BYTES][..last.len()]);
}
