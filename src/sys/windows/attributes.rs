//! There are no extended attributes here, but a file can have further streams, which are not stored.

use std::mem::offset_of;

use windows_sys::Wdk::Storage::FileSystem::{FILE_STREAM_INFORMATION, FileStreamInformation};
use windows_sys::Win32::Foundation::ERROR_MORE_DATA;

use super::nt;
use crate::sys::attributes::Subject;
use crate::sys::{SysError, Syscall, windows_names};

/// A file's own content, and the mark that a browser leaves on what it has downloaded.
const USUAL_STREAMS: [&[u8]; 2] = [b"::$DATA", b":Zone.Identifier:$DATA"];

impl Subject<'_> {
    pub(in crate::sys) fn list(self) -> Syscall<Vec<u8>> {
        Ok(Vec::new())
    }

    pub fn get(self, _: &[u8]) -> Syscall<Option<Vec<u8>>> {
        Ok(None)
    }

    pub fn set(self, _: &[u8], _: &[u8]) -> Syscall<()> {
        Err(SysError::Unsupported)
    }

    pub fn remove(self, _: &[u8]) -> Syscall<()> {
        Err(SysError::Unsupported)
    }

    pub(in crate::sys) fn unkept_metadata(self) -> Option<&'static str> {
        type Record = FILE_STREAM_INFORMATION;
        let Self::Open(file) = self else {
            return None;
        };
        let is_unusual = |record| {
            let len = nt::field(record, offset_of!(Record, StreamNameLength));
            let name = nt::name_field(record, offset_of!(Record, StreamName), len);
            !USUAL_STREAMS.contains(&&windows_names::from_wide(name)[..])
        };
        // This has room for the usual ones.
        let mut buffer = [0u64; 32];
        let has_others = match nt::query(file, FileStreamInformation, &mut buffer) {
            Ok(len) => len > 0 && nt::records(bytemuck::cast_slice(&buffer)).any(is_unusual),
            Err(cause) => cause == SysError::Other(ERROR_MORE_DATA as i32),
        };
        has_others.then_some("alternate data streams")
    }
}

pub fn is_of_other_system(_: &[u8]) -> bool {
    true
}
