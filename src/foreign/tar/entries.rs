//! From a tar file's members to entries.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::header::{self, flag};
use super::open::TarInput;
use super::reader::{Member, Reader};
use crate::foreign::filter::MemberFilter;
use crate::foreign::input::Parsed;
use crate::format::limits::MAX_OWNER_NAME;
use crate::format::records;
use crate::model::entry::{Entry, EntryKind, EntryStatus, Owner, Timestamp};
use crate::model::error::Result;
use crate::model::member::{MemberSink, Ranges};
use crate::model::name::{Fingerprint, escape, fingerprint};
use crate::sys::owners::OwnerNumbers;

/// The hard links that were wanted and could not be added, because their content had gone by: the
/// first name was not wanted, or the sink has no links.
#[derive(Default)]
pub struct UnresolvedLinks {
    /// By link number, which is the same in every reading of one tar file.
    pub paths: BTreeMap<u64, Vec<Vec<u8>>>,
    /// The greatest link number in use.
    pub last_link: u64,
}

/// Gives the wanted members of `input` to `sink`.
pub fn read(
    input: Box<dyn TarInput + '_>,
    filter: &mut MemberFilter,
    sink: &mut dyn MemberSink,
) -> Result<UnresolvedLinks> {
    let mut importer = Importer {
        reader: Reader::new(input, filter.label, filter.context, filter.oddity_kind()),
        filter,
        sink,
        names: HashMap::default(),
        unresolved: UnresolvedLinks::default(),
        owners: HashSet::default(),
        numbers: OwnerNumbers::new(false),
    };
    if let Err(error) = importer.add_all() {
        importer.filter.tolerate_damage(error)?;
    }
    let Importer {
        names,
        mut unresolved,
        ..
    } = importer;
    // A later member may have taken such a link's name.
    unresolved.paths.retain(|&link, paths| {
        paths.retain(|path| names[&fingerprint(path)].link == link);
        paths.sort();
        paths.dedup();
        !paths.is_empty()
    });
    Ok(unresolved)
}

/// What is remembered of a path: enough to give its file another name.
#[derive(Clone)]
struct LinkTarget {
    kind: EntryKind,
    link: u64,
    mode: u16,
    size: u64,
    modified: Timestamp,
    owner: Option<Arc<Owner>>,
    /// Whether the sink has it.
    is_added: bool,
}

struct Importer<'a, 'b> {
    reader: Reader<'a>,
    filter: &'a mut MemberFilter<'b>,
    sink: &'a mut dyn MemberSink,
    /// By the path's fingerprint.
    names: HashMap<Fingerprint, LinkTarget>,
    unresolved: UnresolvedLinks,
    /// Members with one owner share its memory.
    owners: HashSet<Arc<Owner>>,
    numbers: OwnerNumbers,
}

impl Importer<'_, '_> {
    fn add_all(&mut self) -> Result<()> {
        while let Some(member) = self.reader.next_member()? {
            match member.header.flag() {
                flag::HARD_LINK => self.add_hard_link(&member)?,
                flag::GNU_VOLUME_LABEL => {
                    let (label, name) = (self.filter.label, escape(&member.path));
                    let message = format_args!("{label}: the volume's label {name} is left out");
                    self.filter.context.notice(message);
                }
                flag::SOLARIS_ACL => {
                    (self.filter).report(&member.path, "is stored without its Solaris ACL");
                }
                _ => match kind_of(&member) {
                    Ok(kind) => self.add(member, kind)?,
                    Err(why) => self.filter.leave_out(&member.path, why),
                },
            }
        }
        Ok(())
    }

    fn add(&mut self, mut member: Member, kind: EntryKind) -> Result<()> {
        let (size, ranges) = match kind {
            EntryKind::File => {
                (self.reader).layout(&member.header, std::mem::take(&mut member.keywords.sparse))?
            }
            _ => (0, Ranges::new()),
        };
        let mut entry = match self.entry_of(&mut member, kind) {
            Ok(entry) => Entry { size, ..entry },
            Err(why) => {
                self.filter.leave_out(&member.path, why);
                return Ok(());
            }
        };
        // An owner that is not in the set yet has no other reference.
        if let Some(owner) = (entry.owner.as_ref()).filter(|owner| Arc::strong_count(owner) == 1) {
            (self.filter.memory).add_item::<Owner>(owner.user.len() + owner.group.len())?;
            self.owners.insert(Arc::clone(owner));
        }
        let path = &member.path;
        // A tar file does not say that a file has more names until they come.
        if kind != EntryKind::Directory {
            self.unresolved.last_link += 1;
            entry.link = self.unresolved.last_link;
        }
        let acl_complaints = member.keywords.attributes.apply(&mut entry, &self.numbers);
        for complaint in &acl_complaints {
            // It may quote a name that was looked up, and is now remembered as a user's and a group's.
            self.filter.memory.add_item::<Owner>(2 * complaint.len())?;
        }
        let key = fingerprint(&entry.path);
        let is_wanted = self.filter.admit(&entry, path, key)?;
        self.remember(&entry, key, is_wanted)?;
        if !is_wanted {
            return Ok(());
        }
        for oddity in &member.oddities {
            self.filter.report_oddity(path, oddity);
        }
        for why in acl_complaints {
            (self.filter).report(path, format_args!("is stored without an ACL: {why}"));
        }
        if let Err(why) = records::check(&entry) {
            (self.filter).report(path, format_args!("is stored without attributes: {why}"));
            entry.set_attributes(Vec::new());
        }
        if kind != EntryKind::File && self.reader.unread() > 0 {
            let complaint = "is stored without its incremental listing or other data";
            self.filter.report_oddity(path, complaint);
        }
        self.sink.begin(&entry, &ranges)?;
        if let Err(error) = self.copy(ranges) {
            self.filter.tolerate_damage(error)?;
            self.reader.give_up();
            entry.status = EntryStatus::Lost;
        }
        self.sink.end(&entry)
    }

    fn copy(&mut self, ranges: Ranges) -> Result<()> {
        for Range { mut start, end } in ranges {
            if self.sink.reads_in_place() {
                let stored = self.reader.position();
                let skipped = self.reader.skip_data(end - start);
                self.sink.place(start, stored..self.reader.position())?;
                skipped?;
                continue;
            }
            while start < end {
                let take = |bytes: &[u8]| self.sink.write(start, bytes);
                start += self.reader.pass_data(end - start, take)?;
            }
        }
        Ok(())
    }

    fn add_hard_link(&mut self, member: &Member) -> Result<()> {
        let target = self.filter.path_of(&member.target);
        let first = self.names.get(&fingerprint(&target));
        let Some(first) = first.filter(|first| first.link != 0).cloned() else {
            let target = escape(&member.target);
            let why = format_args!("it is a hard link to {target}, which is no earlier file");
            self.filter.leave_out(&member.path, why);
            return Ok(());
        };
        if self.reader.unread() > 0 {
            let complaint = "is stored as a hard link, without its own data";
            self.filter.report(&member.path, complaint);
        }
        // The rest was checked with the first name, from which a symbolic link gets its target.
        let path = self.filter.path_of(&member.path);
        let mut entry = Entry::new(path, EntryKind::File, first.mode);
        if let Err(complaint) = records::check(&entry) {
            self.filter.leave_out(&member.path, complaint);
            return Ok(());
        }
        (entry.kind, entry.link, entry.size) = (first.kind, first.link, first.size);
        (entry.modified, entry.owner) = (first.modified, first.owner);
        let key = fingerprint(&entry.path);
        let is_wanted = self.filter.admit(&entry, &member.path, key)?;
        // GNU tar stores a file that it is given twice as a link to itself.
        if entry.path == target {
            return Ok(());
        }
        let is_added = is_wanted && first.is_added && self.sink.link(&entry, &target)?;
        self.remember(&entry, key, is_added)?;
        if is_wanted && !is_added {
            // A new list has room for four paths.
            (self.filter.memory).add_item::<(u64, [Vec<u8>; 4])>(entry.path.capacity())?;
            let paths = self.unresolved.paths.entry(entry.link).or_default();
            paths.push(entry.path);
        }
        Ok(())
    }

    /// All but the attributes and the content. A field that cannot be read becomes an oddity. The
    /// error says why the member cannot be an entry.
    fn entry_of(&mut self, member: &mut Member, kind: EntryKind) -> Parsed<Entry> {
        let Member {
            header,
            keywords,
            oddities,
            ..
        } = member;
        let mut drop_field = |what: &str, why: &str| {
            oddities.push(format!("is stored without {what}: {why}"));
        };
        let number = |given: Option<u32>, field| given.map_or_else(|| header.number(field), Ok);
        let text = |given: &Option<Vec<u8>>, field| match given {
            None if header.has_magic() => header.text(field).to_vec(),
            _ => given.clone().unwrap_or_default(),
        };
        let mode = header.number::<i64>(header::MODE).unwrap_or_else(|why| {
            drop_field("its mode", why);
            if kind == EntryKind::Directory {
                0o700
            } else {
                0o600
            }
        });
        let path = self.filter.path_of(&member.path);
        let mut entry = Entry::new(path, kind, (mode & 0o7777) as u16);
        let modified = match keywords.modified {
            Some(time) => Ok(time.resolve(header.bsdtar_time())),
            None => (header.number(header::MODIFIED)).map(|seconds| Timestamp::new(seconds, 0)),
        };
        entry.modified =
            (modified.inspect_err(|why| drop_field("its time", why))).unwrap_or_default();
        let owner = number(keywords.uid, header::UID).and_then(|uid| {
            Ok(Owner {
                uid,
                gid: number(keywords.gid, header::GID)?,
                user: text(&keywords.user, header::USER),
                group: text(&keywords.group, header::GROUP),
            })
        });
        // The header's number is only a stand-in for one in a record, and may be root's.
        match owner.inspect_err(|why| drop_field("its owner", why)) {
            Ok(mut owner) if !keywords.has_unusable_owner => {
                for name in [&mut owner.user, &mut owner.group] {
                    if name.len() > MAX_OWNER_NAME {
                        name.clear();
                        drop_field("an owner's name", "it is over 255 bytes");
                    }
                }
                let known = self.owners.get(&owner).cloned();
                entry.owner = Some(known.unwrap_or_else(|| Arc::new(owner)));
            }
            _ => {}
        }
        if kind == EntryKind::Symlink {
            entry.extras_mut().target.clone_from(&member.target);
        } else if entry.device().is_some() {
            entry.extras_mut().device = (
                number(keywords.major, header::MAJOR)?,
                number(keywords.minor, header::MINOR)?,
            );
        }
        records::check(&entry).map(|()| entry)
    }

    fn remember(&mut self, entry: &Entry, key: Fingerprint, is_added: bool) -> Result<()> {
        let name = LinkTarget {
            kind: entry.kind,
            link: entry.link,
            mode: entry.mode,
            size: entry.size,
            modified: entry.modified,
            owner: entry.owner.clone(),
            is_added,
        };
        if self.names.insert(key, name).is_none() {
            (self.filter.memory).add_item::<(Fingerprint, LinkTarget)>(0)?;
        }
        Ok(())
    }
}

/// The error says why the member cannot be an entry.
fn kind_of(member: &Member) -> Result<EntryKind, String> {
    let (major, minor) = member.keywords.sparse.version;
    Ok(match member.header.flag() {
        _ if !matches!((major, minor), (0, 0 | 1) | (1, 0)) => {
            return Err(format!("its sparse form {major}.{minor} is unknown"));
        }
        flag::GNU_SPARSE if !member.header.is_gnu() => {
            return Err("its sparse form is unknown".into());
        }
        flag::FILE | flag::GNU_SPARSE => EntryKind::File,
        flag::SYMLINK => EntryKind::Symlink,
        flag::CHARACTER_DEVICE => EntryKind::CharacterDevice,
        flag::BLOCK_DEVICE => EntryKind::BlockDevice,
        flag::DIRECTORY | flag::GNU_LISTED_DIRECTORY => EntryKind::Directory,
        flag::FIFO => EntryKind::Fifo,
        flag::GNU_CONTINUATION => return Err("it starts in another volume".into()),
        other => return Err(format!("its type '{}' is unknown", escape(&[other]))),
    })
}
