//! Filters that turn the relative addresses in machine code into absolute ones.
//!
//! Calls to one function then have the same bytes wherever they stand, and so they match. A block
//! may hold many files, and a program is only partly code, so each page has a filter of its own.

mod arm64;
mod page;
mod x86;

pub use page::PAGE;

use crate::codec::lz::simd::{Isa, dispatch};
use page::SAMPLE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageFilter {
    None,
    X86,
    /// Instructions start `phase` bytes, from 0 to 3, after each multiple of four.
    Arm64 {
        phase: u8,
    },
}

impl PageFilter {
    pub fn id(self) -> u8 {
        match self {
            Self::None => 0,
            Self::X86 => 1,
            Self::Arm64 { phase } => 2 + phase,
        }
    }

    pub fn from_id(id: u8) -> Option<Self> {
        match id {
            0 => Some(Self::None),
            1 => Some(Self::X86),
            2..=5 => Some(Self::Arm64 { phase: id - 2 }),
            _ => None,
        }
    }
}

/// Sets `filters` to one for each page of `block`, and says whether any of them does something.
pub fn choose(isa: Isa, block: &[u8], filters: &mut Vec<PageFilter>) -> bool {
    filters.clear();
    dispatch!(isa, |simd| {
        for page in block.chunks(PAGE) {
            let sample = page[page.len().saturating_sub(SAMPLE) / 2..].first_chunk::<SAMPLE>();
            filters.push(match sample {
                Some(sample) if x86::is_code(simd, sample) && x86::is_linked(page) => {
                    PageFilter::X86
                }
                Some(sample) => arm64::phase(simd, sample, page)
                    .map_or(PageFilter::None, |phase| PageFilter::Arm64 { phase }),
                None => PageFilter::None,
            });
        }
    });
    // A sample can fall on a table or on unusual code. A page between two of a kind is of that kind.
    for page in 2..filters.len() {
        if filters[page - 1] == PageFilter::None && filters[page - 2] == filters[page] {
            filters[page - 1] = filters[page];
        }
    }
    filters.iter().any(|&filter| filter != PageFilter::None)
}

pub fn apply(isa: Isa, filters: &[PageFilter], block: &mut [u8]) {
    convert(isa, filters, block, u32::wrapping_add);
}

pub fn undo(isa: Isa, filters: &[PageFilter], block: &mut [u8]) {
    convert(isa, filters, block, u32::wrapping_sub);
}

/// `shift` combines an address with the position of its instruction.
fn convert(
    isa: Isa,
    filters: &[PageFilter],
    block: &mut [u8],
    shift: impl Fn(u32, u32) -> u32 + Copy,
) {
    dispatch!(isa, |simd| {
        for (index, (page, filter)) in block.chunks_mut(PAGE).zip(filters).enumerate() {
            let start = (index * PAGE) as u32;
            match *filter {
                PageFilter::None => {}
                PageFilter::X86 => x86::convert(simd, page, start, shift),
                PageFilter::Arm64 { phase } => {
                    let words = page.get_mut(phase.into()..).unwrap_or_default();
                    arm64::convert(words, start, shift);
                }
            }
        }
    });
}
