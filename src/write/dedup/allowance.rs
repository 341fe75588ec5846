//! A bound on the extents that repeats add, since each takes memory until the index is written.

/// A shorter repeat saves little more than its extents cost, in the index and when extracting.
pub const LEAST_REPEAT: usize = 256;

/// The extents that can be saved up, and that a segment starts with.
const FULL: i64 = 1 << 19;

/// Content earns an extent for each this many bytes.
const BYTES_FOR_EACH_EXTENT: i64 = 16 << 10;

/// Content earns nothing from here on in its file, which keeps a file of any size from getting more
/// than about three million extents by repeats. The format allows an entry eight million.
const LAST_EARNING_POSITION: u64 = 32 << 30;

/// Counted in bytes of content.
pub struct ExtentAllowance(i64);

impl ExtentAllowance {
    const MOST: i64 = FULL * BYTES_FOR_EACH_EXTENT;

    pub fn new() -> Self {
        Self(Self::MOST)
    }

    /// Accounts for a chunk of `len` bytes at `position` in its file that has taken `extents`.
    pub fn record(&mut self, position: u64, len: u64, extents: usize) {
        let earned = len as i64 * i64::from(position < LAST_EARNING_POSITION);
        let spent = (extents as i64 - 1) * BYTES_FOR_EACH_EXTENT;
        self.0 = Self::MOST.min(self.0 + earned - spent);
    }

    /// The shortest repeat to take. It grows as the allowance shrinks, so that what is left goes to
    /// the repeats that save most.
    pub fn least_repeat(&self) -> usize {
        let least = LEAST_REPEAT as i64 * Self::MOST / self.0.max(1);
        usize::try_from(least).unwrap_or(usize::MAX)
    }

    /// Whether a copy of a known chunk may take its `extents`. A copy saves more than a repeat, so
    /// it may run up a debt.
    pub fn allows_copy(&self, extents: usize) -> bool {
        extents == 1 || self.0 > -Self::MOST
    }
}
