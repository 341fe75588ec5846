//! Chooses the layout for a stretch of numbers, by the entropy of the planes of a small sample.
//!
//! All of the arithmetic is exact, so that every processor makes the same choice.

use std::ops::Range;

use super::kernels::Kernels;
use super::layout::{Layout, MAX_ORDER, MAX_STRIDE, MIN_SPAN, Width};
use super::pattern::{COLUMNS, Pattern};

/// The sample is this many evenly spread spots.
const SPOTS: usize = 4;
const SPOT: usize = 512;
const SAMPLE: usize = SPOTS * SPOT;

/// Each spot starts this much early, as the first differences have nothing to be taken from.
const LEAD: usize = MAX_ORDER * MAX_STRIDE;

const WITH_LEADS: usize = SPOTS * (LEAD + SPOT);

/// Costs are in this many parts of a bit.
const BIT: u32 = 64;

/// A layout, and where its values start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub layout: Layout,
    /// The position of each value in the block, modulo its width.
    pub phase: usize,
}

/// A shape, and the estimated size of a sample under it.
#[derive(Clone, Copy)]
pub struct Fit {
    pub shape: Shape,
    cost: u32,
}

pub struct Sample {
    kernels: Kernels,
    /// The spots with their leads, each starting in column 0, then room for any phase.
    bytes: [u8; WITH_LEADS + COLUMNS],
}

impl Sample {
    /// `stretch` has at least [`MIN_SPAN`] bytes.
    pub fn new(kernels: Kernels, block: &[u8], stretch: Range<usize>) -> Self {
        const { assert!(LEAD + SPOT + COLUMNS <= MIN_SPAN) };
        let room = stretch.len() - (LEAD + SPOT + COLUMNS);
        let mut bytes = [0; _];
        for (index, spot) in bytes.chunks_exact_mut(LEAD + SPOT).enumerate() {
            let start = stretch.start + room / (2 * SPOTS) * (2 * index + 1);
            spot.copy_from_slice(&block[start.next_multiple_of(COLUMNS)..][..LEAD + SPOT]);
        }
        Self { kernels, bytes }
    }

    /// Whether the sample is so like the one that gave `earlier` that no search is called for.
    pub fn confirms(&self, earlier: Fit) -> bool {
        self.fit(earlier.shape).cost.abs_diff(earlier.cost) < earlier.cost / 64
    }

    /// The best shape, unless the bytes are about as well off as they are. A change of layout hides
    /// repeats and calls for new Huffman tables, so the `incumbent` stays unless it is clearly worse.
    pub fn search(&self, pattern: &Pattern, incumbent: Option<Layout>) -> Option<Fit> {
        let mut best = self.best_of(shapes(pattern))?;
        best = self.best_of(predictions(best.shape, pattern))?;
        let values_of = |layout: Layout| (layout.width, layout.is_big_endian);
        if let Some(layout) = incumbent
            && values_of(layout) == values_of(best.shape.layout)
            && let kept = self.fit(Shape {
                layout,
                ..best.shape
            })
            && kept.cost <= best.cost + best.cost / 48
        {
            best = kept;
        }
        let unsplit = entropy(&self.bytes[..WITH_LEADS]);
        (best.cost < unsplit - unsplit / 128).then_some(best)
    }

    fn best_of(&self, shapes: Vec<Shape>) -> Option<Fit> {
        let fits = shapes.into_iter().map(|shape| self.fit(shape));
        fits.min_by_key(|fit| fit.cost)
    }

    fn fit(&self, shape: Shape) -> Fit {
        let width = shape.layout.width.bytes();
        let mut split = [0; WITH_LEADS];
        let mut chunks = split.chunks_mut(WITH_LEADS / width);
        let mut planes: [_; COLUMNS] = std::array::from_fn(|_| chunks.next().unwrap_or_default());
        let values = &self.bytes[shape.phase..][..WITH_LEADS];
        self.kernels.split(shape.layout, values, &mut planes);
        let cost: u32 = planes[..width].iter().map(|plane| entropy(plane)).sum();
        // Any array can be read as one of wider values, whose planes would be fitted to chance.
        Fit {
            shape,
            cost: cost + cost / 256 * width as u32,
        }
    }
}

/// Each width, byte order and phase that puts the values' top bytes in a steady column: once as
/// unrelated floats, and once as a smooth series.
fn shapes(pattern: &Pattern) -> Vec<Shape> {
    let (stride, mut shapes) = (pattern.stride(), Vec::new());
    for width in Width::ALL {
        let bytes = width.bytes();
        if !stride.is_multiple_of(bytes) {
            break;
        }
        let steadiness = |top: usize| pattern.columns[top..].iter().step_by(bytes).sum::<u32>();
        let steadiest = (0..bytes).map(steadiness).fold(0, u32::max);
        for is_big_endian in [false, true] {
            for phase in 0..bytes {
                let top = if is_big_endian {
                    phase
                } else {
                    (phase + bytes - 1) % bytes
                };
                if steadiness(top) < steadiest - steadiest / 4 {
                    continue;
                }
                for (rotates_sign, order, channels) in [(true, 0, 1), (false, 1, stride / bytes)] {
                    let layout = Layout {
                        width,
                        is_big_endian,
                        rotates_sign,
                        order,
                        channels,
                    };
                    shapes.push(Shape { layout, phase });
                }
            }
        }
    }
    shapes
}

/// The other ways to transform the values of `shape`, simplest first.
fn predictions(shape: Shape, pattern: &Pattern) -> Vec<Shape> {
    let bytes = shape.layout.width.bytes();
    let mut forms = vec![(false, 0, 1), (true, 0, 1)];
    let mut strides = vec![pattern.stride(), pattern.best_stride()];
    strides.dedup();
    for stride in strides.into_iter().filter(|stride| stride % bytes == 0) {
        let channels = stride / bytes;
        forms.extend([
            (false, 1, channels),
            (true, 1, channels),
            (false, 2, channels),
        ]);
    }
    let with_form = |(rotates_sign, order, channels)| Shape {
        layout: Layout {
            rotates_sign,
            order,
            channels,
            ..shape.layout
        },
        ..shape
    };
    forms.into_iter().map(with_form).collect()
}

/// The cost of coding the sample, or a plane of it, without the leads.
fn entropy(bytes: &[u8]) -> u32 {
    let with_lead = bytes.len() / SPOTS;
    let len = with_lead * SPOT / (LEAD + SPOT);
    let parts: [_; SPOTS] =
        std::array::from_fn(|spot| &bytes[(spot + 1) * with_lead - len..][..len]);
    // A table for each spot, so that a repeated byte does not wait for its own last increment.
    let mut counts = [[0u16; 256]; SPOTS];
    for at in 0..len {
        for (counts, part) in counts.iter_mut().zip(parts) {
            counts[usize::from(part[at])] += 1;
        }
    }
    let (mut within, mut symbols) = (0, 0);
    for symbol in 0..256 {
        let count: u16 = counts.iter().map(|counts| counts[symbol]).sum();
        within += TIMES_LOG2[usize::from(count)];
        symbols += u32::from(count > 0);
    }
    // A small sample looks more orderly than its source. This much for each symbol makes up for it.
    let estimate = TIMES_LOG2[SPOTS * len].saturating_sub(within) + symbols * (BIT + BIT / 3);
    estimate.min(8 * BIT * (SPOTS * len) as u32)
}

/// `n * log2(n)`, in units of [`BIT`].
static TIMES_LOG2: [u32; SAMPLE + 1] = {
    const PLACES: u32 = 16;
    let (mut table, mut n) = ([0; SAMPLE + 1], 1);
    while n <= SAMPLE {
        // Squaring a number between 1 and 2 doubles its logarithm, and so shows the next bit.
        let (mut log, mut rest) = (n.ilog2() as u64, (n as u64) << (30 - n.ilog2()));
        let mut place = 0;
        while place < PLACES {
            rest = (rest * rest) >> 30;
            let bit = rest >> 31;
            log = 2 * log + bit;
            rest >>= bit;
            place += 1;
        }
        table[n] = ((n as u64 * log * BIT as u64) >> PLACES) as u32;
        n += 1;
    }
    table
};
