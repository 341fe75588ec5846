//! Reading excerpts from the caches, where those of many segments come in one request.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use foldhash::HashMap;

use super::reader::LostBytes;
use crate::format::checksum::crc32;
use crate::format::head::{Excerpt, Head, Part, Topic};
use crate::runtime::locks::lock;
use crate::runtime::lru::Lru;

/// Neighbouring copies are fetched together, as a group. One of copies that are alike grows up to this length.
const GROUP_TARGET: u64 = 4 << 20;
/// Unwanted bytes cost less than another request, up to about this many.
const CHEAP: u64 = 128 << 10;
/// A part's excerpts of one topic are fetched by themselves if they are longer than this.
const LONG_RUN: u64 = 512 << 10;
const MOST_KEPT: usize = 64 << 20;

pub struct Copies {
    /// In order of position.
    copies: Vec<Copy>,
    /// The stretches of the caches that are each fetched as one.
    groups: Vec<Range<u64>>,
    fetched: Mutex<Lru<usize, Arc<GroupBytes>>>,
}

/// `None` where the fetch has failed.
type GroupBytes = OnceLock<Option<Vec<u8>>>;

struct Copy {
    original: Range<u64>,
    /// Where the copy starts.
    position: u64,
    checksum: u32,
    group: usize,
    is_sound: OnceLock<bool>,
}

/// What copies must have in common to be alike: their topic, and also their part's index if that part has
/// more than `LONG_RUN` bytes of the topic.
type Kinship = (Topic, Option<usize>);

impl Copies {
    /// `part_starts` has the position of each part of `head`.
    pub fn new(head: &Head, part_starts: &[u64]) -> Self {
        let names = head.parts.iter().map(Part::name);
        let start_of = HashMap::from_iter(names.zip(part_starts));
        let mut found: Vec<(Copy, Kinship, u64)> = Vec::new();
        for (index, (part, start)) in head.parts.iter().zip(part_starts).enumerate() {
            let mut run_lens = [0; 3];
            for excerpt in &part.excerpts {
                run_lens[excerpt.topic as usize] += excerpt.len;
            }
            for &Excerpt {
                offset,
                len,
                topic,
                checksum,
                copy,
            } in &part.excerpts
            {
                let placed = |(cache, offset)| Some((**start_of.get(&cache)?, offset));
                let Some((cache_start, offset_in_cache)) = copy.and_then(placed) else {
                    continue;
                };
                let copy = Copy {
                    original: start + offset..start + offset + len,
                    position: cache_start + offset_in_cache,
                    checksum,
                    group: 0,
                    is_sound: OnceLock::new(),
                };
                let alone = (run_lens[topic as usize] > LONG_RUN).then_some(index);
                found.push((copy, (topic, alone), cache_start));
            }
        }
        found.sort_by_key(|(copy, ..)| copy.position);
        let (mut groups, mut last) = (Vec::<Range<u64>>::new(), None);
        for (copy, kinship, cache_start) in &mut found {
            let end = copy.position + (copy.original.end - copy.original.start);
            let previous = last.replace((*kinship, *cache_start));
            let is_joined = previous.zip(groups.last()).is_some_and(|(last, group)| {
                let is_akin = last.0 == *kinship && copy.position <= group.end + CHEAP;
                let most = if is_akin { GROUP_TARGET } else { CHEAP };
                last.1 == *cache_start && end - group.start <= most
            });
            match groups.last_mut().filter(|_| is_joined) {
                Some(group) => group.end = group.end.max(end),
                None => groups.push(copy.position..end),
            }
            copy.group = groups.len() - 1;
        }
        let mut copies = Vec::from_iter(found.into_iter().map(|(copy, ..)| copy));
        copies.sort_by_key(|copy| copy.original.start);
        Self {
            copies,
            groups,
            fetched: Mutex::new(Lru::new(MOST_KEPT)),
        }
    }

    /// The index of the first copy whose original ends after `position`.
    fn index_from(&self, position: u64) -> usize {
        (self.copies).partition_point(|copy| copy.original.end <= position)
    }

    fn find(&self, position: u64) -> Option<&Copy> {
        let copy = self.copies.get(self.index_from(position))?;
        (copy.original.start <= position).then_some(copy)
    }

    pub fn contains(&self, position: u64) -> bool {
        self.find(position).is_some()
    }

    /// The stretch between the copied bytes on either side of `position`.
    pub fn gap_around(&self, position: u64) -> Range<u64> {
        let index = self.index_from(position);
        let before = self.copies[..index].last();
        let after = self.copies.get(index);
        before.map_or(0, |it| it.original.end)..after.map_or(u64::MAX, |it| it.original.start)
    }

    /// Where the first excerpt with a copy starts, of those that start after `position`.
    pub fn next_after(&self, position: u64) -> u64 {
        let index = (self.copies).partition_point(|copy| copy.original.start <= position);
        (self.copies.get(index)).map_or(u64::MAX, |copy| copy.original.start)
    }

    /// Reads up to the end of an excerpt, or gives `None` if there is no sound copy of one at
    /// `position`. `fetch` fills a buffer from a position in the caches.
    pub fn read_at(
        &self,
        buffer: &mut [u8],
        position: u64,
        fetch: impl FnOnce(&mut [u8], u64) -> io::Result<usize>,
    ) -> io::Result<Option<usize>> {
        let Some(copy) = self.find(position) else {
            return Ok(None);
        };
        let group = &self.groups[copy.group];
        let group_len = (group.end - group.start) as usize;
        let slot = {
            let fetched = &mut *lock(&self.fetched);
            let slot = fetched.get(&copy.group).unwrap_or_default();
            fetched.put(copy.group, Arc::clone(&slot), group_len);
            slot
        };
        let mut failure = None;
        let bytes = slot.get_or_init(|| {
            let mut bytes = vec![0; group_len];
            failure = fetch(&mut bytes, group.start).err();
            failure.is_none().then_some(bytes)
        });
        // If the cache is missing, cut or unreadable, the caller can read the original. A network fault
        // is an error, since a request for the original would go through all its retries to fail too.
        let is_loss = |cause: &io::Error| {
            cause.raw_os_error().is_some() || cause.get_ref().is_some_and(|it| it.is::<LostBytes>())
        };
        if let Some(cause) = failure.filter(|cause| !is_loss(cause)) {
            return Err(cause);
        }
        let Some(bytes) = bytes else {
            return Ok(None);
        };
        let len = (copy.original.end - copy.original.start) as usize;
        let bytes = &bytes[(copy.position - group.start) as usize..][..len];
        if !copy.is_sound.get_or_init(|| crc32(bytes) == copy.checksum) {
            return Ok(None);
        }
        let mut rest = &bytes[(position - copy.original.start) as usize..];
        io::Read::read(&mut rest, buffer).map(Some)
    }
}
