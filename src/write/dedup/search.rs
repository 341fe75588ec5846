//! Growing the history's hints into matches. Workers do this side by side.

use std::ops::Range;

use super::allowance::LEAST_REPEAT;
use super::anchors::Anchor;
use super::chunks::{self, Chunk};
use super::history::Window;
use super::new_content::NewContent;
use super::repeat::{self, Repeat};
use crate::model::name::common_prefix;

/// Bytes of a batch that an earlier batch had too.
pub struct Match<'a> {
    /// In the batch's content.
    pub offset: usize,
    source: &'a NewContent,
    in_source: Range<usize>,
}

impl Match<'_> {
    fn end(&self) -> usize {
        self.offset + self.in_source.len()
    }

    /// Where its bytes are stored. There is no such place if the earlier batch has failed.
    pub fn repeats(&self) -> impl Iterator<Item = Repeat> {
        let places = self.source.places.get().map_or(&[][..], Vec::as_slice);
        repeat::within(places, self.in_source.clone()).map(|place| Repeat {
            offset: self.offset + (place.offset - self.in_source.start),
            ..place
        })
    }
}

/// An anchor's offset in the batch's content, with a place in the history that may be like it.
struct Candidate<'a> {
    offset: usize,
    source: &'a NewContent,
    in_source: usize,
}

/// The matches in the new ones of `chunks`, in order and apart. None crosses the end of a section.
/// There is one of `hints` for each of `anchors`.
pub fn find<'a>(
    data: &[u8],
    chunks: &[Chunk],
    anchors: &[Anchor],
    hints: &[u32],
    window: &'a Window,
) -> Vec<Match<'a>> {
    let candidates = candidates(data, anchors, hints, window);
    let (mut candidates, mut matches) = (candidates.iter().peekable(), Vec::new());
    for range in chunks::sections(chunks).flat_map(chunks::new_ranges) {
        // Where the last match that was taken ended, and the last match of any length.
        let (mut taken, mut compared) = (range.start, range.start);
        while let Some(candidate) = candidates.next_if(|it| it.offset < range.end) {
            if candidate.offset >= compared {
                let found = grow(candidate, data, taken..range.end);
                compared = found.end();
                if found.in_source.len() >= LEAST_REPEAT {
                    taken = found.end();
                    matches.push(found);
                }
            }
        }
    }
    matches
}

/// The anchors whose hints lead to the byte that they start with.
fn candidates<'a>(
    data: &[u8],
    anchors: &[Anchor],
    hints: &[u32],
    window: &'a Window,
) -> Vec<Candidate<'a>> {
    let mut candidates = Vec::new();
    for (anchor, &hint) in anchors.iter().zip(hints) {
        if !anchor.is_common
            && let Some((source, in_source)) = window.follow(hint)
        {
            candidates.push(Candidate {
                offset: anchor.offset as usize,
                source,
                in_source,
            });
        }
    }
    // In a loop of their own, the first reads of the history wait for memory all at once.
    let is_alike = |it: &Candidate| it.source.bytes()[it.in_source] == data[it.offset];
    let mut are_alike = Vec::from_iter(candidates.iter().map(is_alike)).into_iter();
    candidates.retain(|_| are_alike.next() == Some(true));
    candidates
}

/// The bytes around the candidate, within `bounds` of `data`, that agree with those of its source.
fn grow<'a>(candidate: &Candidate<'a>, data: &[u8], bounds: Range<usize>) -> Match<'a> {
    let &Candidate {
        offset,
        source,
        in_source,
    } = candidate;
    let (before, after) = source.bytes().split_at(in_source);
    let ahead = common_prefix(after, &data[offset..bounds.end]);
    let behind = common_suffix(before, &data[bounds.start..offset]);
    Match {
        offset: offset - behind,
        source,
        in_source: in_source - behind..in_source + ahead,
    }
}

fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let words = (a.as_rchunks::<8>().1.iter().rev()).zip(b.as_rchunks::<8>().1.iter().rev());
    let whole = 8 * words.take_while(|(a, b)| a == b).count();
    let bytes = (a.iter().rev().skip(whole)).zip(b.iter().rev().skip(whole));
    whole + bytes.take_while(|(a, b)| a == b).count()
}
