//! Byte shuffles within a 64-bit word, for processors with no instruction for them.

use super::words::blend;

/// How to move the bytes of a word between its low end and the places of the ones in eight bits.
///
/// On the way down, a byte moves by the number of zeros below it: by 1, 2 and 4 places in turn, as
/// that number's binary digits say. No two bytes ever meet.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Route {
    /// The places that are left by each of the three moves down, and those that are reached.
    from: [u64; 3],
    to: [u64; 3],
    /// All ones in the bytes at the places.
    pub places: u64,
    /// A look-up beats the bit tricks that stand in for a missing population-count instruction.
    pub ones: usize,
}

pub static ROUTES: [Route; 256] = {
    let mut routes = [Route {
        from: [0; 3],
        to: [0; 3],
        places: 0,
        ones: 0,
    }; 256];
    let mut index = 0;
    while index < 256 * 8 {
        let (bits, mut place) = (index / 8, index % 8);
        index += 1;
        if bits >> place & 1 == 0 {
            continue;
        }
        let route = &mut routes[bits];
        let distance = place - route.ones;
        route.places |= 0xff << (8 * place);
        route.ones += 1;
        let mut step = 0;
        while step < 3 {
            if distance >> step & 1 == 1 {
                route.from[step] |= 0xff << (8 * place);
                place -= 1 << step;
                route.to[step] |= 0xff << (8 * place);
            }
            step += 1;
        }
    }
    routes
};

impl Route {
    /// Moves the bytes at the places to the low end. The other bytes may be anything.
    #[inline]
    pub fn gather(&self, word: u64) -> u64 {
        (0..3).fold(word, |word, step| {
            blend(word, word >> (8 << step), self.to[step])
        })
    }

    /// The inverse of [`gather`](Self::gather).
    #[inline]
    pub fn spread(&self, word: u64) -> u64 {
        (0..3).rfold(word, |word, step| {
            blend(word, word << (8 << step), self.from[step])
        })
    }
}

/// The moves up for both children of a merge, side by side so that a compiler can make them in one
/// vector where the processor has any.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Interleaving {
    from: [[u64; 2]; 3],
    places: [u64; 2],
}

pub static INTERLEAVINGS: [Interleaving; 256] = {
    let mut all = [Interleaving {
        from: [[0; 2]; 3],
        places: [0; 2],
    }; 256];
    let mut bits = 0;
    while bits < 256 {
        let ([a, b, c], right) = (ROUTES[255 - bits].from, ROUTES[bits]);
        all[bits] = Interleaving {
            from: [[a, right.from[0]], [b, right.from[1]], [c, right.from[2]]],
            places: [!right.places, right.places],
        };
        bits += 1;
    }
    all
};

impl Interleaving {
    #[inline(always)]
    pub fn merge(&self, mut words: [u64; 2]) -> u64 {
        for step in (0..3).rev() {
            for (word, from) in words.iter_mut().zip(self.from[step]) {
                *word = blend(*word, *word << (8 << step), from);
            }
        }
        words[0] & self.places[0] | words[1] & self.places[1]
    }
}
