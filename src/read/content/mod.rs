//! Delivering what is in blocks: in order, or to wherever each piece goes.

pub mod blocks;
pub mod entry_reader;
pub mod ordered;
pub mod scatter;
