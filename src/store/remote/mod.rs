//! Archives on web servers and in object storage.
//!
//! Every request blocks the thread that makes it. The reader's fetchers give the parallelism, so
//! there is no second runtime, and nothing here that a `fork` leaves without its threads.

mod client;
mod download;
mod endpoint;
mod fault;
mod part_size;
mod prefix;
mod proxy;
mod retry;
mod s3;
mod transport;
mod upload;
pub mod url;
mod web;

pub use download::{Opened, open};
pub use prefix::Prefix;
pub use {part_size::SizeHint, upload::SizeEstimate, upload::Upload};

/// The value of an environment variable. An empty one counts as not set.
fn variable(name: &str) -> Option<String> {
    let value = std::env::var_os(name).filter(|value| !value.is_empty())?;
    Some(value.to_string_lossy().into_owned())
}
