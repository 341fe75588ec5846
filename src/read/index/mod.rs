//! What an archive holds: each segment's index, and which of their entries count.

pub mod catalog;
pub mod changes;
pub mod children;
mod choice;
pub mod gaps;
pub mod history;
mod layer;
pub mod links;
mod listing;
pub mod merge;
mod noted_frames;
mod overlap;
pub mod packs;
mod pages;
pub mod rebuild;
pub mod run;
pub mod segment;
pub mod selected;
pub mod table;
mod trailers;
mod unlisted;
pub mod wanted;
