//! Putting one file's matches together from those of its pieces.

use std::io;
use std::ops::Range;

use memchr::{memchr2, memrchr2};

use super::Found;
use super::lines::{LineSearcher, Matches};
use super::options::GrepDetail;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::read::content::parallel::{Consumer, ContentPiece, Ending};
use crate::runtime::budget::Charge;

/// A NUL within this many bytes of its start makes all of a file binary.
const HEAD: u64 = 64 << 10;
/// What the pool has left unsearched is taken in steps of this size.
const STEP: usize = 256 << 10;

/// The whole lines in `piece`, which can be searched without the rest of the file. A piece that has
/// only a part of the file's head has none, since the rest of the head may make it binary.
pub fn inner_lines(piece: ContentPiece) -> Option<Range<usize>> {
    let bytes = piece.bytes;
    let start = if piece.position >= HEAD {
        memchr2(b'\n', 0, bytes)? + 1
    } else if piece.position == 0 && (piece.is_last || bytes.len() as u64 >= HEAD) {
        0
    } else {
        return None;
    };
    if piece.is_last {
        return Some(start..bytes.len());
    }
    Some(start..memrchr2(b'\n', 0, bytes)? + 1)
}

pub struct Joiner<F> {
    searcher: LineSearcher,
    take: F,
    /// The bytes that have come and are not searched yet: a part of a line, or of the file's head.
    pending: Vec<u8>,
    /// How many of those are whole lines.
    complete: usize,
    charge: Charge,
    tally: Tally,
}

/// What is known of the present file.
#[derive(Default)]
struct Tally {
    searched: u64,
    newlines: u64,
    matches: u64,
    is_binary: bool,
    has_binary_matches: bool,
}

impl<F: FnMut(Found) -> io::Result<()>> Joiner<F> {
    pub fn new(searcher: LineSearcher, charge: Charge, take: F) -> Self {
        Self {
            searcher,
            take,
            pending: Vec::new(),
            complete: 0,
            charge,
            tally: Tally::default(),
        }
    }

    /// Takes bytes that the pool has not searched.
    fn feed(&mut self, file: &Entry, bytes: &[u8]) -> Result<()> {
        for step in bytes.chunks(STEP) {
            let len = self.pending.len() + step.len();
            // The buffer grows by doubling, and the search of binary data copies a line.
            (self.charge.set(3 * len as u64)).map_err(|error| error.at(file.path()))?;
            if let Some(last) = memrchr2(b'\n', 0, step) {
                self.complete = self.pending.len() + last + 1;
            }
            self.pending.extend_from_slice(step);
            if self.tally.is_binary || self.tally.searched + len as u64 >= HEAD {
                self.search_complete_lines(file)?;
            }
        }
        Ok(())
    }

    fn search_complete_lines(&mut self, file: &Entry) -> Result<()> {
        let mut pending = std::mem::take(&mut self.pending);
        let complete = std::mem::take(&mut self.complete);
        let mut lines = &pending[..complete];
        while !lines.is_empty() {
            let matches = self.searcher.search(lines, false);
            self.report(file, lines, &matches)?;
            lines = &lines[matches.len..];
        }
        pending.drain(..complete);
        self.pending = pending;
        Ok(())
    }

    /// Passes on the `matches` in `bytes`, which come next in the file.
    fn report(&mut self, file: &Entry, bytes: &[u8], matches: &Matches) -> Result<()> {
        let (tally, nul) = (&mut self.tally, matches.first_nul);
        tally.is_binary |= nul.is_some_and(|nul| tally.searched + (nul as u64) < HEAD);
        let shown = if tally.is_binary {
            &[]
        } else {
            &matches.lines[..]
        };
        for line in shown {
            let found = Found::Line {
                file,
                number: line.number.map(|number| tally.newlines + number),
                text: &bytes[line.range.clone()],
            };
            (self.take)(found).map_err(Error::output)?;
        }
        tally.is_binary |= nul.is_some_and(|nul| nul < matches.len);
        tally.has_binary_matches |= matches.count > shown.len() as u64;
        tally.matches = tally.matches.saturating_add(matches.count);
        tally.newlines += matches.newlines;
        tally.searched += matches.len as u64;
        Ok(())
    }
}

impl<F: FnMut(Found) -> io::Result<()>> Consumer for Joiner<F> {
    /// Where the piece's inner lines start, and the matches in them.
    type Finding = Option<(usize, Matches)>;

    fn data(&mut self, file: &Entry, piece: ContentPiece, finding: Self::Finding) -> Result<()> {
        let Some((start, matches)) = finding else {
            return self.feed(file, piece.bytes);
        };
        let (before, lines) = piece.bytes.split_at(start);
        self.feed(file, before)?;
        self.report(file, lines, &matches)?;
        self.feed(file, &lines[matches.len..])
    }

    /// The hole's first NUL ends a line, and each of the others is an empty line.
    fn hole(&mut self, file: &Entry, len: u64) -> Result<()> {
        self.feed(file, &[0])?;
        self.search_complete_lines(file)?;
        let mut empty_lines = self.searcher.search(&[0], false);
        empty_lines.count *= len.saturating_sub(1);
        self.report(file, &[0], &empty_lines)
    }

    fn end(&mut self, file: &Entry, ending: Ending) -> Result<()> {
        // A line that a gap has cut could match where the whole line does not.
        if ending != Ending::CutShort {
            self.complete = self.pending.len();
        }
        self.search_complete_lines(file)?;
        self.pending = Vec::new();
        self.charge.set(0)?;
        let (tally, detail) = (std::mem::take(&mut self.tally), self.searcher.detail);
        let found = Found::File {
            file,
            matches: match detail {
                GrepDetail::Presence => tally.matches.min(1),
                GrepDetail::Lines | GrepDetail::Count => tally.matches,
            },
            has_binary_matches: detail == GrepDetail::Lines && tally.has_binary_matches,
        };
        (self.take)(found).map_err(Error::output)
    }
}
