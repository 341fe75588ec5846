//! Where an archive's bytes went.

use crate::codec::block::Method;
use crate::format::frame::{ENCRYPTED, FrameKind};
use crate::format::head::PartKind;
use crate::format::header::HEADER_LEN;
use crate::model::error::Result;
use crate::read::archive::Archive;
use crate::read::scan::{Event, Scanner};
use crate::store::input::Input;

/// A segment's header or one of its frames.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Region {
    /// Counted from 1. The packs of a folder follow its last segment.
    pub segment: u32,
    /// `header`, `entries`, `block`, `index`, `trailer`, `parity`, `key`, `note`, `chunks`, `scope` or
    /// `unknown`. A later release may add others.
    pub kind: &'static str,
    /// How it is coded: `stored`, `huffman`, `lz`, `filtered-lz`, `planes`, `columns` or
    /// `unknown`; or `encrypted`, which hides that. A later release may add others.
    pub method: &'static str,
    /// For a block, which of its segment's blocks it is, counted from 0.
    pub number: u32,
    /// Where it starts in the archive.
    pub position: u64,
    /// The bytes that it takes there.
    pub len: u64,
    /// The bytes that it decodes to, or for an encrypted frame those of its payload.
    pub original_len: u64,
}

impl Archive {
    /// The archive's regions from front to back. Blocks are not decoded. The
    /// [`Monitor`](crate::Monitor) hears of any damage.
    ///
    /// # Errors
    ///
    /// Fails only if the archive cannot be read at all.
    pub fn layout(&self) -> Result<Vec<Region>> {
        // A pipe is copied, so that its entries can still be listed.
        let mut storage = self.begin().into_hufpack()?.storage()?;
        if let Some(folder) = &storage.folder {
            storage.len = folder.end_of(PartKind::Pack);
        }
        let mut scanner = Scanner::new(Input::of_storage(&storage, 0));
        let (mut regions, mut segment) = (Vec::new(), 0);
        while let Some(event) = scanner.next_event()? {
            segment += u32::from(matches!(event, Event::Start(..)));
            regions.push(match event {
                Event::Start(position, _) => Region {
                    segment,
                    kind: "header",
                    method: Method::Stored.name(),
                    number: 0,
                    position,
                    len: HEADER_LEN as u64,
                    original_len: HEADER_LEN as u64,
                },
                Event::Frame(frame) => Region {
                    segment,
                    kind: match frame.header.kind {
                        FrameKind::ENTRIES => "entries",
                        FrameKind::BLOCK => "block",
                        FrameKind::PAGE | FrameKind::DIRECTORY => "index",
                        FrameKind::TRAILER => "trailer",
                        FrameKind::PARITY => "parity",
                        FrameKind::KEY => "key",
                        FrameKind::NOTE => "note",
                        FrameKind::CHUNKS => "chunks",
                        FrameKind::SCOPE => "scope",
                        _ => "unknown",
                    },
                    method: match frame.header.method {
                        ENCRYPTED => "encrypted",
                        id => Method::from_id(id).map_or("unknown", Method::name),
                    },
                    number: frame.header.number,
                    position: frame.position,
                    len: frame.header.len(),
                    original_len: frame.header.original_len.into(),
                },
                Event::End => continue,
            });
        }
        Ok(regions)
    }
}

/// Tells which of an archive's [`Region`]s hold an entry's content.
pub struct BlockFinder(crate::read::content::blocks::Blocks);

impl BlockFinder {
    /// One for the entries of `archive`.
    ///
    /// # Errors
    ///
    /// Fails if the archive's index cannot be read.
    pub fn new(archive: &Archive) -> Result<Self> {
        Ok(Self(
            archive.begin().into_hufpack()?.catalog()?.blocks.clone(),
        ))
    }

    /// Each block's segment and number, with a range of its content. A snapshot's entry may have
    /// blocks of earlier segments. An entry of another archive gives nothing of use.
    pub fn ranges_of(
        &self,
        entry: &crate::model::entry::Entry,
    ) -> impl Iterator<Item = ((u32, u32), std::ops::Range<u64>)> {
        let is_known = (entry.segment as usize) < self.0.segments.len();
        entry
            .data_extents()
            .filter(move |_| is_known)
            .map(|(_, extent)| {
                let (segment, number) = self.0.key(entry.segment, extent.block);
                let pack = segment.checked_sub(crate::read::index::packs::FIRST_PACK);
                let segment = pack.map_or(segment, |pack| self.0.segments.len() as u32 + pack);
                let start = u64::from(extent.offset);
                (
                    (segment + 1, number),
                    start..start.saturating_add(extent.len),
                )
            })
    }
}
