//! What goes through the pipeline: batches of parts of entries, each at most one block.

use std::sync::Arc;

use super::confirm::SplitFile;
use crate::format::records::Record;
use crate::model::entry::Extents;
use crate::runtime::buffer::Buffer;
use crate::runtime::object_pool::Pooled;
use crate::sys::location::Location;
use crate::sys::status::Status;

/// In a part's extents: the block of the part's own batch, which has no number yet. Any other
/// number there is that of an earlier batch, or of a borrowed block.
pub const OWN_BLOCK: u32 = u32::MAX - 1;

/// The memory that one batch's entries may take, which a reader needs too.
pub const MAX_BATCH_WEIGHT: usize = 8 << 20;

/// A regular file as the planner saw it. Its name is the last component of its entry's path.
#[derive(Clone)]
pub struct DiskFile {
    pub parent: Arc<Location>,
    pub status: Status,
}

/// Where a part's content comes from.
#[derive(Clone)]
pub enum PartSource {
    /// The batch's own buffer, if there is any content.
    Batch,
    /// A file that is all in this part, to be opened and read by the worker.
    Disk(DiskFile),
    /// A file that is in several parts, each to be read by its worker.
    Split(Box<SplitFile>),
    /// A file that was not what the planner saw, or that the worker had no room for. It goes back
    /// to the planner, to be read once all else has been.
    Postponed(DiskFile),
    /// The earlier entry with the same link number.
    FirstName,
    /// Like `FirstName`. If that name was postponed, this one is too.
    FirstNameOnDisk(DiskFile),
    /// An unchanged file in the blocks of earlier segments. The workers do not see its extents.
    Borrowed { extents: Extents, checksum: u32 },
    /// Blocks that its extents name by their numbers in the segment.
    Placed,
}

#[derive(Clone)]
pub struct Part {
    /// The record's status and checksum are those of this part alone.
    pub record: Record,
    pub source: PartSource,
    /// Why the status is not whole, if that is news.
    pub trouble: Option<Box<str>>,
}

#[derive(Default)]
pub struct Batch {
    pub parts: Vec<Part>,
    /// The bytes of content.
    pub len: usize,
    /// The parts that bring content of their own.
    pub files: usize,
    pub data: Option<Pooled<Buffer>>,
    /// A batch has its content in `data` or on the disk, never both.
    pub reads_disk: bool,
    pub weight: usize,
}
