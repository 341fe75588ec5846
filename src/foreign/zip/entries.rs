//! From the central directory's records to entries, and back.

use std::sync::Arc;

use jiff::tz::TimeZone;

use super::extra;
use super::numbers::number;
use super::records::{Record, attribute, flag, system};
use super::time;
use crate::model::entry::{Entry, EntryKind, Owner};

/// All but a symbolic link's target, which is its data. `name` is from [`name_of`](super::names::name_of).
pub fn entry_of(record: &Record, name: &[u8], path: Vec<u8>, zone: &TimeZone) -> Entry {
    let has_mode = record.is_from_unix() && record.attributes >> 16 != 0;
    let says_directory = if has_mode {
        record.attributes & attribute::TYPE == attribute::DIRECTORY
    } else {
        record.attributes & attribute::DOS_DIRECTORY != 0
    };
    // Any other type is a file: what zip reads from a pipe is marked as a FIFO.
    let (kind, usual_mode) = match record.attributes & attribute::TYPE {
        _ if record.size == 0 && says_directory || name.ends_with(b"/") => {
            (EntryKind::Directory, 0o755)
        }
        attribute::SYMLINK if has_mode => (EntryKind::Symlink, 0o777),
        _ if record.attributes & attribute::READ_ONLY != 0 => (EntryKind::File, 0o444),
        _ => (EntryKind::File, 0o644),
    };
    let mode = (record.attributes >> 16 & 0o7777) as u16;
    let mut entry = Entry::new(path, kind, if has_mode { mode } else { usual_mode });
    entry.modified = time::read(record, zone);
    entry.owner = owner_of(record).map(Arc::new);
    if kind == EntryKind::File {
        (entry.size, entry.checksum) = (record.size, record.checksum);
    }
    entry
}

/// The field has a version, and then two numbers, each after its length.
fn owner_of(record: &Record) -> Option<Owner> {
    let mut field = extra::find(&record.extra, extra::UNIX_OWNER)?.strip_prefix(&[1])?;
    let mut next = || {
        let len = *field.split_off_first().filter(|&&len| len <= 8)?;
        match number(field.split_off(..usize::from(len))?) {
            // -1, for none, in 64 bits.
            u64::MAX => Some(u32::MAX),
            value => u32::try_from(value).ok(),
        }
    };
    Some(Owner {
        uid: next()?,
        gid: next()?,
        user: Vec::new(),
        group: Vec::new(),
    })
}

/// All but what depends on the coding of the data.
pub fn record_of(entry: &Entry, zone: &TimeZone) -> Record {
    let (kind, suffix) = match entry.kind {
        EntryKind::Directory => (attribute::DIRECTORY | attribute::DOS_DIRECTORY, &b"/"[..]),
        EntryKind::Symlink => (attribute::SYMLINK, &b""[..]),
        _ => (attribute::FILE, &b""[..]),
    };
    let is_unicode = !entry.path.is_ascii() && str::from_utf8(&entry.path).is_ok();
    let mut record = Record {
        system: system::UNIX,
        flags: if is_unicode { flag::UTF8 } else { 0 },
        size: entry
            .target()
            .map_or(entry.size, |target| target.len() as u64),
        attributes: kind | entry.mode() << 16,
        name: [&entry.path, suffix].concat(),
        ..Record::default()
    };
    time::write(&mut record, entry.modified, zone);
    if let Some(Owner { uid, gid, .. }) = entry.owner() {
        let numbers = [
            (1, 1),
            (4, 1),
            ((*uid).into(), 4),
            (4, 1),
            ((*gid).into(), 4),
        ];
        extra::push(&mut record.extra, extra::UNIX_OWNER, &numbers);
    }
    record
}
