//! Writing tar, zip and plain compressed files, and copying between any two formats.
//!
//! Every source of entries (an archive, a tar or zip file, the disk) gives them to a `MemberSink`,
//! and every format has such a sink.

mod any_stream;
mod archive_sink;
mod copy;
mod dry_run;
mod export;
mod foreign_sink;
mod format;
mod order;
mod output;
mod plain;

pub use any_stream::{AnyStreamReader, cat_compressed};
pub use dry_run::create_dry_run;
pub use output::Output;
pub use plain::compress_as;
