//! Timing contenders fairly.

use std::time::Instant;

use crate::failure::Failure;

/// What one contender made of the data, in bytes and median seconds.
pub struct Measured {
    pub coded: u64,
    pub encode: f64,
    pub decode: f64,
}

pub fn seconds<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<(T, f64), Failure> {
    let start = Instant::now();
    work().map(|result| (result, start.elapsed().as_secs_f64()))
}

pub fn median(samples: impl Iterator<Item = f64>) -> f64 {
    let mut samples: Vec<_> = samples.collect();
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// The contenders take turns, so that a slow spell of the machine falls on all of them alike.
pub fn interleaved<T>(
    contenders: &[T],
    runs: u16,
    mut run: impl FnMut(&T) -> Result<Measured, Failure>,
) -> Result<Vec<Measured>, Failure> {
    let rounds = (0..runs).map(|_| contenders.iter().map(&mut run).collect());
    let rounds: Vec<Vec<_>> = rounds.collect::<Result<_, _>>()?;
    let medians = |index: usize| Measured {
        coded: rounds[0][index].coded,
        encode: median(rounds.iter().map(|round| round[index].encode)),
        decode: median(rounds.iter().map(|round| round[index].decode)),
    };
    Ok((0..contenders.len()).map(medians).collect())
}
