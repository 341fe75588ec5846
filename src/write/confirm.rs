//! Deciding whether what was read of a file is a true copy.
//!
//! The copy is true if the file's stamp is still the one that was taken when it was opened, or if a
//! second read gives the same bytes, since between the two reads the file began with just those.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender, unbounded};

use super::options::CreateOptions;
use super::serial_read::{DataOrHole, SerialRead};
use crate::format::checksum;
use crate::format::records::Record;
use crate::model::entry::{EntryKind, EntryStatus};
use crate::model::error::{Result, describe, plural};
use crate::model::name::{self, escape};
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::location::{Cursor, Location};
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall};

/// How an entry is marked, and why.
pub type Trouble = (EntryStatus, Box<str>);

pub fn incomplete(why: impl Into<Box<str>>) -> Trouble {
    (EntryStatus::Incomplete, why.into())
}

pub fn unreadable(cause: SysError) -> Trouble {
    match cause {
        SysError::NotFound => incomplete("it vanished before it could be read"),
        SysError::SymlinkLoop | SysError::NotADirectory => replaced(),
        _ => incomplete(format!("cannot read it: {}", describe(cause))),
    }
}

pub fn replaced() -> Trouble {
    incomplete("it was replaced before it could be read")
}

fn shrank() -> Trouble {
    incomplete("it shrank while it was being read")
}

pub fn has_wrong_size() -> Trouble {
    incomplete("it is not as long as it claims")
}

/// A file with the status that it had just after it was opened.
pub struct OpenFile {
    pub file: SourceFile,
    pub status: Status,
    pub skips_holes: bool,
}

impl OpenFile {
    /// Opens the last component of `path` in `parent`.
    pub fn new(
        cursor: &mut Cursor,
        parent: &Arc<Location>,
        path: &[u8],
        options: &CreateOptions,
    ) -> Syscall<Self> {
        let directory = cursor.open(parent)?;
        let file = SourceFile::open(
            directory,
            name::split(path).1,
            parent.symlinks(options.symlinks()),
        )?;
        let status = file.status()?;
        let skips_holes = options.skips_holes(&status);
        Ok(Self {
            file,
            status,
            skips_holes,
        })
    }

    /// Like `new`, for what was a regular file when it was seen. Gives `None`, with a notice, if it has
    /// vanished and `options` allow that.
    pub fn regular(
        cursor: &mut Cursor,
        parent: &Arc<Location>,
        path: &[u8],
        context: &Context,
        options: &CreateOptions,
    ) -> Result<Option<Self>, Trouble> {
        match Self::new(cursor, parent, path, options) {
            Ok(open) if open.status.is(EntryKind::File) => Ok(Some(open)),
            Ok(_) => Err(replaced()),
            Err(SysError::NotFound) if options.ignore_missing => {
                let message = format_args!("{} vanished before it could be read", escape(path));
                context.warn(WarningKind::Notice, Some(path), message);
                Ok(None)
            }
            Err(cause) => Err(unreadable(cause)),
        }
    }

    /// Passes the content to `take`, and gives the verdict on it. The outer error is that of `take`.
    ///
    /// A file that has not grown may yet hold more than it claims, as those of `/proc` do, and is followed
    /// up to `longest`. One that has grown is not followed, since it might never end.
    pub fn read_all(
        &self,
        context: &Context,
        path: &[u8],
        longest: u64,
        mut take: impl FnMut(DataOrHole) -> Result<()>,
    ) -> Result<Result<(), Trouble>> {
        let size = self.status.stamp.size;
        let mut content = SerialRead::new(&self.file, self.skips_holes);
        let mut read = content.pass_on(size, &mut take)?;
        let has_same_size = || Status::of(&self.file).is_ok_and(|now| now.stamp.size == size);
        if read.is_ok() && content.len == size && !self.skips_holes && has_same_size() {
            read = content.pass_on(longest, take)?;
        }
        Ok(match read {
            Err(cause) => Err(unreadable(cause)),
            Ok(()) if content.len > size && content.len == longest => Err(has_wrong_size()),
            Ok(()) => self.confirm(context, path, content.len, content.checksum),
        })
    }

    /// The verdict on a file that has been read up to its size, and had `checksum`.
    pub fn conclude(&self, context: &Context, path: &[u8], checksum: u32) -> Result<(), Trouble> {
        if self.is_longer_than_it_claims() {
            Err(has_wrong_size())
        } else {
            self.confirm(context, path, self.status.stamp.size, checksum)
        }
    }

    /// Checks that it began with the `len` bytes of `checksum`, and warns if it has more by now.
    pub fn confirm(
        &self,
        context: &Context,
        path: &[u8],
        len: u64,
        checksum: u32,
    ) -> Result<(), Trouble> {
        let stamp = || {
            Status::of(&self.file)
                .map(|status| status.stamp)
                .map_err(unreadable)
        };
        let (before, now) = (self.status.stamp, stamp()?);
        // The files of `/proc` get new times and numbers whenever the kernel makes them again.
        if now == before || before.size == 0 && now.size == 0 && self.file.is_synthetic() {
            return Ok(());
        } else if len.min(now.size) < before.size {
            return Err(shrank());
        }
        let mut again = SerialRead::new(&self.file, self.skips_holes);
        while again.next_before(len).map_err(unreadable)?.is_some()
            && context.check_cancelled().is_ok()
        {}
        let size = stamp()?.size;
        if (again.len, again.checksum) != (len, checksum) || size < len {
            return Err((
                EntryStatus::Changed,
                "it changed while it was being read".into(),
            ));
        } else if size > len {
            let (name, stored) = (escape(path), plural(len, "byte"));
            let message = format_args!(
                "{name} grew while it was being read; it is stored with its first {stored}"
            );
            context.warn(WarningKind::Unreadable, Some(path), message);
        }
        Ok(())
    }

    /// Why there was less to read than its size promised.
    pub fn explain_short_read(&self) -> Trouble {
        match Status::of(&self.file) {
            Ok(now) if now.stamp == self.status.stamp => has_wrong_size(),
            Ok(_) => shrank(),
            Err(cause) => unreadable(cause),
        }
    }

    /// Whether it has bytes beyond its size, although it has not grown.
    fn is_longer_than_it_claims(&self) -> bool {
        let stamp = self.status.stamp;
        // A file of the greatest size cannot be read at its end.
        self.file.read(stamp.size, &mut [0], false) == Ok(1)
            && Status::of(&self.file).is_ok_and(|now| now.stamp == stamp)
    }
}

/// One part's share in a file that several workers read. All read through one descriptor, so the
/// file may be renamed or removed meanwhile.
#[derive(Clone)]
pub struct SplitFile {
    pub open: Arc<OpenFile>,
    sender: Sender<PartChecksum>,
    receiver: Receiver<PartChecksum>,
}

struct PartChecksum {
    start: u64,
    len: u64,
    /// `None` if the part could not be read.
    checksum: Option<u32>,
}

impl SplitFile {
    pub fn new(open: OpenFile) -> Self {
        let (sender, receiver) = unbounded();
        let open = Arc::new(open);
        Self {
            open,
            sender,
            receiver,
        }
    }

    /// Takes note of a part that has been read. The last part waits for the others, whose jobs
    /// began before its own, and then gives the verdict on the whole file.
    pub fn conclude(self, context: &Context, record: &Record) -> Result<(), Trouble> {
        let (
            Self {
                open,
                sender,
                receiver,
            },
            entry,
        ) = (self, &record.entry);
        _ = sender.send(PartChecksum {
            start: record.start,
            len: entry.size,
            checksum: entry.is_whole().then_some(entry.checksum),
        });
        drop(sender);
        if !record.closes {
            return Ok(());
        }
        let mut parts: Vec<_> = receiver.iter().collect();
        parts.sort_unstable_by_key(|part| part.start);
        let join =
            |so_far, part: &PartChecksum| Some(checksum::join(so_far, part.checksum?, part.len));
        match parts.iter().try_fold(0, join) {
            // The part that could not be read has marked the entry.
            None => Ok(()),
            Some(checksum) => open.conclude(context, &entry.path, checksum),
        }
    }
}
