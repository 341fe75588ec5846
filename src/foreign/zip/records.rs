//! The records of a zip file, to bytes and back.

use super::extra;
use super::numbers::{number, push};
use crate::foreign::input::Parsed;

pub const LOCAL: &[u8] = b"PK\x03\x04";
const CENTRAL: &[u8] = b"PK\x01\x02";
pub const DESCRIPTOR: &[u8] = b"PK\x07\x08";
pub const END: &[u8] = b"PK\x05\x06";
pub const END_64: &[u8] = b"PK\x06\x06";
pub const LOCATOR_64: &[u8] = b"PK\x06\x07";

/// The lengths of the records' fixed parts.
pub const LOCAL_LEN: usize = 30;
pub const CENTRAL_LEN: usize = 46;
pub const END_LEN: usize = 22;
pub const END_64_LEN: usize = 56;
pub const LOCATOR_64_LEN: usize = 20;

pub const LOCAL_CHECKSUM_AT: u64 = 14;

/// Where a number of 32 bits starts again from 0.
pub const WRAP: u64 = 1 << 32;
/// In a field of 32 bits, it says that the zip64 field has the number.
pub const TOO_LARGE: u64 = u32::MAX as u64;

/// The values of the high byte of "version made by".
pub mod system {
    pub const UNIX: u8 = 3;
    pub const MACOS: u8 = 19;
}

pub mod flag {
    pub const ENCRYPTED: u16 = 1;
    /// The checksum and the lengths follow the data.
    pub const DESCRIPTOR: u16 = 1 << 3;
    pub const UTF8: u16 = 1 << 11;
}

pub mod method {
    pub const STORED: u16 = 0;
    pub const DEFLATE: u16 = 8;
    pub const DEFLATE64: u16 = 9;
    pub const BZIP2: u16 = 12;
    pub const LZMA: u16 = 14;
    pub const ZSTD: u16 = 93;
    pub const XZ: u16 = 95;
}

/// The external attributes: MS-DOS's in the low byte, and a Unix mode in the high half.
pub mod attribute {
    pub const READ_ONLY: u32 = 1;
    pub const DOS_DIRECTORY: u32 = 0x10;
    pub const TYPE: u32 = 0o170_000 << 16;
    pub const FILE: u32 = 0o100_000 << 16;
    pub const DIRECTORY: u32 = 0o040_000 << 16;
    pub const SYMLINK: u32 = 0o120_000 << 16;
}

/// What the central directory says of a member.
#[derive(Default)]
pub struct Record {
    pub system: u8,
    pub flags: u16,
    pub method: u16,
    pub dos_time: u32,
    pub checksum: u32,
    pub stored_len: u64,
    pub size: u64,
    pub attributes: u32,
    /// Of the local header.
    pub offset: u64,
    pub name: Vec<u8>,
    pub extra: Vec<u8>,
    /// Whether it may come from a program that stores only the low 32 bits of larger numbers.
    pub may_have_wrapped: bool,
}

impl Record {
    pub fn is_from_unix(&self) -> bool {
        matches!(self.system, system::UNIX | system::MACOS)
    }

    /// The length of what follows the fixed part, if `fixed` is a record's.
    pub fn central_tail_len(fixed: &[u8; CENTRAL_LEN]) -> Option<usize> {
        let lengths = fixed[28..34].chunks(2).map(number);
        (fixed.starts_with(CENTRAL)).then(|| lengths.sum::<u64>() as usize)
    }

    /// Takes over the memory of `spent`, which spares two allocations for each record.
    pub fn parse_central(fixed: &[u8; CENTRAL_LEN], tail: &[u8], mut spent: Self) -> Parsed<Self> {
        let (name, rest) = tail.split_at(number(&fixed[28..30]) as usize);
        let extra = &rest[..number(&fixed[30..32]) as usize];
        let mut wide = extra::find(extra, extra::ZIP64).map(|field| field.chunks_exact(8));
        let may_have_wrapped = wide.is_none();
        let mut widened = |field: &[u8]| match (number(field), &mut wide) {
            (TOO_LARGE, Some(wide)) => wide.next().map(number).ok_or("a zip64 field is too short"),
            (value, _) => Ok(value),
        };
        name.clone_into(&mut spent.name);
        extra.clone_into(&mut spent.extra);
        Ok(Self {
            // The zip64 field has these three in this order.
            size: widened(&fixed[24..28])?,
            stored_len: widened(&fixed[20..24])?,
            offset: widened(&fixed[42..46])?,
            system: fixed[5],
            flags: number(&fixed[8..10]) as u16,
            method: number(&fixed[10..12]) as u16,
            dos_time: number(&fixed[12..16]) as u32,
            checksum: number(&fixed[16..20]) as u32,
            attributes: number(&fixed[38..42]) as u32,
            name: spent.name,
            extra: spent.extra,
            may_have_wrapped,
        })
    }

    /// The length of what lies between the fixed part and the data, if `fixed` is a local header's.
    pub fn local_tail_len(fixed: &[u8; LOCAL_LEN]) -> Option<u64> {
        (fixed.starts_with(LOCAL)).then(|| fixed[26..].chunks(2).map(number).sum())
    }

    fn version_needed(&self) -> u64 {
        if self.size.max(self.stored_len).max(self.offset) >= TOO_LARGE {
            45
        } else {
            20
        }
    }

    /// The fields that both headers have, and the zip64 field with `wide` in it, if any.
    fn push_shared(
        &self,
        out: &mut Vec<u8>,
        checksum: u32,
        [size, stored_len]: [u64; 2],
        wide: &[u64],
    ) -> Vec<u8> {
        let mut zip64 = Vec::new();
        if !wide.is_empty() {
            let fields = Vec::from_iter(wide.iter().map(|&value| (value, 8)));
            extra::push(&mut zip64, extra::ZIP64, &fields);
        }
        let fields = [
            (self.version_needed(), 2),
            (self.flags.into(), 2),
            (self.method.into(), 2),
            (self.dos_time.into(), 4),
            (checksum.into(), 4),
            (stored_len, 4),
            (size, 4),
            (self.name.len() as u64, 2),
            ((zip64.len() + self.extra.len()) as u64, 2),
        ];
        push(out, &fields);
        zip64
    }

    /// Without a descriptor, the member must be whole or not compressed.
    pub fn to_local(&self) -> Vec<u8> {
        let (checksum, lengths, is_wide) = if self.flags & flag::DESCRIPTOR != 0 {
            (0, [0; 2], self.size >= WRAP)
        } else if self.method == method::STORED {
            (self.checksum, [self.size; 2], self.size >= TOO_LARGE)
        } else {
            (self.checksum, [self.size, self.stored_len], false)
        };
        let mut fixed = LOCAL.to_vec();
        let zip64 = if is_wide {
            self.push_shared(&mut fixed, checksum, [TOO_LARGE; 2], &lengths)
        } else {
            self.push_shared(&mut fixed, checksum, lengths, &[])
        };
        [&fixed[..], &self.name, &zip64, &self.extra].concat()
    }

    /// Java's `ZipInputStream` expects lengths of 64 bits exactly if one of them needs that many.
    pub fn to_descriptor(&self) -> Vec<u8> {
        let is_wide = self.size.max(self.stored_len) >= WRAP;
        let (mut out, len) = (DESCRIPTOR.to_vec(), if is_wide { 8 } else { 4 });
        push(&mut out, &[(self.checksum.into(), 4)]);
        push(&mut out, &[(self.stored_len, len), (self.size, len)]);
        out
    }

    pub fn to_central(&self) -> Vec<u8> {
        let (mut lengths, mut wide) = ([self.size, self.stored_len], Vec::new());
        if self.size.max(self.stored_len) >= TOO_LARGE {
            wide.extend(std::mem::replace(&mut lengths, [TOO_LARGE; 2]));
        }
        if self.offset >= TOO_LARGE {
            wide.push(self.offset);
        }
        let mut fixed = [CENTRAL, &[45, self.system]].concat();
        let zip64 = self.push_shared(&mut fixed, self.checksum, lengths, &wide);
        // No comment, the first disk, and no internal attributes.
        push(&mut fixed, &[(0, 6), (self.attributes.into(), 4)]);
        push(&mut fixed, &[(self.offset.min(TOO_LARGE), 4)]);
        [&fixed[..], &self.name, &zip64, &self.extra].concat()
    }
}

/// What the records at the end say of the central directory.
#[derive(Clone, Copy)]
pub struct Ending {
    pub last_disk: u64,
    pub count: u64,
    pub len: u64,
    pub offset: u64,
}

impl Ending {
    pub fn parse(end: &[u8]) -> Self {
        Self {
            last_disk: number(&end[4..6]),
            count: number(&end[10..12]),
            len: number(&end[12..16]),
            offset: number(&end[16..20]),
        }
    }

    pub fn parse_64(end: &[u8]) -> Self {
        Self {
            last_disk: number(&end[16..20]),
            count: number(&end[32..40]),
            len: number(&end[40..48]),
            offset: number(&end[48..56]),
        }
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let (
            Self {
                count, len, offset, ..
            },
            mut out,
        ) = (self, Vec::new());
        let narrow_count = count.min(u16::MAX.into());
        if narrow_count == u16::MAX.into() || len.max(offset) >= TOO_LARGE {
            out.extend(END_64);
            let (rest, made_by) = (END_64_LEN as u64 - 12, u64::from(system::UNIX) << 8 | 45);
            push(&mut out, &[(rest, 8), (made_by, 2), (45, 2), (0, 8)]);
            push(&mut out, &[(count, 8), (count, 8), (len, 8), (offset, 8)]);
            out.extend(LOCATOR_64);
            push(&mut out, &[(0, 4), (offset + len, 8), (1, 4)]);
        }
        out.extend(END);
        push(&mut out, &[(0, 4), (narrow_count, 2), (narrow_count, 2)]);
        let [len, offset] = [len, offset].map(|value| value.min(TOO_LARGE));
        push(&mut out, &[(len, 4), (offset, 4), (0, 2)]);
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_descriptor_is_wide_only_where_its_header_says_so_and_a_length_needs_it() {
        for (size, is_wide) in [(WRAP / 8 * 7, false), (WRAP - 1, false), (WRAP, true)] {
            let record = Record {
                size,
                stored_len: 1000,
                flags: flag::DESCRIPTOR,
                method: method::DEFLATE,
                ..Record::default()
            };
            let has_zip64 = extra::find(&record.to_local()[LOCAL_LEN..], extra::ZIP64).is_some();
            assert_eq!(has_zip64, is_wide);
            assert_eq!(record.to_descriptor().len(), if is_wide { 24 } else { 16 });
        }
    }

    #[test]
    fn numbers_on_both_sides_of_32_bits_read_back() {
        let edges = [0, TOO_LARGE - 1, TOO_LARGE, TOO_LARGE + 1, 1 << 50];
        for (size, offset) in edges.iter().flat_map(|&size| edges.map(|at| (size, at))) {
            let stored_len = size + size / 8;
            let record = Record {
                size,
                stored_len,
                offset,
                ..Record::default()
            };
            let bytes = record.to_central();
            let (fixed, tail) = bytes.split_first_chunk().unwrap();
            assert_eq!(Record::central_tail_len(fixed), Some(tail.len()));
            let read = Record::parse_central(fixed, tail, Record::default()).unwrap();
            assert_eq!(
                [read.size, read.stored_len, read.offset],
                [size, stored_len, offset]
            );
        }
    }
}
