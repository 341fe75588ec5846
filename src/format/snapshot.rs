//! The values in a note that describe a snapshot, and how a segment was written.

use super::note::SegmentId;
use crate::model::entry::Entry;
use crate::model::time::Timestamp;

/// The most bytes of a label, of a host's name and of a series' name.
pub const MAX_TEXT: usize = 255;

/// What a segment says of itself as a snapshot. The default describes a segment that is none.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SnapshotInfo {
    /// In whole seconds.
    pub time: Option<Timestamp>,
    pub label: Vec<u8>,
    pub host: Vec<u8>,
    /// Empty for a cumulative segment, whose entries change whatever came before it.
    pub series: Vec<u8>,
    /// The snapshot whose listing the segment's entries change. Without one, they are the listing.
    pub parent: Option<SegmentId>,
    /// Whether entries of this segment, or of one that it builds on, were lost before a repair.
    pub has_gap: bool,
    pub totals: Option<Totals>,
}

impl SnapshotInfo {
    /// Whether the segment is a snapshot with a listing of its own.
    pub fn is_standalone(&self) -> bool {
        !self.series.is_empty()
    }

    /// The series that it is counted in, which for a cumulative snapshot is its host.
    pub fn series_name(&self) -> &[u8] {
        if self.is_standalone() {
            &self.series
        } else {
            &self.host
        }
    }
}

/// Sums over a snapshot's listing. A cumulative segment records only the first two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Totals {
    /// The regular files.
    pub files: u64,
    /// The sum of their sizes.
    pub content_bytes: u64,
    pub entries: u64,
    /// The entries that are not whole.
    pub marked: u64,
}

impl Totals {
    pub fn add(&mut self, entry: &Entry) {
        self.entries += 1;
        self.marked += u64::from(!entry.is_whole());
        if entry.kind.has_content() {
            self.files += 1;
            self.content_bytes = self.content_bytes.saturating_add(entry.size);
        }
    }
}

/// The options that later writers carry on with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Coding {
    pub level: u8,
    /// Parity in percent, or 0 for none.
    pub recovery: u8,
    pub fidelity: Fidelity,
}

/// The options that change what an entry says of a file. An entry that was stored under one value
/// cannot stand for the file under another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fidelity {
    pub omits_attributes: bool,
    pub normalizes_modes: bool,
    pub reads_holes: bool,
}

impl Fidelity {
    pub fn to_bits(self) -> u8 {
        u8::from(self.omits_attributes)
            | u8::from(self.normalizes_modes) << 1
            | u8::from(self.reads_holes) << 2
    }

    pub fn from_bits(bits: u8) -> Self {
        Self {
            omits_attributes: bits & 1 != 0,
            normalizes_modes: bits & 2 != 0,
            reads_holes: bits & 4 != 0,
        }
    }
}

/// What a backup's check of older blocks did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scrub {
    /// The position in the archive from which the next backup checks.
    pub next: u64,
    /// The blocks that failed, each as its segment's identity and its number there.
    pub damaged: Vec<(SegmentId, u32)>,
}
