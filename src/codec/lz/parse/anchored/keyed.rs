//! The finder of levels 4 to 7: of several tables' answers, each anchor takes that for the longest key.

use std::hint::select_unpredictable;

use super::anchors::{self, BATCH, Density, Rule};
use super::matches::{Matches, is_known};
use super::{Finder, Resuming, path};
use crate::codec::lz::parse::key_tables::{KeyTables, Keys};
use crate::codec::lz::simd::{Simd, apart};
use crate::codec::lz::window::Window;
use crate::runtime::buffer::Buffer;

/// How hard to look for matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Search {
    pub density: Density,
    pub keys: Keys,
    /// Whether to weigh a second and shorter match at each anchor, and matches within others.
    pub is_broad: bool,
}

pub struct Keyed<'a> {
    search: Search,
    tables: KeyTables<'a>,
}

impl<'a> Keyed<'a> {
    pub fn new(search: Search, storage: &'a mut Buffer, block: &'a [u8]) -> Self {
        let tables = KeyTables::new(search.keys, storage, block);
        Self { search, tables }
    }

    /// Enters each anchor in every table, and sets its offset to the answer for the longest key that
    /// was known. If `IS_BROAD`, the next nearer answer is left in `matches.ends`.
    #[inline(always)]
    fn look_up<const IS_BROAD: bool>(&mut self, simd: impl Simd, matches: &mut Matches) {
        let count = matches.count;
        let (anchors, offsets) = (&matches.anchors[..count], &mut matches.offsets[..count]);
        let nearer = &mut matches.ends[..count];
        offsets.fill(0);
        if IS_BROAD {
            nearer.fill(0);
        }
        self.tables.look_up(
            simd,
            anchors,
            [&mut matches.starts[..], &mut matches.rows[..]],
            #[inline(always)]
            |answers| {
                let rows = offsets
                    .iter_mut()
                    .zip(&mut *nearer)
                    .zip(anchors.iter().zip(answers));
                for ((offset, nearer), (&anchor, &answer)) in rows {
                    let is_better = is_known(anchor, answer) & (answer != *offset);
                    if IS_BROAD {
                        *nearer = select_unpredictable(is_better, *offset, *nearer);
                    }
                    *offset = select_unpredictable(is_better, answer, *offset);
                }
            },
        );
    }
}

impl Finder for Keyed<'_> {
    fn resuming(&self) -> Resuming {
        Resuming {
            least_yield: 64,
            trials: 2,
        }
    }

    #[inline(always)]
    fn find(
        &mut self,
        simd: impl Simd,
        window: Window,
        start: usize,
        covered: usize,
        matches: &mut Matches,
    ) -> usize {
        let Search {
            density, is_broad, ..
        } = self.search;
        let end = start + if is_broad { BATCH / 2 } else { BATCH };
        let (rule, covered) = (
            Rule::new(density, start.saturating_sub(covered)),
            covered as u32,
        );
        matches.count = anchors::list(simd, window, start..end, rule, &mut matches.anchors);
        if is_broad {
            apart!(simd, look_up_broadly, {
                self.look_up::<true>(simd, matches);
                interleave_nearer(matches);
            });
            matches.measure_candidates::<2>(simd, window, covered);
            apart!(simd, drop_outdone, matches.drop_outdone(simd));
            apart!(
                simd,
                broad_path,
                path::keep_cheapest::<16>(simd, start as u32, covered, matches)
            );
        } else {
            apart!(simd, look_up, self.look_up::<false>(simd, matches));
            matches.measure_candidates::<1>(simd, window, covered);
            matches.thin(simd, covered, &[]);
            apart!(
                simd,
                narrow_path,
                path::keep_cheapest::<4>(simd, start as u32, covered, matches)
            );
        }
        end
    }
}

/// Gives each anchor two rows: one with the offset from `matches.ends`, and one with its own.
#[inline(always)]
fn interleave_nearer(matches: &mut Matches) {
    let Matches {
        anchors,
        offsets,
        starts,
        ends,
        rows,
        count,
        ..
    } = matches;
    starts[..*count].copy_from_slice(&anchors[..*count]);
    rows[..*count].copy_from_slice(&offsets[..*count]);
    for (pair, &anchor) in anchors.as_chunks_mut().0.iter_mut().zip(&starts[..*count]) {
        *pair = [anchor; 2];
    }
    let both = ends.iter().zip(&rows[..*count]);
    for (pair, (&nearer, &offset)) in offsets.as_chunks_mut().0.iter_mut().zip(both) {
        *pair = [nearer, offset];
    }
    *count *= 2;
}
