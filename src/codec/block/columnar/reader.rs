//! Decodes a table's columns, then merges them.
//!
//! Each stored value becomes an entry: its column's prefix and its own bytes, side by side in one
//! buffer. Each value of the table becomes a pick, the index of an entry. Merging is then one copy
//! for each value.

use std::ops::Range;

use super::fields::{Fields, Kind, damage, most_values};
use super::merge::{STRIDE, Sources, copy_wide, merge_rows};
use super::sequence::{PAST_LIST, SequenceReader, read_stream, room};
use crate::codec::block::error::BlockError;
use crate::codec::block::plain::PlainDecoder;
use crate::codec::columns::{Digits, MAX_COLUMNS, Pattern, ROWS, Value};
use crate::codec::lz::simd::{Isa, Simd, dispatch};

const TOO_MUCH_TEXT: &str = "a table's columns have over twice its bytes";

/// Reads tables, keeping its buffers from one to the next.
pub struct TableReader {
    isa: Isa,
    sequences: SequenceReader,
    /// By number; `None` until the column has been read.
    columns: Vec<Option<Column>>,
    entries: Entries,
    /// Column after column. Only as many count as the columns have values.
    picks: Vec<u32>,
    /// The integers of the columns of numbers, which later columns may have as keys.
    numbers: Vec<u64>,
    /// The integers of the last sequence that was read.
    integers: Vec<u64>,
    stream: Vec<u8>,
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

#[derive(Default)]
struct Entries {
    list: Vec<Value>,
    /// The first `used` bytes count. At least `STRIDE` more follow them.
    text: Vec<u8>,
    used: usize,
    /// The most bytes that the table's entries may have.
    limit: usize,
    /// The prefix of the column being read, followed by `STRIDE` spare bytes.
    prefix: Vec<u8>,
}

impl Entries {
    /// Adds an entry whose value `write` puts at the start of at least `room` bytes, returning its length.
    #[inline(always)]
    fn add(
        &mut self,
        room: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<(), BlockError> {
        let (start, prefix_len) = (self.used, self.prefix.len() - STRIDE);
        let needed = start + prefix_len + room + STRIDE;
        if self.text.len() < needed {
            self.text.resize(needed + (64 << 10), 0);
        }
        let free = &mut self.text[start..];
        copy_wide(&self.prefix, prefix_len, free);
        self.used += prefix_len + write(&mut free[prefix_len..]);
        self.list.push(Value::new(start..self.used));
        if self.used > self.limit {
            return Err(damage(TOO_MUCH_TEXT));
        }
        Ok(())
    }

    #[inline(always)]
    fn add_numbers(
        &mut self,
        pattern: &Pattern,
        integers: &[u64],
        digits: &mut [Digits],
    ) -> Result<(), BlockError> {
        for integers in integers.chunks(digits.len()) {
            for (digits, &integer) in digits.iter_mut().zip(integers) {
                digits.set(integer as i64);
            }
            for number in &digits[..integers.len()] {
                self.add(
                    Pattern::ROOM,
                    #[inline(always)]
                    |free| {
                        pattern.write(number, free.first_chunk_mut().expect("room was asked for"))
                    },
                )?;
            }
        }
        Ok(())
    }

    /// Adds an entry for `source[..len]`, after which `source` has `STRIDE` spare bytes.
    #[inline(always)]
    fn add_copy(&mut self, source: &[u8], len: usize) -> Result<(), BlockError> {
        self.add(len, |free| {
            copy_wide(source, len, free);
            len
        })
    }
}

impl TableReader {
    pub fn new(isa: Isa) -> Self {
        Self {
            isa,
            sequences: SequenceReader::new(isa),
            columns: Vec::new(),
            entries: Entries::default(),
            picks: Vec::new(),
            numbers: Vec::new(),
            integers: Vec::new(),
            stream: Vec::new(),
        }
    }

    /// Fills `out`, which has the table's length.
    pub fn read(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        out: &mut [u8],
    ) -> Result<(), BlockError> {
        self.columns.clear();
        self.columns.resize(MAX_COLUMNS, None);
        self.numbers.clear();
        self.entries.list.clear();
        (self.entries.used, self.entries.limit) = (0, 2 * out.len());
        let mut values = 0;
        for _ in 0..=fields.byte()? {
            let number = usize::from(fields.byte()?);
            if self.columns[number].is_some() {
                return Err(damage("two columns have the same number"));
            }
            self.entries.prefix = [fields.string()?, &[0; STRIDE]].concat();
            let count = fields.at_most(
                most_values(out.len()) - values,
                "a table has too many values",
            )?;
            let picks = values..values + count;
            values = picks.end;
            let integers = self.read_column(plain, fields, picks.clone())?;
            self.columns[number] = Some(Column { picks, integers });
        }
        let merged = dispatch!(self.isa, |simd| self.merge(simd, values, out));
        merged.ok_or(damage(
            "the rows do not use up the columns and fill the table",
        ))
    }

    fn read_column(
        &mut self,
        plain: &mut PlainDecoder,
        fields: &mut Fields,
        picks: Range<usize>,
    ) -> Result<Integers, BlockError> {
        let (first, count) = (self.entries.list.len() as u32, picks.len());
        room(&mut self.picks, picks.end);
        let kind = fields.kind()?;
        if kind != Kind::Dictionary {
            self.read_list(plain, fields, kind, count)?;
            for (pick, entry) in self.picks[picks].iter_mut().zip(first..) {
                *pick = entry;
            }
            if kind != Kind::Numbers {
                return Ok(Integers::None);
            }
            self.numbers.extend_from_slice(&self.integers[..count]);
            return Ok(Integers::Numbers(self.numbers.len() - count));
        }
        let size = fields.at_most(
            count,
            "a dictionary has more entries than its column has values",
        )?;
        let kind = fields.kind()?;
        self.read_list(plain, fields, kind, size)?;
        self.read_sequence(plain, fields, count)?;
        let picks = &mut self.picks[picks];
        if !dispatch!(self.isa, |_| set_picks(&self.integers, first, size, picks)) {
            return Err(damage("an index passes the end of its dictionary"));
        }
        Ok(Integers::Indexes(first))
    }

    /// Adds `count` entries. A list of numbers leaves its integers in `integers`.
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
        let len = count + fields.at_most(self.entries.limit - self.entries.used, TOO_MUCH_TEXT)?;
        let stream = room(&mut self.stream, len + STRIDE);
        read_stream(plain, fields, &mut stream[..len])?;
        let (mut start, mut lines) = (0, 0);
        for end in memchr::memchr_iter(b'\n', &stream[..len]).take(count) {
            self.entries.add_copy(&stream[start..], end - start)?;
            (start, lines) = (end + 1, lines + 1);
        }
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
        let lens = &self.integers[..count];
        let total = lens
            .iter()
            .fold(0u64, |total, &len| total.saturating_add(len));
        if total > (self.entries.limit - self.entries.used) as u64 {
            return Err(damage(TOO_MUCH_TEXT));
        }
        let stream = room(&mut self.stream, total as usize + STRIDE);
        read_stream(plain, fields, &mut stream[..total as usize])?;
        let mut start = 0;
        for &len in lens {
            self.entries.add_copy(&stream[start..], len as usize)?;
            start += len as usize;
        }
        Ok(())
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
            exceptions = self
                .entries
                .list
                .split_off(self.entries.list.len() - places.len());
        }
        self.read_sequence(plain, fields, count)?;
        let mut digits = [Digits::UNSET; 32];
        let (mut start, mut exceptions) = (0, exceptions.into_iter());
        for end in places
            .into_iter()
            .map(|place| place as usize)
            .chain([count])
        {
            let integers = &self.integers[start..end];
            dispatch!(self.isa, |_| self.entries.add_numbers(
                &pattern,
                integers,
                &mut digits
            ))?;
            self.entries.list.extend(exceptions.next());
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
        let key = |number: u8| {
            let column = self.columns[usize::from(number)].as_ref();
            let Column { picks, integers } = column.filter(|it| it.picks.len() == count)?;
            match *integers {
                Integers::None => None,
                Integers::Numbers(start) => Some(self.numbers[start..][..count].to_vec()),
                Integers::Indexes(first) => {
                    let picks = self.picks[picks.clone()].iter();
                    Some(picks.map(|pick| u64::from(pick - first)).collect())
                }
            }
        };
        self.sequences
            .read(plain, fields, key, room(&mut self.integers, count))
    }

    /// `None` unless the rows take each of the columns' values once, and those fill `out`.
    #[inline(always)]
    fn merge(&self, simd: impl Simd, values: usize, out: &mut [u8]) -> Option<()> {
        let (picks, entries, text) = (
            &self.picks[..values],
            &self.entries.list[..],
            &self.entries.text[..],
        );
        let rows = &picks[self.columns[usize::from(ROWS)].as_ref()?.picks.clone()];
        let taken: u64 = rows
            .iter()
            .map(|&row| u64::from(entries[row as usize].len))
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
            },
            rows,
            &mut cursors,
            out,
        )?;
        let is_used_up = |number: usize| cursors[number] as usize == picks_of(number).end;
        (free.is_empty() && (0..MAX_COLUMNS).all(is_used_up)).then_some(())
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
