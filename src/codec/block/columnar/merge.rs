//! Copies a table's values to their places, in the order that its rows give.
//!
//! Where a copy goes depends on the lengths before it. A batch of values is looked up before the
//! first is copied, so that no copy waits for a lookup.

use crate::codec::columns::{MAX_COLUMNS, Value};
use crate::codec::lz::simd::{Simd, apart, cold};

/// Copies move this many bytes at a time, and may overshoot.
pub const STRIDE: usize = 32;

const BATCH: usize = 512;

/// The start and the length of an entry's bytes.
pub type Entry = [u32; 2];

/// A table's values.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    /// For each value, its entry's index.
    pub picks: &'a [u32],
    pub entries: &'a [Entry],
    /// The entries' bytes, and at least `STRIDE` more.
    pub text: &'a [u8],
}

/// Copies the values that `rows` call for to `out`, and returns the rest of that. `cursors` holds
/// the index of each column's next pick. `None` if the picks or the room run out.
#[inline(always)]
pub fn merge_rows<'a>(
    simd: impl Simd,
    sources: Sources,
    rows: &[u32],
    cursors: &mut [u32; MAX_COLUMNS],
    mut out: &'a mut [u8],
) -> Option<&'a mut [u8]> {
    let (mut numbers, mut batch) = ([0; 2 * BATCH + STRIDE], [Entry::default(); 2 * BATCH]);
    // `row` is what is left of a row, which may be longer than a batch.
    let (mut rows, mut row) = (rows.iter(), Value::default());
    // A narrow move crosses fewer cache lines, and a wide one needs a second less often.
    let is_narrow = out.len() < 10 * sources.picks.len();
    loop {
        let mut count = 0;
        while count < BATCH {
            if row.len == 0 {
                let Some(&pick) = rows.next() else { break };
                [row.start, row.len] = sources.entries[pick as usize];
            }
            let len = row.len.min(BATCH as u32);
            copy_wide(
                &sources.text[row.start as usize..],
                len as usize,
                &mut numbers[count..],
            );
            (row.start, row.len) = (row.start + len, row.len - len);
            count += len as usize;
        }
        if count == 0 {
            return Some(out);
        }
        apart!(
            simd,
            look_up,
            look_up(sources, &numbers[..count], cursors, &mut batch)
        )?;
        let (text, entries) = (sources.text, &batch[..count]);
        out = if is_narrow {
            apart!(
                simd,
                copy_narrow,
                copy_entries::<{ STRIDE / 2 }>(text, entries, out)
            )?
        } else {
            apart!(simd, copy_wide, copy_entries::<STRIDE>(text, entries, out))?
        };
    }
}

/// Fills `batch` with the next entry of each of the columns with these numbers.
#[inline(always)]
fn look_up(
    sources: Sources,
    numbers: &[u8],
    cursors: &mut [u32; MAX_COLUMNS],
    batch: &mut [Entry],
) -> Option<()> {
    for (slot, &number) in batch.iter_mut().zip(numbers) {
        let cursor = &mut cursors[usize::from(number)];
        *slot = *sources
            .entries
            .get(*sources.picks.get(*cursor as usize)? as usize)?;
        *cursor += 1;
    }
    Some(())
}

/// Copies entries to the start of `out`, if they fit, and returns the rest of that. The first move
/// for each has `FIRST` bytes.
#[inline(always)]
fn copy_entries<'a, const FIRST: usize>(
    text: &[u8],
    entries: &[Entry],
    out: &'a mut [u8],
) -> Option<&'a mut [u8]> {
    let mut at = 0;
    for &[start, len] in entries {
        let (start, len) = (start as usize, len as usize);
        if let Some(room) = out.get_mut(at..at + FIRST + STRIDE) {
            room[..FIRST].copy_from_slice(&text[start..start + FIRST]);
            if len > FIRST {
                room[FIRST..].copy_from_slice(&text[start + FIRST..start + FIRST + STRIDE]);
                if len > FIRST + STRIDE {
                    copy_exactly(&text[start..][..len], out.get_mut(at..at + len)?);
                }
            }
        } else {
            cold();
            copy_exactly(&text[start..][..len], out.get_mut(at..at + len)?);
        }
        at += len;
    }
    Some(&mut out[at..])
}

/// Copies `len` bytes, and up to `STRIDE` more, for which both sides have room.
#[inline(always)]
pub fn copy_wide(source: &[u8], len: usize, target: &mut [u8]) {
    target[..STRIDE].copy_from_slice(&source[..STRIDE]);
    if len > STRIDE {
        target[STRIDE..2 * STRIDE].copy_from_slice(&source[STRIDE..2 * STRIDE]);
        if len > 2 * STRIDE {
            copy_exactly(&source[..len], target);
        }
    }
}

/// Out of line, or the compiler would merge it with the fixed-size copy beside it.
#[inline(never)]
fn copy_exactly(source: &[u8], target: &mut [u8]) {
    target[..source.len()].copy_from_slice(source);
}
