//! The level and parity that each segment was written with.

use super::plan::Step;
use crate::format::frame::FrameKind;
use crate::format::parity::Parity;
use crate::format::snapshot::{Coding, Fidelity};
use crate::model::error::Result;
use crate::read::index::catalog::Catalog;
use crate::read::index::segment::Segment;
use crate::read::scan::{Event, Scanner};
use crate::store::input::Input;
use crate::write::percent_of;

pub struct Codings<'a> {
    catalog: &'a Catalog,
    /// The parity of the segments that have some and do not say how much.
    unstated_recovery: u8,
}

impl<'a> Codings<'a> {
    pub fn new(catalog: &'a Catalog) -> Result<Self> {
        Ok(Self {
            catalog,
            unstated_recovery: parity_percent(catalog)?,
        })
    }

    /// What the step's last segment says, or else what its blocks and parity suggest.
    pub fn of(&self, step: &Step) -> Coding {
        let segments = &self.catalog.segments[step.first as usize..=step.last as usize];
        let last = &self.catalog.segments[step.last as usize];
        let mut coding = last.note.coding.unwrap_or_else(|| Coding {
            level: likely_level(last),
            recovery: if segments.iter().any(|it| it.has_parity) {
                self.unstated_recovery
            } else {
                0
            },
            fidelity: Fidelity::default(),
        });
        // Entries that were folded in must not pass for fuller copies than they are.
        for folded in segments.iter().filter_map(|it| it.note.coding) {
            coding.fidelity.omits_attributes |= folded.fidelity.omits_attributes;
            coding.fidelity.normalizes_modes |= folded.fidelity.normalizes_modes;
        }
        coding
    }
}

/// The highest level that has had the segment's block size by default, or else the default level.
fn likely_level(segment: &Segment) -> u8 {
    match segment.header.block_size >> 10 {
        8192 => 6,
        16_384 => 8,
        32_768 | 65_536 => 9,
        _ => 3,
    }
}

/// The share of parity in the segments that do not state theirs, or 0 if none of them has any.
pub fn parity_percent(catalog: &Catalog) -> Result<u8> {
    let storage = catalog
        .blocks
        .storage
        .reporting_to(&catalog.archive().silent());
    let is_unstated = |segment: &&Segment| segment.has_parity && segment.note.coding.is_none();
    let mut groups = Vec::new();
    for segment in catalog.segments.iter().filter(is_unstated) {
        let mut scanner = Scanner::new(Input::of_storage(&storage, segment.range.start));
        while let Some(event @ (Event::Start(..) | Event::Frame(_))) = scanner.next_event()? {
            if let Event::Frame(frame) = event
                && let (FrameKind::PARITY, Some(payload)) = (frame.header.kind, frame.bytes())
            {
                let parity = Parity::parse(payload, frame.header.offset, frame.header.previous);
                groups.extend(parity.map(|parity| parity.group));
                break;
            }
        }
    }
    Ok(percent_of(&groups))
}
