//! Adding parity to a segment as it is written.

use crate::format::checksum::{crc32, join};
use crate::format::parity::{Group, SHARD};
use crate::format::reed_solomon::parity_frames;
use crate::runtime::pool::Pool;

const GROUP: usize = 32 << 20;
/// A shorter group is not closed, however long the next frame.
const LEAST_GROUP: usize = 1 << 20;
/// Enough to outlast the loss of an archive's last 64 KiB.
const LEAST_PARITY: usize = 24;
/// Enough to outlast a damaged run of 1 MiB.
const AMPLE_PARITY: usize = 272;

/// The percentage that gives the most parity that any of these first groups has. Groups so short
/// that they have only the least do not show it, and stand for a usual one.
pub fn percent_of(groups: &[Group]) -> u8 {
    const USUAL: usize = 5;
    let percent = |group: &Group| (100 * group.parity_shards / group.data_shards()).clamp(1, 100);
    let shown = groups
        .iter()
        .filter(|it| it.parity_shards > LEAST_PARITY)
        .map(percent)
        .max();
    let guessed = groups.iter().map(|group| percent(group).min(USUAL)).min();
    shown.or(guessed).unwrap_or(0) as u8
}

/// The CRC-32 of `bytes`, with the work left to `pool`.
fn checksum(pool: &Pool, bytes: &[u8]) -> u32 {
    let pieces = pool.map(bytes.chunks(1 << 20).collect(), |piece| {
        (crc32(piece), piece.len() as u64)
    });
    (pieces.into_iter()).fold(0, |so_far, (next, len)| join(so_far, next, len))
}

/// Keeps the bytes of the group that is being written.
pub struct ParityWriter {
    percent: usize,
    start: u64,
    data: Vec<u8>,
}

impl ParityWriter {
    pub fn new(percent: u8, header: &[u8]) -> Self {
        let mut data = Vec::with_capacity(GROUP + 2 * SHARD);
        data.extend_from_slice(header);
        Self {
            percent: percent.into(),
            start: 0,
            data,
        }
    }

    pub fn has_room(&self, frame_len: u64) -> bool {
        self.data.len() < LEAST_GROUP || self.data.len() as u64 + frame_len <= GROUP as u64
    }

    pub fn add(&mut self, bytes: &[u8]) {
        self.data.extend_from_slice(bytes);
    }

    /// The group as it stands, without its checksums.
    fn group(&self, is_last: bool) -> Group {
        let mut group = Group {
            start: self.start,
            len: self.data.len(),
            is_last,
            parity_shards: 0,
            checksum: 0,
            previous: 0,
        };
        let share = |shards: usize| (shards * self.percent).div_ceil(100);
        // A last group is short by chance, and should be no weaker for that than the others.
        let as_others = if is_last && self.start > 0 {
            share(GROUP / SHARD).min(AMPLE_PARITY)
        } else {
            0
        };
        group.parity_shards = share(group.data_shards()).max(as_others).max(LEAST_PARITY);
        group
    }

    /// The length of the parity frames that would come before the trailer now.
    pub fn last_parity_len(&self) -> u64 {
        let group = self.group(true);
        group.parity_shards as u64 * group.frame_len()
    }

    /// Returns the group's parity frames, and starts the next.
    pub fn close_group(&mut self, pool: &Pool, previous: u32, trailer: Option<&[u8]>) -> Vec<u8> {
        let mut group = self.group(trailer.is_some());
        self.add(trailer.unwrap_or_default());
        (group.checksum, group.previous) = (checksum(pool, &self.data), previous);
        self.data.resize(group.data_shards() * SHARD, 0);
        let frames = parity_frames(pool, &group, self.data.as_chunks().0);
        self.data.clear();
        self.start = group.end();
        frames
    }
}
