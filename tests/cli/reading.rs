//! The one reader: its store, its index, and its likeness for files and pipes.

mod grep;
mod hash;
mod histories;
mod properties;
mod sharing;
