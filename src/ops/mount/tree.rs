//! The archive as numbered inodes. A directory is read from the index when it is first entered.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use super::aliases::aliases;
use super::links::{LinkedFiles, may_have_other_names};
use super::options::MountOptions;
use super::read_ahead::ReadAhead;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name;
use crate::model::remedy::Remedy;
use crate::read::content::entry_reader::read_at;
use crate::read::content::extent_index::ExtentIndex;
use crate::read::content::ordered::OrderedReader;
use crate::read::content::spill::Spill;
use crate::read::index::catalog::Catalog;
use crate::read::index::children::Children;
use crate::read::index::history::View;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::runtime::budget::Charge;
use crate::runtime::context::Context;
use crate::runtime::locks::lock;
use crate::runtime::monitor::WarningKind;

/// The number that FUSE gives the top directory.
const ROOT: u64 = 1;
pub const LONGEST_NAME: usize = 255;

pub struct Tree {
    catalog: Catalog,
    /// By number, from [`ROOT`]. None is ever dropped, so a file keeps its number.
    inodes: Mutex<Vec<Arc<Inode>>>,
    /// For the inodes, and for their names in their directories.
    charge: Mutex<Charge>,
    /// By the number of segments that count.
    linked: Vec<Mutex<Option<LinkedFiles>>>,
    read_ahead: Mutex<ReadAhead>,
    spill: Arc<Spill>,
}

pub struct Inode {
    pub entry: Entry,
    pub extents: ExtentIndex,
    /// The length of its content without the holes.
    pub data_len: u64,
    pub parent: u64,
    pub names: u32,
    /// The state of the archive that it is part of.
    view: View,
    children: Mutex<Option<Arc<[Child]>>>,
    has_failed: AtomicBool,
}

/// A directory has them in the order of their names.
pub struct Child {
    pub name: Box<[u8]>,
    pub number: u64,
}

impl Tree {
    pub fn new(catalog: &Catalog, options: &MountOptions) -> Result<Self> {
        let view = catalog.view(&options.selection)?;
        let spill = Arc::new(Spill::new(&catalog.archive().context.budget));
        let tree = Self {
            catalog: catalog.clone(),
            inodes: Mutex::default(),
            charge: Mutex::new(catalog.archive().charge("the entries that are shown")),
            linked: (0..=view.segments()).map(|_| Mutex::default()).collect(),
            read_ahead: Mutex::new(ReadAhead::new(catalog, &spill)),
            spill,
        };
        let top = tree.top_directory(view)?;
        if !options.snapshots {
            tree.add(top, ROOT, 1, view)?;
            return Ok(tree);
        }
        tree.add(plain_directory(), ROOT, 1, view)?;
        let snapshots = tree.snapshots(options)?;
        tree.set_children(ROOT, snapshots);
        Ok(tree)
    }

    /// A directory for each snapshot by its number, and links to those by time and by label.
    fn snapshots(&self, options: &MountOptions) -> Result<Vec<Child>> {
        let (catalog, mut children) = (&self.catalog, Vec::new());
        let segments = catalog.past(&options.selection)?;
        for &segment in &segments {
            let view = catalog.view_of(segment, &options.selection);
            let taken = catalog.segments[segment as usize].note.snapshot.time;
            // The permissions of a stored `.` matter only to other users, and cost a look-up each.
            let top = if options.allow_other {
                self.top_entry(view)?.0
            } else {
                plain_directory()
            };
            let directory = Entry {
                modified: taken.unwrap_or_default(),
                ..top
            };
            children.push(Child {
                name: (segment + 1).to_string().into_bytes().into(),
                number: self.add(directory, ROOT, 1, view)?,
            });
        }
        for (name, aliases) in aliases(catalog, &segments) {
            let number = self.add(plain_directory(), ROOT, 1, View::After(0))?;
            let link = |(name, segment): (Vec<u8>, u32)| {
                let entry = Entry::symlink("link", format!("../{}", segment + 1));
                Ok(Child {
                    name: name.into(),
                    number: self.add(entry, number, 1, View::After(0))?,
                })
            };
            self.set_children(
                number,
                aliases.into_iter().map(link).collect::<Result<_>>()?,
            );
            let name = name.as_bytes().into();
            children.push(Child { name, number });
        }
        Ok(children)
    }

    fn set_children(&self, directory: u64, children: Vec<Child>) {
        let inode = self.inode(directory).expect("it has been added");
        *lock(&inode.children) = Some(sorted(children));
    }

    fn context(&self) -> &Context {
        &self.catalog.archive().context
    }

    /// The entry that the directory `.` was stored as, or else a plain one; whether there is a
    /// stream, which has the same empty path; and whether anything has a name.
    fn top_entry(&self, view: View) -> Result<(Entry, bool, bool)> {
        let mut entries = Merged::new(&self.catalog, view, Wanted::top_of(b""))?;
        let (mut top, mut has_stream) = (None, false);
        let has_names = loop {
            match entries.next_entry()? {
                None => break false,
                Some(entry) if !entry.path.is_empty() => break true,
                Some(entry) if entry.kind == EntryKind::Directory => top = top.or(Some(entry)),
                Some(_) => has_stream = true,
            }
        };
        Ok((top.unwrap_or_else(plain_directory), has_stream, has_names))
    }

    /// The entry for the top directory. A stream is reported, since it cannot be shown.
    fn top_directory(&self, view: View) -> Result<Entry> {
        let (top, has_stream, has_names) = self.top_entry(view)?;
        let archive = self.catalog.archive();
        if has_stream && !has_names {
            let message = format_args!("{} holds a stream, and no files", archive.label);
            let error = archive.error(ErrorKind::InvalidInput, message);
            return Err(error.with_remedy(Remedy::ReadAsStream));
        } else if has_stream {
            let message = "the stream is not shown: it has no name";
            (self.context()).advise(WarningKind::Skipped, None, message, Remedy::ReadAsStream);
        }
        Ok(top)
    }

    /// Returns the new inode's number.
    fn add(&self, entry: Entry, parent: u64, names: u32, view: View) -> Result<u64> {
        lock(&self.charge).add(size_of::<Inode>() + entry.weight())?;
        let (extents, data_len) = (ExtentIndex::new(&entry), entry.data_len());
        let mut inodes = lock(&self.inodes);
        inodes.push(Arc::new(Inode {
            entry,
            extents,
            data_len,
            parent,
            names,
            view,
            children: Mutex::default(),
            has_failed: AtomicBool::new(false),
        }));
        Ok(inodes.len() as u64)
    }

    pub fn inode(&self, number: u64) -> Option<Arc<Inode>> {
        let index = usize::try_from(number.checked_sub(ROOT)?).ok()?;
        lock(&self.inodes).get(index).cloned()
    }

    /// What the directory with this number holds. `None` is a failure, which has been reported.
    pub fn children(&self, number: u64, directory: &Inode) -> Option<Arc<[Child]>> {
        let mut children = lock(&directory.children);
        if children.is_none() {
            *children = self.reported(directory, self.list(number, directory));
        }
        children.clone()
    }

    fn list(&self, number: u64, directory: &Inode) -> Result<Arc<[Child]>> {
        let (path, view) = (&directory.entry.path, directory.view);
        let (mut entries, _) = Children::as_of(&self.catalog, view, path)?;
        let mut children = Vec::<Child>::new();
        while let Some(entry) = entries.next_entry()? {
            let name: Box<[u8]> = entry.path[path.len() + usize::from(!path.is_empty())..].into();
            let skip = |why| {
                let message = format_args!("{} is not shown: {why}", entry.label());
                self.context()
                    .warn(WarningKind::Skipped, Some(&entry.path), message);
            };
            self.context().name_if_not_whole(&entry);
            if name.contains(&b'/') || !name::is_confined(&name) {
                skip("its path is absolute, or holds .. or an empty component");
            } else if name.len() > LONGEST_NAME {
                skip("its name is too long");
            } else if let Some(earlier) = children.last().filter(|last| last.name == name) {
                // Where a path comes twice, the first is the latest copy that is whole.
                let earlier = self.inode(earlier.number).expect("it has been added");
                self.catalog.archive().mention_stand_in(&earlier.entry);
            } else {
                let number = self.number_for(entry, number, view)?;
                lock(&self.charge).add_item::<Child>(name.len())?;
                children.push(Child { name, number });
            }
        }
        Ok(sorted(children))
    }

    fn number_for(&self, entry: Entry, parent: u64, view: View) -> Result<u64> {
        if may_have_other_names(&entry) {
            let mut linked = lock(&self.linked[view.segments() as usize]);
            let linked = match &mut *linked {
                Some(linked) => linked,
                unknown => unknown.insert(LinkedFiles::find(&self.catalog, view)?),
            };
            if let Some(file) = linked.at(&entry.path) {
                let number = match file.number {
                    Some(number) => number,
                    None => self.add(file.first.clone(), parent, file.names, view)?,
                };
                return Ok(*file.number.insert(number));
            }
        }
        self.add(entry, parent, 1, view)
    }

    /// Fills `buffer` as far as the file goes, and returns the length read. `None` is a failure,
    /// which has been reported.
    pub fn read(&self, file: &Inode, buffer: &mut [u8], position: u64) -> Option<usize> {
        let entry = Some(&file.entry).filter(|entry| entry.is_whole())?;
        let end = position.saturating_add(buffer.len() as u64);
        let cursor = file.extents.cursor_for(position);
        let extents = cursor
            .data_extents(entry)
            .take_while(|&(start, _)| start < end);
        for (_, extent) in extents.filter(|(start, extent)| start + extent.len > position) {
            lock(&self.read_ahead).follow(self.catalog.blocks.key(entry.segment, extent.block));
        }
        let reader = OrderedReader::caching(&self.catalog.blocks, Some(Arc::clone(&self.spill)));
        self.reported(file, read_at(reader, entry, cursor, buffer, position))
    }

    /// The bytes that the archive takes.
    pub fn archive_len(&self) -> u64 {
        self.catalog.blocks.storage.total_len()
    }

    /// A program hears no more than `EIO`, so the cause is a warning, once for each inode.
    fn reported<T>(&self, inode: &Inode, outcome: Result<T>) -> Option<T> {
        let report = |error: &Error| {
            let kind = match error.kind() {
                ErrorKind::Cancelled => return,
                ErrorKind::Damaged => WarningKind::Lost,
                _ => WarningKind::Unreadable,
            };
            if !inode.has_failed.swap(true, Relaxed) {
                (self.context()).advise(kind, Some(&inode.entry.path), error, error.remedy());
            }
        };
        outcome.inspect_err(report).ok()
    }
}

fn plain_directory() -> Entry {
    Entry::new(Vec::new(), EntryKind::Directory, 0o755)
}

fn sorted(mut children: Vec<Child>) -> Arc<[Child]> {
    children.sort_by(|a, b| a.name.cmp(&b.name));
    children.into()
}
