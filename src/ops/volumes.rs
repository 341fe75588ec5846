//! Finding the volumes of a folder that are not as its head lists them.

use std::io;
use std::ops::Range;

use foldhash::HashSet;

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

/// Reports each volume of the folder in `storage` that has not its length and hash, and a head that is lost.
/// It reads all but those whose starts are in `hashed`, and returns the starts of those that it has reported.
pub fn check_volumes(storage: &Storage, hashed: &HashSet<u64>) -> Result<HashSet<u64>> {
    let (archive, mut unsound) = (&storage.archive, HashSet::default());
    let Some(folder) = &storage.folder else {
        return Ok(unsound);
    };
    if let Some(message) = &folder.head_damage {
        archive.damage(u64::MAX, message)?;
    }
    if folder.is_rebuilt {
        return Ok(unsound);
    }
    let check = |&(start, volume): &(u64, Volume)| {
        let complaint = complaint_about(storage, folder, (start, volume), hashed.contains(&start))?;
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
        if let Some((start, (position, complaint))) = found? {
            unsound.insert(start);
            archive.damage(position, complaint)?;
        }
    }
    Ok(unsound)
}

/// With the position to report it at. Each position is reported once, so a loss has that at which a
/// reader has met it. Any other complaint has the volume's last, which a damaged frame has not.
fn complaint_about(
    storage: &Storage,
    folder: &Folder,
    (start, volume): (u64, Volume),
    is_hashed: bool,
) -> Result<Option<(u64, String)>> {
    let read = |buffer: &mut [u8], offset| folder.read_volume(buffer, start + offset);
    let name = volume.name;
    let is_right = if is_hashed {
        Ok(true)
    } else {
        has_hash(storage, &volume, read)
    };
    let complaint = match is_right.map_err(io::Error::downcast::<LostBytes>) {
        Ok(true) => {
            let more = folder
                .container
                .read_at(&name.to_string(), &mut [0], volume.len);
            let is_longer = more.is_ok_and(|len| len > 0);
            if !is_longer {
                return Ok(None);
            }
            Folder::describe_loss(&volume, Some(volume.len + 1))
        }
        Ok(false) => format!("the volume {name} has changed, or is of another archive"),
        Err(Ok(lost)) => return Ok(Some((start, lost.message))),
        Err(Err(cause)) if Storage::is_bad_sector(&cause) => {
            format!("the volume {name} cannot be read whole")
        }
        Err(Err(cause)) => return Err(storage.archive.read_failure(cause)),
    };
    Ok(Some((start + volume.len - 1, complaint)))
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
