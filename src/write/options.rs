//! How an archive is made.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::format::cipher::ArchiveKey;
use crate::format::head::{MAX_VOLUME_SIZE, MIN_VOLUME_SIZE};
use crate::format::limits::{MAX_BLOCK_SIZE, MIN_BLOCK_SIZE};
use crate::format::snapshot::{Coding, Fidelity};
use crate::model::entry::{Entry, EntryKind, Timestamp};
use crate::model::error::{Error, Result};
use crate::model::keys::Keys;
use crate::model::name::{self, escape_path};
use crate::model::time::OptionalTimestamp;
use crate::runtime::context::Settings;
use crate::store::folder::FolderWriter;
use crate::sys::attributes::{ACCESS_ACL, DEFAULT_ACL};
use crate::sys::directory::Symlinks;
use crate::sys::status::Status;

/// Options for writing a segment: a new archive, an appended part, or a stream.
#[derive(Clone, Debug)]
pub struct CreateOptions {
    pub(crate) settings: Settings,
    pub(crate) level: u8,
    pub(crate) block_size: Option<usize>,
    pub(crate) dedup: bool,
    pub(crate) recovery: u8,
    pub(crate) volume_size: Option<u64>,
    /// In a folder: the length of the packs in which a segment that shares keeps its blocks.
    pub(crate) pack_len: Option<u64>,
    /// Whether the caller has set these, so that they do not come from an existing archive.
    pub(crate) is_level_chosen: bool,
    is_recovery_chosen: bool,
    /// Whether the caller has set `dedup`, so that it does not follow from the level.
    pub(super) is_dedup_chosen: bool,
    pub(crate) replace: bool,
    pub(crate) encryption: Option<Keys>,
    pub(crate) plain: bool,
    pub(crate) adopt: bool,
    /// The key of the archive that this one is made from.
    pub(super) input_key: Option<Arc<ArchiveKey>>,
    pub(crate) latest_time: Option<Timestamp>,
    pub(crate) directory: PathBuf,
    /// Other directories, each by the index of the first path that starts from it.
    directory_changes: BTreeMap<usize, PathBuf>,
    pub(crate) paths_are_listed: bool,
    pub(crate) excluded: Vec<Vec<u8>>,
    prefix: PathBuf,
    normalize_modes: bool,
    pub(crate) exclude_caches: bool,
    pub(crate) ignore_missing: bool,
    pub(crate) gitignore: bool,
    pub(crate) recursive: bool,
    pub(crate) dereference: bool,
    pub(crate) one_file_system: bool,
    pub(crate) sparse: bool,
    pub(crate) xattrs: bool,
    pub(crate) mmap: bool,
}

impl Default for CreateOptions {
    fn default() -> Self {
        Self {
            settings: Settings::new(),
            level: 3,
            block_size: None,
            dedup: false,
            recovery: 0,
            volume_size: None,
            pack_len: None,
            is_level_chosen: false,
            is_recovery_chosen: false,
            is_dedup_chosen: false,
            replace: false,
            encryption: None,
            plain: false,
            adopt: false,
            input_key: None,
            latest_time: None,
            directory: PathBuf::new(),
            directory_changes: BTreeMap::new(),
            paths_are_listed: false,
            excluded: Vec::new(),
            prefix: PathBuf::new(),
            normalize_modes: false,
            exclude_caches: false,
            ignore_missing: false,
            gitignore: false,
            recursive: true,
            dereference: false,
            one_file_system: false,
            sparse: true,
            xattrs: true,
            mmap: false,
        }
    }
}

impl CreateOptions {
    /// Level 3, and the defaults that each method states.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Threads, memory, monitor and keys. A new archive is encrypted with the keys, unless
        /// others are chosen or `plain` is on.
        settings: Settings,
        /// Writes without encryption, though the input is encrypted or the settings have keys. Off
        /// by default.
        plain: bool,
        /// Has an append or a backup vouch, with the identity in the settings, for an encrypted
        /// archive that was not made with it. Whoever made that archive can read what is added, so
        /// do this once, and only for an archive that is known to be the right one. Off by default.
        adopt: bool,
        /// Lets the new archive take the place of an existing file. Off by default.
        replace: bool,
        /// Leaves out what `.gitignore` files name. Off by default.
        gitignore: bool,
        /// Leaves out what a directory with a valid `CACHEDIR.TAG` holds, apart from that file. Off
        /// by default.
        exclude_caches: bool,
        /// Gives only a notice for a path that does not exist, or vanishes before it is read. Off by
        /// default.
        ignore_missing: bool,
        /// Stores the mode 755 for directories and for files that their owner may run, 644 for other
        /// files, and no ACLs, so that the umask does not change the archive. Off by default.
        normalize_modes: bool,
        /// Stores what directories hold. On by default.
        recursive: bool,
        /// Says that the paths come from a listing of the disk, as by `find`. A block device or a name
        /// such as `/dev/stdin` among them is then stored as the node or the link that it is, as it is
        /// without `recursive`. Otherwise it is refused, since its data would be missed. Off by default.
        paths_are_listed: bool,
        /// Stores what symbolic links point to. Off by default.
        dereference: bool,
        /// Stores mount points, but not what they hold. Off by default.
        one_file_system: bool,
        /// Skips the holes that the file system reports. On by default.
        sparse: bool,
        /// Stores extended attributes, which include ACLs and capabilities. On by default.
        xattrs: bool,
        /// Maps large files instead of reading them. This installs a handler for SIGBUS, which passes
        /// on the faults that are not its own, so it is off by default.
        mmap: bool,
    }

    /// 0 stores, 1 uses Huffman codes alone, and 2 to 9 look ever harder for matches. The default is
    /// 3, or the level of the series or the archive that is being continued or copied.
    #[must_use]
    pub fn level(mut self, level: u8) -> Self {
        (self.level, self.is_level_chosen) = (level, true);
        self
    }

    /// Stores repeated content once. By default that is on from level 7. A stream never does it, and
    /// a backup always.
    #[must_use]
    pub fn dedup(mut self, is_on: bool) -> Self {
        (self.dedup, self.is_dedup_chosen) = (is_on, true);
        self
    }

    /// Adds this much parity, in percent from 0 to 100. The default is none, or the parity of the
    /// series or the archive that is being continued or copied.
    #[must_use]
    pub fn recovery(mut self, percent: u8) -> Self {
        (self.recovery, self.is_recovery_chosen) = (percent, true);
        self
    }

    /// The most content in a block, from 4 KiB to 64 MiB. The default depends on the level.
    #[must_use]
    pub fn block_size(mut self, bytes: usize) -> Self {
        self.block_size = Some(bytes);
        self
    }

    /// Where relative paths start from, instead of the current directory.
    #[must_use]
    pub fn directory(mut self, path: impl Into<PathBuf>) -> Self {
        self.directory = path.into();
        self
    }

    /// Has the paths from the one at `index` on, counted from 0, start from `directory` instead.
    #[must_use]
    pub fn change_directory(mut self, index: usize, directory: impl AsRef<Path>) -> Self {
        if self.directory_of(index) != directory.as_ref() {
            (self.directory_changes).insert(index, directory.as_ref().into());
        }
        self
    }

    /// Where the path at `index` starts from, if it is relative. Empty for the current directory.
    pub fn directory_of(&self, index: usize) -> &Path {
        let latest = self.directory_changes.range(..=index).next_back();
        latest.map_or(&self.directory, |(_, directory)| directory)
    }

    /// Stores all paths within this directory, which must be relative and hold no `..`. Exclusions
    /// match the paths without it.
    #[must_use]
    pub fn prefix(mut self, directory: impl Into<PathBuf>) -> Self {
        self.prefix = directory.into();
        self
    }

    /// Leaves out what matches, as [`Selection::exclude`](crate::Selection::exclude) does.
    #[must_use]
    pub fn exclude(mut self, pattern: impl AsRef<OsStr>) -> Self {
        let pattern = Path::new(pattern.as_ref());
        let on_drive = name::split_drive(pattern).map_or(pattern, |(_, rest)| rest);
        self.excluded.push(name::of_typed(on_drive));
        self
    }

    /// Makes the archive depend only on what a build controls: owners, change times and inode
    /// numbers are dropped, times after `latest` become `latest`, and holes on the disk are stored
    /// as zeros.
    #[must_use]
    pub fn reproducible(mut self, latest: Timestamp) -> Self {
        self.latest_time = Some(latest);
        self
    }

    /// Encrypts a new archive with the passphrase of `keys`, or to their recipients, of which the
    /// identities also vouch for it. An append or a backup counts the identities in the settings as
    /// recipients too, and fails if an existing archive has other keys than these.
    #[cfg(feature = "encryption")]
    #[must_use]
    pub fn encrypt(mut self, keys: Keys) -> Self {
        self.encryption = Some(keys);
        self
    }

    /// What a segment that is written with these options notes of them.
    pub(crate) fn coding(&self) -> Coding {
        Coding {
            level: self.level,
            recovery: self.recovery,
            fidelity: Fidelity {
                omits_attributes: !self.xattrs,
                normalizes_modes: self.normalize_modes,
                reads_holes: !self.sparse && self.latest_time.is_none(),
            },
        }
    }

    /// These options for what continues or copies a segment that was written with `coding`.
    pub(crate) fn continuing(mut self, coding: Coding) -> Self {
        if !self.is_level_chosen {
            self.level = coding.level;
        }
        if !self.is_recovery_chosen {
            self.recovery = coding.recovery;
        }
        self.xattrs &= !coding.fidelity.omits_attributes;
        self.normalize_modes |= coding.fidelity.normalizes_modes;
        self.sparse = !coding.fidelity.reads_holes;
        self
    }

    /// These options as a segment is written with them, once its level is known. A segment that
    /// `shares` with others always stores duplicates once.
    pub(super) fn for_segment(&self, shares: bool) -> Self {
        let mut options = self.clone();
        if shares {
            return options.dedup(true);
        }
        options.dedup |= !self.is_dedup_chosen && self.level >= 7;
        options
    }

    /// The most bytes in each new volume of a folder, from 4 KiB to 16 TiB. The folder keeps it for
    /// later writers. It is 64 MiB in a new one by default.
    #[must_use]
    pub fn volume_size(mut self, bytes: u64) -> Self {
        self.volume_size = Some(bytes);
        self
    }

    /// These options for the segments that go to `folder`, if they go to one.
    pub(crate) fn for_folder(&self, folder: Option<&FolderWriter>) -> Self {
        Self {
            pack_len: folder.map(FolderWriter::volume_size),
            ..self.clone()
        }
    }

    /// For an output that is no folder.
    pub(crate) fn refuse_volume_size(&self) -> Result<()> {
        if self.volume_size.is_some() {
            return Err(Error::invalid(
                "only a folder has volumes; end the archive's name in a slash",
            ));
        }
        Ok(())
    }

    /// Fails if an option is out of range.
    pub(crate) fn check(&self) -> Result<()> {
        let sizes = MIN_VOLUME_SIZE..=MAX_VOLUME_SIZE;
        if self.volume_size.is_some_and(|size| !sizes.contains(&size)) {
            return Err(Error::invalid(
                "the volume size must be from 4 KiB to 16 TiB",
            ));
        }
        self.checked_block_size()?;
        self.check_plain()?;
        self.checked_prefix().map(drop)
    }

    pub(crate) fn checked_block_size(&self) -> Result<usize> {
        let size = self
            .block_size
            .unwrap_or_else(|| crate::codec::block::default_size(self.level));
        if self.level > 9 {
            Err(Error::invalid("the level must be from 0 to 9"))
        } else if self.recovery > 100 {
            Err(Error::invalid("recovery must be at most 100 percent"))
        } else if !(MIN_BLOCK_SIZE..=MAX_BLOCK_SIZE).contains(&size) {
            Err(Error::invalid(
                "the block size must be from 4 KiB to 64 MiB",
            ))
        } else {
            Ok(size)
        }
    }

    /// The most content in a block that holds several files, given the size at which one is cut.
    ///
    /// Neighbouring files repeat each other, and each cut between them loses that. The default level
    /// makes up for its short blocks here, unless the search for duplicates does.
    pub(super) fn shared_block_size(&self, size: usize) -> usize {
        if self.level == 3 && self.block_size.is_none() && !self.dedup {
            size + size / 2
        } else {
            size
        }
    }

    pub(crate) fn symlinks(&self) -> Symlinks {
        if self.dereference {
            Symlinks::Follow
        } else {
            Symlinks::Refuse
        }
    }

    /// The prefix as it is stored; empty for none.
    pub(crate) fn checked_prefix(&self) -> Result<Vec<u8>> {
        match name::normalize(&name::of_typed(&self.prefix)) {
            (prefix, false) if !prefix.contains(&0) => Ok(prefix),
            _ => Err(Error::invalid(format_args!(
                "the prefix {} is not a plain relative path",
                escape_path(&self.prefix)
            ))),
        }
    }

    /// Whether the file's holes are looked for, and stored as holes.
    pub(crate) fn skips_holes(&self, status: &Status) -> bool {
        status.may_have_holes && self.sparse && self.latest_time.is_none()
    }

    pub(crate) fn stored_mode(&self, kind: EntryKind, mode: u16) -> u16 {
        match kind {
            _ if !self.normalize_modes => mode,
            EntryKind::Symlink => 0o777,
            EntryKind::Directory => 0o755,
            EntryKind::File if mode & 0o100 != 0 => 0o755,
            _ => 0o644,
        }
    }

    pub(crate) fn normalize_mode(&self, entry: &mut Entry) {
        entry.mode = self.stored_mode(entry.kind, entry.mode);
        // An ACL repeats the mode, and would bring back the old one.
        if let Some(extras) = entry.extras.as_mut().filter(|_| self.normalize_modes) {
            let is_acl = |name: &[u8]| name == ACCESS_ACL || name == DEFAULT_ACL;
            extras
                .attributes
                .retain(|attribute| !is_acl(&attribute.name));
        }
    }

    /// Whether [`normalize_entry`](Self::normalize_entry) can change an entry.
    #[cfg(feature = "tar")]
    pub(crate) fn changes_entries(&self) -> bool {
        self.normalize_modes || !self.xattrs || self.latest_time.is_some()
    }

    /// Takes from `entry` what these options say the archive must not depend on.
    pub(crate) fn normalize_entry(&self, entry: &mut Entry) {
        self.normalize_mode(entry);
        if !self.xattrs {
            entry.set_attributes(Vec::new());
        }
        if let Some(latest) = self.latest_time {
            (entry.owner, entry.changed, entry.inode) = (None, OptionalTimestamp::NONE, 0);
            entry.modified = entry.modified.min(latest);
        }
    }
}
