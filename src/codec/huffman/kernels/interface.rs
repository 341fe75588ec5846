//! What every backend provides, and the sizes that it and its callers agree on.
//!
//! Kernels work in whole blocks of [`BLOCK`] symbols, or pairs of blocks when decoding, and have no
//! tails: callers round counts up, and ignore what comes of the extra symbols. Every kernel is safe
//! to call with any arguments. It checks lengths that bound its accesses whatever the data, and
//! panics if they fall short.

pub(super) use crate::codec::huffman::histogram::Counts;
pub(super) use crate::codec::huffman::memory::Lookahead;

/// The kernels that encode take multiples of this many symbols.
pub const BLOCK: usize = 64;

/// The kernels that decode give multiples of this many symbols.
pub const PAIR: usize = 2 * BLOCK;

/// The most bits in a group's index.
pub const MAX_WIDTH: usize = 7;

/// The symbols of a group, then anything up to the size of the widest.
pub type GroupSymbols = [u8; 1 << MAX_WIDTH];

/// Bit `s % 64` of word `s / 64` says whether symbol `s` is a member.
pub type SymbolSet = [u64; 4];

/// The bytes that must be readable after a kernel's input.
pub const READ_MARGIN: usize = 64;

/// The bytes that a kernel may overwrite after its output bits.
pub const WRITE_MARGIN: usize = 64;

/// The scratch memory that counting needs besides twice its input.
pub const HISTOGRAM_MARGIN: usize = 2048;

/// Bits are numbered from the lowest of the first byte.
pub(in crate::codec::huffman) trait Kernels: Copy {
    /// The ones in the first `len` of `bytes`. It is quicker where more bytes follow them.
    fn count_ones(self, bytes: &[u8], len: usize) -> usize;

    /// Fills `out` with the next byte of `left` for each 0 in `bitmap`, and of `right` for each 1.
    /// Both must be as long as `out` and a [`READ_MARGIN`]. May fetch a cache line from `ahead`
    /// for each [`PAIR`].
    fn merge(self, bitmap: &[u8], left: &[u8], right: &[u8], out: &mut [u8], ahead: Lookahead);

    /// [`merge`](Self::merge) where every byte on the left is `symbol`.
    fn merge_with_symbol(
        self,
        bitmap: &[u8],
        symbol: u8,
        right: &[u8],
        out: &mut [u8],
        ahead: Lookahead,
    );

    /// Fills `out` with the `symbols` at the indexes in `bits`, each of 1 to 7 bits' `width`.
    fn unpack(self, bits: &[u8], width: usize, symbols: &GroupSymbols, out: &mut [u8]);

    /// Counts the bytes of `input`, which may have any length. `scratch` must be twice as long,
    /// and [`HISTOGRAM_MARGIN`] more. May fetch about as many bytes from after `input`.
    fn histogram(self, input: &[u8], scratch: &mut [u8]) -> Counts;

    /// Writes `ranks[symbol]` to `out` for each of `symbols`. `rows` must have bit `symbol / 16`
    /// set for all of them.
    fn translate(self, symbols: &[u8], ranks: &[u8; 256], rows: u16, out: &mut [u8]);

    /// The inverse of [`merge`](Self::merge). Ranks below `pivot` get a 0 in `bitmap` and go to the
    /// start of `children`; the others get a 1 and go to `right_at`.
    ///
    /// Up to a block of bytes after either child is overwritten. There must be room for all of
    /// `ranks` at `right_at`. May fetch a quarter as many bytes from `ahead`.
    fn split(
        self,
        ranks: &[u8],
        pivot: u8,
        bitmap: &mut [u8],
        children: &mut [u8],
        right_at: usize,
        ahead: Lookahead,
    );

    /// [`split`](Self::split) where only the right child is wanted.
    fn split_off_right(self, ranks: &[u8], pivot: u8, bitmap: &mut [u8], right: &mut [u8]);

    /// Writes the low `width` bits of `rank - first` for each of `ranks`.
    fn pack(self, ranks: &[u8], first: u8, width: usize, bits: &mut [u8]);

    /// Word by word, gathers the bits of `set` at the places of `members` into the low bits.
    fn extract_bits(self, set: &SymbolSet, members: &SymbolSet) -> [u64; 4];

    /// The inverse of [`extract_bits`](Self::extract_bits).
    fn deposit_bits(self, bits: &[u64; 4], members: &SymbolSet) -> SymbolSet;

    /// Writes the members of `set` in rising order. What follows them is overwritten.
    fn list_symbols(self, set: &SymbolSet, out: &mut [u8; 256]);
}

/// Work that is written once and compiled for each backend.
///
/// `run`, and what it calls on its hot path, should be `#[inline(always)]`: only code that lands
/// inside the backend's entry point may use the backend's instructions.
pub(in crate::codec::huffman) trait Job {
    type Output;

    fn run(self, kernels: impl Kernels) -> Self::Output;
}

/// Calls `function::<WIDTH>` for a width that is known only at run time.
macro_rules! with_width {
    ($width:expr, $function:ident($($argument:expr),*)) => {
        match $width {
            1 => $function::<1>($($argument),*),
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            width => panic!("no group has indexes of {width} bits"),
        }
    };
}
pub(super) use with_width;
