//! Archives on web servers and in object storage.
//!
//! Every request blocks the thread that makes it. The reader's fetchers give the parallelism, so
//! there is no second runtime, and nothing here that a `fork` leaves without its threads.

// Only `Destination` writes, and that comes with the other formats.
#![cfg_attr(not(feature = "tar"), allow(dead_code))]

mod client;
mod download;
mod fault;
mod s3;
mod upload;
pub mod url;

pub use download::{Opened, open};
#[cfg(feature = "tar")]
pub use {download::Object, upload::Upload};
