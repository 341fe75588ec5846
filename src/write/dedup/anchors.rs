//! The places at which content is looked up in the history, and entered into it.
//!
//! The bytes at a place alone decide whether it is an anchor, so a copy has its anchors where the
//! original has them, however far it has shifted.

use std::ops::Range;

use crate::codec::lz::simd::{Isa, STRIDE, Simd, dispatch};

/// The bytes from an anchor on that its hash covers.
const KEY: usize = 32;

/// The bytes that decide whether a place is an anchor. It is if these bits of their one-byte hash
/// have this value, which they do at one place in 64.
const DECIDING: usize = 8;
const MASK: u8 = 0xFC;
const VALUE: u8 = 0x68;

/// A key that a batch has this often is boilerplate, such as a licence at the top of each file.
/// Matches within the block cost less than an extent for each copy would.
const COMMON: u8 = 8;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Anchor {
    /// In the batch's content.
    pub offset: u32,
    pub hash: u32,
    /// Whether the batch has the key so often that it is not to be looked up.
    pub is_common: bool,
}

/// The anchors in `ranges` of `data`, in order. Every instruction set finds the same.
pub fn find(isa: Isa, data: &[u8], ranges: impl Iterator<Item = Range<usize>>) -> Vec<Anchor> {
    let (mut anchors, mut offsets) = (Vec::new(), Vec::new());
    for range in ranges {
        let bytes = &data[range.clone()];
        dispatch!(isa, |simd| find_offsets(simd, bytes, &mut offsets));
        anchors.extend(offsets.iter().map(|&offset| Anchor {
            offset: range.start as u32 + offset,
            hash: hash(&bytes[offset as usize..][..KEY]),
            is_common: false,
        }));
    }
    mark_common(&mut anchors);
    anchors
}

/// The anchors that lie in `range`. `anchors` must be in order.
pub fn within<'a>(anchors: &'a [Anchor], range: &Range<usize>) -> &'a [Anchor] {
    let from = |offset| anchors.partition_point(|anchor| (anchor.offset as usize) < offset);
    &anchors[from(range.start)..from(range.end)]
}

/// Takes only the first anchor in each stride, which bounds their number whatever the bytes are.
#[inline(always)]
fn find_offsets(simd: impl Simd, bytes: &[u8], offsets: &mut Vec<u32>) {
    let strides = bytes.len().saturating_sub(KEY) / STRIDE;
    offsets.resize(strides, 0);
    let mut count = 0;
    for start in (0..strides).map(|stride| stride * STRIDE) {
        let window = &bytes[start..][..STRIDE + DECIDING];
        let mut hashes = [0u8; STRIDE];
        for ahead in 0..DECIDING {
            for (hash, &byte) in hashes.iter_mut().zip(&window[ahead..]) {
                *hash = hash.wrapping_mul(3) ^ byte;
            }
        }
        let found = simd.find(&hashes, MASK, VALUE);
        offsets[count] = start as u32 + found.trailing_zeros();
        count += usize::from(found != 0);
    }
    offsets.truncate(count);
}

fn hash(key: &[u8]) -> u32 {
    let mix = |hash: u64, &word| {
        (hash.rotate_left(29) ^ u64::from_le_bytes(word)).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    };
    (key.as_chunks().0.iter().fold(0, mix) >> 32) as u32
}

/// Keys that share a slot are counted together, which now and then costs a repeat one anchor.
fn mark_common(anchors: &mut [Anchor]) {
    let mut counts = vec![0u8; (4 * anchors.len()).next_power_of_two()];
    let mask = counts.len() - 1;
    for anchor in &*anchors {
        let count = &mut counts[anchor.hash as usize & mask];
        *count = count.saturating_add(1);
    }
    for anchor in anchors {
        anchor.is_common = counts[anchor.hash as usize & mask] >= COMMON;
    }
}
