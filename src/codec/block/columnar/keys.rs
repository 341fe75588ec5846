//! Searches for the columns that predict other columns, as a flight's destination does its distance.
//!
//! Each column is tried against its neighbours on a sample. The savings are then taken greatest
//! first, as long as no column comes to depend on itself.

use std::cmp::Reverse;

use super::estimate::Estimator;
use super::plan::{Choice, Form, Plan};
use crate::codec::block::entropy::BIT;
use crate::codec::block::level::ColumnEffort;
use crate::codec::columns::Predictor;

/// A column is tried against at most this many others.
const MOST_NEIGHBOURS: usize = 24;

/// Shorter columns take no keys.
const LEAST_VALUES: usize = 256;

/// The choice for each column. A column that is a key has a form with integers.
pub fn choose(estimator: &mut Estimator, plans: &[Plan], effort: ColumnEffort) -> Vec<Choice> {
    let mut search = Search {
        estimator,
        plans,
        sample: effort.key_sample,
        choices: plans.iter().map(|plan| plan.choices[0].clone()).collect(),
    };
    for keys in 0..effort.keys {
        let mut offers = Vec::new();
        for index in 0..plans.len() {
            if search.choices[index].keys.len() == keys {
                search.add_offers(index, &mut offers);
            }
        }
        offers.sort_by_key(|offer| Reverse(offer.saving));
        for Offer {
            index, key, choice, ..
        } in offers
        {
            if search.choices[index].keys.len() == keys && !search.depends(key, index) {
                search.choices[index] = choice;
            }
        }
    }
    search.choices
}

/// The indexes of the columns, in an order in which each comes after its keys.
pub fn order(plans: &[Plan], choices: &[Choice]) -> Vec<usize> {
    let (mut order, mut is_placed) = (Vec::new(), [false; 256]);
    while order.len() < plans.len() {
        for (index, (plan, choice)) in plans.iter().zip(choices).enumerate() {
            let is_ready = choice.keys.iter().all(|&key| is_placed[usize::from(key)]);
            if is_ready && !std::mem::replace(&mut is_placed[usize::from(plan.number)], true) {
                order.push(index);
            }
        }
    }
    order
}

/// The index of the plan of the column with this number.
pub fn index_of(plans: &[Plan], number: u8) -> usize {
    plans.partition_point(|plan| plan.number < number)
}

/// One more key for a column.
struct Offer {
    index: usize,
    key: usize,
    choice: Choice,
    saving: u64,
}

struct Search<'a> {
    estimator: &'a mut Estimator,
    plans: &'a [Plan<'a>],
    sample: usize,
    choices: Vec<Choice>,
}

impl Search<'_> {
    /// Whether the column `index` is the column `other`, or needs it to be decoded first.
    fn depends(&self, index: usize, other: usize) -> bool {
        let (mut pending, mut is_seen) = (vec![index], [false; 256]);
        while let Some(index) = pending.pop() {
            if !std::mem::replace(&mut is_seen[index], true) {
                pending.extend(
                    self.choices[index]
                        .keys
                        .iter()
                        .map(|&key| index_of(self.plans, key)),
                );
            }
        }
        is_seen[other]
    }

    /// The integers of the middle of a column.
    fn sample_of(&self, index: usize, form: Form) -> Vec<u64> {
        let (plan, mut integers) = (&self.plans[index], Vec::new());
        let len = plan.column.len().min(self.sample);
        let start = (plan.column.len() - len) / 2;
        plan.add_integers(form, start..start + len, &mut integers);
        integers
    }

    fn add_offers(&mut self, index: usize, offers: &mut Vec<Offer>) {
        let (plan, current) = (&self.plans[index], self.choices[index].clone());
        let len = plan.column.len();
        let is_cheap = current.cost < len as u64 * BIT / 32;
        if len < LEAST_VALUES
            || is_cheap
            || current.form == Form::Text
            || current.predictor == Predictor::Key
        {
            return;
        }
        let mut neighbours: Vec<usize> = (0..self.plans.len()).collect();
        neighbours.retain(|&other| {
            let Plan { column, number, .. } = self.plans[other];
            let has_integers = self.choices[other].form != Form::Text && column.entries.len() > 1;
            column.len() == len
                && has_integers
                && !current.keys.contains(&number)
                && !self.depends(other, index)
        });
        neighbours.sort_by_key(|&other| other.abs_diff(index));
        neighbours.truncate(MOST_NEIGHBOURS);

        // Differences need the entries in order, and ranks serve in any order. A column of numbers
        // stays one, since another column may be coded against its integers.
        let ordered = if current.form != Form::Numbers && !plan.sorted.is_empty() {
            Form::SortedDictionary
        } else {
            current.form
        };
        let own = [
            (current.form, Predictor::Recent),
            (ordered, Predictor::Previous),
            (current.form, Predictor::Key),
        ];
        let own = own.map(|(form, predictor)| (form, predictor, self.sample_of(index, form)));
        let fixed = |form| {
            plan.forms
                .iter()
                .find(|it| it.0 == form)
                .map_or(0, |it| it.1)
        };
        let held: Vec<_> = (current.keys.iter().map(|&key| index_of(self.plans, key)))
            .map(|key| self.sample_of(key, self.choices[key].form))
            .collect();
        let mut keys: Vec<&[u64]> = held.iter().map(Vec::as_slice).collect();
        let before = fixed(current.form)
            + self
                .estimator
                .cost(current.predictor, &keys, &own[0].2, len);
        keys.push(&[]);

        for key in neighbours {
            let integers = self.sample_of(key, self.choices[key].form);
            let mut keys = keys.clone();
            keys[held.len()] = &integers;
            let are_numbers =
                current.form == Form::Numbers && self.choices[key].form == Form::Numbers;
            for (form, predictor, sample) in &own {
                if *predictor == Predictor::Key && !(are_numbers && held.is_empty()) {
                    continue;
                }
                let cost = fixed(*form) + self.estimator.cost(*predictor, &keys, sample, len);
                if cost + cost / 32 < before {
                    let keys = [&current.keys[..], &[self.plans[key].number]].concat();
                    let choice = Choice {
                        form: *form,
                        predictor: *predictor,
                        keys,
                        cost,
                    };
                    offers.push(Offer {
                        index,
                        key,
                        choice,
                        saving: before - cost,
                    });
                }
            }
        }
    }
}
