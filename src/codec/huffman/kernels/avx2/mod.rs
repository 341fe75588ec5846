//! The kernels for AVX2. Its byte shuffle works within 16-byte lanes, so each step does two
//! independent runs of 16 symbols.

#![allow(unsafe_code)]

mod groups;
mod histogram;
mod merge;
pub mod sets;
mod split;
mod vectors;

use groups::{pack, translate, unpack};
use histogram::histogram;
use merge::{count_ones, merge};
use sets::{deposit_bits, extract_bits, list_symbols};
use split::split;

super::vector_backend::define!(Avx2, "avx2,bmi1,bmi2,lzcnt,popcnt");
