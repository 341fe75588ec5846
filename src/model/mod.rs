//! The values that every other module uses: entries, their names, selections and errors.

pub mod entry;
pub mod error;

pub mod glob;
pub mod keys;
#[cfg(feature = "tar")]
pub mod member;
#[cfg(feature = "backup")]
pub mod moment;
pub mod name;
pub mod remedy;
pub mod select;
pub mod time;
