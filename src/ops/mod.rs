//! The operations on whole archives.

pub mod append;
mod appender;
#[cfg(feature = "backup")]
pub mod backup;
pub mod cat;
mod change;
mod check;
#[cfg(feature = "cluster")]
pub mod cluster;
#[cfg(feature = "tar")]
pub mod convert;
pub mod create;
pub mod diff;
pub mod extract;
#[cfg(feature = "search")]
pub mod grep;
#[cfg(feature = "search")]
pub mod hash;
pub mod history;
mod keys;
pub mod layout;
mod locked;
#[cfg(feature = "mount")]
pub mod mount;
#[cfg(feature = "backup")]
pub mod prune;
#[cfg(feature = "backup")]
pub mod remove;
pub mod repair;
mod rewrite;
mod sync;
pub mod verify;
mod volumes;
