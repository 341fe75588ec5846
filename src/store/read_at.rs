//! Bytes that can be read at any position.

use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::sync::Arc;

use crate::sys;

/// A place that holds an archive, and that several threads can read at once, at any position.
///
/// Files and memory are such places. The bytes must not change while the archive is open, though
/// more may be added at the end.
///
/// ```
/// use hufpack::{Archive, ArchiveWriter, CreateOptions, Entry, Settings};
///
/// let mut writer = ArchiveWriter::new(Vec::new(), &CreateOptions::new())?;
/// writer.add(Entry::file("greeting"), &b"hello, world"[..])?;
/// let archive = Archive::from_store(writer.finish()?.0, "memory", &Settings::new())?;
///
/// let mut word = [0; 5];
/// archive.read_at(&archive.entry("greeting")?, &mut word, 7)?;
/// assert_eq!(&word, b"world");
/// # Ok::<(), hufpack::Error>(())
/// ```
pub trait ReadAt: Send + Sync {
    /// The number of bytes. It is asked for once, when the archive is opened.
    ///
    /// # Errors
    ///
    /// An error ends the opening.
    fn size(&self) -> io::Result<u64>;

    /// Reads from `position` into `buffer`, and returns the length read. That may be less than was
    /// asked for, but is 0 only at the end.
    ///
    /// # Errors
    ///
    /// [`Interrupted`](io::ErrorKind::Interrupted) is retried. The system's `EIO` counts as damage
    /// to the sectors that give it. Any other error ends the operation.
    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize>;

    /// How many reads should be under way at once to hide the wait for each, if that is more than
    /// one for each thread. The default suits a server.
    fn reads_at_once(&self) -> usize {
        8
    }
}

impl ReadAt for File {
    /// Moves the file's position to its end, since a device has no other way to tell its size.
    fn size(&self) -> io::Result<u64> {
        (&mut &*self).seek(SeekFrom::End(0))
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        Ok(sys::read_at(self, buffer, position)?)
    }

    fn reads_at_once(&self) -> usize {
        1
    }
}

impl ReadAt for [u8] {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        io::Read::read(
            &mut &self[position.min(self.len() as u64) as usize..],
            buffer,
        )
    }

    fn reads_at_once(&self) -> usize {
        1
    }
}

macro_rules! read_through {
    ($([$($generics:tt)*] $holder:ty,)*) => {$(
        impl<$($generics)*> ReadAt for $holder {
            fn size(&self) -> io::Result<u64> {
                (**self).size()
            }

            fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
                (**self).read_at(buffer, position)
            }

            fn reads_at_once(&self) -> usize {
                (**self).reads_at_once()
            }
        }
    )*};
}

read_through! {
    [] Vec<u8>,
    [T: ReadAt + ?Sized] &T,
    [T: ReadAt + ?Sized] Box<T>,
    [T: ReadAt + ?Sized] Arc<T>,
}

/// Calls `read` with what is left of `buffer` and the length so far, until it is full or the input
/// ends. Returns the length read.
pub(crate) fn fill(
    buffer: &mut [u8],
    mut read: impl FnMut(&mut [u8], u64) -> io::Result<usize>,
) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match read(&mut buffer[filled..], filled as u64) {
            Ok(0) => break,
            Ok(len) => filled = buffer.len().min(filled + len),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(filled)
}
