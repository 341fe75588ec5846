//! Checking an archive without writing anything.

use super::check::{check_forward, check_pipe, name_losses, name_replaced_losses};
use super::repair::mend;
use super::volumes::check_volumes;
use crate::model::error::Result;
use crate::model::remedy::Remedy;
use crate::read::archive::Archive;
use crate::read::reading::{Reading, announce_total_of_all_versions};
use crate::runtime::monitor::{Report, WarningKind};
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
    /// whether [`repair`](Self::repair) can mend the damage. Without the key to an encrypted
    /// archive it checks only the stored checksums, and gives a notice of that.
    ///
    /// # Errors
    ///
    /// Fails only if the archive cannot be read at all.
    pub fn test(&self) -> Result<Report> {
        let reading = self.begin();
        #[cfg(feature = "tar")]
        if let Some(foreign) = reading.foreign() {
            return test_foreign(foreign, &reading);
        }
        test_hufpack(&reading)
    }
}

#[cfg(feature = "tar")]
fn test_foreign(foreign: &Foreign, reading: &Reading) -> Result<Report> {
    let origin = &reading.origin;
    match foreign.container {
        // What is labelled as a tar file must hold one.
        Container::Compressed(compression) if !names_compressed_tar(&origin.label) => {
            return cat_compressed(compression, reading, 0..u64::MAX, std::io::sink());
        }
        // Only the archive's own check covers all of its frames, and knows what parity can mend.
        Container::TarInStream
            if !reading.is_stored() || !test_hufpack(&reading.silent())?.is_clean() =>
        {
            return test_hufpack(reading);
        }
        _ if foreign.is_sequential() => check_members(foreign, reading)?,
        _ => check_entries(&reading.catalog_for(&Selection::new())?)?,
    }
    Ok(reading.report())
}

#[cfg(feature = "tar")]
fn names_compressed_tar(label: &str) -> bool {
    let label = label.to_ascii_lowercase();
    label.rsplit_once('.').is_some_and(|(stem, extension)| {
        stem.ends_with(".tar") || ["tgz", "tzst", "txz", "tbz", "tbz2"].contains(&extension)
    })
}

fn test_hufpack(reading: &Reading) -> Result<Report> {
    let (origin, context) = (&reading.origin, reading.context());
    let has_key = origin.key().is_ok();
    if !has_key {
        let message = "is encrypted, so without its key only the stored checksums are checked";
        context.notice(format_args!("{} {message}", origin.label));
    }
    if let Some(pipe) = reading.take_pipe() {
        let checked = check_pipe(pipe)?;
        checked.gaps.iter().for_each(|&it| origin.report_gap(it));
        if checked.has_parity && origin.damage_count() > 0 {
            let message = format_args!("{} has parity", origin.label);
            context.advise(WarningKind::Notice, None, message, Remedy::SaveAndRepair);
        }
        return Ok(reading.report());
    }
    if has_key && context.monitor().wants_total {
        announce_total_of_all_versions(&reading.hufpack_catalog()?)?;
    }
    if reading.storage()?.folder.is_some() {
        check_volumes(&reading.storage()?)?;
    }
    // What a forward read loses, the index may still have. So in a file it is a second pass, by
    // the index, that names the losses: they are then the very ones that extraction would have.
    let checked = check_forward(reading.input()?)?;
    if has_key && (checked.has_unsound || origin.damage_count() > 0) {
        let catalog = reading.hufpack_catalog()?;
        name_losses(&catalog)?;
        let is_history = catalog
            .segments
            .iter()
            .any(|it| it.note.snapshot.time.is_some());
        let was_clean = reading.report().is_clean();
        let has_damage = origin.damage_count() > 0;
        if was_clean && checked.has_lost || is_history && (checked.has_lost || has_damage) {
            name_replaced_losses(&catalog, is_history)?;
        }
        if was_clean && !reading.report().is_clean() {
            context.notice("only versions that later ones replace are affected");
        }
    }
    checked.gaps.iter().for_each(|&it| origin.report_gap(it));
    if origin.damage_count() > 0 {
        predict_repair(reading, checked.has_parity)?;
    }
    Ok(reading.report())
}

/// Does all that a repair does but write, so the two cannot disagree.
fn predict_repair(reading: &Reading, has_parity: bool) -> Result<()> {
    let storage = reading.storage()?;
    let is_exact = mend(&storage)?.is_exact();
    let verdict = match (is_exact, has_parity) {
        (true, _) if storage.folder.is_some() => "all of the damage can be mended",
        (true, true) => "its parity can mend all of the damage",
        (true, false) => "bytes were added and none lost, so all of the damage can be mended",
        (false, true) => "its parity cannot mend all of the damage",
        (false, false) => "the damage cannot be mended, for want of parity",
    };
    let remedy = if is_exact {
        Remedy::Repair
    } else {
        Remedy::Salvage
    };
    let message = format_args!("{}: {verdict}", reading.origin.label);
    reading
        .context()
        .advise(WarningKind::Notice, None, message, remedy);
    Ok(())
}
