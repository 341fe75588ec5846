//! Learns a region's columns from a sample: the fixed text before each column's values, and which
//! columns may follow which.

use std::cmp::Reverse;

use foldhash::HashMap;

use super::lexer::Dialect;
use super::{MAX_COLUMNS, ROWS};
use crate::codec::lz::simd::STRIDE;

/// The column of the bytes that fit no other.
pub const ESCAPES: u8 = 1;

/// The column of each row's first value.
pub const FIRST: u8 = 2;

const LONGEST_PREFIX: usize = 255;
const MOST_SUCCESSORS: usize = 24;

/// So many numbers are kept free for the columns that several rules share.
const SHARED_COLUMNS: usize = 8;
const SHORTEST_NAME: usize = 5;

/// The values of a JSON array share a column from this one on.
const DISTINCT_ELEMENTS: usize = 4;

/// One column, as the splitter needs it.
#[derive(Clone, Default)]
#[repr(align(64))]
pub struct Rule {
    /// The text before each value.
    pub prefix: Vec<u8>,
    /// The start of the prefix, and a bit for each byte of this array that is past the prefix.
    pub head: [u8; STRIDE],
    pub past_head: u32,
    /// A value ends before the first of these bytes that is not in quotes. Each fills a vector.
    pub stops: [[u8; STRIDE]; 4],
    /// The columns that may follow, in the order in which to try them. The number of the column
    /// of rows fills the rest.
    pub successors: [u8; MOST_SUCCESSORS],
    /// The column, without a prefix, that takes the values instead, since other columns have the
    /// same ones. This column then has empty values.
    pub shared: Option<u8>,
}

pub struct Grammar {
    pub(super) dialect: Dialect,
    /// By column number.
    pub(super) rules: Vec<Rule>,
}

/// What tells apart two columns with one prefix.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    Anywhere,
    /// The value's index in its line.
    Index(usize),
    /// The candidate that the value before belongs to.
    After(usize),
}

/// A column as the sample shows it.
struct Candidate<'a> {
    prefix: &'a [u8],
    count: usize,
    /// The candidates that followed, each with how often.
    successors: Vec<(usize, usize)>,
    /// The values that are long enough to be names, and are not numbers.
    names: Vec<&'a [u8]>,
}

impl Grammar {
    /// `None` if the pieces show no records.
    pub fn learn<'a>(dialect: Dialect, pieces: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        match dialect {
            Dialect::Delimited {
                separator,
                line_end,
            } => Self::of_fields(separator, line_end, pieces),
            Dialect::Json | Dialect::Log => {
                Self::of_candidates(dialect, &candidates(dialect, pieces))
            }
        }
    }

    /// The bytes that the prefixes start with, and the line feed, which ends any value.
    pub(super) fn stops(&self) -> Vec<u8> {
        let firsts = self.rules.iter().filter_map(|rule| rule.prefix.first());
        let mut stops: Vec<u8> = firsts.chain(b"\n").copied().collect();
        stops.sort_unstable();
        stops.dedup();
        stops
    }

    /// A chain of as many columns as most lines have fields. The fields past the last column's
    /// all go to that column.
    fn of_fields<'a>(
        separator: u8,
        line_end: u8,
        pieces: impl Iterator<Item = &'a [u8]>,
    ) -> Option<Self> {
        let dialect = Dialect::Delimited {
            separator,
            line_end,
        };
        let mut widths = Vec::new();
        for piece in pieces {
            let values = dialect.values(piece);
            let lines = values.split_inclusive(|value| piece[value.end] == line_end);
            widths.extend(lines.rev().skip(1).map(<[_]>::len));
        }
        widths.sort_unstable();
        let width = widths
            .chunk_by(|a, b| a == b)
            .max_by_key(|same| same.len())?[0];
        let end = MAX_COLUMNS.min(usize::from(FIRST) + width);
        let mut rules = vec![Rule::default(); FIRST.into()];
        for number in FIRST.into()..end {
            let prefix = if number == FIRST.into() {
                line_end
            } else {
                separator
            };
            let successors = match number + 1 {
                MAX_COLUMNS => vec![number as u8, FIRST],
                next if next == end => vec![FIRST],
                next => vec![next as u8],
            };
            rules.push(Rule::new(
                &[prefix],
                [separator, line_end, line_end, line_end],
                successors,
            ));
        }
        Some(Self { dialect, rules })
    }

    /// Keeps the commonest candidates.
    fn of_candidates(dialect: Dialect, candidates: &[Candidate]) -> Option<Self> {
        let mut kept: Vec<usize> = (0..candidates.len()).collect();
        kept.retain(|&it| {
            candidates[it].count > 1 && candidates[it].prefix.len() <= LONGEST_PREFIX
        });
        kept.sort_by_key(|&it| Reverse(candidates[it].count));
        let first = first_of_row(dialect, kept.iter().map(|&it| &candidates[it]))?;
        kept[..=first].rotate_right(1);
        kept.truncate(MAX_COLUMNS - usize::from(FIRST) - SHARED_COLUMNS);
        // Columns that are neighbours in a row are neighbours in number.
        kept[1..].sort_unstable();
        let mut numbers = vec![None; candidates.len()];
        for (&index, number) in kept.iter().zip(FIRST..=u8::MAX) {
            numbers[index] = Some(number);
        }

        let mut rules = vec![Rule::default(); FIRST.into()];
        for candidate in kept.iter().map(|&index| &candidates[index]) {
            let mut successors = candidate.successors.clone();
            successors.retain(|&(next, _)| numbers[next].is_some());
            successors.sort_by_key(|&(_, count)| Reverse(count));
            successors.truncate(MOST_SUCCESSORS);
            let mut stops = [b'\n'; 4];
            for &(next, _) in &successors {
                let stop = candidates[next].prefix[0];
                if !stops.contains(&stop) && stops[2] == b'\n' {
                    stops.rotate_right(1);
                    stops[0] = stop;
                }
            }
            // A prefix must be tried before any shorter prefix that it starts with.
            let mut ordered: Vec<usize> = Vec::new();
            for (next, _) in successors {
                let hides =
                    |&it: &usize| candidates[next].prefix.starts_with(candidates[it].prefix);
                ordered.insert(
                    ordered.iter().position(hides).unwrap_or(ordered.len()),
                    next,
                );
            }
            let successors = ordered.into_iter().filter_map(|next| numbers[next]);
            rules.push(Rule::new(candidate.prefix, stops, successors.collect()));
        }
        for group in sharing_names(kept.iter().map(|&index| &candidates[index].names[..])) {
            let Ok(shared) = u8::try_from(rules.len()) else {
                break;
            };
            rules.push(Rule::default());
            for index in group {
                rules[usize::from(FIRST) + index].shared = Some(shared);
            }
        }
        Some(Self { dialect, rules })
    }
}

impl Rule {
    fn new(prefix: &[u8], stops: [u8; 4], successors: Vec<u8>) -> Self {
        Self {
            prefix: prefix.to_vec(),
            head: std::array::from_fn(|index| prefix.get(index).copied().unwrap_or(0)),
            past_head: u32::MAX.checked_shl(prefix.len() as u32).unwrap_or(0),
            stops: stops.map(|stop| [stop; STRIDE]),
            successors: std::array::from_fn(|index| *successors.get(index).unwrap_or(&ROWS)),
            shared: None,
        }
    }
}

/// The candidates, in the order in which they first appear.
fn candidates<'a>(dialect: Dialect, pieces: impl Iterator<Item = &'a [u8]>) -> Vec<Candidate<'a>> {
    let (mut all, mut known) = (Vec::<Candidate>::new(), HashMap::default());
    for piece in pieces {
        let values = dialect.values(piece);
        // `index` counts the values since the line's start, or in JSON since the last key or bracket.
        let (mut previous, mut index) = (None::<usize>, 0);
        for pair in values.windows(2) {
            let prefix = &piece[pair[0].end..pair[1].start];
            let is_landmark = match dialect {
                Dialect::Json => prefix.iter().any(|byte| b"\"[{".contains(byte)),
                _ => prefix == b"\n",
            };
            index = if is_landmark { 0 } else { index + 1 };
            let place = match (dialect, previous) {
                _ if is_landmark => Place::Anywhere,
                (Dialect::Json, _) if index >= DISTINCT_ELEMENTS => Place::Anywhere,
                (_, None) => continue,
                (Dialect::Log, _) if prefix.len() > 3 => Place::Index(index),
                (_, Some(previous)) => Place::After(previous),
            };
            let current = *known.entry((prefix, place)).or_insert(all.len());
            if current == all.len() {
                all.push(Candidate {
                    prefix,
                    count: 0,
                    successors: Vec::new(),
                    names: Vec::new(),
                });
            }
            all[current].count += 1;
            let value = &piece[pair[1].clone()];
            if dialect == Dialect::Log && value.len() >= SHORTEST_NAME && is_name(value) {
                all[current].names.push(value);
            }
            if let Some(previous) = previous.replace(current) {
                all[previous].count_successor(current);
            }
        }
    }
    all
}

impl Candidate<'_> {
    fn count_successor(&mut self, next: usize) {
        if let Some((_, count)) = self.successors.iter_mut().find(|(it, _)| *it == next) {
            *count += 1;
        } else if self.successors.len() < 8 * MOST_SUCCESSORS {
            self.successors.push((next, 1));
        }
    }
}

/// Whether a value has letters, or is an address such as `10.0.0.1`.
fn is_name(value: &[u8]) -> bool {
    value.iter().any(u8::is_ascii_alphabetic)
        || value.iter().filter(|&&byte| byte == b'.').count() > 1
}

/// Groups the columns that have many names in common, as the lines of a log do that tell of one
/// file or one host. Gives the indexes of the columns of each group of two or more.
fn sharing_names<'a>(columns: impl Iterator<Item = &'a [&'a [u8]]>) -> Vec<Vec<usize>> {
    let (mut groups, mut group_of_name) =
        (Vec::<Vec<usize>>::new(), HashMap::<_, usize>::default());
    for (index, names) in columns.enumerate() {
        let mut names = names.to_vec();
        names.sort_unstable();
        names.dedup();
        let mut votes = vec![0; groups.len()];
        for &group in names.iter().filter_map(|name| group_of_name.get(name)) {
            votes[group] += 1;
        }
        let favourite = (0..groups.len()).max_by_key(|&group| votes[group]);
        let group = favourite
            .filter(|&it| votes[it] >= 3.max(names.len() / 4))
            .unwrap_or(groups.len());
        groups.resize(groups.len().max(group + 1), Vec::new());
        groups[group].push(index);
        for name in names {
            group_of_name.entry(name).or_insert(group);
        }
    }
    groups.retain(|group| group.len() > 1);
    groups
}

/// The index, among candidates that come commonest first, of the one that starts a row.
fn first_of_row<'a>(
    dialect: Dialect,
    mut candidates: impl Iterator<Item = &'a Candidate<'a>> + Clone,
) -> Option<usize> {
    if dialect == Dialect::Log {
        return candidates.position(|it| it.prefix == b"\n");
    }
    let commonest = candidates.clone().next()?.count;
    // Between two elements of an array, or two lines, one thing closes and the next opens at once.
    let reopens = |close: u8, open: u8| {
        candidates.clone().position(|it| {
            let before_key = it
                .prefix
                .split(|&byte| byte == b'"')
                .next()
                .unwrap_or_default();
            16 * it.count >= commonest && before_key.contains(&close) && before_key.contains(&open)
        })
    };
    reopens(b'}', b'{')
        .or_else(|| reopens(b']', b'['))
        .or(Some(0))
}
