//! The forms that a column can take, and the choice among them from a sample.

use std::ops::Range;

use super::estimate::Estimator;
use crate::codec::block::entropy::BIT;
use crate::codec::block::level::ColumnEffort;
use crate::codec::columns::{Column, Pattern, Predictor, infer_pattern};
use crate::codec::lz::simd::{Isa, dispatch};

/// A sample of integers is made of this many runs.
const RUNS: usize = 4;

/// A pattern is inferred from this many entries.
const PATTERN_SAMPLE: usize = 48;

/// Stands for the integer of an entry that its column's pattern does not spell.
pub const MISFIT: i64 = i64::MAX;

/// What a byte of text is taken to cost.
const TEXT_BYTE: u64 = 7 * BIT / 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Text,
    /// Each value as the integer that the column's pattern spells so.
    Numbers,
    /// A dictionary whose entries come as they first appear.
    Dictionary,
    /// A dictionary whose entries come in the order of their numbers.
    SortedDictionary,
}

/// How to code a column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub form: Form,
    pub predictor: Predictor,
    /// The numbers of the key columns.
    pub keys: Vec<u8>,
    pub cost: u64,
}

/// A column, with what it takes to give it each form.
pub struct Plan<'a> {
    pub number: u8,
    pub source: &'a [u8],
    pub column: &'a Column,
    pub pattern: Option<Pattern>,
    /// With a pattern, the integer of each entry.
    pub numbers: Vec<i64>,
    pub has_misfits: bool,
    /// For a sorted dictionary, the entries' indexes in order, and the rank of each entry.
    pub sorted: Vec<u32>,
    ranks: Vec<u32>,
    /// The forms with integers that are worth a look, each with its cost apart from those.
    pub forms: Vec<(Form, u64)>,
    /// The best choice without keys for each form, cheapest first.
    pub choices: Vec<Choice>,
}

impl<'a> Plan<'a> {
    /// Judges a column, which is not empty, by a sample of its values.
    pub fn new(
        isa: Isa,
        estimator: &mut Estimator,
        number: u8,
        source: &'a [u8],
        column: &'a Column,
        effort: ColumnEffort,
    ) -> Self {
        let step = column.len().div_ceil(PATTERN_SAMPLE);
        let some_entries = column
            .entries
            .iter()
            .step_by(column.entries.len().div_ceil(PATTERN_SAMPLE));
        let some_entries: Vec<_> = some_entries.map(|entry| entry.of(source)).collect();
        let pattern = if column.entries.len() > 2 {
            infer_pattern(&some_entries)
        } else {
            None
        };
        let mut numbers = Vec::new();
        if let Some(pattern) = &pattern {
            numbers.resize(column.entries.len(), 0);
            dispatch!(
                isa,
                |_| for (number, &entry) in numbers.iter_mut().zip(&column.entries) {
                    *number = pattern.parse_in(source, entry).unwrap_or(MISFIT);
                }
            );
        }
        let mut plan = Self {
            number,
            source,
            column,
            pattern,
            has_misfits: numbers.contains(&MISFIT),
            numbers,
            sorted: Vec::new(),
            ranks: Vec::new(),
            forms: Vec::new(),
            choices: Vec::new(),
        };

        let some_values = column.indexes.iter().step_by(step).copied();
        if plan.pattern.is_some() {
            let misfits = some_values
                .clone()
                .filter(|&index| plan.numbers[index as usize] == MISFIT);
            plan.forms
                .push((Form::Numbers, plan.text_cost(misfits) * step as u64));
        }
        if 4 * column.entries.len() <= 3 * column.len() {
            plan.forms.push((
                Form::Dictionary,
                plan.list_cost(estimator, Form::Dictionary).1,
            ));
            if plan.pattern.is_some() && 4 * column.entries.len() <= column.len() {
                plan.sort();
                plan.forms.push((
                    Form::SortedDictionary,
                    plan.list_cost(estimator, Form::SortedDictionary).1,
                ));
            }
        }
        for &(form, fixed) in &plan.forms {
            let mut integers = Vec::new();
            for run in runs(column.len(), effort.sample) {
                plan.add_integers(form, run, &mut integers);
            }
            let (predictor, cost) = estimator.best_without_keys(&integers, column.len());
            // A dictionary decodes faster, since it spells each number once.
            let handicap = if form == Form::Numbers {
                column.len() as u64 * BIT / effort.thrift
            } else {
                0
            };
            plan.choices.push(Choice {
                form,
                predictor,
                keys: Vec::new(),
                cost: fixed + cost + handicap,
            });
        }
        plan.choices.push(Choice {
            form: Form::Text,
            predictor: Predictor::Plain,
            keys: Vec::new(),
            cost: plan.text_cost(some_values) * step as u64,
        });
        plan.choices.sort_by_key(|choice| choice.cost);
        plan
    }

    fn sort(&mut self) {
        let mut pairs: Vec<(i64, u32)> = self.numbers.iter().copied().zip(0..).collect();
        pairs.sort_unstable();
        self.sorted = pairs.into_iter().map(|(_, index)| index).collect();
        self.ranks = vec![0; self.sorted.len()];
        for (rank, &index) in (0..).zip(&self.sorted) {
            self.ranks[index as usize] = rank;
        }
    }

    /// The indexes of a dictionary's entries, in the dictionary's order.
    pub fn dictionary(&self, form: Form) -> Vec<u32> {
        if form == Form::SortedDictionary {
            return self.sorted.clone();
        }
        (0..self.column.entries.len() as u32).collect()
    }

    /// The cost of a dictionary's entries, and their predictor if they are cheapest as numbers.
    pub fn list_cost(&self, estimator: &mut Estimator, form: Form) -> (Option<Predictor>, u64) {
        let list = self.dictionary(form);
        let as_text = self.text_cost(list.iter().copied());
        if self.pattern.is_none() || list.len() < 8 {
            return (None, as_text);
        }
        let mut integers = Vec::new();
        self.add_numbers(
            &list[list.len().saturating_sub(256) / 2..][..list.len().min(256)],
            &mut integers,
        );
        let (predictor, cost) = estimator.best_without_keys(&integers, list.len());
        let misfits = list
            .iter()
            .copied()
            .filter(|&index| self.numbers[index as usize] == MISFIT);
        let as_numbers = cost + self.text_cost(misfits);
        if as_numbers < as_text {
            (Some(predictor), as_numbers)
        } else {
            (None, as_text)
        }
    }

    fn text_cost(&self, indexes: impl Iterator<Item = u32>) -> u64 {
        let len = |index: u32| u64::from(self.column.entries[index as usize].len) + 1;
        indexes.map(len).sum::<u64>() * TEXT_BYTE
    }

    /// Appends the integers that some of the column's values have in a form.
    pub fn add_integers(&self, form: Form, values: Range<usize>, out: &mut Vec<u64>) {
        let indexes = &self.column.indexes[values];
        match form {
            Form::Text | Form::Dictionary => {
                out.extend(indexes.iter().map(|&index| u64::from(index)))
            }
            Form::SortedDictionary => out.extend(
                indexes
                    .iter()
                    .map(|&index| u64::from(self.ranks[index as usize])),
            ),
            Form::Numbers => self.add_numbers(indexes, out),
        }
    }

    /// Appends the numbers of some entries. An entry without one repeats its neighbour's.
    pub fn add_numbers(&self, indexes: &[u32], out: &mut Vec<u64>) {
        let first = out.len();
        out.extend(
            indexes
                .iter()
                .map(|&index| self.numbers[index as usize] as u64),
        );
        if self.has_misfits {
            let fits = |number: &u64| *number != MISFIT as u64;
            let mut last = out[first..].iter().copied().find(fits).unwrap_or(0);
            for number in &mut out[first..] {
                last = if fits(number) { *number } else { last };
                *number = last;
            }
        }
    }
}

/// Evenly spread runs that hold about `sample` of `len` items.
fn runs(len: usize, sample: usize) -> impl Iterator<Item = Range<usize>> {
    let (count, run) = if len <= sample {
        (1, len)
    } else {
        (RUNS, sample / RUNS)
    };
    (0..count).map(move |index| {
        let start = (len - run) * (2 * index + 1) / (2 * count);
        start..start + run
    })
}
