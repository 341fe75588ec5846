//! The ARM64 filter: calls (`BL`) and page addresses (`ADRP`).

use std::hint::select_unpredictable;

use super::page::{SAMPLE, are_varied};
use crate::codec::lz::simd::Simd;

const CALL: u32 = 0x9400_0000;
const CALL_TARGET: u32 = 0x03FF_FFFF;

/// If the sample is linked code, where its instructions start, modulo four.
#[inline(always)]
pub fn phase(simd: impl Simd, sample: &[u8; SAMPLE], page: &[u8]) -> Option<u8> {
    const EVERY_FOURTH: u32 = 0x1111_1111;
    let mut votes = [0; 4];
    for bytes in sample.as_chunks().0 {
        // The last bytes of the commonest instructions: loads and stores, moves, additions, calls.
        let common = simd.find(bytes, 0xBF, 0xB9)
            | simd.find(bytes, 0xFC, 0xA8)
            | simd.find(bytes, 0xF8, 0x90);
        if common != 0 {
            for (phase, votes) in votes.iter_mut().enumerate() {
                *votes += (common & EVERY_FOURTH << ((phase + 3) % 4)).count_ones() as usize;
            }
        }
    }
    let total: usize = votes.iter().sum();
    let phase = votes
        .iter()
        .position(|&votes| votes >= SAMPLE / 16 && 4 * votes >= 3 * total)?;
    let phase = (phase + page.len().saturating_sub(SAMPLE) / 2) % 4;

    let words = page[phase..]
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(u32::from_le_bytes);
    let near_calls = words.filter(|word| matches!(word >> 24, 0x94 | 0x97));
    are_varied(near_calls.map(|word| word & CALL_TARGET)).then_some(phase as u8)
}

/// Converts the instructions of a page that starts at position `start` of its block.
#[inline(always)]
pub fn convert(instructions: &mut [u8], start: u32, shift: impl Fn(u32, u32) -> u32) {
    for (index, bytes) in instructions.as_chunks_mut().0.iter_mut().enumerate() {
        let (word, position) = (u32::from_le_bytes(*bytes), start / 4 + index as u32);
        let call = CALL | shift(word, position) & CALL_TARGET;

        let target = shift(word >> 3 & 0x1F_FFFC | word >> 29 & 3, position >> 10);
        let page_address = word & 0x9F00_001F | (target & 0x1F_FFFC) << 3 | (target & 3) << 29;

        let converted = select_unpredictable(word & 0x9F00_0000 == 0x9000_0000, page_address, word);
        *bytes = select_unpredictable(word & !CALL_TARGET == CALL, call, converted).to_le_bytes();
    }
}
