//! A folder's files in a directory.
//!
//! A file system has no conditional rename, and its locks may not reach other machines. So a writer
//! stores its head as a *proposal* under a random name, deletes all other proposals, compares the head,
//! and then renames its proposal over that. Of two writers, the later to propose either deletes the
//! other's proposal, whose rename then fails, or comes after that rename and so finds the head changed.
//! A writer that is killed leaves only a proposal, which holds nobody up.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};

use super::container::{Container, NewFile, Swapped, Tag};
use crate::format::head::{HEAD, Head, LOCK, MAX_HEAD_LEN};
use crate::model::error::{Error, Result};
use crate::model::keys::random;
use crate::model::name::escape_path;
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::lru::Lru;
use crate::runtime::undo::Tentative;
use crate::store::lock::lock_for_change;
use crate::store::read_at::ReadAt;
use crate::sys::access::{readers_of_path, restrict};
use crate::sys::handle::AsHandle;
use crate::sys::output::{OutputFile, OutputWriter};
use crate::sys::status::Status;
use crate::sys::writeback::sync;

const MOST_OPEN_VOLUMES: usize = 16;
/// With `.tmp` at its end, a proposal's name is that of any temporary file.
const PROPOSAL_PREFIX: &str = ".hufpack-head-";
/// Two writers may delete each other's proposals, and then both try again.
const MOST_PROPOSALS: usize = 4;

pub struct Directory {
    /// Absolute, since volumes are opened long after the head.
    path: PathBuf,
    label: String,
    context: Arc<Context>,
    open_volumes: Mutex<Lru<String, Arc<File>>>,
    lock: OnceLock<File>,
}

/// A head that is yet to be renamed. It is deleted when this is dropped.
struct Proposal {
    path: PathBuf,
    _removal: Tentative,
}

/// A directory that may be written but not read cannot be synced.
fn sync_directory(path: &Path) -> io::Result<()> {
    File::open(path).map_or(Ok(()), |directory| Ok(sync(&directory)?))
}

/// Opening a FIFO would wait.
fn open_regular(path: &Path) -> io::Result<File> {
    if !path.metadata()?.is_file() {
        return Err(io::ErrorKind::NotFound.into());
    }
    File::open(path)
}

impl Directory {
    pub fn new(path: &Path, context: &Arc<Context>) -> Result<Self> {
        let label = escape_path(&path.join("")).to_string();
        let failed = |cause| Error::io(format_args!("cannot locate {label}"), cause);
        Ok(Self {
            path: std::path::absolute(path).map_err(failed)?,
            label,
            context: Arc::clone(context),
            open_volumes: Mutex::new(Lru::new(MOST_OPEN_VOLUMES)),
            lock: OnceLock::new(),
        })
    }

    pub fn has_head(path: &Path) -> bool {
        let mut start = [0; 8];
        let read = open_regular(&path.join(HEAD)).and_then(|mut it| it.read_exact(&mut start));
        read.is_ok() && Head::is_at(&start)
    }

    fn failure(&self, verb: &str, name: &str, cause: io::Error) -> Error {
        let what = format_args!("cannot {verb} {}{name}", self.label);
        Error::io(what, cause).at(self.path.join(name))
    }

    fn start_file(&self, name: &str) -> Result<Box<DiskFile>> {
        let undo = &self.context.monitor().undo;
        let output = OutputFile::create(&self.path.join(name), false, undo)?;
        Ok(Box::new(DiskFile {
            writer: output.writer(),
            output,
            context: Arc::clone(&self.context),
        }))
    }

    fn make_directory(&self) -> io::Result<()> {
        match fs::create_dir(&self.path) {
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => return Ok(()),
            made => made?,
        }
        self.path.parent().map_or(Ok(()), sync_directory)
    }

    /// Stores `bytes` as the only proposal. Gives `None` unless the head then has the tag `expected`.
    fn propose(&self, bytes: &[u8], expected: Option<&Tag>) -> Result<Option<Proposal>> {
        let number = u64::from_le_bytes(*random()?);
        let name = format!("{PROPOSAL_PREFIX}{number:016x}.tmp");
        let doomed = self.path.join(&name);
        let proposal = Proposal {
            path: doomed.clone(),
            _removal: (self.context.step()?).tentative(move || _ = fs::remove_file(doomed)),
        };
        let mut file = self.start_file(&name)?;
        (file.write_all(bytes)).map_err(|cause| self.failure("write", HEAD, cause))?;
        file.commit()?;
        let failed = |cause| self.failure("open", "", cause);
        for entry in fs::read_dir(&self.path).map_err(failed)? {
            let other = entry.map_err(failed)?.file_name();
            let other = other.to_string_lossy();
            if other.starts_with(PROPOSAL_PREFIX) && other != name {
                self.remove(&other)?;
            }
        }
        let found = self.read_head(HEAD)?.map(|(_, tag)| tag);
        Ok((found.as_ref() == expected && !self.has_lost_lock()).then_some(proposal))
    }

    /// Whether the file that is locked has been deleted or replaced, so that it keeps no writer away.
    fn has_lost_lock(&self) -> bool {
        self.lock.get().is_some_and(|held| {
            let (held, named) = (Status::of(held), Status::of_path(&self.path.join(LOCK)));
            !held.is_ok_and(|held| named.is_ok_and(|named| held.is_same_file(&named)))
        })
    }

    fn wait_for_lock(&self) -> io::Result<File> {
        let mut options = File::options();
        let options = options.read(true).write(true).create(true).truncate(false);
        let file = options.open(self.path.join(LOCK))?;
        lock_for_change(&file, &self.label, &self.context).map(|()| file)
    }
}

impl Container for Directory {
    fn label(&self) -> &str {
        &self.label
    }

    fn path(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn read_at(&self, name: &str, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let name = name.to_owned();
        let known = lock(&self.open_volumes).get(&name);
        let file = match known {
            Some(file) => file,
            None => {
                let file = Arc::new(open_regular(&self.path.join(&name))?);
                lock(&self.open_volumes).put(name, Arc::clone(&file), 1);
                file
            }
        };
        ReadAt::read_at(&file, buffer, position)
    }

    fn read_head(&self, name: &str) -> Result<Option<(Vec<u8>, Tag)>> {
        let mut bytes = Vec::new();
        let file = open_regular(&self.path.join(name));
        match file.and_then(|file| file.take(MAX_HEAD_LEN).read_to_end(&mut bytes)) {
            Ok(_) => {
                let tag = blake3::hash(&bytes).to_string();
                Ok(Some((bytes, tag)))
            }
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(self.failure("read", name, cause)),
        }
    }

    fn list(&self) -> Result<Vec<(String, u64)>> {
        let failed = |cause| self.failure("open", "", cause);
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.path).map_err(failed)? {
            let entry = entry.map_err(failed)?;
            // A volume may be a link to another disk.
            let len = match entry.path().metadata() {
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => continue,
                status => status.map_err(failed)?.len(),
            };
            files.push((entry.file_name().to_string_lossy().into_owned(), len));
        }
        Ok(files)
    }

    fn readers(&self) -> Readers {
        readers_of_path(&self.path.join(HEAD))
    }

    fn lock(&self) -> Result<()> {
        (self.make_directory()).map_err(|cause| self.failure("create", "", cause))?;
        let locked = self.wait_for_lock();
        _ = (self.lock).set(locked.map_err(|cause| self.failure("lock", "", cause))?);
        Ok(())
    }

    fn check_swapping(&self, _: bool) -> Result<()> {
        Ok(())
    }

    fn create(&self, name: &str, _: u64) -> Result<Box<dyn NewFile>> {
        Ok(self.start_file(name)?)
    }

    fn swap_head(&self, bytes: &[u8], expected: Option<&Tag>) -> Result<Swapped> {
        if let Some(lock) = self.lock.get() {
            // Whoever can open the lock can hold up every writer.
            _ = restrict(lock.as_handle(), self.context.audience.readers());
        }
        let failed = |cause| self.failure("write", HEAD, cause);
        for attempt in 0..MOST_PROPOSALS {
            let proposal = match self.propose(bytes, expected) {
                Ok(Some(proposal)) => proposal,
                Ok(None) => break,
                Err(error) if attempt == 0 => return Ok(Swapped::Failed(error)),
                // Over NFS, a rename that has worked is sent again, and then finds no source.
                Err(error) => return Err(error),
            };
            let _step = self.context.step()?;
            match fs::rename(&proposal.path, self.path.join(HEAD)) {
                Ok(()) => {
                    sync_directory(&self.path).map_err(failed)?;
                    return Ok(Swapped::Done(blake3::hash(bytes).to_string()));
                }
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                // A server may carry out a rename that has timed out, but not once its source has gone.
                Err(cause) if fs::remove_file(&proposal.path).is_ok() => {
                    return Ok(Swapped::Failed(failed(cause)));
                }
                Err(cause) => return Err(failed(cause)),
            }
        }
        Ok(Swapped::Refused)
    }

    fn remove(&self, name: &str) -> Result<()> {
        // Deleting a link would leave its bytes, and what it leads to may be another folder's too.
        if let Ok(target) = fs::read_link(self.path.join(name))
            && self.path.join(name).exists()
        {
            let advice = format!(
                "it is a symbolic link; delete it, and {} too",
                escape_path(&target)
            );
            return Err(self.failure("delete", name, io::Error::other(advice)));
        }
        match fs::remove_file(self.path.join(name)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                Err(self.failure("delete", name, cause))
            }
            _ => Ok(()),
        }
    }
}

struct DiskFile {
    writer: OutputWriter,
    output: OutputFile,
    context: Arc<Context>,
}

impl Write for DiskFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewFile for DiskFile {
    fn commit(self: Box<Self>) -> Result<()> {
        drop(self.writer);
        self.output.commit_for(self.context.audience.readers())
    }
}
