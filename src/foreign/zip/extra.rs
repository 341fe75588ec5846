//! The extra fields of a record. Each is a tag, a length and that many bytes.

use super::numbers::{self, number};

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
        let (field, rest) = rest.split_at_checked(number(&head[2..]) as usize)?;
        if number(&head[..2]) == tag.into() {
            return Some(field);
        }
        fields = rest;
    }
}

/// Appends a field that holds `values`, each with its length in bytes.
pub fn push(out: &mut Vec<u8>, tag: u16, values: &[(u64, usize)]) {
    let len = values.iter().map(|value| value.1 as u64).sum();
    numbers::push(out, &[(tag.into(), 2), (len, 2)]);
    numbers::push(out, values);
}
