//! Writes a table's columns.

use super::estimate::Estimator;
use super::fields::{Kind, write_count, write_stream, write_string};
use super::keys;
use super::plan::{Choice, Form, MISFIT, Plan};
use super::sequence::{Key, SequenceWriter};
use crate::codec::block::level::ColumnEffort;
use crate::codec::block::plain::PlainEncoder;
use crate::codec::columns::{Predictor, Table};
use crate::codec::lz::simd::Isa;

pub fn write_table(
    isa: Isa,
    plain: &mut PlainEncoder,
    effort: ColumnEffort,
    table: &Table,
    out: &mut Vec<u8>,
) {
    let mut writer = Writer {
        sequences: SequenceWriter::new(isa, plain, effort, table.repeats.are_common()),
        estimator: Estimator::new(isa),
        integers: Vec::new(),
        text: Vec::new(),
    };
    let mut plans = Vec::new();
    for (number, column) in (0..=u8::MAX).zip(&*table.columns) {
        if column.len() > 0 {
            plans.push(Plan::new(
                isa,
                &mut writer.estimator,
                number,
                table.source(number),
                column,
                effort,
            ));
        }
    }
    let choices = keys::choose(&mut writer.estimator, &plans, effort);

    out.push((plans.len() - 1) as u8);
    for index in keys::order(&plans, &choices) {
        let (plan, choice) = (&plans[index], &choices[index]);
        out.push(plan.number);
        write_string(table.prefix(plan.number), out);
        write_count(plan.column.len(), out);

        let integers_of = |&number: &u8| {
            let (key, mut integers) = (keys::index_of(&plans, number), Vec::new());
            plans[key].add_integers(choices[key].form, 0..plan.column.len(), &mut integers);
            integers
        };
        let integers: Vec<_> = choice.keys.iter().map(integers_of).collect();
        let keys: Vec<Key> = choice
            .keys
            .iter()
            .copied()
            .zip(integers.iter().map(Vec::as_slice))
            .collect();
        let start = out.len();
        writer.write_column(plan, choice, &keys, out);

        // An estimate does not see what matches would find, so the higher levels try the next best
        // too. A key keeps the form that the columns after it were judged by.
        let is_key = choices
            .iter()
            .any(|other| other.keys.contains(&plan.number));
        let rivals = plan
            .choices
            .iter()
            .filter(|&rival| rival != choice && (!is_key || rival.form == choice.form));
        for rival in rivals.take(effort.rivals) {
            let end = out.len();
            if end - start < 64 {
                break;
            }
            writer.write_column(plan, rival, &[], out);
            if out.len() - end < end - start {
                out.drain(start..end);
            } else {
                out.truncate(end);
            }
        }
    }
}

struct Writer<'a> {
    sequences: SequenceWriter<'a>,
    estimator: Estimator,
    integers: Vec<u64>,
    text: Vec<u8>,
}

impl Writer<'_> {
    fn write_column(&mut self, plan: &Plan, choice: &Choice, keys: &[Key], out: &mut Vec<u8>) {
        let indexes = &plan.column.indexes;
        match choice.form {
            Form::Text => self.write_text(plan, indexes, out),
            Form::Numbers => self.write_numbers(plan, indexes, choice.predictor, keys, out),
            Form::Dictionary | Form::SortedDictionary => {
                let entries = plan.dictionary(choice.form);
                out.push(Kind::Dictionary as u8);
                write_count(entries.len(), out);
                match plan.list_cost(&mut self.estimator, choice.form).0 {
                    Some(predictor) => self.write_numbers(plan, &entries, predictor, &[], out),
                    None => self.write_text(plan, &entries, out),
                }
                self.integers.clear();
                plan.add_integers(choice.form, 0..indexes.len(), &mut self.integers);
                self.sequences
                    .write(choice.predictor, keys, &mut self.integers, out);
            }
        }
    }

    /// Writes the entries with these indexes as a list of numbers.
    fn write_numbers(
        &mut self,
        plan: &Plan,
        indexes: &[u32],
        predictor: Predictor,
        keys: &[Key],
        out: &mut Vec<u8>,
    ) {
        let pattern = plan
            .pattern
            .as_ref()
            .expect("a column without a pattern has no such form");
        out.push(Kind::Numbers as u8);
        write_string(pattern.head(), out);
        write_string(pattern.body(), out);
        out.push(pattern.optional() as u8);

        let (mut gaps, mut exceptions, mut next) = (Vec::new(), Vec::new(), 0);
        if plan.has_misfits {
            for (place, &index) in (0..).zip(indexes) {
                if plan.numbers[index as usize] == MISFIT {
                    gaps.push(place - next);
                    exceptions.push(index);
                    next = place + 1;
                }
            }
        }
        write_count(exceptions.len(), out);
        if !exceptions.is_empty() {
            self.sequences.write_layers(&mut gaps, out);
            self.write_text(plan, &exceptions, out);
        }
        self.integers.clear();
        plan.add_numbers(indexes, &mut self.integers);
        self.sequences
            .write(predictor, keys, &mut self.integers, out);
    }

    /// Writes the entries with these indexes as text.
    fn write_text(&mut self, plan: &Plan, indexes: &[u32], out: &mut Vec<u8>) {
        let values = indexes
            .iter()
            .map(|&index| plan.column.entries[index as usize].of(plan.source));
        let first_len = plan.column.entries[indexes[0] as usize].len as usize;
        let is_even = indexes.len() > 16 && values.clone().all(|value| value.len() == first_len);
        self.text.clear();
        if !is_even {
            for value in values.clone() {
                self.text.extend_from_slice(value);
                self.text.push(b'\n');
            }
        }
        if memchr::memchr_iter(b'\n', &self.text).count() == indexes.len() {
            out.push(Kind::Lines as u8);
            write_count(self.text.len() - indexes.len(), out);
        } else {
            self.text.clear();
            self.integers.clear();
            for value in values {
                self.text.extend_from_slice(value);
                self.integers.push(value.len() as u64);
            }
            out.push(Kind::Sized as u8);
            self.sequences
                .write(Predictor::Plain, &[], &mut self.integers, out);
        }
        let SequenceWriter { plain, effort, .. } = &mut self.sequences;
        write_stream(&mut self.text, out, |text, best| {
            plain.try_unfiltered(effort.strategy, text, best)
        });
    }
}
