//! What the walk found at one path.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use crate::model::entry::{EntryKind, Extras};
use crate::model::error::describe;
use crate::model::name::{self, escape};
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::location::{Cursor, Location};
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{Errno, Syscall};

pub struct Visit {
    /// As it will be stored. Unless it is a directory, its last component is its name on the disk.
    pub path: Vec<u8>,
    pub finding: Finding,
}

pub enum Finding {
    /// Something in this directory that is not itself a directory.
    Unexamined(Arc<Location>),
    Node(Node),
    /// Left out on purpose, with all that it holds.
    Excluded,
    /// Left out, with this message.
    Failed(String),
}

pub struct Node {
    pub parent: Arc<Location>,
    pub status: Status,
    /// A file's attributes are missing here; they are read with its content.
    pub extras: Option<Box<Extras>>,
    /// For a directory: whether what it holds is visited too.
    pub entered: bool,
    /// Why it cannot be stored whole.
    pub trouble: Option<Box<str>>,
}

impl Node {
    pub(super) fn new(parent: &Arc<Location>, status: Status) -> Self {
        Self {
            parent: Arc::clone(parent),
            status,
            extras: None,
            entered: false,
            trouble: None,
        }
    }

    pub(super) fn read_attributes(&mut self, subject: Subject) {
        match subject.read() {
            Ok(attributes) if attributes.is_empty() => {}
            Ok(attributes) => self.extras.get_or_insert_default().attributes = attributes,
            Err(cause) => {
                self.trouble =
                    Some(format!("cannot read its attributes: {}", describe(cause)).into())
            }
        }
    }

    fn examine(
        parent: &Arc<Location>,
        directory: BorrowedFd,
        name: &[u8],
        symlinks: Symlinks,
    ) -> Syscall<Self> {
        let mut node = Self::new(parent, look(directory, name, symlinks)?);
        match node.status.kind {
            None => return Ok(node),
            Some(EntryKind::File) => {
                if node.status.may_have_holes {
                    let file = SourceFile::open(directory, name, symlinks);
                    node.status.may_have_holes =
                        file.is_ok_and(|file| has_holes(&file, node.status));
                }
                return Ok(node);
            }
            Some(EntryKind::Directory) => return Err(Errno::ISDIR),
            Some(EntryKind::Symlink) => {
                let target = rustix::fs::readlinkat(directory.as_fd(), name, Vec::new())?;
                node.extras.get_or_insert_default().target = target.into_bytes();
            }
            Some(EntryKind::Fifo) => {}
            Some(_) => node.extras.get_or_insert_default().device = node.status.device,
        }
        node.read_attributes(Subject::Named(directory, name));
        Ok(node)
    }
}

/// Compressing file systems make most files look sparse, and so do synthetic ones.
fn has_holes(file: &SourceFile, status: Status) -> bool {
    let all = 0..status.stamp.size;
    file.next_data(all.clone()) != Some(all)
}

/// The status of `name`. A link that leads to nothing stands for itself.
pub(super) fn look(directory: BorrowedFd, name: &[u8], symlinks: Symlinks) -> Syscall<Status> {
    match symlinks {
        Symlinks::Follow => match Status::following(directory, name) {
            Err(Errno::NOENT | Errno::NOTDIR | Errno::LOOP) => Status::at(directory, name),
            status => status,
        },
        Symlinks::Refuse => Status::at(directory, name),
    }
}

impl Finding {
    pub(super) fn unreadable(parent: &Location, name: &[u8], cause: Errno) -> Self {
        let path = parent.path_of(name);
        Self::Failed(match cause {
            Errno::NOENT => format!("{} vanished before it could be read", escape(&path)),
            _ => format!("cannot read {}: {}", escape(&path), describe(cause)),
        })
    }
}

impl Visit {
    /// Replaces [`Finding::Unexamined`] by what is there.
    pub fn examine(&mut self, cursor: &mut Cursor, symlinks: Symlinks) {
        if let Finding::Unexamined(parent) = &self.finding {
            let name = name::split(&self.path).1;
            let node = cursor
                .open(parent)
                .and_then(|directory| Node::examine(parent, directory, name, symlinks));
            self.finding = node.map_or_else(
                |cause| Finding::unreadable(parent, name, cause),
                Finding::Node,
            );
        }
    }

    pub fn node(&self) -> Option<&Node> {
        match &self.finding {
            Finding::Node(node) => Some(node),
            _ => None,
        }
    }

    /// Whether it is stored as something that can hold nothing.
    pub(super) fn is_leaf(&self) -> bool {
        match &self.finding {
            Finding::Unexamined(_) => true,
            Finding::Node(node) => !node.status.is(EntryKind::Directory),
            Finding::Excluded | Finding::Failed(_) => false,
        }
    }
}
