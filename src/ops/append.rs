//! Adding a segment to an archive.
//!
//! The new segment is marked as pending until it is on the disk. So a torn end, which is nobody's
//! data, can be told from a segment that was whole once and has been cut since.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use crate::format::header::{COMPLETE, HEADER_LEN, MARK_AT};
use crate::model::entry::EntryKind;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::read::scan::refuse_foreign;
use crate::runtime::context::Context;
use crate::runtime::monitor::Report;
use crate::store::input::Input;
use crate::store::origin::Origin;
use crate::store::storage::Storage;
use crate::sys::status::Status;
use crate::sys::writeback::{Backlog, sync};
use crate::sys::{self, Syscall};
use crate::write::{ArchiveWriter, Baseline, CreateOptions, Inputs, write_file};

/// What [`append`] adds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AppendMode {
    /// Everything.
    #[default]
    All,
    /// What is new, or differs in size, mode, modification time or change time.
    Update,
    /// The same, and a record of what has gone from within the paths.
    UpdateAndDelete,
}

/// Adds `paths` to the file `archive` as a new segment, or creates it if there is none.
///
/// Appends to one archive wait for each other. With nothing to add, nothing is written.
///
/// # Errors
///
/// Fails, leaving the archive as it was, if one of `paths` does not exist, if the archive's
/// structure is damaged, or if it cannot be written.
pub fn append(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    mode: AppendMode,
    options: &CreateOptions,
) -> Result<Report> {
    let path = archive.as_ref();
    let (context, inputs) = (
        crate::sys::context(&options.settings)?,
        Inputs::new(paths, options)?,
    );
    let origin = Arc::new(Origin::of_path(Arc::clone(&context), path));
    let file = match open_locked(path, &origin) {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
            let (options, inputs) = (options.clone().replace(false), inputs.clone());
            match write_file(
                path,
                crate::sys::context(&options.settings)?,
                &options,
                |writer| writer.add_inputs(inputs, None),
            ) {
                // Another append got there first.
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    open_locked(path, &origin)
                }
                created => return created,
            }
        }
        opened => opened,
    };
    let file = Arc::new(file.map_err(|cause| failure(&origin, cause))?);
    let (catalog, start) = settle(&file, &origin)?;
    let baseline = match mode {
        AppendMode::All => None,
        _ => Some(Baseline::new(
            Merged::new(
                &catalog,
                catalog.segments.len() as u32,
                Wanted::everything(),
            )?,
            &inputs,
            mode == AppendMode::UpdateAndDelete,
        )?),
    };

    let doomed = Arc::clone(&file);
    let change = context.step()?.tentative(move || _ = doomed.set_len(start));
    let tail = Tail {
        file: Arc::clone(&file),
        context: Arc::clone(&context),
        start,
        written: 0,
        backlog: Backlog::default(),
    };
    let mut writer =
        ArchiveWriter::start(tail, &origin.label, Arc::clone(&context), options, true)?;
    writer.skip_file(&file)?;
    writer.add_inputs(inputs, baseline)?;
    let report = writer.finish_unless_empty()?;
    let synced = sync(&file);
    let step = context.step()?;
    if report.archive_bytes > 0 {
        synced
            .and_then(|()| mark_complete(&file, start))
            .map_err(|cause| failure(&origin, cause))?;
    }
    step.keep(change);
    Ok(report)
}

fn failure(origin: &Origin, cause: impl Into<io::Error>) -> Error {
    origin.locate(Error::io(
        format_args!("cannot append to {}", origin.label),
        cause,
    ))
}

fn open_locked(path: &Path, origin: &Origin) -> io::Result<File> {
    loop {
        let named = || Status::of_path(path);
        let status = named()?;
        if !status.is(EntryKind::File) {
            return Err(io::Error::other(format!(
                "it is {}, not a file",
                status.noun()
            )));
        }
        let file = File::options().read(true).write(true).open(path)?;
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            origin.context.notice(format_args!(
                "waiting for another append to {}",
                origin.label
            ));
        }
        file.lock()?;
        // The archive may have been replaced during the wait.
        if Status::of(&file)?.stamp.identity == named()?.stamp.identity {
            return Ok(file);
        }
    }
}

/// The segment at `start` must have been synced.
fn mark_complete(file: &File, start: u64) -> Syscall<()> {
    sys::write_at(file, &[COMPLETE], start + MARK_AT as u64)?;
    sync(file)
}

/// Finishes or clears what an earlier append left, and returns the catalog and the length.
fn settle(file: &Arc<File>, origin: &Arc<Origin>) -> Result<(Catalog, u64)> {
    let failed = |cause: io::Error| failure(origin, cause);
    loop {
        let storage = Storage::new(Arc::clone(file), origin)?;
        refuse_foreign(&mut Input::of_storage(&storage, 0))?;
        let frames = FrameReader::new(origin);
        let (catalog, scanner) =
            Catalog::load_with(&storage, &frames, |scanner| scanner.expects_pending = true)?;
        catalog.check_pages()?;
        if origin.damage_count() > 0 {
            let message = format_args!("{} is damaged, so nothing was appended", origin.label);
            return Err(origin
                .error(ErrorKind::Damaged, message)
                .with_remedy(Remedy::Repair));
        }
        match scanner
            .pending
            .iter()
            .find(|pending| pending.is_whole || pending.is_last)
        {
            None => return Ok((catalog, storage.len)),
            Some(whole) if whole.is_whole => {
                sync(file)
                    .and_then(|()| mark_complete(file, whole.start))
                    .map_err(|cause| failure(origin, cause))?;
                origin.context.notice(format_args!(
                    "{}: completed an append that was interrupted at its very end",
                    origin.label
                ));
            }
            Some(torn) => {
                file.set_len(torn.start)
                    .and_then(|()| file.sync_all())
                    .map_err(failed)?;
                origin.context.notice(format_args!(
                    "{}: cleared what an interrupted append had left",
                    origin.label
                ));
            }
        }
    }
}

/// The end of the archive. Nothing is written to it once the append has been undone.
struct Tail {
    file: Arc<File>,
    context: Arc<Context>,
    start: u64,
    written: u64,
    backlog: Backlog,
}

impl Write for Tail {
    fn write(&mut self, mut bytes: &[u8]) -> io::Result<usize> {
        let _step = self.context.step()?;
        if self.written == 0 {
            bytes = &bytes[..bytes.len().min(HEADER_LEN)];
        }
        sys::write_at(&self.file, bytes, self.start + self.written)?;
        if self.written == 0 {
            // After a power cut, frames must not be found without the mark that disowns them.
            sync(&self.file)?;
        }
        self.written += bytes.len() as u64;
        self.backlog.add(&self.file, bytes.len());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
