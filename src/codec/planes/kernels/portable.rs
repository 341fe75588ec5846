//! The transform in plain Rust, as short passes over a tile that the compiler turns into vector
//! code: NEON, SSE2 or AVX2. Only the running sums stay scalar.

use std::num::Wrapping;
use std::ops::{Add, Sub};

use crate::codec::planes::layout::{BIAS_BYTE, Layout, MAX_ORDER, MAX_STRIDE};

/// The values in one pass: few enough to stay in the first-level cache.
const TILE: usize = 512;

/// The most channels that any width can have.
const HISTORY: usize = MAX_STRIDE / 2;

/// The last values of the tile before, then this tile's.
type Tile<T> = [Wrapping<T>; HISTORY + TILE];

/// An unsigned number of `WIDTH` bytes.
pub trait Word<const WIDTH: usize>: Copy + Default {
    fn from_bytes(bytes: [u8; WIDTH]) -> Self;
    fn to_bytes(self) -> [u8; WIDTH];
    fn byte(self, index: usize) -> u8;
    fn swapped(self) -> Self;
    /// Rotated left by `bits`, modulo the word's size.
    fn rotated(self, bits: u32) -> Self;
}

macro_rules! words {
    ($($word:ty),*) => {$(
        impl Word<{ size_of::<$word>() }> for $word {
            #[inline(always)]
            fn from_bytes(bytes: [u8; size_of::<$word>()]) -> Self {
                Self::from_le_bytes(bytes)
            }
            #[inline(always)]
            fn to_bytes(self) -> [u8; size_of::<$word>()] {
                self.to_le_bytes()
            }
            #[inline(always)]
            fn byte(self, index: usize) -> u8 {
                (self >> (8 * index)) as u8
            }
            #[inline(always)]
            fn swapped(self) -> Self {
                self.swap_bytes()
            }
            #[inline(always)]
            fn rotated(self, bits: u32) -> Self {
                self.rotate_left(bits)
            }
        }
    )*};
}
words!(u16, u32, u64);

#[inline(always)]
pub fn split<T: Word<WIDTH>, const WIDTH: usize>(
    layout: Layout,
    values: &[u8],
    planes: &mut [&mut [u8]],
) where
    Wrapping<T>: Add<Output = Wrapping<T>> + Sub<Output = Wrapping<T>>,
{
    // The values, their differences, and the differences of those.
    let mut tiles: [Tile<T>; MAX_ORDER + 1] = [[Wrapping::default(); _]; _];
    let bias = bias(layout);
    for (index, values) in values.as_chunks().0.chunks(TILE).enumerate() {
        let len = values.len();
        let words = &mut tiles[0][HISTORY..][..len];
        for (word, &bytes) in words.iter_mut().zip(values) {
            word.0 = T::from_bytes(bytes);
        }
        if layout.is_big_endian {
            words.iter_mut().for_each(|word| word.0 = word.0.swapped());
        }
        if layout.rotates_sign {
            words.iter_mut().for_each(|word| word.0 = word.0.rotated(1));
        }
        for order in 0..layout.order {
            let (lower, higher) = tiles.split_at_mut(order + 1);
            let (from, to) = (&mut lower[order], &mut higher[0][HISTORY..][..len]);
            let pairs = from[HISTORY..]
                .iter()
                .zip(&from[HISTORY - layout.channels..]);
            for (difference, (&word, &earlier)) in to.iter_mut().zip(pairs) {
                *difference = word - earlier;
            }
            from.copy_within(TILE.., 0);
        }
        let words = &tiles[layout.order][HISTORY..][..len];
        let planes: &mut [_; WIDTH] = planes.first_chunk_mut().expect("a plane for each byte");
        let mut planes = planes
            .each_mut()
            .map(|plane| &mut plane[index * TILE..][..len]);
        for (at, &word) in words.iter().enumerate() {
            for (byte, plane) in planes.iter_mut().enumerate() {
                plane[at] = (word + bias).0.byte(byte);
            }
        }
    }
}

#[inline(always)]
pub fn merge<T: Word<WIDTH>, const WIDTH: usize>(
    layout: Layout,
    planes: &[&[u8]],
    values: &mut [u8],
) where
    Wrapping<T>: Add<Output = Wrapping<T>> + Sub<Output = Wrapping<T>>,
{
    let mut tile: Tile<T> = [Wrapping::default(); _];
    let mut histories = [[Wrapping::default(); HISTORY]; MAX_ORDER];
    let bias = bias(layout);
    for (index, values) in values.as_chunks_mut().0.chunks_mut(TILE).enumerate() {
        let len = values.len();
        let planes: [_; WIDTH] = std::array::from_fn(|byte| &planes[byte][index * TILE..][..len]);
        for (at, bytes) in values.iter_mut().enumerate() {
            for (byte, plane) in bytes.iter_mut().zip(planes) {
                *byte = plane[at];
            }
        }
        if layout.order > 0 {
            for (word, &bytes) in tile[HISTORY..].iter_mut().zip(&*values) {
                *word = Wrapping(T::from_bytes(bytes)) - bias;
            }
            for history in &mut histories[..layout.order] {
                tile[..HISTORY].copy_from_slice(history);
                accumulate(
                    &mut tile[HISTORY - layout.channels..][..layout.channels + len],
                    layout.channels,
                );
                history.copy_from_slice(&tile[TILE..]);
            }
            for (bytes, word) in values.iter_mut().zip(&tile[HISTORY..]) {
                *bytes = word.0.to_bytes();
            }
        }
        if layout.rotates_sign {
            for bytes in &mut *values {
                *bytes = T::from_bytes(*bytes)
                    .rotated(8 * WIDTH as u32 - 1)
                    .to_bytes();
            }
        }
        if layout.is_big_endian {
            for bytes in values {
                *bytes = T::from_bytes(*bytes).swapped().to_bytes();
            }
        }
    }
}

#[inline(always)]
fn bias<T: Word<WIDTH>, const WIDTH: usize>(layout: Layout) -> Wrapping<T> {
    let byte = if layout.order > 0 { BIAS_BYTE } else { 0 };
    Wrapping(T::from_bytes([byte; WIDTH]))
}

/// Adds to each word the one `channels` before it. A channel at a time keeps its sum in a register.
#[inline(always)]
fn accumulate<T: Copy + Add<Output = T>>(words: &mut [T], channels: usize) {
    if channels == 1 {
        let mut sum = words[0];
        for word in &mut words[1..] {
            sum = sum + *word;
            *word = sum;
        }
        return;
    }
    for channel in 0..channels {
        let mut sum = words[channel];
        for word in words[channel..].iter_mut().step_by(channels).skip(1) {
            sum = sum + *word;
            *word = sum;
        }
    }
}
