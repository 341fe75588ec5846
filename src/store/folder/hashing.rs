//! Hashing a folder's volumes with the bytes that are read for another purpose, so that a check of
//! everything need not read them twice.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::sync::{Arc, Mutex};

use foldhash::HashSet;

use super::reader::Folder;
use crate::format::head::{Volume, volume_hash};
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::store::fetch::FETCH_TARGET;
use crate::store::read_at::ReadAt;

/// The most volumes that are hashed at once. When another begins, the rest of the earliest is read and hashed.
const MOST_OPEN: usize = 4;
/// The most bytes of a volume to hold while earlier ones are missing. Past that, no read under way is
/// likely to bring the missing bytes, so they are read here.
const MOST_WAITING: u64 = 40 << 20;

/// Reads a folder, and hashes each volume's bytes as they pass.
pub struct HashingReader {
    folder: Arc<Folder>,
    context: Arc<Context>,
    state: Mutex<State>,
}

/// Each volume is known by the position at which it starts.
#[derive(Default)]
struct State {
    begun: HashSet<u64>,
    open: VecDeque<(u64, Arc<Mutex<Progress>>)>,
    sound: HashSet<u64>,
}

struct Progress {
    start: u64,
    volume: Volume,
    hasher: blake3::Hasher,
    /// The bytes that have come too early to be hashed, by their offset.
    waiting: BTreeMap<u64, Vec<u8>>,
    waiting_len: u64,
}

impl HashingReader {
    pub fn new(folder: &Arc<Folder>, context: &Arc<Context>) -> Self {
        Self {
            folder: Arc::clone(folder),
            context: Arc::clone(context),
            state: Mutex::default(),
        }
    }

    /// The starts of the volumes that have been found to have their hashes. Of the others, nothing is known.
    pub fn finish(&self) -> HashSet<u64> {
        let open = std::mem::take(&mut lock(&self.state).open);
        for (_, progress) in open {
            self.conclude(&mut lock(&progress));
        }
        std::mem::take(&mut lock(&self.state).sound)
    }

    fn see(&self, bytes: &[u8], position: u64) {
        let Some((start, volume)) = self.folder.volume_at(position) else {
            return;
        };
        let mut state = lock(&self.state);
        let mut closed = None;
        if state.begun.insert(start) {
            if state.open.len() == MOST_OPEN {
                closed = state.open.pop_front();
            }
            let progress = Progress::new(start, volume);
            state.open.push_back((start, Arc::new(progress.into())));
        }
        let own = state.open.iter().find(|it| it.0 == start).cloned();
        drop(state);
        if let Some((_, progress)) = own {
            let progress = &mut *lock(&progress);
            progress.take(bytes, position - start);
            while progress.waiting_len > MOST_WAITING.min(self.context.memory / 32) {
                if !self.read_on(progress) {
                    progress.give_up_waiting();
                }
            }
        }
        if let Some((_, progress)) = closed {
            self.conclude(&mut lock(&progress));
        }
    }

    fn conclude(&self, progress: &mut Progress) {
        while progress.hasher.count() < progress.volume.len {
            if !self.read_on(progress) {
                return;
            }
        }
        if volume_hash(&progress.hasher) == progress.volume.hash {
            lock(&self.state).sound.insert(progress.start);
        }
    }

    /// Reads and hashes the next bytes of a volume that no other read has brought. Returns false if they
    /// cannot be read, or the operation is cancelled.
    fn read_on(&self, progress: &mut Progress) -> bool {
        let (offset, next) = (progress.hasher.count(), progress.waiting.keys().next());
        let gap = next.unwrap_or(&progress.volume.len) - offset;
        let mut bytes = vec![0; gap.min(4 * FETCH_TARGET) as usize];
        match self.folder.read_volume(&mut bytes, progress.start + offset) {
            Ok(len @ 1..) if self.context.check_cancelled().is_ok() => {
                progress.take(&bytes[..len], offset);
                true
            }
            _ => false,
        }
    }
}

impl Progress {
    fn new(start: u64, volume: Volume) -> Self {
        Self {
            start,
            volume,
            hasher: blake3::Hasher::new(),
            waiting: BTreeMap::new(),
            waiting_len: 0,
        }
    }

    fn take(&mut self, bytes: &[u8], offset: u64) {
        if offset > self.hasher.count() {
            let held = self.waiting.entry(offset).or_default();
            let more = bytes.get(held.len()..).unwrap_or_default();
            held.extend_from_slice(more);
            self.waiting_len += more.len() as u64;
            return;
        }
        self.hash(bytes, offset);
        while let Some(next) = self.waiting.first_entry()
            && *next.key() <= self.hasher.count()
        {
            let (offset, bytes) = next.remove_entry();
            self.waiting_len -= bytes.len() as u64;
            self.hash(&bytes, offset);
        }
    }

    /// Hashes the part of `bytes` that has not been hashed yet. All before `offset` must have been.
    fn hash(&mut self, bytes: &[u8], offset: u64) {
        let known = (self.hasher.count() - offset).min(bytes.len() as u64);
        self.hasher.update(&bytes[known as usize..]);
    }

    fn give_up_waiting(&mut self) {
        (self.waiting, self.waiting_len) = (BTreeMap::new(), 0);
    }
}

impl ReadAt for HashingReader {
    fn size(&self) -> io::Result<u64> {
        self.folder.size()
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let len = self.folder.read_at(buffer, position)?;
        // A cache's copy says nothing of the original.
        if !self.folder.has_copy_of(position) {
            self.see(&buffer[..len], position);
        }
        Ok(len)
    }

    fn reads_at_once(&self) -> usize {
        self.folder.reads_at_once()
    }
}
