//! Records: the form in which both entry frames and index pages hold entries.
//!
//! A record is an entry, or one part of an entry that is too long for one. Every part repeats the
//! metadata, so that it can be understood when the others are lost. A frame keeps its records in
//! three columns (paths, fields, and lengths with checksums), which compress better than rows.

mod decode;
mod encode;
mod fields;
mod parts;
mod rules;
#[cfg(test)]
mod tests;

pub use decode::{RecordCursor, decode, first_path};
pub use encode::RecordWriter;
pub use parts::{Joiner, Record};
pub use rules::check;
