//! Decides which parts of a block are better off as tables, and codes the block so.
//!
//! Each test is costlier than the one before, and sees only what that has passed: a glance at each
//! page, a trial of a few slices both ways, and last each table's real size against a forecast.
//! A table is then read back, and is taken only if that gives its bytes.

use std::ops::Range;

use super::fields::{BYTES_FOR_EACH_TABLE, Fields, most_values, write_count, write_stream};
use super::reader::TableReader;
use super::writer::write_table;
use crate::codec::block::best::Best;
use crate::codec::block::level::ColumnEffort;
use crate::codec::block::method::Method;
use crate::codec::block::plain::{PlainDecoder, PlainEncoder};
use crate::codec::block::whole::WholeEncoder;
use crate::codec::columns::{self, Grammar, Region, Splitter, Storage};
use crate::codec::cpu::Backend;
use crate::codec::lz::Strategy;
use crate::codec::lz::simd::Isa;
use crate::runtime::buffer::Buffer;

/// Regions are looked into if together they fill one part in this many of the block.
const LEAST_SHARE: usize = 8;

/// A grammar is learnt from this many pieces of a region.
const PIECES: usize = 12;

/// A trial takes this many slices of a region, or all of a short one.
const SLICES: usize = 3;
const SLICE: usize = 24 << 10;

/// About what a column costs however short it is, which weighs on a sample but not on a table.
const COLUMN_OVERHEAD: usize = 48;

/// What a grammar leaves of a region is given one of its own, up to this many times over.
const RETRIES: usize = 2;

/// The memory after which a table is closed. It also keeps a table within the format's limit.
fn table_memory(block_len: usize) -> usize {
    (2 * block_len).clamp(2 << 20, 19 << 20)
}

/// A bound on the memory that the method takes: a table in vectors that grow by doubling, the
/// table as it is read back, a column's text or the other bytes, and the contexts of the predictors.
pub fn memory(block_len: usize) -> usize {
    3 * table_memory(block_len) + block_len + (4 << 20).min(4 * block_len)
}

pub struct ColumnarEncoder {
    isa: Isa,
    /// The bytes outside the tables.
    others: Buffer,
    storage: Storage,
    checker: Checker,
}

/// Reads tables back. Their structure is guessed from the data, and a slip on odd input must cost
/// some size, never the block.
struct Checker {
    reader: TableReader,
    plain: PlainDecoder,
}

impl Checker {
    fn gives_back(&mut self, coded: &[u8], original: &[u8]) -> bool {
        let mut fields = Fields(coded);
        let read = self.reader.read(&mut self.plain, &mut fields, original);
        read.is_ok() && fields.0.is_empty()
    }
}

/// A table that promises to pay.
struct Taken {
    bytes: Range<usize>,
    coded: Vec<u8>,
    /// Whether it is so far below its forecast that matches need not be tried.
    is_sure: bool,
    /// Whether level 3 would be sure of it. A higher level is harder to convince, but must not do worse.
    is_likely: bool,
}

impl ColumnarEncoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            others: Buffer::default(),
            storage: Storage::default(),
            checker: Checker {
                reader: TableReader::new(Isa::new(backend)),
                plain: PlainDecoder::new(backend),
            },
        }
    }

    /// Codes `block` as columns if that promises to pay. Returns whether it has paid so surely that
    /// no other method need be tried.
    pub fn try_columns(
        &mut self,
        whole: &mut WholeEncoder,
        effort: ColumnEffort,
        block: &[u8],
        best: &mut Best,
    ) -> bool {
        let regions = columns::regions(block);
        if regions.iter().map(|it| it.core.len()).sum::<usize>() <= block.len() / LEAST_SHARE {
            return false;
        }
        let mut search = Search {
            isa: self.isa,
            plain: &mut whole.plain,
            effort,
            block,
            storage: &mut self.storage,
            checker: &mut self.checker,
            taken: Vec::new(),
        };
        for mut region in regions {
            region.trim(block);
            let end = search.taken.last().map_or(0, |table| table.bytes.end);
            region.bytes.start = region.bytes.start.max(end);
            region.core.start = region.core.start.max(end);
            search.add_tables(&region, RETRIES);
            search.taken.sort_by_key(|table| table.bytes.start);
        }
        let mut tables = search.taken;
        let covered = |tables: &[Taken]| tables.iter().map(|it| it.bytes.len()).sum::<usize>();
        // A doubtful table is not worth coding the whole block twice for, unless it is much of that.
        if covered(&tables) < block.len() / 2 {
            tables.retain(|table| table.is_likely);
        }
        if tables.is_empty() {
            return false;
        }

        write_count(tables.len(), best.out);
        let others = self.others.at_least(block.len() - covered(&tables));
        let (mut end, mut filled) = (0, 0);
        for Taken { bytes, .. } in &tables {
            write_count(bytes.start - end, best.out);
            write_count(bytes.len(), best.out);
            others[filled..][..bytes.start - end].copy_from_slice(&block[end..bytes.start]);
            (end, filled) = (bytes.end, filled + bytes.start - end);
        }
        others[filled..].copy_from_slice(&block[end..]);
        write_stream(others, best.out, |others, best| {
            whole.try_all(effort.strategy, others, best)
        });
        for table in &tables {
            best.out.extend_from_slice(&table.coded);
        }
        best.consider(Method::Columns);
        best.method == Method::Columns && tables.iter().all(|table| table.is_sure)
    }
}

struct Search<'a> {
    isa: Isa,
    plain: &'a mut PlainEncoder,
    effort: ColumnEffort,
    block: &'a [u8],
    storage: &'a mut Storage,
    checker: &'a mut Checker,
    taken: Vec<Taken>,
}

impl Search<'_> {
    fn add_tables(&mut self, region: &Region, retries: usize) {
        if region.core.len() < BYTES_FOR_EACH_TABLE.max(self.block.len() / 32) {
            return;
        }
        let core = &self.block[region.core.clone()];
        let Some(grammar) = Grammar::learn(region.dialect, spread(core, PIECES, self.effort.piece))
        else {
            return;
        };
        let needs_trial = core.len() > 2 * SLICES * SLICE && !is_plainly_numbers(core);
        if needs_trial && !self.is_promising(&grammar, core) {
            return;
        }
        let mut splitter = Splitter::new(self.isa, &grammar, self.block, region.bytes.clone());
        let (mut left, mut end, taken_before) = (Vec::new(), region.bytes.start, self.taken.len());
        while let Some(table) = splitter.next_table(table_memory(self.block.len()), self.storage) {
            let len = table.bytes.len();
            if len < BYTES_FOR_EACH_TABLE || table.values() > most_values(len) {
                continue;
            }
            let mut coded = Vec::new();
            write_table(self.isa, self.plain, self.effort, &table, &mut coded);
            let original = &self.block[table.bytes.clone()];
            let mut forecast = forecast(self.plain, self.effort, original);
            if coded.len() >= forecast {
                forecast = corrected(self.plain, forecast, original);
            }
            if coded.len() >= forecast {
                continue;
            }
            let is_exact = self.checker.gives_back(&coded, original);
            debug_assert!(is_exact, "a table does not come back");
            if is_exact {
                let (len, matched) = (coded.len(), table.repeats.discount(forecast));
                let is_under = |percent: usize| 100 * len < percent * matched;
                left.push(end..table.bytes.start);
                end = table.bytes.end;
                self.taken.push(Taken {
                    bytes: table.bytes,
                    coded,
                    is_sure: is_under(self.effort.sure_percent),
                    is_likely: is_under(ColumnEffort::TRIAL.sure_percent),
                });
            }
        }
        if retries > 0 && self.taken.len() > taken_before {
            for bytes in left
                .into_iter()
                .chain(std::iter::once(end..region.bytes.end))
            {
                let core = bytes.start.max(region.core.start)..bytes.end.min(region.core.end);
                self.add_tables(
                    &Region {
                        dialect: region.dialect,
                        core,
                        bytes,
                    },
                    retries - 1,
                );
            }
        }
    }

    /// Whether a sample of `bytes` is smaller as columns than as it is, both coded quickly.
    fn is_promising(&mut self, grammar: &Grammar, bytes: &[u8]) -> bool {
        let sample = spread(bytes, SLICES, SLICE / 2)
            .collect::<Vec<_>>()
            .concat();
        let mut splitter = Splitter::new(self.isa, grammar, &sample, 0..sample.len());
        let (mut as_columns, mut columns, mut as_it_is, mut covered) = (Vec::new(), 0, 0, 0);
        while let Some(table) = splitter.next_table(table_memory(self.block.len()), self.storage) {
            write_table(
                self.isa,
                self.plain,
                ColumnEffort::TRIAL,
                &table,
                &mut as_columns,
            );
            covered += table.bytes.len();
            columns += table.columns.iter().filter(|it| it.len() > 0).count();
            as_it_is += forecast(self.plain, ColumnEffort::TRIAL, &sample[table.bytes]);
        }
        let as_columns = as_columns.len().saturating_sub(COLUMN_OVERHEAD * columns);
        if 4 * covered <= sample.len() {
            return false;
        }
        // The bytes that the tables leave cost the same either way.
        let left = as_it_is * (sample.len() - covered) / covered;
        100 * (as_columns + left) < self.effort.promising_percent * (as_it_is + left)
    }
}

/// Whether a region is long and full of digits. That nearly always pays, so it is spared the trial.
fn is_plainly_numbers(bytes: &[u8]) -> bool {
    const LONG: usize = 1 << 20;
    const PIECE: usize = 256;
    let digits = spread(bytes, PIECES, PIECE)
        .flatten()
        .filter(|byte| byte.is_ascii_digit());
    bytes.len() >= LONG && 5 * digits.count() > PIECES * PIECE
}

/// The size of `bytes` without columns, if they code as their sample does.
fn forecast(plain: &mut PlainEncoder, effort: ColumnEffort, bytes: &[u8]) -> usize {
    let sample = spread(bytes, SLICES, SLICE).collect::<Vec<_>>().concat();
    let len = coded_len(plain, effort.strategy, &sample);
    (len as u64 * bytes.len() as u64 / sample.len() as u64) as usize
}

/// A sample may miss the dearest part of `bytes`, such as noise amid a log. This scales an estimate
/// that came from the sample by how far that misleads about the quick parser.
fn corrected(plain: &mut PlainEncoder, estimate: usize, bytes: &[u8]) -> usize {
    if bytes.len() <= SLICES * SLICE {
        return estimate;
    }
    let expected = forecast(plain, ColumnEffort::TRIAL, bytes);
    let actual = coded_len(plain, ColumnEffort::TRIAL.strategy, bytes);
    (estimate as u64 * actual as u64 / expected as u64) as usize
}

fn coded_len(plain: &mut PlainEncoder, strategy: Strategy, bytes: &[u8]) -> usize {
    let mut coded = Vec::new();
    let mut best = Best::stored(bytes.len(), &mut coded);
    plain.try_unfiltered(strategy, bytes, &mut best);
    best.len
}

/// `count` evenly spread pieces of `len` bytes each, or all of `bytes` if that is no more.
fn spread(bytes: &[u8], count: usize, len: usize) -> impl Iterator<Item = &[u8]> {
    let (count, len) = if bytes.len() <= count * len {
        (1, bytes.len())
    } else {
        (count, len)
    };
    (bytes.chunks_exact(bytes.len() / count).take(count))
        .map(move |part| &part[(part.len() - len) / 2..][..len])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::block::tests::backends;

    #[test]
    fn a_table_is_not_given_back_if_any_byte_differs() {
        let line = |row: usize| format!("\n{row},7,{},x", "name".repeat(row % 13));
        let table = (0..300).map(line).collect::<String>().into_bytes();
        let dialect = columns::regions(&table)[0].dialect;
        let grammar = Grammar::learn(dialect, [&table[..]].into_iter()).unwrap();
        for backend in backends() {
            let (mut encoder, mut coded) = (ColumnarEncoder::new(backend), Vec::new());
            let mut splitter = Splitter::new(encoder.isa, &grammar, &table, 0..table.len());
            let split = splitter.next_table(1 << 20, &mut encoder.storage).unwrap();
            let plain = &mut PlainEncoder::new(backend);
            write_table(encoder.isa, plain, ColumnEffort::TRIAL, &split, &mut coded);

            let original = &table[split.bytes];
            let mut gives_back = |bytes: &[u8]| encoder.checker.gives_back(&coded, bytes);
            assert!(original.len() > 8000 && gives_back(original));
            assert!(!gives_back(&original[..original.len() - 1]));
            assert!(!gives_back(&[original, b"\n"].concat()));
            for at in (0..500).chain(original.len() - 100..original.len()) {
                let mut other = original.to_vec();
                other[at] ^= 1;
                assert!(!gives_back(&other), "byte {at}");
            }
        }
    }
}
