//! Collects a parser's sequences and writes them out as sections.
//!
//! A parser only stores three numbers for each sequence. Everything else, finding repeated
//! offsets included, is done a piece at a time, mostly with vectors.

use std::hint::select_unpredictable;

use super::bits::{BitWriter, write_count};
use super::differences::differences;
use super::expand::{PIECE, SequencePiece};
use super::layout::{
    HAS_DIFFERENCES, HISTORY, LITERAL_BITS, LITERAL_ESCAPE, Literals, MATCH_ESCAPE,
    MAX_SECTION_SEQUENCES, MIN_MATCH, MIN_SECTION, OffsetCode, split_length, token,
};
use super::simd::{Isa, STRIDE, Simd, apart, dispatch};
use crate::codec::cpu::Backend;
use crate::codec::huffman;

/// A section is closed once it has this many sequences or literals: enough to pay for its
/// Huffman tables, and few enough for the decoder's second-level cache.
const SECTION_SEQUENCES: usize = 32 << 10;
/// Sections that choose how to hold their literals are shorter, to follow the data more closely.
const MIXED_SECTION_SEQUENCES: usize = 8 << 10;
const SECTION_LITERALS: usize = 256 << 10;
const _: () = assert!(SECTION_SEQUENCES + PIECE <= MAX_SECTION_SEQUENCES);
const _: () = assert!(MIXED_SECTION_SEQUENCES >= MIN_SECTION && SECTION_LITERALS >= MIN_SECTION);

/// A block is not worth coding as sections if matches cover less than one part in this many.
const LEAST_COVERAGE: usize = 1024;

/// Differences decode slower, so they must save one part in this many of the literals' size.
const DIFFERENCE_SAVING: usize = 64;

/// The long lengths of one kind.
#[derive(Default)]
struct LengthStream {
    symbols: Vec<u8>,
    bits: BitWriter,
}

impl LengthStream {
    /// Adds the excess over `escape` of each length whose token has all the bits of `field` set.
    #[inline(always)]
    fn extend(
        &mut self,
        simd: impl Simd,
        tokens: &[u8; PIECE],
        field: u8,
        lengths: &[u32; PIECE],
        escape: u32,
    ) {
        let (mut symbols, mut count) = ([0; PIECE], 0);
        let groups = tokens.as_chunks::<STRIDE>().0.as_chunks().0;
        for ([low, high], lengths) in groups.iter().zip(lengths.as_chunks::<64>().0) {
            let mut long = u64::from(simd.find(low, field, field))
                | u64::from(simd.find(high, field, field)) << STRIDE;
            while long != 0 {
                let split = split_length(lengths[long.trailing_zeros() as usize] - escape);
                if split.width > 0 {
                    self.bits
                        .extend([(split.bits.into(), split.width)].into_iter());
                }
                symbols[count % PIECE] = split.symbol;
                count += 1;
                long &= long - 1;
            }
        }
        self.symbols.extend_from_slice(&symbols[..count]);
    }

    fn drain_into(&mut self, huffman: &mut huffman::Encoder, out: &mut Vec<u8>) {
        huffman.encode(&self.symbols, out);
        self.symbols.clear();
        self.bits.drain_into(out);
    }
}

/// The section being built. It is empty between blocks.
pub struct Streams {
    huffman: huffman::Encoder,
    piece: Box<SequencePiece>,
    /// The first `literal_count` bytes count; the rest is room for wide copies.
    literals: Vec<u8>,
    literal_count: usize,
    /// The same literals as differences, if the block may have those, and then their coded form.
    differences: Vec<u8>,
    coded_differences: Vec<u8>,
    tokens: Vec<u8>,
    long_literals: LengthStream,
    long_matches: LengthStream,
    offset_code: OffsetCode,
    classes: Vec<u8>,
    offset_bits: BitWriter,
}

impl Streams {
    pub fn new(backend: Backend) -> Self {
        Self {
            huffman: huffman::Encoder::new(backend),
            piece: SequencePiece::new(),
            literals: Vec::new(),
            literal_count: 0,
            differences: Vec::new(),
            coded_differences: Vec::new(),
            tokens: Vec::new(),
            long_literals: LengthStream::default(),
            long_matches: LengthStream::default(),
            offset_code: OffsetCode::SMOOTH,
            classes: Vec::new(),
            offset_bits: BitWriter::default(),
        }
    }

    /// Adds the first `len` sequences of the piece, which start at `source[0]`, and returns the
    /// rest of `source`.
    #[inline(always)]
    fn add_piece<'a>(&mut self, simd: impl Simd, len: usize, source: &'a [u8]) -> &'a [u8] {
        if self.tokens.is_empty() {
            self.offset_code = choose_offset_code(&self.piece.offsets[HISTORY..][..len]);
        }
        let rest = apart!(simd, add_literals, self.add_literals(len, source));
        let (literal_lens, match_lens) = (
            &self.piece.literal_lens[..len],
            &self.piece.match_lens[..len],
        );
        let mut tokens = [0; PIECE];
        for (slot, (&literals, &matched)) in
            tokens.iter_mut().zip(literal_lens.iter().zip(match_lens))
        {
            *slot = token(literals, matched);
        }
        self.tokens.extend_from_slice(&tokens[..len]);
        self.long_literals.extend(
            simd,
            &tokens,
            LITERAL_ESCAPE as u8,
            &self.piece.literal_lens,
            LITERAL_ESCAPE,
        );
        self.long_matches.extend(
            simd,
            &tokens,
            (MATCH_ESCAPE << LITERAL_BITS) as u8,
            &self.piece.match_lens,
            MATCH_ESCAPE + MIN_MATCH as u32,
        );
        self.add_offsets(len);
        self.piece.advance(len);
        rest
    }

    #[inline(always)]
    fn add_literals<'a>(&mut self, len: usize, source: &'a [u8]) -> &'a [u8] {
        let (literal_lens, match_lens) = (
            &self.piece.literal_lens[..len],
            &self.piece.match_lens[..len],
        );
        let total = literal_lens.iter().sum::<u32>() as usize;
        let room = grow(&mut self.literals, self.literal_count, total + STRIDE);
        // Narrow positions spare the slices their checks for overflow.
        let (mut from, mut to) = (0u32, 0u32);
        for (&literal_len, &match_len) in literal_lens.iter().zip(match_lens) {
            let (run, start, place) = (literal_len as usize, from as usize, to as usize);
            if run <= STRIDE && start + STRIDE <= source.len() {
                room[place..place + STRIDE].copy_from_slice(&source[start..start + STRIDE]);
            } else {
                copy_exactly(&source[start..start + run], &mut room[place..]);
            }
            to += literal_len;
            from += literal_len + match_len;
        }
        self.literal_count += total;
        &source[from as usize..]
    }

    #[inline(always)]
    fn add_offsets(&mut self, len: usize) {
        let (offsets, code) = (&self.piece.offsets, self.offset_code);
        let (mut classes, mut bits, mut widths) = ([0; PIECE], [0; PIECE], [0; PIECE]);
        for index in 0..len.min(PIECE) {
            let offset = offsets[HISTORY + index];
            let split = code.split(offset);
            let mut class = u32::from(split.symbol);
            for back in (0..HISTORY).rev() {
                let repeats = offsets[HISTORY + index - 1 - back] == offset;
                class = select_unpredictable(repeats, back as u32, class);
            }
            let written = class >= HISTORY as u32;
            classes[index] = class as u8;
            bits[index] = select_unpredictable(written, split.bits, 0);
            widths[index] = select_unpredictable(written, split.width, 0);
        }
        self.classes.extend_from_slice(&classes[..len]);
        let pairs = bits
            .as_chunks()
            .0
            .iter()
            .zip(widths.as_chunks().0)
            .take(len.div_ceil(2));
        self.offset_bits.extend(
            pairs.map(|(&[first, second], &[first_width, second_width])| {
                (
                    u64::from(first) | u64::from(second) << first_width,
                    first_width + second_width,
                )
            }),
        );
    }

    /// Writes the section, with `trailing` as the literals after its last sequence. Returns
    /// whether the literals were written as differences.
    fn write_section(&mut self, trailing: &[u8], out: &mut Vec<u8>) -> bool {
        grow(&mut self.literals, self.literal_count, trailing.len()).copy_from_slice(trailing);
        let literals = &self.literals[..self.literal_count + trailing.len()];
        write_count(self.tokens.len(), out);
        write_count(literals.len(), out);
        out.push(self.offset_code.low_bits() as u8);
        let start = out.len();
        self.huffman.encode(literals, out);
        self.coded_differences.clear();
        if !self.differences.is_empty() {
            self.huffman
                .encode(&self.differences, &mut self.coded_differences);
            self.differences.clear();
        }
        let (plain_len, len) = (out.len() - start, self.coded_differences.len());
        let has_differences = len > 0 && len + len / DIFFERENCE_SAVING < plain_len;
        if has_differences {
            out.truncate(start);
            out[start - 1] += HAS_DIFFERENCES;
            out.extend_from_slice(&self.coded_differences);
        }
        self.huffman.encode(&self.tokens, out);
        self.long_literals.drain_into(&mut self.huffman, out);
        self.long_matches.drain_into(&mut self.huffman, out);
        self.huffman.encode(&self.classes, out);
        self.offset_bits.drain_into(out);
        self.literal_count = 0;
        self.tokens.clear();
        self.classes.clear();
        self.offset_code = OffsetCode::SMOOTH;
        has_differences
    }

    /// Adds the differences of the literals of the piece's first `len` sequences, from `at` on.
    fn add_differences(&mut self, len: usize, block: &[u8], mut at: usize) {
        for index in 0..len {
            let end = at + self.piece.literal_lens[index] as usize;
            self.differences.extend(differences(
                block,
                at..end,
                self.piece.offsets[HISTORY + index - 1],
            ));
            at = end + self.piece.match_lens[index] as usize;
        }
    }
}

/// Out of line, or the compiler would merge it with the fixed-size copy beside it.
#[cold]
#[inline(never)]
fn copy_exactly(source: &[u8], target: &mut [u8]) {
    target[..source.len()].copy_from_slice(source);
}

/// `buffer[at..at + len]`, lengthening the buffer if need be.
fn grow(buffer: &mut Vec<u8>, at: usize, len: usize) -> &mut [u8] {
    if buffer.len() < at + len {
        // Doubling could take twice the block's length, for which the memory bound has no room.
        buffer.reserve_exact((at + len).next_multiple_of(64 << 10) - buffer.len());
        buffer.resize(at + len, 0);
    }
    &mut buffer[at..at + len]
}

/// Picks the aligned code if multiples of four are well above their share of the new offsets.
fn choose_offset_code(offsets: &[u32]) -> OffsetCode {
    let (mut new, mut aligned) = (0, 0);
    for window in offsets.windows(HISTORY + 1) {
        let is_new = !window[..HISTORY].contains(&window[HISTORY]);
        new += usize::from(is_new);
        aligned += usize::from(is_new && window[HISTORY].is_multiple_of(4));
    }
    if 8 * aligned > 3 * new {
        OffsetCode::ALIGNED
    } else {
        OffsetCode::SMOOTH
    }
}

/// Takes the sequences of one block, in order.
pub struct Writer<'a> {
    isa: Isa,
    block: &'a [u8],
    /// How the sections may hold their literals, and how they have so far.
    allowed: Literals,
    used: Literals,
    /// The part of the block that starts with the piece's first sequence.
    rest: &'a [u8],
    /// The number of sequences in the piece.
    pending: usize,
    streams: &'a mut Streams,
    out: &'a mut Vec<u8>,
}

impl<'a> Writer<'a> {
    pub fn new(
        isa: Isa,
        allowed: Literals,
        block: &'a [u8],
        streams: &'a mut Streams,
        out: &'a mut Vec<u8>,
    ) -> Self {
        streams.piece.start_block();
        Self {
            isa,
            block,
            allowed,
            used: Literals::Plain,
            rest: block,
            pending: 0,
            streams,
            out,
        }
    }

    pub fn allowed_literals(&self) -> Literals {
        self.allowed
    }

    pub fn push(&mut self, literal_len: usize, match_len: usize, offset: usize) {
        if self.pending == PIECE {
            self.flush_piece();
        }
        let (piece, index) = (&mut *self.streams.piece, self.pending);
        piece.literal_lens[index] = literal_len as u32;
        piece.match_lens[index] = match_len as u32;
        piece.offsets[HISTORY + index] = offset as u32;
        self.pending += 1;
    }

    /// Adds the sequences with which `fill` starts a piece, and whose number it returns.
    #[inline(always)]
    pub fn push_piece(&mut self, fill: impl FnOnce(&mut SequencePiece) -> usize) {
        if self.pending > 0 {
            self.flush_piece();
        }
        self.pending = fill(&mut self.streams.piece);
    }

    #[inline(never)]
    fn flush_piece(&mut self) {
        let len = std::mem::take(&mut self.pending);
        if self.streams.tokens.len() >= self.section_sequences()
            || self.streams.literal_count >= SECTION_LITERALS
        {
            self.write_section(0);
        }
        let streams = &mut *self.streams;
        if self.allowed == Literals::Mixed {
            streams.add_differences(len, self.block, self.block.len() - self.rest.len());
        }
        self.rest = dispatch!(self.isa, |simd| streams.add_piece(simd, len, self.rest));
    }

    fn section_sequences(&self) -> usize {
        match self.allowed {
            Literals::Plain => SECTION_SEQUENCES,
            Literals::Mixed => MIXED_SECTION_SEQUENCES,
        }
    }

    /// Closes the section, after `trailing` more bytes as literals.
    fn write_section(&mut self, trailing: usize) {
        if self.allowed == Literals::Mixed {
            let (at, offset) = (
                self.block.len() - self.rest.len(),
                self.streams.piece.offsets[HISTORY - 1],
            );
            self.streams
                .differences
                .extend(differences(self.block, at..at + trailing, offset));
        }
        let literals;
        (literals, self.rest) = self.rest.split_at(trailing);
        if self.streams.write_section(literals, self.out) {
            self.used = Literals::Mixed;
        }
    }

    /// Ends the block; the bytes after the last sequence are literals. Returns how the sections
    /// hold their literals, or `None`, having written nothing, if the matches are too few to matter.
    pub fn finish(mut self) -> Option<Literals> {
        let matched: u32 = self.streams.piece.match_lens[..self.pending].iter().sum();
        let len = self.block.len();
        if self.rest.len() == len && matched as usize <= len / LEAST_COVERAGE {
            return None;
        }
        if self.pending > 0 {
            self.flush_piece();
        }
        loop {
            self.write_section(self.rest.len().min(SECTION_LITERALS));
            if self.rest.is_empty() {
                return Some(self.used);
            }
        }
    }
}
