//! Judging what lies between two parts of an archive that are whole.
//!
//! Segments do not name each other, so only the bytes between two can show that a third was there.

use std::ops::Range;

use super::survey::Seen;
use crate::format::directory::{END_MARK, TRAILER_LEN};
use crate::format::frame::FRAME_HEADER_LEN;
use crate::format::header::{HEADER_LEN, MAGIC};
use crate::model::error::Result;
use crate::model::name::common_prefix;
use crate::store::storage::Storage;

/// How much of the start of a part is compared: up to the first header that shows where it is.
pub const HEAD_LEN: usize = HEADER_LEN + FRAME_HEADER_LEN;
/// A header, an empty directory and a trailer.
const SHORTEST_SEGMENT: u64 = (HEADER_LEN + FRAME_HEADER_LEN + 2 + TRAILER_LEN) as u64;
const STEP: u64 = 64 << 10;

/// The end of a whole part, or the start of one. An end of the input has no bytes.
#[derive(Default)]
pub struct Edge {
    /// In the input, going by the nearest of the part's own frames.
    pub position: i64,
    /// The bytes next to the edge, as they were written.
    pub bytes: Vec<u8>,
    /// Whether the part has only some of its segment, which goes on past this edge.
    pub is_within_segment: bool,
}

pub enum Gap {
    /// The gap is empty, or holds nothing that was ever part of the archive.
    Harmless,
    /// A segment may have been here, but no frame of it is left.
    Unexplained(Range<u64>),
    /// The gap holds frames, from which something may be saved.
    Remains(Range<u64>),
}

/// `foreign` are the headers between the two parts. `limit` is where the later one's own start.
pub fn judge(
    input: &Storage,
    before: &Edge,
    after: &Edge,
    foreign: &[Seen],
    limit: u64,
) -> Result<Gap> {
    let within = |position: i64| (position.max(0) as u64).min(input.len);
    let range = within(before.position)..within(after.position);
    let written = [&before.bytes[..], &after.bytes].concat();
    let from = range.start.saturating_sub(before.bytes.len() as u64);
    let front = common_prefix(&input.bytes_at(from, written.len())?, &written);
    let back = common_suffix(
        &bytes_before(input, range.end + after.bytes.len() as u64, written.len())?,
        &written,
    );
    // A copy may have been put in within the trailer, where that stops being as it was written.
    let early = (before.bytes.len().saturating_sub(front) as u64).min(range.start);
    let is_copy = |early: u64| is_doubled(input, &(range.start - early..range.end - early));
    if !range.is_empty() && (is_copy(0)? || early > 0 && is_copy(early)?) {
        return Ok(Gap::Harmless);
    } else if let (Some(first), Some(last)) = (foreign.first(), foreign.last()) {
        let (start, end) = (range.start.min(first.position), range.end.max(last.end()));
        return Ok(Gap::Remains(start..end.min(limit)));
    } else if range.is_empty() || before.is_within_segment && after.is_within_segment {
        return Ok(Gap::Harmless);
    }
    let is_harmless = if front >= before.bytes.len() && back >= after.bytes.len() {
        !before.bytes.is_empty() && is_zeros(input, &range)? || is_stray(input, &range)?
    } else {
        // Bytes were inserted into a header or trailer, where no segment can have been.
        front + back >= written.len()
    };
    Ok(if is_harmless {
        Gap::Harmless
    } else {
        Gap::Unexplained(range)
    })
}

fn bytes_before(input: &Storage, end: u64, len: usize) -> Result<Vec<u8>> {
    let start = end.saturating_sub(len as u64);
    input.bytes_at(start, (end - start) as usize)
}

fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let pairs = a.iter().rev().zip(b.iter().rev());
    pairs.take_while(|(a, b)| a == b).count()
}

/// Whether `range` is what a stretch of its length leaves by coming twice: its front is then what
/// follows it, and the rest of it is what comes before.
fn is_doubled(input: &Storage, range: &Range<u64>) -> Result<bool> {
    let (len, mut front, mut back) = (range.end - range.start, 0, 0);
    while front < len {
        input.archive.context.check_cancelled()?;
        let read = |from: u64| input.bytes_at(from + front, STEP.min(len - front) as usize);
        match common_prefix(&read(range.start)?, &read(range.end)?) {
            0 => break,
            same => front += same as u64,
        }
    }
    while front + back < len {
        input.archive.context.check_cancelled()?;
        let read = |end: u64| bytes_before(input, end - back, STEP as usize);
        match common_suffix(&read(range.start)?, &read(range.end)?) {
            0 => return Ok(false),
            same => back += same as u64,
        }
    }
    // Zeros repeat themselves at any length, whatever they were written over.
    Ok(!is_zeros(input, range)?)
}

fn is_zeros(input: &Storage, range: &Range<u64>) -> Result<bool> {
    for start in range.clone().step_by(STEP as usize) {
        input.archive.context.check_cancelled()?;
        let bytes = input.bytes_at(start, STEP.min(range.end - start) as usize)?;
        if bytes.iter().any(|&byte| byte != 0) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether `range` is too short to be a segment, and is neither end of one.
fn is_stray(input: &Storage, range: &Range<u64>) -> Result<bool> {
    let len = range.end - range.start;
    if len >= SHORTEST_SEGMENT {
        return Ok(false);
    }
    let bytes = input.bytes_at(range.start, len as usize)?;
    let is_start = common_prefix(&bytes, &MAGIC) == MAGIC.len().min(bytes.len());
    let is_end = common_suffix(&bytes, &END_MARK) == END_MARK.len().min(bytes.len());
    Ok(!is_start && !is_end)
}
