//! The choices for getting entries out of an archive.

use std::path::PathBuf;

use crate::model::select::Selection;

/// What to do where an entry's name is taken. Directories are merged in any case.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// Keep what is there, and report a problem.
    #[default]
    Report,
    /// Keep what is there.
    Skip,
    /// Replace it, whole or not at all. A directory that holds anything is never replaced.
    Overwrite,
}

/// Options for getting entries out of an archive.
#[derive(Clone, Debug)]
pub struct ExtractOptions {
    pub(crate) selection: Selection,
    pub(crate) strip_components: usize,
    pub(crate) existing: Existing,
    pub(crate) keep_directory_symlink: bool,
    pub(crate) sparse: bool,
    pub(crate) content_only: bool,
    pub(crate) gitignore: bool,
    pub(crate) keep_broken: bool,
    pub(crate) touch: bool,
    pub(crate) same_owner: bool,
    pub(crate) numeric_owner: bool,
    pub(crate) max_size: u64,
    pub(crate) dry_run: bool,
    pub(crate) delete_excluded: bool,
    pub(crate) spared: Vec<PathBuf>,
}

impl Default for ExtractOptions {
    fn default() -> Self {
        Self {
            selection: Selection::new(),
            strip_components: 0,
            existing: Existing::Report,
            keep_directory_symlink: false,
            sparse: true,
            content_only: false,
            gitignore: false,
            keep_broken: false,
            touch: false,
            same_owner: true,
            numeric_owner: false,
            max_size: u64::MAX,
            dry_run: false,
            delete_excluded: false,
            spared: Vec::new(),
        }
    }
}

impl ExtractOptions {
    /// Everything, with nothing replaced.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Which entries.
        selection: Selection,
        /// Drops this many components from the start of each path, and the entries that have no more.
        strip_components: usize,
        /// What to do where a name is taken.
        existing: Existing,
        /// Follows a symbolic link that stands where a directory belongs, if it leads to a directory
        /// inside the target. Off by default.
        keep_directory_symlink: bool,
        /// Whether a comparison trusts the holes that the file system reports. On by default.
        sparse: bool,
        /// Has a comparison look only at names, kinds, content, symbolic links' targets and device
        /// numbers, and not at modes, owners, times, attributes or hard links.
        content_only: bool,
        /// Has a comparison pass over the names that only the disk has and that git ignores.
        /// A sync refuses it.
        gitignore: bool,
        /// Keeps what there is of a file that is not whole, with `.broken` after its name.
        keep_broken: bool,
        /// Gives all that is extracted one modification time, that of the extraction's start, in
        /// place of the stored times. A sync refuses it, and a comparison ignores it.
        touch: bool,
        /// Whether root restores owners, and with them setuid and setgid bits. On by default.
        /// Other users never do.
        same_owner: bool,
        /// Goes by the owners' stored numbers even where their names are known here.
        numeric_owner: bool,
        /// Fails, and extracts nothing, if the files' sizes add up to more than this. A tar file has no
        /// index to tell that from, and is extracted until the limit is reached.
        max_size: u64,
        /// Has [`Archive::sync`](crate::Archive::sync) say what it would do, and do nothing.
        dry_run: bool,
        /// Has a sync also remove what the archive left out, or may have. Off by default.
        delete_excluded: bool,
    }

    /// Keeps a sync from removing or replacing the file at `path`, such as the one that holds the key.
    #[must_use]
    pub fn spare(mut self, path: impl Into<PathBuf>) -> Self {
        self.spared.push(path.into());
        self
    }

    /// Where in `path` the part to keep starts, unless nothing is left.
    pub(crate) fn kept_from(&self, path: &[u8]) -> Option<usize> {
        match self.strip_components.checked_sub(1) {
            None => Some(0),
            Some(last) => memchr::memchr_iter(b'/', path)
                .nth(last)
                .map(|slash| slash + 1),
        }
    }
}
