//! Counting bytes, one increment at a time.

/// How often each byte value occurs.
pub type Counts = [u32; 256];

/// Counts the bytes of `input`, which must be shorter than 4 GiB.
pub fn histogram(input: &[u8]) -> Counts {
    let mut tally = Tally::new();
    tally.add(input);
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

    pub fn add(&mut self, input: &[u8]) {
        let (groups, tail) = input.as_chunks::<32>();
        for group in groups {
            for word in group.as_chunks().0 {
                self.add_eight(word);
            }
        }
        for &byte in tail {
            self.0[0][usize::from(byte)] += 1;
        }
    }

    #[inline(always)]
    pub fn add_eight(&mut self, bytes: &[u8; 8]) {
        for (place, &byte) in bytes.iter().enumerate() {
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
