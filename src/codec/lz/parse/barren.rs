//! How a search thins out in data without matches, so that compressed files pass quickly.

/// This many literals in a row make data barren.
pub const PATIENCE: usize = 256;

/// The next position to search after `literals` positions without a match.
///
/// In barren data the step comes from the hash of the bytes at hand. Two walks over copies of the
/// same bytes then tend to fall into step, so a repeat can be found wherever it lies.
#[inline(always)]
pub fn skip(at: usize, literals: usize, hash: u64) -> usize {
    if literals < PATIENCE {
        return at + 1;
    }
    // Keeps the compiler from working out the long step on every call.
    std::hint::black_box(());
    // Long steps are slow to notice where barren data ends, so they must be earned.
    let spread = (2 * literals / PATIENCE).min(256).max(literals / 1024);
    at + 1 + ((hash >> 48) as usize & ((1 << spread.ilog2()) - 1))
}
