//! What workers do: write files, and make symbolic links, FIFOs and device nodes.

use super::draft::Draft;
use super::options::Existing;
use super::place::{ExtractTarget, Placement, Refusal};
use super::replace::{Replacement, Replacements, is_as_extracted};
use crate::format::checksum::{crc32, join, with_zeros};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::name;
use crate::read::content::scatter::{Content, FileInPieces, Sink};
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::runtime::monitor::WarningKind;
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::handle::{AsHandle, Handle};
use crate::sys::restore::{initial_mode, make_node};
use crate::sys::root::{Entered, RootCursor};
use crate::sys::source::SourceFile;
use crate::sys::staged::Staged;
use crate::sys::{self, SysError, Syscall, files, writeback};

#[derive(Default)]
pub struct Local {
    pub cursor: RootCursor,
    /// The draft written to last.
    draft: Option<Draft>,
    replacements: Replacements,
}

impl Local {
    /// Says that `draft` is about to be written to, so that this job has left the one before.
    pub fn turn_to(&mut self, draft: &Draft) {
        if let Some(last) = self.draft.take_if(|last| !last.is(draft)) {
            last.leave();
        }
        self.draft.get_or_insert_with(|| draft.clone());
    }
}

/// Whether a file that has been written has its name.
enum Placed {
    Now,
    /// The file is among the job's replacements, and gets its name with them.
    Later,
}

impl Sink for ExtractTarget {
    type Target = Placement;
    type Open = Draft;
    type Local = Local;

    const WANTS_SMALL_FILES_WHOLE: bool = true;
    const CALLS: Option<Calls> = Some(Calls::Change);

    fn before_job(&self) -> Result<()> {
        lock(&self.directories).make_deferred(self)
    }

    fn write(
        &self,
        local: &mut Local,
        file: FileInPieces<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let (draft, path) = (file.open, file.target.path(file.entry));
        let written = self.write_piece(local, draft, file.entry, path, position, bytes);
        match written {
            Ok(()) => {}
            Err(refusal) if refusal.is_fatal() => {
                draft.refuse(Refusal::Quiet);
                return self.report(file.entry, path, refusal);
            }
            Err(refusal) => draft.refuse(refusal),
        }
        Ok(())
    }

    fn close(
        &self,
        local: &mut Local,
        entry: &Entry,
        placement: Placement,
        content: Content<Self::Open>,
    ) -> Result<()> {
        self.context.name_if_not_whole(entry);
        if entry.kind != EntryKind::File {
            let made = self.place_node(&mut local.cursor, entry, placement);
            return self.conclude(entry, placement, made);
        } else if entry.is_whole() {
            let written = self.place_file(local, entry, placement.path(entry), placement, content);
            // A failure may end the job, and then what has been staged would be lost.
            if written.is_err() || local.replacements.are_due() {
                local.replacements.publish(self, &mut local.cursor)?;
            }
            return match written {
                Ok(Placed::Later) => Ok(()),
                written => self.conclude(entry, placement, written.map(drop)),
            };
        }
        self.conclude(entry, placement, Err(Refusal::Quiet))?;
        let has_nothing = matches!(&content, Content::Here([]))
            || matches!(&content, Content::Written(draft) if !draft.is_begun());
        if !self.options.keep_broken || has_nothing {
            return Ok(());
        }
        let path = [placement.path(entry), b".broken"].concat();
        match self.place_file(local, entry, &path, placement, content) {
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
        if let Some(last) = local.draft {
            last.leave();
        }
        local.replacements.publish(self, &mut local.cursor)
    }
}

impl ExtractTarget {
    fn write_piece(
        &self,
        local: &mut Local,
        draft: &Draft,
        entry: &Entry,
        path: &[u8],
        position: u64,
        bytes: &[u8],
    ) -> Result<(), Refusal> {
        local.turn_to(draft);
        let (directory, _) = self.enter(&mut local.cursor, path)?;
        draft.write(
            directory,
            || self.begin_draft(directory, entry, path),
            position,
            bytes,
        )
    }

    fn begin_draft(
        &self,
        directory: &Entered,
        entry: &Entry,
        path: &[u8],
    ) -> Result<(Staged, Handle), Refusal> {
        // Finding out now that the name is taken spares writing the file.
        if !self.options.keep_broken {
            self.check_name(directory, path)?;
        }
        self.stage_file(directory, entry)
    }

    fn place_file(
        &self,
        local: &mut Local,
        entry: &Entry,
        path: &[u8],
        placement: Placement,
        content: Content<Draft>,
    ) -> Result<Placed, Refusal> {
        match content {
            Content::Here(bytes) => self.place_small_file(local, entry, path, placement, bytes),
            Content::Written(draft) => {
                (self.place_draft(&mut local.cursor, entry, path, draft)).map(|()| Placed::Now)
            }
        }
    }

    fn place_draft(
        &self,
        cursor: &mut RootCursor,
        entry: &Entry,
        path: &[u8],
        draft: Draft,
    ) -> Result<(), Refusal> {
        let (directory, _) = self.enter(cursor, path)?;
        let (staged, file) =
            draft.finish(directory, || self.begin_draft(directory, entry, path))?;
        files::set_len(&file, entry.size)?;
        self.finish_staged(staged, file, directory, entry, path)
    }

    fn place_small_file(
        &self,
        local: &mut Local,
        entry: &Entry,
        path: &[u8],
        placement: Placement,
        bytes: &[u8],
    ) -> Result<Placed, Refusal> {
        let (directory, name) = self.enter(&mut local.cursor, path)?;
        if !self.is_to_replace(path) {
            match self.write_directly(directory, name, entry, bytes) {
                Err(Refusal::System(SysError::AlreadyExists)) => {}
                written => return written.map(|()| Placed::Now),
            }
        }
        if let Some(status) = self.check_name(directory, path)?
            && is_as_extracted(self, directory, &status, entry, name, bytes)
            && self.claim(path)
        {
            return Ok(Placed::Now);
        }

        let (staged, file) = self.stage_file(directory, entry)?;
        sys::write_at(&file, bytes, 0)?;
        if !local.replacements.takes(self, directory, entry) {
            self.finish_staged(staged, file, directory, entry, path)?;
            return Ok(Placed::Now);
        }
        self.restorer.apply(entry, Subject::Open(file.as_handle()));
        let entry = entry.clone();
        local.replacements.push(Replacement {
            staged,
            file,
            entry,
            placement,
        });
        Ok(Placed::Later)
    }

    fn stage_file(&self, directory: &Entered, entry: &Entry) -> Result<(Staged, Handle), Refusal> {
        self.stage(directory, |name| {
            files::create(
                directory.handle(),
                name,
                initial_mode(entry.kind, entry.mode),
            )
        })
    }

    /// Moves a draft from `staged`, in a stage, to a temporary name beside `path`.
    pub fn move_draft(
        &self,
        cursor: &mut RootCursor,
        draft: &Draft,
        entry: &Entry,
        staged: &[u8],
        path: &[u8],
    ) -> Result<(), Refusal> {
        let (parent, name) = name::split(staged);
        let parent = self.root.open_directory(parent)?;
        let (directory, _) = self.enter(cursor, path)?;
        let (temporary, _) = self.stage_file(directory, entry)?;
        let _step = self.context.step()?;
        files::rename(parent, name, directory.handle(), &temporary.name)?;
        draft.rename(temporary);
        Ok(())
    }

    /// Gives `entry` the content of the file that has been extracted as `original`.
    pub fn place_copy(
        &self,
        cursor: &mut RootCursor,
        original: &[u8],
        entry: &Entry,
        placement: Placement,
    ) -> Result<(), Refusal> {
        let (path, (parent, original)) = (placement.path(entry), name::split(original));
        let parent = self.root.open_directory(parent)?;
        let original = SourceFile::open(parent.as_handle(), original, Symlinks::Refuse)?;
        let (directory, _) = self.enter(cursor, path)?;
        self.check_name(directory, path)?;
        let (staged, file) = self.stage_file(directory, entry)?;
        if !entry.accepts(copy(&original, &file, entry.size)?) {
            return Err(SysError::Stale.into());
        }
        self.finish_staged(staged, file, directory, entry, path)
    }

    /// Writes a small file under its own name, or fails with `AlreadyExists`. It needs no temporary name,
    /// since its content has been checked, and no cancellation can come before that is all there.
    pub fn write_directly(
        &self,
        directory: &Entered,
        name: &[u8],
        entry: &Entry,
        bytes: &[u8],
    ) -> Result<(), Refusal> {
        let final_mode = self.restorer.mode_that_suffices(entry, directory);
        let _step = self.context.step()?;
        let mode = final_mode.unwrap_or(initial_mode(entry.kind, entry.mode));
        let make = || files::create(directory.handle(), name, mode);
        let file = self.take_free_name(make)?;
        let written = sys::write_at(&file, bytes, 0).and_then(|()| {
            match final_mode {
                Some(_) => self
                    .restorer
                    .apply_time(entry, Subject::Open(file.as_handle())),
                None => self.restorer.apply(entry, Subject::Open(file.as_handle())),
            }
            writeback::close(file)
        });
        Ok(written.inspect_err(|_| _ = files::remove(directory.handle(), name))?)
    }

    /// Gives a staged file its metadata, closes it, and only then gives it its name.
    fn finish_staged(
        &self,
        staged: Staged,
        file: Handle,
        directory: &Entered,
        entry: &Entry,
        path: &[u8],
    ) -> Result<(), Refusal> {
        self.restorer.apply(entry, Subject::Open(file.as_handle()));
        if self.options.existing == Existing::Overwrite
            && self.check_name(directory, path)?.is_some()
        {
            writeback::sync(&file)?;
        }
        writeback::close(file)?;
        self.publish(staged, directory, path)
    }

    fn place_node(
        &self,
        cursor: &mut RootCursor,
        entry: &Entry,
        placement: Placement,
    ) -> Result<(), Refusal> {
        let path = placement.path(entry);
        let (directory, _) = self.enter(cursor, path)?;
        // A directory in which nothing is to be replaced must not be changed, nor need be writable.
        self.check_name(directory, path)?;
        let staged = match self.stage(directory, |name| make_node(entry, directory.handle(), name))
        {
            Err(Refusal::System(
                cause @ (SysError::NotPermitted | SysError::Unsupported | SysError::NotImplemented),
            )) => {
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
        self.publish(staged, directory, path)
    }
}

/// Copies `size` bytes, leaving holes as holes, and returns their checksum.
fn copy(from: &SourceFile, to: &Handle, size: u64) -> Syscall<u32> {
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
    files::set_len(to, size)?;
    Ok(with_zeros(so_far, size - end))
}
