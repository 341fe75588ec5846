//! Checking an archive without writing anything.

use std::sync::Arc;

use super::check::{Checked, check_forward, check_pipe, name_losses, name_replaced_losses};
use super::repair::repaired_view;
use super::volumes::check_volumes;
use crate::model::error::Result;
use crate::model::remedy::Remedy;
use crate::read::archive::Archive;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::operation::{Operation, announce_total_of_all_versions};
use crate::runtime::monitor::{Report, WarningKind};
use crate::store::folder::{Folder, HashingReader};
use crate::store::input::Input;
use crate::store::storage::Storage;
#[cfg(feature = "tar")]
use {
    super::check::{check_entries, check_members},
    super::convert::cat_compressed,
    crate::model::select::Selection,
    crate::read::members::{Container, Foreign},
};

impl Archive {
    /// Decodes and checks every byte, and that the index agrees with the rest.
    ///
    /// The warnings name each damaged place and each entry that cannot be extracted, and say
    /// whether [`repair`](Self::repair) can undo the damage. Without the key to an encrypted
    /// archive it checks only the stored checksums, and gives a notice of that.
    ///
    /// # Errors
    ///
    /// Fails only if the archive cannot be read at all.
    pub fn test(&self) -> Result<Report> {
        let operation = self.begin();
        #[cfg(feature = "tar")]
        if let Some(foreign) = operation.foreign() {
            return test_foreign(foreign, &operation);
        }
        test_hufpack(&operation)
    }
}

#[cfg(feature = "tar")]
fn test_foreign(foreign: &Foreign, operation: &Operation) -> Result<Report> {
    let archive = &operation.archive;
    match foreign.container {
        // What is labelled as a tar file must hold one.
        Container::Compressed(compression) if !names_compressed_tar(&archive.label) => {
            return cat_compressed(compression, operation, 0..u64::MAX, std::io::sink());
        }
        // Only the archive's own check covers all of its frames, and knows what parity can repair.
        Container::TarInStream
            if !operation.is_stored() || !test_hufpack(&operation.silent())?.is_clean() =>
        {
            return test_hufpack(operation);
        }
        _ if foreign.is_sequential() => check_members(foreign, operation)?,
        _ => check_entries(&operation.catalog_for(&Selection::new())?)?,
    }
    Ok(operation.report())
}

#[cfg(feature = "tar")]
fn names_compressed_tar(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    label.rsplit_once('.').is_some_and(|(stem, extension)| {
        stem.ends_with(".tar") || ["tgz", "tzst", "txz", "tbz", "tbz2"].contains(&extension)
    })
}

fn test_hufpack(operation: &Operation) -> Result<Report> {
    let (archive, context) = (&operation.archive, operation.context());
    let has_key = archive.key().is_ok();
    if !has_key {
        let message = "is encrypted, so without its key only the stored checksums are checked";
        context.notice(format_args!("{} {message}", archive.label));
    }
    if let Some(pipe) = operation.take_pipe() {
        let checked = check_pipe(pipe)?;
        checked.gaps.iter().for_each(|&it| archive.report_gap(it));
        if checked.has_parity && archive.damage_count() > 0 {
            let message = format_args!("{} has parity", archive.label);
            context.advise(WarningKind::Notice, None, message, Remedy::SaveAndRepair);
        }
        return Ok(operation.report());
    }
    if has_key && context.monitor().wants_total {
        announce_total_of_all_versions(&operation.hufpack_catalog()?)?;
    }
    let storage = operation.storage()?;
    // What a forward read loses, the index may still have. So in a file it is a second pass, by
    // the index, that names the losses: they are then the very ones that extraction would have.
    let checked = match &storage.folder {
        Some(folder) => check_folder(&storage, folder)?,
        None => check_forward(operation.input()?)?,
    };
    if has_key && (checked.has_unsound || archive.damage_count() > 0) {
        let catalog = operation.hufpack_catalog()?;
        name_losses(&catalog)?;
        let is_history = catalog
            .segments
            .iter()
            .any(|it| it.note.snapshot.time.is_some());
        let was_clean = operation.report().is_clean();
        let has_damage = archive.damage_count() > 0;
        // The verdict on a folder may be that every snapshot is whole.
        let all_count = is_history || storage.folder.is_some();
        if was_clean && checked.has_lost || all_count && (checked.has_lost || has_damage) {
            name_replaced_losses(&catalog, is_history)?;
        }
        if was_clean && !operation.report().is_clean() {
            context.notice("only versions that later ones replace are affected");
        }
    }
    checked.gaps.iter().for_each(|&it| archive.report_gap(it));
    if let Some(folder) = &storage.folder
        && let Some(complaint) = folder.staleness()?
    {
        archive.damage(u64::MAX, complaint)?;
    } else if archive.damage_count() > 0 {
        predict_repair(operation, checked.has_parity)?;
    }
    Ok(operation.report())
}

/// Checks the frames and entries, and then the volumes, with the same reads as far as those go.
fn check_folder(storage: &Storage, folder: &Arc<Folder>) -> Result<Checked> {
    let reader = Arc::new(HashingReader::new(folder, &storage.archive.context));
    let hashing = Storage {
        store: Arc::clone(&reader) as _,
        ..storage.clone()
    };
    let checked = check_forward(Input::of_storage(&hashing, 0))?;
    check_volumes(storage, &reader.finish())?;
    Ok(checked)
}

/// Whether a folder's damage has cost no entry, and its index reads without any, as from the caches.
fn has_lost_no_file(operation: &Operation, storage: &Storage) -> bool {
    let strict = storage.archive.silent_and_strict();
    storage.folder.is_some()
        && operation.report().problems == operation.archive.damage_count() as u64
        && Catalog::load(&storage.reporting_to(&strict), &FrameReader::new(&strict))
            .is_ok_and(|catalog| catalog.check_pages().is_ok())
}

/// Does all that a repair does but write, so the two cannot disagree.
fn predict_repair(operation: &Operation, has_parity: bool) -> Result<()> {
    let storage = operation.storage()?;
    let is_exact = repaired_view(&storage)?.is_exact();
    let verdict = match (is_exact, has_parity) {
        (true, _) if storage.folder.is_some() => "all of the damage can be repaired",
        (true, true) => "its parity can repair all of the damage",
        (true, false) => "bytes were added and none lost, so all of the damage can be repaired",
        (false, _) if has_lost_no_file(operation, &storage) => {
            "the damage cannot be undone, but every snapshot is whole"
        }
        (false, true) => "its parity cannot repair all of the damage",
        (false, false) => "the damage cannot be repaired, for want of parity",
    };
    let remedy = if is_exact {
        Remedy::Repair
    } else {
        Remedy::Salvage
    };
    let message = format_args!("{}: {verdict}", operation.archive.label);
    operation
        .context()
        .advise(WarningKind::Notice, None, message, remedy);
    Ok(())
}
