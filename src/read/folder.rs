//! Opening a folder of volumes as the storage of an archive.

use std::sync::Arc;

use super::headless::without_strays;
use super::unlock::unlock;
use crate::format::checksum::crc32;
use crate::format::head::PartKind;
use crate::model::error::Result;
use crate::runtime::context::Context;
use crate::store::archive_context::ArchiveContext;
use crate::store::folder::Folder;
use crate::store::input::Input;
use crate::store::storage::Storage;

/// The segments of `folder` as one storage. Unless the folder is empty, this also finds out whether it is
/// encrypted, and tries the context's keys on it.
pub fn open_folder(folder: &Arc<Folder>, context: &Arc<Context>) -> Result<Storage> {
    let archive = Arc::new(ArchiveContext::of_folder(Arc::clone(context), folder));
    let storage = Storage::of_folder(folder, &archive);
    // Whatever is lost here is reported by the operation that needs it.
    let mut start = (storage.reporting_to(&archive.silent())).up_to(folder.end_of(PartKind::Pack));
    let first = folder.head.parts_of(PartKind::Segment).first();
    if let Some(excerpt) = first.and_then(|segment| segment.excerpts.first())
        && excerpt.offset == 0
        && crc32(&start.bytes_at(0, excerpt.len as usize)?) == excerpt.checksum
    {
        // This excerpt has the header and the stored key, so only a cache volume need be read.
        start.len = excerpt.len;
    }
    if start.len > 0 {
        unlock(Input::of_storage(&start, 0))?;
    }
    if folder.is_rebuilt && archive.key().is_ok() {
        let folder = Arc::new(without_strays(folder, &storage)?);
        return Ok(Storage::of_folder(
            &folder,
            &archive.of_later_state(&folder),
        ));
    }
    Ok(storage)
}
