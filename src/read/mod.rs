//! Getting entries and content out of an archive: by its index, or from front to back.

pub mod archive;
pub mod content;
pub mod folder;
pub mod forward;
pub mod frames;
mod headless;
pub mod index;
#[cfg(feature = "tar")]
pub mod members;
pub mod operation;
#[cfg(test)]
mod samples;
pub mod scan;
mod settled;
pub mod stream;
pub mod unlock;
