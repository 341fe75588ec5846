//! Knowing the archive, and the file that it replaces, when the walk comes to them.
//!
//! An equal inode number is not enough to leave a file out. The subvolumes of one export repeat
//! each other's numbers, and another name of a replaced archive is a file that stays.

use crate::format::head::{HEAD, LOCK, SpareName, VolumeName};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, Result};
use crate::store::folder::is_temporary;
use crate::store::pending::PendingArchive;
use crate::sys::handle::{Handle, HandleRef};
use crate::sys::location::Cursor;
use crate::sys::output::ReplacedFile;
use crate::sys::status::{Identity, Stamp, Status};
use crate::sys::walk::Node;
use crate::sys::{Syscall, writeback};

#[derive(Default)]
pub struct OwnFiles {
    written: Vec<(Identity, Handle)>,
    pub replaced: Option<ReplacedFile>,
    /// The directory of a folder of volumes.
    folder: Option<Identity>,
}

impl OwnFiles {
    /// The file that `output` writes, and the one that it is to replace.
    pub fn of_output(output: &PendingArchive) -> Result<Self> {
        let mut own_files = Self {
            replaced: output.file().and_then(|file| file.replaced_file()),
            ..Self::default()
        };
        if let Some(file) = output.descriptor() {
            let failed = |cause| Error::io(format_args!("cannot examine {}", output.label), cause);
            own_files.add(file).map_err(failed)?;
        }
        if let Some(folder) = output.folder() {
            own_files.add_folder(folder.transaction.container.path());
        }
        Ok(own_files)
    }

    /// Adds the files of the folder in the directory `path`, if there is one.
    pub fn add_folder(&mut self, path: Option<&std::path::Path>) {
        let status = path.and_then(|path| Status::of_path(path).ok());
        self.folder = status.map(|status| status.stamp.identity);
    }

    /// Adds a file that may be written to while the walk goes on.
    pub fn add(&mut self, file: HandleRef) -> std::io::Result<()> {
        let status = Status::of(file)?;
        if status.is(EntryKind::File) {
            self.written
                .push((status.stamp.identity, file.duplicate()?));
        }
        Ok(())
    }

    /// Whether `node`, which is called `name` in its directory, is one of them.
    pub fn contains(&self, node: &Node, name: &[u8], cursor: &mut Cursor) -> bool {
        let stamp = node.status.stamp;
        if self.replaced.as_ref().is_some_and(|replaced| {
            replaced.stamp == stamp
                && (!node.status.has_other_names
                    || replaced.name == name
                        && (cursor.open(&node.parent).and_then(Status::of))
                            .is_ok_and(|parent| parent.stamp.identity == replaced.directory))
        }) {
            return true;
        }
        if self.folder.is_some()
            && str::from_utf8(name).is_ok_and(is_name_in_folder)
            && (cursor.open(&node.parent).and_then(Status::of))
                .is_ok_and(|parent| Some(parent.stamp.identity) == self.folder)
        {
            return true;
        }
        self.written.iter().any(|(identity, file)| {
            *identity == stamp.identity
                && cursor
                    .open(&node.parent)
                    .is_ok_and(|parent| is_same_file(file, parent, name) == Ok(true))
        })
    }

    /// Closing any descriptor of a file can be what reports a failed write to it.
    pub fn close(&mut self) -> Syscall<()> {
        self.written
            .drain(..)
            .try_for_each(|(_, file)| writeback::close(file))
    }
}

fn is_name_in_folder(name: &str) -> bool {
    [HEAD, LOCK].contains(&name)
        || VolumeName::parse(name).is_some()
        || SpareName::parse(name).is_some()
        || is_temporary(name)
}

/// `file` may be growing, so the stamp of `name` is compared with one from before and one from after.
fn is_same_file(file: &Handle, directory: HandleRef, name: &[u8]) -> Syscall<bool> {
    let before = Status::of(file)?.stamp;
    let named = Status::following(directory, name)?.stamp;
    Ok(is_between(named, before, Status::of(file)?.stamp))
}

fn is_between(stamp: Stamp, before: Stamp, after: Stamp) -> bool {
    stamp.identity == before.identity
        && (before.size..=after.size).contains(&stamp.size)
        && (before.changed..=after.changed).contains(&stamp.changed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::entry::Timestamp;

    #[test]
    fn a_file_with_the_archives_inode_number_must_have_its_size_and_time_too() {
        let stamp = |size, seconds| Stamp {
            identity: (1, 257),
            size,
            modified: Timestamp::new(seconds, 0),
            changed: Timestamp::new(seconds, 0),
        };
        let is_archive = |seen| is_between(seen, stamp(100, 50), stamp(200, 51));
        assert!(
            [stamp(100, 50), stamp(150, 50), stamp(200, 51)]
                .into_iter()
                .all(is_archive)
        );
        assert!(
            ![stamp(99, 50), stamp(201, 51), stamp(150, 49)]
                .into_iter()
                .any(is_archive)
        );
    }
}
