//! Cutting what is written into parts, and those into volumes, which are stored in the background.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use foldhash::HashMap;

use super::container::{Container, NewFile};
use super::splitter::{Piece, Splitter};
use crate::format::checksum::{crc32, join};
use crate::format::head::{Excerpt, Head, Part, PartKind, Volume, VolumeName, volume_hash};
use crate::model::error::{Error, Result};
use crate::model::keys::random;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::pipeline::JobWindow;
use crate::runtime::pool::Pool;
use crate::runtime::undo::Tentative;

const MOST_UNDER_WAY: usize = 3;
/// An excerpt takes no further frame once it is this long.
const EXCERPT_TARGET: u64 = 256 << 10;

/// The bytes of excerpts, by their part and their offset there.
pub type HeldExcerpts = HashMap<(VolumeName, u64), Vec<u8>>;

/// Unless they have been [released](Self::release), its volumes are deleted when it is dropped or the
/// operation is cancelled.
pub struct VolumeWriter {
    pub container: Arc<dyn Container>,
    context: Arc<Context>,
    volume_size: u64,
    /// The next volume's name, whose kind is that of the open part.
    next_name: VolumeName,
    splitter: Splitter,
    open_part: Part,
    open_len: u64,
    open_volume: Option<OpenVolume>,
    parts: Vec<Part>,
    under_way: JobWindow<Result<()>>,
    /// How many volumes are stored. They are the first so many.
    stored: u64,
    /// The excerpts that need not be read back for a cache, and how many more bytes may be held.
    held: HeldExcerpts,
    room_to_hold: u64,
    /// Why a write has failed. Bytes are missing from then on, so nothing more may succeed.
    failure: Option<Error>,
    unreleased: Arc<Mutex<Vec<VolumeName>>>,
    _removal: Tentative,
}

struct OpenVolume {
    file: Box<dyn NewFile>,
    name: VolumeName,
    len: u64,
    hasher: blake3::Hasher,
}

impl VolumeWriter {
    /// For volumes that a successor of `head` is to list.
    pub fn new(container: Arc<dyn Container>, head: &Head, context: &Arc<Context>) -> Result<Self> {
        let unreleased = Arc::<Mutex<Vec<VolumeName>>>::default();
        let (doomed, holder) = (Arc::clone(&unreleased), Arc::clone(&container));
        let removal = context.step()?.tentative(move || {
            let names = lock(&doomed).drain(..).map(|it| it.to_string()).collect();
            _ = remove_all(&*holder, names);
        });
        Ok(Self {
            container,
            context: Arc::clone(context),
            volume_size: head.volume_size,
            next_name: VolumeName {
                folder: head.folder,
                generation: head.generation,
                writer: u64::from_le_bytes(*random()?),
                number: 0,
                kind: PartKind::Segment,
            },
            splitter: Splitter::default(),
            open_part: Part::default(),
            open_len: 0,
            open_volume: None,
            parts: Vec::new(),
            under_way: JobWindow::new(&Pool::new("volumes", MOST_UNDER_WAY), MOST_UNDER_WAY),
            stored: 0,
            held: HashMap::default(),
            room_to_hold: context.memory / 16,
            failure: None,
            unreleased,
            _removal: removal,
        })
    }

    pub fn volume_size(&self) -> u64 {
        self.volume_size
    }

    pub fn is_in_pack(&self) -> bool {
        self.open_len > 0 && self.next_name.kind == PartKind::Pack
    }

    /// The parts that have been written, of those that are stored by now.
    pub fn stored_parts(&mut self) -> Result<&[Part]> {
        self.failure.clone().map_or(Ok(()), Err)?;
        while let Some(outcome) = self.under_way.pop_finished() {
            self.take_outcome(outcome)?;
        }
        let is_stored = |part: &Part| part.volumes.iter().all(|it| it.name.number < self.stored);
        Ok(&self.parts[..self.parts.partition_point(is_stored)])
    }

    /// The parts that have been written since the last call, whose volumes may still be under way.
    pub fn take_parts(&mut self) -> Result<(Vec<Part>, HeldExcerpts)> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        } else if !self.splitter.is_between_segments() {
            let label = self.container.label();
            let message = format_args!("cannot write {label}: the archive is not finished");
            return Err(Error::invalid(message));
        }
        let held = std::mem::take(&mut self.held);
        Ok((std::mem::take(&mut self.parts), held))
    }

    /// Writes one part that is no segment, of what `fill` passes on.
    pub fn write_cache(
        &mut self,
        fill: impl FnOnce(VolumeName, &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()>,
    ) -> Result<Option<Part>> {
        self.next_name.kind = PartKind::Cache;
        fill(self.next_name, &mut |bytes| self.append(bytes))?;
        (self.open_len > 0).then(|| self.close_part()).transpose()
    }

    /// Waits until every volume that has been closed is stored.
    pub fn wait(&mut self) -> Result<()> {
        while let Some(outcome) = self.under_way.pop() {
            self.take_outcome(outcome)?;
        }
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// Gives up deleting the volumes that `is_released` chooses, since a head is about to list them.
    pub fn release(&self, is_released: impl Fn(&VolumeName) -> bool) -> Result<()> {
        // A cancellation is seen here, or else its removal finds the names gone.
        let names = &mut *lock(&self.unreleased);
        self.context.check_cancelled()?;
        names.retain(|name| !is_released(name));
        Ok(())
    }

    /// Lets nothing more succeed, and returns the first reason for that.
    pub fn fail(&mut self, error: Error) -> Error {
        self.failure.get_or_insert(error).clone()
    }

    /// Like [`Write::write`].
    pub fn write_some(&mut self, bytes: &[u8]) -> Result<usize> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let mut splitter = std::mem::take(&mut self.splitter);
        let taken = splitter.take(bytes, |piece| Ok(self.take_piece(piece)?));
        self.splitter = splitter;
        taken.map_err(|cause| {
            let what = format_args!("cannot write {}", self.container.label());
            self.failure.insert(Error::io(what, cause)).clone()
        })
    }

    fn take_outcome(&mut self, outcome: Result<()>) -> Result<()> {
        if let Err(error) = outcome {
            self.failure.get_or_insert(error);
        }
        self.failure.clone().map_or(Ok(()), Err)?;
        self.stored += 1;
        Ok(())
    }

    fn take_piece(&mut self, piece: Piece) -> Result<()> {
        if let Some(kind) = piece.starts {
            self.next_name.kind = kind;
        }
        let offset = self.open_len;
        self.append(piece.bytes)?;
        self.add_to_excerpt(&piece, offset);
        if piece.ends_segment {
            let part = self.close_part()?;
            self.parts.push(part);
        }
        Ok(())
    }

    fn add_to_excerpt(&mut self, piece: &Piece, offset: u64) {
        let Some(topic) = piece.topic else {
            return;
        };
        let Part { volumes, excerpts } = &mut self.open_part;
        let goes_on = excerpts.last().is_some_and(|last| {
            (last.topic, last.offset + last.len) == (topic, offset)
                && !(piece.is_header && last.len >= EXCERPT_TARGET)
        });
        if !goes_on {
            excerpts.push(Excerpt {
                offset,
                len: 0,
                topic,
                checksum: 0,
                copy: None,
            });
        }
        let excerpt = excerpts.last_mut().expect("there is one by now");
        let len = piece.bytes.len() as u64;
        excerpt.checksum = join(excerpt.checksum, crc32(piece.bytes), len);
        excerpt.len += len;
        let first = volumes.first().map(|it| it.name);
        let part = first.or(self.open_volume.as_ref().map(|it| it.name));
        let key = (part.expect("the piece is in a volume"), excerpt.offset);
        self.room_to_hold = self.room_to_hold.saturating_sub(len);
        if self.room_to_hold > 0 {
            self.held.entry(key).or_default().extend(piece.bytes);
        } else {
            self.held.remove(&key);
        }
    }

    fn append(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let mut volume = match self.open_volume.take() {
                Some(volume) => volume,
                None => self.start_volume()?,
            };
            let room = (self.volume_size - volume.len).min(bytes.len() as u64);
            let (now, later) = bytes.split_at(room as usize);
            volume.file.write_all(now).map_err(|cause| {
                let label = self.container.label();
                Error::io(format_args!("cannot write {label}{}", volume.name), cause)
            })?;
            volume.hasher.update(now);
            (volume.len, self.open_len, bytes) = (volume.len + room, self.open_len + room, later);
            if volume.len == self.volume_size {
                self.close_volume(volume)?;
            } else {
                self.open_volume = Some(volume);
            }
        }
        Ok(())
    }

    fn start_volume(&mut self) -> Result<OpenVolume> {
        let name = self.next_name;
        self.next_name.number += 1;
        lock(&self.unreleased).push(name);
        Ok(OpenVolume {
            file: self.container.create(&name.to_string(), self.volume_size)?,
            name,
            len: 0,
            hasher: blake3::Hasher::new(),
        })
    }

    fn close_volume(&mut self, volume: OpenVolume) -> Result<()> {
        let OpenVolume {
            file, name, len, ..
        } = volume;
        let hash = volume_hash(&volume.hasher);
        self.open_part.volumes.push(Volume { name, len, hash });
        // An upload holds its volume in memory.
        let depth = (self.context.memory / 4 / len).clamp(1, MOST_UNDER_WAY as u64);
        while !self.under_way.has_room(depth as usize)
            && let Some(outcome) = self.under_way.pop()
        {
            self.take_outcome(outcome)?;
        }
        self.under_way.push(move || file.commit());
        Ok(())
    }

    fn close_part(&mut self) -> Result<Part> {
        if let Some(volume) = self.open_volume.take() {
            self.close_volume(volume)?;
        }
        self.open_len = 0;
        Ok(std::mem::take(&mut self.open_part))
    }
}

impl Write for VolumeWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.write_some(bytes)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for VolumeWriter {
    /// A volume that arrived after the removal would stay.
    fn drop(&mut self) {
        while self.under_way.pop().is_some() {}
    }
}

/// Tries to delete each of `names`, and gives the first failure. It gives up soon after that.
pub fn remove_all(container: &dyn Container, names: Vec<String>) -> Result<()> {
    const AT_ONCE: usize = 8;
    let pool = Pool::shared("remover", AT_ONCE);
    for names in names.chunks(4 * AT_ONCE) {
        let outcomes = pool.map(names.iter().collect(), |name| container.remove(name));
        outcomes.into_iter().collect::<Result<()>>()?;
    }
    Ok(())
}
