//! The columns method: a list of tables, the bytes outside them, and each table's columns.
//!
//! `encoder` decides which tables to take, `plan` and `keys` how to code each column, and `writer`
//! writes them. `decoder`, `reader`, `entries` and `merge` read them back. `fields` and `sequence`
//! hold both directions of the small forms.

mod arena;
mod decoder;
mod encoder;
mod entries;
mod estimate;
mod fields;
mod keys;
mod merge;
mod plan;
mod reader;
mod sequence;
mod writer;

pub use decoder::ColumnarDecoder;
pub use encoder::{ColumnarEncoder, memory};
