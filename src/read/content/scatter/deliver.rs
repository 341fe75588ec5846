//! The job that decodes one block, and checks and delivers the pieces in it.

use std::sync::Arc;

use super::{Assembly, Content, Piece, Pieced, Progress, Shared, Sink};
use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryStatus, Extent};
use crate::model::error::Result;
use crate::read::content::blocks::{BlockSource, Decoded};
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::lock;

impl<S: Sink> Shared<S> {
    pub(super) fn deliver(
        &self,
        number: u32,
        source: BlockSource,
        pieces: Vec<Piece<S>>,
    ) -> Result<()> {
        let context = &self.decoders.origin.context;
        let block = self
            .decoders
            .decode_unconfirmed(number, source, usize::MAX)?;
        let (checksums, whole) = checksums(block.as_ref(), &pieces);
        let bytes = match &block {
            Some(block) if self.decoders.confirm(block, whole)? => block.bytes(),
            _ => &[],
        };
        let mut local = S::Local::default();
        for (piece, checksum) in pieces.into_iter().zip(checksums) {
            context.check_cancelled()?;
            let content = piece
                .extent()
                .map_or(Some(&[][..]), |extent| bytes.get(extent.range()));
            context.advance(piece.extent().map_or(0, |extent| extent.len));
            let assembly = match piece {
                Piece::Entire(mut entry, target) => {
                    if content.is_none() || checksum != entry.checksum {
                        entry.status = EntryStatus::Lost;
                    }
                    self.close(
                        &mut local,
                        &entry,
                        target,
                        Content::Here(content.unwrap_or_default()),
                    )?;
                    continue;
                }
                Piece::Part(assembly, position, extent) => {
                    if let Some(content) = content {
                        let Assembly {
                            entry,
                            target,
                            open,
                            ..
                        } = &*assembly;
                        self.sink.write(
                            &mut local,
                            Pieced {
                                entry,
                                target,
                                open,
                            },
                            position,
                            content,
                        )?;
                    }
                    let mut progress = lock(&assembly.progress);
                    progress.is_lost |= content.is_none();
                    progress.pieces.push((position, extent.len, checksum));
                    drop(progress);
                    assembly
                }
                Piece::Release(assembly) => assembly,
            };
            if let Some(Assembly {
                entry,
                target,
                open,
                progress,
            }) = Arc::into_inner(assembly)
            {
                let entry = std::mem::take(&mut *lock(&progress)).verdict(entry);
                self.close(&mut local, &entry, target, Content::Written(open))?;
            }
        }
        self.sink.end_job(local)
    }

    fn close(
        &self,
        local: &mut S::Local,
        entry: &Entry,
        target: S::Target,
        content: Content<S::Open>,
    ) -> Result<()> {
        if let Some(complaint) = entry.status.complaint().filter(|_| S::NAMES_LOSSES) {
            let message = format_args!("{} {complaint}", entry.label());
            self.decoders
                .origin
                .context
                .warn(WarningKind::Lost, Some(&entry.path), message);
        }
        self.sink.close(local, entry, target, content)
    }
}

/// The checksum of each piece, and of the whole block. Where the pieces make up the block in order,
/// as they usually do, each byte is looked at once.
fn checksums<S: Sink>(block: Option<&Decoded>, pieces: &[Piece<S>]) -> (Vec<u32>, u32) {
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

impl Progress {
    /// The entry as it has turned out. `first` is its metadata from the first part.
    fn verdict(mut self, first: Entry) -> Entry {
        self.pieces.sort_unstable();
        let (mut end, mut checksum) = (0, 0);
        for &(position, len, piece) in &self.pieces {
            checksum = join(with_zeros(checksum, position - end), piece, len);
            end = position + len;
        }
        let checksum = with_zeros(checksum, self.size - end);
        let is_sound = !self.is_lost
            && self
                .last
                .as_ref()
                .is_some_and(|last| last.checksum == checksum);
        let entry = self.last.unwrap_or(first);
        Entry {
            size: self.size,
            status: if is_sound {
                entry.status
            } else {
                EntryStatus::Lost
            },
            ..entry
        }
    }
}
