//! Compiles a closure for an instruction set, in a function that has a name of its own.
//!
//! The functions are declared where the macros are used. A profile therefore shows each hot loop
//! under the path of the function around it, then the name it was given, then the instruction set.
#![allow(unsafe_code)]

/// One function for each set of target features. Each does nothing but run `work`.
pub trait HotLoop {
    fn baseline<R>(work: impl FnOnce() -> R) -> R;

    /// # Safety
    /// The processor must support `BackendKind::Avx2`.
    #[cfg(target_arch = "x86_64")]
    unsafe fn avx2<R>(work: impl FnOnce() -> R) -> R;

    /// # Safety
    /// The processor must support `BackendKind::Avx512`.
    #[cfg(target_arch = "x86_64")]
    unsafe fn avx512<R>(work: impl FnOnce() -> R) -> R;
}

/// Evaluates `$body` in a function called `$name`, so that its loop has all the registers to itself.
/// Whatever the body inlines is compiled with the instruction set of `$simd`.
macro_rules! apart {
    ($simd:expr, $name:ident, $body:expr) => {{
        #[allow(non_camel_case_types)]
        struct $name {}
        #[allow(unsafe_code)]
        impl $crate::codec::lz::simd::HotLoop for $name {
            #[inline(never)]
            fn baseline<R>(work: impl FnOnce() -> R) -> R {
                work()
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(never)]
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
            unsafe fn avx2<R>(work: impl FnOnce() -> R) -> R {
                work()
            }

            #[cfg(target_arch = "x86_64")]
            #[inline(never)]
            #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
            #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi,avx512vbmi2")]
            unsafe fn avx512<R>(work: impl FnOnce() -> R) -> R {
                work()
            }
        }
        $crate::codec::lz::simd::Simd::run_as(
            $simd,
            $name {},
            #[inline(always)]
            || $body,
        )
    }};
}
pub(crate) use apart;

/// Evaluates `$body` as [`apart!`] does, with `$simd` bound to the `Simd` of `$isa`.
macro_rules! dispatch {
    ($isa:expr, |$simd:pat_param| $body:expr) => {{
        use $crate::codec::lz::simd::{Baseline, Isa, dispatch};
        match $isa {
            Isa::Portable => dispatch!(@with Baseline, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(proof) => dispatch!(@with proof, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(proof) => dispatch!(@with proof, $simd, $body),
            #[cfg(all(target_arch = "aarch64", target_endian = "little"))]
            Isa::Neon(proof) => dispatch!(@with proof, $simd, $body),
        }
    }};
    (@with $proof:expr, $simd:pat_param, $body:expr) => {
        $crate::codec::lz::simd::apart!($proof, dispatched, {
            let $simd = $proof;
            $body
        })
    };
}
pub(crate) use dispatch;
