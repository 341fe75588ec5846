//! The limits of this process, and the machine that it runs on.
#![allow(unsafe_code)]

use windows_sys::Win32::System::SystemInformation::*;

use super::error::check;

pub fn address_limits() -> [Option<u64>; 2] {
    [None, None]
}

pub fn mapped_bytes() -> Option<[u64; 2]> {
    None
}

pub fn open_file_limit() -> Option<u64> {
    None
}

pub fn physical_memory() -> u64 {
    const IF_UNKNOWN: u64 = 1 << 30;
    let mut memory = MEMORYSTATUSEX {
        dwLength: size_of::<MEMORYSTATUSEX>() as u32,
        ..Default::default()
    };
    // SAFETY: the call fills in the structure, whose length it is told.
    check(unsafe { GlobalMemoryStatusEx(&mut memory) }).map_or(IF_UNKNOWN, |()| memory.ullTotalPhys)
}

#[cfg(feature = "backup")]
pub fn host_name() -> Vec<u8> {
    let mut name = [0; 256];
    let mut len = name.len() as u32;
    // SAFETY: the call writes at most `len` units.
    let asked = check(unsafe {
        GetComputerNameExW(ComputerNamePhysicalDnsHostname, name.as_mut_ptr(), &mut len)
    });
    let len = asked.map_or(0, |()| len as usize);
    crate::sys::windows_names::from_wide(name.into_iter().take(len))
}

/// Only the GNU C library's allocator needs to be limited.
pub fn limit_heaps() {}
