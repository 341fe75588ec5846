//! Codes a block as planes, each by the method that suits it.

use super::plan::Plan;
use super::streams::StreamBuffer;
use super::table::{OTHER_BYTES, STREAM_HEADER, stream_header, write_spans};
use super::trial::Trial;
use crate::codec::block::best::Best;
use crate::codec::block::method::Method;
use crate::codec::block::plain::PlainEncoder;
use crate::codec::cpu::Backend;
use crate::codec::lz::Strategy;
use crate::codec::planes::Kernels;

pub struct PlanarEncoder {
    kernels: Kernels,
    buffer: StreamBuffer,
    trial: Trial,
}

impl PlanarEncoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            kernels: Kernels::new(backend),
            buffer: StreamBuffer::default(),
            trial: Trial::default(),
        }
    }

    /// Codes `block` as planes if that promises to pay. Returns whether it has paid so surely that
    /// no other method need be tried.
    pub fn try_planes(
        &mut self,
        plain: &mut PlainEncoder,
        strategy: Strategy,
        block: &[u8],
        best: &mut Best,
    ) -> bool {
        let forecast = |runs: &[_]| {
            self.trial
                .forecast(plain, strategy, self.kernels, &mut self.buffer, block, runs)
        };
        let Some(plan) = Plan::new(self.kernels, block, forecast) else {
            return false;
        };
        self.write(plain, strategy, block, &plan, best.out);
        best.consider(Method::Planes);
        best.method == Method::Planes && best.len < plan.sure_below
    }

    fn write(
        &mut self,
        plain: &mut PlainEncoder,
        strategy: Strategy,
        block: &[u8],
        plan: &Plan,
        out: &mut Vec<u8>,
    ) {
        write_spans(&plan.spans, out);
        let streams = self.buffer.split(self.kernels, block, &plan.spans);
        for (index, stream) in streams.into_iter().enumerate() {
            if stream.is_empty() {
                continue;
            }
            let header = out.len()..out.len() + STREAM_HEADER;
            out.resize(header.end, 0);
            let mut best = Best::stored(stream.len(), out);
            if index == OTHER_BYTES {
                plain.try_all(strategy, stream, &mut best);
            } else {
                let slowest = if plan.has_repeats {
                    Method::Lz
                } else {
                    self.trial.method_for(plain, strategy, stream)
                };
                match slowest {
                    Method::Stored => {}
                    Method::Huffman => plain.try_huffman(stream, &mut best),
                    _ => plain.try_unfiltered(strategy, stream, &mut best),
                }
            }
            let Best { method, len, .. } = best;
            if method == Method::Stored {
                out.extend_from_slice(stream);
            }
            out[header].copy_from_slice(&stream_header(method, len));
        }
    }
}
