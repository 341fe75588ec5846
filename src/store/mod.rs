//! Where an archive's bytes live: a file, memory, a pipe, or a temporary copy of a pipe.

pub mod edges;
pub mod input;
pub mod origin;
pub mod patchwork;
pub mod read_at;
pub mod recording;
pub mod spool;
pub mod storage;
