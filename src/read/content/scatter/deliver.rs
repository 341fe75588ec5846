//! The job that decodes one block, and checks and delivers the pieces in it.

use std::sync::{Arc, Mutex};

use super::sink::{Content, Delivered, FileInPieces, Sink, WrittenParts};
use super::small_file::SmallFile;
use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryStatus, Extent};
use crate::model::error::Result;
use crate::read::frames::{Decoded, FrameReader, Slot};
use crate::read::scan::Frame;
use crate::runtime::locks::lock;

pub enum Delivery<S: Sink> {
    /// An entry with one extent or none.
    Entire(Entry, S::Target),
    /// An extent of a longer file, with its position in that.
    Part(Arc<PartialFile<S>>, u64, Extent),
    /// Lets a job close a file whose parts may all be done.
    Release(Arc<PartialFile<S>>),
}

/// A file whose pieces are on their way. Whoever lets go of it last closes it.
pub struct PartialFile<S: Sink> {
    pub entry: Entry,
    pub target: S::Target,
    pub open: S::Open,
    pub deliveries: Mutex<Deliveries>,
}

/// What has come of the pieces of one file so far.
#[derive(Default)]
pub struct Deliveries {
    pub pieces: Vec<Delivered>,
    /// The pieces that no job has dealt with. Any that are left at the end were dropped by a job
    /// that failed, which is no fault of the archive's.
    pub undelivered: usize,
    pub size: u64,
    pub is_lost: bool,
    /// The part that closes the entry.
    pub last: Option<Entry>,
    /// Where the pieces go, if not to the sink.
    pub in_memory: Option<SmallFile>,
}

impl<S: Sink> Delivery<S> {
    fn extent(&self) -> Option<Extent> {
        match self {
            Self::Entire(entry, _) => entry.extents.first().copied(),
            Self::Part(_, _, extent) => Some(*extent),
            Self::Release(_) => None,
        }
    }

    fn has_checksum(&self) -> bool {
        match self {
            Self::Entire(entry, _) => entry.has_checksum(),
            Self::Part(partial, ..) => partial.entry.has_checksum(),
            Self::Release(_) => false,
        }
    }

    pub fn weight(&self) -> usize {
        match self {
            Self::Entire(entry, _) => entry.weight(),
            _ => size_of::<Self>(),
        }
    }
}

pub fn deliver<S: Sink>(
    sink: &S,
    frames: &FrameReader,
    slot: &Slot,
    from_pipe: Option<&Frame>,
    pieces: Vec<Delivery<S>>,
) -> Result<()> {
    let block = frames.unconfirmed(slot)?;
    let (checksums, whole) = checksums(block, &pieces);
    let bytes = match block {
        Some(block) if frames.confirm(slot, block, || whole)? => block.bytes(),
        _ => &[],
    };
    let deliver_share = |pieces: &mut dyn Iterator<Item = _>| {
        let mut local = S::Local::default();
        deliver_pieces(sink, &mut local, frames, slot, bytes, pieces)?;
        from_pipe.map_or(Ok(()), |frame| sink.end_block(&local, frame))?;
        sink.end_job(local)
    };
    let mut pieces = pieces.into_iter().zip(checksums);
    match S::CALLS {
        Some(calls) => frames
            .archive
            .context
            .io
            .spread(calls, pieces, deliver_share),
        None => deliver_share(&mut pieces),
    }
}

/// Delivers `pieces`, each with its checksum, from the `bytes` of the block in `slot`.
fn deliver_pieces<S: Sink>(
    sink: &S,
    local: &mut S::Local,
    frames: &FrameReader,
    slot: &Slot,
    bytes: &[u8],
    pieces: &mut dyn Iterator<Item = (Delivery<S>, u32)>,
) -> Result<()> {
    let context = &frames.archive.context;
    for (piece, checksum) in pieces {
        context.check_cancelled()?;
        let content = match piece.extent() {
            None => Some(&[][..]),
            Some(extent) if slot.lacks(extent.range(), &frames.archive)? => None,
            Some(extent) => bytes.get(extent.range()),
        };
        context.advance(piece.extent().map_or(0, |extent| extent.len));
        let partial = match piece {
            Delivery::Entire(mut entry, target) => {
                if content.is_none() || !entry.accepts(checksum) {
                    entry.status = EntryStatus::Lost;
                }
                sink.close(
                    local,
                    &entry,
                    target,
                    Content::Here(content.unwrap_or_default()),
                )?;
                continue;
            }
            Delivery::Part(partial, position, extent) => {
                let PartialFile {
                    entry,
                    target,
                    open,
                    deliveries,
                } = &*partial;
                if let Some(content) = content
                    && !lock(deliveries).keep_in_memory(position, content)
                {
                    sink.write(
                        local,
                        FileInPieces {
                            entry,
                            target,
                            open,
                        },
                        position,
                        content,
                    )?;
                }
                let mut deliveries = lock(deliveries);
                deliveries.undelivered -= 1;
                deliveries.is_lost |= content.is_none();
                deliveries.pieces.extend(content.map(|_| Delivered {
                    position,
                    extent,
                    checksum,
                }));
                drop(deliveries);
                partial
            }
            Delivery::Release(partial) => partial,
        };
        if let Some(partial) = Arc::into_inner(partial) {
            partial.close(sink, local)?;
        }
    }
    Ok(())
}

/// The checksum of each piece, and of the whole block. Where the pieces make up the block in order,
/// as they usually do, each byte is looked at once.
fn checksums<S: Sink>(block: Option<&Decoded>, pieces: &[Delivery<S>]) -> (Vec<u32>, u32) {
    // The members of a tar file have none to compare with.
    if block.is_some_and(Decoded::is_checked) && !pieces.iter().any(Delivery::has_checksum) {
        return (vec![0; pieces.len()], 0);
    }
    let bytes = block.map_or(&[][..], Decoded::bytes);
    let (mut covered, mut whole) = (0, 0);
    let mut checksum = |extent: Extent| {
        let checksum = crc32(bytes.get(extent.range())?);
        if extent.offset as usize == covered {
            (covered, whole) = (extent.range().end, join(whole, checksum, extent.len));
        }
        Some(checksum)
    };
    let each = pieces
        .iter()
        .map(|piece| piece.extent().and_then(&mut checksum).unwrap_or(0))
        .collect();
    let rest = &bytes[covered..];
    (each, join(whole, crc32(rest), rest.len() as u64))
}

impl<S: Sink> PartialFile<S> {
    fn close(self, sink: &S, local: &mut S::Local) -> Result<()> {
        let mut deliveries = std::mem::take(&mut *lock(&self.deliveries));
        let (in_memory, open) = (deliveries.in_memory.take(), self.open);
        match (deliveries.verdict(self.entry), in_memory) {
            (None, _) => Ok(()),
            (Some((entry, _)), Some(file)) => {
                sink.close(local, &entry, self.target, Content::Here(file.bytes()))
            }
            (Some((entry, pieces)), None) => {
                sink.close_parts(local, &entry, self.target, WrittenParts { open, pieces })
            }
        }
    }
}

impl Deliveries {
    /// Says whether it has taken the piece. It takes all of a file's, or none.
    fn keep_in_memory(&mut self, position: u64, piece: &[u8]) -> bool {
        self.in_memory.take_if(|file| !file.put(position, piece));
        self.in_memory.is_some()
    }

    /// The entry as it has turned out, unless it was given up. `first` is its metadata from the
    /// first part.
    fn verdict(mut self, first: Entry) -> Option<(Entry, Vec<Delivered>)> {
        if self.undelivered > 0 {
            return None;
        }
        self.pieces.sort_unstable_by_key(|piece| piece.position);
        let (mut end, mut checksum) = (0, 0);
        for piece in &self.pieces {
            checksum = join(
                with_zeros(checksum, piece.position - end),
                piece.checksum,
                piece.extent.len,
            );
            end = piece.position + piece.extent.len;
        }
        let checksum = with_zeros(checksum, self.size - end);
        let is_sound = !self.is_lost
            && self
                .last
                .as_ref()
                .is_some_and(|last| last.accepts(checksum));
        let entry = self.last.unwrap_or(first);
        let status = if is_sound {
            entry.status
        } else {
            EntryStatus::Lost
        };
        Some((
            Entry {
                size: self.size,
                status,
                ..entry
            },
            self.pieces,
        ))
    }
}
