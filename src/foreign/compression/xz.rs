//! One xz stream from blocks that are coded apart. Joined streams would be simpler, but some
//! readers stop after the first, Python's `tarfile` on a pipe among them.

use std::io::{self, Write};

use liblzma::stream::{Check, Filters, LzmaOptions, Stream};
use liblzma::write::XzEncoder;

use crate::format::checksum::crc32;

/// The stream's header and its footer are both this long.
const BRACKET: usize = 12;
/// Says that each block ends with a CRC-64.
const FLAGS: [u8; 2] = [0, 4];

/// xz's preset and a dictionary's length for each of our levels. A coder takes up to twelve times
/// its dictionary, so the default has a smaller one than xz's.
const LEVELS: [(u32, usize); 10] = [
    (0, 256 << 10),
    (0, 256 << 10),
    (2, 2 << 20),
    (6, 3 << 20),
    (6, 4 << 20),
    (6, 6 << 20),
    (6, 8 << 20),
    (7, 16 << 20),
    (8, 32 << 20),
    (9, 64 << 20),
];

pub fn dictionary_len(level: u8) -> usize {
    LEVELS[usize::from(level)].1
}

pub fn header() -> Vec<u8> {
    [&b"\xfd7zXZ\0"[..], &FLAGS, &crc32(&FLAGS).to_le_bytes()].concat()
}

/// Puts the block for `data`, which is not empty, in `out`, and returns its record in the index.
pub fn code_block(level: u8, data: &[u8], out: &mut Vec<u8>) -> io::Result<Vec<u8>> {
    let (preset, dictionary) = LEVELS[usize::from(level)];
    let mut options = LzmaOptions::new_preset(preset)?;
    options.dict_size(dictionary as u32);
    let stream = Stream::new_stream_encoder(Filters::new().lzma2(&options), Check::Crc64)?;
    let mut encoder = XzEncoder::new_stream(&mut *out, stream);
    encoder.write_all(data)?;
    encoder.finish()?;

    // That is a stream of one block. Its index is a zero, the count 1, and the record's two numbers.
    let footer = out.len() - BRACKET;
    let words = u32::from_le_bytes(*out[footer + 4..].first_chunk().expect("in the footer"));
    let index = footer - 4 * (words as usize + 1);
    let numbers = out[index + 2..].split_inclusive(|&byte| byte < 0x80);
    let record = numbers.take(2).flatten().copied().collect();
    out.truncate(index);
    out.drain(..BRACKET);
    Ok(record)
}

/// The index of `count` blocks with these `records`, and the footer.
pub fn ending(mut count: u64, records: &[u8]) -> Vec<u8> {
    let mut index = vec![0];
    while count >= 0x80 {
        index.push(count as u8 | 0x80);
        count >>= 7;
    }
    index.push(count as u8);
    index.extend(records);
    index.resize(index.len().next_multiple_of(4), 0);
    let stated = [&(index.len() as u32 / 4).to_le_bytes()[..], &FLAGS].concat();
    let checksums = [crc32(&index), crc32(&stated)].map(u32::to_le_bytes);
    [&index[..], &checksums[0], &checksums[1], &stated, b"YZ"].concat()
}
