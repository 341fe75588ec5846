//! Follows a grammar through a region, and sorts the values into columns.

use std::ops::Range;

use memchr::memmem::Finder;

use super::column::{Column, Value};
use super::grammar::{ESCAPES, FIRST, Grammar, Rule};
use super::lexer::{Dialect, STRING_STOPS};
use super::marks::Marks;
use super::repeats::RowRepeats;
use super::{MAX_COLUMNS, ROWS};
use crate::codec::lz::simd::{Isa, LANES, STRIDE, Simd, dispatch};

/// Values go to their columns after about this many bytes, while those are still in the cache.
const BATCH: usize = 32 << 10;

/// The marks reach this far past a batch, for the sake of its last row.
const MARKED_AHEAD: usize = 512;

/// The values of plain lines become pending once there are this many.
const PLAIN_RUN: usize = 4 << 10;

/// How far ahead of the splitter the block is fetched into the cache.
const PREFETCH_DISTANCE: usize = 1 << 10;

/// A table ends where this many bytes in a row fit no column.
const LONGEST_GAP: usize = 16 << 10;

/// A row is cut after this many values.
const LONGEST_ROW: usize = 4 << 10;

/// The memory that it takes to split and code a value, an entry, and a value of the longest column.
const VALUE_MEMORY: usize = 5;
const ENTRY_MEMORY: usize = 40;
const ROW_MEMORY: usize = 24;

/// Each column's number.
const NUMBERS: [u8; MAX_COLUMNS] = {
    let (mut numbers, mut index) = ([0; MAX_COLUMNS], 0);
    while index < MAX_COLUMNS {
        numbers[index] = index as u8;
        index += 1;
    }
    numbers
};

const STRING_STOP_VECTORS: [[u8; STRIDE]; 3] = [
    [STRING_STOPS[0]; STRIDE],
    [STRING_STOPS[1]; STRIDE],
    [STRING_STOPS[2]; STRIDE],
];

/// The memory of a table, which the next table uses again.
#[derive(Default)]
pub struct Storage {
    columns: Vec<Column>,
    order: Vec<u8>,
}

/// Some bytes of a block, as columns.
pub struct Table<'a> {
    pub bytes: Range<usize>,
    /// By number. Many may be empty.
    pub columns: &'a mut [Column],
    pub repeats: RowRepeats,
    block: &'a [u8],
    grammar: &'a Grammar,
    /// The column of each value. The values of the column of rows are parts of this.
    order: &'a mut Vec<u8>,
}

impl Table<'_> {
    /// The buffer that the values of a column lie in.
    pub fn source(&self, number: u8) -> &[u8] {
        if number == ROWS {
            self.order
        } else {
            self.block
        }
    }

    pub fn prefix(&self, number: u8) -> &[u8] {
        &self.grammar.rules[usize::from(number)].prefix
    }

    pub fn values(&self) -> usize {
        self.columns.iter().map(Column::len).sum()
    }

    fn memory(&self) -> usize {
        let entries: usize = self.columns.iter().map(|it| it.entries.len()).sum();
        let longest = self.columns.iter().map(Column::len).max().unwrap_or(0);
        VALUE_MEMORY * self.values() + ENTRY_MEMORY * entries + ROW_MEMORY * longest
    }
}

/// Cuts a part of a block into tables.
pub struct Splitter<'a> {
    isa: Isa,
    grammar: &'a Grammar,
    /// The block, up to the end of that part.
    block: &'a [u8],
    row_finder: Finder<'a>,
    /// Where to look for the next row.
    at: usize,
    /// Each column's values that are not yet in the table.
    pending: Vec<Vec<Value>>,
    /// Where the latest run of plain lines starts, and then where each of its fields ends. Those
    /// values are not yet pending.
    bounds: Vec<u32>,
    plain_values: usize,
    /// The bytes that start the prefix of any column, and where they are in this batch.
    stops: Vec<u8>,
    marks: Marks,
}

impl<'a> Splitter<'a> {
    pub fn new(isa: Isa, grammar: &'a Grammar, block: &'a [u8], part: Range<usize>) -> Self {
        Self {
            isa,
            grammar,
            block: &block[..part.end],
            row_finder: Finder::new(&grammar.rules[usize::from(FIRST)].prefix),
            at: part.start,
            pending: vec![Vec::new(); grammar.rules.len()],
            bounds: vec![0; 1 + PLAIN_RUN + MAX_COLUMNS + LANES],
            plain_values: 0,
            stops: grammar.stops(),
            marks: Marks::default(),
        }
    }

    /// The next table, which ends early rather than take much more than `memory` bytes to code.
    pub fn next_table<'t>(&mut self, memory: usize, storage: &'t mut Storage) -> Option<Table<'t>>
    where
        'a: 't,
    {
        let Storage { columns, order } = storage;
        // Columns of other shapes would add their memory to what is held already.
        if columns.iter().map(Column::capacity).sum::<usize>() > memory {
            columns.clear();
        }
        columns.resize_with(self.pending.len(), Column::default);
        columns.iter_mut().for_each(Column::clear);
        order.clear();
        let mut table = Table {
            bytes: 0..0,
            columns,
            repeats: RowRepeats::new(),
            block: self.block,
            grammar: self.grammar,
            order,
        };
        loop {
            let goes_on = dispatch!(self.isa, |simd| self.add_batch(simd, &mut table));
            dispatch!(self.isa, |simd| self.flush(simd, &mut table));
            if !goes_on || table.memory() > memory {
                return (!table.bytes.is_empty()).then_some(table);
            }
        }
    }

    /// Moves the pending values to the table.
    #[inline(always)]
    fn flush(&mut self, simd: impl Simd, table: &mut Table) {
        self.end_plain_run();
        for (number, pending) in self.pending.iter_mut().enumerate() {
            let source = if number == ROWS.into() {
                &table.order[..]
            } else {
                self.block
            };
            table.columns[number].extend(simd, source, pending);
            pending.clear();
        }
    }

    /// Returns whether the table may have more rows.
    #[inline(always)]
    fn add_batch(&mut self, simd: impl Simd, table: &mut Table) -> bool {
        let (batch_end, first) = (self.at + BATCH, &self.grammar.rules[usize::from(FIRST)]);
        if !matches!(self.grammar.dialect, Dialect::Delimited { .. }) {
            (self.marks).set(simd, self.block, self.at, BATCH + MARKED_AHEAD, &self.stops);
        }
        while self.at < batch_end {
            if !has_prefix(simd, self.block, self.at, first) {
                let Some(skipped) = self.row_finder.find(&self.block[self.at..]) else {
                    return false;
                };
                self.end_plain_run();
                self.at += skipped;
            }
            if !table.bytes.is_empty() && self.at - table.bytes.end > LONGEST_GAP {
                return false;
            }
            let (start, first_value) = (self.at, table.order.len());
            let fits = self.add_plain_fields(simd, table.order) || {
                self.end_plain_run();
                self.add_row(simd, table.order)
            };
            if !fits {
                for number in table.order.drain(first_value..) {
                    self.pending[usize::from(number)].pop();
                }
                continue;
            }
            let row = Value::new(first_value..table.order.len());
            if table.bytes.is_empty() {
                table.bytes.start = start;
            } else if table.bytes.end < start {
                self.add_gap(table.bytes.end..start, table.order);
            }
            self.pending[usize::from(ROWS)].push(row);
            table.repeats.add(self.block, start, self.at);
            table.bytes.end = self.at;
        }
        true
    }

    /// A quicker [`add_row`](Self::add_row) for a line of the usual number of fields without quotes.
    /// Returns false, having done nothing, for any other row.
    #[inline(always)]
    fn add_plain_fields(&mut self, simd: impl Simd, order: &mut Vec<u8>) -> bool {
        let Dialect::Delimited {
            separator,
            line_end,
        } = self.grammar.dialect
        else {
            return false;
        };
        let width = self.pending.len() - usize::from(FIRST);
        let (mut count, mut at) = (0, self.at + 1);
        self.bounds[self.plain_values] = self.at as u32;
        let ends = &mut self.bounds[1 + self.plain_values..];
        loop {
            simd.prefetch(self.block.as_ptr().wrapping_add(at + PREFETCH_DISTANCE));
            let Some(lanes) = self.block[at..].first_chunk::<LANES>() else {
                return false;
            };
            let line_ends = simd.find_wide(lanes, 0xFF, line_end);
            let in_line = line_ends ^ line_ends.wrapping_sub(1);
            if simd.find_wide(lanes, 0xFF, b'"') & in_line != 0 || count >= width {
                return false;
            }
            let found = (simd.find_wide(lanes, 0xFF, separator) | line_ends) & in_line;
            let room = ends[count..]
                .first_chunk_mut()
                .expect("there is room past the last column");
            count += simd.list_bits(found, at as u32, room);
            if line_ends != 0 {
                break;
            }
            at += LANES;
        }
        if count != width {
            return false;
        }
        self.at = ends[width - 1] as usize;
        order.extend_from_slice(&NUMBERS[FIRST.into()..][..width]);
        self.plain_values += width;
        if self.plain_values >= PLAIN_RUN {
            self.end_plain_run();
        }
        true
    }

    /// Makes the values of the latest plain lines pending, a column at a time.
    #[inline(always)]
    fn end_plain_run(&mut self) {
        if self.plain_values == 0 {
            return;
        }
        let columns = &mut self.pending[FIRST.into()..];
        let (width, bounds) = (columns.len(), &self.bounds[..=self.plain_values]);
        let lines = std::mem::take(&mut self.plain_values) / width;
        for (index, column) in columns.iter_mut().enumerate() {
            let (first, mut field) = (column.len(), index);
            column.resize(first + lines, Value::default());
            for value in &mut column[first..] {
                let (start, end) = (bounds[field] + 1, bounds[field + 1]);
                *value = Value {
                    start,
                    len: end - start,
                };
                field += width;
            }
        }
    }

    /// Adds the values of the row that starts here, and moves past them. Returns whether the row fits.
    #[inline(always)]
    fn add_row(&mut self, simd: impl Simd, order: &mut Vec<u8>) -> bool {
        let (block, rules, dialect) = (self.block, &self.grammar.rules[..], self.grammar.dialect);
        let (mut number, mut at) = (FIRST, self.at);
        let pending = &mut self.pending[..rules.len()];
        for index in 0..LONGEST_ROW {
            let rule = &rules[usize::from(number)];
            let start = at + rule.prefix.len();
            at = start;
            simd.prefetch(block.as_ptr().wrapping_add(at + PREFETCH_DISTANCE));
            if block.get(start) == Some(&b'"') {
                at = dialect.skip_string(
                    block,
                    start,
                    #[inline(always)]
                    |at| find_any(simd, block, at, &STRING_STOP_VECTORS),
                );
            }
            // A value mostly ends at the first mark. If no column follows there, it may go on.
            let mut successor = None;
            if let Some(mark) = self.marks.next(at) {
                (at, successor) = (mark, find_successor(simd, block, mark, rule, rules));
            }
            if successor.is_none() {
                at = find_any(simd, block, at, &rule.stops);
                successor = find_successor(simd, block, at, rule, rules);
            }
            if let Some(shared) = rule.shared {
                pending[usize::from(number)].push(Value::new(start..start));
                order.push(number);
                number = shared;
            }
            pending[usize::from(number)].push(Value::new(start..at));
            order.push(number);

            match successor {
                Some(FIRST) => break,
                Some(next) => number = next,
                None => {
                    self.at = at;
                    return dialect == Dialect::Log && index > 0 && self.escape_line_end(order);
                }
            }
        }
        self.at = at;
        true
    }

    /// A log's line keeps the values that it starts with, whatever follows them.
    fn escape_line_end(&mut self, order: &mut Vec<u8>) -> bool {
        let Some(len) = memchr::memchr(b'\n', &self.block[self.at..]) else {
            return false;
        };
        self.add_escape(self.at..self.at + len, order);
        self.at += len;
        true
    }

    /// Makes the bytes before the row that was just added a row of their own. They come first, so
    /// their escape must also come before the one that may end that row.
    fn add_gap(&mut self, bytes: Range<usize>, order: &mut Vec<u8>) {
        let escapes = &mut self.pending[usize::from(ESCAPES)];
        let later = usize::from(order.last() == Some(&ESCAPES));
        escapes.insert(escapes.len() - later, Value::new(bytes));
        order.push(ESCAPES);
        self.pending[usize::from(ROWS)].push(Value::new(order.len() - 1..order.len()));
    }

    fn add_escape(&mut self, bytes: Range<usize>, order: &mut Vec<u8>) {
        self.pending[usize::from(ESCAPES)].push(Value::new(bytes));
        order.push(ESCAPES);
    }
}

/// The position of the first of `stops` from `at` on, or else the length of `bytes`.
#[inline(always)]
fn find_any<const N: usize>(
    simd: impl Simd,
    bytes: &[u8],
    mut at: usize,
    stops: &[[u8; STRIDE]; N],
) -> usize {
    while let Some(stride) = bytes.get(at..at + STRIDE).and_then(<[u8]>::first_chunk) {
        let mut found = 0;
        for stop in stops {
            found |= simd.equal(stride, stop);
        }
        if found != 0 {
            return at + found.trailing_zeros() as usize;
        }
        at += STRIDE;
    }
    (at..bytes.len())
        .find(|&at| stops.iter().any(|stop| stop[0] == bytes[at]))
        .unwrap_or(bytes.len())
}

/// The first of the columns that may follow `rule` whose prefix stands at `at`.
#[inline(always)]
fn find_successor(
    simd: impl Simd,
    bytes: &[u8],
    at: usize,
    rule: &Rule,
    rules: &[Rule],
) -> Option<u8> {
    for &next in &rule.successors {
        if next == ROWS {
            break;
        }
        if has_prefix(simd, bytes, at, &rules[usize::from(next)]) {
            return Some(next);
        }
    }
    None
}

#[inline(always)]
fn has_prefix(simd: impl Simd, bytes: &[u8], at: usize, rule: &Rule) -> bool {
    if let Some(stride) = bytes.get(at..at + STRIDE).and_then(<[u8]>::first_chunk) {
        let has_head = simd.equal(stride, &rule.head) | rule.past_head == u32::MAX;
        if !has_head || rule.prefix.len() <= STRIDE {
            return has_head;
        }
    }
    bytes[at..].starts_with(&rule.prefix)
}
