//! The operations on whole archives.

pub mod append;
pub mod cat;
mod check;
pub mod diff;
pub mod extract;
pub mod layout;
pub mod repair;
pub mod verify;
