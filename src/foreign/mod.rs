//! Other archive formats, in and out.

#[cfg(feature = "tar")]
pub mod tar;
