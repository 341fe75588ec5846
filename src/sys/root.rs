//! The directory that is extracted into. Nothing outside it can be reached from here.
//!
//! A caller passes only confined paths. Their directories are opened from the root's handle with
//! symbolic links refused, and every change names one component under such a handle.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::sync::{Arc, Mutex};

use rustix::fs::{AtFlags, Mode, OFlags, mkdirat, unlinkat};

use super::attributes::{DEFAULT_ACL, Subject};
use super::directory::{self, Symlinks};
use super::location::open_base;
use super::staged::Parent;
use super::status::Status;
use super::{Errno, Syscall};
use crate::model::name::{self, fingerprint};
use crate::runtime::pipeline::lock;

pub struct Root {
    handle: Arc<OwnedFd>,
    /// The directories that this extraction has made.
    made: Mutex<HashSet<[u8; 16]>>,
}

impl Root {
    /// Opens `path`, making it if need be.
    pub fn open(path: &Path) -> std::io::Result<Self> {
        let mut made = HashSet::new();
        let handle = match open_base(path) {
            Err(Errno::NOENT) => {
                std::fs::create_dir_all(path)?;
                made.insert(fingerprint(b""));
                open_base(path)
            }
            handle => handle,
        }?;
        let made = Mutex::new(made);
        Ok(Self { handle, made })
    }

    pub fn open_directory(&self, path: &[u8], access: OFlags) -> Syscall<OwnedFd> {
        directory::open(self.handle.as_fd(), path, Symlinks::Refuse, access)
    }

    pub fn has_made(&self, path: &[u8]) -> bool {
        lock(&self.made).contains(&fingerprint(path))
    }

    /// Makes the directory `path`, whose parent is open.
    pub fn make_directory(&self, parent: BorrowedFd, path: &[u8], mode: u32) -> Syscall<()> {
        // Locked first, so that whoever finds the directory also finds that it is ours.
        let mut made = lock(&self.made);
        mkdirat(parent, name::split(path).1, Mode::from_raw_mode(mode))?;
        made.insert(fingerprint(path));
        Ok(())
    }

    /// Removes the directory `path` if it is empty.
    pub fn remove_directory(&self, parent: BorrowedFd, path: &[u8]) -> Syscall<()> {
        unlinkat(parent, name::split(path).1, AtFlags::REMOVEDIR)?;
        lock(&self.made).remove(&fingerprint(path));
        Ok(())
    }

    /// Opens `path`, making what is missing of it.
    fn reach(&self, path: &[u8]) -> Syscall<OwnedFd> {
        let open = || match self.open_directory(path, OFlags::RDONLY) {
            Err(Errno::ACCESS) => self.open_directory(path, OFlags::PATH),
            result => result,
        };
        match open() {
            Err(Errno::NOENT) => {}
            result => return result,
        }
        let mut parent = self.open_directory(b"", OFlags::PATH)?;
        for path in name::ancestors(path).chain([path]) {
            match self.make_directory(parent.as_fd(), path, 0o777) {
                Ok(()) | Err(Errno::EXIST) => {}
                Err(cause) => return Err(cause),
            }
            parent = directory::open(
                parent.as_fd(),
                name::split(path).1,
                Symlinks::Refuse,
                OFlags::PATH,
            )?;
        }
        open()
    }
}

/// Keeps the last directory open, since the next entry is usually in it too.
#[derive(Default)]
pub struct RootCursor(Option<Entered>);

pub struct Entered {
    root: Arc<OwnedFd>,
    path: Vec<u8>,
    handle: OwnedFd,
    is_plain: OnceCell<bool>,
}

impl RootCursor {
    /// The directory that holds `path`, made if need be, and the name of `path` in it.
    pub fn enter<'a>(&mut self, root: &Root, path: &'a [u8]) -> Syscall<(&Entered, &'a [u8])> {
        let (parent, name) = name::split(path);
        self.0.take_if(|entered| entered.path != parent);
        let entered = match &mut self.0 {
            Some(entered) => entered,
            empty => empty.insert(Entered {
                root: Arc::clone(&root.handle),
                path: parent.to_vec(),
                handle: root.reach(parent)?,
                is_plain: OnceCell::new(),
            }),
        };
        Ok((entered, name))
    }
}

impl Entered {
    pub fn handle(&self) -> BorrowedFd<'_> {
        self.handle.as_fd()
    }

    pub fn parent(&self) -> Parent<'_> {
        Parent {
            root: &self.root,
            path: &self.path,
        }
    }

    /// Whether a file made here gets the process's group, `gid`, and inherits no ACL.
    pub fn is_plain(&self, gid: u32) -> bool {
        *self.is_plain.get_or_init(|| {
            Status::of(&self.handle).is_ok_and(|status| status.gid == gid)
                && Subject::Open(self.handle()).get(DEFAULT_ACL) == Ok(None)
        })
    }
}
