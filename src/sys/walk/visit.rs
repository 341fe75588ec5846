//! What the walk found at one path.

use std::sync::Arc;

use super::start::WalkRules;
use crate::model::entry::{EntryKind, Extras};
use crate::model::error::describe;
use crate::model::name::{self, escape};
use crate::sys::attributes::{Omission, Subject};
use crate::sys::directory::Symlinks;
use crate::sys::handle::HandleRef;
use crate::sys::location::{Cursor, Location};
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall, files};

pub struct Visit {
    /// As it will be stored. Unless it is a directory, its last component is its name on the disk.
    pub path: Vec<u8>,
    pub finding: Finding,
}

pub enum Finding {
    /// Something in this directory that is not itself a directory.
    Unexamined(Arc<Location>),
    Node(Node),
    /// Left out by a pattern, with all that it holds.
    Excluded,
    /// Left out as git ignores it or as it is in a cache, with all that it holds.
    Ignored,
    /// Gone since it was listed, with the message that says so.
    Vanished(String),
    /// There, but not to be examined, with the message that says why.
    Unreadable(String),
    /// Left out, with this message.
    Failed(String),
}

pub struct Node {
    pub parent: Arc<Location>,
    pub status: Status,
    /// A file's attributes are missing here; they are read with its content.
    pub extras: Option<Box<Extras>>,
    /// What those lack of its metadata.
    pub omission: Option<Omission>,
    /// For a directory: whether what it holds is visited too.
    pub entered: bool,
    /// Why it cannot be stored whole.
    pub trouble: Option<Box<str>>,
}

impl Node {
    pub fn new(parent: &Arc<Location>, status: Status) -> Self {
        Self {
            parent: Arc::clone(parent),
            status,
            extras: None,
            omission: None,
            entered: false,
            trouble: None,
        }
    }

    pub(super) fn read_attributes(&mut self, subject: Subject, rules: &WalkRules) {
        if !rules.attributes {
            return;
        }
        let attributes;
        (attributes, self.omission) = subject.read_what_can_be();
        if !attributes.is_empty() {
            self.extras.get_or_insert_default().attributes = attributes;
        }
    }

    fn examine(
        parent: &Arc<Location>,
        directory: HandleRef,
        name: &[u8],
        rules: &WalkRules,
    ) -> Syscall<Self> {
        let symlinks = parent.symlinks(rules.symlinks);
        let mut node = Self::new(parent, look(directory, name, symlinks)?);
        match node.status.kind {
            None => return Ok(node),
            Some(EntryKind::File) => {
                if node.status.may_have_holes {
                    let file = SourceFile::open(directory, name, symlinks);
                    node.status.may_have_holes =
                        file.is_ok_and(|file| file.has_holes(node.status.stamp.size));
                }
                return Ok(node);
            }
            Some(EntryKind::Directory) => return Err(SysError::IsADirectory),
            Some(EntryKind::Symlink) => {
                node.extras.get_or_insert_default().target = files::read_link(directory, name)?;
            }
            Some(EntryKind::Fifo) => {}
            Some(_) => node.extras.get_or_insert_default().device = node.status.device,
        }
        node.read_attributes(Subject::Named(directory, name), rules);
        Ok(node)
    }
}

/// The status of `name`. A link that leads to nothing stands for itself.
pub(super) fn look(directory: HandleRef, name: &[u8], symlinks: Symlinks) -> Syscall<Status> {
    match symlinks {
        Symlinks::Follow => match Status::following(directory, name) {
            Err(SysError::NotFound | SysError::NotADirectory | SysError::SymlinkLoop) => {
                Status::at(directory, name)
            }
            status => status,
        },
        Symlinks::Refuse => Status::at(directory, name),
    }
}

impl Finding {
    pub(super) fn unreadable(parent: &Location, name: &[u8], cause: SysError) -> Self {
        let path = parent.path_of(name);
        let path = escape(&path);
        match cause {
            SysError::NotFound => {
                Self::Vanished(format!("{path} vanished before it could be read"))
            }
            _ => Self::Unreadable(format!("cannot read {path}: {}", describe(cause))),
        }
    }
}

impl Visit {
    /// Replaces [`Finding::Unexamined`] by what is there.
    pub fn examine(&mut self, cursor: &mut Cursor, rules: &WalkRules) {
        if let Finding::Unexamined(parent) = &self.finding {
            let name = name::split(&self.path).1;
            let node = cursor
                .open(parent)
                .and_then(|directory| Node::examine(parent, directory, name, rules));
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
            _ => false,
        }
    }
}
