//! Turns runs into spans, by fitting a layout to each part of them.

use std::ops::Range;

use super::fit::{Fit, Sample, Shape};
use super::kernels::Kernels;
use super::layout::{MIN_SPAN, Span};
use super::runs::Run;

/// A run's layout is reconsidered this often, since arrays of one pattern may differ in smoothness.
const REVIEW: usize = 256 << 10;

/// The parts of `runs` that some layout suits, in order, each of at least [`MIN_SPAN`] bytes.
pub fn spans(kernels: Kernels, block: &[u8], runs: &[Run]) -> Vec<Span> {
    let mut stretches: Vec<(Range<usize>, Shape)> = Vec::new();
    for run in runs.iter().filter(|run| run.bytes.len() >= MIN_SPAN) {
        let mut fit = None::<Fit>;
        for bytes in parts(&run.bytes) {
            let sample = Sample::new(kernels, block, bytes.clone());
            if !fit.is_some_and(|fit| sample.confirms(fit)) {
                fit = sample.search(&run.pattern, stretches.last().map(|last| last.1.layout));
            }
            let Some(Fit { shape, .. }) = fit else {
                continue;
            };
            match stretches.last_mut() {
                Some(last) if last.0.end == bytes.start && last.1 == shape => {
                    last.0.end = bytes.end
                }
                _ => stretches.push((bytes, shape)),
            }
        }
    }
    let spans = stretches.into_iter().map(whole_values);
    spans.filter(|span| span.len() >= MIN_SPAN).collect()
}

/// `bytes` in nearly equal parts of at most [`REVIEW`].
fn parts(bytes: &Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let (len, end) = (
        bytes.len().div_ceil(bytes.len().div_ceil(REVIEW)),
        bytes.end,
    );
    let starts = bytes.clone().step_by(len);
    starts.map(move |start| start..end.min(start + len))
}

fn whole_values((bytes, shape): (Range<usize>, Shape)) -> Span {
    let width = shape.layout.width.bytes();
    let start = bytes.start + (width + shape.phase - bytes.start % width) % width;
    Span {
        start,
        values: (bytes.end - start) / width,
        layout: shape.layout,
    }
}
