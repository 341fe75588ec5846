//! What the filters share: the size of a page, and how it is sampled.

pub const PAGE: usize = 16 << 10;

/// This much from the middle of a page decides its filter.
pub const SAMPLE: usize = 512;

/// Whether most of a page's first calls have displacements of their own, as in linked code. In an
/// object file they are all zero, and in a table that only looks like code they recur. Either
/// compresses better than anything a filter could make of it.
#[inline(always)]
pub fn are_varied(displacements: impl Iterator<Item = u32>) -> bool {
    const EXAMINED: usize = 16;
    let (mut seen, mut count, mut distinct) = ([0; EXAMINED], 0, 0);
    for displacement in displacements.take(EXAMINED) {
        distinct += usize::from(!seen.contains(&displacement));
        seen[count] = displacement;
        count += 1;
    }
    2 * distinct > count
}
