//! Expands tokens and offset classes, eight at a time.

use std::arch::aarch64::*;

use super::lanes::{
    Pair, from_bytes, from_lanes, from_word, pick_lanes, pick_words, to_lanes, to_word, widen,
};
use crate::codec::lz::bits::BitReader;
use crate::codec::lz::expand::{LongLengths, SequencePiece};
use crate::codec::lz::layout::{
    HISTORY, LITERAL_BITS, LITERAL_ESCAPE, MATCH_ESCAPE, MIN_MATCH, OFFSET_BIAS, OffsetCode,
};

/// For each byte the sum of those before it, and the sum of all, which must fit in a byte.
#[inline]
#[target_feature(enable = "neon")]
fn sums_before(bytes: uint8x8_t) -> (uint8x8_t, usize) {
    // A product with a one in every byte is a running sum.
    let sums = to_word(bytes).wrapping_mul(u64::MAX / 0xFF);
    (from_word(sums << 8), (sums >> 56) as usize)
}

/// Adds `least` to every field and the next long lengths to those that hold `escape`, and counts
/// the latter.
#[inline]
#[target_feature(enable = "neon")]
fn add_long(fields: uint8x8_t, escape: u32, least: u8, long: &[u32; 8]) -> ([u32; 8], usize) {
    let escaped = vceq_u8(fields, vdup_n_u8(escape as u8));
    let (ranks, count) = sums_before(vshr_n_u8::<7>(escaped));
    let long = pick_lanes(from_lanes(long), vbsl_u8(escaped, ranks, vdup_n_u8(8)));
    let short = widen(vadd_u8(fields, vdup_n_u8(least)));
    (
        to_lanes([0, 1].map(|half| vaddq_u32(short[half], long[half]))),
        count,
    )
}

/// Expands whole groups of eight tokens, and returns the number of tokens done.
#[inline(never)]
#[target_feature(enable = "neon")]
pub fn lengths_by_eight(tokens: &[u8], long: &mut LongLengths, piece: &mut SequencePiece) -> usize {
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
        let tokens = from_word(u64::from_le_bytes(*tokens));

        let fields = vand_u8(tokens, vdup_n_u8(LITERAL_ESCAPE as u8));
        let (lengths, taken) = add_long(fields, LITERAL_ESCAPE, 0, long_literals);
        (*literal_lens, literals) = (lengths, &literals[taken..]);

        let fields = vshr_n_u8::<{ LITERAL_BITS as i32 }>(tokens);
        let (lengths, taken) = add_long(fields, MATCH_ESCAPE, MIN_MATCH as u8, long_matches);
        (*match_lens, matches) = (lengths, &matches[taken..]);
        done += 8;
    }
    *long = LongLengths { literals, matches };
    done
}

/// Reads eight fields whose widths, each under 26, are the bytes of `widths`. The first starts
/// `skip` bits into `bytes`. Returns the fields, with junk above them, and their total width.
#[inline]
#[target_feature(enable = "neon")]
fn read_fields(bytes: &[u8; 32], skip: usize, widths: uint8x8_t) -> (Pair, usize) {
    let (starts, total) = sums_before(widths);
    let starts = vadd_u8(starts, vdup_n_u8(skip as u8));
    let halves = bytes.as_chunks().0;
    let table = uint8x16x2_t(from_bytes(&halves[0]), from_bytes(&halves[1]));
    let words = pick_words(table, vshr_n_u8::<3>(starts));
    // A shift looks only at the low byte of its count, and goes right if that is negative.
    let shifts = widen(vsub_u8(vdup_n_u8(0), vand_u8(starts, vdup_n_u8(7))));
    let fields = [0, 1].map(|half| vshlq_u32(words[half], vreinterpretq_s32_u32(shifts[half])));
    (fields, total)
}

/// [`OffsetCode::join`] in every lane, for `fields` that have junk above them.
#[inline]
#[target_feature(enable = "neon")]
fn join(
    code: OffsetCode,
    classes: uint32x4_t,
    widths: uint32x4_t,
    fields: uint32x4_t,
) -> uint32x4_t {
    let (widths, low_mask) = (vreinterpretq_s32_u32(widths), (1 << code.low_bits()) - 1);
    let fields = vbicq_u32(fields, vshlq_u32(vdupq_n_u32(u32::MAX), widths));
    let high = vorrq_u32(
        vandq_u32(classes, vdupq_n_u32(7 & !low_mask)),
        vdupq_n_u32(8),
    );
    let low = vsubq_u32(
        vandq_u32(classes, vdupq_n_u32(low_mask)),
        vdupq_n_u32(OFFSET_BIAS),
    );
    let middle = vshlq_u32(fields, vdupq_n_s32(code.low_bits() as i32));
    vaddq_u32(vorrq_u32(vshlq_u32(high, widths), middle), low)
}

/// Replaces the lanes whose class is a repeat by the offset they name, in `written` or `before`.
#[inline]
#[target_feature(enable = "neon")]
fn resolve_repeats(classes: uint8x8_t, written: Pair, before: Pair) -> Pair {
    // Each sequence names the one it repeats, or itself. Following all links at once three times
    // ends every chain. A link from 8 to 15 leads into `before`, and is followed no further.
    let own = from_word(0x0706_0504_0302_0100);
    let repeats = vclt_u8(classes, vdup_n_u8(HISTORY as u8));
    let steps_back = vand_u8(repeats, vadd_u8(classes, vdup_n_u8(1)));
    let mut links = vand_u8(vsub_u8(own, steps_back), vdup_n_u8(15));
    for _ in 0..3 {
        links = vtbx1_u8(links, links, links);
    }
    let (these, earlier) = (
        pick_lanes(written, links),
        pick_lanes(before, veor_u8(links, vdup_n_u8(8))),
    );
    [0, 1].map(|half| vorrq_u32(these[half], earlier[half]))
}

/// Expands groups of eight classes while 32 coded bytes remain, and returns the number done.
#[inline(never)]
#[target_feature(enable = "neon")]
pub fn offsets_by_eight(
    classes: &[u8],
    code: OffsetCode,
    bits: &mut BitReader,
    piece: &mut SequencePiece,
) -> usize {
    let groups = piece.offsets.as_chunks_mut::<HISTORY>().0;
    let (history, outputs) = groups.split_first_mut().expect("history");
    let BitReader {
        bytes,
        mut bit_position,
    } = *bits;
    let (mut before, mut done) = (from_lanes(history), 0);
    for (classes, output) in classes.as_chunks().0.iter().zip(outputs) {
        let Some(bytes) = bytes.get(bit_position / 8..).and_then(<[u8]>::first_chunk) else {
            break;
        };
        let classes = from_word(u64::from_le_bytes(*classes));
        let widths = vshr_n_u8::<3>(vqsub_u8(classes, vdup_n_u8(HISTORY as u8)));
        let (fields, width) = read_fields(bytes, bit_position % 8, widths);
        bit_position += width;

        let (wide_classes, widths) = (widen(classes), widen(widths));
        let written = [0, 1].map(|half| join(code, wide_classes[half], widths[half], fields[half]));
        before = resolve_repeats(classes, written, before);
        *output = to_lanes(before);
        done += 8;
    }
    bits.bit_position = bit_position;
    done
}
