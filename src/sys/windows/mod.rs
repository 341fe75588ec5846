//! The calls of Windows. Each public name has a twin in `unix`, which explains it.
//!
//! Like `openat`, `NtCreateFile` opens a name within an open directory. That keeps a path from being
//! parsed by Win32, from leading through a junction, and from being limited to 260 characters.

pub mod attributes;
pub mod blocking;
pub mod content;
pub mod devices;
pub mod directory;
pub mod error;
pub mod files;
pub mod handle;
pub mod links;
pub mod locks;
pub mod metadata;
mod naming;
mod nt;
mod open;
pub mod process;
mod security;
#[cfg(feature = "remote")]
pub mod shell;
#[cfg(feature = "cli")]
pub mod standard_streams;
pub mod status;
pub mod users;
