//! Reading at any position what can be had only from its start, by starting it again.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::ops::Range;
use std::sync::Mutex;

use super::read_at::{ReadAt, fill};
use super::spool::Spool;
use crate::model::error::{Error, Result};
use crate::runtime::locks::lock;
use crate::runtime::object_pool::{ObjectPool, Pooled};

/// The latest chunks stay in memory, so that a short step back needs no new pass.
const CHUNK_LEN: usize = 1 << 20;
const RECENT_CHUNKS: usize = 16;
/// A reader that keeps going back would take quadratic time, so the last of these passes is copied.
const MOST_RESTARTS: u32 = 3;

/// Gives the same bytes on each call, from the first.
pub type Restart = Box<dyn Fn() -> Result<Box<dyn Read + Send>> + Send + Sync>;

pub struct Replay {
    restart: Option<Restart>,
    /// Takes the chunks that leave the memory once no restart is left.
    copy: Spool,
    /// The reads that are under way. Threads get their turns in any order, so what one passes over
    /// must stay for the others.
    wanted: Mutex<Vec<Range<u64>>>,
    pass: Mutex<Pass>,
    buffers: ObjectPool<Vec<u8>>,
    recent_chunks: usize,
}

struct Pass {
    /// `None` before the first pass. A failure stays, so that it cannot pass for the end.
    reader: Option<Result<Box<dyn Read + Send>>>,
    position: u64,
    restarts_left: u32,
    /// Each with its position.
    recent: VecDeque<(u64, Pooled<Vec<u8>>)>,
}

impl Replay {
    /// It needs the reader for a `first` pass, or a way to `restart`, or both.
    pub fn new(first: Option<Box<dyn Read + Send>>, restart: Option<Restart>, copy: Spool) -> Self {
        let pass = Pass {
            reader: first.map(Ok),
            position: 0,
            restarts_left: restart.as_ref().map_or(0, |_| MOST_RESTARTS),
            recent: VecDeque::new(),
        };
        Self {
            restart,
            copy,
            wanted: Mutex::default(),
            pass: Mutex::new(pass),
            buffers: ObjectPool::default(),
            recent_chunks: RECENT_CHUNKS,
        }
    }

    /// Keeps fewer chunks in memory, if they would take more than `bytes`.
    #[cfg(feature = "tar")]
    pub fn within(mut self, bytes: u64) -> Self {
        self.recent_chunks = (bytes / CHUNK_LEN as u64).clamp(2, RECENT_CHUNKS as u64) as usize;
        self
    }

    fn read_some(&self, pass: &mut Pass, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        loop {
            let offset = position % CHUNK_LEN as u64;
            let mut recent = pass.recent.iter();
            if let Some((_, chunk)) = recent.find(|(start, _)| *start == position - offset) {
                return chunk.read_at(buffer, offset);
            } else if self.copy.holds(position) {
                return self.copy.read_at(buffer, position);
            }
            let has_gone_by = position < pass.position || pass.reader.is_none();
            if let Some(restart) = &self.restart
                && has_gone_by
                && pass.restarts_left > 0
            {
                (pass.reader, pass.position) = (Some(restart()), 0);
                pass.restarts_left -= 1;
            }
            if !self.advance(pass)? {
                return Ok(0);
            }
        }
    }

    /// Takes in the next chunk, and says whether there was one.
    fn advance(&self, pass: &mut Pass) -> Result<bool> {
        let Some(reader) = &mut pass.reader else {
            return Ok(false);
        };
        let mut chunk = self.buffers.take(|| Vec::with_capacity(CHUNK_LEN));
        chunk.clear();
        let input = reader.as_mut().map_err(|error| error.clone())?;
        let read = input.take(CHUNK_LEN as u64).read_to_end(&mut chunk);
        let added = match read {
            Ok(0) => return Ok(false),
            Ok(len) => {
                pass.recent.push_back((pass.position, chunk));
                pass.position += len as u64;
                self.drop_old_chunks(pass)
            }
            Err(cause) => Err(Error::io("cannot read the input", cause)),
        };
        let added = added.inspect_err(|error| pass.reader = Some(Err(error.clone())));
        added.map(|()| true)
    }

    fn drop_old_chunks(&self, pass: &mut Pass) -> Result<()> {
        let wanted = lock(&self.wanted).clone();
        let is_unwanted = |(start, chunk): &(u64, Pooled<Vec<u8>>)| {
            let end = start + chunk.len() as u64;
            (wanted.iter()).all(|range| range.end <= *start || end <= range.start)
        };
        while pass.recent.len() > self.recent_chunks
            && let Some(oldest) = pass.recent.iter().position(is_unwanted)
            && let Some((start, chunk)) = pass.recent.remove(oldest)
        {
            if pass.restarts_left == 0 {
                self.copy.keep(&chunk, start)?;
            }
        }
        Ok(())
    }
}

impl ReadAt for Replay {
    /// Reads on to the end.
    fn size(&self) -> io::Result<u64> {
        let pass = &mut *lock(&self.pass);
        self.read_some(pass, &mut [], u64::MAX)?;
        Ok(pass.position)
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let range = position..position.saturating_add(buffer.len() as u64);
        lock(&self.wanted).push(range.clone());
        let pass = &mut *lock(&self.pass);
        let read = fill(buffer, |rest, done| {
            self.read_some(pass, rest, position + done)
        });
        let wanted = &mut *lock(&self.wanted);
        if let Some(own) = wanted.iter().position(|other| *other == range) {
            wanted.swap_remove(own);
        }
        read
    }

    fn reads_at_once(&self) -> usize {
        1
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

    use super::*;

    #[test]
    fn only_a_reader_that_keeps_going_back_causes_a_copy() {
        let len = (2 * RECENT_CHUNKS + 3) * CHUNK_LEN + 5;
        let bytes: Arc<[u8]> = Vec::from_iter(0..251).repeat(len / 251 + 1)[..len].into();
        let passes = Arc::new(AtomicU32::new(0));
        let (source, counter) = (Arc::clone(&bytes), Arc::clone(&passes));
        let restart: Restart = Box::new(move || {
            counter.fetch_add(1, Relaxed);
            Ok(Box::new(io::Cursor::new(Arc::clone(&source))))
        });
        let replay = Replay::new(None, Some(restart), Spool::default());
        let check = |position: usize| {
            let (mut buffer, expected) = ([0; 100], &bytes[position..len.min(position + 100)]);
            let read = replay.read_at(&mut buffer, position as u64).unwrap();
            assert_eq!(&buffer[..read], expected);
        };
        let (start, end) = (CHUNK_LEN - 50, len - 50);
        for position in [start, end, len, end - 3 * CHUNK_LEN] {
            check(position);
        }
        assert_eq!(replay.size().unwrap(), len as u64);
        assert_eq!((passes.load(Relaxed), replay.copy.bytes_kept()), (1, 0));
        for position in [start, end, len / 2].repeat(5) {
            check(position);
        }
        assert_eq!(passes.load(Relaxed), MOST_RESTARTS);
        assert!(replay.copy.bytes_kept() > 0);
    }
}
