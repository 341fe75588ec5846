//! A parallel chunked archiver on a vector Huffman coder.
//!
//! | To | Use |
//! |---|---|
//! | Archive paths as a file, or add to one | [`create`], [`append`] |
//! | Keep a history in one file | [`backup`], [`backup_reader`], [`prune`], [`remove`], [`Archive::snapshots`], [`Archive::sync`] |
//! | Keep an archive as a folder of volumes | A path or an `s3://` URL that ends in a slash, [`CreateOptions::volume_size`] |
//! | Encrypt or decrypt | [`Keys`] |
//! | Write an archive anywhere, from paths or readers | [`ArchiveWriter`] |
//! | List, read, extract, test, compare, repair or mount | [`Archive`] |
//! | Search or hash the files in an archive | [`Archive::grep`], [`Archive::hash`] |
//! | Read an archive that is in memory, or anywhere else | [`Archive::from_store`], [`ReadAt`] |
//! | Read from a web server or S3, or write to S3 | [`Archive::open_url`], [`Destination::url`] |
//! | Compress or decompress bytes, or a stream | [`compress`], [`decompress`], [`StreamWriter`], [`StreamReader`] |
//! | Read, write or convert tar and zip files | [`Archive`], [`create`], [`Archive::convert`] |
//! | Read or write plain gzip, zstd and xz files | [`AnyStreamReader`], [`compress_as`] |
//! | Show progress, hear of warnings, cancel | [`Monitor`], through [`Settings`] |
//! | Huffman-code a slice | [`huffman`] |
//!
//! An operation that cannot be done returns an [`Error`]. One that finishes returns a [`Report`],
//! which is not clean if anything was skipped, changed or damaged on the way.
//!
//! ```
//! use std::io::Read;
//! use hufpack::{Archive, CreateOptions, ExtractOptions, Settings};
//!
//! let scratch = tempfile::tempdir()?;
//! let path = scratch.path().join("source.hpk");
//! assert!(hufpack::create(&path, ["src"], &CreateOptions::new())?.is_clean());
//!
//! let archive = Archive::open(&path, &Settings::new())?;
//! let entry = archive.entry("src/lib.rs")?;
//! let mut text = String::new();
//! archive.reader(&entry)?.read_to_string(&mut text)?;
//! assert!(text.starts_with("//! A parallel"));
//!
//! assert!(archive.extract(scratch.path().join("out"), &ExtractOptions::new())?.is_clean());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

/// Builder methods that each set the field of their name.
macro_rules! setters {
    ($($(#[$doc:meta])* $field:ident: $type:ty,)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $field(mut self, $field: $type) -> Self {
            self.$field = $field;
            self
        }
    )*};
}

/// `Debug` for handles whose insides would tell a user nothing.
macro_rules! opaque_debug {
    ($($name:ident $(<$inner:ident $(: $bound:path)?>)?),*) => {$(
        impl$(<$inner $(: $bound)?>)? std::fmt::Debug for $name$(<$inner>)? {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque_debug!(
    Archive,
    ArchiveWriter<W: std::io::Write>,
    BlockFinder,
    Destination,
    Entries,
    EntryReader,
    PendingArchive,
    StreamReader<R>,
    StreamWriter<W: std::io::Write>
);
#[cfg(feature = "tar")]
opaque_debug!(AnyStreamReader);

mod codec;
#[cfg(feature = "tar")]
mod foreign;
mod format;
mod model;
mod one_shot;
mod ops;
mod read;
mod runtime;
mod store;
mod sys;
mod write;

pub use codec::huffman;
#[cfg(feature = "tar")]
pub use foreign::compression::Codec;
#[cfg(feature = "zip")]
pub use foreign::zip::NameEncoding;
pub use format::names::Format;
pub use model::entry::{Entry, EntryKind, EntryStatus, Owner, Timestamp};
pub use model::error::{Error, ErrorKind, Result};
#[cfg(feature = "encryption")]
pub use model::keys::Keys;
#[cfg(feature = "backup")]
pub use model::moment::Moment;
pub use model::name::{escape, escape_path};
pub use model::remedy::Remedy;
pub use model::select::Selection;
pub use one_shot::{compress, decompress};
pub use ops::append::{AppendMode, append};
#[cfg(feature = "backup")]
pub use ops::backup::{BackupOptions, backup, backup_reader};
#[cfg(feature = "tar")]
pub use ops::convert::{AnyStreamReader, compress_as, create_dry_run};
pub use ops::create::{create, create_from_reader};
pub use ops::extract::{Existing, ExtractOptions};
#[cfg(feature = "search")]
pub use ops::grep::{Found, GrepDetail, GrepOptions};
#[cfg(feature = "search")]
pub use ops::hash::HashAlgorithm;
pub use ops::history::Snapshot;
pub use ops::layout::{BlockFinder, Region};
#[cfg(feature = "mount")]
pub use ops::mount::MountOptions;
#[cfg(feature = "backup")]
pub use ops::prune::{KeepReason, PruneOptions, Pruned, prune};
#[cfg(feature = "backup")]
pub use ops::remove::{RemoveOptions, Removed, remove};
pub use read::archive::{Archive, Entries};
pub use read::content::entry_reader::EntryReader;
pub use read::stream::StreamReader;
pub use runtime::context::Settings;
pub use runtime::monitor::{
    FileChanges, Monitor, NewSnapshot, Progress, Report, Warning, WarningKind,
};
pub use store::destination::Destination;
pub use store::folder::is_folder;
pub use store::pending::PendingArchive;
pub use store::read_at::ReadAt;
#[cfg(feature = "remote")]
pub use store::remote::url::{is_url, label as url_label};
pub use sys::process::backend_name;
pub use write::{ArchiveWriter, CreateOptions, StreamWriter};

/// What the `hufpack` program shares with the library, and no other user would want. No stability promise.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod program {
    // So that its messages are worded as the library's are.
    pub use crate::model::error::{describe, grouped, plural};
    pub use crate::model::name::{is_plain, is_unprintable};
    // So that what it keeps in memory has the same limits.
    pub use crate::runtime::budget::Charge;
    pub use crate::sys::process::{charge, limit_heaps};
    // Files and standard streams, on every system.
    pub use crate::sys::blocking::Blocking;
    pub use crate::sys::directory::make_directories;
    pub use crate::sys::standard_streams::{close_standard_output, standard_stream_paths};
    pub use crate::sys::status::Status;
    // For `hufpack FILE`, which puts one file in the place of another.
    pub use crate::format::names::belied_format;
    pub use crate::sys::files::{open_path, remove_path};
    pub use crate::sys::single_file::{SingleFileOutput, keep_as_private};
    pub use crate::write::refuse_plain_replacement;
}

/// What the Python package needs to make one archive on many machines. No stability promise.
#[cfg(feature = "cluster")]
#[doc(hidden)]
pub mod cluster {
    pub use crate::ops::cluster::{Item, Job, Ticket, write_part};
}

/// The codec's insides, for this repository's benchmarks and fuzz targets.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub use crate::codec::block::{
        BlockError, Decoder as BlockDecoder, Encoder as BlockEncoder, Method,
        default_size as default_block_size, encoder_memory,
    };
    pub use crate::codec::cpu::{Backend, BackendKind};
    pub use crate::codec::huffman::decoder::Decoder as HuffmanDecoder;
    pub use crate::codec::huffman::encoder::Encoder as HuffmanEncoder;
}
