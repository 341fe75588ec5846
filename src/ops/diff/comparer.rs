//! What workers do: compare one entry's content and metadata with a file's.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, Mutex};

use crate::model::entry::{Entry, EntryKind, LinkKey};
use crate::model::error::{Result, describe, grouped};
use crate::model::name::{self, escape};
use crate::ops::extract::ExtractOptions;
use crate::read::content::scatter::{Content, Pieced, Sink};
use crate::runtime::buffer::Buffer;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::lock;
use crate::sys::attributes::Subject;
use crate::sys::directory::Symlinks;
use crate::sys::location::{Cursor, Location};
use crate::sys::owners::OwnerNumbers;
use crate::sys::source::SourceFile;
use crate::sys::status::{Identity, Status};
use crate::sys::{Errno, Syscall};

pub struct Comparer {
    context: Arc<Context>,
    /// `None` if owners are not compared.
    owners: Option<OwnerNumbers>,
    /// For each segment and link number, the first of its names seen and the file that it is.
    links: Mutex<HashMap<LinkKey, (Identity, Vec<u8>)>>,
}

#[derive(Default)]
pub struct Local {
    cursor: Cursor,
    buffer: Buffer,
}

/// What the pieces of a file have shown.
#[derive(Default)]
pub struct Compared {
    ranges: Vec<Range<u64>>,
    differs: bool,
    failure: Option<Errno>,
}

impl Sink for Comparer {
    type Target = Arc<Location>;
    type Open = Mutex<Compared>;
    type Local = Local;

    fn write(
        &self,
        local: &mut Local,
        file: Pieced<Self>,
        position: u64,
        bytes: &[u8],
    ) -> Result<()> {
        let name = name::split(&file.entry.path).1;
        let is_same = local.cursor.open(file.target).and_then(|directory| {
            match Status::at(directory, name)?.is(EntryKind::File) {
                true => has_bytes(
                    &SourceFile::open(directory, name, Symlinks::Refuse)?,
                    position,
                    bytes,
                    &mut local.buffer,
                ),
                false => Ok(false),
            }
        });
        let mut compared = lock(file.open);
        compared
            .ranges
            .push(position..position + bytes.len() as u64);
        compared.differs |= is_same == Ok(false);
        compared.failure = compared.failure.or(is_same.err());
        Ok(())
    }

    fn close(
        &self,
        local: &mut Local,
        entry: &Entry,
        parent: Arc<Location>,
        content: Content<Self::Open>,
    ) -> Result<()> {
        if !entry.is_whole() {
            return Ok(());
        }
        let directory = local.cursor.open(&parent);
        match directory
            .and_then(|directory| self.differences(directory, entry, content, &mut local.buffer))
        {
            Ok(differences) if differences.is_empty() => {}
            Ok(differences) => self.differ(entry, differences.join("; ")),
            Err(Errno::NOENT | Errno::NOTDIR) => self.differ(entry, "only in the archive"),
            Err(cause) => self.differ(
                entry,
                format_args!("cannot be compared: {}", describe(cause)),
            ),
        }
        self.context.count_entry(entry);
        Ok(())
    }
}

impl Comparer {
    pub fn new(context: &Arc<Context>, options: &ExtractOptions) -> Self {
        Self {
            context: Arc::clone(context),
            owners: options
                .same_owner
                .then(|| OwnerNumbers::new(options.numeric_owner)),
            links: Mutex::default(),
        }
    }

    pub fn differ(&self, entry: &Entry, how: impl Display) {
        self.context.warn(
            WarningKind::Different,
            Some(&entry.path),
            format_args!("{}: {how}", entry.label()),
        );
    }

    fn differences(
        &self,
        directory: BorrowedFd,
        entry: &Entry,
        content: Content<Mutex<Compared>>,
        buffer: &mut Buffer,
    ) -> Syscall<Vec<String>> {
        let name = name::split(&entry.path).1;
        let status = Status::at(directory, name)?;
        let mut found = Vec::new();
        let mut note = |what: &str, stored: &dyn Display, on_disk: &dyn Display| {
            found.push(format!(
                "{what} differs ({stored} in the archive, {on_disk} on the disk)"
            ));
        };
        if !status.is(entry.kind) {
            note("kind", &entry.kind.noun(), &status.noun());
            return Ok(found);
        }
        let has_size = entry.kind != EntryKind::File || entry.size == status.stamp.size;
        if !has_size {
            note("size", &grouped(entry.size), &grouped(status.stamp.size));
        }
        if entry.mode != status.mode && entry.kind != EntryKind::Symlink {
            note(
                "mode",
                &format_args!("{:o}", entry.mode),
                &format_args!("{:o}", status.mode),
            );
        }
        let owner = self
            .owners
            .as_ref()
            .zip(entry.owner())
            .map(|(owners, owner)| owners.get(owner));
        if let Some((uid, gid)) = owner.filter(|&owner| owner != (status.uid, status.gid)) {
            note(
                "owner",
                &format_args!("{uid}:{gid}"),
                &format_args!("{}:{}", status.uid, status.gid),
            );
        }
        if let Some(stored) = entry.target() {
            let on_disk = rustix::fs::readlinkat(directory, name, Vec::new())?;
            if stored != on_disk.as_bytes() {
                note("target", &escape(stored), &escape(on_disk.as_bytes()));
            }
        }
        let file = (entry.kind == EntryKind::File)
            .then(|| SourceFile::open(directory, name, Symlinks::Refuse))
            .transpose()?;
        let subject = file
            .as_ref()
            .map_or(Subject::Named(directory, name), |file| {
                Subject::Open(file.as_fd())
            });
        let mut attributes = entry.extras().attributes.clone();
        attributes.sort_unstable();
        let has_content = match &file {
            Some(file) if has_size => has_content(file, entry, content, buffer)?,
            _ => true,
        };
        let checks = [
            (has_content, "content differs"),
            (
                entry.modified == status.stamp.modified,
                "modification time differs",
            ),
            (
                entry.device().is_none_or(|device| device == status.device),
                "device number differs",
            ),
            (attributes == subject.read()?, "extended attributes differ"),
        ];
        found.extend(
            checks
                .into_iter()
                .filter(|(is_same, _)| !is_same)
                .map(|(_, how)| how.to_owned()),
        );
        if entry.link != 0 {
            let mut links = lock(&self.links);
            let first = links
                .entry((entry.segment, entry.link))
                .or_insert_with(|| (status.stamp.identity, entry.path.clone()));
            if first.0 != status.stamp.identity {
                found.push(format!(
                    "not a hard link to {} on the disk",
                    escape(&first.1)
                ));
            }
        }
        Ok(found)
    }
}

/// Bytes are compared this many at a time, which stay in the cache.
const STEP: usize = 128 << 10;

fn has_bytes(file: &SourceFile, position: u64, bytes: &[u8], buffer: &mut Buffer) -> Syscall<bool> {
    for (index, expected) in bytes.chunks(STEP).enumerate() {
        let found = buffer.at_least(expected.len());
        if file.read(position + (index * STEP) as u64, found, false)? < found.len()
            || found != expected
        {
            return Ok(false);
        }
    }
    Ok(true)
}

fn has_content(
    file: &SourceFile,
    entry: &Entry,
    content: Content<Mutex<Compared>>,
    buffer: &mut Buffer,
) -> Syscall<bool> {
    let Compared {
        mut ranges,
        differs,
        failure,
    } = match content {
        Content::Here(bytes) => return has_bytes(file, 0, bytes, buffer),
        Content::Written(compared) => std::mem::take(&mut *lock(&compared)),
    };
    if differs || failure.is_some() {
        return failure.map_or(Ok(false), Err);
    }
    // What no piece covered is a hole in the archive, and must be a hole or zeros on the disk.
    ranges.sort_unstable_by_key(|range| range.start);
    let mut position = 0;
    for next in ranges
        .into_iter()
        .chain(std::iter::once(entry.size..entry.size))
    {
        while let Some(data) = (position < next.start)
            .then(|| file.next_data(position..next.start))
            .flatten()
        {
            position = data.end.min(data.start + STEP as u64);
            if !has_bytes(
                file,
                data.start,
                &[0; STEP][..(position - data.start) as usize],
                buffer,
            )? {
                return Ok(false);
            }
        }
        position = next.end;
    }
    Ok(true)
}
