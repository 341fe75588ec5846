//! Which entries count.

pub mod catalog;
pub mod merge;
pub mod rebuild;
