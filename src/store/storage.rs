//! A store as one operation reads it.

use std::io;
use std::sync::Arc;

use super::archive_context::ArchiveContext;
use super::cached_ends::CachedEnds;
use super::fetch::FETCH_TARGET;
use super::folder::{Folder, LostBytes};
use super::read_at::{ReadAt, fill};
use crate::format::head::PartKind;
use crate::model::error::{Result, describe, grouped};
use crate::runtime::pool::Pool;
use crate::sys::SysError;

/// An archive, or the front of one, that can be read at any position.
#[derive(Clone)]
pub struct Storage {
    pub archive: Arc<ArchiveContext>,
    pub store: Arc<dyn ReadAt>,
    pub len: u64,
    /// The folder whose volumes the store shows, if it does.
    pub folder: Option<Arc<Folder>>,
}

impl Storage {
    /// All that `store` holds now.
    pub fn new(store: impl ReadAt + 'static, archive: &Arc<ArchiveContext>) -> Result<Self> {
        let store = CachedEnds::new(store).map_err(|cause| archive.read_failure(cause))?;
        let len = store.size().map_err(|cause| archive.read_failure(cause))?;
        Ok(Self {
            archive: Arc::clone(archive),
            store: Arc::new(store),
            len,
            folder: None,
        })
    }

    /// The segments of `folder`, which are the archive.
    pub fn of_folder(folder: &Arc<Folder>, archive: &Arc<ArchiveContext>) -> Self {
        Self {
            archive: Arc::clone(archive),
            store: Arc::clone(folder) as _,
            len: folder.end_of(PartKind::Segment),
            folder: Some(Arc::clone(folder)),
        }
    }

    /// The bytes that the archive takes, with a folder's packs.
    #[cfg(any(feature = "remote", feature = "mount"))]
    pub fn total_len(&self) -> u64 {
        (self.folder.as_ref()).map_or(self.len, |folder| folder.end_of(PartKind::Pack))
    }

    /// The same store, as if it ended at `len`.
    pub fn up_to(&self, len: u64) -> Self {
        Self {
            len,
            ..self.clone()
        }
    }

    /// Whether the byte at `position` comes from a folder's cache. Those around it may cost a request,
    /// so no more should be read there than is needed.
    pub fn is_cached(&self, position: u64) -> bool {
        (self.folder.as_ref()).is_some_and(|folder| folder.has_copy_of(position))
    }

    /// The stretch around `position` that reads as zeros because its volume has been found to lack it.
    pub fn lost_around(&self, position: u64) -> Option<std::ops::Range<u64>> {
        self.folder.as_ref()?.lost_around(position)
    }

    /// The same bytes, whose damage is reported to `archive`.
    pub fn reporting_to(&self, archive: &Arc<ArchiveContext>) -> Self {
        Self {
            archive: Arc::clone(archive),
            ..self.clone()
        }
    }

    /// The same bytes, of which a sector that cannot be read is an error, and not zeros.
    #[cfg(feature = "tar")]
    pub fn strict(&self) -> Self {
        self.reporting_to(&self.archive.silent_and_strict())
    }

    /// Whether each read waits for an answer, as from a server, so that reads should be few.
    pub fn is_distant(&self) -> bool {
        self.store.reads_at_once() > 1
    }

    fn reads_at_once(&self) -> usize {
        (self.archive.context).reads_at_once(self.store.reads_at_once())
    }

    /// The threads that read ahead.
    pub fn fetchers(&self) -> Pool {
        Pool::shared("fetcher", self.reads_at_once())
    }

    /// How many bytes may be read ahead.
    pub fn reach(&self) -> u64 {
        (self.reads_at_once() as u64 * FETCH_TARGET).min(self.archive.context.memory / 8)
    }

    /// Fills `buffer` as far as the archive goes, and returns the length read. Sectors that the
    /// device cannot give, and what a volume lacks, are reported and read as zeros, so that the rest
    /// can be saved.
    pub fn read_at(&self, buffer: &mut [u8], position: u64) -> Result<usize> {
        const SECTOR: u64 = 4096;
        let read =
            |buffer: &mut [u8], at| fill(buffer, |rest, done| self.read_some(rest, at + done));
        let len = self.len.saturating_sub(position).min(buffer.len() as u64) as usize;
        match read(&mut buffer[..len], position) {
            Err(cause) if Self::is_bad_sector(&cause) => {}
            result => return result.map_err(|cause| self.archive.read_failure(cause)),
        }
        let mut done = 0;
        while done < len {
            let at = position + done as u64;
            let sector = &mut buffer[done..len.min(done + (SECTOR - at % SECTOR) as usize)];
            sector.fill(0);
            if let Err(cause) = read(sector, at) {
                if !Self::is_bad_sector(&cause) {
                    return Err(self.archive.read_failure(cause));
                }
                let (start, cause) = (at - at % SECTOR, describe(cause));
                let message = format!(
                    "the sector at byte {} cannot be read: {cause}",
                    grouped(start)
                );
                self.archive.damage(start, message)?;
            }
            done += sector.len();
        }
        Ok(len)
    }

    fn read_some(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let lost = match self.store.read_at(buffer, position) {
            Ok(len) => return Ok(len),
            Err(cause) => cause.downcast::<LostBytes>()?,
        };
        self.archive.damage(lost.volume_start, lost.message)?;
        let len = lost.len.min(buffer.len() as u64) as usize;
        buffer[..len].fill(0);
        Ok(len)
    }

    pub fn is_bad_sector(cause: &io::Error) -> bool {
        SysError::of(cause) == Some(SysError::DeviceFault)
    }

    /// Up to `len` bytes from `position`.
    pub fn bytes_at(&self, position: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        let read = self.read_at(&mut bytes, position)?;
        bytes.truncate(read);
        Ok(bytes)
    }
}

#[cfg(test)]
#[test]
fn only_eio_counts_as_damage() {
    /// Reading its first sector fails with `EIO`, and any other with this.
    struct Failing(SysError);
    impl ReadAt for Failing {
        fn size(&self) -> io::Result<u64> {
            Ok(8192)
        }

        fn read_at(&self, _: &mut [u8], position: u64) -> io::Result<usize> {
            Err(if position == 0 {
                SysError::DeviceFault
            } else {
                self.0
            }
            .into())
        }
    }
    let read = |cause| {
        let archive = Arc::new(ArchiveContext::new(
            crate::sys::context(&Default::default())?,
            "a",
        ));
        let bytes = Storage::new(Failing(cause), &archive)?.bytes_at(0, 8192);
        bytes.map(|_| archive.damage_count())
    };
    assert_eq!(read(SysError::DeviceFault).unwrap(), 2);
    let error = read(SysError::TimedOut).unwrap_err();
    assert_eq!(error.io_kind(), io::ErrorKind::TimedOut);
}
