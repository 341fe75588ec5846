//! A temporary file for the decoded blocks that a reader keeps coming back to.
//!
//! Files that were renamed after they were stored lie in their blocks in another order than that
//! of their paths. Once those blocks outgrow the memory, each file would cost the decoding of a
//! whole block. So a block that is decoded again, after little of it was used, is written here, and
//! from then on a file costs only its own bytes.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use foldhash::HashMap;

use super::blocks::BlockKey;
use crate::model::error::Result;
use crate::read::frames::Slot;
use crate::runtime::budget::{Budget, Charge};
use crate::runtime::locks::lock;
use crate::runtime::lru::Lru;
use crate::store::archive_context::ArchiveContext;
use crate::store::temporary::TemporaryFile;

/// How many of the latest decodings are remembered.
const MOST_REMEMBERED: usize = 16 << 10;

/// Where the file cannot be made or is full, blocks are decoded again instead.
pub struct Spill {
    state: Mutex<State>,
    /// Made when the first block comes.
    file: OnceLock<Option<TemporaryFile>>,
}

struct State {
    decodings: Lru<BlockKey, Decoding>,
    /// Where in the file each block is.
    places: HashMap<BlockKey, Range<u64>>,
    /// For `places`.
    charge: Charge,
    end: u64,
}

/// The last time that a block was decoded.
#[derive(Clone)]
struct Decoding {
    slot: Weak<Slot>,
    /// How many bytes have been taken from it.
    used: usize,
}

impl Spill {
    pub fn new(budget: &Budget) -> Self {
        let state = State {
            decodings: Lru::new(MOST_REMEMBERED),
            places: HashMap::default(),
            charge: budget.charge("the table of decoded blocks"),
            end: 0,
        };
        Self {
            state: Mutex::new(state),
            file: OnceLock::new(),
        }
    }

    pub fn holds(&self, key: BlockKey) -> bool {
        self.file.get().is_some() && lock(&self.state).places.contains_key(&key)
    }

    /// Takes note that `used` bytes were taken from `block`, which is what `slot` of the archive
    /// `archive` decoded to.
    pub fn note_use(
        &self,
        archive: &ArchiveContext,
        key: BlockKey,
        slot: &Arc<Slot>,
        block: &[u8],
        used: usize,
    ) {
        let mut decoding = Decoding {
            slot: Arc::downgrade(slot),
            used,
        };
        let mut was_wasted = false;
        let mut state = lock(&self.state);
        if let Some(last) = state.decodings.get(&key) {
            if last.slot.ptr_eq(&decoding.slot) {
                decoding.used = used.saturating_add(last.used);
            } else {
                was_wasted = last.used < block.len() / 2;
            }
        }
        state.decodings.put(key, decoding, 1);
        drop(state);
        if was_wasted && !self.holds(key) {
            self.keep(archive, key, block);
        }
    }

    fn keep(&self, archive: &ArchiveContext, key: BlockKey, block: &[u8]) {
        let Some(file) = self
            .file
            .get_or_init(|| TemporaryFile::create(archive.is_encrypted()).ok())
        else {
            return;
        };
        let mut state = lock(&self.state);
        let place = state.end..state.end + block.len() as u64;
        if place.end > file.room / 4 || state.charge.add_item::<(BlockKey, Range<u64>)>(0).is_err()
        {
            return;
        }
        state.end = place.end;
        drop(state);
        let written = file.write(block, place.start);
        let mut state = lock(&self.state);
        match written {
            Ok(()) => _ = state.places.insert(key, place),
            Err(_) => state.end = file.room,
        }
    }

    /// Puts `range` of a block that it [holds](Self::holds) in `out`. `None` means that the block
    /// is shorter than `least_len`, which is at least the end of `range`.
    pub fn read<'a>(
        &self,
        key: BlockKey,
        least_len: usize,
        range: Range<usize>,
        out: &'a mut Vec<u8>,
    ) -> Result<Option<&'a [u8]>> {
        let place = lock(&self.state).places[&key].clone();
        if place.end - place.start < least_len as u64 {
            return Ok(None);
        }
        let file = self.file.get().and_then(Option::as_ref);
        out.resize(range.len(), 0);
        (file.expect("it holds a block")).read(out, place.start + range.start as u64)?;
        Ok(Some(out))
    }
}
