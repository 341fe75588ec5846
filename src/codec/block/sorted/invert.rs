//! Undoes the Burrows-Wheeler transform, walking back through every segment at once.
//!
//! Each byte of the transform has a link: the byte, and above it the number of its copies before
//! it. That number has only 24 bits, so it starts afresh in each zone of 2^24 bytes.

use super::{MOST_SEGMENTS, segment_len};
use crate::codec::lz::simd::Simd;
use crate::runtime::buffer::Buffer;

const ZONE: usize = 1 << 24;
const ZONES: usize = 4;

/// Links are written this many at a time, and may overshoot.
const GROUP: usize = 8;

/// The walks collect this many bytes each before those go to their segments. Segments lie a power
/// of two apart, so writing to them in turn would have them drive each other out of the cache.
const STEPS: usize = 64;

pub struct Links<'a> {
    links: &'a mut [u32],
    len: usize,
    filled: usize,
    /// How often each byte has come in each zone.
    counts: [[u32; 256]; ZONES],
}

impl<'a> Links<'a> {
    /// Room for a transform of `len` bytes, at most 64 MiB.
    pub fn new(buffer: &'a mut Buffer, len: usize) -> Self {
        assert!(len <= ZONES * ZONE, "block over 64 MiB");
        Self {
            links: buffer.integers(len + GROUP),
            len,
            filled: 0,
            counts: [[0; 256]; ZONES],
        }
    }

    /// The number of bytes that the transform still lacks.
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.len - self.filled
    }

    /// Appends a run for which there is room.
    #[inline(always)]
    pub fn add_run(&mut self, byte: u8, mut len: usize) {
        while len > 0 {
            let part = len.min(ZONE - self.filled % ZONE);
            let count = &mut self.counts[self.filled / ZONE % ZONES][usize::from(byte)];
            let mut link = *count << 8 | u32::from(byte);
            for group in self.links[self.filled..][..part.next_multiple_of(GROUP)]
                .as_chunks_mut::<GROUP>()
                .0
            {
                for (index, place) in (0..).zip(group) {
                    *place = link.wrapping_add(index << 8);
                }
                link = link.wrapping_add((GROUP as u32) << 8);
                // Most runs end at once, so unrolling this loop would only add branches.
                std::hint::black_box(());
            }
            *count += part as u32;
            self.filled += part;
            len -= part;
        }
    }

    /// Fills `out` from the complete transform. `starts` has the row of each segment's first
    /// suffix, from 1 to the length. Returns whether each walk ends at its segment's.
    #[inline(always)]
    pub fn invert(&self, simd: impl Simd, starts: &[u32], out: &mut [u8]) -> bool {
        let Some(&whole) = starts.first() else {
            return true;
        };
        // The rows of the suffixes that start with each byte, zone after zone, follow the empty one.
        let (mut first_rows, mut row) = ([[0; 256]; ZONES], 1);
        for byte in 0..256 {
            for (first_rows, counts) in first_rows.iter_mut().zip(&self.counts) {
                first_rows[byte] = row;
                row += counts[byte];
            }
        }
        // No byte comes before the whole block, so the transform skips that row.
        let place = |row: u32| (row - u32::from(row >= whole)) as usize;
        let step = |row: &mut u32| {
            let at = place(*row);
            let link = self.links[at];
            *row = first_rows[at / ZONE % ZONES][usize::from(link as u8)] + (link >> 8);
            simd.prefetch(self.links.as_ptr().wrapping_add(place(*row)));
            link as u8
        };

        // A segment ends where the next starts, and the last at the empty suffix, in row 0.
        let mut rows = [&starts[1..], &[0]].concat();
        let mut segments: Vec<_> = out.chunks_mut(segment_len(self.len)).collect();
        // The segments are walked in step, and the last, which may be short, drops out early.
        let (mut gathered, mut walking) = ([[0; STEPS]; MOST_SEGMENTS], segments.len());
        while walking > 0 {
            let steps = segments[walking - 1].len().min(STEPS);
            for index in (0..steps).rev() {
                for (row, gathered) in rows[..walking].iter_mut().zip(&mut gathered) {
                    gathered[index] = step(row);
                }
            }
            for (segment, gathered) in segments[..walking].iter_mut().zip(&gathered) {
                let end = segment
                    .split_off_mut(segment.len() - steps..)
                    .expect("the last is the shortest");
                end.copy_from_slice(&gathered[..steps]);
            }
            walking -= usize::from(steps == 0);
        }
        rows == starts
    }
}
