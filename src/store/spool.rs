//! A temporary copy of all or some of an archive.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::read_at::ReadAt;
use crate::model::error::{Error, Result};
use crate::model::name::escape_path;
use crate::runtime::locks::lock;
use crate::sys;

/// Bytes are read back at the positions that they had in the archive, with zeros between them. The
/// file has no name, and is made when the first bytes come.
pub struct Spool {
    directory: PathBuf,
    state: Mutex<SpoolFile>,
}

#[derive(Default)]
struct SpoolFile {
    file: Option<Arc<File>>,
    file_len: u64,
    /// By position in the archive: the place in the file, and the length.
    stretches: BTreeMap<u64, (u64, u64)>,
}

impl Default for Spool {
    fn default() -> Self {
        Self::within(sys::files::temporary_directory())
    }
}

impl Spool {
    pub fn within(directory: PathBuf) -> Self {
        Self {
            directory,
            state: Mutex::default(),
        }
    }

    /// Keeps `bytes` as those at `position`, unless something has been kept from there.
    pub fn keep(&self, bytes: &[u8], position: u64) -> Result<()> {
        self.write(bytes, position).map_err(|cause| {
            let directory = escape_path(&self.directory);
            let what = format_args!(
                "cannot write a temporary file in {directory} (set TMPDIR to change that)"
            );
            Error::io(what, cause).at(&self.directory)
        })
    }

    fn write(&self, bytes: &[u8], position: u64) -> io::Result<()> {
        let SpoolFile {
            file,
            file_len,
            stretches,
        } = &mut *lock(&self.state);
        let before = stretches.range_mut(..=position).next_back();
        if before
            .as_ref()
            .is_some_and(|(start, (_, len))| position < **start + *len)
        {
            return Ok(());
        }
        let file = match file {
            Some(file) => file,
            None => file.insert(Arc::new(sys::files::create_temporary(&self.directory)?)),
        };
        sys::write_at(&**file, bytes, *file_len)?;
        let added = bytes.len() as u64;
        match before {
            Some((start, (place, len)))
                if (start + *len, *place + *len) == (position, *file_len) =>
            {
                *len += added
            }
            _ => _ = stretches.insert(position, (*file_len, added)),
        }
        *file_len += added;
        Ok(())
    }

    /// Whether the byte at `position` has been kept.
    pub fn holds(&self, position: u64) -> bool {
        let state = lock(&self.state);
        let before = state.stretches.range(..=position).next_back();
        before.is_some_and(|(start, (_, len))| position < start + len)
    }

    /// The room that a copy of what is kept takes.
    pub fn bytes_kept(&self) -> u64 {
        lock(&self.state).file_len
    }

    /// Where the last bytes that were kept end.
    pub fn end(&self) -> u64 {
        let state = lock(&self.state);
        state
            .stretches
            .last_key_value()
            .map_or(0, |(start, (_, len))| start + len)
    }
}

impl ReadAt for Spool {
    fn size(&self) -> io::Result<u64> {
        Ok(self.end())
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let state = lock(&self.state);
        let wanted = buffer.len() as u64;
        if let Some((start, &(place, len))) = state.stretches.range(..=position).next_back()
            && position < start + len
        {
            let (file, skipped) = (state.file.clone(), position - start);
            drop(state);
            let buffer = &mut buffer[..wanted.min(len - skipped) as usize];
            return (file.expect("it has been written")).read_at(buffer, place + skipped);
        }
        let next = state.stretches.range(position..).next();
        let zeros = next.map_or(wanted, |(start, _)| wanted.min(start - position)) as usize;
        buffer[..zeros].fill(0);
        Ok(zeros)
    }

    fn reads_at_once(&self) -> usize {
        1
    }
}

#[cfg(test)]
#[test]
fn bytes_come_back_where_they_were() {
    let spool = Spool::default();
    for (bytes, position) in [("fg", 5), ("b", 1), ("c", 2), ("xx", 5), ("h", 7)] {
        spool.keep(bytes.as_bytes(), position).unwrap();
    }
    let mut bytes = [9; 8];
    super::read_at::fill(&mut bytes, |rest, done| spool.read_at(rest, done)).unwrap();
    assert_eq!((&bytes, spool.end()), (b"\0bc\0\0fgh", 8));
}
