//! The operations on whole archives.

pub mod append;
pub mod cat;
mod check;
#[cfg(feature = "tar")]
pub mod convert;
pub mod diff;
pub mod extract;
pub mod layout;
#[cfg(feature = "mount")]
pub mod mount;
pub mod repair;
pub mod verify;
