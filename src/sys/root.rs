//! The directory that is extracted into. Nothing outside it can be reached from here.
//!
//! A caller passes only confined paths. Their directories are opened from the root's handle with
//! symbolic links refused, and every change names one component under such a handle. A link that is
//! to be followed is no exception: paths through it are rewritten to the path that it leads to.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::attributes::{DEFAULT_ACL, Subject};
use super::directory::{self, Access, Listing, Symlinks};
use super::error::NameFault;
use super::handle::{AsHandle, Handle, HandleRef};
use super::location::open_base;
use super::os::links;
use super::path_opener::PathOpener;
use super::restore::Restorer;
use super::spellings::Spellings;
use super::staged::Parent;
use super::status::Status;
use super::{SysError, Syscall, files};
use crate::model::entry::{Entry, EntryKind};
use crate::model::name::{self, Fingerprint, fingerprint};
use crate::runtime::locks::{Stripes, lock};

pub struct Root {
    directories: PathOpener,
    path: PathBuf,
    /// The directories that this extraction has made.
    made: Stripes<HashSet<Fingerprint>>,
    /// The links that are followed, each after those that lead to it, and where each leads.
    followed: Mutex<Vec<(Vec<u8>, Vec<u8>)>>,
    spellings: Spellings,
    /// The symbolic links that have been made, where they may have to be made again.
    links: Mutex<Vec<Entry>>,
}

impl Root {
    /// Opens `path`, making it if need be.
    pub fn open(path: &Path) -> std::io::Result<Self> {
        let (made, top) = (Stripes::<HashSet<_>>::default(), fingerprint(b""));
        let handle = match open_base(path) {
            Err(SysError::NotFound) => {
                directory::make_directories(path)?;
                made.lock(&top).insert(top);
                open_base(path)
            }
            handle => handle,
        }?;
        Ok(Self {
            directories: PathOpener::new(handle, Symlinks::Refuse),
            path: Path::new(".").join(path),
            made,
            followed: Mutex::default(),
            spellings: Spellings::default(),
            links: Mutex::default(),
        })
    }

    /// From now on follows the symbolic link `path`, if it leads to a directory under the root.
    /// Returns the path of that directory.
    pub fn follow(&self, path: &[u8]) -> Option<Vec<u8>> {
        let link = self.resolve(path).into_owned();
        let end = self.path.join(name::as_path(&link)).canonicalize().ok()?;
        let inside = end.strip_prefix(self.path.canonicalize().ok()?).ok()?;
        let inside = end.is_dir().then(|| name::of_path(inside).to_vec())?;
        lock(&self.followed).push((link, inside.clone()));
        Some(inside)
    }

    /// The path of the directory `path` that goes through no followed link.
    pub fn resolve<'a>(&self, path: &'a [u8]) -> Cow<'a, [u8]> {
        let mut path = Cow::Borrowed(path);
        for (link, end) in &*lock(&self.followed) {
            if *path == **link {
                path = end.clone().into();
            } else if name::is_below(&path, link) {
                path = name::join(end, &path[link.len() + 1..]).into();
            }
        }
        path
    }

    /// A handle that serves only to name things in the directory `path`.
    pub fn open_directory(&self, path: &[u8]) -> Syscall<Handle> {
        self.directories.open(&self.resolve(path))
    }

    /// A handle through which the directory `path` can be given metadata.
    pub fn open_readable(&self, path: &[u8]) -> Syscall<Handle> {
        self.directories.open_readable(&self.resolve(path))
    }

    pub fn list(&self, path: &[u8]) -> Syscall<Listing> {
        Listing::read(self.open_readable(path)?)
    }

    /// Whether the root holds nothing, or only what a new file system does.
    pub fn is_empty(&self) -> bool {
        self.list(b"").is_ok_and(|mut names| {
            if names.peek() == Some(b"lost+found") {
                names.pop();
            }
            names.peek().is_none()
        })
    }

    /// Whether the root holds nothing at all. This reads no more than one name.
    pub fn is_bare(&self) -> bool {
        (self.open_readable(b"")).and_then(|it| directory::is_empty(it.as_handle())) == Ok(true)
    }

    pub fn has_made(&self, path: &[u8]) -> bool {
        let key = fingerprint(&self.resolve(path));
        self.made.lock(&key).contains(&key)
    }

    /// Makes the directory `path`, whose parent is open.
    pub fn make_directory(&self, parent: HandleRef, path: &[u8], mode: u32) -> Syscall<()> {
        let resolved = self.resolve(path);
        let (key, name) = (fingerprint(&resolved), name::split(path).1);
        // Locked first, so that whoever finds the directory also finds that it is ours.
        let mut made = self.made.lock(&key);
        let outcome = files::make_directory(parent, name, mode);
        self.spellings.note(&resolved, outcome.is_ok(), || {
            let status = Status::at(parent, name)?;
            status
                .is(EntryKind::Directory)
                .then_some(status)
                .ok_or(SysError::NotADirectory)
        });
        outcome?;
        made.insert(key);
        Ok(())
    }

    /// Says that the directory `path` is ours, though it was made under another path.
    pub fn count_as_made(&self, path: &[u8]) {
        let resolved = self.resolve(path);
        self.spellings.note(&resolved, true, || {
            Status::of(self.directories.open(&resolved)?)
        });
        let key = fingerprint(&resolved);
        self.made.lock(&key).insert(key);
    }

    /// Forgets where its directories are, since some are about to be moved; Windows moves none within which
    /// anything is open. Says whether each of them was reached by only one path.
    pub fn forget_paths(&self) -> bool {
        let aliases = self.take_aliases();
        self.directories.forget();
        self.spellings.forget_all();
        aliases.is_empty()
    }

    fn take_aliases(&self) -> BTreeSet<Vec<u8>> {
        self.spellings
            .take_aliases(|path| self.directories.open_readable(path))
    }

    /// Removes the directory `path` if it is empty.
    pub fn remove_directory(&self, parent: HandleRef, path: &[u8]) -> Syscall<()> {
        let name = name::split(path).1;
        self.spellings.forget(|| Status::at(parent, name));
        files::remove_directory(parent, name)?;
        self.directories.forget();
        let key = fingerprint(&self.resolve(path));
        self.made.lock(&key).remove(&key);
        Ok(())
    }

    /// Says that `entry` has been given the name `path`.
    pub fn note_placed(&self, entry: &Entry, path: &[u8]) {
        if links::HAVE_KINDS && entry.kind == EntryKind::Symlink {
            let link = Entry::new(path.to_vec(), entry.kind, 0).with_modified(entry.modified);
            lock(&self.links).push(link);
        }
    }

    /// Does what has to wait until every entry has its name, and tallies what has gone wrong.
    pub fn finish(&self, restorer: &Restorer) {
        /// A link to a link to a directory can be put right only after that one.
        const LONGEST_CHAIN: usize = 8;
        let mut unchanged = std::mem::take(&mut *lock(&self.links));
        for _ in 0..LONGEST_CHAIN {
            let before = unchanged.len();
            unchanged.retain(|link| match self.correct_link(link, restorer) {
                Ok(is_changed) => !is_changed,
                Err(cause) => restorer.tally("symbolic links", link, Err(cause)),
            });
            if unchanged.len() == before {
                break;
            }
        }
        for path in self.take_aliases() {
            let directory = Entry::new(path, EntryKind::Directory, 0);
            restorer.tally("the name", &directory, Err(NameFault::Alias.into()));
        }
    }

    fn correct_link(&self, link: &Entry, restorer: &Restorer) -> Syscall<bool> {
        let (parent, name) = name::split(&link.path);
        let parent = self.open_directory(parent)?;
        let is_changed = links::correct_kind(parent.as_handle(), name)?;
        if is_changed {
            restorer.apply_time(link, Subject::Named(parent.as_handle(), name));
        }
        Ok(is_changed)
    }

    /// Opens the resolved `path`, making what is missing of it.
    fn reach(&self, path: &[u8]) -> Syscall<Handle> {
        let open = || match self.directories.open_readable(path) {
            Err(SysError::AccessDenied) => self.directories.open(path),
            result => result,
        };
        match open() {
            Err(SysError::NotFound) => {}
            result => return result,
        }
        let above = name::split(path).0;
        let (mut parent, known) = match self.directories.open(above) {
            Ok(parent) => {
                self.spellings.note(above, false, || Status::of(&parent));
                (parent, above.len())
            }
            Err(_) => (self.directories.open(b"")?, 0),
        };
        let steps = name::ancestors(path).chain([path]);
        for path in steps.filter(|step| step.len() > known) {
            match self.make_directory(parent.as_handle(), path, 0o777) {
                Ok(()) | Err(SysError::AlreadyExists) => {}
                Err(cause) => return Err(cause),
            }
            let name = name::split(path).1;
            parent = directory::open(parent.as_handle(), name, Symlinks::Refuse, Access::Naming)?;
        }
        open()
    }
}

/// Keeps the last directory open, since the next entry is usually in it too.
#[derive(Default)]
pub struct RootCursor(Option<Entered>);

/// A directory under the root that is open.
pub struct Entered {
    root: Arc<Handle>,
    path: Vec<u8>,
    /// Another path, if `path` goes through a followed link.
    resolved: Option<Vec<u8>>,
    handle: Handle,
    is_plain: OnceCell<bool>,
}

impl RootCursor {
    pub fn is_in(&self, directory: &[u8]) -> bool {
        (self.0.as_ref()).is_some_and(|entered| entered.path == directory)
    }

    /// The directory that holds `path`, made if need be, and the name of `path` in it.
    pub fn enter<'a>(&mut self, root: &Root, path: &'a [u8]) -> Syscall<(&Entered, &'a [u8])> {
        let (parent, name) = name::split(path);
        self.0.take_if(|entered| entered.path != parent);
        let entered = match &mut self.0 {
            Some(entered) => entered,
            empty => {
                let resolved = root.resolve(parent);
                let handle = root.reach(&resolved)?;
                root.spellings
                    .note(&resolved, false, || Status::of(&handle));
                empty.insert(Entered {
                    root: Arc::clone(root.directories.base()),
                    path: parent.to_vec(),
                    handle,
                    resolved: (*resolved != *parent).then(|| resolved.into_owned()),
                    is_plain: OnceCell::new(),
                })
            }
        };
        Ok((entered, name))
    }
}

impl Entered {
    pub fn handle(&self) -> HandleRef<'_> {
        self.handle.as_handle()
    }

    pub fn parent(&self) -> Parent<'_> {
        Parent {
            root: &self.root,
            path: self.resolved.as_ref().unwrap_or(&self.path),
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
