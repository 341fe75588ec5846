//! Other archive formats, in and out: bytes on one side, and entries with their content on the other.

pub mod compression;
pub mod filter;
pub mod input;
pub mod member_writer;
pub mod plain;
pub mod tar;
#[cfg(feature = "zip")]
pub mod zip;
