//! Zip files made byte by byte.

use crate::reference::crc;

/// Its data is stored as it is, whatever the method says.
#[derive(Clone)]
pub struct Member {
    pub name: Vec<u8>,
    pub data: Vec<u8>,
    /// With the type. 0 makes it a member from MS-DOS.
    pub mode: u32,
    pub flags: u16,
    pub method: u16,
    /// These three take the place of the true values in the directory.
    pub checksum: Option<u32>,
    pub size: Option<u32>,
    pub offset: Option<u32>,
}

pub fn member(name: impl AsRef<[u8]>, data: impl AsRef<[u8]>) -> Member {
    Member {
        name: name.as_ref().to_vec(),
        data: data.as_ref().to_vec(),
        mode: 0o100_644,
        flags: 0,
        method: 0,
        checksum: None,
        size: None,
        offset: None,
    }
}

impl Member {
    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }
}

pub fn zip(members: impl IntoIterator<Item = Member>) -> Vec<u8> {
    let (mut bytes, mut directory, mut count) = (Vec::new(), Vec::new(), 0u16);
    for member in members {
        let len = member.data.len() as u32;
        let shared = [
            &[20, member.flags, member.method, 0, 0x21]
                .map(u16::to_le_bytes)
                .concat()[..],
            &[
                member.checksum.unwrap_or(crc(&member.data)),
                len,
                member.size.unwrap_or(len),
            ]
            .map(u32::to_le_bytes)
            .concat(),
            &[member.name.len() as u16, 0].map(u16::to_le_bytes).concat(),
        ]
        .concat();
        let made_by = [20, if member.mode == 0 { 0 } else { 3 }];
        let offset = member.offset.unwrap_or(bytes.len() as u32);
        let last = [member.mode << 16, offset].map(u32::to_le_bytes).concat();
        directory.extend(
            [
                &b"PK\x01\x02"[..],
                &made_by,
                &shared,
                &[0; 6],
                &last,
                &member.name,
            ]
            .concat(),
        );
        bytes.extend([&b"PK\x03\x04"[..], &shared, &member.name, &member.data].concat());
        count += 1;
    }
    let counts = [0, 0, count, count].map(u16::to_le_bytes).concat();
    let place = [directory.len() as u32, bytes.len() as u32]
        .map(u32::to_le_bytes)
        .concat();
    [
        &bytes[..],
        &directory,
        b"PK\x05\x06",
        &counts,
        &place,
        &[0; 2],
    ]
    .concat()
}
