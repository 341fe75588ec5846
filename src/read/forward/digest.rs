//! Records reduced to numbers on the pool, so that the audit has little left to do in its turn.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::LazyLock;

use foldhash::quality::RandomState;

use crate::format::Fault;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::records::{self, Record};
use crate::model::entry::{Entry, EntryKind};
use crate::model::name;

/// Randomly keyed, so that digests which collide in one run do not in the next.
pub static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);

/// A hash of all that both copies of an entry hold: the one in the stream, and the one in the index.
pub fn digest(entry: &Entry) -> u64 {
    let Entry {
        path,
        kind,
        status,
        mode,
        modified,
        owner,
        link,
        extras,
        checksum,
        extents,
        // Only the index holds these two.
        changed: _,
        inode: _,
        // These are not stored.
        size: _,
        segment: _,
        found_in: _,
    } = entry;
    HASHER.hash_one((
        path, kind, status, mode, modified, owner, link, extras, checksum, extents,
    ))
}

/// A frame's records, as far as they are likely to be needed.
pub enum Digested {
    Records(Records),
    Page(PlainPage),
}

#[derive(Default)]
pub struct Records {
    pub records: Vec<Record>,
    /// One for each, which means something only for an entire entry.
    pub digests: Vec<u64>,
    /// A run of them that need no look: entire, named and unlinked entries with no extent but in the
    /// next block, each after another such.
    pub plain: Range<usize>,
    pub weight: usize,
    pub needs_next_block: bool,
    /// Whether any but the last is continued.
    pub has_parts_within: bool,
}

impl Records {
    fn new(records: Vec<Record>, digests: Vec<u64>, next_block: u32) -> Self {
        let is_plain = |record: &Record| {
            let Record { entry, .. } = record;
            record.is_entire()
                && entry.link == 0
                && entry.kind != EntryKind::Stream
                && entry
                    .data_extents()
                    .all(|(_, extent)| extent.block == next_block)
        };
        let start = records
            .iter()
            .position(is_plain)
            .map_or(records.len(), |first| first + 1);
        let len = records[start..]
            .iter()
            .take_while(|record| is_plain(record))
            .count();
        let mut extents = records.iter().flat_map(|record| &record.entry.extents);
        Self {
            digests,
            plain: start..start + len,
            weight: records.iter().map(|record| record.entry.weight()).sum(),
            needs_next_block: extents.any(|extent| extent.block == next_block),
            has_parts_within: records.iter().rev().skip(1).any(|record| !record.closes),
            records,
        }
    }
}

/// An index page that is sorted, and has no entry in parts.
pub struct PlainPage {
    pub first_path: Vec<u8>,
    pub last_path: Vec<u8>,
    pub content_bytes: u64,
    pub digests: Vec<u64>,
}

impl Digested {
    pub fn new(header: FrameHeader, bytes: &[u8], segment: u32) -> Result<Self, Fault> {
        let records = records::decode(bytes, segment)?;
        let entries = || records.iter().map(|record| &record.entry);
        let digests = entries().map(digest).collect();
        let is_plain_page = header.kind == FrameKind::PAGE
            && records.iter().all(Record::is_entire)
            && entries().is_sorted_by(|a, b| name::compare(&a.path, &b.path).is_le());
        Ok(if is_plain_page {
            Self::Page(PlainPage {
                first_path: records[0].entry.path.clone(),
                last_path: records[records.len() - 1].entry.path.clone(),
                content_bytes: entries().fold(0, |sum, entry| sum.wrapping_add(entry.size)),
                digests,
            })
        } else {
            Self::Records(Records::new(records, digests, header.number))
        })
    }
}
