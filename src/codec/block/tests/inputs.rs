//! Seeded data of the kinds that take different paths through the codec.

use proptest::test_runner::{Config, RngSeed};

/// The same `cases` on every run.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1977),
        failure_persistence: None,
        ..Config::default()
    }
}

/// A xorshift generator, and what can be made from it.
pub struct Inputs(u64);

impl Inputs {
    pub fn new(seed: u64) -> Self {
        Self(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) | 1)
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        (self.0 >> 16) as usize % bound
    }

    /// Under `2^bits`, with every magnitude about as likely as any other.
    pub fn magnitude(&mut self, bits: usize) -> usize {
        let bound = 2 << self.below(bits);
        self.below(bound)
    }

    pub fn noise(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.below(256) as u8).collect()
    }

    pub fn letters(&mut self, alphabet: &[u8], len: usize) -> Vec<u8> {
        (0..len)
            .map(|_| alphabet[self.below(alphabet.len())])
            .collect()
    }

    /// Words of a small vocabulary, some much commoner than others.
    pub fn prose(&mut self, len: usize) -> Vec<u8> {
        let word = |index: usize| self.letters(b"etaoinshrdlucmfw", 2 + index % 9);
        let words: Vec<_> = (0..512).map(word).collect();
        self.fill(len, |inputs, data| {
            data.extend(&words[inputs.magnitude(9)]);
            data.push(b' ');
        })
    }

    /// Rows of 16 bytes that differ in a few fields, so that offsets are aligned and recur.
    pub fn records(&mut self, len: usize) -> Vec<u8> {
        let kinds: Vec<_> = (0..40).map(|_| self.noise(14)).collect();
        self.fill(len, |inputs, data| {
            data.extend(&kinds[inputs.below(kinds.len())]);
            data.extend(inputs.noise(2));
        })
    }

    /// Rows of 23 bytes, of which four climb by up to three from each row to the next.
    pub fn counters(&mut self, len: usize) -> Vec<u8> {
        let mut row = self.noise(23);
        self.fill(len, |inputs, data| {
            for at in [0, 7, 8, 15] {
                row[at] = row[at].wrapping_add(inputs.below(4) as u8);
            }
            data.extend(&row);
        })
    }

    /// Literals and copies of every magnitude of length and offset, overlapping ones included.
    pub fn copies(&mut self, len: usize) -> Vec<u8> {
        self.fill(len, |inputs, data| {
            let run = usize::from(data.is_empty()) + inputs.magnitude(9);
            data.extend(inputs.noise(run));
            let offset = 1 + inputs.magnitude(20) % data.len();
            for _ in 0..inputs.magnitude(11) {
                data.push(data[data.len() - offset]);
            }
        })
    }

    /// Moves, and calls and loads whose targets are few, or zero if the code is not `linked`.
    pub fn x86(&mut self, len: usize, linked: bool) -> Vec<u8> {
        self.fill(len, |inputs, data| {
            data.extend([0x48, 0x89, 0xC0 + inputs.below(4) as u8]);
            let opcodes: [&[u8]; 3] = [&[0xE8], &[0xE9], &[0x48, 0x8D, 0x3D]];
            data.extend(opcodes[inputs.below(3)]);
            let relative = (4096 * inputs.below(16)).wrapping_sub(data.len() + 4) as u32;
            data.extend((relative * u32::from(linked)).to_le_bytes());
        })
    }

    /// Loads, page addresses and calls, which start `phase` bytes after each multiple of four.
    pub fn arm64(&mut self, len: usize, phase: usize) -> Vec<u8> {
        self.fill(len, |inputs, data| {
            data.resize(data.len().max(phase), 0);
            let call = (1024 * inputs.below(16)).wrapping_sub(data.len() / 4) as u32;
            let page = (inputs.below(4) + 99).wrapping_sub(data.len() >> 12) as u32;
            let words = [
                0x9400_0000 | call & 0x03FF_FFFF,
                0x9000_0000 | (page & 0x1F_FFFC) << 3 | (page & 3) << 29,
                0xF940_0000 | inputs.below(4) as u32,
            ];
            data.extend(words.map(u32::to_le_bytes).as_flattened());
        })
    }

    /// Unrelated little-endian floats in a bell around 0. Those of width 2 are bfloat16.
    pub fn weights(&mut self, len: usize, width: usize) -> Vec<u8> {
        self.fill(len, |inputs, data| {
            let sum: usize = (0..4).map(|_| inputs.below(1 << 28)).sum();
            let value = (sum as f64 - f64::from(1 << 29)) / 3e9;
            match width {
                8 => data.extend(value.to_le_bytes()),
                _ => data.extend(&(value as f32).to_le_bytes()[4 - width..]),
            }
        })
    }

    /// Interleaved little-endian integers. Each channel is a wave whose slope changes by one of 32
    /// steps from value to value.
    pub fn waves(&mut self, len: usize, width: usize, channels: usize) -> Vec<u8> {
        let mut states = vec![(0i64, 0i64); channels];
        self.fill(len, |inputs, data| {
            for (channel, (level, slope)) in (1..).zip(&mut states) {
                *slope += inputs.below(32) as i64 - 16 - *slope / 64 - *level / 1024;
                *level += *slope;
                let value = level.wrapping_add(0x1234_5678_9ABC_3A98i64.wrapping_mul(channel));
                data.extend(&value.to_le_bytes()[..width]);
            }
        })
    }

    /// Stretches of every kind, as in a block of small files.
    pub fn mixture(&mut self, len: usize) -> Vec<u8> {
        self.fill(len, |inputs, data| {
            let part = 1 + inputs.below(len / 3 + 1);
            data.extend(match inputs.below(10) {
                0 => inputs.noise(part),
                1 => inputs.letters(b"ACGT", part),
                2 => inputs.prose(part),
                3 => inputs.records(part),
                4 => inputs.x86(part, true),
                5 => inputs.arm64(part, 0),
                6 => vec![0; part],
                7 => inputs.weights(part, 4),
                8 => inputs.waves(part, 2, 2),
                _ => inputs.copies(part),
            });
        })
    }

    fn fill(&mut self, len: usize, mut more: impl FnMut(&mut Self, &mut Vec<u8>)) -> Vec<u8> {
        let mut data = Vec::new();
        while data.len() < len {
            more(self, &mut data);
        }
        data.truncate(len);
        data
    }
}
