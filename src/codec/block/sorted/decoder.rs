//! Decodes a sorted block's streams into runs, and has those inverted.

use super::invert::Links;
use super::model::{
    CONTINUES, HIGH_RANK, HIGH_RANKS, LENGTH_BITS, LENGTH_TAILS, LONG_RUN, Model, STREAMS,
    TAIL_WEIGHT,
};
use super::{IS_GROUPED, segment_len};
use crate::codec::block::error::BlockError;
use crate::codec::cpu::Backend;
use crate::codec::huffman;
use crate::codec::lz::read_count;
use crate::codec::lz::simd::{Isa, Simd, dispatch};
use crate::runtime::buffer::Buffer;

/// A long length has at most this many bytes.
const MOST_LENGTH_BYTES: u32 = 5;

const TRUNCATED: BlockError = BlockError::Sorted("the coded bytes end too soon");

/// The links, and at most two symbols for each byte. No decoder keeps so much between blocks.
pub fn decoder_memory(block_len: usize) -> usize {
    (size_of::<u32>() + 2) * block_len
}

pub struct SortedDecoder {
    isa: Isa,
    huffman: huffman::Decoder,
}

impl SortedDecoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            huffman: huffman::Decoder::new(backend),
        }
    }

    /// Fills `out`, using up all of `coded`. No part of a sorted block is known before the whole.
    pub fn decode(&mut self, mut coded: &[u8], out: &mut [u8]) -> Result<(), BlockError> {
        let (mut starts, mut is_grouped) = (Vec::new(), false);
        for _ in 0..out.len().div_ceil(segment_len(out.len())) {
            let (row, rest) = coded.split_first_chunk().ok_or(TRUNCATED)?;
            let mut row = u32::from_le_bytes(*row);
            if starts.is_empty() {
                (is_grouped, row) = (row >= IS_GROUPED, row % IS_GROUPED);
            }
            if row == 0 || row as usize > out.len() {
                return Err(BlockError::Sorted("a segment starts at no row"));
            }
            starts.push(row);
            coded = rest;
        }
        let mut counts = [0; STREAMS];
        if !out.is_empty() {
            for count in &mut counts {
                *count = read_count(&mut coded)
                    .map_err(|_| BlockError::Sorted("a count is cut short or malformed"))?;
            }
        }
        let total: u64 = counts.iter().map(|&count| count as u64).sum();
        if total > 2 * out.len() as u64 {
            return Err(BlockError::Sorted("there are too many symbols"));
        }
        // Without groups, each stream is one of its own.
        let (mut groups, mut lens) = ([0; STREAMS], [0; STREAMS]);
        for stream in (0..STREAMS).filter(|&stream| counts[stream] > 0) {
            groups[stream] = if is_grouped {
                usize::from(*coded.split_off_first().ok_or(TRUNCATED)?)
            } else {
                stream
            };
            lens[groups[stream]] += counts[stream];
        }
        let (mut symbols, mut links) = (Buffer::new(total as usize), Buffer::default());
        let (mut free, mut joined) = (&mut symbols[..], [&[][..]; STREAMS]);
        for (group, len) in joined.iter_mut().zip(lens) {
            let room = free
                .split_off_mut(..len)
                .expect("the counts gave the total");
            coded = &coded[self.huffman.decode(coded, room)?..];
            *group = room;
        }
        let mut streams = std::array::from_fn(|stream| {
            let symbols = joined[groups[stream]].split_off(..counts[stream]);
            symbols.expect("the counts gave the group's length")
        });
        if !coded.is_empty() {
            return Err(BlockError::TrailingBytes(coded.len()));
        }

        let mut links = Links::new(&mut links, out.len());
        dispatch!(self.isa, |simd| add_runs(simd, &mut streams, &mut links)).ok_or(
            BlockError::Sorted("the runs do not use up the streams and fill the block"),
        )?;
        if !dispatch!(self.isa, |simd| links.invert(simd, &starts, out)) {
            return Err(BlockError::Sorted(
                "a segment does not lead back to its start",
            ));
        }
        Ok(())
    }
}

/// `None` unless the streams hold exactly the runs that fill `links`.
#[inline(always)]
fn add_runs(simd: impl Simd, streams: &mut [&[u8]; STREAMS], links: &mut Links) -> Option<()> {
    let mut model = Model::new();
    let mut next = |stream: usize| streams[stream].split_off_first().map(|&it| usize::from(it));
    while links.room() > 0 {
        let token = next(model.token_stream())?;
        let (mut rank, mut len) = (token >> LENGTH_BITS, token % LONG_RUN + 1);
        if rank == HIGH_RANK {
            rank += next(HIGH_RANKS)?;
        }
        let rank = u8::try_from(rank).ok()?;
        let byte = model.byte_at(rank)?;
        if len == LONG_RUN {
            let (mut part, mut weight) = (next(model.length_stream(byte))?, 1);
            len += part;
            while part >= CONTINUES {
                if weight == TAIL_WEIGHT.pow(MOST_LENGTH_BYTES - 1) {
                    return None;
                }
                (part, weight) = (next(LENGTH_TAILS)?, weight * TAIL_WEIGHT);
                len = len.checked_add(part * weight)?;
            }
        }
        if len > links.room() {
            return None;
        }
        links.add_run(byte, len);
        model.add_run(simd, rank, len);
    }
    streams.iter().all(|stream| stream.is_empty()).then_some(())
}
