//! The numbers and the extra fields that records are made of.

/// The little-endian number in up to eight bytes.
pub fn number(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Appends each number, cut to its length in bytes.
pub fn push(out: &mut Vec<u8>, numbers: &[(u64, usize)]) {
    for &(value, len) in numbers {
        out.extend_from_slice(&value.to_le_bytes()[..len]);
    }
}

/// An extra field is a tag, a length and that many bytes.
pub mod extra {
    pub const ZIP64: u16 = 0x0001;
    pub const NTFS_TIMES: u16 = 0x000a;
    pub const UNIX_TIMES: u16 = 0x5455;
    pub const OLD_UNIX: u16 = 0x5855;
    pub const UNICODE_PATH: u16 = 0x7075;
    pub const UNIX_OWNER: u16 = 0x7875;

    /// The first field with `tag`. What does not parse ends the search, as some programs pad.
    pub fn find(mut fields: &[u8], tag: u16) -> Option<&[u8]> {
        loop {
            let (head, rest) = fields.split_at_checked(4)?;
            let (field, rest) = rest.split_at_checked(super::number(&head[2..]) as usize)?;
            if super::number(&head[..2]) == tag.into() {
                return Some(field);
            }
            fields = rest;
        }
    }

    pub fn push(out: &mut Vec<u8>, tag: u16, numbers: &[(u64, usize)]) {
        let len = numbers.iter().map(|number| number.1 as u64).sum();
        super::push(out, &[(tag.into(), 2), (len, 2)]);
        super::push(out, numbers);
    }
}
