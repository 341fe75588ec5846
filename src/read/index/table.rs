//! The catalog of a tar or zip file: its members in memory, and blocks that are made of their content.
#![cfg_attr(not(feature = "tar"), allow(dead_code))]

use std::collections::VecDeque;
use std::ops::Range;

use super::wanted::Wanted;
use crate::model::entry::Entry;
use crate::model::error::{Error, Result};
use crate::model::name;
use crate::runtime::budget::Charge;
use crate::runtime::monitor::Warning;
use crate::store::storage::Storage;

/// The entries that are given out at a time.
const BATCH: usize = 64;

pub struct MemberTable {
    /// In order of path. Members with one path are in the order in which they replace each other.
    pub entries: Vec<Entry>,
    /// Where the blocks are stored. A sector that cannot be read is an error, and not zeros.
    pub storage: Storage,
    pub content: Box<dyn MemberContent>,
    /// The first problem that reading the members met. The table may then lack some.
    pub problem: Option<Warning>,
    /// Whether any problem was damage. A later version of a member may then be missing, and the
    /// checksum of a compressed tar file may have failed.
    pub is_damaged: bool,
    pub _charge: Charge,
}

/// Presents the members' content as numbered blocks, which their entries' extents refer to.
pub trait MemberContent: Send + Sync {
    /// `None` if there is no such block.
    fn locate(&self, block: u32) -> Option<BlockPlace>;

    /// Fills `out` with a block, given the `stored` bytes of its place. Returns what it lacks.
    fn decode(&self, block: u32, stored: &[u8], out: &mut [u8]) -> Result<Vec<Loss>>;

    /// Gives an entry its final size and extents, where those cost too much to find in advance.
    fn complete(&self, _entry: &mut Entry) -> Result<()> {
        Ok(())
    }
}

#[derive(Clone)]
pub struct BlockPlace {
    /// Empty if the block's decoder reads for itself.
    pub stored: Range<u64>,
    /// The length of the block once it is decoded.
    pub len: usize,
}

/// A member's part of a block that cannot be had. The other members of the block are sound.
#[derive(Clone)]
pub struct Loss {
    pub range: Range<usize>,
    /// Where the member is stored.
    pub position: u64,
    /// If it is damage, its message does not yet name the archive.
    pub cause: Error,
}

impl MemberTable {
    /// Adds to `out` the next few wanted entries from number `next` on, and moves `next` past them.
    /// `is_past` holds for a run of paths at the start of the order.
    pub(super) fn read(
        &self,
        next: &mut usize,
        wanted: &Wanted,
        is_past: impl Fn(&[u8]) -> bool,
        out: &mut VecDeque<Entry>,
    ) -> Result<()> {
        *next += self.entries[*next..].partition_point(|entry| is_past(&entry.path));
        let most = if wanted.will_skip { 1 } else { BATCH };
        while out.len() < most
            && let [entry, ..] = &self.entries[*next..]
            && let Some(start) = wanted.next_from(&entry.path)
        {
            if start == entry.path {
                let mut entry = entry.clone();
                self.content.complete(&mut entry)?;
                out.push_back(entry);
                *next += 1;
            } else {
                let is_before = |entry: &Entry| name::compare(&entry.path, start).is_lt();
                *next += self.entries[*next..].partition_point(is_before);
            }
        }
        Ok(())
    }
}
