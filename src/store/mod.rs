//! Where an archive's bytes live.

pub mod origin;
