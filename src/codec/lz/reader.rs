//! Reads a block's sections: decodes their streams, then expands and copies a piece at a time.

use super::bits::{BitReader, read_byte, read_count};
use super::copy::{LITERAL_MARGIN, Output};
use super::error::LzError;
use super::expand::{LongLengths, PIECE, SequencePiece};
use super::layout::{
    HAS_DIFFERENCES, HISTORY, LENGTH_SYMBOLS, LITERAL_BITS, LITERAL_ESCAPE, Literals, MATCH_ESCAPE,
    MAX_SECTION_SEQUENCES, MIN_MATCH, MIN_SECTION, OFFSET_CLASSES, OffsetCode, PLAIN_LENGTHS,
    length_range,
};
use super::simd::{Isa, Simd, apart, dispatch};
use crate::codec::cpu::Backend;
use crate::codec::huffman;

/// Decodes blocks, keeping its buffers from one to the next.
pub struct Decoder {
    isa: Isa,
    huffman: huffman::Decoder,
    literals: Vec<u8>,
    tokens: Vec<u8>,
    /// Length symbols, and once those are expanded, offset classes.
    symbols: Vec<u8>,
    long_literals: Vec<u32>,
    long_matches: Vec<u32>,
    piece: Box<SequencePiece>,
}

impl Decoder {
    pub fn new(backend: Backend) -> Self {
        Self {
            isa: Isa::new(backend),
            huffman: huffman::Decoder::new(backend),
            literals: Vec::new(),
            tokens: Vec::new(),
            symbols: Vec::new(),
            long_literals: Vec::new(),
            long_matches: Vec::new(),
            piece: SequencePiece::new(),
        }
    }

    /// Decodes sections until the first `wanted` bytes of `block` are written, and returns the
    /// coded bytes that are left.
    pub fn decode<'a>(
        &mut self,
        literals: Literals,
        mut coded: &'a [u8],
        block: &mut [u8],
        wanted: usize,
    ) -> Result<&'a [u8], LzError> {
        self.piece.start_block();
        let mut written = 0;
        while written < wanted {
            let start = written;
            written = dispatch!(self.isa, |simd| self
                .section(simd, literals, &mut coded, block, start))?;
            if written - start < MIN_SECTION && written < block.len() {
                return Err(LzError::ShortSection(written - start));
            }
        }
        Ok(coded)
    }

    /// Decodes one section to `block[written..]` and returns the position after it.
    #[inline(always)]
    fn section(
        &mut self,
        simd: impl Simd,
        allowed: Literals,
        coded: &mut &[u8],
        block: &mut [u8],
        written: usize,
    ) -> Result<usize, LzError> {
        let header = Header::read(coded, allowed, block.len() - written)?;
        let mut streams = SectionStreams {
            huffman: &mut self.huffman,
            coded,
        };

        let literals = scratch(&mut self.literals, header.literals + LITERAL_MARGIN);
        streams.bytes("literals", &mut literals[..header.literals])?;
        literals[header.literals..].fill(0);

        let tokens = scratch(&mut self.tokens, header.sequences);
        streams.bytes("tokens", tokens)?;

        let symbols = scratch(&mut self.symbols, header.sequences);
        let long_literals = count(tokens, |token| {
            token & LITERAL_ESCAPE as u8 == LITERAL_ESCAPE as u8
        });
        let long_matches = count(tokens, |token| token >> LITERAL_BITS == MATCH_ESCAPE as u8);
        let mut long = LongLengths {
            literals: streams.lengths(
                "literal lengths",
                &mut symbols[..long_literals],
                &mut self.long_literals,
            )?,
            matches: streams.lengths(
                "match lengths",
                &mut symbols[..long_matches],
                &mut self.long_matches,
            )?,
        };

        let classes = symbols;
        streams.bytes("offset classes", classes)?;
        if let class @ OFFSET_CLASSES.. = largest(classes) {
            return Err(LzError::UnknownOffsetClass(class));
        }

        let mut bits = BitReader::new(coded);
        let mut output = Output {
            block,
            written,
            literals,
        };
        for (tokens, classes) in tokens.chunks(PIECE).zip(classes.chunks(PIECE)) {
            simd.expand_lengths(tokens, &mut long, &mut self.piece);
            simd.expand_offsets(classes, header.offset_code, &mut bits, &mut self.piece);
            bits.check_in_bounds()?;
            if header.has_differences {
                apart!(
                    simd,
                    add_differences,
                    output.run_differences(&self.piece, tokens.len())
                )?;
            } else {
                output.run(simd, &self.piece, tokens.len())?;
            }
            self.piece.advance(tokens.len());
        }
        if header.has_differences {
            output.finish_differences(self.piece.offsets[HISTORY - 1])?;
        } else {
            output.finish_section()?;
        }
        *coded = bits.finish()?;
        Ok(output.written)
    }
}

struct Header {
    sequences: usize,
    literals: usize,
    offset_code: OffsetCode,
    has_differences: bool,
}

impl Header {
    /// `room` is the number of bytes that the block still lacks.
    fn read(coded: &mut &[u8], allowed: Literals, room: usize) -> Result<Self, LzError> {
        let sequences = read_count(coded)?;
        let literals = read_count(coded)?;
        let form = read_byte(coded)?;
        let has_differences = allowed == Literals::Mixed && form >= HAS_DIFFERENCES;
        let low_bits = if has_differences {
            form - HAS_DIFFERENCES
        } else {
            form
        };
        let offset_code = OffsetCode::new(low_bits).ok_or(LzError::UnknownOffsetCode(low_bits))?;
        if sequences > MAX_SECTION_SEQUENCES {
            Err(LzError::TooManySequences(sequences))
        } else if literals + MIN_MATCH * sequences > room {
            Err(LzError::PastEnd)
        } else {
            Ok(Self {
                sequences,
                literals,
                offset_code,
                has_differences,
            })
        }
    }
}

struct SectionStreams<'a, 'coded> {
    huffman: &'a mut huffman::Decoder,
    coded: &'a mut &'coded [u8],
}

impl SectionStreams<'_, '_> {
    fn bytes(&mut self, stream: &'static str, out: &mut [u8]) -> Result<(), LzError> {
        let consumed = self
            .huffman
            .decode(self.coded, out)
            .map_err(|cause| LzError::Stream { stream, cause })?;
        *self.coded = &self.coded[consumed..];
        Ok(())
    }

    /// Reads as many long lengths as `symbols` has room for, and returns them with their slack.
    #[inline(always)]
    fn lengths<'a>(
        &mut self,
        stream: &'static str,
        symbols: &mut [u8],
        storage: &'a mut Vec<u32>,
    ) -> Result<&'a [u32], LzError> {
        self.bytes(stream, symbols)?;
        if let symbol @ LENGTH_SYMBOLS.. = largest(symbols) {
            return Err(LzError::UnknownLengthSymbol(symbol));
        }
        let lengths = scratch(storage, symbols.len() + LongLengths::SLACK);
        for (length, &symbol) in lengths.iter_mut().zip(&*symbols) {
            *length = symbol.into();
        }
        // Few symbols have raw bits, so they are picked out 32 at a time.
        let mut bits = BitReader::new(self.coded);
        for (lengths, symbols) in lengths.chunks_mut(32).zip(symbols.chunks(32)) {
            let is_wide = |(index, &symbol): (usize, &u8)| {
                u32::from(u32::from(symbol) >= PLAIN_LENGTHS) << index
            };
            let mut wide: u32 = symbols.iter().enumerate().map(is_wide).sum();
            while wide != 0 {
                let index = wide.trailing_zeros() as usize;
                let (least, width) = length_range(symbols[index]);
                lengths[index] = least + bits.read(width);
                wide &= wide - 1;
            }
        }
        *self.coded = bits.finish()?;
        Ok(lengths)
    }
}

/// The first `len` elements of `buffer`, with whatever they held before.
fn scratch<T: Copy + Default>(buffer: &mut Vec<T>, len: usize) -> &mut [T] {
    if buffer.len() < len {
        buffer.resize(len, T::default());
    }
    &mut buffer[..len]
}

#[inline(always)]
fn count(bytes: &[u8], test: impl Fn(u8) -> bool) -> usize {
    // Sums that fit in a byte keep the vector lanes narrow.
    let in_chunk = |chunk: &[u8]| chunk.iter().map(|&byte| u8::from(test(byte))).sum::<u8>();
    bytes
        .chunks(128)
        .map(|chunk| usize::from(in_chunk(chunk)))
        .sum()
}

#[inline(always)]
fn largest(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |largest, &byte| largest.max(byte))
}
