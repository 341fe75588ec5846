//! How a column spells its numbers, such as `-12.5` or `2013-01-24T03:00:00Z`.

use super::column::Value;
use super::stencil::Stencil;

/// The byte that stands for a digit in a pattern's body.
pub const PLACE: u8 = b'0';

/// Numbers of this many digits, and the differences between them, fit in 64 bits with their sign.
pub const MOST_PLACES: usize = 18;

/// The most bytes in a pattern's head, and in its body.
pub const LONGEST_PART: usize = 32;

/// A magnitude is written as this many digits before the needless ones are dropped.
pub const DIGITS: usize = 24;

/// The spelling of integers as a head, perhaps a sign, and a body whose places take the digits.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    head: Text,
    body: Vec<u8>,
    /// How many of the last places are dropped where they would be trailing zeros.
    optional: usize,
    places: usize,
    /// The body, as runs of places each with the text after it.
    runs: Vec<(usize, Text)>,
    stencil: Option<Stencil>,
}

/// Up to `LONGEST_PART` bytes, in an array that one move copies.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Text {
    bytes: [u8; LONGEST_PART],
    len: usize,
}

impl Text {
    fn new(text: &[u8]) -> Self {
        let mut bytes = [0; LONGEST_PART];
        bytes[..text.len()].copy_from_slice(text);
        Self {
            bytes,
            len: text.len(),
        }
    }

    /// Such short texts are compared faster in a loop than by a call.
    #[inline(always)]
    fn strip_from<'a>(&self, value: &'a [u8]) -> Option<&'a [u8]> {
        let (start, rest) = value.split_at_checked(self.len)?;
        (start.iter().zip(&self.bytes).all(|(a, b)| a == b)).then_some(rest)
    }
}

impl Pattern {
    /// [`write`](Self::write) needs this much room, though it means less.
    pub const ROOM: usize = 256 + LONGEST_PART;

    /// `None` if these parts break a rule of the format.
    pub fn new(head: &[u8], body: &[u8], optional: usize) -> Option<Self> {
        if head.len().max(body.len()) > LONGEST_PART || body.first() != Some(&PLACE) {
            return None;
        }
        let mut runs = Vec::new();
        for part in body.chunk_by(|&a, &b| (a == PLACE) == (b == PLACE)) {
            match runs.last_mut() {
                Some((_, text)) if part[0] != PLACE => *text = Text::new(part),
                _ => runs.push((part.len(), Text::new(&[]))),
            }
        }
        let places = runs.iter().map(|(places, _)| places).sum();
        let fraction = runs[1..].last().map_or(0, |&(places, _)| places);
        (places <= MOST_PLACES && optional <= fraction).then(|| Self {
            head: Text::new(head),
            body: body.to_vec(),
            optional,
            places,
            runs,
            stencil: if optional == 0 {
                Stencil::new(head, body)
            } else {
                None
            },
        })
    }

    pub fn head(&self) -> &[u8] {
        &self.head.bytes[..self.head.len]
    }

    pub fn body(&self) -> &[u8] {
        &self.body
    }

    pub fn optional(&self) -> usize {
        self.optional
    }

    /// Spells a number at the start of `out`, and returns its length.
    #[inline(always)]
    pub fn write(&self, number: &Digits, out: &mut [u8; Self::ROOM]) -> usize {
        if let Some(stencil) = &self.stencil
            && !number.is_negative
            && usize::from(number.significant) <= self.places
        {
            return stencil.write(&number.digits, out);
        }
        // Positions stay below 256. Saying so spares every copy its check.
        let mut put = |at: usize, bytes: &[u8]| {
            out[at % 256..][..LONGEST_PART].copy_from_slice(&bytes[..LONGEST_PART]);
        };
        let Digits {
            digits,
            significant,
            trailing_zeros,
            is_negative,
        } = number;
        put(0, &self.head.bytes);
        put(self.head.len, &[b'-'; LONGEST_PART]);
        let mut at = self.head.len + usize::from(*is_negative);
        // The first run also takes the digits that have no place.
        let mut from = DIGITS - usize::from(*significant).max(self.places);
        let (mut to, mut point) = (DIGITS - self.places, 0);
        let ((fraction, tail), others) = self.runs.split_last().expect("a body has a place");
        for (places, text) in others {
            to += places;
            put(at, &digits[from % 32..]);
            at += to - from;
            put(at, &text.bytes);
            at += text.len;
            (from, point) = (to, text.len);
        }
        let dropped = usize::from(*trailing_zeros).min(self.optional);
        put(at, &digits[from % 32..]);
        at += DIGITS - from - dropped;
        at -= if dropped == *fraction { point } else { 0 };
        put(at, &tail.bytes);
        at + tail.len
    }

    /// A quicker [`parse`](Self::parse), for a value that has other bytes after it.
    #[inline(always)]
    pub fn parse_in(&self, source: &[u8], value: Value) -> Option<i64> {
        if let Some(stencil) = &self.stencil
            && let Some(bytes) = source[value.start as usize..].first_chunk()
            && let Some(number) = stencil.parse(bytes, value.len as usize)
        {
            return Some(number);
        }
        self.parse(value.of(source))
    }

    /// The number that [`write`](Self::write) spells as `value`, if it has at most 18 digits.
    #[inline(always)]
    pub fn parse(&self, value: &[u8]) -> Option<i64> {
        let signed = self.head.strip_from(value)?;
        let is_negative = signed.first() == Some(&b'-');
        let unsigned = &signed[usize::from(is_negative)..];
        let mut magnitude = 0;
        let first_len = take_digits(unsigned, &mut magnitude);
        let extra = first_len.checked_sub(self.runs[0].0)?;
        if (extra > 0 && unsigned[0] == b'0') || self.places + extra > MOST_PLACES {
            return None;
        }
        let mut rest = &unsigned[first_len..];
        for (index, pair) in self.runs.windows(2).enumerate() {
            let (point, places) = (&pair[0].1, pair[1].0);
            let optional = if index + 2 == self.runs.len() {
                self.optional
            } else {
                0
            };
            let mut len = 0;
            if let Some(digits) = point.strip_from(rest) {
                len = take_digits(digits, &mut magnitude);
                let keeps_zero = len > places - optional && digits[len - 1] == b'0';
                if len == 0 || keeps_zero {
                    return None;
                }
                rest = &digits[len..];
            }
            if len > places || len + optional < places {
                return None;
            }
            magnitude = magnitude.wrapping_mul(POWERS_OF_TEN[places - len]);
        }
        let is_whole = self.runs.last()?.1.strip_from(rest)?.is_empty();
        let number = if is_negative {
            (magnitude as i64).wrapping_neg()
        } else {
            magnitude as i64
        };
        (is_whole && !(is_negative && magnitude == 0)).then_some(number)
    }
}

pub const POWERS_OF_TEN: [u64; MOST_PLACES + 1] = {
    let (mut powers, mut index) = ([1; MOST_PLACES + 1], 1);
    while index <= MOST_PLACES {
        powers[index] = 10 * powers[index - 1];
        index += 1;
    }
    powers
};

/// Appends the digits that `text` starts with to `magnitude`, and returns their number.
#[inline(always)]
fn take_digits(text: &[u8], magnitude: &mut u64) -> usize {
    for (len, byte) in text.iter().enumerate() {
        let digit = byte.wrapping_sub(b'0');
        if digit > 9 {
            return len;
        }
        *magnitude = magnitude.wrapping_mul(10).wrapping_add(digit.into());
    }
    text.len()
}

const EIGHT: u64 = POWERS_OF_TEN[8];

/// An integer in decimal.
///
/// A wide read of bytes that were only just written would stall, so several of these are made
/// before the first is spelt.
#[derive(Clone, Copy)]
pub struct Digits {
    /// `DIGITS` digits, and room for reads that overshoot.
    digits: [u8; 64],
    /// How many digits there are without the leading zeros, and how many zeros they end in.
    significant: u8,
    trailing_zeros: u8,
    is_negative: bool,
}

impl Digits {
    pub const UNSET: Self = Self {
        digits: [0; 64],
        significant: 0,
        trailing_zeros: 0,
        is_negative: false,
    };

    /// The most that [`set_all`](Self::set_all) takes.
    pub const BATCH: usize = 64;

    /// Sets one of `all` for each of `numbers`, which are signed. Each step has a loop of its own,
    /// so that the one which makes the digits runs on vectors.
    #[inline(always)]
    pub fn set_all(all: &mut [Self; Self::BATCH], numbers: &[u64]) {
        let mut parts = [[0; Self::BATCH]; 2];
        let mut any_high = 0;
        for (index, &number) in numbers.iter().enumerate().take(Self::BATCH) {
            let magnitude = (number as i64).unsigned_abs();
            (parts[0][index], parts[1][index]) = (magnitude % EIGHT, magnitude / EIGHT);
            any_high |= magnitude / EIGHT;
        }
        let len = numbers.len().next_multiple_of(16).min(Self::BATCH);
        if any_high >= EIGHT {
            parts[1][..len].iter_mut().for_each(|part| *part %= EIGHT);
        }
        for parts in &mut parts[..1 + usize::from(any_high != 0)] {
            for group in parts[..len].as_chunks_mut::<16>().0 {
                for part in group {
                    *part = eight_digits(*part);
                }
            }
        }
        for (index, (digits, &number)) in all.iter_mut().zip(numbers).enumerate() {
            digits.set_from(number as i64, [0, parts[1][index], parts[0][index]]);
        }
    }

    /// `words` ends in the number's last sixteen digits.
    #[inline(always)]
    fn set_from(&mut self, number: i64, mut words: [u64; 3]) {
        let magnitude = number.unsigned_abs();
        let mut leading = 16 + words[2].trailing_zeros() / 8;
        let mut trailing = if magnitude == 0 {
            DIGITS as u32
        } else {
            words[2].leading_zeros() / 8
        };
        if magnitude >= EIGHT {
            leading = 8 + words[1].trailing_zeros() / 8;
            if magnitude >= EIGHT * EIGHT {
                words[0] = eight_digits(magnitude / (EIGHT * EIGHT));
                leading = words[0].trailing_zeros() / 8;
            }
            if words[2] == 0 {
                trailing += (u128::from(words[1]) << 64 | u128::from(words[0])).leading_zeros() / 8;
            }
        }
        for (slot, word) in self.digits.as_chunks_mut().0.iter_mut().zip(words) {
            *slot = (word | u64::from_le_bytes([b'0'; 8])).to_le_bytes();
        }
        self.significant = DIGITS as u8 - leading as u8;
        self.trailing_zeros = trailing as u8;
        self.is_negative = number < 0;
    }
}

/// The eight digits of a number below 10^8, one in each byte, the first in the lowest. Each step
/// halves every lane, dividing by a multiplication that is exact in the lane's range.
#[inline(always)]
fn eight_digits(number: u64) -> u64 {
    let high = (u64::from(number as u32) * 109_951_163) >> 40;
    let fours = high | ((number - 10_000 * high) << 32);
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007F_0000_007F;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000F_000F_000F_000F;
    tens | ((twos - 10 * tens) << 8)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::block::tests::inputs::Inputs;

    fn spelt(pattern: &Pattern, number: i64) -> Vec<u8> {
        let (mut digits, mut out) = ([Digits::UNSET; Digits::BATCH], [0; Pattern::ROOM]);
        Digits::set_all(&mut digits, &[number as u64]);
        let len = pattern.write(&digits[0], &mut out);
        out[..len].to_vec()
    }

    #[test]
    fn numbers_are_spelt_as_their_pattern_says_and_parse_back() {
        for (head, body, optional, number, text) in [
            ("", "0", 0, 0, "0"),
            ("", "000", 0, -7, "-007"),
            ("$", "0.00", 0, -123_450, "$-1234.50"),
            ("", "0.00", 2, 100, "1"),
            ("", "0.00", 2, 0, "0"),
            ("\"", "0,00\"", 1, 100, "\"1,0\""),
            ("", "0.0000000000", 10, 15_000_000_000, "1.5"),
            ("20", "00-00T00:00Z", 0, 24_030_907, "2024-03T09:07Z"),
            (
                "",
                "000000000000000000",
                0,
                123_456_789_012_345_678,
                "123456789012345678",
            ),
        ] {
            let pattern = Pattern::new(head.as_bytes(), body.as_bytes(), optional).unwrap();
            assert_eq!(spelt(&pattern, number), text.as_bytes());
            assert_eq!(pattern.parse(text.as_bytes()), Some(number));
        }
    }

    #[test]
    fn whatever_parses_is_spelt_back_exactly() {
        let (mut inputs, mut parsed) = (Inputs::new(1), 0);
        for _ in 0..3000 {
            let lens = [inputs.below(2), inputs.magnitude(4)];
            let head = inputs.letters(b"-0x", lens[0]);
            let body = [b"0", &inputs.letters(b"0000.-", lens[1])[..]].concat();
            let Some(pattern) = Pattern::new(&head, &body, inputs.below(3)) else {
                continue;
            };
            for _ in 0..20 {
                let number = inputs.magnitude(44) * 10usize.pow(inputs.below(6) as u32);
                let mut text = spelt(&pattern, number as i64 * [1, 1, -1][inputs.below(3)]);
                let (at, byte) = (inputs.below(text.len()), inputs.letters(b"0019.-:/", 1)[0]);
                match inputs.below(4) {
                    0 => text[at] = byte,
                    1 => text.insert(at + inputs.below(2), byte),
                    2 => drop(text.remove(at)),
                    _ => {}
                }
                let source = [&text[..], &[b'1'; 32]].concat();
                let number = pattern.parse_in(&source, Value::new(0..text.len()));
                assert_eq!(number, pattern.parse(&text));
                if let Some(number) = number {
                    assert_eq!(spelt(&pattern, number), text, "{pattern:?}");
                    parsed += 1;
                }
            }
        }
        assert!(parsed > 5000, "{parsed}");
    }

    #[test]
    fn numbers_of_any_lengths_share_a_batch() {
        let (pattern, mut out) = (Pattern::new(b"", b"0", 0).unwrap(), [0; Pattern::ROOM]);
        let mut digits = [Digits::UNSET; Digits::BATCH];
        let edges = POWERS_OF_TEN
            .map(|power| power as i64)
            .map(|it| [it - 1, it, -it - 7]);
        let numbers = [edges.as_flattened(), &[i64::MAX, i64::MIN]].concat();
        for len in 1..=numbers.len() {
            Digits::set_all(&mut digits, bytemuck::cast_slice(&numbers[..len]));
            for (digits, number) in digits.iter().zip(&numbers[..len]) {
                let len = pattern.write(digits, &mut out);
                assert_eq!(&out[..len], number.to_string().as_bytes());
            }
        }
    }
}
