//! A slow, strict reader written from `docs/format*.md` and `docs/encryption.md`. It shares no code with the library, so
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
mod cipher;
mod columns;
mod entries;
mod fields;
pub mod folder;
mod frames;
mod huffman;
mod notes;
mod parity;
mod planes;
mod records;
mod segment;
mod sorted;
pub mod stored_key;
pub mod variants;

pub use entries::Entry;
pub use fields::crc;
pub use frames::Frame;
pub use notes::{FIRST_BORROWED, closing_note, scope_tags};
pub use records::{Kind, State};
pub use segment::Segment;

type Result<T> = std::result::Result<T, String>;

/// The entries that count, with their content, in the order of the archive.
pub fn read(archive: &[u8]) -> Result<Vec<Entry>> {
    read_with_key(archive, None)
}

/// `key` is what an encrypted archive's stored key holds.
pub fn read_with_key(archive: &[u8], key: Option<&[u8; 32]>) -> Result<Vec<Entry>> {
    Ok(entries::those_that_count(segments_with_key(archive, key)?))
}

/// Every segment, with all its frames and entries.
pub fn segments(archive: &[u8]) -> Result<Vec<Segment>> {
    segments_with_key(archive, None)
}

pub fn segments_with_key(mut archive: &[u8], key: Option<&[u8; 32]>) -> Result<Vec<Segment>> {
    let mut segments = Vec::new();
    loop {
        let segment = segment::read(archive, &segments, key)
            .map_err(|error| format!("segment {}: {error}", segments.len()))?;
        archive = &archive[segment.len..];
        segments.push(segment);
        match archive.iter().position(|&byte| byte != 0) {
            Some(padding) => archive = &archive[padding..],
            None => return Ok(segments),
        }
    }
}
