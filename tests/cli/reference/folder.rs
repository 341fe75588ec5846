//! "Folders of volumes": the head, its volumes, and the copies in its caches.

use std::path::Path;

use super::fields::{Fields, crc};
use super::{Entry, Result, Segment, entries, segment};

const EXTENSIONS: [&str; 3] = ["segment", "pack", "cache"];
const PACK: usize = 1;
const CACHE: usize = 2;

struct Part {
    kind: usize,
    /// Each with its length and hash.
    volumes: Vec<(String, u64, Vec<u8>)>,
    excerpts: Vec<Excerpt>,
}

struct Excerpt {
    range: std::ops::Range<usize>,
    crc: u32,
    /// Counted from 1, or else 0; and the offset there.
    cache: (usize, usize),
}

fn read_head(folder: &Path) -> Result<Vec<Part>> {
    let bytes = std::fs::read(folder.join("head")).map_err(|error| format!("head: {error}"))?;
    let (covered, hash) = bytes.split_last_chunk::<32>().ok_or("a short head")?;
    require!(blake3::hash(covered) == *hash, "wrong hash of the head");
    let mut input = Fields::new(covered);
    require!(input.take(9)? == b"\x89HPKhead\x01", "no magic");
    let (id, generation, _writer) = (input.u32()?, input.number()?, input.u64()?);
    let volume_size = input.number()?;
    require!((4096..=1 << 44).contains(&volume_size), "wrong volume size");
    let mut parts = Vec::new();
    for _ in 0..input.number()? {
        let kind = usize::from(input.u8()?);
        let extension = EXTENSIONS.get(kind).ok_or("unknown kind of part")?;
        let (base, writer, first) = (input.number()?, input.u64()?, input.number()?);
        require!(base < generation, "a volume is later than its head");
        let (mut volumes, mut excerpts, mut end) = (Vec::new(), Vec::new(), 0);
        for number in first..first + input.number()? {
            let name = format!("{id:08x}-{base:08}-{writer:016x}-{number:06}.{extension}");
            volumes.push((name, input.number()?, input.take(16)?.to_vec()));
        }
        for _ in 0..input.number()? {
            let start = end + input.number()? as usize;
            end = start + input.number_to(8 << 20, "an excerpt")? as usize;
            require!(input.u8()? <= 2, "unknown topic");
            excerpts.push(Excerpt {
                range: start..end,
                crc: input.u32()?,
                cache: (input.number()? as usize, input.number()? as usize),
            });
        }
        parts.push(Part {
            kind,
            volumes,
            excerpts,
        });
    }
    require!(parts.is_sorted_by_key(|it| it.kind), "parts out of order");
    input.end().map(|()| parts)
}

/// The names of the volumes that the head lists.
pub fn volumes(folder: &Path) -> Result<Vec<String>> {
    let volumes = read_head(folder)?.into_iter().flat_map(|part| part.volumes);
    Ok(volumes.map(|(name, ..)| name).collect())
}

fn bytes_of(folder: &Path, part: &Part) -> Result<Vec<u8>> {
    let mut all = Vec::new();
    for (name, len, hash) in &part.volumes {
        let bytes = std::fs::read(folder.join(name)).map_err(|error| format!("{name}: {error}"))?;
        let is_right = blake3::hash(&bytes).as_bytes().starts_with(hash);
        require!(is_right && bytes.len() as u64 == *len, "{name} differs");
        all.extend(bytes);
    }
    Ok(all)
}

/// The packs, and then the other segments.
pub fn segments(folder: &Path, key: Option<&[u8; 32]>) -> Result<Vec<Segment>> {
    let mut parts = Vec::new();
    for part in read_head(folder)? {
        parts.push((bytes_of(folder, &part)?, part));
    }
    let (caches, mut parts): (Vec<_>, Vec<_>) = parts.iter().partition(|it| it.1.kind == CACHE);
    parts.sort_by_key(|(_, part)| part.kind != PACK);
    let mut segments = Vec::new();
    for (bytes, part) in parts {
        let name = &part.volumes.first().ok_or("no volume")?.0;
        for Excerpt {
            range,
            crc: own,
            cache,
        } in &part.excerpts
        {
            let original = bytes.get(range.clone()).ok_or("an excerpt is outside")?;
            require!(crc(original) == *own, "{name}: wrong CRC of an excerpt");
            if let Some(index) = cache.0.checked_sub(1) {
                let copy = caches.get(index).and_then(|it| it.0.get(cache.1..));
                require!(
                    copy.is_some_and(|it| it.starts_with(original)),
                    "{name}: wrong copy"
                );
            }
        }
        let segment = segment::read(bytes, &segments, key).map_err(|it| format!("{name}: {it}"))?;
        require!(segment.len == bytes.len(), "{name} has bytes left over");
        require!(
            segment.is_pack == (part.kind == PACK),
            "{name} is of another kind"
        );
        require!(
            !segment.is_pack || segment.entries.is_empty(),
            "{name} has entries"
        );
        segments.push(segment);
    }
    Ok(segments)
}

/// The entries that count, with their content.
pub fn read(folder: &Path, key: Option<&[u8; 32]>) -> Result<Vec<Entry>> {
    let mut segments = segments(folder, key)?;
    segments.retain(|segment| !segment.is_pack);
    Ok(entries::those_that_count(segments))
}
