//! What encoder and decoder both know before each run: the order of the candidates for its byte,
//! and the streams that its symbols belong to.

use crate::codec::lz::simd::{Simd, cold};

/// The streams: tokens by context, long lengths by context, and then one of each of the rest.
const TOKEN_STREAMS: usize = 12 * 7 * 4;
const LENGTH_STREAMS: usize = 8 * 4;
pub const HIGH_RANKS: usize = TOKEN_STREAMS + LENGTH_STREAMS;
pub const LENGTH_TAILS: usize = HIGH_RANKS + 1;
pub const STREAMS: usize = LENGTH_TAILS + 1;

/// A token holds a rank above a length less one. The greatest of either says that more follows.
pub const LENGTH_BITS: u32 = 2;
pub const HIGH_RANK: usize = 63;
pub const LONG_RUN: usize = 1 << LENGTH_BITS;

/// A byte of a long length from this one up says that another follows, which is worth `TAIL_WEIGHT`
/// times as much.
pub const CONTINUES: usize = 192;
pub const TAIL_WEIGHT: usize = 64;

/// Each run advances the time by `TICK`. A score counts as no older than `MEMORY`.
const TICK: u32 = 16;
const MEMORY: u32 = 64 * TICK;

/// Only the differences between scores and the time matter. Scores start at 1, and the time is set
/// back whenever it reaches `LATEST`, so that a key fits in 32 bits.
const EARLIEST: u32 = 1 + MEMORY;
const LATEST: u32 = 1 << 18;

/// A new score is at most half of `MEMORY` old, so a byte comes back among the first so many candidates.
const FRONT: usize = (MEMORY / 2 / TICK) as usize;

/// Stands for the byte before the first run. It sorts after every byte.
const NO_BYTE: u32 = 0;

#[repr(C, align(64))]
pub struct Model {
    /// The keys of the candidates, by rank. A key is a byte's score above the byte itself.
    candidates: [u32; 256],
    /// The key of the last run's byte, which is no candidate.
    last: u32,
    time: u32,
    /// Moving averages of the logarithms of ranks, of lengths, and of each byte's own lengths.
    ranks: u32,
    lengths: u32,
    lengths_of: [u32; 256],
}

impl Model {
    pub fn new() -> Self {
        Self {
            candidates: std::array::from_fn(|rank| 1 << 8 | (255 - rank as u32)),
            last: NO_BYTE,
            time: EARLIEST,
            ranks: 0,
            lengths: 0,
            lengths_of: [0; 256],
        }
    }

    #[inline(always)]
    fn length_class(&self) -> usize {
        (((self.lengths + 8) >> 4) | 1).ilog2().min(6) as usize
    }

    /// The stream of the next run's token.
    #[inline(always)]
    pub fn token_stream(&self) -> usize {
        let own = self.lengths_of[usize::from(self.candidates[0] as u8)];
        let favourite = usize::from(own >= 16) + usize::from(own >= 128) + usize::from(own >= 512);
        ((self.ranks >> 7).min(11) as usize * 7 + self.length_class()) * 4 + favourite
    }

    /// The stream of the long length of a run of `byte`.
    #[inline(always)]
    pub fn length_stream(&self, byte: u8) -> usize {
        let own = (self.lengths_of[usize::from(byte)] >> 8).min(7) as usize;
        TOKEN_STREAMS + own * 4 + self.length_class().saturating_sub(3)
    }

    /// The rank of a byte other than the last run's.
    #[inline(always)]
    pub fn rank_of(&self, byte: u8) -> u8 {
        let rank = self.candidates.iter().position(|&key| key as u8 == byte);
        rank.expect("every other byte is a candidate") as u8
    }

    /// The candidate of this rank, if there are so many.
    #[inline(always)]
    pub fn byte_at(&self, rank: u8) -> Option<u8> {
        let key = self.candidates[usize::from(rank)];
        (key != NO_BYTE).then_some(key as u8)
    }

    /// Takes in a run of the candidate of this rank.
    #[inline(always)]
    pub fn add_run(&mut self, simd: impl Simd, rank: u8, len: usize) {
        let Self {
            candidates, last, ..
        } = self;
        let (place, key) = (usize::from(rank), candidates[usize::from(rank)]);
        if *last == NO_BYTE {
            cold();
            candidates.copy_within(place + 1.., place);
            candidates[255] = NO_BYTE;
        } else {
            if place >= FRONT {
                candidates.copy_within(FRONT - 1..place, FRONT);
            }
            let front = candidates.first_chunk_mut().expect("there are so many");
            simd.replace_key(front, place.min(FRONT - 1), *last);
        }
        let score = (self.time + (key >> 8).max(self.time - MEMORY)) >> 1;
        *last = score << 8 | key & 0xFF;
        self.time += TICK;
        if self.time >= LATEST {
            cold();
            self.set_time_back();
        }

        let (log_rank, log_len) = (log(u32::from(rank) + 1), log(len as u32));
        self.ranks = self.ranks - self.ranks / 8 + 8 * log_rank;
        self.lengths = self.lengths - self.lengths / 8 + 8 * log_len;
        let own = &mut self.lengths_of[usize::from(key as u8)];
        *own = (*own + 64 * log_len) / 2;
    }

    /// Scores that are older than `MEMORY` become equal, but their bytes keep their ranks.
    #[inline(always)]
    fn set_time_back(&mut self) {
        let step = self.time - EARLIEST;
        for key in self.candidates[..255].iter_mut().chain([&mut self.last]) {
            *key = (*key >> 8).saturating_sub(step).max(1) << 8 | *key & 0xFF;
        }
        self.time = EARLIEST;
    }
}

/// About four times the binary logarithm of `value`, which is from 1 to 2^26.
#[inline(always)]
fn log(value: u32) -> u32 {
    let whole = value.ilog2();
    4 * whole + (value << 2 >> whole & 3)
}
