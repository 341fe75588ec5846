//! The cheapest path through a batch's matches, by rough prices.
//!
//! A match saves the bits of the bytes that it covers beyond the match before it, less its own
//! price. Since that price hardly depends on its length, the path steps from the end of one match
//! to the end of another, and never visits the positions between.

use super::matches::Matches;
use crate::codec::lz::column::{ROWS, RowSet};
use crate::codec::lz::simd::{LANES, Simd};

/// Roughly the bits of a literal, and those of a match apart from its offset's logarithm.
const LITERAL_PRICE: u32 = 6;
const MATCH_PRICE: u32 = 8;

/// Matches count as far as this before and after their batch.
const MARGIN: u32 = 1 << 10;

/// A score is the bits that a path saves, above the number of its last step. Step 0 is no match,
/// and step `n` is the match in row `n - 1`.
const STEP_BITS: u32 = ROWS.ilog2() + 1;
const STEP_MASK: i32 = (1 << STEP_BITS) - 1;

/// Keeps the matches of the cheapest path. Each may follow any of the `REACH` rows before it, or
/// the best of all earlier ones. The batch begins at `start`, and earlier matches reach to `covered`.
#[inline(always)]
pub fn keep_cheapest<const REACH: usize>(
    simd: impl Simd,
    start: u32,
    covered: u32,
    matches: &mut Matches,
) {
    let count = matches.count.min(ROWS);
    let first = covered.max(start.saturating_sub(MARGIN));
    let last = start + ROWS as u32 + MARGIN;
    // What the bytes up to a position cost as literals.
    let worth = |at: u32| (((at.min(last).max(first) - first) * LITERAL_PRICE) << STEP_BITS) as i32;

    let Matches {
        starts,
        ends,
        offsets,
        anchors: froms,
        rows: reaches,
        gains,
        ..
    } = matches;
    let [reaches, froms, gains] = [reaches, froms, gains]
        .map(|column| &mut bytemuck::cast_slice_mut::<u32, i32>(&mut column[..])[..ROWS]);
    for row in 0..count {
        let price = (MATCH_PRICE + log2(offsets[row])) << STEP_BITS;
        froms[row] = worth(starts[row]);
        reaches[row] = worth(ends[row]);
        gains[row] = worth(ends[row]) - price as i32 + row as i32 + 1;
    }

    // The score and the reach of each of the latest steps, and of the best before those.
    let (mut latest, mut earlier) = ([(0, 0); REACH], (0, 0));
    for row in 0..count {
        let from = froms[row];
        let after = |(score, reach): (i32, i32)| score - from.max(reach);
        let best = latest.into_iter().map(after).fold(after(earlier), i32::max);
        earlier = std::hint::select_unpredictable(latest[0].0 > earlier.0, latest[0], earlier);
        let step = ((best & !STEP_MASK) + gains[row], reaches[row]);
        latest = std::array::from_fn(|age| *latest.get(age + 1).unwrap_or(&step));
        // This has served, and now holds the step before.
        froms[row] = best & STEP_MASK;
    }

    let best = latest.iter().fold(earlier.0, |best, step| best.max(step.0));
    let (mut step, mut chosen) = ((best & STEP_MASK) as usize, [0; ROWS / LANES]);
    while let Some(row) = step.checked_sub(1) {
        chosen[row % ROWS / LANES] |= 1 << (row % LANES);
        step = froms[row % ROWS] as usize;
    }
    matches.count = simd.retain(
        [starts, ends, offsets],
        &RowSet::new(count, |group| chosen[group]),
    );
}

/// The exponent of a float is a logarithm that vectorises. It rounds alike on every processor.
#[inline(always)]
fn log2(offset: u32) -> u32 {
    (((offset + 7) as i32 as f32).to_bits() >> 23) - 127
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::block::tests::inputs::Inputs;
    use crate::codec::lz::simd::Portable;

    /// A start, an end and an offset.
    type Row = [u32; 3];

    fn saving(rows: impl Iterator<Item = Row>) -> i32 {
        let (mut covered, mut saving) = (0, 0);
        for [start, end, offset] in rows {
            saving += LITERAL_PRICE as i32 * (end as i32 - start.max(covered) as i32);
            saving -= (MATCH_PRICE + (offset + 7).ilog2()) as i32;
            covered = end;
        }
        saving
    }

    #[test]
    fn no_choice_of_rows_saves_more_than_the_path() {
        let (mut inputs, mut matches) = (Inputs::new(1), Matches::new());
        for count in (0..300).map(|case| case % 11) {
            let mut rows = Vec::new();
            for row in 0..count {
                let start = (3 * row + inputs.below(8)) as u32;
                let (end, offset) = (
                    start + 3 + inputs.below(12) as u32,
                    1 + inputs.magnitude(20) as u32,
                );
                (matches.starts[row], matches.ends[row], matches.offsets[row]) =
                    (start, end, offset);
                rows.push([start, end, offset]);
            }
            matches.count = count;
            keep_cheapest::<16>(Portable, 0, 0, &mut matches);
            let kept = (0..matches.count)
                .map(|row| [matches.starts[row], matches.ends[row], matches.offsets[row]]);
            let chosen = |set: usize| {
                (0..count)
                    .filter(move |row| set >> row & 1 == 1)
                    .map(|row| rows[row])
            };
            assert_eq!(
                Some(saving(kept)),
                (0..1 << count).map(|set| saving(chosen(set))).max()
            );
        }
    }
}
