//! Finding the volumes of a folder that are not as its head lists them.

use std::io;
use std::ops::Range;

use crate::format::head::{PartKind, Volume, volume_hash};
use crate::model::error::Result;
use crate::read::content::blocks::BlockKey;
use crate::read::index::catalog::Catalog;
use crate::store::archive_context::Damage;
use crate::store::fetch::FETCH_TARGET;
use crate::store::folder::{Folder, LostBytes, Transaction};
use crate::store::read_at::fill;
use crate::store::storage::Storage;

/// What it costs that a writer's listing lacks some volumes, or gives them another length. A cache
/// costs nothing, since the writer replaces it.
pub struct LostVolumes {
    pub damage: Damage,
    /// The positions of those volumes, in order.
    ranges: Vec<Range<u64>>,
    pub blocks: Vec<BlockKey>,
}

impl LostVolumes {
    pub fn new(catalog: &Catalog, transaction: &Transaction) -> Self {
        let mut lost = Self {
            damage: Damage::new(),
            ranges: Vec::new(),
            blocks: Vec::new(),
        };
        let volumes = catalog
            .blocks
            .storage
            .folder
            .iter()
            .flat_map(|it| it.volumes());
        for (start, volume) in volumes.filter(|(_, it)| it.name.kind != PartKind::Cache) {
            if let Some(message) = transaction.lost.get(&volume.name) {
                lost.damage.insert(*start, message.clone());
                lost.ranges.push(*start..start + volume.len);
            }
        }
        for holder in catalog.holders() {
            for &(number, span) in &catalog.blocks.of(holder).spans {
                if lost.touches(&(span.position..span.end)) {
                    lost.blocks.push((holder, number));
                }
            }
        }
        lost
    }

    pub fn touches(&self, range: &Range<u64>) -> bool {
        let next = self.ranges.partition_point(|it| it.end <= range.start);
        self.ranges.get(next).is_some_and(|it| it.start < range.end)
    }
}

/// Reads every volume of the folder in `storage`, and reports each that has not its length and hash,
/// and a head that is lost.
pub fn check_volumes(storage: &Storage) -> Result<()> {
    let Some(folder) = &storage.folder else {
        return Ok(());
    };
    let archive = &storage.archive;
    if let Some(message) = &folder.head_damage {
        archive.damage(u64::MAX, message)?;
    }
    let check = |&(start, volume): &(u64, Volume)| {
        let complaint = complaint_about(storage, folder, (start, volume))?;
        // A backup that has run meanwhile has replaced a cache.
        let is_retired = complaint.is_some() && folder.has_been_retired(volume.name)?;
        Ok(complaint.filter(|_| !is_retired).map(|it| (start, it)))
    };
    let pool = if storage.is_distant() {
        storage.fetchers()
    } else {
        archive.context.pool.clone()
    };
    let found: Vec<Result<_>> = pool.map(folder.volumes().iter().collect(), check);
    for found in found {
        if let Some((start, complaint)) = found? {
            archive.damage(start, complaint)?;
        }
    }
    Ok(())
}

fn complaint_about(
    storage: &Storage,
    folder: &Folder,
    (start, volume): (u64, Volume),
) -> Result<Option<String>> {
    let read = |buffer: &mut [u8], offset| folder.read_volume(buffer, start + offset);
    let name = volume.name;
    match has_hash(storage, &volume, read).map_err(io::Error::downcast::<LostBytes>) {
        Ok(true) => {
            let more = folder
                .container
                .read_at(&name.to_string(), &mut [0], volume.len);
            let is_longer = more.is_ok_and(|len| len > 0);
            Ok(is_longer.then(|| Folder::describe_loss(&volume, Some(volume.len + 1))))
        }
        Ok(false) => Ok(Some(format!(
            "the volume {name} has changed, or is of another archive"
        ))),
        Err(Ok(lost)) => Ok(Some(lost.message)),
        Err(Err(cause)) if Storage::is_bad_sector(&cause) => {
            Ok(Some(format!("the volume {name} cannot be read whole")))
        }
        Err(Err(cause)) => Err(storage.archive.read_failure(cause)),
    }
}

/// Whether what `read` gives, by offset, has the length and hash of `volume`.
pub fn has_hash(
    storage: &Storage,
    volume: &Volume,
    read: impl Fn(&mut [u8], u64) -> io::Result<usize>,
) -> io::Result<bool> {
    let mut buffer = vec![0; (4 * FETCH_TARGET).min(volume.len) as usize];
    let (mut hasher, mut offset) = (blake3::Hasher::new(), 0);
    while offset < volume.len {
        storage.archive.context.check_cancelled()?;
        let wanted = (volume.len - offset).min(buffer.len() as u64) as usize;
        let buffer = &mut buffer[..wanted];
        if fill(buffer, |rest, done| read(rest, offset + done))? < wanted {
            return Ok(false);
        }
        hasher.update(buffer);
        offset += wanted as u64;
    }
    Ok(volume_hash(&hasher) == volume.hash)
}
