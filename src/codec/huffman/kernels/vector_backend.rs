//! The step from a checked [`Backend`](crate::codec::cpu::Backend) to the functions that need it.

/// Defines the type `$kind`, whose [`Kernels`](super::interface::Kernels) are the functions of the same names
/// in the calling module. Those may enable `$features` and no others, and `BackendKind::$kind` must
/// check for all of them.
///
/// `merge` and `split` each serve two kernels, with a const parameter that says whether the left
/// child is in memory.
macro_rules! define {
    ($kind:ident, $features:literal) => {
        /// Exists only on a processor with the features that this backend's functions enable.
        #[derive(Clone, Copy)]
        pub(super) struct $kind(());

        impl $kind {
            pub fn new(backend: $crate::codec::cpu::Backend) -> Option<Self> {
                (backend.kind() == $crate::codec::cpu::BackendKind::$kind).then_some(Self(()))
            }

            pub fn run<J: super::interface::Job>(self, job: J) -> J::Output {
                #[target_feature(enable = $features)]
                fn with_features<J: super::interface::Job>(kernels: $kind, job: J) -> J::Output {
                    job.run(kernels)
                }
                // SAFETY: `self` proves the features.
                unsafe { with_features(self, job) }
            }
        }

        impl super::interface::Kernels for $kind {
            super::vector_backend::forward! {
                // Inlined into the tree walk, a loop would be short of registers, and would have no
                // name of its own in a profile.
                $features, inline(never);
                fn merge(
                    bitmap: &[u8], left: &[u8], right: &[u8], out: &mut [u8],
                    ahead: super::interface::Lookahead
                ) = merge::<true>(bitmap, 0, left, right, out, ahead);
                fn merge_with_symbol(
                    bitmap: &[u8], symbol: u8, right: &[u8], out: &mut [u8],
                    ahead: super::interface::Lookahead
                ) = merge::<false>(bitmap, symbol, &[], right, out, ahead);
                fn unpack(bits: &[u8], width: usize, symbols: &super::interface::GroupSymbols, out: &mut [u8])
                    = unpack(bits, width, symbols, out);
                fn histogram(input: &[u8], scratch: &mut [u8]) -> super::interface::Counts
                    = histogram(input, scratch);
                fn translate(symbols: &[u8], ranks: &[u8; 256], rows: u16, out: &mut [u8])
                    = translate(symbols, ranks, rows, out);
                fn split(
                    ranks: &[u8], pivot: u8, bitmap: &mut [u8], out: &mut [u8], at: usize,
                    ahead: super::interface::Lookahead
                ) = split::<true>(ranks, pivot, bitmap, out, at, ahead);
                fn split_off_right(ranks: &[u8], pivot: u8, bitmap: &mut [u8], right: &mut [u8])
                    = split::<false>(ranks, pivot, bitmap, right, 0, super::interface::Lookahead::at(ranks));
                fn pack(ranks: &[u8], first: u8, width: usize, bits: &mut [u8])
                    = pack(ranks, first, width, bits);
            }

            super::vector_backend::forward! {
                $features, inline(always);
                fn count_ones(bytes: &[u8], len: usize) -> usize = count_ones(bytes, len);
                fn extract_bits(set: &super::interface::SymbolSet, members: &super::interface::SymbolSet) -> [u64; 4]
                    = extract_bits(set, members);
                fn deposit_bits(bits: &[u64; 4], members: &super::interface::SymbolSet) -> super::interface::SymbolSet
                    = deposit_bits(bits, members);
                fn list_symbols(set: &super::interface::SymbolSet, out: &mut [u8; 256])
                    = list_symbols(set, out);
            }
        }
    };
}

macro_rules! forward {
    (
        $features:literal, $inline:meta;
        $(fn $name:ident($($argument:ident: $type:ty),*) $(-> $output:ty)? = $call:expr;)*
    ) => {$(
        #[$inline]
        fn $name(self, $($argument: $type),*) $(-> $output)? {
            #[inline]
            #[target_feature(enable = $features)]
            fn kernel($($argument: $type),*) $(-> $output)? {
                $call
            }
            // SAFETY: `self` proves the features, and the kernels have no other requirement.
            unsafe { kernel($($argument),*) }
        }
    )*};
}

pub(super) use {define, forward};
