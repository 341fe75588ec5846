//! The numbers in a record, on which writing and reading agree.

use std::sync::Arc;

use crate::model::entry::{EntryKind, EntryStatus, Owner, Timestamp};

/// The state of a record that does not close its entry. The others are [`STATUSES`].
pub const CONTINUES: u8 = 4;

pub const STATUSES: [EntryStatus; 4] = [
    EntryStatus::Whole,
    EntryStatus::Changed,
    EntryStatus::Incomplete,
    EntryStatus::Lost,
];

pub const KINDS: [EntryKind; 8] = [
    EntryKind::File,
    EntryKind::Directory,
    EntryKind::Symlink,
    EntryKind::Fifo,
    EntryKind::CharacterDevice,
    EntryKind::BlockDevice,
    EntryKind::Stream,
    EntryKind::Deleted,
];

/// Odd tags are required, and even ones may be skipped.
pub mod tag {
    pub const END: u64 = 0;
    pub const START: u64 = 1;
    pub const OWNER: u64 = 2;
    pub const TARGET: u64 = 3;
    pub const ATTRIBUTE: u64 = 4;
    pub const DEVICE: u64 = 5;
    pub const CHANGED: u64 = 6;
    pub const LINK: u64 = 7;
    pub const INODE: u64 = 10;
}

/// How an extent says where it is.
pub mod form {
    pub const HOLE: u8 = 0;
    /// Straight after the frame's last data extent.
    pub const NEXT: u8 = 1;
    pub const ELSEWHERE: u8 = 2;
}

/// The values that a record's fields are relative to. They start from zero in each frame.
#[derive(Clone, Default)]
pub struct Previous {
    pub path: Vec<u8>,
    pub modified: Timestamp,
    pub changed: Timestamp,
    pub owner: Option<Arc<Owner>>,
    pub link: u64,
    pub inode: u64,
    pub block: u32,
    /// Where in `block` the last data extent ended.
    pub end: u32,
}
