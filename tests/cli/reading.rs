//! The one reader: its store, its index, and its likeness for files and pipes.

mod histories;
mod properties;
mod sharing;
