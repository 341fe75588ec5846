//! What an archive knows about one file.

use std::path::Path;
use std::sync::Arc;

use smallvec::SmallVec;

use crate::model::name;
use crate::model::time::OptionalTimestamp;
pub use crate::model::time::Timestamp;

/// The attribute in which Linux keeps a file's ACL.
pub const ACCESS_ACL: &[u8] = b"system.posix_acl_access";

/// A file, directory or other object in an archive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub(crate) path: Vec<u8>,
    pub(crate) kind: EntryKind,
    pub(crate) status: EntryStatus,
    pub(crate) mode: u16,
    pub(crate) modified: Timestamp,
    /// The inode's change time, which only the index holds.
    pub(crate) changed: OptionalTimestamp,
    /// The inode number, where the index holds one; 0 for none.
    pub(crate) inode: u64,
    pub(crate) owner: Option<Arc<Owner>>,
    /// Shared by the names of one file within a segment; 0 for none.
    pub(crate) link: u64,
    pub(crate) extras: Option<Box<Extras>>,
    /// The sum of the extents' lengths.
    pub(crate) size: u64,
    pub(crate) checksum: u32,
    pub(crate) extents: Extents,
    /// Counted from 0. Not stored: it is where the entry was found.
    pub(crate) segment: u32,
    pub(crate) found_in: SegmentMark,
}

// A larger one is moved by a call to `memcpy`, which slows a listing by a tenth.
const _: () = assert!(size_of::<Entry>() <= 128);

/// Tells a segment from others by its content, so that an entry is not read from another archive.
/// All marks are `==`, so that it takes no part in comparing entries; compare the numbers in them.
#[derive(Clone, Copy, Debug, Default, Eq)]
pub(crate) struct SegmentMark(pub u32);

impl SegmentMark {
    /// Marks the members of a tar file whose content has not been read, and so has no checksum.
    pub const WITHOUT_CHECKSUMS: Self = Self(u32::MAX);

    /// The mark of the segment whose last frame has this checksum.
    pub fn of(checksum: u32) -> Self {
        Self(checksum.min(Self::WITHOUT_CHECKSUMS.0 - 1))
    }
}

impl PartialEq for SegmentMark {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// What few entries have, kept apart so that the rest are small.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Extras {
    pub target: Vec<u8>,
    pub device: (u32, u32),
    pub attributes: Vec<Attribute>,
}

/// An extended attribute. ACLs and capabilities are attributes too.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Attribute {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

/// A segment and a link number in it, which together stand for one file.
pub(crate) type LinkKey = (u32, u64);

pub(crate) type Extents = SmallVec<[Extent; 1]>;

/// A stretch of a file: a range of a block's original bytes, or a hole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Extent {
    pub block: u32,
    pub offset: u32,
    pub len: u64,
}

impl Extent {
    pub const HOLE: u32 = u32::MAX;

    pub fn hole(len: u64) -> Self {
        Self {
            block: Self::HOLE,
            offset: 0,
            len,
        }
    }

    pub fn is_hole(self) -> bool {
        self.block == Self::HOLE
    }

    /// Where a data extent lies in its block.
    pub fn range(self) -> std::ops::Range<usize> {
        self.offset as usize..self.offset as usize + self.len as usize
    }
}

/// What an [`Entry`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EntryKind {
    /// A regular file.
    File,
    /// A directory.
    Directory,
    /// A symbolic link.
    Symlink,
    /// A named pipe.
    Fifo,
    /// A character device node.
    CharacterDevice,
    /// A block device node.
    BlockDevice,
    /// Data without a name, as a [`StreamWriter`](crate::StreamWriter) writes it.
    Stream,
    /// The record that a path has gone. It is seen only as an append stores it.
    Deleted,
}

impl EntryKind {
    pub(crate) fn has_content(self) -> bool {
        matches!(self, Self::File | Self::Stream)
    }

    /// The kind in words, with its article.
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::File => "a file",
            Self::Directory => "a directory",
            Self::Symlink => "a symbolic link",
            Self::Fifo => "a FIFO",
            Self::CharacterDevice => "a character device",
            Self::BlockDevice => "a block device",
            Self::Stream => "a stream",
            Self::Deleted => "a deletion",
        }
    }
}

/// Whether an [`Entry`] is a true copy. Later variants are worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum EntryStatus {
    /// It is.
    Whole,
    /// The file changed while it was being read.
    Changed,
    /// Some of the file or directory could not be read.
    Incomplete,
    /// Some of the content was lost to damage in the archive.
    Lost,
}

impl EntryStatus {
    pub(crate) const LOST: &str = "is lost to damage in the archive";

    /// Why an entry is not whole, to follow its name.
    pub(crate) fn complaint(self) -> Option<&'static str> {
        match self {
            Self::Whole => None,
            Self::Changed => Some("changed while it was being archived"),
            Self::Incomplete => Some("could not be read whole when it was archived"),
            Self::Lost => Some(Self::LOST),
        }
    }
}

/// Whom an [`Entry`] belongs to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Owner {
    /// The user's number.
    pub uid: u32,
    /// The group's number.
    pub gid: u32,
    /// The user's name; empty if there was none.
    pub user: Vec<u8>,
    /// The group's name; empty if there was none.
    pub group: Vec<u8>,
}

impl Owner {
    /// An owner that has only numbers. The names can be set afterwards.
    pub fn new(uid: u32, gid: u32) -> Self {
        let (user, group) = (Vec::new(), Vec::new());
        Self {
            uid,
            gid,
            user,
            group,
        }
    }
}

impl Entry {
    pub(crate) fn new(path: Vec<u8>, kind: EntryKind, mode: u16) -> Self {
        Self {
            path,
            kind,
            status: EntryStatus::Whole,
            mode,
            modified: Timestamp::default(),
            changed: OptionalTimestamp::NONE,
            inode: 0,
            owner: None,
            link: 0,
            extras: None,
            size: 0,
            checksum: 0,
            extents: Extents::new(),
            segment: 0,
            found_in: SegmentMark::default(),
        }
    }

    fn named(path: &Path, kind: EntryKind, mode: u16) -> Self {
        Self::new(name::of_typed(path), kind, mode)
    }

    /// A regular file for [`ArchiveWriter::add`](crate::ArchiveWriter::add), with mode 644.
    pub fn file(path: impl AsRef<Path>) -> Self {
        Self::named(path.as_ref(), EntryKind::File, 0o644)
    }

    /// A directory, with mode 755.
    pub fn directory(path: impl AsRef<Path>) -> Self {
        Self::named(path.as_ref(), EntryKind::Directory, 0o755)
    }

    /// A symbolic link to `target`.
    pub fn symlink(path: impl AsRef<Path>, target: impl AsRef<Path>) -> Self {
        let mut entry = Self::named(path.as_ref(), EntryKind::Symlink, 0o777);
        entry.extras_mut().target = name::of_path(target.as_ref()).into_owned();
        entry
    }

    /// The same entry with the low twelve bits of `mode` as its mode.
    #[must_use]
    pub fn with_mode(mut self, mode: u32) -> Self {
        self.mode = (mode & 0o7777) as u16;
        self
    }

    /// The same entry with another modification time. A new entry's is the start of 1970.
    #[must_use]
    pub fn with_modified(mut self, modified: Timestamp) -> Self {
        self.modified = modified;
        self
    }

    /// The same entry with an owner. A new entry has none, and so belongs to whoever extracts it.
    #[must_use]
    pub fn with_owner(mut self, owner: Owner) -> Self {
        self.owner = Some(Arc::new(owner));
        self
    }

    /// The path, as stored. It is empty for a stream, and for a directory that was given as `.`.
    ///
    /// In an archive from a stranger it can be absolute or hold `..`.
    pub fn path_bytes(&self) -> &[u8] {
        &self.path
    }

    /// [`path_bytes`](Self::path_bytes) as a path, with the same warning. On Windows, one that is not
    /// UTF-8 becomes the single character U+FFFD.
    pub fn path(&self) -> &Path {
        name::as_path(&self.path)
    }

    /// What it is.
    pub fn kind(&self) -> EntryKind {
        self.kind
    }

    /// Whether it is a true copy.
    pub fn status(&self) -> EntryStatus {
        self.status
    }

    /// The length of its content, holes included.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The CRC-32 of its content.
    pub fn checksum(&self) -> u32 {
        self.checksum
    }

    /// Whether [`checksum`](Self::checksum) is known. It is not for a member of a plain tar file that
    /// is read in place, since tar has no checksums.
    pub fn has_checksum(&self) -> bool {
        self.found_in.0 != SegmentMark::WITHOUT_CHECKSUMS.0
    }

    /// Whether content with this checksum can be the entry's.
    pub(crate) fn accepts(&self, checksum: u32) -> bool {
        checksum == self.checksum || !self.has_checksum()
    }

    /// Its permissions, with the setuid, setgid and sticky bits.
    pub fn mode(&self) -> u32 {
        self.mode.into()
    }

    /// When it was last modified.
    pub fn modified(&self) -> Timestamp {
        self.modified
    }

    /// Its owner, if one was recorded.
    pub fn owner(&self) -> Option<&Owner> {
        self.owner.as_deref()
    }

    /// What a symbolic link points to.
    pub fn target(&self) -> Option<&[u8]> {
        (self.kind == EntryKind::Symlink).then(|| &self.extras().target[..])
    }

    /// A device node's major and minor numbers.
    pub fn device(&self) -> Option<(u32, u32)> {
        matches!(
            self.kind,
            EntryKind::CharacterDevice | EntryKind::BlockDevice
        )
        .then(|| self.extras().device)
    }

    /// A number that it shares with its hard links, and with nothing else in its segment.
    pub fn link_number(&self) -> Option<u64> {
        (self.link != 0).then_some(self.link)
    }

    /// The names and values of its extended attributes, ACLs and capabilities.
    pub fn attributes(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let attributes = self.extras().attributes.iter();
        attributes.map(|attribute| (&attribute.name[..], &attribute.value[..]))
    }

    /// The segment that holds it, counted from 1.
    pub fn segment(&self) -> u32 {
        self.segment + 1
    }

    pub(crate) fn extras(&self) -> &Extras {
        static NONE: Extras = Extras {
            target: Vec::new(),
            device: (0, 0),
            attributes: Vec::new(),
        };
        self.extras.as_deref().unwrap_or(&NONE)
    }

    pub(crate) fn extras_mut(&mut self) -> &mut Extras {
        self.extras.get_or_insert_default()
    }

    pub(crate) fn set_attributes(&mut self, attributes: Vec<Attribute>) {
        if self.extras.is_some() || !attributes.is_empty() {
            self.extras_mut().attributes = attributes;
        }
    }

    pub(crate) fn is_whole(&self) -> bool {
        self.status == EntryStatus::Whole
    }

    /// Whether its path could lead out of the directory that it is extracted to.
    pub(crate) fn has_unsafe_path(&self) -> bool {
        !self.path.is_empty() && !name::is_confined(&self.path)
    }

    /// Lengthens the content, by growing the last extent where `extent` continues it.
    pub(crate) fn push_extent(&mut self, extent: Extent) {
        self.size += extent.len;
        match self.extents.last_mut() {
            _ if extent.len == 0 => {}
            Some(last)
                if last.block == extent.block
                    && (last.is_hole() || last.range().end == extent.offset as usize) =>
            {
                last.len += extent.len;
            }
            _ => self.extents.push(extent),
        }
    }

    /// Empties the content, and returns what it was.
    pub(crate) fn take_extents(&mut self) -> Extents {
        self.size = 0;
        std::mem::take(&mut self.extents)
    }

    /// The extents that are not holes, each with its position in the content.
    pub(crate) fn data_extents(&self) -> impl Iterator<Item = (u64, Extent)> {
        let placed = self.extents.iter().scan(0, |position, &extent| {
            *position += extent.len;
            Some((*position - extent.len, extent))
        });
        placed.filter(|(_, extent)| !extent.is_hole())
    }

    /// The length of its content without the holes.
    pub(crate) fn data_len(&self) -> u64 {
        self.data_extents().map(|(_, extent)| extent.len).sum()
    }

    /// A copy with no content.
    pub(crate) fn metadata(&self) -> Self {
        Self {
            path: self.path.clone(),
            owner: self.owner.clone(),
            extras: self.extras.clone(),
            size: 0,
            checksum: 0,
            extents: Extents::new(),
            ..*self
        }
    }

    /// Roughly the memory that it takes, as the format's limits count it.
    pub(crate) fn weight(&self) -> usize {
        let attributes = self
            .attributes()
            .map(|(name, value)| 48 + name.len() + value.len());
        136 + self.path.len()
            + self.extras().target.len()
            + attributes.sum::<usize>()
            + size_of_val(&self.extents[..])
    }

    /// Its name for a message.
    pub(crate) fn label(&self) -> impl std::fmt::Display {
        name::escape(match self.kind {
            EntryKind::Stream => b"the stream",
            _ => &self.path,
        })
    }
}
