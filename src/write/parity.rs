//! Adding parity to a segment as it is written.

use crate::format::checksum::{crc32, join};
use crate::format::parity::{Group, SHARD};
use crate::format::reed_solomon::parity_frames;
use crate::runtime::buffer::Buffer;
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
    /// The group is the first `len` bytes.
    data: Buffer,
    len: usize,
}

impl ParityWriter {
    pub fn new(percent: u8, header: &[u8]) -> Self {
        let mut writer = Self {
            percent: percent.into(),
            start: 0,
            data: Buffer::new(GROUP + 2 * SHARD),
            len: 0,
        };
        writer.add(header);
        writer
    }

    pub fn has_room(&self, frame_len: u64) -> bool {
        self.len < LEAST_GROUP || self.len as u64 + frame_len <= GROUP as u64
    }

    pub fn add(&mut self, bytes: &[u8]) {
        let end = self.len + bytes.len();
        // The last shard is filled up with zeros.
        if self.data.len() < end + SHARD {
            let mut longer = Buffer::new(end + LEAST_GROUP);
            longer[..self.len].copy_from_slice(&self.data[..self.len]);
            self.data = longer;
        }
        self.data[self.len..end].copy_from_slice(bytes);
        self.len = end;
    }

    /// The group as it stands, without its checksums.
    fn group(&self, is_last: bool) -> Group {
        let mut group = Group {
            start: self.start,
            len: self.len,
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
        (group.checksum, group.previous) = (checksum(pool, &self.data[..self.len]), previous);
        let shards = &mut self.data[..group.data_shards() * SHARD];
        shards[self.len..].fill(0);
        let frames = parity_frames(pool, &group, shards.as_chunks().0);
        self.len = 0;
        self.start = group.end();
        frames
    }
}
