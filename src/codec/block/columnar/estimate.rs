//! What a sequence is likely to cost. All arithmetic is in integers, so that every machine chooses alike.

use super::sequence::{CONTINUES, LAYER_BITS, to_residuals};
use crate::codec::columns::{Contexts, Predictor};

/// The cost of one bit.
pub const BIT: u64 = 1 << 12;

/// Makes estimates, keeping its buffers from one to the next.
#[derive(Default)]
pub struct Estimator {
    contexts: Contexts,
    residuals: Vec<u64>,
}

impl Estimator {
    /// The cost of `total` integers that are like `sample`, which is not empty.
    pub fn cost(
        &mut self,
        predictor: Predictor,
        keys: &[&[u64]],
        sample: &[u64],
        total: usize,
    ) -> u64 {
        self.residuals.clear();
        self.residuals.extend_from_slice(sample);
        to_residuals(&mut self.contexts, predictor, keys, &mut self.residuals);
        // The first integer of each context costs more, which is not to be multiplied.
        let learning = if keys.is_empty() { 1 } else { sample.len() / 2 };
        let (early, late) = self.residuals.split_at_mut(learning.min(sample.len() - 1));
        let later = (total - early.len()) as u64;
        entropy(early) + entropy(late) * later / late.len() as u64
    }

    /// The cheapest predictor that needs no key, and its cost. Those that decode slower must save more.
    pub fn best_without_keys(&mut self, sample: &[u64], total: usize) -> (Predictor, u64) {
        let mut best = (
            Predictor::Plain,
            self.cost(Predictor::Plain, &[], sample, total),
        );
        for predictor in [Predictor::Previous, Predictor::Recent] {
            if best.1 == 0 {
                break;
            }
            let cost = self.cost(predictor, &[], sample, total);
            if cost + cost / 32 < best.1 {
                best = (predictor, cost);
            }
        }
        best
    }
}

/// The sum of the entropies of the layers of `residuals`, which are left meaningless.
fn entropy(mut residuals: &mut [u64]) -> u64 {
    let mut total = 0;
    while !residuals.is_empty() {
        let (mut counts, mut going_on) = ([0u32; 256], 0);
        for index in 0..residuals.len() {
            let residual = residuals[index];
            let goes_on = residual >= CONTINUES;
            counts[usize::from(residual as u8 | (u8::from(goes_on) * CONTINUES as u8))] += 1;
            residuals[going_on] = residual.wrapping_sub(CONTINUES) >> LAYER_BITS;
            going_on += usize::from(goes_on);
        }
        // A sample understates the entropy by about a bit for each symbol that it has.
        let used = counts.into_iter().filter(|&count| count > 0);
        let (within, symbols) = used.fold((0, 0), |(sum, symbols), count| {
            (sum + times_log2(count), symbols + 1)
        });
        total += times_log2(residuals.len() as u32).saturating_sub(within) + (symbols - 1) * BIT;
        residuals = &mut residuals[..going_on];
    }
    total
}

/// `BIT * count * log2(count)`, for a count that is not zero.
fn times_log2(count: u32) -> u64 {
    let whole = u64::from(count.ilog2());
    let fraction = (u64::from(count) << 16 >> whole) & 0xFFFF;
    // A parabola through the ends of the octave is within a hundredth of a bit.
    let bulge = ((fraction * (0x1_0000 - fraction)) >> 16) * 89 / 256;
    (u64::from(count) * ((whole << 16) + fraction + bulge) * BIT) >> 16
}
