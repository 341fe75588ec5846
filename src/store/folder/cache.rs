//! Giving every excerpt a copy, in few caches.
//!
//! Each commit writes one cache, which takes in the latest ones unless they are far larger, as in a
//! log-structured merge tree. So their number grows with the logarithm of the history's length.

use foldhash::{HashMap, HashSet};

use super::reader::{Folder, LostBytes};
use super::volume_writer::{HeldExcerpts, VolumeWriter};
use crate::format::checksum::crc32;
use crate::format::head::{Excerpt, Head, Part, PartKind, VolumeName};
use crate::model::error::{Error, Result};
use crate::store::read_at::{ReadAt, fill};

/// A cache stays if it is more than this many times as long as the new one would be.
const RATIO: u64 = 8;
/// A shorter cache is always taken in, and a longer one only if it is mostly dead.
const SHORT: u64 = 64 << 10;
const LONG: u64 = 32 << 20;

/// Drops from `head` the caches that are to be replaced, and adds one with all that then lacks a copy.
/// With `purges`, no cache stays that has a copy of anything which the head does not list.
/// The parts that `old` has are read from there, since it may have fetched their copies already.
pub fn renew_caches(
    head: &mut Head,
    writer: &mut VolumeWriter,
    held: &HeldExcerpts,
    old: Option<&Folder>,
    purges: bool,
) -> Result<()> {
    let kept = caches_to_keep(head, purges);
    let is_settled = |excerpt: &Excerpt| excerpt.copy.is_some_and(|it| kept.contains(&it.0));
    let mut wanted = Vec::new();
    for (index, part) in head.parts.iter().enumerate() {
        for (number, excerpt) in part.excerpts.iter().enumerate() {
            if !is_settled(excerpt) {
                wanted.push((excerpt.topic, index, number));
            }
        }
    }
    wanted.sort_unstable();
    let new = Folder::new(writer.container.clone(), head.clone());
    let mut sources = HashMap::default();
    for folder in [&new].into_iter().chain(old) {
        sources.extend(
            folder
                .parts()
                .map(|(start, part)| (part.name(), (folder, start))),
        );
    }
    let is_held = |&(_, index, number): &(_, usize, usize)| {
        let part: &Part = &head.parts[index];
        let excerpt = part.excerpts[number];
        excerpt.copy.is_some() || held.contains_key(&(part.name(), excerpt.offset))
    };
    if !wanted.iter().all(is_held) {
        writer.wait()?;
    }
    let cache = writer.write_cache(|cache, append| {
        let mut offset = 0;
        for (_, index, number) in wanted {
            let name = head.parts[index].name();
            let excerpt = &mut head.parts[index].excerpts[number];
            let bytes = match held.get(&(name, excerpt.offset)) {
                Some(bytes) => Some(bytes.clone()),
                None => read_excerpt(sources[&name], excerpt)?,
            };
            excerpt.copy = bytes.is_some().then_some((cache, offset));
            if let Some(bytes) = bytes {
                append(&bytes)?;
                offset += excerpt.len;
            }
        }
        Ok(())
    })?;
    (head.parts).retain(|part| part.kind() != PartKind::Cache || kept.contains(&part.name()));
    head.parts.extend(cache);
    Ok(())
}

fn caches_to_keep(head: &Head, purges: bool) -> HashSet<VolumeName> {
    let mut caches = Vec::from_iter(head.parts_of(PartKind::Cache));
    let mut live = HashMap::from_iter(caches.iter().map(|cache| (cache.name(), 0)));
    let mut new_len = 0;
    for excerpt in head.parts.iter().flat_map(|part| &part.excerpts) {
        match excerpt.copy.and_then(|(cache, _)| live.get_mut(&cache)) {
            Some(len) => *len += excerpt.len,
            None => new_len += excerpt.len,
        }
    }
    caches.retain(|cache| {
        let (live, len) = (live[&cache.name()], cache.len());
        let stays = if purges { live == len } else { 2 * live > len };
        new_len += if stays { 0 } else { live };
        stays
    });
    while let Some(last) = caches.last()
        && let len = live[&last.name()]
        && new_len > 0
        && len <= (RATIO * new_len).clamp(SHORT, LONG)
    {
        new_len += len;
        caches.pop();
    }
    caches.into_iter().map(Part::name).collect()
}

/// Reads `excerpt` of the part at `start` in `source`. `None` if neither its copy nor its original is sound.
fn read_excerpt((source, start): (&Folder, u64), excerpt: &Excerpt) -> Result<Option<Vec<u8>>> {
    let position = start + excerpt.offset;
    let mut bytes = vec![0; excerpt.len as usize];
    match fill(&mut bytes, |rest, done| {
        source.read_at(rest, position + done)
    }) {
        Ok(_) => Ok((crc32(&bytes) == excerpt.checksum).then_some(bytes)),
        Err(cause) if cause.get_ref().is_some_and(|it| it.is::<LostBytes>()) => Ok(None),
        Err(cause) => {
            let what = format_args!("cannot read {}", source.container.label());
            Err(Error::io(what, cause))
        }
    }
}
