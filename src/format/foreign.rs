//! Recognising other formats by their first bytes.

use std::ops::Range;

/// The bytes that [`identify`] looks at, which are as many as a tar header has.
pub const TELLTALE_LEN: usize = 512;

/// A skippable frame's magic number and length.
pub const SKIPPABLE_HEADER_LEN: usize = 8;

/// Where a tar header has its checksum.
pub const TAR_CHECKSUM: Range<usize> = 148..156;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Foreign {
    Tar,
    Zip,
    /// It may hold a tar file.
    Compressed(Compression),
    /// With its name and article.
    Other(&'static str),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
    Xz,
    Bzip2,
    Lz4,
}

impl Foreign {
    pub fn noun(self) -> &'static str {
        match self {
            Self::Tar => "a tar file",
            Self::Zip => "a ZIP file",
            Self::Compressed(Compression::Gzip) => "a gzip file",
            Self::Compressed(Compression::Zstd) => "a zstd file",
            Self::Compressed(Compression::Xz) => "an xz file",
            Self::Compressed(Compression::Bzip2) => "a bzip2 file",
            Self::Compressed(Compression::Lz4) => "an LZ4 file",
            Self::Other(noun) => noun,
        }
    }
}

/// What a file that starts with `head` is, unless it is an archive or nothing known.
pub fn identify(head: &[u8]) -> Option<Foreign> {
    Some(match head {
        _ if head.starts_with(&super::header::MAGIC) => return None,
        _ if head.first_chunk().is_some_and(has_tar_checksum) => Foreign::Tar,
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] | [b'P', b'K', 7, 8, ..] => Foreign::Zip,
        [0x1f, 0x8b, ..] => Foreign::Compressed(Compression::Gzip),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Foreign::Compressed(Compression::Zstd),
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Foreign::Compressed(after_skippable_frames(head)),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Foreign::Compressed(Compression::Xz),
        [b'B', b'Z', b'h', ..] => Foreign::Compressed(Compression::Bzip2),
        [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => {
            Foreign::Compressed(Compression::Lz4)
        }
        [b'7', b'z', 0xbc, 0xaf, ..] => Foreign::Other("a 7z file"),
        [b'R', b'a', b'r', b'!', ..] => Foreign::Other("a RAR file"),
        [b'h', b's', b'q', b's', ..] => Foreign::Other("a SquashFS image"),
        _ => return None,
    })
}

/// The whole length of the frame that `head` starts with, if it is one that zstd and LZ4 both skip.
pub fn skippable_len(head: &[u8]) -> Option<u64> {
    match *head {
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, a, b, c, d, ..] => {
            Some(SKIPPABLE_HEADER_LEN as u64 + u64::from(u32::from_le_bytes([a, b, c, d])))
        }
        [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(SKIPPABLE_HEADER_LEN as u64),
        _ => None,
    }
}

/// zstd, unless `head` reaches as far as a frame of LZ4.
fn after_skippable_frames(mut head: &[u8]) -> Compression {
    while let Some(len) = skippable_len(head) {
        head = &head[len.min(head.len() as u64) as usize..];
    }
    match identify(head) {
        Some(Foreign::Compressed(Compression::Lz4)) => Compression::Lz4,
        _ => Compression::Zstd,
    }
}

/// Whether a sound ustar header lies anywhere in `bytes`.
#[cfg(feature = "zip")]
pub fn holds_tar_header(bytes: &[u8]) -> bool {
    const MAGIC_AT: usize = 257;
    memchr::memmem::find_iter(bytes, b"ustar")
        .filter_map(|at| bytes[at.checked_sub(MAGIC_AT)?..].first_chunk())
        .any(has_tar_checksum)
}

/// The sum of a tar header's bytes, with spaces in place of its checksum.
pub fn tar_checksum(header: &[u8; TELLTALE_LEN]) -> u32 {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| u32::from(byte)).sum::<u32>();
    sum(header) - sum(&header[TAR_CHECKSUM]) + sum(b"        ")
}

/// The oldest tar files have no magic number, but all have this.
pub fn has_tar_checksum(header: &[u8; TELLTALE_LEN]) -> bool {
    let digits = header[TAR_CHECKSUM]
        .split(|byte| b" \0".contains(byte))
        .find(|run| !run.is_empty());
    let stated =
        digits.and_then(|digits| u32::from_str_radix(str::from_utf8(digits).ok()?, 8).ok());
    stated.is_some_and(|stated| {
        let sum = tar_checksum(header);
        // Some old programs summed the bytes as signed.
        let negative = || header.iter().filter(|&&byte| byte >= 0x80).count() as u32;
        stated == sum || stated + 256 * negative() == sum
    })
}
