//! A temporary file for the decoded blocks that a reader keeps coming back to.
//!
//! Files that were renamed after they were stored lie in their blocks in another order than that
//! of their paths. Once those blocks outgrow the memory, each file would cost the decoding of a
//! whole block. So a block that is decoded again, after little of it was used, is written here, and
//! from then on a file costs only its own bytes.

use std::fs::File;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use foldhash::HashMap;

use super::blocks::BlockKey;
use crate::model::error::{Error, Result};
use crate::model::keys::{Secret, random};
use crate::read::frames::Slot;
use crate::runtime::budget::{Budget, Charge};
use crate::runtime::locks::lock;
use crate::runtime::lru::Lru;
use crate::store::origin::Origin;
use crate::sys;

/// How many of the latest decodings are remembered.
const MOST_REMEMBERED: usize = 16 << 10;
/// The bytes that are encrypted at a time, which stay in the processor's cache.
const STEP: usize = 64 << 10;

/// Where the file cannot be made or is full, blocks are decoded again instead.
pub struct Spill {
    state: Mutex<State>,
    /// Made when the first block comes.
    file: OnceLock<Option<SpillFile>>,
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
    /// `origin` decoded to.
    pub fn note_use(
        &self,
        origin: &Origin,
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
            self.keep(origin, key, block);
        }
    }

    fn keep(&self, origin: &Origin, key: BlockKey, block: &[u8]) {
        let Some(file) = self
            .file
            .get_or_init(|| SpillFile::create(origin.is_encrypted()))
        else {
            return;
        };
        let mut state = lock(&self.state);
        let place = state.end..state.end + block.len() as u64;
        if place.end > file.room || state.charge.add_item::<(BlockKey, Range<u64>)>(0).is_err() {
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
        (file.expect("it holds a block"))
            .read(out, place.start + range.start as u64)
            .map_err(|cause| Error::io("cannot read a temporary file", cause))?;
        Ok(Some(out))
    }
}

/// A file without a name.
struct SpillFile {
    file: File,
    /// For an encrypted archive's blocks. It never leaves the memory. No position is written twice,
    /// so no part of its key stream serves twice.
    key: Option<Secret>,
    /// The most that it may hold.
    room: u64,
}

impl SpillFile {
    fn create(is_secret: bool) -> Option<Self> {
        let (file, free) = sys::files::create_large_temporary().ok()?;
        Some(Self {
            file,
            key: is_secret.then(random).transpose().ok()?,
            room: free / 4,
        })
    }

    /// Encrypts or decrypts the `bytes` at `position`, with BLAKE3's keyed output as the key stream.
    fn apply_key_stream(&self, bytes: &mut [u8], position: u64) {
        let Some(key) = &self.key else {
            return;
        };
        let mut stream = blake3::Hasher::new_keyed(key).finalize_xof();
        stream.set_position(position);
        let mut pad = [0; 4 << 10];
        for bytes in bytes.chunks_mut(pad.len()) {
            stream.fill(&mut pad[..bytes.len()]);
            for (byte, pad) in bytes.iter_mut().zip(&pad) {
                *byte ^= pad;
            }
        }
    }

    fn write(&self, bytes: &[u8], start: u64) -> sys::Syscall<()> {
        if self.key.is_none() {
            return sys::write_at(&self.file, bytes, start);
        }
        let mut encrypted = Vec::new();
        for (bytes, position) in bytes.chunks(STEP).zip((start..).step_by(STEP)) {
            bytes.clone_into(&mut encrypted);
            self.apply_key_stream(&mut encrypted, position);
            sys::write_at(&self.file, &encrypted, position)?;
        }
        Ok(())
    }

    fn read(&self, out: &mut [u8], position: u64) -> sys::Syscall<()> {
        if sys::read_at(&self.file, out, position)? < out.len() {
            return Err(sys::Errno::IO);
        }
        self.apply_key_stream(out, position);
        Ok(())
    }
}

#[cfg(test)]
#[test]
fn a_secret_file_gives_back_any_range_and_holds_no_plaintext() {
    let (file, plain) = (SpillFile::create(true).unwrap(), b"a secret".repeat(20_000));
    file.write(&plain, 13).unwrap();
    for range in [0..1, 5..4200, STEP - 3..2 * STEP + 9, 0..plain.len()] {
        let mut read = vec![0; range.len()];
        file.read(&mut read, 13 + range.start as u64).unwrap();
        assert!(read == plain[range]);
    }
    let mut stored = vec![0; plain.len()];
    assert_eq!(sys::read_at(&file.file, &mut stored, 13), Ok(plain.len()));
    assert_eq!(memchr::memmem::find(&stored, b"secret"), None);
}
