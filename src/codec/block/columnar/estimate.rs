//! What a sequence is likely to cost.

use super::sequence::{for_each_bit, peel_layer, to_residuals};
use crate::codec::block::entropy::{BIT, times_log2};
use crate::codec::columns::{Contexts, Predictor};
use crate::codec::lz::simd::{Isa, LANES, Simd, dispatch};

/// Makes estimates, keeping its buffers from one to the next.
pub struct Estimator {
    isa: Isa,
    contexts: Contexts,
    residuals: Vec<u64>,
    layer: Vec<u8>,
}

impl Estimator {
    pub fn new(isa: Isa) -> Self {
        Self {
            isa,
            contexts: Contexts::default(),
            residuals: Vec::new(),
            layer: Vec::new(),
        }
    }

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
        self.layer.resize(sample.len(), 0);
        // The first integer of each context costs more, which is not to be multiplied.
        let learning = if keys.is_empty() { 1 } else { sample.len() / 2 };
        let learning = learning.min(sample.len() - 1);
        let (early, late) = dispatch!(self.isa, |simd| {
            to_residuals(&mut self.contexts, predictor, keys, &mut self.residuals);
            let (early, late) = self.residuals.split_at_mut(learning);
            (
                entropy(simd, early, &mut self.layer),
                entropy(simd, late, &mut self.layer),
            )
        });
        early + late * (total - learning) as u64 / (sample.len() - learning) as u64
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
#[inline(always)]
fn entropy(simd: impl Simd, mut residuals: &mut [u64], layer: &mut [u8]) -> u64 {
    let mut total = 0;
    // One residual alone has no entropy.
    while residuals.len() > 1 {
        let layer = &mut layer[..residuals.len()];
        let going_on = peel_layer(simd, residuals, layer);
        // Neighbours are often equal, and in one table each would wait for the other's count.
        let mut tables = [[0u32; 256]; 2];
        let (pairs, odd) = layer.as_chunks();
        for &[first, second] in pairs {
            tables[0][usize::from(first)] += 1;
            tables[1][usize::from(second)] += 1;
        }
        odd.iter()
            .for_each(|&byte| tables[0][usize::from(byte)] += 1);
        let (mut within, mut symbols) = (0, 0);
        for first in (0..256).step_by(LANES) {
            let count = |lane: usize| tables[0][first + lane] + tables[1][first + lane];
            symbols += u64::from(simd.mask(|lane| count(lane) > 0).count_ones());
            for_each_bit(simd.mask(|lane| count(lane) > 1), |lane| {
                within += times_log2(count(lane));
            });
        }
        // A sample understates the entropy by about a bit for each symbol that it has.
        total += times_log2(layer.len() as u32).saturating_sub(within) + (symbols - 1) * BIT;
        residuals = &mut residuals[..going_on];
    }
    total
}
