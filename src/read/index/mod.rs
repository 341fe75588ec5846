//! What an archive holds: each segment's index, and which of their entries count.

pub mod catalog;
pub mod changes;
pub mod children;
mod chunks;
pub mod links;
pub mod merge;
mod pages;
pub mod rebuild;
pub mod run;
pub mod segment;
pub mod selected;
mod trailers;
mod unlisted;
pub mod wanted;
