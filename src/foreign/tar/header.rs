//! The 512 bytes before each member of a tar file, in their v7, ustar and GNU forms.

use std::ops::Range;

use crate::foreign::input::Parsed;
use crate::format::foreign::{TAR_CHECKSUM, has_tar_checksum, tar_checksum};

pub const BLOCK: usize = 512;

pub type Field = Range<usize>;

pub const NAME: Field = 0..100;
pub const MODE: Field = 100..108;
pub const UID: Field = 108..116;
pub const GID: Field = 116..124;
pub const SIZE: Field = 124..136;
pub const MODIFIED: Field = 136..148;
const TYPE: usize = 156;
pub const TARGET: Field = 157..257;
const MAGIC: Field = 257..265;
pub const USER: Field = 265..297;
pub const GROUP: Field = 297..329;
pub const MAJOR: Field = 329..337;
pub const MINOR: Field = 337..345;
const PREFIX: Field = 345..500;
/// star keeps times in the end of the prefix, and signs the header to say so.
const STAR_PREFIX: Field = 345..476;
/// GNU tar has these in place of the prefix. The map ends with a flag: whether more follows.
pub const SPARSE_MAP: Field = 386..483;
pub const SPARSE_SIZE: Field = 483..495;

/// The values of the type field.
pub mod flag {
    pub const FILE: u8 = b'0';
    pub const OLD_FILE: u8 = 0;
    pub const HARD_LINK: u8 = b'1';
    pub const SYMLINK: u8 = b'2';
    pub const CHARACTER_DEVICE: u8 = b'3';
    pub const BLOCK_DEVICE: u8 = b'4';
    pub const DIRECTORY: u8 = b'5';
    pub const FIFO: u8 = b'6';
    pub const CONTIGUOUS_FILE: u8 = b'7';
    pub const PAX: u8 = b'x';
    pub const PAX_GLOBAL: u8 = b'g';
    pub const SOLARIS_PAX: u8 = b'X';
    pub const SOLARIS_ACL: u8 = b'A';
    pub const SOLARIS_ATTRIBUTES: u8 = b'E';
    pub const STAR_INODE: u8 = b'I';
    pub const GNU_RENAMES: u8 = b'N';
    pub const GNU_LISTED_DIRECTORY: u8 = b'D';
    pub const GNU_LONG_TARGET: u8 = b'K';
    pub const GNU_LONG_NAME: u8 = b'L';
    pub const GNU_CONTINUATION: u8 = b'M';
    pub const GNU_SPARSE: u8 = b'S';
    pub const GNU_VOLUME_LABEL: u8 = b'V';
}

pub struct Header(pub [u8; BLOCK]);

impl Header {
    /// A ustar header whose numbers are all 0.
    pub fn new(flag: u8) -> Self {
        let mut header = Self([0; BLOCK]);
        header.0[TYPE] = flag;
        header.0[MAGIC].copy_from_slice(b"ustar\x0000");
        for field in [MODE, UID, GID, SIZE, MODIFIED, MAJOR, MINOR] {
            header.set_number(field, 0);
        }
        header
    }

    pub fn flag(&self) -> u8 {
        self.0[TYPE]
    }

    pub fn is_blank(&self) -> bool {
        self.0 == [0; BLOCK]
    }

    /// Whether it has the fields after the link's target, which v7 lacks.
    pub fn has_magic(&self) -> bool {
        self.0[MAGIC].starts_with(b"ustar")
    }

    pub fn is_gnu(&self) -> bool {
        self.0[MAGIC] == *b"ustar  \0"
    }

    pub fn is_sound(&self) -> bool {
        has_tar_checksum(&self.0)
    }

    pub fn set_flag(&mut self, flag: u8) {
        self.0[TYPE] = flag;
    }

    pub fn text(&self, field: Field) -> &[u8] {
        until_zero(&self.0[field])
    }

    pub fn number<T: TryFrom<i128>>(&self, field: Field) -> Parsed<T> {
        number(&self.0[field])
    }

    /// The time, if it has the form that bsdtar gives a negative one: a byte short, and a space.
    pub fn bsdtar_time(&self) -> Option<i64> {
        number(self.0[MODIFIED].strip_suffix(b" ")?).ok()
    }

    pub fn path(&self) -> Vec<u8> {
        let prefix = match self.0[MAGIC].starts_with(b"ustar\0") {
            true if self.0.ends_with(b"tar\0") => self.text(STAR_PREFIX),
            true => self.text(PREFIX),
            false => b"",
        };
        crate::model::name::join(prefix, self.text(NAME))
    }

    /// Stores as much of `text` as there is room for.
    pub fn set_text(&mut self, field: Field, text: &[u8]) {
        let len = text.len().min(field.len());
        self.0[field][..len].copy_from_slice(&text[..len]);
    }

    /// Returns false if `value` is too large for octal digits, and so is stored in base 256.
    pub fn set_number(&mut self, field: Field, value: u64) -> bool {
        let field = &mut self.0[field];
        let digits = field.len() - 1;
        let fits = value >> (3 * digits) == 0;
        if fits {
            for (place, digit) in field[..digits].iter_mut().rev().enumerate() {
                *digit = b'0' + (value >> (3 * place) & 7) as u8;
            }
        } else {
            field.copy_from_slice(&u128::from(value).to_be_bytes()[15 - digits..]);
            field[0] |= 0x80;
        }
        fits
    }

    pub fn sealed(mut self) -> [u8; BLOCK] {
        let checksum = format!("{:06o}\0 ", tar_checksum(&self.0));
        self.set_text(TAR_CHECKSUM, checksum.as_bytes());
        self.0
    }
}

pub fn until_zero(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}

/// A field of at most 12 bytes: octal digits, or two's complement under a set top bit.
pub fn number<T: TryFrom<i128>>(field: &[u8]) -> Parsed<T> {
    let value = match field {
        [first @ 0x80..=0xff, rest @ ..] => {
            let top = i128::from((first << 1) as i8 >> 1);
            (rest.iter()).fold(top, |value, &byte| value << 8 | i128::from(byte))
        }
        _ => (until_zero(field).trim_ascii().iter()).try_fold(0, |value, digit| match digit {
            b'0'..=b'7' => Ok(value << 3 | i128::from(digit - b'0')),
            _ => Err("a number is not octal"),
        })?,
    };
    T::try_from(value).map_err(|_| "a number is out of range")
}

/// The zeros that follow `len` bytes of data, up to the next block.
pub fn padding(len: u64) -> u64 {
    len.wrapping_neg() % BLOCK as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_change_to_base_256_where_octal_ends() {
        for (value, is_octal) in [((8 << 30) - 1, true), (8 << 30, false), (u64::MAX, false)] {
            let mut header = Header::new(flag::FILE);
            assert_eq!(header.set_number(SIZE, value), is_octal);
            assert_eq!(header.number(SIZE), Ok(value));
        }
    }

    #[test]
    fn numbers_are_never_cut_to_fit() {
        assert_eq!(number(&[0xff; 12]), Ok(-1i64));
        assert_eq!(number(b"  644 \0\0"), Ok(0o644));
        assert!(number::<u64>(&[0xff; 12]).is_err());
        assert!(number::<u64>(b"\x80\0\0\x01\0\0\0\0\0\0\0\0").is_err());
        assert!(number::<u64>(b"0000648\0").is_err());
    }
}
