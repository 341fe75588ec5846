//! Writing a segment: the calling thread plans, the pool reads and codes, and one thread writes.
//!
//! | Stage | Files |
//! |---|---|
//! | Choose | `inputs`, `snapshot_inputs`, `paths`, `repeats`, `update`, `own_files` |
//! | Plan | `planner`, `disk_state`, `hard_links`, `scope`, `batcher`, `batch` |
//! | Read | `batch_reader`, `confirm`, `serial_read`, `attributes` |
//! | Code | `worker`, `dedup` |
//! | Write | `new_archive`, `assembly`, `assemble`, `index`, `segment`, `packs`, `frames`, `parity` |
//! | Build on earlier segments | `prior_segments`, `reuse`, `relay` |
//!
//! `members` uses the first three stages to give the same paths to another format, and `preview`
//! the first two for a dry run.

mod assemble;
mod assembly;
mod attributes;
mod batch;
mod batch_reader;
mod batcher;
mod confirm;
mod dedup;
mod disk_state;
mod frames;
mod hard_links;
mod index;
mod inputs;
mod keys;
#[cfg(feature = "tar")]
mod members;
mod new_archive;
mod options;
mod own_files;
mod packs;
mod parity;
mod paths;
mod planner;
#[cfg(feature = "tar")]
mod preview;
mod prior_segments;
mod relay;
#[cfg(feature = "tar")]
mod repeats;
mod reuse;
mod scope;
mod segment;
mod serial_read;
#[cfg(feature = "remote")]
mod size_bound;
#[cfg(feature = "backup")]
mod snapshot_inputs;
mod stream;
#[cfg(feature = "cluster")]
mod survey;
mod update;
mod worker;
mod writer;

pub(crate) use inputs::Inputs;
#[cfg(feature = "cli")]
pub use keys::refuse_plain_replacement;
#[cfg(feature = "tar")]
pub(crate) use new_archive::open_output;
pub(crate) use new_archive::start_folder;
pub use options::CreateOptions;
pub(crate) use prior_segments::{PriorSegment, PriorSegments, SegmentPlan};
pub(crate) use reuse::Reuse;
#[cfg(feature = "remote")]
pub(crate) use size_bound::size_bound;
pub use stream::StreamWriter;
#[cfg(feature = "cluster")]
pub(crate) use survey::survey;
pub(crate) use update::{Baseline, Purpose};
pub use writer::ArchiveWriter;
pub(crate) use {batch::MAX_BATCH_WEIGHT, parity::percent_of, relay::RelayedBlock};
pub(crate) use {batch::PartSource, batcher::Batcher};
#[cfg(feature = "tar")]
pub(crate) use {members::read_paths, own_files::OwnFiles, preview::preview_paths};
