//! From a tar file's members to an archive's entries.

use std::collections::HashMap;
use std::fmt::Display;
use std::io::{BufRead, Read};
use std::path::Path;
use std::sync::Arc;

use super::Parsed;
use super::header::{self, flag};
use super::reader::{Member, Reader};
use super::sparse::{self, Ranges};
use crate::format::limits::{MAX_OWNER_NAME, MIN_BLOCK_SIZE};
use crate::format::records;
use crate::model::entry::{Entry, EntryKind, Extent, Owner, Timestamp};
use crate::model::error::Result;
use crate::model::name::{self, escape, fingerprint};
use crate::runtime::context::Context;
use crate::runtime::monitor::{Report, WarningKind};
use crate::sys::owners::OwnerNumbers;
use crate::write::{CreateOptions, Feed, PartSource, write_file};

/// A hard link repeats its file's attributes and extents, of which the feed sees nothing. So a batch
/// is ended once its links repeat this much, far short of what a reader takes ahead of a block.
const MAX_REPEATED_WEIGHT: u64 = 4 << 20;

/// Makes the file `archive` from the tar file that `input` gives, plain or in gzip, zstd or xz.
/// Messages call the input `label`.
///
/// What an archive has no place for is a problem in the [`Report`]. The options that choose and
/// read files on the disk do not apply.
///
/// # Errors
///
/// Fails, leaving nothing behind, if the input is not a tar file, or is cut short or damaged; and
/// as [`create`](crate::create) does.
pub fn from_tar(
    input: impl Read,
    label: impl Display,
    archive: impl AsRef<Path>,
    options: &CreateOptions,
) -> Result<Report> {
    let (context, label) = (crate::sys::context(&options.settings)?, label.to_string());
    let input = super::input::open(input, &label, &context)?;
    let mut importer = Importer {
        reader: Reader::new(input, &label, &context),
        context: &context,
        options,
        names: HashMap::new(),
        last_link: 0,
        repeated_weight: 0,
        last_owner: None,
        numbers: OwnerNumbers::new(false),
        has_shortened: false,
    };
    write_file(archive.as_ref(), Arc::clone(&context), options, |writer| {
        writer.feed(|feed| {
            while let Some(member) = importer.reader.next_member()? {
                importer.add(member, feed)?;
            }
            Ok(())
        })
    })
}

/// What is remembered of a stored path: enough to give its file another name.
struct Name {
    /// Of the path in the tar file, if more than dots and slashes were dropped from that.
    spelling: Option<[u8; 16]>,
    kind: EntryKind,
    link: u64,
    mode: u16,
    modified: Timestamp,
    owner: Option<Arc<Owner>>,
    /// At least the memory that its entry takes.
    weight: u64,
}

struct Importer<'a, R> {
    reader: Reader<'a, R>,
    context: &'a Context,
    options: &'a CreateOptions,
    /// By the stored path's fingerprint.
    names: HashMap<[u8; 16], Name>,
    last_link: u64,
    repeated_weight: u64,
    last_owner: Option<Arc<Owner>>,
    numbers: OwnerNumbers,
    has_shortened: bool,
}

impl<R: BufRead> Importer<'_, R> {
    fn report(&self, path: &[u8], complaint: impl Display) {
        let message = format_args!("{} {complaint}", escape(path));
        self.context.warn(WarningKind::Skipped, Some(path), message);
    }

    fn leave_out(&self, path: &[u8], why: impl Display) -> Result<()> {
        self.report(path, format_args!("is left out: {why}"));
        Ok(())
    }

    fn add(&mut self, member: Member, feed: &mut Feed) -> Result<()> {
        if member.path.contains(&0) {
            return self.leave_out(&member.path, "its path holds a zero byte");
        } else if member.header.flag() == flag::HARD_LINK {
            return self.add_hard_link(&member, feed);
        }
        let kind = match kind_of(&member) {
            Ok(kind) => kind,
            Err(why) => return self.leave_out(&member.path, why),
        };
        let entry = self.entry_of(&member, kind);
        let mut entry = entry.map_err(|complaint| self.reader.damage(complaint))?;
        let Member { path, keywords, .. } = member;
        let (size, ranges) = match kind {
            EntryKind::File => self.reader.layout(&member.header, keywords.sparse)?,
            _ => (0, Ranges::new()),
        };
        self.options.make_reproducible(&mut entry);
        if let Err(complaint) = records::check(&entry) {
            return self.leave_out(&path, complaint);
        }
        for why in keywords.attributes.apply(&mut entry, &self.numbers) {
            self.report(&path, format_args!("is stored without an ACL: {why}"));
        }
        if let Err(why) = records::check(&entry) {
            self.report(&path, format_args!("is stored without attributes: {why}"));
            entry.set_attributes(Vec::new());
        }
        if kind != EntryKind::File && self.reader.unread() > 0 {
            self.report(
                &path,
                "is stored without its incremental listing or other data",
            );
        }
        // A tar file does not say that a file has more names until they come.
        if kind != EntryKind::Directory {
            self.last_link += 1;
            entry.link = self.last_link;
        }
        let stored = sparse::total(&ranges);
        let extents = 2 * ranges.len() as u64 + stored / MIN_BLOCK_SIZE as u64 + 1;
        let weight = entry.weight() as u64 + extents * size_of::<Extent>() as u64;
        self.remember(&entry, &path, weight);
        feed.begin(entry, PartSource::Batch, stored)?;
        let mut position = 0;
        for range in ranges {
            feed.hole(range.start - position);
            let read = feed.read_all(&mut self.reader.by_ref().take(range.end - range.start))?;
            read.map_err(|cause| self.reader.failure(cause))?;
            position = range.end;
        }
        feed.hole(size - position);
        Ok(())
    }

    fn add_hard_link(&mut self, member: &Member, feed: &mut Feed) -> Result<()> {
        let (path, target) = (
            name::normalize(&member.path),
            name::normalize(&member.target),
        );
        let first = self.names.get(&fingerprint(&target.0));
        let Some(first) = first.filter(|first| first.link != 0) else {
            let target = escape(&member.target);
            let why = format_args!("it is a hard link to {target}, which is no earlier file");
            return self.leave_out(&member.path, why);
        };
        if self.reader.unread() > 0 {
            self.report(
                &member.path,
                "is stored as a hard link, without its own data",
            );
        }
        // GNU tar stores a file that it is given twice as a link to itself.
        if member.path == member.target {
            return Ok(());
        }
        // The rest was checked with the first name, from which a symbolic link gets its target.
        let mut entry = Entry::new(path.0, EntryKind::File, first.mode);
        if let Err(complaint) = records::check(&entry) {
            return self.leave_out(&member.path, complaint);
        }
        (entry.kind, entry.link) = (first.kind, first.link);
        (entry.modified, entry.owner) = (first.modified, first.owner.clone());
        let weight = first.weight;
        self.remember(&entry, &member.path, weight);
        if self.repeated_weight > MAX_REPEATED_WEIGHT {
            feed.flush()?;
            self.repeated_weight = 0;
        }
        self.repeated_weight += weight;
        feed.begin(entry, PartSource::FirstName, 0)
    }

    /// All but the attributes and the content.
    fn entry_of(&mut self, member: &Member, kind: EntryKind) -> Parsed<Entry> {
        let Member {
            header, keywords, ..
        } = member;
        let number = |given: Option<u32>, field| given.map_or_else(|| header.number(field), Ok);
        let text = |given: &Option<Vec<u8>>, field| match given {
            None if header.has_magic() => header.text(field).to_vec(),
            _ => given.clone().unwrap_or_default(),
        };
        let mode = (header.number::<u32>(header::MODE)? & 0o7777) as u16;
        let mut entry = Entry::new(name::normalize(&member.path).0, kind, mode);
        entry.modified = match keywords.modified {
            Some(time) => time.resolve(header.bsdtar_time()),
            None => Timestamp::new(header.number(header::MODIFIED)?, 0),
        };
        let mut owner = Owner {
            uid: number(keywords.uid, header::UID)?,
            gid: number(keywords.gid, header::GID)?,
            user: text(&keywords.user, header::USER),
            group: text(&keywords.group, header::GROUP),
        };
        for name in [&mut owner.user, &mut owner.group] {
            if name.len() > MAX_OWNER_NAME {
                name.clear();
                self.report(
                    &member.path,
                    "is stored without an owner's name that is over 255 bytes",
                );
            }
        }
        if self.last_owner.as_deref() != Some(&owner) {
            self.last_owner = Some(Arc::new(owner));
        }
        entry.owner.clone_from(&self.last_owner);
        if kind == EntryKind::Symlink {
            entry.extras_mut().target.clone_from(&member.target);
        } else if entry.device().is_some() {
            entry.extras_mut().device = (
                number(keywords.major, header::MAJOR)?,
                number(keywords.minor, header::MINOR)?,
            );
        }
        Ok(entry)
    }

    /// `spelled` is the entry's path as the tar file has it.
    fn remember(&mut self, entry: &Entry, spelled: &[u8], weight: u64) {
        let spelling = name::normalize(spelled).1.then(|| {
            let root = spelled.starts_with(b"/").then_some(&b""[..]);
            let parts = name::components(spelled).filter(|part| !matches!(*part, b"" | b"."));
            fingerprint(&Vec::from_iter(root.into_iter().chain(parts)).join(&b'/'))
        });
        if spelling.is_some() && !std::mem::replace(&mut self.has_shortened, true) {
            self.context.notice(
                "names are stored relative, without a leading / or anything up to a last ..",
            );
        }
        let name = Name {
            spelling,
            kind: entry.kind,
            link: entry.link,
            mode: entry.mode,
            modified: entry.modified,
            owner: entry.owner.clone(),
            weight,
        };
        let earlier = self.names.insert(fingerprint(&entry.path), name);
        if earlier.is_some_and(|earlier| earlier.spelling != spelling) {
            let stored = entry.label();
            let complaint =
                format_args!("is stored as {stored}, and so replaces a member of another name");
            self.report(spelled, complaint);
        }
    }
}

/// The error says why the member cannot be an entry.
fn kind_of(member: &Member) -> Result<EntryKind, String> {
    let (major, minor) = member.keywords.sparse.version;
    Ok(match member.header.flag() {
        _ if !matches!((major, minor), (0, 0 | 1) | (1, 0)) => {
            return Err(format!("its sparse form {major}.{minor} is unknown"));
        }
        // v7 has no other way to mark a directory.
        flag::FILE | flag::OLD_FILE if member.path.ends_with(b"/") => EntryKind::Directory,
        flag::FILE | flag::OLD_FILE | flag::CONTIGUOUS_FILE => EntryKind::File,
        flag::GNU_SPARSE if member.header.is_gnu() => EntryKind::File,
        flag::SYMLINK => EntryKind::Symlink,
        flag::CHARACTER_DEVICE => EntryKind::CharacterDevice,
        flag::BLOCK_DEVICE => EntryKind::BlockDevice,
        flag::DIRECTORY | flag::GNU_LISTED_DIRECTORY => EntryKind::Directory,
        flag::FIFO => EntryKind::Fifo,
        flag::GNU_VOLUME_LABEL => return Err("it is a volume's label".into()),
        flag::GNU_CONTINUATION => return Err("it starts in another volume".into()),
        other => return Err(format!("its type '{}' is unknown", escape(&[other]))),
    })
}
