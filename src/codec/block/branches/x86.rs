//! The x86-64 filter: calls, jumps, and loads relative to the instruction pointer.

use std::hint::select_unpredictable;

use super::page::{PAGE, SAMPLE, are_varied};
use crate::codec::lz::simd::{STRIDE, Simd};

const CALL: u8 = 0xE8;
/// Displacements that fit in this many bits are converted. Others are unlikely to be addresses.
const ADDRESS_BITS: u32 = 28;

/// Whether 64-bit moves, the commonest instructions, are as frequent as they are in code.
#[inline(always)]
pub fn is_code(simd: impl Simd, sample: &[u8; SAMPLE]) -> bool {
    let mut moves = 0;
    for bytes in sample.as_chunks().0 {
        let (prefixes, opcodes) = (simd.find(bytes, 0xF2, 0x40), simd.find(bytes, 0xF9, 0x89));
        moves += (prefixes << 1 & opcodes).count_ones();
    }
    moves >= 5
}

/// Whether the page has calls, and they have targets.
#[inline(always)]
pub fn is_linked(page: &[u8]) -> bool {
    are_varied(page.windows(5).filter_map(|bytes| {
        let displacement = u32::from_le_bytes(*bytes.last_chunk()?);
        (bytes[0] == CALL && narrow(displacement) == displacement).then_some(displacement)
    }))
}

/// Sign-extends the low `ADDRESS_BITS` bits.
#[inline(always)]
fn narrow(value: u32) -> u32 {
    ((value << (32 - ADDRESS_BITS)) as i32 >> (32 - ADDRESS_BITS)) as u32
}

/// A bit for each of 64 bytes that ends the opcode of an instruction to convert. `carry` says
/// whether the byte before them was a `mov` or `lea`, and is updated.
#[inline(always)]
fn triggers(simd: impl Simd, bytes: &[u8; 64], carry: &mut u64) -> u64 {
    let (mut branches, mut loads, mut relative) = (0, 0, 0);
    for (half, bytes) in bytes.as_chunks::<STRIDE>().0.iter().enumerate() {
        let shift = half * STRIDE;
        branches |= u64::from(simd.find(bytes, 0xFE, CALL)) << shift;
        loads |= u64::from(simd.find(bytes, 0xF9, 0x89)) << shift;
        relative |= u64::from(simd.find(bytes, 0xC7, 0x05)) << shift;
    }
    branches | (loads << 1 | std::mem::replace(carry, loads >> 63)) & relative
}

/// Converts the operands in a page that starts at position `start` of its block.
///
/// The four bytes after a trigger are never triggers, and conversion cannot make an operand's last
/// byte into an opcode or out of one. So both directions see the same operands, and all triggers
/// can be listed before any is converted.
#[inline(always)]
pub fn convert(simd: impl Simd, page: &mut [u8], start: u32, shift: impl Fn(u32, u32) -> u32) {
    const BATCH: usize = PAGE / 16;
    const UNCONDITIONAL: usize = 4;
    let mut operands = [0u16; BATCH + UNCONDITIONAL];
    let (mut carry, mut resume) = (0, 0);
    for batch in (0..page.len()).step_by(BATCH) {
        let mut count = 0;
        for group in (batch..page.len().min(batch + BATCH)).step_by(64) {
            let mut found = match page[group..].first_chunk() {
                Some(bytes) => triggers(simd, bytes, &mut carry),
                None => {
                    let mut padded = [0; 64];
                    padded[..page.len() - group].copy_from_slice(&page[group..]);
                    triggers(simd, &padded, &mut carry)
                }
            };
            // Listing a fixed number, due or not, keeps this loop's branch predictable.
            let mut listed = count;
            count += found.count_ones() as usize;
            loop {
                for slot in &mut operands[listed..listed + UNCONDITIONAL] {
                    *slot = (group as u32 + found.trailing_zeros() + 1) as u16;
                    found &= found.wrapping_sub(1);
                }
                listed += UNCONDITIONAL;
                if found == 0 {
                    break;
                }
            }
        }
        for &at in &operands[..count] {
            let at = usize::from(at);
            if at <= resume {
                continue;
            }
            let Some(operand) = page[at..].first_chunk_mut() else {
                return;
            };
            resume = at + 4;
            let value = u32::from_le_bytes(*operand);
            let converted = narrow(shift(value, start + at as u32));
            *operand = select_unpredictable(narrow(value) == value, converted, value).to_le_bytes();
        }
    }
}
