//! Other archive formats, in and out: bytes on one side, and entries with their content on the other.

pub mod compression;
pub mod input;
pub mod intake;
pub mod member;
pub mod tar;
#[cfg(feature = "zip")]
pub mod zip;

/// The error says what is wrong with the bytes, as a clause.
type Parsed<T> = Result<T, &'static str>;
