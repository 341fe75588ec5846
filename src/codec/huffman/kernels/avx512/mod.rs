//! The kernels for AVX-512 with VBMI2, a whole block in each step.
//!
//! Expanding and compressing stay in registers and merge into their own source. On Zen 4 the
//! compress that writes to memory is microcoded, and the zeroing forms wait for the old value of
//! their destination.

#![allow(unsafe_code)]

mod groups;
mod histogram;
mod nodes;
mod vectors;

use super::avx2::sets::{deposit_bits, extract_bits};
use groups::{list_symbols, pack, translate, unpack};
use histogram::histogram;
use nodes::{count_ones, merge, split};

super::vector_backend::define!(
    Avx512,
    "avx2,bmi1,bmi2,lzcnt,popcnt,avx512f,avx512bw,avx512vl,avx512vbmi,avx512vbmi2,avx512vpopcntdq"
);
