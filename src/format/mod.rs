//! The archive's bytes, as `docs/format.md` specifies them. Bytes in, values out; no I/O.

pub mod checksum;
pub mod chunks;
pub mod cipher;
pub mod directory;
pub mod foreign;
pub mod frame;
pub mod head;
pub mod header;
pub mod index;
pub mod names;
pub mod note;
pub mod parity;
pub mod records;
pub mod reed_solomon;
pub mod scope;
pub mod snapshot;
mod wire;

/// Starts every segment header and every frame.
pub const SYNC: [u8; 4] = *b"\x89HPK";

/// The limits, which a reader checks before it takes memory and a writer keeps.
pub mod limits {
    pub const MIN_BLOCK_SIZE: usize = 4 << 10;
    pub const MAX_BLOCK_SIZE: usize = 64 << 20;
    /// The original length of a frame that is not a block.
    pub const MAX_METADATA_FRAME: usize = 4 << 20;
    pub const MAX_RECORDS: usize = 4096;
    /// The sum of the lengths of one frame's paths.
    pub const MAX_FRAME_PATHS: usize = 4 << 20;
    pub const MAX_RECORD_EXTENTS: usize = 16 << 10;
    pub const MAX_ENTRY_EXTENTS: usize = 1 << 23;
    /// Of a path, and of a symbolic link's target.
    pub const MAX_PATH: usize = 64 << 10;
    pub const MAX_FILE_SIZE: u64 = i64::MAX as u64;
    pub const MAX_OWNER_NAME: usize = 255;
    pub const MAX_ATTRIBUTES: usize = 1024;
    pub const MAX_ATTRIBUTE_NAME: usize = 255;
    /// The sum of the lengths of one entry's attribute names and values.
    pub const MAX_ATTRIBUTE_BYTES: usize = 1 << 20;
}

/// Why some bytes cannot be used. It displays as what follows their name in a sentence.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("fails its checksum")]
    Checksum,
    #[error("is malformed: {0}")]
    Malformed(&'static str),
    #[error("cannot be decoded: {0}")]
    Undecodable(crate::codec::block::BlockError),
    #[error("needs a later hufpack: it uses {0} {1}")]
    Unknown(&'static str, u64),
}

/// Fails with `complaint` unless `condition` holds.
pub fn require(condition: bool, complaint: &'static str) -> Result<(), Fault> {
    condition.then_some(()).ok_or(Fault::Malformed(complaint))
}
