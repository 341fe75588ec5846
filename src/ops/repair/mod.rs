//! Repairing an archive with its parity, and saving what that cannot repair.

mod folder;
mod gap;
mod group;
mod patch;
mod survey;

use std::io::Write;

use super::keys::latest_key;
use super::rewrite::{DeadBytes, Plan, Transfer, rewrite};
use crate::format::head::PartKind;
use crate::model::error::{Error, ErrorKind, Result, grouped, plural};
use crate::model::remedy::Remedy;
use crate::read::archive::Archive;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::runtime::audience::Readers;
use crate::runtime::monitor::{Report, WarningKind};
use crate::store::destination::Destination;
use crate::store::pending::PendingArchive;
use crate::store::storage::Storage;
use crate::sys::access::readers_of_path;
use crate::sys::status::Status;
use crate::write::{CreateOptions, start_folder};
pub use patch::repaired_view;

impl Archive {
    /// Writes the archive as it was before any damage to `output`, if its parity allows.
    ///
    /// Otherwise `output` is a new, sound archive of all that can be saved, made with `options`, in
    /// which what is lost is marked as such; and the report is not clean. The input is only read.
    /// An encrypted archive is repaired without its key, but needs that to be made anew, and keeps it.
    /// `output` is no more open than the input's file, and is private if there is no such file.
    ///
    /// # Errors
    ///
    /// Fails, leaving nothing behind, if `output` is the input, or exists and
    /// [`CreateOptions::replace`] is off, or cannot be written.
    pub fn repair(
        &self,
        output: impl Into<Destination>,
        options: &CreateOptions,
    ) -> Result<Report> {
        let (operation, destination) = (self.begin().into_hufpack()?, output.into());
        let (archive, context) = (&operation.archive, operation.context());
        if let Some((path, own)) = destination.local_path().zip(operation.stamp())
            && Status::of_path(path).is_ok_and(|named| named.stamp.identity == own.identity)
        {
            let message = format_args!(
                "{} is the input; give the output another name",
                archive.label
            );
            return Err(Error::invalid(message).at(path));
        }
        if options.plain || options.encryption.is_some() {
            let error = Error::invalid("a repair keeps the archive's keys, and takes no others");
            return Err(error.with_remedy(Remedy::ChangeKeys));
        }
        // A repaired copy is made without a look at its entries, and perhaps without their key.
        (context.audience).narrow(archive.path().map_or(Readers::Nobody, readers_of_path));
        #[cfg(feature = "remote")]
        let destination = destination.expecting_a_copy_of(operation.storage()?.total_len());
        let input = operation.storage()?;
        let folder = input.folder.as_ref();
        if let Some(folder) = folder
            && let Some(complaint) = folder.staleness()?
        {
            let message = format_args!("{}: {complaint}", archive.label);
            return Err(archive.error(ErrorKind::Damaged, message));
        }
        let is_rebuilt = folder.is_some_and(|folder| folder.is_rebuilt);
        if is_rebuilt {
            // It takes the notes to tell which segments count.
            archive.key()?;
        }
        let mut options = options.clone().plain(!archive.is_encrypted());
        let mut output = match destination.folder() {
            Some(address) => {
                let own_size = folder.map(|folder| folder.head.volume_size);
                options.volume_size = options.volume_size.or(own_size);
                // The copy is as encrypted as the input, with or without its key.
                let options = options.clone().plain(true);
                PendingArchive::in_folder(start_folder(&address, context, &options)?)
            }
            None => destination.open(options.replace, context)?,
        };
        let (options, label) = (options.for_folder(output.folder()), output.label.clone());
        let repaired = repaired_view(&input)?;

        // With nothing rebuilt, salvage reads the input itself, so that messages give its positions.
        let uses_repaired = repaired.sound.is_some() || repaired.shards > 0;
        for range in repaired.left_out.iter().filter(|_| uses_repaired) {
            let (len, start) = (
                plural(range.end - range.start, "byte"),
                grouped(range.start),
            );
            let message = format_args!(
                "{}: the {len} from byte {start} are no part of a whole segment, and are left out",
                archive.label
            );
            context.warn(WarningKind::Damaged, None, message);
        }
        let Some(checked) = &repaired.sound else {
            let source = if uses_repaired {
                &repaired.storage
            } else {
                &input
            };
            archive.key().map_err(|error| {
                let message = format_args!(
                    "{error}; parity cannot repair it, and saving the rest takes its key"
                );
                archive.error(error.kind(), message).with_remedy(
                    error
                        .remedy()
                        .filter(|_| error.kind() != ErrorKind::Damaged),
                )
            })?;
            let catalog = Catalog::load(&source.reporting_to(archive), &FrameReader::new(archive))?;
            let (output, archive_bytes) = rewrite(
                &Plan::whole(&catalog)?,
                Transfer::Recode,
                (output, &label),
                &options,
                latest_key(&catalog)?,
            )?;
            let message = format_args!(
                "{} could not be repaired whole; {label} has all that could be saved",
                archive.label
            );
            context.warn(WarningKind::Damaged, None, message);
            output.commit()?;
            return Ok(Report {
                archive_bytes,
                ..operation.report()
            });
        };
        let mut archive_bytes = repaired.storage.len;
        let packs_end = folder.map_or(0, |folder| folder.end_of(PartKind::Pack));
        if is_rebuilt || packs_end > archive_bytes && output.folder().is_none() {
            // A file has no packs, so their blocks move into the segments. Where there was no head, the
            // packs may have unfinished ones among them, and only the blocks that are needed move.
            let catalog = Catalog::load(
                &repaired.storage,
                &FrameReader::new(&repaired.storage.archive),
            )?;
            let (plan, transfer) = (Plan::whole(&catalog)?, Transfer::Copy(DeadBytes::Keep));
            (output, archive_bytes) = rewrite(
                &plan,
                transfer,
                (output, &label),
                &options,
                latest_key(&catalog)?,
            )?;
        } else {
            archive_bytes = archive_bytes.max(packs_end);
            copy(&repaired.storage.up_to(archive_bytes), &mut output)?;
        }
        output.commit()?;
        if let Some(message) = folder.and_then(|it| it.head_damage.as_ref())
            && is_rebuilt
        {
            // The last snapshots may have gone with the head.
            archive.damage(u64::MAX, message)?;
        }
        context.notice(if !repaired.was_damaged {
            format!("{} is not damaged; {label} is a copy", archive.label)
        } else if is_rebuilt && repaired.shards == 0 {
            format!("{label} is sound, and has all that the volumes hold")
        } else {
            format!(
                "{label} is sound; {} rebuilt from parity",
                plural(repaired.shards, "shard")
            )
        });
        Ok(Report {
            entries: checked.entries,
            content_bytes: checked.content_bytes,
            archive_bytes,
            ..operation.report()
        })
    }
}

fn copy(storage: &Storage, output: &mut PendingArchive) -> Result<()> {
    let mut buffer = vec![0; 1 << 20];
    for position in (0..storage.len).step_by(buffer.len()) {
        storage.archive.context.check_cancelled()?;
        let wanted = (storage.len - position).min(buffer.len() as u64) as usize;
        if storage.read_at(&mut buffer, position)? < wanted {
            return Err(storage
                .archive
                .read_failure(std::io::ErrorKind::UnexpectedEof));
        }
        let written = output.write_all(&buffer[..wanted]);
        written.map_err(|cause| output.write_failure(cause))?;
    }
    output.flush().map_err(|cause| output.write_failure(cause))
}
