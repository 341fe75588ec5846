//! Decodes a table's columns, then merges them.
//!
//! Each stored value becomes an entry: its column's prefix and its own bytes, side by side in one
//! buffer. Each value of the table becomes a pick, the index of an entry. Merging is then one copy
//! for each value.

use std::ops::Range;

use super::arena::Arena;
use super::entries::{Entries, TOO_MUCH_TEXT};
use super::fields::{Fields, Kind, damage, most_values};
use super::merge::{STRIDE, Sources, Target, merge_rows};
use super::sequence::{PAST_LIST, SequenceReader, StoredKey, read_stream};
use crate::codec::block::error::BlockError;
use crate::codec::block::plain::PlainDecoder;
use crate::codec::columns::{Digits, MAX_COLUMNS, Pattern, ROWS};
use crate::codec::lz::simd::{Isa, Simd, dispatch};
use crate::runtime::buffer::Buffer;

/// Reads tables, keeping its buffers from one to the next.
pub struct TableReader {
    isa: Isa,
    sequences: SequenceReader,
    /// By number; `None` until the column has been read.
    columns: Vec<Option<Column>>,
    entries: Entries,
    /// Column after column.
    picks: Arena<u32>,
    /// The integers of the columns of numbers, which later columns may have as keys. Those of the
    /// last sequence that was read follow them.
    numbers: Arena<u64>,
    stream: Buffer,
}

#[derive(Clone)]
struct Column {
    picks: Range<usize>,
    integers: Integers,
}

/// Where a column's integers are.
#[derive(Clone, Copy)]
enum Integers {
    None,
    /// In `numbers`, from this index on.
    Numbers(usize),
    /// They are the picks, less this index of the dictionary's first entry.
    Indexes(u32),
}

impl TableReader {
    pub fn new(isa: Isa) -> Self {
        Self {
            isa,
            sequences: SequenceReader::new(isa),
            columns: Vec::new(),
            entries: Entries::default(),
            picks: Arena::default(),
            numbers: Arena::default(),
            stream: Buffer::default(),
        }
    }

    /// Fills `out`, which has the table's length. If it cannot be written to, it is the original, and
    /// any other bytes are an error.
    pub fn read(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        out: impl Target,
    ) -> Result<(), BlockError> {
        let len = out.as_ref().len();
        self.columns.clear();
        self.columns.resize(MAX_COLUMNS, None);
        self.picks.restart(len);
        self.numbers.restart(len);
        self.entries.restart(len);
        for _ in 0..=fields.byte()? {
            let number = usize::from(fields.byte()?);
            if self.columns[number].is_some() {
                return Err(damage("two columns have the same number"));
            }
            self.entries.set_prefix(fields.string()?);
            let values = self.picks.len;
            let count = fields.at_most(most_values(len) - values, "a table has too many values")?;
            let picks = values..values + count;
            let integers = self.read_column(plain, fields, count)?;
            self.picks.len = picks.end;
            self.columns[number] = Some(Column { picks, integers });
        }
        let merged = dispatch!(self.isa, |simd| self.merge(simd, out));
        merged.ok_or(damage(
            "the rows do not use up the columns and fill the table",
        ))
    }

    fn read_column(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        count: usize,
    ) -> Result<Integers, BlockError> {
        let first = self.entries.list.len as u32;
        let kind = fields.kind()?;
        if kind != Kind::Dictionary {
            self.read_list(plain, fields, kind, count)?;
            for (pick, entry) in self.picks.with_room(count).1.iter_mut().zip(first..) {
                *pick = entry;
            }
            if kind != Kind::Numbers {
                return Ok(Integers::None);
            }
            self.numbers.len += count;
            return Ok(Integers::Numbers(self.numbers.len - count));
        }
        let size = fields.at_most(
            count,
            "a dictionary has more entries than its column has values",
        )?;
        let kind = fields.kind()?;
        self.read_list(plain, fields, kind, size)?;
        self.read_sequence(plain, fields, count)?;
        let (indexes, picks) = (
            self.numbers.with_room(count).1,
            self.picks.with_room(count).1,
        );
        if !dispatch!(self.isa, |_| set_picks(indexes, first, size, picks)) {
            return Err(damage("an index passes the end of its dictionary"));
        }
        Ok(Integers::Indexes(first))
    }

    /// Adds `count` entries. A list of numbers leaves its integers after those of `numbers`.
    fn read_list(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        kind: Kind,
        count: usize,
    ) -> Result<(), BlockError> {
        if count == 0 {
            return Err(damage("a list has no values"));
        }
        match kind {
            Kind::Lines => self.read_lines(plain, fields, count),
            Kind::Sized => self.read_sized(plain, fields, count),
            Kind::Numbers => self.read_numbers(plain, fields, count),
            Kind::Dictionary => Err(damage(BAD_NESTING)),
        }
    }

    fn read_lines(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        count: usize,
    ) -> Result<(), BlockError> {
        let len = count + fields.at_most(self.entries.allowance(), TOO_MUCH_TEXT)?;
        let stream = self.stream.integers(len + STRIDE);
        read_stream(plain, fields, &mut stream[..len])?;
        let (mut start, mut lines) = (0, 0);
        let pieces = memchr::memchr_iter(b'\n', &stream[..len]).map(|end| {
            let piece = (start, end - start);
            (start, lines) = (end + 1, lines + 1);
            piece
        });
        self.entries.add_copies(stream, count, pieces)?;
        if (start, lines) != (len, count) {
            return Err(damage("a list has the wrong number of lines"));
        }
        Ok(())
    }

    fn read_sized(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        count: usize,
    ) -> Result<(), BlockError> {
        self.read_sequence(plain, fields, count)?;
        let lens = &*self.numbers.with_room(count).1;
        let total = lens
            .iter()
            .fold(0u64, |total, &len| total.saturating_add(len));
        if total > self.entries.allowance() as u64 {
            return Err(damage(TOO_MUCH_TEXT));
        }
        let stream = self.stream.integers(total as usize + STRIDE);
        read_stream(plain, fields, &mut stream[..total as usize])?;
        let mut start = 0;
        let pieces = lens.iter().map(|&len| {
            start += len as usize;
            (start - len as usize, len as usize)
        });
        self.entries.add_copies(stream, count, pieces)
    }

    fn read_numbers(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        count: usize,
    ) -> Result<(), BlockError> {
        let pattern = Pattern::new(fields.string()?, fields.string()?, fields.byte()?.into());
        let pattern = pattern.ok_or(damage("a pattern is malformed"))?;
        let mut places = vec![0; fields.at_most(count, PAST_LIST)?];
        let mut exceptions = Vec::new();
        if !places.is_empty() {
            self.sequences
                .read_places(plain, fields, count, &mut places)?;
            let kind @ (Kind::Lines | Kind::Sized) = fields.kind()? else {
                return Err(damage(BAD_NESTING));
            };
            self.read_list(plain, fields, kind, places.len())?;
            exceptions = self.entries.take_last(places.len());
        }
        self.read_sequence(plain, fields, count)?;
        let integers = &*self.numbers.with_room(count).1;
        let mut digits = [Digits::UNSET; Digits::BATCH];
        let (mut start, mut exceptions) = (0, exceptions.into_iter());
        for end in places
            .into_iter()
            .map(|place| place as usize)
            .chain([count])
        {
            let integers = &integers[start..end];
            dispatch!(self.isa, |_| self.entries.add_numbers(
                &pattern,
                integers,
                &mut digits
            ))?;
            if let Some(entry) = exceptions.next() {
                self.entries.put_back(entry);
            }
            start = end + 1;
        }
        Ok(())
    }

    fn read_sequence(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        count: usize,
    ) -> Result<(), BlockError> {
        let (numbers, out) = self.numbers.with_room(count);
        let key = |number: u8| {
            let column = self.columns[usize::from(number)].as_ref();
            let Column { picks, integers } = column.filter(|it| it.picks.len() == count)?;
            match *integers {
                Integers::None => None,
                Integers::Numbers(start) => Some(StoredKey::Numbers(&numbers[start..][..count])),
                Integers::Indexes(first) => {
                    Some(StoredKey::Picks(&self.picks.all()[picks.clone()], first))
                }
            }
        };
        self.sequences.read(plain, fields, key, out)
    }

    /// `None` unless the rows take each of the columns' values once, and those fill `out`.
    #[inline(always)]
    fn merge(&self, simd: impl Simd, out: impl Target) -> Option<()> {
        let values = self.picks.len;
        let (picks, entries, text) = (
            &self.picks.all()[..values],
            &self.entries.list.all()[..self.entries.list.len],
            self.entries.text.all(),
        );
        let rows = &picks[self.columns[usize::from(ROWS)].as_ref()?.picks.clone()];
        let taken: u64 = rows
            .iter()
            .map(|&row| u64::from(entries[row as usize][1]))
            .sum();
        if taken != (values - rows.len()) as u64 {
            return None;
        }
        // A column that is overdrawn goes on into the next one's picks. That is noticed at the end.
        let picks_of = |number: usize| match &self.columns[number] {
            Some(column) if number != ROWS.into() => column.picks.clone(),
            _ => values..values,
        };
        let mut cursors: [u32; MAX_COLUMNS] =
            std::array::from_fn(|number| picks_of(number).start as u32);
        let free = merge_rows(
            simd,
            Sources {
                picks,
                entries,
                text,
                are_short: out.as_ref().len() < 10 * values,
            },
            rows,
            &mut cursors,
            out,
        )?;
        let is_used_up = |number: usize| cursors[number] as usize == picks_of(number).end;
        (free.as_ref().is_empty() && (0..MAX_COLUMNS).all(is_used_up)).then_some(())
    }
}

/// Turns indexes into a dictionary of `size` entries from `first` on into picks. Returns whether
/// all are valid.
#[inline(always)]
fn set_picks(indexes: &[u64], first: u32, size: usize, picks: &mut [u32]) -> bool {
    // An index is valid if it has no top bit, and subtracting the size gives it one.
    let mut all = u64::MAX;
    for (pick, &index) in picks.iter_mut().zip(indexes) {
        *pick = first.wrapping_add(index as u32);
        all &= index.wrapping_sub(size as u64) & !index;
    }
    all >> 63 == 1
}

const BAD_NESTING: &str = "a list is of a kind that is not allowed in its place";
