//! An archive as a folder of volumes that never change, and one head that lists them.
//!
//! | Job | Files |
//! |---|---|
//! | Keep files, on a disk or under a URL | `container`, `disk`, and `remote/prefix` |
//! | Show the volumes as one run of bytes | `reader`, `copies`, and `rebuild` if the head is lost |
//! | Check the volumes as they are read | `hashing` |
//! | Cut what is written into volumes | `volume_writer`, `splitter` |
//! | Replace the head, and then delete what it does not list | `transaction`, `cache`, `writer` |

mod cache;
pub mod container;
mod copies;
mod disk;
mod hashing;
mod reader;
mod rebuild;
mod splitter;
mod transaction;
mod volume_writer;
mod writer;

pub use container::FolderAddress;
pub use hashing::HashingReader;
pub use reader::{Folder, LostBytes};
pub use transaction::{Transaction, is_temporary};
#[cfg(feature = "cluster")]
pub use volume_writer::VolumeWriter;
pub use writer::FolderWriter;

/// Whether `archive`, which is a path or a URL, names a folder of volumes.
pub fn is_folder(archive: &std::path::Path) -> bool {
    FolderAddress::of_path_or_url(archive).is_some()
}
