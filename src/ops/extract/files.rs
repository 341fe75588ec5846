//! What workers do: write files, and make symbolic links, FIFOs and device nodes.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Mutex;

use rustix::fs::{AtFlags, Mode, OFlags};

use super::place::{ExtractTarget, Placement, Refusal};
use super::replace::{Replacement, Replacements};
use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::read::content::scatter::{Content, Pieced, Sink};
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::lock;
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::restore::{make_file, make_node};
use crate::sys::root::{Entered, RootCursor};
use crate::sys::source::SourceFile;
use crate::sys::staged::Staged;
use crate::sys::status::{Identity, Status};
use crate::sys::{self, Errno, Syscall, writeback};

/// Nobody else can read a file until it has its owner and its own mode.
const PRIVATE: u32 = 0o600;

/// The temporary file that a file's pieces go to. Each job opens it again, since with duplicates
/// stored once there can be more such files at a time than can be open.
#[derive(Default)]
pub enum Draft {
    #[default]
    NotBegun,
    Begun(Staged, Identity),
    Refused(Refusal),
}

#[derive(Default)]
pub struct Local {
    cursor: RootCursor,
    /// The draft written to last.
    draft: Option<(Vec<u8>, OwnedFd)>,
    replacements: Replacements,
}

/// Whether a file that has been written has its name.
enum Placed {
    Now,
    /// It is among the job's replacements.
    Later,
}

impl Sink for ExtractTarget {
    type Target = Placement;
    type Open = Mutex<Draft>;
    type Local = Local;

    fn write(
        &self,
        local: &mut Local,
        file: Pieced<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        if !file.entry.is_whole() && !self.options.keep_broken {
            return Ok(());
        }
        let opened = self.open_draft(local, file.entry, *file.target, &mut lock(file.open));
        match opened.and_then(|handle| Ok(sys::write_at(handle, bytes, position)?)) {
            Ok(()) | Err(Refusal::Quiet) => Ok(()),
            Err(refusal @ (Refusal::Fatal(_) | Refusal::System(Errno::NOSPC | Errno::DQUOT))) => {
                *lock(file.open) = Draft::Refused(Refusal::Quiet);
                self.report(file.entry, file.target.path(file.entry), refusal)
            }
            Err(refusal) => {
                *lock(file.open) = Draft::Refused(refusal);
                Ok(())
            }
        }
    }

    fn close(
        &self,
        local: &mut Local,
        entry: &Entry,
        target: Placement,
        content: Content<Self::Open>,
    ) -> Result<()> {
        if entry.kind != EntryKind::File {
            let made = self.place_node(&mut local.cursor, entry, target);
            return self.conclude(entry, target, made);
        } else if entry.is_whole() {
            let written = self.place_file(local, entry, target.path(entry), target, content);
            // A failure may end the job, and then what has been staged would be lost.
            if written.is_err() || local.replacements.are_due() {
                local.replacements.publish(self, &mut local.cursor)?;
            }
            return match written {
                Ok(Placed::Later) => Ok(()),
                written => self.conclude(entry, target, written.map(drop)),
            };
        }
        self.conclude(entry, target, Err(Refusal::Quiet))?;
        let has_nothing = matches!(&content, Content::Here([]))
            || matches!(&content, Content::Written(draft) if matches!(*lock(draft), Draft::NotBegun));
        if !self.options.keep_broken || has_nothing {
            return Ok(());
        }
        let path = [target.path(entry), b".broken"].concat();
        match self.place_file(
            local,
            entry,
            &path,
            Placement {
                supersedes: false,
                ..target
            },
            content,
        ) {
            Ok(_) => {
                let message = format_args!(
                    "what there is of {} is in {}",
                    entry.label(),
                    self.show(&path)
                );
                self.context
                    .warn(WarningKind::Notice, Some(&entry.path), message);
                Ok(())
            }
            Err(refusal) => self.report(entry, &path, refusal),
        }
    }

    fn end_job(&self, mut local: Local) -> Result<()> {
        local.replacements.publish(self, &mut local.cursor)
    }
}

impl ExtractTarget {
    fn open_draft<'a>(
        &self,
        local: &'a mut Local,
        entry: &Entry,
        target: Placement,
        draft: &mut Draft,
    ) -> Result<&'a OwnedFd, Refusal> {
        let (directory, name) = local.cursor.enter(&self.root, target.path(entry))?;
        let handle = match draft {
            Draft::Refused(_) => return Err(Refusal::Quiet),
            Draft::NotBegun => {
                // Finding out now that the name is taken spares writing the file.
                let checked = if self.options.keep_broken {
                    Ok(None)
                } else {
                    self.check_name(directory, name, target)
                };
                let begun = checked.and_then(|_| self.stage_file(directory));
                let (staged, handle) = begun.map_err(|refusal| {
                    *draft = Draft::Refused(refusal);
                    Refusal::Quiet
                })?;
                let name = staged.name.clone();
                *draft = Draft::Begun(staged, Status::of(&handle)?.stamp.identity);
                (name, handle)
            }
            Draft::Begun(staged, identity) => match local.draft.take() {
                Some(open) if open.0 == staged.name => open,
                _ => (
                    staged.name.clone(),
                    reopen(directory, &staged.name, *identity)?,
                ),
            },
        };
        Ok(&local.draft.insert(handle).1)
    }

    fn place_file(
        &self,
        local: &mut Local,
        entry: &Entry,
        path: &[u8],
        target: Placement,
        content: Content<Mutex<Draft>>,
    ) -> Result<Placed, Refusal> {
        let draft = match content {
            Content::Here(bytes) => {
                return self.place_small_file(local, entry, path, target, bytes);
            }
            Content::Written(draft) => draft,
        };
        let mut draft = std::mem::take(&mut *lock(&draft));
        let opened = self.open_draft(local, entry, target, &mut draft).map(drop);
        let staged = match (draft, opened) {
            (Draft::Refused(refusal), _) | (_, Err(refusal)) => return Err(refusal),
            (Draft::Begun(staged, _), Ok(())) => staged,
            (Draft::NotBegun, Ok(())) => unreachable!("opening begins it"),
        };
        let (_, file) = local.draft.take().expect("it was just opened");
        rustix::fs::ftruncate(&file, entry.size)?;
        let directory = local.cursor.enter(&self.root, path)?.0;
        self.finish_staged(staged, file, directory, entry, path, target)?;
        Ok(Placed::Now)
    }

    fn place_small_file(
        &self,
        local: &mut Local,
        entry: &Entry,
        path: &[u8],
        target: Placement,
        bytes: &[u8],
    ) -> Result<Placed, Refusal> {
        let (directory, name) = local.cursor.enter(&self.root, path)?;
        match self.write_directly(directory, name, entry, bytes) {
            Err(Refusal::System(Errno::EXIST)) => {}
            written => return written.map(|()| Placed::Now),
        }
        self.check_name(directory, name, target)?;

        let (staged, file) = self.stage_file(directory)?;
        sys::write_at(&file, bytes, 0)?;
        if !local.replacements.takes(self, directory, entry) {
            self.finish_staged(staged, file, directory, entry, path, target)?;
            return Ok(Placed::Now);
        }
        self.complete(&file, entry)?;
        let entry = entry.clone();
        local.replacements.push(Replacement {
            staged,
            file,
            entry,
            target,
        });
        Ok(Placed::Later)
    }

    fn stage_file(&self, directory: &Entered) -> Result<(Staged, OwnedFd), Refusal> {
        self.stage(directory, |name| {
            make_file(directory.handle(), name, PRIVATE)
        })
    }

    /// Gives `entry` the content of the file that has been extracted as `original`.
    pub fn place_copy(
        &self,
        cursor: &mut RootCursor,
        original: &[u8],
        entry: &Entry,
        target: Placement,
    ) -> Result<(), Refusal> {
        let (path, (parent, original)) = (target.path(entry), name::split(original));
        let parent = self.root.open_directory(parent, OFlags::PATH)?;
        let original = SourceFile::open(parent.as_fd(), original, Symlinks::Refuse)?;
        let (directory, name) = cursor.enter(&self.root, path)?;
        self.check_name(directory, name, target)?;
        let (staged, file) = self.stage_file(directory)?;
        if copy(&original, &file, entry.size)? != entry.checksum {
            return Err(Errno::STALE.into());
        }
        self.finish_staged(staged, file, directory, entry, path, target)
    }

    /// The content has been checked, and no cancellation can come before it is all there.
    fn write_directly(
        &self,
        directory: &Entered,
        name: &[u8],
        entry: &Entry,
        bytes: &[u8],
    ) -> Result<(), Refusal> {
        let final_mode = self.restorer.mode_that_suffices(entry, directory);
        let _step = self.context.step()?;
        let make = || make_file(directory.handle(), name, final_mode.unwrap_or(PRIVATE));
        let file = self.make_own(make, |file| Status::of(file))?;
        let written = sys::write_at(&file, bytes, 0).and_then(|()| {
            match final_mode {
                Some(_) => self.restorer.apply_time(entry, Subject::Open(file.as_fd())),
                None => self.restorer.apply(entry, Subject::Open(file.as_fd())),
            }
            writeback::close(file)
        });
        Ok(written.inspect_err(|_| {
            _ = rustix::fs::unlinkat(directory.handle(), name, AtFlags::empty())
        })?)
    }

    /// Gives a staged file its metadata, and hears of what a close would, while it stays open.
    fn complete(&self, file: &OwnedFd, entry: &Entry) -> Syscall<()> {
        self.restorer.apply(entry, Subject::Open(file.as_fd()));
        writeback::close(rustix::io::dup(file)?)
    }

    fn finish_staged(
        &self,
        staged: Staged,
        file: OwnedFd,
        directory: &Entered,
        entry: &Entry,
        path: &[u8],
        target: Placement,
    ) -> Result<(), Refusal> {
        self.complete(&file, entry)?;
        self.publish(staged, directory, path, target, || writeback::sync(&file))
    }

    fn place_node(
        &self,
        cursor: &mut RootCursor,
        entry: &Entry,
        target: Placement,
    ) -> Result<(), Refusal> {
        let path = target.path(entry);
        let (directory, name) = cursor.enter(&self.root, path)?;
        // A directory in which nothing is to be replaced must not be changed, nor need be writable.
        self.check_name(directory, name, target)?;
        let staged = match self.stage(directory, |name| make_node(entry, directory.handle(), name))
        {
            Err(Refusal::System(cause @ (Errno::PERM | Errno::NOTSUP | Errno::NOSYS))) => {
                let what = if entry.kind == EntryKind::Symlink {
                    "symbolic links"
                } else {
                    "device nodes or FIFOs"
                };
                self.restorer.tally(what, entry, Err(cause));
                return Err(Refusal::Quiet);
            }
            staged => staged?.0,
        };
        self.restorer
            .apply(entry, Subject::Named(directory.handle(), &staged.name));
        self.publish(staged, directory, path, target, || Ok(()))
    }
}

/// Copies `size` bytes, leaving holes as holes, and returns their checksum.
fn copy(from: &SourceFile, to: &OwnedFd, size: u64) -> Syscall<u32> {
    let mut buffer = vec![0; size.min(256 << 10) as usize];
    let (mut end, mut so_far) = (0, 0);
    while let Some(data) = from.next_data(end..size) {
        let len = (data.end - data.start).min(buffer.len() as u64);
        let bytes = &mut buffer[..len as usize];
        from.read(data.start, bytes, false)?;
        sys::write_at(to, bytes, data.start)?;
        so_far = join(with_zeros(so_far, data.start - end), crc32(bytes), len);
        end = data.start + len;
    }
    rustix::fs::ftruncate(to, size)?;
    Ok(with_zeros(so_far, size - end))
}

fn reopen(directory: &Entered, name: &[u8], identity: Identity) -> Syscall<OwnedFd> {
    let flags = OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let file = rustix::fs::openat(directory.handle(), name, flags, Mode::empty())?;
    // In a directory that others can write to, the name may have been given to another file.
    match Status::of(&file)?.stamp.identity == identity {
        true => Ok(file),
        false => Err(Errno::STALE),
    }
}
