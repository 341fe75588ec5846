//! Choosing the segments that make up the archive, in a folder that has lost its head.
//!
//! Writers that were killed leave two kinds of stray: segments that were never committed, and segments that a
//! commit had replaced. Either shows as a fork, where two segments name the same one before them.

use std::sync::Arc;

use foldhash::HashSet;

use super::frames::FrameReader;
use super::index::packs::load_segment;
use crate::format::head::{Head, PartKind, VolumeName};
use crate::format::note::SegmentId;
use crate::model::error::{Result, plural};
use crate::store::folder::Folder;
use crate::store::storage::Storage;

/// A segment that has an identity. One without cannot be told to be a stray.
struct Link {
    name: VolumeName,
    id: SegmentId,
    previous: Option<SegmentId>,
}

/// `folder`, whose segments are in `storage`, with only one branch of each fork. Its damage names the rest.
pub fn without_strays(folder: &Folder, storage: &Storage) -> Result<Folder> {
    let storage = storage.reporting_to(&storage.archive.silent());
    let (frames, mut links) = (FrameReader::new(&storage.archive), Vec::new());
    let parts = folder.head.parts_of(PartKind::Segment);
    for (part, range) in parts.iter().zip(folder.ranges_of(PartKind::Segment)) {
        if let Some((segment, _)) = load_segment(&storage, range, &frames)?
            && let Some(id) = segment.note.id
        {
            let (name, previous) = (part.name(), segment.note.previous);
            links.push(Link { name, id, previous });
        }
    }
    let unfinished = unfinished_writers(&folder.head, &links);
    let (uncommitted, links): (Vec<_>, Vec<_>) =
        (links.into_iter()).partition(|link| unfinished.contains(&link.name.writer));
    let mut strays = replaced(&links);
    strays.extend(uncommitted.iter().map(|link| link.name));

    let (mut head, left_out) = (folder.head.clone(), HashSet::from_iter(&strays));
    head.parts.retain(|part| !left_out.contains(&part.name()));
    let mut chosen = Folder::new(Arc::clone(&folder.container), head);
    (chosen.head_damage, chosen.is_rebuilt) = (folder.head_damage.clone(), true);
    if let Some(message) = chosen.head_damage.as_mut().filter(|_| !strays.is_empty()) {
        let names = Vec::from_iter(strays.iter().map(VolumeName::to_string)).join(", ");
        let count = plural(strays.len() as u64, "segment");
        *message +=
            &format!("; it is read without {count} that a stopped writer has left: {names}");
    }
    Ok(chosen)
}

/// The writers of the last generation that began a fork and stored no cache, which is a writer's last volume.
fn unfinished_writers(head: &Head, links: &[Link]) -> HashSet<u64> {
    let last_generation = head.volumes().map(|it| it.name.generation).max();
    let caches = head.parts_of(PartKind::Cache).iter();
    let finished = HashSet::from_iter(caches.map(|cache| cache.name().writer));
    let (mut followed, mut unfinished) = (HashSet::default(), HashSet::default());
    for Link { name, previous, .. } in links {
        let forks = !followed.insert(previous);
        if forks && Some(name.generation) == last_generation && !finished.contains(&name.writer) {
            unfinished.insert(name.writer);
        }
    }
    unfinished
}

/// The segments that the last does not descend from. Where a segment is missing, the way back goes on
/// with the one before it by name.
fn replaced(links: &[Link]) -> Vec<VolumeName> {
    let present = HashSet::from_iter(links.iter().map(|link| link.id));
    let (mut later, mut replaced) = (None::<&Link>, Vec::new());
    for link in links.iter().rev() {
        let counts = later.is_none_or(|later| {
            (later.previous).is_some_and(|id| id == link.id || !present.contains(&id))
        });
        if counts {
            later = Some(link);
        } else {
            replaced.push(link.name);
        }
    }
    replaced
}
