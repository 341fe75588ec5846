//! The transform with AVX-512, in one pass over groups of 64 values.
//!
//! Byte permutations with computed indices do the transposing, the change of byte order and the
//! shifts between channels, so one routine serves every layout of a width.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::array::from_fn;
use std::mem::transmute;

use crate::codec::cpu::{Backend, BackendKind};
use crate::codec::planes::layout::{BIAS_BYTE, Layout, MAX_ORDER, Width};

const VECTOR: usize = 64;

/// Proof that the processor has the instructions of [`BackendKind::Avx512`].
#[derive(Clone, Copy)]
pub struct Avx512(());

impl Avx512 {
    pub fn new(backend: Backend) -> Option<Self> {
        (backend.kind() == BackendKind::Avx512).then_some(Self(()))
    }

    pub fn split(self, layout: Layout, values: &[u8], planes: &mut [&mut [u8]]) {
        let split = match layout.width {
            Width::Two => split::<2>,
            Width::Four => split::<4>,
            Width::Eight => split::<8>,
        };
        // SAFETY: `self` proves that the features are present.
        unsafe { split(layout, values, planes) }
    }

    pub fn merge(self, layout: Layout, planes: &[&[u8]], values: &mut [u8]) {
        let merge = match layout.width {
            Width::Two => merge::<2>,
            Width::Four => merge::<4>,
            Width::Eight => merge::<8>,
        };
        // SAFETY: `self` proves that the features are present.
        unsafe { merge(layout, planes, values) }
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
fn split<const WIDTH: usize>(layout: Layout, values: &[u8], planes: &mut [&mut [u8]]) {
    let (byte_order, bias) = (byte_order::<WIDTH>(layout), bias(layout));
    let one_stride_back = indices(|at| VECTOR + at - layout.stride());
    let halves = [indices(|at| 2 * at), indices(|at| 2 * at + 1)];
    let mut before = [_mm512_setzero_si512(); MAX_ORDER];
    for (index, group) in values.chunks(WIDTH * VECTOR).enumerate() {
        let mut vectors = [_mm512_setzero_si512(); WIDTH];
        for (part, vector) in vectors.iter_mut().enumerate() {
            let mut words = load(group.get(part * VECTOR..).unwrap_or_default());
            words = _mm512_shuffle_epi8(words, byte_order);
            if layout.rotates_sign {
                words = rotate_left::<WIDTH>(words);
            }
            for (order, before) in before.iter_mut().enumerate() {
                if order < layout.order {
                    let earlier = _mm512_permutex2var_epi8(*before, one_stride_back, words);
                    (*before, words) = (words, subtract::<WIDTH>(words, earlier));
                }
            }
            *vector = add::<WIDTH>(words, bias);
        }
        // Each round puts the even bytes before the odd ones.
        for _ in 0..WIDTH.ilog2() {
            let from = vectors;
            for (part, vector) in vectors.iter_mut().enumerate() {
                let (first, half) = (2 * part % WIDTH, halves[2 * part / WIDTH]);
                *vector = _mm512_permutex2var_epi8(from[first], half, from[first + 1]);
            }
        }
        for (plane, vector) in planes[..WIDTH].iter_mut().zip(vectors) {
            store(&mut plane[index * VECTOR..][..group.len() / WIDTH], vector);
        }
    }
}

#[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
fn merge<const WIDTH: usize>(layout: Layout, planes: &[&[u8]], values: &mut [u8]) {
    let (byte_order, bias) = (byte_order::<WIDTH>(layout), bias(layout));
    let sums = RunningSums::new(layout.stride());
    let halves = [0, VECTOR / 2].map(|half| indices(|at| half + at / 2 + at % 2 * VECTOR));
    let mut before = [_mm512_setzero_si512(); MAX_ORDER];
    for (index, group) in values.chunks_mut(WIDTH * VECTOR).enumerate() {
        let mut vectors = [_mm512_setzero_si512(); WIDTH];
        for (vector, plane) in vectors.iter_mut().zip(&planes[..WIDTH]) {
            *vector = load(&plane[index * VECTOR..][..group.len() / WIDTH]);
        }
        // Each round interleaves the first half of the bytes with the second.
        for _ in 0..WIDTH.ilog2() {
            let from = vectors;
            for (part, vector) in vectors.iter_mut().enumerate() {
                let (first, half) = (part / 2, halves[part % 2]);
                *vector = _mm512_permutex2var_epi8(from[first], half, from[first + WIDTH / 2]);
            }
        }
        for (part, vector) in vectors.into_iter().enumerate() {
            let mut words = subtract::<WIDTH>(vector, bias);
            for (order, before) in before.iter_mut().enumerate() {
                if order < layout.order {
                    words = sums.after::<WIDTH>(*before, words);
                    *before = words;
                }
            }
            if layout.rotates_sign {
                words = rotate_right::<WIDTH>(words);
            }
            let place = group.get_mut(part * VECTOR..).unwrap_or_default();
            store(place, _mm512_shuffle_epi8(words, byte_order));
        }
    }
}

/// The permutations that sum each channel along a vector, in steps of doubling length.
struct RunningSums {
    /// The bytes that have one a step before them, and where that one is.
    steps: [(__mmask64, __m512i); 5],
    /// For each byte, the last of its channel in the vector before.
    carried: __m512i,
}

impl RunningSums {
    #[inline(always)]
    fn new(stride: usize) -> Self {
        let mut channel = (0..stride).cycle();
        Self {
            steps: from_fn(|step| {
                let mask = u64::MAX.unbounded_shl((stride << step) as u32);
                (mask, indices(|at| at.wrapping_sub(stride << step)))
            }),
            carried: indices(|_| VECTOR - stride + channel.next().unwrap_or_default()),
        }
    }

    /// The sums of `words`, carrying on from the sums `before`.
    #[inline]
    #[target_feature(enable = "avx512f,avx512bw,avx512vbmi,avx512vbmi2")]
    fn after<const WIDTH: usize>(&self, before: __m512i, mut words: __m512i) -> __m512i {
        for &(mask, back) in &self.steps[..(VECTOR / WIDTH).ilog2() as usize] {
            words = add::<WIDTH>(words, _mm512_maskz_permutexvar_epi8(mask, back, words));
        }
        add::<WIDTH>(words, _mm512_permutexvar_epi8(self.carried, before))
    }
}

#[inline(always)]
fn indices(mut index: impl FnMut(usize) -> usize) -> __m512i {
    let bytes: [u8; VECTOR] = from_fn(|at| index(at) as u8);
    // SAFETY: both types are 64 bytes for which every bit pattern is valid.
    unsafe { transmute(bytes) }
}

/// The shuffle between the layout's byte order and the processor's.
#[inline(always)]
fn byte_order<const WIDTH: usize>(layout: Layout) -> __m512i {
    let flip = if layout.is_big_endian { WIDTH - 1 } else { 0 };
    indices(|at| at ^ flip)
}

#[inline]
#[target_feature(enable = "avx512f")]
fn bias(layout: Layout) -> __m512i {
    _mm512_set1_epi8(if layout.order > 0 { BIAS_BYTE as i8 } else { 0 })
}

/// The first 64 of `bytes`, or all of them and then zeros.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn load(bytes: &[u8]) -> __m512i {
    // SAFETY: the first load has 64 bytes to read, and the mask keeps the second within `bytes`.
    unsafe {
        match bytes.len() {
            VECTOR.. => _mm512_loadu_si512(bytes.as_ptr().cast()),
            len => _mm512_maskz_loadu_epi8((1 << len) - 1, bytes.as_ptr().cast()),
        }
    }
}

/// Writes as much of `vector` as fits at the start of `place`.
#[inline]
#[target_feature(enable = "avx512f,avx512bw")]
fn store(place: &mut [u8], vector: __m512i) {
    // SAFETY: the first store has 64 bytes of room, and the mask keeps the second within `place`.
    unsafe {
        match place.len() {
            VECTOR.. => _mm512_storeu_si512(place.as_mut_ptr().cast(), vector),
            len => _mm512_mask_storeu_epi8(place.as_mut_ptr().cast(), (1 << len) - 1, vector),
        }
    }
}

/// Defines an operation on words of `WIDTH` bytes from its forms for 2, 4 and 8.
macro_rules! by_width {
    ($name:ident($($argument:ident),*): $two:expr, $four:expr, $eight:expr) => {
        #[inline]
        #[target_feature(enable = "avx512f,avx512bw,avx512vbmi2")]
        fn $name<const WIDTH: usize>($($argument: __m512i),*) -> __m512i {
            match WIDTH {
                2 => $two,
                4 => $four,
                _ => $eight,
            }
        }
    };
}

by_width!(add(a, b): _mm512_add_epi16(a, b), _mm512_add_epi32(a, b), _mm512_add_epi64(a, b));
by_width!(subtract(a, b): _mm512_sub_epi16(a, b), _mm512_sub_epi32(a, b), _mm512_sub_epi64(a, b));
by_width!(rotate_left(a):
    _mm512_shldi_epi16::<1>(a, a), _mm512_rol_epi32::<1>(a), _mm512_rol_epi64::<1>(a));
by_width!(rotate_right(a):
    _mm512_shrdi_epi16::<1>(a, a), _mm512_ror_epi32::<1>(a), _mm512_ror_epi64::<1>(a));
