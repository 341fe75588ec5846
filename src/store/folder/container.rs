//! What a folder needs of the place that keeps its files.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::Directory;
use crate::model::error::{Error, Result};
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
#[cfg(feature = "remote")]
use crate::store::remote::{Prefix, url};

/// Tells one version of a file from any other.
pub type Tag = String;

/// What a container knows of an attempt to replace the head.
pub enum Swapped {
    Done(Tag),
    /// The condition has failed, though perhaps only when a request that had worked was repeated.
    Refused,
    /// The head has not been replaced by this attempt, and never will be.
    Failed(Error),
}

/// A directory, or the objects under a URL.
pub trait Container: Send + Sync {
    /// Its name in messages, with a slash at the end.
    fn label(&self) -> &str;

    /// The directory, if it is one.
    fn path(&self) -> Option<&Path>;

    /// Like [`ReadAt::read_at`](crate::ReadAt::read_at). A file that is not there gives `NotFound`.
    fn read_at(&self, name: &str, buffer: &mut [u8], position: u64) -> io::Result<usize>;

    /// All of a head or of a spare one, or `None` if there is no such file.
    fn read_head(&self, name: &str) -> Result<Option<(Vec<u8>, Tag)>>;

    /// The name and length of all that it holds.
    fn list(&self) -> Result<Vec<(String, u64)>>;

    /// Who may read the head.
    fn readers(&self) -> Readers;

    /// Makes the directory if there is none, and waits for any other writer of it to finish.
    /// That only spares a writer from being refused: object storage has no locks, and those of a
    /// network mount may bind one machine alone.
    fn lock(&self) -> Result<()>;

    /// Fails unless [`swap_head`](Self::swap_head) is seen to keep its condition, for a head that
    /// exists or for one that `is_new`.
    fn check_swapping(&self, is_new: bool) -> Result<()>;

    /// Starts a file of at most `most` bytes.
    fn create(&self, name: &str, most: u64) -> Result<Box<dyn NewFile>>;

    /// Replaces the head in one step, durably, if it still has the tag `expected`, or if there is
    /// none and none is expected. After an error it may have been replaced, or may yet be.
    fn swap_head(&self, bytes: &[u8], expected: Option<&Tag>) -> Result<Swapped>;

    /// Deletes a file if it is there, even after a cancellation.
    fn remove(&self, name: &str) -> Result<()>;
}

pub trait NewFile: Write + Send {
    /// Makes the file appear, whole and durably.
    fn commit(self: Box<Self>) -> Result<()>;
}

/// Where a folder is, or is to be.
#[derive(Clone)]
pub enum FolderAddress {
    Path(PathBuf),
    #[cfg(feature = "remote")]
    Url(String),
}

impl FolderAddress {
    /// `None` unless `path` ends in a slash, or is a directory that has a head.
    pub fn of_path(path: &Path) -> Option<Self> {
        let last = path.as_os_str().as_encoded_bytes().last();
        let has_slash = last.is_some_and(|&last| std::path::is_separator(last.into()));
        (has_slash || Directory::has_head(path)).then(|| Self::Path(path.into()))
    }

    /// `None` unless the path in `address` ends in a slash.
    #[cfg(feature = "remote")]
    pub fn of_url(address: &str) -> Option<Self> {
        url::split_folder(address).map(|_| Self::Url(address.into()))
    }

    /// For the operations that take only a path: that may be the URL of a folder too, unless a local
    /// directory has the name.
    pub fn of_path_or_url(path: &Path) -> Option<Self> {
        #[cfg(feature = "remote")]
        if let Some(address) = path.to_str().filter(|text| url::is_url(text))
            && path.symlink_metadata().is_err()
        {
            return Self::of_url(address);
        }
        Self::of_path(path)
    }

    pub fn connect(&self, context: &Arc<Context>) -> Result<Arc<dyn Container>> {
        Ok(match self {
            Self::Path(path) => Arc::new(Directory::new(path, context)?),
            #[cfg(feature = "remote")]
            Self::Url(address) => Arc::new(Prefix::new(address, context)?),
        })
    }
}
