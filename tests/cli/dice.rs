//! Seeded choices for the property tests.

use std::ops::Range;

pub struct Dice(blake3::OutputReader);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(
            blake3::Hasher::new()
                .update(&seed.to_be_bytes())
                .finalize_xof(),
        )
    }

    pub fn seed(&mut self) -> u64 {
        let mut bytes = [0; 8];
        self.0.fill(&mut bytes);
        u64::from_le_bytes(bytes)
    }

    pub fn within(&mut self, range: Range<usize>) -> usize {
        range.start + self.seed() as usize % range.len()
    }

    /// Like `within`, for a range whose length varies a little from run to run, as that of an archive
    /// with times in it does. The choice then varies as little.
    pub fn place_in(&mut self, range: Range<usize>) -> usize {
        range.start + ((u128::from(self.seed()) * range.len() as u128) >> 64) as usize
    }

    pub fn one_in(&mut self, count: usize) -> bool {
        self.within(0..count) == 0
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.within(0..choices.len())]
    }

    /// From so few that paths often meet, or lie within each other.
    pub fn path(&mut self) -> String {
        let depth = self.within(1..4);
        let names: Vec<_> = (0..depth).map(|_| self.pick(&["a", "b", "c"])).collect();
        names.join("/")
    }
}
