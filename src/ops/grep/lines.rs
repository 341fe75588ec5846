//! Searching a run of whole lines that is in memory.

use std::io;
use std::ops::Range;

use grep_regex::{RegexMatcher, RegexMatcherBuilder};
use grep_searcher::{BinaryDetection, Searcher, SearcherBuilder, Sink, SinkMatch};
use memchr::{memchr, memchr_iter, memrchr};

use super::options::{GrepDetail, GrepOptions};
use crate::model::error::{Error, Result};
use crate::model::name::escape;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;

/// The bounds on what one thread may keep of the pattern's automaton.
const LEAST_CACHE: u64 = 64 << 10;
const MOST_CACHE: u64 = 16 << 20;
/// The most that a compiled pattern may take.
const MOST_COMPILED: u64 = 100 << 20;

/// A compiled pattern, with the options that say how to search for it.
pub struct Pattern {
    matcher: RegexMatcher,
    invert: bool,
    line_numbers: bool,
    detail: GrepDetail,
    _caches: Charge,
}

impl Pattern {
    pub fn new(pattern: &str, options: &GrepOptions, context: &Context) -> Result<Self> {
        let (share, searchers) = (context.budget.available() / 8, context.threads as u64 + 1);
        let cache = (share / searchers).clamp(LEAST_CACHE, MOST_CACHE);
        let mut caches = context.budget.charge("the threads' copies of the pattern");
        caches.set(cache * searchers)?;
        let matcher = RegexMatcherBuilder::new()
            .multi_line(true)
            .line_terminator(Some(b'\n'))
            .case_insensitive(options.ignore_case)
            .fixed_strings(options.fixed_strings)
            .word(options.whole_words)
            .size_limit(share.min(MOST_COMPILED) as usize)
            .dfa_size_limit(cache as usize)
            .build_many(&pattern.split('\n').collect::<Vec<_>>())
            .map_err(|error| {
                // A syntax error draws the pattern first, and gives the cause on its last line.
                let text = error.to_string();
                let cause = text.lines().last().unwrap_or_default();
                Error::invalid(format_args!(
                    "cannot search for {}: {}",
                    escape(pattern.as_bytes()),
                    cause.trim_start_matches("error: ")
                ))
            })?;
        Ok(Self {
            matcher,
            invert: options.invert,
            line_numbers: options.line_numbers && options.detail == GrepDetail::Lines,
            detail: options.detail,
            _caches: caches,
        })
    }
}

/// What a search has found in the first `len` bytes that it was given.
#[derive(Default)]
pub struct Matches {
    pub len: usize,
    /// The matching lines before the first NUL, if lines are wanted.
    pub lines: Vec<Line>,
    /// How many lines match in all.
    pub count: u64,
    /// How many lines end before the first NUL, if later lines need their numbers.
    pub newlines: u64,
    /// Where the first NUL is, even if that is past `len`.
    pub first_nul: Option<usize>,
}

pub struct Line {
    /// Counted from 1 within the bytes that were searched.
    pub number: Option<u64>,
    /// Without the newline.
    pub range: Range<usize>,
}

/// One thread's means to search for a pattern.
pub struct LineSearcher {
    matcher: RegexMatcher,
    text: Searcher,
    /// Takes a NUL for the end of a line, as GNU grep does, so that a disk image has short lines.
    binary: Searcher,
    line_numbers: bool,
    pub detail: GrepDetail,
}

impl LineSearcher {
    pub fn new(pattern: &Pattern) -> Self {
        let mut builder = SearcherBuilder::new();
        builder.bom_sniffing(false).invert_match(pattern.invert);
        let text = builder.line_number(pattern.line_numbers).build();
        builder.binary_detection(BinaryDetection::convert(0));
        Self {
            matcher: pattern.matcher.clone(),
            text,
            binary: builder.line_number(false).build(),
            line_numbers: pattern.line_numbers,
            detail: pattern.detail,
        }
    }

    /// Searches `bytes`, which are whole lines. It stops early, after some progress, rather than
    /// return matches that take more memory than `bytes` do. `ends_file` spares counting them.
    pub fn search(&mut self, bytes: &[u8], ends_file: bool) -> Matches {
        const INFALLIBLE: &str = "neither a slice nor the collector fails";
        let first_nul = memchr(0, bytes);
        let text_len = first_nul.map_or(bytes.len(), |nul| {
            memrchr(b'\n', &bytes[..nul]).map_or(0, |newline| newline + 1)
        });
        let (text, binary) = bytes.split_at(text_len);
        let mut found = Collector {
            detail: self.detail,
            most_lines: 4 + bytes.len() / (2 * size_of::<Line>()),
            matches: Matches {
                len: bytes.len(),
                first_nul,
                ..Matches::default()
            },
        };
        (self.text.search_slice(&self.matcher, text, &mut found)).expect(INFALLIBLE);
        if self.line_numbers && (!ends_file || found.matches.len < bytes.len()) {
            let searched = &text[..found.matches.len.min(text_len)];
            found.matches.newlines = memchr_iter(b'\n', searched).count() as u64;
        }
        if !binary.is_empty() && found.matches.len == bytes.len() {
            if self.detail == GrepDetail::Lines {
                found.detail = GrepDetail::Count;
            }
            (self.binary.search_reader(&self.matcher, binary, &mut found)).expect(INFALLIBLE);
        }
        found.matches
    }
}

struct Collector {
    detail: GrepDetail,
    most_lines: usize,
    matches: Matches,
}

impl Sink for Collector {
    type Error = io::Error;

    /// Returns whether the search is to go on.
    fn matched(&mut self, _: &Searcher, line: &SinkMatch) -> io::Result<bool> {
        if self.detail == GrepDetail::Lines {
            let start = line.absolute_byte_offset() as usize;
            if self.matches.lines.len() == self.most_lines {
                self.matches.len = start;
                return Ok(false);
            }
            let text = line.bytes().strip_suffix(b"\n").unwrap_or(line.bytes());
            self.matches.lines.push(Line {
                number: line.line_number(),
                range: start..start + text.len(),
            });
        }
        self.matches.count += 1;
        Ok(self.detail != GrepDetail::Presence)
    }
}
