//! Counting bytes, one increment at a time.

use super::memory::{CACHE_LINE, Lookahead};

/// How often each byte value occurs.
pub type Counts = [u32; 256];

/// Counts the bytes of `input`, which must be shorter than 4 GiB.
pub fn histogram(input: &[u8]) -> Counts {
    let mut tally = Tally::new();
    // The fetching runs ahead of the counting. Starting it afresh keeps it from running far.
    for slice in input.chunks(4096) {
        tally.add(slice, &mut Lookahead::at(slice));
    }
    tally.counts()
}

#[inline(always)]
pub(super) fn add_counts(counts: &mut Counts, more: &Counts) {
    for (count, more) in counts.iter_mut().zip(more) {
        *count += more;
    }
}

/// Neighbouring bytes count into different tables, so that a repeated byte does not wait for its
/// own last increment to come back from memory.
pub(super) struct Tally([Counts; 4]);

impl Tally {
    #[inline(always)]
    pub fn new() -> Self {
        Self([[0; 256]; 4])
    }

    /// Counts `input`, and fetches twice as many bytes from `ahead`.
    #[inline(never)]
    pub fn add(&mut self, input: &[u8], ahead: &mut Lookahead) {
        // Intel's processors take longer over `inc` in memory than over `add` of a register.
        let one = std::hint::black_box(1);
        let (groups, tail) = input.as_chunks::<{ CACHE_LINE / 2 }>();
        let mut next = *ahead;
        for group in groups {
            next.fetch_line();
            for eight in group.as_chunks::<8>().0 {
                for (place, &byte) in eight.iter().enumerate() {
                    self.0[place % 4][usize::from(byte)] += one;
                }
            }
        }
        *ahead = next;
        for (place, &byte) in tail.iter().enumerate() {
            self.0[place % 4][usize::from(byte)] += 1;
        }
    }

    #[inline(always)]
    pub fn counts(&self) -> Counts {
        let [first, second, third, fourth] = &self.0;
        let mut counts = [0; 256];
        for (symbol, count) in counts.iter_mut().enumerate() {
            *count = first[symbol] + second[symbol] + third[symbol] + fourth[symbol];
        }
        counts
    }
}
