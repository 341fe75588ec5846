//! Records which variants of the block methods the reader meets, so that a test can require an
//! archive to have them all.

use std::cell::RefCell;
use std::collections::BTreeSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Variant {
    /// A list of values in a table, by its kind.
    List(u8),
    /// A list of numbers in which some values do not fit the pattern.
    Exceptions,
    /// A pattern that drops trailing zeros.
    OptionalPlaces,
    /// A sequence of integers, by its predictor and its number of keys.
    Predictor(u8, u8),
    SparseResiduals,
    /// A sorted block whose streams share Huffman tables.
    GroupedStreams,
    SeparateStreams,
    /// A section whose literals are differences, by its offset code.
    Differences(u8),
}

thread_local! {
    static MET: RefCell<BTreeSet<Variant>> = RefCell::default();
}

pub(super) fn record(variant: Variant) {
    MET.with_borrow_mut(|met| met.insert(variant));
}

/// The variants in the blocks that `read` decodes on this thread.
pub fn met_by(read: impl FnOnce()) -> BTreeSet<Variant> {
    MET.take();
    read();
    MET.take()
}
