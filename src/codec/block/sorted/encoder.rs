//! Sorts a block and codes its runs, and judges whether that beats matches.

use libsais::BwtConstruction;
use libsais::bwt::AuxIndicesSamplingRate;

use super::model::{
    CONTINUES, HIGH_RANK, HIGH_RANKS, LENGTH_BITS, LENGTH_TAILS, LONG_RUN, Model, STREAMS,
    TAIL_WEIGHT,
};
use super::{IS_GROUPED, groups, segment_len};
use crate::codec::block::best::Best;
use crate::codec::block::method::Method;
use crate::codec::block::plain::PlainEncoder;
use crate::codec::cpu::Backend;
use crate::codec::huffman;
use crate::codec::lz::simd::Portable;
use crate::codec::lz::{Density, Search, Strategy, write_count};
use crate::runtime::buffer::Buffer;

/// In a shorter block, the streams' tables cost more than sorting saves.
const SHORTEST_BLOCK: usize = 16 << 10;

/// A sorted block decodes many times slower, so it must save one part in this many.
const LEAST_SAVING: usize = 32;

/// A quick parser whose table is large enough to find far repeats, which sorting codes badly. The
/// slowest parser is expected to reach no less than this share of its size.
const SCOUT: Strategy = Strategy::Keyed(Search {
    density: Density::Half,
    keys: &[(4, 16), (7, 21), (16, 22)],
    is_broad: false,
});
const BEST_PARSE_PERCENT: usize = 88;

/// What trying to sort adds to an encoder's memory: the scout, and the sorted block while it waits.
pub fn encoder_memory(block_len: usize) -> usize {
    SCOUT.memory(block_len) + block_len
}

pub struct SortedEncoder {
    huffman: huffman::Encoder,
}

impl SortedEncoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            huffman: huffman::Encoder::new(backend),
        }
    }

    /// Codes `data` by sorting or by a plain method, whichever serves better. Leaves `data`
    /// filtered if [`Method::FilteredLz`] wins.
    pub fn try_all(
        &mut self,
        plain: &mut PlainEncoder,
        strategy: Strategy,
        data: &mut [u8],
        best: &mut Best,
    ) {
        if data.len() < SHORTEST_BLOCK || !is_text(data) {
            return plain.try_all(strategy, data, best);
        }
        // Sorting takes less memory than the tree does, so the two take turns.
        plain.free_tree();
        let mut sorted = Vec::new();
        if !self.encode(data, &mut sorted) {
            return plain.try_all(strategy, data, best);
        }
        let weighted = sorted.len() + sorted.len() / LEAST_SAVING;
        plain.try_unfiltered(SCOUT, data, best);
        if weighted > best.len / 100 * BEST_PARSE_PERCENT {
            plain.try_all(strategy, data, best);
        }
        if weighted < best.len {
            if best.method == Method::FilteredLz {
                plain.undo_filters(data);
            }
            best.out.extend_from_slice(&sorted);
            best.consider(Method::Sorted);
        }
    }

    /// Appends the coded form of `data`, which is not empty. Returns false if there is no memory.
    pub fn encode(&mut self, data: &[u8], out: &mut Vec<u8>) -> bool {
        let mut suffixes = Buffer::default();
        let sorted = BwtConstruction::for_text(data)
            .with_borrowed_temporary_array_buffer(suffixes.integers::<i32>(data.len()))
            .single_threaded()
            .with_aux_indices(AuxIndicesSamplingRate::from(segment_len(data.len()) as i32))
            .run();
        drop(suffixes);
        let Ok(sorted) = sorted else {
            return false;
        };
        let streams = streams(sorted.bwt());
        let (mut apart, mut grouped) = (Vec::new(), Vec::new());
        for stream in &streams {
            self.huffman.encode(stream, &mut apart);
        }
        self.encode_in_groups(&streams, &mut grouped);
        let (mut flag, coded) = if grouped.len() < apart.len() {
            (IS_GROUPED, grouped)
        } else {
            (0, apart)
        };
        for &row in &sorted.aux_indices()[..data.len().div_ceil(segment_len(data.len()))] {
            out.extend((row as u32 | std::mem::take(&mut flag)).to_le_bytes());
        }
        for stream in &streams {
            write_count(stream.len(), out);
        }
        out.extend_from_slice(&coded);
        true
    }

    fn encode_in_groups(&mut self, streams: &[Vec<u8>], out: &mut Vec<u8>) {
        let mut joined = vec![Vec::new(); 1 << u8::BITS];
        for (stream, group) in streams.iter().zip(groups::choose(streams)) {
            if !stream.is_empty() {
                out.push(group);
                joined[usize::from(group)].extend_from_slice(stream);
            }
        }
        for symbols in &joined {
            self.huffman.encode(symbols, out);
        }
    }
}

/// Whether a sample of `data` is mostly text. Zeros, which pad a tar file, count for neither side.
fn is_text(data: &[u8]) -> bool {
    let (mut text, mut other) = (0, 0);
    for piece in data.chunks(data.len().div_ceil(256)) {
        for chunk in piece[..piece.len().min(64)].utf8_chunks() {
            let is_control = |&byte: &u8| matches!(byte, 1..9 | 14..32);
            text += chunk.valid().bytes().filter(|&byte| byte >= b' ').count();
            other += chunk.valid().bytes().filter(is_control).count() + chunk.invalid().len();
        }
    }
    text > 8 * other
}

fn streams(transform: &[u8]) -> Vec<Vec<u8>> {
    let (mut model, mut streams) = (Model::new(), vec![Vec::new(); STREAMS]);
    for run in transform.chunk_by(|a, b| a == b) {
        let rank = model.rank_of(run[0]);
        let token = usize::from(rank).min(HIGH_RANK) << LENGTH_BITS | (run.len().min(LONG_RUN) - 1);
        streams[model.token_stream()].push(token as u8);
        if usize::from(rank) >= HIGH_RANK {
            streams[HIGH_RANKS].push(rank - HIGH_RANK as u8);
        }
        if let Some(mut rest) = run.len().checked_sub(LONG_RUN) {
            let mut stream = model.length_stream(run[0]);
            while rest >= CONTINUES {
                streams[stream].push((CONTINUES + rest % TAIL_WEIGHT) as u8);
                (rest, stream) = ((rest - CONTINUES) / TAIL_WEIGHT, LENGTH_TAILS);
            }
            streams[stream].push(rest as u8);
        }
        model.add_run(Portable, rank, run.len());
    }
    streams
}
