//! The calls of Linux, macOS and the other Unix systems.
//!
//! What differs between those is in `linux` and its twin `posix`, one of which is `platform`.

#[cfg(target_vendor = "apple")]
mod apple;
pub mod attributes;
pub mod blocking;
pub mod content;
pub mod devices;
pub mod directory;
pub mod error;
pub mod files;
pub mod handle;
pub mod links;
#[cfg(all(target_os = "linux", not(hufpack_posix)))]
mod linux;
pub mod locks;
mod map;
pub mod metadata;
#[cfg(any(not(target_os = "linux"), hufpack_posix))]
mod posix;
pub mod process;
#[cfg(feature = "remote")]
pub mod shell;
#[cfg(feature = "cli")]
pub mod standard_streams;
pub mod status;
pub mod users;

#[cfg(all(target_os = "linux", not(hufpack_posix)))]
use linux as platform;
#[cfg(any(not(target_os = "linux"), hufpack_posix))]
use posix as platform;

/// Permission bits as the calls take them, which is not 32 bits wide on every system.
fn to_mode(bits: u32) -> rustix::fs::Mode {
    rustix::fs::Mode::from_raw_mode(bits as rustix::fs::RawMode)
}
