//! Conversion from and to tar.
//!
//! The `tar` crate is not used. It splits pax records at newlines, which attributes and ACLs hold;
//! it knows no pax sparse files; and it reads negative and very large numbers as other numbers.

mod acl;
mod attributes;
mod compression;
mod export;
mod header;
mod import;
mod input;
mod keywords;
mod order;
mod pax;
mod reader;
mod sparse;
mod writer;

pub use import::from_tar;
pub use input::looks_like_tar;

/// The error says what is wrong with the bytes, as a clause.
type Parsed<T> = Result<T, &'static str>;
