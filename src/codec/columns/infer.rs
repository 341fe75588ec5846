//! Finds the pattern that spells most of a column's values.

use super::pattern::{MOST_PLACES, PLACE, Pattern};

/// So many of the sample's values each suggest some patterns.
const MODELS: usize = 4;

/// The pattern that fits most of `sample`, if one fits more than half.
pub fn infer_pattern(sample: &[&[u8]]) -> Option<Pattern> {
    let mut shapes: Vec<_> = sample.iter().filter_map(|value| Shape::of(value)).collect();
    if 2 * shapes.len() <= sample.len() {
        return None;
    }
    // The long fractions come first, since a pattern made from them fits the short ones too.
    shapes.sort_by_key(|shape| std::cmp::Reverse(shape.fraction));
    let (mut tried, mut best, mut most) = (Vec::new(), None, sample.len() / 2);
    for shape in shapes.iter().step_by(shapes.len().div_ceil(MODELS)) {
        for pattern in shape.patterns() {
            if tried.contains(&pattern) {
                continue;
            }
            let fitting = sample
                .iter()
                .filter_map(|value| pattern.parse(value))
                .count();
            if fitting == sample.len() {
                return Some(pattern);
            }
            if fitting > most {
                (best, most) = (Some(pattern.clone()), fitting);
            }
            tried.push(pattern);
        }
    }
    best
}

/// A value, cut at the first of its last 18 digits.
struct Shape<'a> {
    head: &'a [u8],
    rest: &'a [u8],
    /// The lengths of the first run of digits in `rest`, and of the last if there are several.
    whole: usize,
    fraction: usize,
}

impl<'a> Shape<'a> {
    fn of(value: &'a [u8]) -> Option<Self> {
        if value.len() > 64 {
            return None;
        }
        let digits = (0..value.len())
            .rev()
            .filter(|&at| value[at].is_ascii_digit());
        let (head, rest) = value.split_at(digits.take(MOST_PLACES).last()?);
        let mut runs = rest
            .split(|byte| !byte.is_ascii_digit())
            .filter(|run| !run.is_empty());
        Some(Self {
            head: head.strip_suffix(b"-").unwrap_or(head),
            rest,
            whole: runs.next()?.len(),
            fraction: runs.next_back().map_or(0, <[u8]>::len),
        })
    }

    /// The patterns that the value may have been written by: with and without leading zeros, and
    /// with all, one or none of the fraction's digits always there.
    fn patterns(&self) -> Vec<Pattern> {
        let place = |&byte: &u8| if byte.is_ascii_digit() { PLACE } else { byte };
        let body: Vec<u8> = self.rest.iter().map(place).collect();
        let mut bodies = [&body[self.whole - 1..], &body[..]];
        // A time of day keeps its width, even if the sample happens to show no leading zero.
        if self.rest.contains(&b':') {
            bodies.reverse();
        }
        let mut patterns = Vec::new();
        for body in bodies {
            for optional in [0, self.fraction, self.fraction.saturating_sub(1)] {
                patterns.extend(Pattern::new(self.head, body, optional));
            }
        }
        patterns
    }
}
