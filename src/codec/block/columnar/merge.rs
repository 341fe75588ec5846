//! Copies a table's values to their places, in the order that its rows give, or compares them with
//! the bytes there.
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
    /// Whether narrow moves suit them. Those cross fewer cache lines, but more often need a second.
    pub are_short: bool,
}

/// The bytes of a table: room for them, or the original, which the values must equal.
pub trait Target: Sized + AsRef<[u8]> {
    /// Takes the next value of each of the columns with these numbers, and returns the rest of the
    /// bytes. `None` if the picks or the bytes run out, or a value differs from the original.
    fn take(
        self,
        simd: impl Simd,
        sources: Sources,
        numbers: &[u8],
        cursors: &mut [u32; MAX_COLUMNS],
        batch: &mut [Entry],
    ) -> Option<Self>;
}

impl Target for &mut [u8] {
    #[inline(always)]
    fn take(
        self,
        simd: impl Simd,
        sources: Sources,
        numbers: &[u8],
        cursors: &mut [u32; MAX_COLUMNS],
        batch: &mut [Entry],
    ) -> Option<Self> {
        apart!(simd, look_up, look_up(sources, numbers, cursors, batch))?;
        let (text, entries) = (sources.text, &batch[..numbers.len()]);
        if sources.are_short {
            apart!(
                simd,
                copy_narrow,
                copy_entries::<{ STRIDE / 2 }>(text, entries, self)
            )
        } else {
            apart!(simd, copy_wide, copy_entries::<STRIDE>(text, entries, self))
        }
    }
}

impl Target for &[u8] {
    #[inline(always)]
    fn take(
        self,
        simd: impl Simd,
        sources: Sources,
        numbers: &[u8],
        cursors: &mut [u32; MAX_COLUMNS],
        _: &mut [Entry],
    ) -> Option<Self> {
        apart!(
            simd,
            compare,
            compare(simd, sources, numbers, cursors, self)
        )
    }
}

/// Gives `out` the values that `rows` call for, and returns the rest of that. `cursors` holds the
/// index of each column's next pick.
#[inline(always)]
pub fn merge_rows<T: Target>(
    simd: impl Simd,
    sources: Sources,
    rows: &[u32],
    cursors: &mut [u32; MAX_COLUMNS],
    mut out: T,
) -> Option<T> {
    let (mut numbers, mut batch) = ([0; 2 * BATCH + STRIDE], [Entry::default(); 2 * BATCH]);
    // `row` is what is left of a row, which may be longer than a batch.
    let (mut rows, mut row) = (rows.iter(), Value::default());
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
        out = out.take(simd, sources, &numbers[..count], cursors, &mut batch)?;
    }
}

#[inline(always)]
fn next_entry(sources: Sources, cursor: &mut u32) -> Option<Entry> {
    let pick = *sources.picks.get(*cursor as usize)?;
    *cursor += 1;
    sources.entries.get(pick as usize).copied()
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
        *slot = next_entry(sources, &mut cursors[usize::from(number)])?;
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

/// The rest of `original`, if it starts with the next entry of each of the columns with these numbers.
#[inline(always)]
fn compare<'a>(
    simd: impl Simd,
    sources: Sources,
    numbers: &[u8],
    cursors: &mut [u32; MAX_COLUMNS],
    mut original: &'a [u8],
) -> Option<&'a [u8]> {
    for &number in numbers {
        let [start, len] = next_entry(sources, &mut cursors[usize::from(number)])?;
        let (start, len) = (start as usize, len as usize);
        let own = sources.text.get(start..start + STRIDE)?.first_chunk()?;
        original = match original.first_chunk() {
            Some(theirs) if len <= STRIDE && simd.common_prefix(own, theirs) >= len => {
                &original[len..]
            }
            _ => original.strip_prefix(&sources.text[start..start + len])?,
        };
    }
    Some(original)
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
