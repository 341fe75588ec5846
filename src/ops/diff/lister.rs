//! Finding where each entry is on the disk, and the names that only the disk has.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::HashMap;

use super::comparer::Comparer;
use super::findings::Unwanted;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe};
use crate::model::name;
use crate::model::select::Matcher;
use crate::read::content::scatter::{EntryFilter, Scatter};
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::sys::directory::Listing;
use crate::sys::handle::AsHandle;
use crate::sys::status::{Stamp, Status};
use crate::sys::walk::gitignore::IgnoreRules;
use crate::sys::{SysError, Syscall};

/// Goes through the disk's directories in step with the archive's, to find what only the disk has.
pub struct Lister<'a> {
    comparer: &'a Comparer,
    matcher: Matcher,
    /// The archive's own file.
    own: Option<Stamp>,
    /// The directories above the present entry, outermost first.
    levels: Vec<OpenListing>,
    /// The stored path of the innermost, with which those of the others start.
    path: Vec<u8>,
    /// Whether the present entry, or a directory above it, is missing from its parent's listing.
    is_unlisted: bool,
    /// The listings of directories that are about to come, by their paths on the disk.
    read_ahead: HashMap<Vec<u8>, Listing>,
}

struct OpenListing {
    path_len: usize,
    /// The directory's names that have not been passed yet.
    listing: Listing,
    /// The last of its names that an entry has had too.
    last_match: Vec<u8>,
    /// As for [`Lister::is_unlisted`].
    is_unlisted: bool,
    ignore_rules: IgnoreRules,
    /// The segment that has its entry.
    segment: u32,
}

impl<'a> Lister<'a> {
    pub fn new(comparer: &'a Comparer, matcher: Matcher, own: Option<Stamp>) -> Self {
        Self {
            comparer,
            matcher,
            own,
            levels: Vec::new(),
            path: Vec::new(),
            is_unlisted: false,
            read_ahead: HashMap::default(),
        }
    }

    /// Reports the names on the disk that come before `next`, the path of the next entry.
    pub fn advance(&mut self, next: Option<&[u8]>) {
        self.is_unlisted = false;
        while let Some(level) = self.levels.last_mut() {
            self.path.truncate(level.path_len);
            let directory = &self.path[..];
            let child = next
                .filter(|next| name::is_below(next, directory))
                .and_then(|next| {
                    name::components(&next[directory.len() + usize::from(!directory.is_empty())..])
                        .next()
                });
            let is_due = |name: &[u8]| child.is_none_or(|child| name <= child);
            if level.listing.peek().is_some_and(is_due) {
                let (name, _) = level.listing.pop().expect("just seen");
                if Some(name) == child {
                    name.clone_into(&mut level.last_match);
                } else {
                    let path = name::join(directory, name);
                    self.report_extra(path);
                }
            } else if child.is_some() || next == Some(directory) {
                self.is_unlisted =
                    level.is_unlisted || child.is_some_and(|child| child != level.last_match);
                return;
            } else {
                self.levels.pop();
            }
        }
    }

    fn report_extra(&mut self, path: Vec<u8>) {
        let extra = Entry::new(path, EntryKind::File, 0);
        if !self.matcher.selects(&extra) {
            return;
        }
        let start = self.comparer.options.kept_from(&extra.path).unwrap_or(0);
        let (parent, name) = name::split(&extra.path[start..]);
        let status = self
            .comparer
            .directories
            .open(parent)
            .and_then(|parent| Status::at(parent, name));
        // Neither a socket nor the archive itself could have been stored.
        let is_unstorable = status.is_ok_and(|it| it.kind.is_none() || Some(it.stamp) == self.own);
        let is_directory = status.is_ok_and(|status| status.is(EntryKind::Directory));
        let level = &self.levels[self.levels.len() - 1];
        if is_unstorable || level.ignore_rules.ignores(&extra.path, is_directory) {
            return;
        }
        let unwanted = Unwanted {
            path: extra.path.clone(),
            segment: level.segment,
        };
        if !self.comparer.note(|it| it.unwanted.push(unwanted)) {
            self.comparer.differ(&extra, "only on the disk");
        }
    }

    /// Lists the directory of `entry`, which is at `on_disk`.
    fn descend(&mut self, entry: &Entry, on_disk: &[u8]) -> Syscall<()> {
        let stored = &entry.path[..];
        let listing = match self.read_ahead.remove(on_disk) {
            Some(listing) => listing,
            None => list(self.comparer, on_disk)?,
        };
        if self.levels.is_empty() {
            self.comparer.note(|it| it.tops.push(stored.to_vec()));
        }
        let mut level = OpenListing {
            segment: entry.segment,
            path_len: stored.len(),
            listing,
            last_match: Vec::new(),
            is_unlisted: self.is_unlisted,
            ignore_rules: IgnoreRules::default(),
        };
        if self.comparer.options.gitignore {
            let directory = self.comparer.directories.open_readable(on_disk)?;
            let outer = self.levels.last().map(|level| &level.ignore_rules);
            level.ignore_rules = IgnoreRules::of(directory.as_handle(), stored, outer);
        }
        self.levels.push(level);
        stored.clone_into(&mut self.path);
        Ok(())
    }
}

fn list(comparer: &Comparer, path: &[u8]) -> Syscall<Listing> {
    let open = || comparer.directories.open_readable(path);
    Listing::read(comparer.context.io.timed(Calls::Open, open)?)
}

impl EntryFilter for Lister<'_> {
    type Sink = Comparer;

    /// Where calls are slow, lists many directories at once.
    fn look_ahead(&mut self, entries: &[Entry]) -> Result<()> {
        const MOST_WEIGHT: usize = 4 << 20;
        let comparer = self.comparer;
        if !comparer.context.io.is_spreading(Calls::Open) {
            return Ok(());
        }
        let paths = (entries.iter())
            .filter(|it| it.kind == EntryKind::Directory && name::is_confined(&it.path))
            .filter_map(|it| Some(&it.path[comparer.options.kept_from(&it.path)?..]));
        let (listings, weight) = (Mutex::new(HashMap::default()), AtomicUsize::new(0));
        comparer
            .context
            .io
            .spread(Calls::Open, Vec::from_iter(paths), |paths| {
                for path in paths.take_while(|_| weight.load(Relaxed) < MOST_WEIGHT) {
                    // A failure is met again, and reported, in its turn.
                    if let Ok(listing) = list(comparer, path) {
                        weight.fetch_add(listing.weight(), Relaxed);
                        lock(&listings).insert(path.to_vec(), listing);
                    }
                }
                Ok(())
            })?;
        self.read_ahead = std::mem::take(&mut *lock(&listings));
        Ok(())
    }

    fn admit(&mut self, entry: &Entry, _: &mut Scatter<Comparer>) -> Result<Option<usize>> {
        self.advance(Some(&entry.path));
        if entry.kind == EntryKind::Stream || entry.has_unsafe_path() {
            self.comparer.differ(
                entry,
                "only in the archive, under a name that the disk cannot have",
            );
            return Ok(None);
        }
        self.comparer.note(|it| it.twins.see(&entry.path));
        if self.is_unlisted {
            // Where case is ignored, the entry may still be found, and be right, under a spelling
            // that only the disk has. A sync removes that, and so has to restore the entry.
            self.comparer.note(|findings| findings.add_wrong(entry));
        }
        let options = &self.comparer.options;
        let start = options.kept_from(&entry.path);
        let is_stripped_to_root =
            start.is_none() && options.kept_from(&name::join(&entry.path, b"x")).is_some();
        let path = start.map_or(&[][..], |start| &entry.path[start..]);
        if !entry.is_whole() {
            self.comparer.note(|findings| {
                let (parent, name) = name::split(path);
                let parent = self.comparer.directories.open(parent);
                if parent.and_then(|parent| Status::at(parent, name)).is_ok() {
                    findings.marked_on_disk.insert(entry.path.clone());
                }
                findings.marked.insert(entry.path.clone());
            });
        }
        let is_open = !self.levels.is_empty() && self.path == entry.path;
        if entry.kind == EntryKind::Directory
            && (start.is_some() || is_stripped_to_root)
            && !is_open
        {
            match self.descend(entry, path) {
                Ok(()) | Err(SysError::NotFound | SysError::NotADirectory) => {}
                Err(cause) => self
                    .comparer
                    .differ(entry, format_args!("cannot be listed: {}", describe(cause))),
            }
        }
        // The directory compared with is the user's choice, and its own metadata is not at issue.
        Ok(start.filter(|_| !path.is_empty()))
    }
}
