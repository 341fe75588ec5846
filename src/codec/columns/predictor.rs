//! Turns a sequence of integers into small residuals, and back. All arithmetic wraps.

use std::hint::select_unpredictable;

use bytemuck::Pod;

use super::GOLDEN;
use crate::runtime::buffer::Buffer;

const MOST_CONTEXTS: usize = 1 << u16::BITS;

const BATCH: usize = 256;

/// The number of recent integers that a context remembers.
const RECENT: usize = 4;

/// The residual of an integer that is one more than the greatest so far.
const NEXT_NEW: u64 = RECENT as u64;

/// What an integer is compared with. A context is the integers whose keys have the same hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Predictor {
    /// Nothing: the residual is the integer.
    Plain = 0,
    /// The last integer of its context.
    Previous = 1,
    /// The few latest integers of its context.
    Recent = 2,
    /// The first key's integer in the same row.
    Key = 3,
}

impl Predictor {
    pub fn from_id(id: u8) -> Option<Self> {
        [Self::Plain, Self::Previous, Self::Recent, Self::Key]
            .get(usize::from(id))
            .copied()
    }
}

/// Memory for what each context remembers.
#[derive(Default)]
pub struct Contexts(Buffer);

impl Contexts {
    /// Replaces integers by their residuals. Each key is as long as `integers`.
    #[inline(always)]
    pub fn predict(&mut self, predictor: Predictor, keys: &[&[u64]], integers: &mut [u64]) {
        self.apply::<false>(predictor, keys, integers);
    }

    /// The inverse of [`predict`](Self::predict).
    #[inline(always)]
    pub fn restore(&mut self, predictor: Predictor, keys: &[&[u64]], residuals: &mut [u64]) {
        self.apply::<true>(predictor, keys, residuals);
    }

    #[inline(always)]
    fn apply<const RESTORES: bool>(
        &mut self,
        predictor: Predictor,
        keys: &[&[u64]],
        items: &mut [u64],
    ) {
        // Each step replaces an item, and gives the integer that the item is or was.
        let against = |item: &mut u64, expected: u64| {
            let (given, integer);
            if RESTORES {
                integer = expected.wrapping_add(unfold(*item));
                given = integer;
            } else {
                integer = *item;
                given = fold(integer.wrapping_sub(expected));
            }
            *item = given;
            integer
        };
        let mut last = 0;
        match predictor {
            Predictor::Plain => {}
            Predictor::Key => {
                for (item, &key) in items.iter_mut().zip(keys[0]) {
                    against(item, key);
                }
            }
            Predictor::Previous if keys.is_empty() => {
                for item in items {
                    last = against(item, last);
                }
            }
            Predictor::Previous => {
                // A state says whether its context has had an integer, and which.
                in_contexts(
                    &mut self.0,
                    [0, 0],
                    keys,
                    items,
                    |state: &mut [u64; 2], item| {
                        last = against(item, select_unpredictable(state[0] != 0, state[1], last));
                        *state = [1, last];
                    },
                );
            }
            Predictor::Recent => {
                let mut greatest = 0u64;
                in_contexts(&mut self.0, [0, 1, 2, 3], keys, items, |recent, item| {
                    let integer = if RESTORES {
                        by_rank(recent, greatest, *item)
                    } else {
                        *item
                    };
                    let rank = promote(recent, integer);
                    let is_next = integer == greatest.wrapping_add(1);
                    let unseen =
                        select_unpredictable(is_next, NEXT_NEW, integer.wrapping_add(NEXT_NEW + 1));
                    let residual = select_unpredictable(rank < NEXT_NEW, rank, unseen);
                    *item = if RESTORES { integer } else { residual };
                    greatest = greatest.max(integer);
                });
            }
        }
    }
}

/// Calls `step` with each item and the state of the item's context.
#[inline(always)]
fn in_contexts<State: Pod>(
    memory: &mut Buffer,
    mut initial: State,
    keys: &[&[u64]],
    items: &mut [u64],
    mut step: impl FnMut(&mut State, &mut u64),
) {
    let (Some(first), Some(last)) = (keys.first(), keys.last()) else {
        items.iter_mut().for_each(|item| step(&mut initial, item));
        return;
    };
    let count = items.len().next_power_of_two().clamp(2, MOST_CONTEXTS);
    let states = memory.integers(count);
    states.fill(initial);
    let weight = if keys.len() > 1 { GOLDEN } else { 0 };
    let context = |first: u64, last: u64| {
        let hash = first
            .wrapping_add(last.wrapping_mul(weight))
            .wrapping_mul(GOLDEN);
        (hash >> (64 - count.ilog2())) as u16
    };
    // The contexts of a batch are found first, on vectors, so that no step waits for its own.
    let mut contexts = [0; BATCH];
    for (items, (first, last)) in items
        .chunks_mut(BATCH)
        .zip(first.chunks(BATCH).zip(last.chunks(BATCH)))
    {
        for (slot, (&first, &last)) in contexts.iter_mut().zip(first.iter().zip(last)) {
            *slot = context(first, last);
        }
        for (item, &context) in items.iter_mut().zip(&contexts) {
            step(&mut states[usize::from(context)], item);
        }
    }
}

#[inline(always)]
fn by_rank(recent: &[u64; RECENT], greatest: u64, residual: u64) -> u64 {
    let unseen = select_unpredictable(
        residual == NEXT_NEW,
        greatest.wrapping_add(1),
        residual.wrapping_sub(NEXT_NEW + 1),
    );
    select_unpredictable(
        residual < NEXT_NEW,
        recent[residual as usize % RECENT],
        unseen,
    )
}

/// Moves `integer` to the front, or puts it there. Returns where it was, or `RECENT` if nowhere.
#[inline(always)]
fn promote(recent: &mut [u64; RECENT], integer: u64) -> u64 {
    let (mut rank, mut moved, mut is_ahead) = (0, integer, true);
    for slot in recent {
        let held = *slot;
        *slot = select_unpredictable(is_ahead, moved, held);
        is_ahead &= held != integer;
        rank += u64::from(is_ahead);
        moved = held;
    }
    rank
}

/// Maps the differences 0, −1, 1, −2 and so on to 0, 1, 2, 3.
#[inline(always)]
fn fold(difference: u64) -> u64 {
    (difference << 1) ^ ((difference as i64) >> 63) as u64
}

#[inline(always)]
fn unfold(residual: u64) -> u64 {
    (residual >> 1) ^ (residual & 1).wrapping_neg()
}
