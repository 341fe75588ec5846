//! Expands tokens and offset classes, eight at a time.

use std::arch::x86_64::*;

use super::lanes::{from_half, from_lanes, splat, to_lanes, widen};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::expand::{LongLengths, SequencePiece};
use crate::codec::lz::layout::{
    HISTORY, LITERAL_BITS, LITERAL_ESCAPE, MATCH_ESCAPE, MIN_MATCH, OFFSET_BIAS, OffsetCode,
};

/// Byte `i` of `RANKS[mask]` is the number of bits set in `mask` below bit `i`.
static RANKS: [u64; 256] = {
    let mut ranks = [0; 256];
    let mut cell = 0;
    while cell < 256 * 8 {
        let (mask, lane) = (cell / 8, cell % 8);
        ranks[mask] |= ((mask & ((1 << lane) - 1)).count_ones() as u64) << (8 * lane);
        cell += 1;
    }
    ranks
};

/// Adds the next long lengths to the lanes that hold `escape`, and counts those lanes.
#[inline]
#[target_feature(enable = "avx2,popcnt")]
fn add_long(fields: __m256i, escape: u32, long: &[u32; 8]) -> (__m256i, usize) {
    let escaped = _mm256_cmpeq_epi32(fields, splat(escape));
    let mask = _mm256_movemask_ps(_mm256_castsi256_ps(escaped)) as u8;
    let spread = _mm256_permutevar8x32_epi32(from_lanes(long), widen(RANKS[usize::from(mask)]));
    let lengths = _mm256_add_epi32(fields, _mm256_and_si256(spread, escaped));
    (lengths, mask.count_ones() as usize)
}

/// Expands whole groups of eight tokens, and returns the number of tokens done.
#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
pub fn lengths_by_eight(tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece) -> usize {
    let LongLengths {
        mut literals,
        mut matches,
    } = *long;
    let outputs = piece
        .literal_lens
        .as_chunks_mut()
        .0
        .iter_mut()
        .zip(piece.match_lens.as_chunks_mut().0);
    let mut done = 0;
    for (tokens, (literal_lens, match_lens)) in tokens.as_chunks().0.iter().zip(outputs) {
        let (Some(long_literals), Some(long_matches)) =
            (literals.first_chunk(), matches.first_chunk())
        else {
            break;
        };
        let tokens = widen(u64::from_le_bytes(*tokens));

        let fields = _mm256_and_si256(tokens, splat(LITERAL_ESCAPE));
        let (lengths, taken) = add_long(fields, LITERAL_ESCAPE, long_literals);
        *literal_lens = to_lanes(lengths);
        literals = &literals[taken..];

        let fields = _mm256_srli_epi32::<{ LITERAL_BITS as i32 }>(tokens);
        let (lengths, taken) = add_long(fields, MATCH_ESCAPE, long_matches);
        *match_lens = to_lanes(_mm256_add_epi32(lengths, splat(MIN_MATCH as u32)));
        matches = &matches[taken..];
        done += 8;
    }
    *long = LongLengths { literals, matches };
    done
}

/// Reads eight fields whose widths, each under 26, are the bytes of `widths`. The first starts
/// `skip` bits into `bytes`. Returns the fields, with junk above them, and their total width.
#[inline]
#[target_feature(enable = "avx2,bmi2")]
fn read_fields(bytes: &[u8; 32], skip: usize, widths: u64) -> (__m256i, usize) {
    // A product with a one in every byte is a running sum, and no byte overflows.
    let ends = widths.wrapping_mul(u64::MAX / 0xFF);
    let starts = _mm256_add_epi32(widen(ends << 8), splat(skip as u32));
    // Four fields fit in 16 bytes, so each half of the vector loads from its first field's byte.
    let middle = (skip + usize::from((ends >> 24) as u8)) / 8 % 16;
    let half = |at: usize| from_half(bytes[at..].first_chunk().expect("16 of 32 bytes"));
    let halves = _mm256_set_m128i(half(middle), half(0));
    let first_bytes = _mm256_srli_epi32::<3>(starts);
    let within_half = _mm256_sub_epi32(first_bytes, _mm256_shuffle_epi32::<0>(first_bytes));
    let to_every_byte = from_lanes(&[0, 4, 8, 12, 0, 4, 8, 12].map(|byte| byte * 0x0101_0101));
    let picks = _mm256_add_epi32(
        _mm256_shuffle_epi8(within_half, to_every_byte),
        splat(0x0302_0100),
    );
    let words = _mm256_shuffle_epi8(halves, picks);
    (
        _mm256_srlv_epi32(words, _mm256_and_si256(starts, splat(7))),
        (ends >> 56) as usize,
    )
}

/// Replaces the lanes whose class is a repeat by the offset they name, in `written` or `before`.
#[inline]
#[target_feature(enable = "avx2")]
fn resolve_repeats(classes: __m128i, written: __m256i, before: __m256i) -> __m256i {
    // Bytes 0 to 7 stand for these sequences and 8 to 15 for those before. Each names the one it
    // repeats, or itself. Following all links at once three times ends every chain of up to eight.
    let own = _mm_setr_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    let limits = _mm_cvtsi64_si128(HISTORY as i64 * 0x0101_0101_0101_0101);
    let is_written = _mm_cmpeq_epi8(_mm_max_epu8(classes, limits), classes);
    let steps_back = _mm_andnot_si128(is_written, _mm_add_epi8(classes, _mm_set1_epi8(1)));
    let mut links = _mm_and_si128(_mm_sub_epi8(own, steps_back), _mm_set1_epi8(15));
    for _ in 0..3 {
        links = _mm_shuffle_epi8(links, links);
    }
    let links = _mm256_cvtepu8_epi32(links);
    _mm256_blendv_epi8(
        _mm256_permutevar8x32_epi32(written, links),
        _mm256_permutevar8x32_epi32(before, links),
        _mm256_cmpgt_epi32(links, splat(7)),
    )
}

/// Expands groups of eight classes while 32 coded bytes remain, and returns the number done.
#[inline(never)]
#[target_feature(enable = "avx2,bmi1,bmi2")]
pub fn offsets_by_eight(
    classes: &[u8],
    code: OffsetCode,
    bits: &mut BitReader,
    piece: &mut SequencePiece,
) -> usize {
    let (history, outputs) = piece
        .offsets
        .as_chunks_mut::<HISTORY>()
        .0
        .split_first_mut()
        .expect("history");
    let low_bits = splat(code.low_bits());
    let low_mask = (1 << code.low_bits()) - 1;
    let BitReader {
        bytes,
        mut bit_position,
    } = *bits;
    let mut done = 0;
    for (classes, output) in classes.as_chunks().0.iter().zip(&mut *outputs) {
        let Some(bytes) = bytes.get(bit_position / 8..).and_then(<[u8]>::first_chunk) else {
            break;
        };
        let classes = _mm_cvtsi64_si128(i64::from_le_bytes(*classes));
        let past_repeats = _mm_subs_epu8(classes, _mm_set1_epi8(HISTORY as i8));
        let widths = _mm_and_si128(_mm_srli_epi16::<3>(past_repeats), _mm_set1_epi8(0x1F));
        let (fields, width) =
            read_fields(bytes, bit_position % 8, _mm_cvtsi128_si64(widths) as u64);
        bit_position += width;

        // `OffsetCode::join`, in every lane.
        let (wide_classes, widths) = (_mm256_cvtepu8_epi32(classes), _mm256_cvtepu8_epi32(widths));
        let fields = _mm256_andnot_si256(_mm256_sllv_epi32(splat(u32::MAX), widths), fields);
        let high = _mm256_or_si256(
            _mm256_and_si256(wide_classes, splat(7 & !low_mask)),
            splat(8),
        );
        let low = _mm256_sub_epi32(
            _mm256_and_si256(wide_classes, splat(low_mask)),
            splat(OFFSET_BIAS),
        );
        let upper = _mm256_or_si256(
            _mm256_sllv_epi32(high, widths),
            _mm256_sllv_epi32(fields, low_bits),
        );

        *output = to_lanes(_mm256_add_epi32(upper, low));
        done += 8;
    }
    // One loop for both steps would be a chain too long for the processor to overlap its rounds.
    let mut before = from_lanes(history);
    for (classes, output) in classes[..done].as_chunks().0.iter().zip(outputs) {
        let classes = _mm_cvtsi64_si128(i64::from_le_bytes(*classes));
        before = resolve_repeats(classes, from_lanes(output), before);
        *output = to_lanes(before);
    }
    bits.bit_position = bit_position;
    done
}
