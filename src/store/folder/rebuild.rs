//! Making a head from the names and the ends of the volumes, for a folder that has lost its own.

use super::container::Container;
use super::transaction::DEFAULT_VOLUME_SIZE;
use crate::format::directory::TRAILER_LEN;
use crate::format::frame::{FrameHeader, FrameKind};
use crate::format::head::{
    Head, MAX_VOLUME_SIZE, MIN_VOLUME_SIZE, Part, PartKind, Volume, VolumeName,
};
use crate::format::header::SegmentHeader;
use crate::model::error::{Error, ErrorKind, Result};
use crate::runtime::pool::Pool;
use crate::store::read_at::fill;

const READS_AT_ONCE: usize = 8;

/// Whether a volume starts with a segment's header, and whether it ends with a trailer.
struct Ends {
    starts_part: bool,
    ends_part: bool,
}

/// A head that lists every volume among `files` in the order in which they were written, without hashes or
/// excerpts. It may list what no writer has committed. `None` if there is no segment.
pub fn head_of_volumes(container: &dyn Container, files: &[(String, u64)]) -> Result<Option<Head>> {
    let volume = |(name, len): &(String, u64)| {
        let name = VolumeName::parse(name).filter(|_| (1..=MAX_VOLUME_SIZE).contains(len))?;
        let (len, hash) = (*len, Default::default());
        Some(Volume { name, len, hash })
    };
    let mut volumes = Vec::from_iter(files.iter().filter_map(volume));
    volumes
        .sort_by_key(|Volume { name, .. }| (name.kind, name.generation, name.writer, name.number));
    let Some(first) = volumes
        .first()
        .filter(|it| it.name.kind == PartKind::Segment)
    else {
        return Ok(None);
    };
    let folder = first.name.folder;
    if let Some(other) = volumes.iter().find(|it| it.name.folder != folder) {
        let message = format_args!(
            "{} has no head, and the volumes of two archives; move away either {folder:08x}-* or {:08x}-*",
            container.label(),
            other.name.folder
        );
        return Err(Error::new(ErrorKind::Damaged, message));
    }
    let pool = Pool::shared("fetcher", READS_AT_ONCE);
    let ends = pool.map(volumes.iter().collect(), |it| read_ends(container, it));
    let (mut parts, mut unfinished) = (Vec::<Part>::new(), None);
    for (&volume, ends) in volumes.iter().zip(ends) {
        let (ends, origin) = (ends?, (volume.name.kind, volume.name.writer));
        match parts.last_mut() {
            Some(part) if unfinished == Some(origin) && !ends.starts_part => {
                part.volumes.push(volume);
            }
            _ => parts.push(Part {
                volumes: vec![volume],
                excerpts: Vec::new(),
            }),
        }
        unfinished = (!ends.ends_part).then_some(origin);
    }
    // Only a volume that is followed by another of its part is known to be full.
    let full = parts.iter().filter(|part| part.volumes.len() > 1);
    let full = full.max_by_key(|part| part.name().generation);
    let volume_size = full.map_or(DEFAULT_VOLUME_SIZE, |part| part.volumes[0].len);
    Ok(Some(Head {
        folder,
        volume_size: volume_size.max(MIN_VOLUME_SIZE),
        parts,
        ..Head::default()
    }))
}

fn read_ends(container: &dyn Container, volume: &Volume) -> Result<Ends> {
    let name = volume.name.to_string();
    let read = |position: u64| {
        let mut bytes = vec![0; volume.len.min(TRAILER_LEN as u64) as usize];
        let what = format_args!("cannot read {}{name}", container.label());
        fill(&mut bytes, |rest, done| {
            container.read_at(&name, rest, position + done)
        })
        .map_err(|cause| Error::io(what, cause))?;
        Ok::<_, Error>(bytes)
    };
    let last_frame = FrameHeader::parse(&read(volume.len.saturating_sub(TRAILER_LEN as u64))?);
    Ok(Ends {
        starts_part: SegmentHeader::is_at(&read(0)?),
        ends_part: last_frame.is_some_and(|frame| frame.kind == FrameKind::TRAILER),
    })
}
