//! Parity: adding it, mending with it, and saving what it cannot mend.

mod mend;

mod salvage;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use crate::model::error::{Error, Result, grouped, plural};
use crate::read::archive::Archive;
use crate::runtime::monitor::{Report, WarningKind};
use crate::store::origin::{Origin, Storage};
use crate::sys::output::OutputFile;
use crate::sys::status::Status;
use crate::write::CreateOptions;
use mend::mend;

/// The same bytes, whose damage is noted but not reported.
fn quietly(storage: &Storage) -> Result<Storage> {
    Ok(Storage {
        origin: Origin::new(
            storage.origin.context.silent()?,
            &storage.origin.label,
            false,
        ),
        ..storage.clone()
    })
}

/// Whether parity can mend all the damage that has been found in `storage`.
pub fn can_mend(storage: &Storage) -> Result<bool> {
    let mended = mend(&quietly(storage)?, &mut |_| Ok(()))?;
    Ok(storage
        .origin
        .damaged_places()
        .into_iter()
        .all(|place| mended.covers(place)))
}

impl Archive {
    /// Writes the archive as it was before any damage to the file `output`, if its parity allows.
    ///
    /// Otherwise `output` is a new, sound archive of all that can be saved, made with `options`, in
    /// which what is lost is marked as such; and the report is not clean. The input is only read.
    ///
    /// # Errors
    ///
    /// Fails, leaving nothing behind, if `output` is the input, or exists and
    /// [`CreateOptions::replace`] is off, or cannot be written.
    pub fn repair(&mut self, output: impl AsRef<Path>, options: &CreateOptions) -> Result<Report> {
        let (storage, context) = (self.storage()?, Arc::clone(&self.origin.context));
        let create =
            || OutputFile::create(output.as_ref(), options.replace, &context.monitor().undo);
        let input = Status::of(&storage.file).map_err(|cause| self.origin.read_failure(cause))?;
        let named = Status::following(
            rustix::fs::CWD,
            output.as_ref().as_os_str().as_encoded_bytes(),
        );
        if named.is_ok_and(|named| named.stamp.identity == input.stamp.identity) {
            return Err(Error::invalid(format_args!(
                "{} is the input; give the output another name",
                self.origin.label
            )));
        }
        let mut output = create()?;
        let label = output.label.clone();
        let failed = |cause| Error::io(format_args!("cannot write {label}"), cause);

        // The result is checked before it is trusted, so it must be where it can be read back.
        let survey = quietly(&storage)?;
        let mut draft = match output.is_in_place() {
            true => Storage::temporary(&survey.origin)?,
            false => Storage {
                file: Arc::clone(&output.file),
                len: 0,
                ..survey.clone()
            },
        };
        let mended = mend(&survey, &mut |bytes| {
            draft.len += bytes.len() as u64;
            draft.file.write_all(bytes).map_err(failed)
        })?;
        let draft = quietly(&draft)?;
        let is_sound = draft.len > 0 && {
            Archive::of_storage(&draft)
                .and_then(|mut draft| draft.check_forward::<false>())
                .is_ok()
                && draft.origin.damage_count() == 0
        };
        context.check_cancelled()?;

        if !is_sound {
            if !output.is_in_place() {
                output = create()?;
            }
            let source = if mended.shards > 0 {
                Storage {
                    origin: Arc::clone(&self.origin),
                    ..draft
                }
            } else {
                storage
            };
            let archive_bytes = salvage::salvage(&source, &output, options)?;
            let message = format_args!(
                "{} could not be mended whole; {label} has all that could be saved",
                self.origin.label
            );
            context.warn(WarningKind::Damaged, None, message);
            output.commit()?;
            return Ok(Report {
                archive_bytes,
                ..self.report()
            });
        }
        if output.is_in_place() {
            std::io::Seek::rewind(&mut &*draft.file).map_err(failed)?;
            std::io::copy(&mut &*draft.file, &mut output.file).map_err(failed)?;
        }
        output.commit()?;
        let places = survey.origin.damaged_places();
        for &place in places.iter().filter(|&&place| !mended.covers(place)) {
            self.origin.damage(
                place,
                format_args!(
                    "the bytes from {} are no part of a whole segment, and are left out",
                    grouped(place)
                ),
            )?;
        }
        context.notice(match (places.len(), mended.shards) {
            (0, 0) => format!("{} is not damaged; {label} is a copy", self.origin.label),
            (_, shards) => format!(
                "{label} is sound; {} rebuilt from parity",
                plural(shards, "shard")
            ),
        });
        let Report {
            entries,
            content_bytes,
            ..
        } = draft.origin.context.report();
        Ok(Report {
            entries,
            content_bytes,
            archive_bytes: draft.len,
            ..self.report()
        })
    }
}
