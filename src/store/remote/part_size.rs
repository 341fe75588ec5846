//! The one length that all parts of an upload but the last have, as Cloudflare R2 demands.
//!
//! S3 takes 10,000 parts, and the archive's size is not known when the first is sent.

const MIB: u64 = 1 << 20;
pub const MOST_PARTS: usize = 10_000;
pub const LEAST_PART_LEN: usize = 8 << 20;
/// S3 takes no longer part.
const MOST_PART_LEN: u64 = 5 << 30;
/// Parts of this length make 5 TiB, which is the largest object in most services.
const MOST_GUESSED_PART_LEN: u64 = 525 * MIB;

/// What is known of an archive's size before it is written.
#[derive(Clone, Copy)]
pub enum SizeHint {
    AtMost(u64),
    /// The archive is made from another archive of this size, which may be compressed.
    CopyOf(u64),
    Unknown,
}

/// The longest part that `memory` allows. One is filled while another is sent, and they get half.
fn longest(memory: u64) -> u64 {
    (memory / 4).clamp(LEAST_PART_LEN as u64, MOST_PART_LEN) / MIB * MIB
}

/// The largest archive that can be uploaded with `memory`, if its size is foreseen.
pub fn largest_object(memory: u64) -> u64 {
    longest(memory) * MOST_PARTS as u64
}

/// The length of the parts, or `None` if the archive may be too large for any length.
pub fn choose(hint: SizeHint, memory: u64) -> Option<usize> {
    let guessed = (memory / 32).min(MOST_GUESSED_PART_LEN);
    let wanted = match hint {
        SizeHint::AtMost(len) | SizeHint::CopyOf(len) if len > largest_object(memory) => {
            return None;
        }
        // Files may grow while they are read.
        SizeHint::AtMost(len) => (2 * len).div_ceil(MOST_PARTS as u64),
        SizeHint::CopyOf(len) => (10 * len).div_ceil(MOST_PARTS as u64).max(guessed),
        SizeHint::Unknown => guessed,
    };
    let len = wanted.next_multiple_of(MIB);
    usize::try_from(len.clamp(LEAST_PART_LEN as u64, longest(memory))).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIB: u64 = 1 << 30;

    #[test]
    fn a_foreseen_archive_fits_in_the_parts_and_they_in_the_memory() {
        for memory in [0, 100 * MIB + 1, 4 * GIB, 1000 * GIB, u64::MAX] {
            let limit = largest_object(memory);
            for expected in [0, 9 * GIB, limit / 3, limit - 1, limit] {
                let len = choose(SizeHint::AtMost(expected), memory).unwrap() as u64;
                assert!(len * MOST_PARTS as u64 >= limit.min(2 * expected));
                assert!(len == 8 * MIB || len <= (memory / 4).min(5 * GIB));
            }
            assert_eq!(choose(SizeHint::AtMost(limit + 1), memory), None);
        }
        assert_eq!(choose(SizeHint::AtMost(39 * GIB), 4 * GIB), Some(8 << 20));
        assert_eq!(largest_object(4 * GIB), 2500 * 4 * GIB);
    }

    #[test]
    fn an_unforeseen_archive_gets_what_the_memory_can_spare() {
        let len = |memory| choose(SizeHint::Unknown, memory).unwrap() as u64;
        assert_eq!(
            [0, 4 * GIB, u64::MAX].map(len),
            [8 * MIB, 128 * MIB, 525 * MIB]
        );
        assert!(len(u64::MAX) * MOST_PARTS as u64 >= 5 << 40);
        let of_copy = |len| choose(SizeHint::CopyOf(len), 4 * GIB).map(|it| it as u64 / MIB);
        let inputs = [GIB, 500 * GIB, 9000 * GIB, 10_001 * GIB];
        assert_eq!(
            inputs.map(of_copy),
            [Some(128), Some(512), Some(1024), None]
        );
    }
}
