//! A glance at a few hundred bytes: whether they look like an array of numbers, and of what shape.
//!
//! In such an array some bytes are close to those one stride earlier, and unlike those at an odd
//! distance. Nothing here decides that planes will pay; it only keeps the costlier tests away from
//! text, code and noise.

use super::layout::MAX_STRIDE;

const SAMPLE: usize = 512;

/// The bytes that a glance needs.
pub const WINDOW: usize = MAX_STRIDE + SAMPLE;

/// Bytes are told apart by their position modulo this, which every width divides.
pub const COLUMNS: usize = 8;

/// The closeness of equal bytes. That of random ones averages 1.76.
const EQUAL: u8 = 15;

/// The least gain of a stride over an odd distance: about four standard deviations of noise.
const LEAST_GAIN: u32 = 450;

pub enum Look {
    Text,
    /// Noise, machine code or a constant, any of which an array can resemble for a while.
    Shapeless,
    Numbers(Pattern),
}

/// The sum of one or more glances at numbers.
#[derive(Clone, Copy)]
pub struct Pattern {
    /// How much closer bytes are at the strides 2, 4, 6 and so on than at an odd distance.
    gains: [u32; MAX_STRIDE / 2],
    /// The closeness in each column at the best stride. The values' top bytes stand out in it.
    pub columns: [u32; COLUMNS],
    /// The words of four bytes that were seen, and how many had come before in the same glance.
    words: u32,
    recurring: u32,
}

/// `window` must start in column 0.
#[inline(always)]
pub fn glance(window: &[u8; WINDOW]) -> Look {
    let is_control = |byte: u8| byte < b' ' && !(b'\t'..=b'\r').contains(&byte);
    let has_controls = window[..SAMPLE / 2]
        .iter()
        .fold(false, |found, &byte| found | is_control(byte));
    if !has_controls {
        return Look::Text;
    }
    let chance = total(closeness(window, 5));
    // The usual strides divide one of these. Loud sound needs a short one, as it soon drifts away.
    let mut best = 0;
    for stride in [2, 4, 20, 24, 32] {
        best = best.max(total(closeness(window, stride)));
    }
    if best < chance + LEAST_GAIN {
        return Look::Shapeless;
    }
    let mut pattern = Pattern {
        gains: [0; _],
        columns: [0; _],
        words: (SAMPLE / 4) as u32,
        recurring: recurring_words(window),
    };
    for (index, gain) in pattern.gains.iter_mut().enumerate() {
        *gain = total(closeness(window, 2 * index + 2)).saturating_sub(chance);
    }
    for (lane, sum) in closeness(window, pattern.stride()).into_iter().enumerate() {
        pattern.columns[lane % COLUMNS] += u32::from(sum);
    }
    Look::Numbers(pattern)
}

/// How close the sample's bytes are to those `distance` before them, summed by position modulo 32.
/// The top bit is ignored, since in a float it is the sign.
#[inline(always)]
fn closeness(window: &[u8; WINDOW], distance: usize) -> [u8; 32] {
    const { assert!(SAMPLE / 32 * EQUAL as usize <= u8::MAX as usize) };
    let rows = window[MAX_STRIDE..].as_chunks::<32>().0;
    let earlier = window[MAX_STRIDE - distance..][..SAMPLE]
        .as_chunks::<32>()
        .0;
    let mut sums = [0u8; 32];
    for (row, earlier) in rows.iter().zip(earlier) {
        for lane in 0..32 {
            let up = row[lane].wrapping_sub(earlier[lane]) & 0x7F;
            sums[lane] += EQUAL.saturating_sub(up.min(0x80 - up));
        }
    }
    sums
}

#[inline(always)]
fn recurring_words(window: &[u8; WINDOW]) -> u32 {
    let (mut seen, mut recurring) = ([0; 256], 0);
    for &word in window[MAX_STRIDE..].as_chunks().0 {
        let word = u32::from_le_bytes(word);
        let slot = &mut seen[(word.wrapping_mul(0x9E37_79B9) >> 24) as usize];
        recurring += u32::from(std::mem::replace(slot, word) == word);
    }
    recurring
}

#[inline(always)]
fn total(sums: [u8; 32]) -> u32 {
    sums.iter().map(|&sum| u32::from(sum)).sum()
}

impl Pattern {
    pub fn add(&mut self, other: &Self) {
        let ours = self.gains.iter_mut().chain(&mut self.columns);
        for (sum, more) in ours.zip(other.gains.iter().chain(&other.columns)) {
            *sum += more;
        }
        self.words += other.words;
        self.recurring += other.recurring;
    }

    /// Whether whole words recur, as in a program's tables and in code of fixed width. Measurements
    /// seldom do, unless they are coarse.
    pub fn is_repetitive(&self) -> bool {
        16 * self.recurring > self.words
    }

    /// 0 if the even columns are the steadier ones, and 1 if the odd.
    pub fn parity(&self) -> usize {
        let sum = |first: usize| self.columns[first..].iter().step_by(2).sum::<u32>();
        usize::from(sum(1) > sum(0))
    }

    /// The shortest stride that is nearly as good as any. Its multiples may win by chance.
    pub fn stride(&self) -> usize {
        self.first_stride_reaching(self.best_gain() - self.best_gain() / 6)
    }

    /// The stride at which bytes are closest.
    pub fn best_stride(&self) -> usize {
        self.first_stride_reaching(self.best_gain())
    }

    fn best_gain(&self) -> u32 {
        self.gains.into_iter().fold(0, u32::max)
    }

    fn first_stride_reaching(&self, least: u32) -> usize {
        2 + 2 * self.gains.iter().take_while(|&&gain| gain < least).count()
    }

    /// Whether `next` could be more of the same array.
    pub fn admits(&self, next: &Self) -> bool {
        if 2 * next.gains[self.stride() / 2 - 1] < next.best_gain() {
            return false;
        }
        // The columns must correlate by at least the square root of a half.
        let (ours, theirs) = (self.deviations(), next.deviations());
        let dot = |a: [i64; COLUMNS], b: [i64; COLUMNS]| -> i128 {
            a.iter().zip(b).map(|(a, b)| a * b).sum::<i64>().into()
        };
        let shared = dot(ours, theirs);
        shared >= 0 && 2 * shared * shared >= dot(ours, ours) * dot(theirs, theirs)
    }

    fn deviations(&self) -> [i64; COLUMNS] {
        let mean = self.columns.iter().sum::<u32>() / COLUMNS as u32;
        self.columns.map(|sum| i64::from(sum) - i64::from(mean))
    }
}
