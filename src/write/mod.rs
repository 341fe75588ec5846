//! Writing a segment: the calling thread plans, the pool reads and codes, and one thread writes.
//!
//! | Stage | Files |
//! |---|---|
//! | Choose | `inputs`, `paths`, `update`, `own_files` |
//! | Plan | `planner`, `hard_links`, `batcher`, `batch` |
//! | Read | `gather`, `confirm`, `serial_read`, `attributes` |
//! | Code | `worker`, `dedup` |
//! | Write | `assemble`, `index`, `segment`, `parity` |

mod assemble;
mod attributes;
mod batch;
mod batcher;
mod confirm;
mod dedup;
mod file;
mod gather;
mod hard_links;
mod index;
mod inputs;
mod options;
mod own_files;
mod parity;
mod paths;
mod planner;
mod segment;
mod serial_read;
mod stream;
mod update;
mod worker;
mod writer;

pub(crate) use batch::PartSource;
pub(crate) use batcher::Batcher as Feed;
pub use file::create;
pub(crate) use file::write_file;
pub(crate) use inputs::Inputs;
pub use options::CreateOptions;
pub use stream::StreamWriter;
pub(crate) use update::Baseline;
pub use writer::ArchiveWriter;
