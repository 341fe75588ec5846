//! Reading frames whose places are known: fetching, decoding, caching and reading ahead.
//!
//! Blocks and index pages both come this way. A frame that is wanted gets a [`Slot`], which whoever
//! needs it first fills, and which all who want the frame meanwhile share.

mod cache;
mod queue;
mod reader;
mod slot;
mod span;

pub use queue::FrameQueue;
pub use reader::{FrameReader, FrameSource};
pub use slot::{Decoded, Slot};
pub use span::{FrameSpan, are_sound_frames};
