//! Where an archive's bytes live: a file, memory, a pipe, a temporary copy of a pipe, a server, or a
//! folder of volumes.

pub mod archive_context;
mod cached_ends;
pub mod destination;
pub mod fetch;
pub mod folder;
pub mod input;
pub mod lock;
pub mod patchwork;
pub mod pending;
mod read_ahead;
pub mod read_at;
pub mod recording;
#[cfg(feature = "remote")]
pub mod remote;
pub mod spool;
pub mod storage;
pub mod temporary;
