//! The first bytes of a segment.

use super::limits::{MAX_BLOCK_SIZE, MIN_BLOCK_SIZE};
use super::wire::Reader;
use super::{Fault, SYNC, require};
use crate::format::checksum::crc32;

pub const HEADER_LEN: usize = 20;
/// The sync mark and a zero, which is no frame's kind.
pub const MAGIC: [u8; 5] = [SYNC[0], SYNC[1], SYNC[2], SYNC[3], 0];
const VERSION: u8 = 1;

/// The one byte that changes after it is written, and so is checksummed as if it were `COMPLETE`.
pub const MARK_AT: usize = 6;
pub const COMPLETE: u8 = 0;
/// Six bits from `COMPLETE`, and neither all ones nor text, so that damage is unlikely to make it.
pub const PENDING: u8 = 0xB7;

const SHARED_EXTENTS: u32 = 1;
const BORROWS: u32 = 2;
const ENCRYPTED: u32 = 4;
const PACK: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentHeader {
    /// An append began this segment and has not said that it is on the disk.
    pub pending: bool,
    /// Any entry may refer to any earlier block.
    pub shared_extents: bool,
    /// Entries may refer to the blocks of earlier segments.
    pub borrows: bool,
    pub is_encrypted: bool,
    /// It only holds blocks, for the segments of its folder to borrow.
    pub is_pack: bool,
    /// No block is longer.
    pub block_size: usize,
    pub checksum: u32,
}

impl SegmentHeader {
    pub fn new(shared_extents: bool, block_size: usize) -> Self {
        let header = Self {
            pending: false,
            shared_extents,
            borrows: false,
            is_encrypted: false,
            is_pack: false,
            block_size,
            checksum: 0,
        };
        header.with_features(false, false)
    }

    pub fn with_features(mut self, borrows: bool, is_encrypted: bool) -> Self {
        (self.borrows, self.is_encrypted) = (borrows, is_encrypted);
        self.checksum = crc32(&self.to_bytes()[..HEADER_LEN - 4]);
        self
    }

    /// What to assume of a segment whose header is lost. Its checksum is wrong, so that it is equal
    /// to no header that was read.
    pub fn most_general() -> Self {
        Self {
            checksum: 0,
            borrows: true,
            ..Self::new(true, MAX_BLOCK_SIZE)
        }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mark = if self.pending { PENDING } else { COMPLETE };
        let bit = |is_set: bool, bit: u32| if is_set { bit } else { 0 };
        let features = bit(self.shared_extents, SHARED_EXTENTS)
            | bit(self.borrows, BORROWS)
            | bit(self.is_encrypted, ENCRYPTED)
            | bit(self.is_pack, PACK);
        let words = [features, self.block_size as u32, self.checksum].map(u32::to_le_bytes);
        [&MAGIC[..], &[VERSION, mark, 0], words.as_flattened()].concat()
    }

    /// Whether `bytes` start with a header of any version whose checksum is right.
    pub fn is_at(bytes: &[u8]) -> bool {
        let Some(mut header) = bytes.first_chunk::<HEADER_LEN>().copied() else {
            return false;
        };
        header[MARK_AT] = COMPLETE;
        let (covered, checksum) = header.split_at(HEADER_LEN - 4);
        covered.starts_with(&MAGIC) && crc32(covered).to_le_bytes() == checksum
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        if !Self::is_at(bytes) {
            return Err(Fault::Checksum);
        }
        let mut reader = Reader(&bytes[MAGIC.len()..]);
        let [version, mark, reserved] = reader.array()?;
        let (features, block_size, checksum) =
            (reader.u32()?, reader.u32()? as usize, reader.u32()?);
        if version != VERSION {
            return Err(Fault::Unknown("format version", version.into()));
        }
        if let unknown @ 1.. = features & !(SHARED_EXTENTS | BORROWS | ENCRYPTED | PACK) {
            return Err(Fault::Unknown(
                "feature bit",
                unknown.trailing_zeros().into(),
            ));
        }
        require(
            matches!(mark, COMPLETE | PENDING),
            "its mark is neither complete nor pending",
        )?;
        require(reserved == 0, "its reserved byte is not zero")?;
        require(
            (MIN_BLOCK_SIZE..=MAX_BLOCK_SIZE).contains(&block_size),
            "its block size is past the limits",
        )?;
        Ok(Self {
            pending: mark == PENDING,
            shared_extents: features & SHARED_EXTENTS != 0,
            borrows: features & BORROWS != 0,
            is_encrypted: features & ENCRYPTED != 0,
            is_pack: features & PACK != 0,
            block_size,
            checksum,
        })
    }
}
