//! A folder's volumes as one run of bytes: the segments, then the packs, then the caches.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::container::Container;
use super::copies::Copies;
use super::rebuild::head_of_volumes;
use crate::format::Fault;
use crate::format::head::{HEAD, Head, LOCK, Part, PartKind, SpareName, Volume, VolumeName};
use crate::model::error::{Error, ErrorKind, Result, grouped};
use crate::model::remedy::Remedy;
use crate::runtime::locks::lock;
use crate::store::read_at::{ReadAt, fill};

/// With 30 ms a request, eight leave the decoders waiting wherever the content is little compressed.
const DISTANT_READS_AT_ONCE: usize = 16;

/// One state of a folder, as its head lists it.
pub struct Folder {
    pub container: Arc<dyn Container>,
    pub head: Head,
    /// What to report if the head is lost, and another stands in for it.
    pub head_damage: Option<String>,
    /// Whether the head has been made from the volumes, and so knows no hashes.
    pub is_rebuilt: bool,
    /// Where each part starts, and where the last ends.
    part_starts: Vec<u64>,
    /// Each volume, with the position at which it starts.
    volumes: Vec<(u64, Volume)>,
    copies: Copies,
    /// For each volume that was found missing or cut, by its start: an offset from which on it has
    /// nothing, and what to report.
    lost: Mutex<HashMap<u64, (u64, String)>>,
}

/// The error of a read that comes to bytes which a volume lacks.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct LostBytes {
    /// How many bytes are lost from the read's position on.
    pub len: u64,
    pub volume_start: u64,
    pub message: String,
}

impl Folder {
    pub fn new(container: Arc<dyn Container>, head: Head) -> Self {
        let (mut part_starts, mut volumes, mut end) = (vec![0], Vec::new(), 0);
        for part in &head.parts {
            for &volume in &part.volumes {
                volumes.push((end, volume));
                end += volume.len;
            }
            part_starts.push(end);
        }
        Self {
            copies: Copies::new(&head, &part_starts),
            container,
            head,
            head_damage: None,
            is_rebuilt: false,
            part_starts,
            volumes,
            lost: Mutex::default(),
        }
    }

    /// Opens the archive in `container` for reading, by a spare if its head is lost, or else by its volumes.
    pub fn open(container: Arc<dyn Container>) -> Result<Self> {
        let label = container.label().to_owned();
        let complaint = match container.read_head(HEAD)?.map(|it| Head::parse(&it.0)) {
            Some(Ok(head)) => {
                let folder = Self::new(container, head);
                return folder.refuse_empty().map(|()| folder);
            }
            Some(Err(fault @ Fault::Unknown(..))) => return Err(head_fault(&label, &fault)),
            Some(Err(fault)) => fault.to_string(),
            None => "is missing".into(),
        };
        let files = match container.list() {
            Err(error) if error.kind() == ErrorKind::Unsupported => Vec::new(),
            listed => listed?,
        };
        let spare = latest_spare(&files).filter(|spare| segment_after(spare, &files).is_none());
        let spare = spare.map(|name| name.to_string());
        let bytes = spare.as_ref().map(|name| container.read_head(name));
        let head = bytes.transpose()?.flatten().map(|it| Head::parse(&it.0));
        let (Some(spare), Some(Ok(head))) = (spare, head) else {
            let head = head_of_volumes(&*container, &files)?;
            let head = head.ok_or_else(|| without_head(&label, &complaint, &files))?;
            return Ok(Self {
                head_damage: Some(format!(
                    "its head {complaint}, and no spare is sound and up to date, so nothing shows whether its volumes are all there; what an interrupted prune or removal had yet to delete may be back"
                )),
                is_rebuilt: true,
                ..Self::new(container, head)
            });
        };
        Ok(Self {
            head_damage: Some(format!(
                "its head {complaint}, so the spare {spare} is read; copy that over the head"
            )),
            ..Self::new(container, head)
        })
    }

    /// Whether no writer has finished yet, though one may have left packs.
    pub fn is_empty(&self) -> bool {
        self.end_of(PartKind::Segment) == 0
    }

    pub fn refuse_empty(&self) -> Result<()> {
        if self.is_empty() {
            let label = self.container.label();
            let message = format_args!("{label} holds no archive yet: no writer has finished");
            return Err(Error::new(ErrorKind::NotAnArchive, message));
        }
        Ok(())
    }

    /// Each part, with the position at which it starts.
    pub fn parts(&self) -> impl Iterator<Item = (u64, &Part)> {
        self.part_starts.iter().copied().zip(&self.head.parts)
    }

    /// The position of each part of this kind.
    pub fn ranges_of(&self, kind: PartKind) -> impl Iterator<Item = Range<u64>> {
        let parts = self.head.parts.iter().zip(self.part_starts.windows(2));
        parts.filter_map(move |(part, ends)| (part.kind() == kind).then_some(ends[0]..ends[1]))
    }

    /// Where the last part of this kind or of an earlier one ends.
    pub fn end_of(&self, kind: PartKind) -> u64 {
        self.part_starts[self.head.parts.partition_point(|part| part.kind() <= kind)]
    }

    /// Each volume, with the position at which it starts.
    pub fn volumes(&self) -> &[(u64, Volume)] {
        &self.volumes
    }

    pub fn volume_at(&self, position: u64) -> Option<(u64, Volume)> {
        let after = self.volumes.partition_point(|it| it.0 <= position);
        let (start, volume) = self.volumes[after.checked_sub(1)?];
        (position - start < volume.len).then_some((start, volume))
    }

    /// Whether the byte at `position` is read from a cache. The bytes around it may not be, so a
    /// reader should take no more than it needs.
    pub fn has_copy_of(&self, position: u64) -> bool {
        self.copies.contains(position)
    }

    /// The stretch around `position` that is known to be in neither its volume nor a cache.
    pub fn lost_around(&self, position: u64) -> Option<Range<u64>> {
        let (start, volume) = self.volume_at(position)?;
        let lost = start + lock(&self.lost).get(&start)?.0..start + volume.len;
        let uncopied = self.copies.gap_around(position);
        let range = lost.start.max(uncopied.start)..lost.end.min(uncopied.end);
        range.contains(&position).then_some(range)
    }

    /// Has `message`, about damage at `position`, name its volume. All that follows from a volume's loss
    /// counts as that one loss.
    pub fn attribute_damage(&self, position: u64, message: String) -> (u64, String) {
        let Some((start, volume)) = self.volume_at(position) else {
            return (position, message);
        };
        let name = volume.name.to_string();
        if self.lost_around(position).is_some() {
            (start, lock(&self.lost)[&start].1.clone())
        } else if message.contains(&name) {
            (position, message)
        } else {
            let start = grouped(start);
            (
                position,
                format!("{message} (in {name}, which starts at byte {start})"),
            )
        }
    }

    /// Like `read_at`, but from the volume that holds `position`, whatever copies there are.
    pub fn read_volume(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let found = self.volume_at(position).filter(|_| !buffer.is_empty());
        let Some((start, volume)) = found else {
            return Ok(0);
        };
        let (name, offset) = (volume.name, position - start);
        let len = (volume.len - offset).min(buffer.len() as u64) as usize;
        let known = lock(&self.lost).get(&start).cloned();
        let message = match known.filter(|(from, _)| *from <= offset) {
            Some((_, message)) => message,
            None => {
                let buffer = &mut buffer[..len];
                let (from, message) =
                    match self.container.read_at(&name.to_string(), buffer, offset) {
                        Ok(0) => (offset, Self::describe_loss(&volume, Some(offset))),
                        Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                            self.check_still_listed(name)?;
                            (0, Self::describe_loss(&volume, None))
                        }
                        other => return other,
                    };
                lock(&self.lost).insert(start, (from, message.clone()));
                message
            }
        };
        Err(io::Error::other(LostBytes {
            len: volume.len - offset,
            volume_start: start,
            message,
        }))
    }

    /// What to say of a volume that is missing, or has at most `len` bytes.
    pub fn describe_loss(volume: &Volume, len: Option<u64>) -> String {
        let (name, right) = (volume.name, grouped(volume.len));
        match len {
            None => format!("the volume {name} is missing"),
            Some(len) if len < volume.len => {
                format!("the volume {name} is cut short; it should have {right} bytes")
            }
            Some(_) => format!("the volume {name} is too long; it should have {right} bytes"),
        }
    }

    /// A volume that a later commit has deleted is not damage. No reader needs a cache.
    fn check_still_listed(&self, name: VolumeName) -> Result<()> {
        if name.kind != PartKind::Cache && self.has_been_retired(name)? {
            let words = "it has been pruned or replaced since it was opened";
            return Err(Error::io(
                format_args!("cannot read {}", self.container.label()),
                io::Error::new(io::ErrorKind::StaleNetworkFileHandle, words),
            ));
        }
        Ok(())
    }

    /// What to report if a spare or a segment is later than the head, as after an old head was put back.
    /// It takes a listing to see that, which not every reader is given.
    pub fn staleness(&self) -> Result<Option<String>> {
        let files = match self.container.list() {
            Err(error)
                if error.kind() == ErrorKind::Unsupported
                    || error.io_kind() == io::ErrorKind::PermissionDenied =>
            {
                return Ok(None);
            }
            listed => listed?,
        };
        let found = out_of_date(&self.head, &files).filter(|_| !self.is_rebuilt);
        let Some((generation, complaint)) = found else {
            return Ok(None);
        };
        // A writer may have committed since the folder was opened.
        let is_stale = (self.present_head()?).is_some_and(|now| now.generation < generation);
        Ok(is_stale.then_some(complaint))
    }

    fn present_head(&self) -> Result<Option<Head>> {
        let found = self.container.read_head(HEAD)?;
        Ok(found.and_then(|(bytes, _)| Head::parse(&bytes).ok()))
    }

    /// Whether the folder has a later head by now, which does not list the volume.
    pub fn has_been_retired(&self, name: VolumeName) -> Result<bool> {
        Ok(self.present_head()?.is_some_and(|now| {
            now.generation > self.head.generation && now.volumes().all(|it| it.name != name)
        }))
    }
}

impl ReadAt for Folder {
    fn size(&self) -> io::Result<u64> {
        Ok(self.end_of(PartKind::Cache))
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let fetch = |bytes: &mut [u8], start: u64| {
            fill(bytes, |rest, done| self.read_volume(rest, start + done))
        };
        if let Some(len) = self.copies.read_at(buffer, position, fetch)? {
            return Ok(len);
        }
        self.read_volume(buffer, position).map_err(|mut cause| {
            if let Some(lost) = (cause.get_mut()).and_then(|it| it.downcast_mut::<LostBytes>()) {
                lost.len = lost.len.min(self.copies.next_after(position) - position);
            }
            cause
        })
    }

    fn reads_at_once(&self) -> usize {
        if self.container.path().is_some() {
            1
        } else {
            DISTANT_READS_AT_ONCE
        }
    }
}

/// If `files` show that `head` has had a successor: the generation of that, and what to report.
pub(super) fn out_of_date(head: &Head, files: &[(String, u64)]) -> Option<(u64, String)> {
    let spares = files.iter().filter_map(|(name, _)| SpareName::parse(name));
    let later = spares.filter(|it| it.folder == head.folder && it.generation > head.generation);
    let spare = later.max_by_key(|spare| spare.generation);
    if let Some(spare) = spare.filter(|spare| segment_after(spare, files).is_none()) {
        let complaint = format!("its head is out of date; copy {spare} over it");
        return Some((spare.generation, complaint));
    }
    let segment = last_segment(head.folder, files).filter(|it| it.generation > head.generation)?;
    let complaint = format!(
        "its head is out of date, and no spare lists {segment}; move the head away, and repair the folder"
    );
    Some((segment.generation, complaint))
}

fn last_segment(folder: u32, files: &[(String, u64)]) -> Option<VolumeName> {
    let volumes = files.iter().filter_map(|(name, _)| VolumeName::parse(name));
    let segments = volumes.filter(|it| it.folder == folder && it.kind == PartKind::Segment);
    segments.max_by_key(|segment| segment.generation)
}

/// A segment that was written after `spare`. Its writer may have committed it, and then stored no spare.
fn segment_after(spare: &SpareName, files: &[(String, u64)]) -> Option<VolumeName> {
    last_segment(spare.folder, files).filter(|segment| segment.generation >= spare.generation)
}

fn latest_spare(files: &[(String, u64)]) -> Option<SpareName> {
    let spares = files.iter().filter_map(|(name, _)| SpareName::parse(name));
    spares.max_by_key(|spare| spare.generation)
}

pub(super) fn head_fault(label: &str, fault: &Fault) -> Error {
    let message = format_args!("{label}: its head {fault}");
    Error::new(ErrorKind::Unsupported, message)
}

/// The error for a folder whose head cannot be used, as `complaint` says, and which holds `files`.
pub(super) fn without_head(label: &str, complaint: &str, files: &[(String, u64)]) -> Error {
    let has_volumes = files.iter().any(|it| VolumeName::parse(&it.0).is_some());
    let spare = latest_spare(files);
    if let Some(segment) = spare.and_then(|spare| segment_after(&spare, files)) {
        let message = format_args!("{label}: its head {complaint}, and no spare lists {segment}");
        Error::new(ErrorKind::Damaged, message).with_remedy(Remedy::Repair)
    } else if let Some(spare) = spare {
        let message = format_args!("{label}: its head {complaint}; copy {spare} over it");
        Error::new(ErrorKind::Damaged, message)
    } else if has_volumes {
        let message = format_args!("{label}: its head {complaint}, and there is no spare");
        Error::new(ErrorKind::Damaged, message).with_remedy(Remedy::Repair)
    } else if files.iter().all(|(name, _)| name == LOCK) {
        let cause = io::Error::new(io::ErrorKind::NotFound, format!("its head {complaint}"));
        Error::io(format_args!("cannot open {label}"), cause)
    } else {
        let message = format_args!("{label} is a directory, not a hufpack archive");
        Error::new(ErrorKind::NotAnArchive, message)
    }
}
