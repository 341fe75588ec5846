//! Repairing a folder: each segment or pack by itself, until its volumes have their hashes again.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::patch::{RepairedView, check, mend_file};
use crate::format::head::{Part, PartKind, Volume};
use crate::model::error::{ErrorKind, Result};
use crate::ops::volumes::{check_volumes, has_hash};
use crate::store::fetch::FETCH_TARGET;
use crate::store::folder::Folder;
use crate::store::patchwork::Patchwork;
use crate::store::storage::Storage;

/// The result has every segment and pack at its old position.
pub fn mend_folder(storage: &Storage, folder: &Arc<Folder>) -> Result<RepairedView> {
    let checked = storage.reporting_to(&storage.archive.silent());
    let unsound = check_volumes(&checked, &Default::default())?;
    // Without hashes, only parity and the check at the end can tell what is sound.
    let is_suspect = |start: u64| folder.is_rebuilt || unsound.contains(&start);
    let mut patchwork = Patchwork::new(Arc::clone(&storage.store));
    let (mut shards, mut is_whole, mut start) = (0, true, 0);
    for part in (folder.head.parts.iter()).filter(|it| it.kind() != PartKind::Cache) {
        let range = start..start + part.len();
        start = range.end;
        if !volumes_of(part).any(|(offsets, _)| is_suspect(range.start + offsets.start)) {
            patchwork.copy(range);
            continue;
        }
        let mut slice = Patchwork::new(Arc::clone(&storage.store));
        slice.copy(range.clone());
        let slice = Storage::new(slice, &storage.archive.silent())?;
        let (source, rebuilt) = match mend_file(&slice) {
            Ok(repaired) if repaired.storage.len == slice.len => (
                repaired.storage.reporting_to(&slice.archive),
                repaired.shards,
            ),
            // Nothing at all may be left of it.
            Err(error) if error.kind() != ErrorKind::NotAnArchive => return Err(error),
            _ => (slice, 0),
        };
        shards += rebuilt;
        for (offsets, volume) in volumes_of(part) {
            let positions = range.start + offsets.start..range.start + offsets.end;
            if !is_suspect(positions.start) {
                patchwork.copy(positions);
                continue;
            }
            let is_right = !folder.is_rebuilt && is_right(&source, offsets.start, &volume)?;
            is_whole &= is_right || folder.is_rebuilt;
            // What parity could not repair in full, it may have repaired in part.
            if is_right || rebuilt > 0 {
                patch(&mut patchwork, &source, offsets)?;
            } else {
                patchwork.copy(positions);
            }
        }
    }
    // A copy gets a head of its own, whether this one is a spare or not.
    let folder = Folder::new(Arc::clone(&folder.container), folder.head.clone());
    let storage = Storage {
        store: Arc::new(patchwork),
        folder: Some(Arc::new(folder)),
        ..storage.reporting_to(&storage.archive.silent_and_strict())
    };
    Ok(RepairedView {
        sound: if is_whole { check(&storage)? } else { None },
        storage,
        shards,
        left_out: Vec::new(),
        was_damaged: checked.archive.damage_count() > 0,
    })
}

/// Each volume, with its place in the part.
fn volumes_of(part: &Part) -> impl Iterator<Item = (Range<u64>, Volume)> {
    part.volumes.iter().scan(0, |end, &volume| {
        *end += volume.len;
        Some((*end - volume.len..*end, volume))
    })
}

fn is_right(source: &Storage, start: u64, volume: &Volume) -> Result<bool> {
    let read = |buffer: &mut [u8], offset| -> io::Result<usize> {
        Ok(source.read_at(buffer, start + offset)?)
    };
    has_hash(source, volume, read).map_err(|cause| source.archive.read_failure(cause))
}

fn patch(patchwork: &mut Patchwork, source: &Storage, range: Range<u64>) -> Result<()> {
    for start in range.clone().step_by(FETCH_TARGET as usize) {
        let len = (range.end - start).min(FETCH_TARGET) as usize;
        let mut bytes = source.bytes_at(start, len)?;
        bytes.resize(len, 0);
        patchwork.patch(&bytes)?;
    }
    Ok(())
}
