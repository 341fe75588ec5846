//! A slow, strict reader written from `docs/format*.md`. It shares no code with the library, so
//! that the two cannot agree on a mistake. Whatever the specification calls damage is an error.

/// Returns an error from the enclosing function unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err(format!($($message)+));
        }
    };
}

mod block;
mod entries;
mod fields;
mod frames;
mod huffman;
mod parity;
mod planes;
mod records;
mod segment;

pub use entries::Entry;
pub use fields::crc;
pub use frames::Frame;
pub use records::{Kind, State};
pub use segment::Segment;

type Result<T> = std::result::Result<T, String>;

/// The entries that count, with their content, in the order of the archive.
pub fn read(archive: &[u8]) -> Result<Vec<Entry>> {
    Ok(entries::those_that_count(segments(archive)?))
}

/// Every segment, with all its frames and entries.
pub fn segments(mut archive: &[u8]) -> Result<Vec<Segment>> {
    let mut segments = Vec::new();
    loop {
        let segment = segment::read(archive)
            .map_err(|error| format!("segment {}: {error}", segments.len()))?;
        archive = &archive[segment.len..];
        segments.push(segment);
        match archive.iter().position(|&byte| byte != 0) {
            Some(padding) => archive = &archive[padding..],
            None => return Ok(segments),
        }
    }
}
