//! Parity frames: each holds one Reed-Solomon shard, and describes the group that it protects.

use std::ops::Range;

use super::directory::TRAILER_LEN;
use super::frame::FRAME_HEADER_LEN;
use super::wire::Reader;
use super::{Fault, require};

pub const SHARD: usize = 4096;
/// The most shards of data in a group, and of parity. It is enough for the longest frame, which is
/// never cut between groups, with what precedes it.
const MAX_SHARDS: usize = 20_000;
const DESCRIPTION_LEN: usize = 28;

/// A run of a segment's bytes. Its parity frames follow it directly, and if it is the last group,
/// the trailer follows those and counts as the end of its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Group {
    /// From the start of the segment.
    pub start: u64,
    /// The bytes before the parity frames.
    pub len: usize,
    pub is_last: bool,
    pub parity_shards: usize,
    /// The CRC-32 of the data.
    pub checksum: u32,
    /// What the parity frames' headers have as `previous`.
    pub previous: u32,
}

impl Group {
    pub fn data_len(&self) -> usize {
        self.len + if self.is_last { TRAILER_LEN } else { 0 }
    }

    pub fn data_shards(&self) -> usize {
        self.data_len().div_ceil(SHARD)
    }

    /// The data shards whose checksums parity frame `index` holds, modulo their number. Between
    /// them the frames go round twice, so each checksum is in two frames that are far apart.
    pub fn described_shards(&self, index: usize) -> Range<usize> {
        let each = (2 * self.data_shards()).div_ceil(self.parity_shards);
        let first = index * 2 * self.data_shards() / self.parity_shards;
        first..first + each
    }

    pub fn frame_len(&self) -> u64 {
        (FRAME_HEADER_LEN + DESCRIPTION_LEN + 4 * self.described_shards(0).len() + SHARD) as u64
    }

    /// Where parity frame `index` starts in the segment.
    pub fn frame_offset(&self, index: usize) -> u64 {
        self.start + self.len as u64 + index as u64 * self.frame_len()
    }

    /// Where the next group starts, or the segment ends.
    pub fn end(&self) -> u64 {
        self.frame_offset(self.parity_shards) + (self.data_len() - self.len) as u64
    }

    /// The original bytes of parity frame `index`, given the checksums of all the data shards.
    pub fn payload(&self, index: usize, checksums: &[u32], shard: &[u8]) -> Vec<u8> {
        let words = [
            self.len as u32,
            (self.data_len() - self.len) as u32,
            self.parity_shards as u32,
            self.checksum,
            index as u32,
        ];
        let described = self
            .described_shards(index)
            .map(|shard| checksums[shard % checksums.len()]);
        let mut payload = self.start.to_le_bytes().to_vec();
        payload.extend(
            words
                .into_iter()
                .chain(described)
                .flat_map(u32::to_le_bytes),
        );
        payload.extend_from_slice(shard);
        payload
    }
}

/// What a parity frame holds.
pub struct Parity {
    pub group: Group,
    pub index: usize,
    /// Of the group's `described_shards(index)`.
    pub checksums: Vec<u32>,
    pub shard: Vec<u8>,
}

impl Parity {
    /// `offset` and `previous` are from the frame's header.
    pub fn parse(payload: &[u8], offset: u64, previous: u32) -> Result<Self, Fault> {
        let mut reader = Reader(payload);
        let start = reader.u64()?;
        let (len, tail, parity_shards) = (reader.u32()?, reader.u32()?, reader.u32()?);
        let group = Group {
            start,
            len: len as usize,
            is_last: tail != 0,
            parity_shards: parity_shards as usize,
            checksum: reader.u32()?,
            previous,
        };
        let index = reader.u32()? as usize;
        require(
            matches!(tail as usize, 0 | TRAILER_LEN)
                && (1..=MAX_SHARDS).contains(&group.data_shards())
                && group.parity_shards <= MAX_SHARDS
                && index < group.parity_shards,
            "its group is past the limits",
        )?;
        require(
            start <= offset && group.frame_offset(index) == offset,
            "it is not where its group puts it",
        )?;
        let checksums = group.described_shards(index).map(|_| reader.u32());
        let checksums = checksums.collect::<Result<_, _>>()?;
        let shard = reader.bytes(SHARD as u64)?.to_vec();
        reader.finish()?;
        Ok(Self {
            group,
            index,
            checksums,
            shard,
        })
    }
}
