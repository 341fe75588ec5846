//! Delivering what is in blocks: in order, or to wherever each piece goes.

pub mod blocks;
pub mod entry_reader;
pub mod extent_index;
pub mod ordered;
#[cfg(feature = "search")]
pub mod parallel;
pub mod scatter;
pub mod spill;
