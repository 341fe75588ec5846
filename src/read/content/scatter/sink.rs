//! What takes the content that is scattered.

use crate::model::entry::{Entry, Extent};
use crate::model::error::Result;
use crate::read::scan::Frame;
use crate::runtime::io_threads::Calls;

/// Where content goes. An error from it ends the whole operation.
pub trait Sink: Send + Sync + 'static {
    /// What was decided about an entry when it was admitted.
    type Target: Send + Sync + 'static;
    /// What is kept about a file between its pieces.
    type Open: Default + Send + Sync + 'static;
    /// What a job keeps from one entry to the next.
    type Local: Default;

    /// Whether a small file that has several pieces is worth putting together for `close`.
    const WANTS_SMALL_FILES_WHOLE: bool = false;

    /// The calls to the file system that the sink makes for each entry, if it makes any. Where they are
    /// slow, several threads share a job's entries, each with a `Local` of its own.
    const CALLS: Option<Calls> = None;

    /// Runs on the thread that offers the entries, before each job is queued.
    fn before_job(&self) -> Result<()> {
        Ok(())
    }

    /// Takes a piece of a file that has several, or holes. `entry` has only its metadata.
    fn write(
        &self,
        local: &mut Self::Local,
        file: FileInPieces<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()>;

    /// Ends an entry, whose status now says whether all of it came, and came right. It is for the sink
    /// to warn of one that did not.
    fn close(
        &self,
        local: &mut Self::Local,
        entry: &Entry,
        target: Self::Target,
        content: Content<Self::Open>,
    ) -> Result<()>;

    /// Like `close`, for a sink that may want [`Scatter::adopt`](super::Scatter::adopt) to finish the entry.
    fn close_parts(
        &self,
        local: &mut Self::Local,
        entry: &Entry,
        target: Self::Target,
        parts: WrittenParts<Self::Open>,
    ) -> Result<()> {
        self.close(local, entry, target, Content::Written(parts.open))
    }

    /// Has a last look at a block from a pipe, whose pieces have all been delivered.
    fn end_block(&self, _local: &Self::Local, _block: &Frame) -> Result<()> {
        Ok(())
    }

    /// Does what a job has put off until all of its entries were closed.
    fn end_job(&self, _local: Self::Local) -> Result<()> {
        Ok(())
    }
}

/// A file whose pieces are arriving.
pub struct FileInPieces<'a, S: Sink + ?Sized> {
    pub entry: &'a Entry,
    pub target: &'a S::Target,
    pub open: &'a S::Open,
}

pub enum Content<'a, Open> {
    /// The whole content; or, if the entry is not whole, all that there is.
    Here(&'a [u8]),
    /// The content went to `write`, except for holes and what is lost.
    Written(Open),
}

/// What has been written of a file.
pub struct WrittenParts<Open> {
    pub open: Open,
    /// In order of position.
    pub pieces: Vec<Delivered>,
}

#[derive(Clone, Copy)]
pub struct Delivered {
    /// In the file.
    pub position: u64,
    pub extent: Extent,
    pub checksum: u32,
}

impl<Open> WrittenParts<Open> {
    /// The pieces that lie in the extent at `position`.
    pub(super) fn within(&self, position: u64, extent: Extent) -> &[Delivered] {
        let from = |position| {
            self.pieces
                .partition_point(|piece| piece.position < position)
        };
        &self.pieces[from(position)..from(position + extent.len)]
    }

    /// Whether every piece is where `entry` has it.
    pub fn belong_to(&self, entry: &Entry) -> bool {
        let matching = entry.data_extents().map(|(position, extent)| {
            let is_in_place = |piece: &&Delivered| {
                piece.extent.block == extent.block
                    && u64::from(piece.extent.offset) + position
                        == u64::from(extent.offset) + piece.position
                    && piece.extent.range().end <= extent.range().end
            };
            self.within(position, extent)
                .iter()
                .filter(is_in_place)
                .count()
        });
        matching.sum::<usize>() == self.pieces.len()
    }
}
