//! Expands tokens and offset classes, sixteen at a time.

use std::arch::x86_64::*;

use super::lanes::{INDICES, four_from, from_bytes, from_lanes, running, splat, to_lanes, widen};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::expand::{LongLengths, SequencePiece};
use crate::codec::lz::layout::{
    HISTORY, LITERAL_BITS, LITERAL_ESCAPE, MATCH_ESCAPE, MIN_MATCH, OFFSET_BIAS, OffsetCode,
};

/// Adds the next long lengths to the lanes that hold `escape`, and counts those lanes.
#[inline]
#[target_feature(enable = "avx512f,popcnt")]
fn add_long(fields: __m512i, escape: u32, long: &[u32; 16]) -> (__m512i, usize) {
    let escaped = _mm512_cmpeq_epi32_mask(fields, splat(escape));
    let spread = _mm512_maskz_expand_epi32(escaped, from_lanes(long));
    (
        _mm512_add_epi32(fields, spread),
        escaped.count_ones() as usize,
    )
}

/// Expands whole groups of sixteen tokens, and returns the number of tokens done.
#[inline(never)]
#[target_feature(enable = "avx512f,popcnt")]
pub fn lengths_by_sixteen(
    tokens: &[u8],
    long: &mut LongLengths,
    piece: &mut SequencePiece,
) -> usize {
    let LongLengths {
        mut literals,
        mut matches,
    } = *long;
    let literal_lens = piece.literal_lens.as_chunks_mut().0;
    let outputs = literal_lens
        .iter_mut()
        .zip(piece.match_lens.as_chunks_mut().0);
    let mut done = 0;
    for (tokens, (literal_lens, match_lens)) in tokens.as_chunks().0.iter().zip(outputs) {
        let (Some(long_literals), Some(long_matches)) =
            (literals.first_chunk(), matches.first_chunk())
        else {
            break;
        };
        let tokens = widen(tokens);

        let fields = _mm512_and_si512(tokens, splat(LITERAL_ESCAPE));
        let (lengths, taken) = add_long(fields, LITERAL_ESCAPE, long_literals);
        *literal_lens = to_lanes(lengths);
        literals = &literals[taken..];

        let fields = _mm512_srli_epi32::<LITERAL_BITS>(tokens);
        let (lengths, taken) = add_long(fields, MATCH_ESCAPE, long_matches);
        *match_lens = to_lanes(_mm512_add_epi32(lengths, splat(MIN_MATCH as u32)));
        matches = &matches[taken..];
        done += 16;
    }
    *long = LongLengths { literals, matches };
    done
}

/// Reads sixteen fields whose widths, each under 26, are the lanes of `widths`. The first starts
/// `skip` bits into `bytes`. Returns the fields and their total width.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vbmi")]
fn read_fields(bytes: &[u8; 64], skip: usize, widths: __m512i) -> (__m512i, usize) {
    let ends = running(widths, |a, b| _mm512_add_epi32(a, b));
    let starts = _mm512_add_epi32(_mm512_sub_epi32(ends, widths), splat(skip as u32));
    let words =
        _mm512_permutexvar_epi8(four_from(_mm512_srli_epi32::<3>(starts)), from_bytes(bytes));
    let fields = _mm512_srlv_epi32(words, _mm512_and_si512(starts, splat(7)));
    let above = _mm512_sllv_epi32(splat(u32::MAX), widths);
    (
        _mm512_andnot_si512(above, fields),
        to_lanes(ends)[15] as usize,
    )
}

/// For each of sixteen sequences, where its offset is written out: 0 to 15 stand for these
/// sequences, and 16 to 31 for those before.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vl")]
fn origins(classes: &[u8; 16]) -> __m512i {
    let classes = _mm512_cvtepi32_epi8(widen(classes));
    let own = _mm512_castsi512_si128(from_bytes(&INDICES));
    let repeats = _mm_cmplt_epu8_mask(classes, _mm_set1_epi8(HISTORY as i8));
    // Each names the one it repeats, or itself. Following all links at once four times ends every
    // chain. A negative link leads out of the group, and is followed no further.
    let mut links = _mm_mask_sub_epi8(own, repeats, _mm_sub_epi8(own, _mm_set1_epi8(1)), classes);
    for _ in 0..4 {
        links = _mm_blendv_epi8(_mm_shuffle_epi8(links, links), links, links);
    }
    _mm512_cvtepu8_epi32(links)
}

/// Expands groups of sixteen classes while 64 coded bytes remain, and returns the number done.
#[inline(never)]
#[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512vbmi")]
pub fn offsets_by_sixteen(
    classes: &[u8],
    code: OffsetCode,
    bits: &mut BitReader,
    piece: &mut SequencePiece,
) -> usize {
    let (history, outputs) = piece.offsets.split_at_mut(HISTORY);
    let mut before = [0; 16];
    before[16 - HISTORY..].copy_from_slice(history);
    let mut before = from_lanes(&before);
    let low_mask = (1 << code.low_bits()) - 1;
    let BitReader {
        bytes,
        mut bit_position,
    } = *bits;
    let mut done = 0;
    for (classes, output) in classes.as_chunks().0.iter().zip(outputs.as_chunks_mut().0) {
        let Some(bytes) = bytes.get(bit_position / 8..).and_then(<[u8]>::first_chunk) else {
            break;
        };
        let wide_classes = widen(classes);
        let past_repeats = _mm512_subs_epu8(wide_classes, splat(HISTORY as u32));
        let widths = _mm512_srli_epi32::<3>(past_repeats);
        let (fields, width) = read_fields(bytes, bit_position % 8, widths);
        bit_position += width;

        // `OffsetCode::join`, in every lane.
        let high = _mm512_or_si512(
            _mm512_and_si512(wide_classes, splat(7 & !low_mask)),
            splat(8),
        );
        let low = _mm512_sub_epi32(
            _mm512_and_si512(wide_classes, splat(low_mask)),
            splat(OFFSET_BIAS),
        );
        let upper = _mm512_or_si512(
            _mm512_sllv_epi32(high, widths),
            _mm512_sllv_epi32(fields, splat(code.low_bits())),
        );
        let written = _mm512_add_epi32(upper, low);

        before = _mm512_permutex2var_epi32(written, origins(classes), before);
        *output = to_lanes(before);
        done += 16;
    }
    bits.bit_position = bit_position;
    done
}
