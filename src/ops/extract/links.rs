//! Hard links. A file's first name gets the content, and its later names wait for that.
//!
//! Where the first name fails, a later one takes the content from the archive instead.

use std::collections::{HashMap, HashSet};

use super::place::{ExtractTarget, Placement, Refusal};
use crate::format::records::Record;
use crate::model::entry::{Entry, EntryKind, LinkKey};
use crate::model::error::Result;
use crate::model::name;
use crate::read::content::scatter::Scatter;
use crate::runtime::budget::table_memory;
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::sys::root::RootCursor;
use crate::sys::status::Status;
use crate::sys::{SysError, files};

/// The later names that wait at a time take no more memory than this.
const MOST_WAITING_WEIGHT: usize = 12 << 20;

#[derive(Default)]
pub struct PendingLinks {
    first_names: HashMap<LinkKey, FirstName>,
    /// The sum of the lengths of their paths.
    first_paths_len: usize,
    waiting: Vec<(Entry, Placement)>,
    waiting_weight: usize,
}

struct FirstName {
    path: Vec<u8>,
    /// Whether the archive can give the content again.
    is_kept: bool,
}

impl PendingLinks {
    pub fn memory(&self) -> u64 {
        table_memory(&self.first_names) + self.first_paths_len as u64
    }

    /// Takes `entry` if it is a later name, and says whether it was.
    pub fn defer(&mut self, entry: &Entry, placement: Placement) -> bool {
        let is_later = self.first_names.contains_key(&(entry.segment, entry.link));
        if is_later {
            self.waiting_weight += entry.weight();
            self.waiting.push((entry.clone(), placement));
        }
        is_later
    }

    pub fn set_first(&mut self, entry: &Entry, path: Vec<u8>, is_kept: bool) {
        self.first_paths_len += path.len();
        self.first_names
            .insert((entry.segment, entry.link), FirstName { path, is_kept });
    }

    pub fn is_full(&self) -> bool {
        self.waiting_weight >= MOST_WAITING_WEIGHT
    }

    /// Waits for the workers, and makes the links that were waiting for them.
    pub fn settle(
        &mut self,
        target: &ExtractTarget,
        cursor: &mut RootCursor,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<()> {
        loop {
            scatter.drain()?;
            if self.waiting.is_empty() {
                self.waiting_weight = 0;
                return Ok(());
            }
            // Where a name takes over from the first, the rest wait again.
            let mut promoted = HashSet::new();
            for (entry, placement) in self.link_together(target)? {
                target.context.check_cancelled()?;
                let key = (entry.segment, entry.link);
                if promoted.contains(&key) {
                    self.waiting.push((entry, placement));
                    continue;
                }
                let first = self.first_names.get_mut(&key).expect("it came first");
                let has_failed = lock(&target.failed_links).remove(&key);
                if has_failed || !first.give_content(target, cursor, scatter, &entry, placement)? {
                    first.path = placement.path(&entry).to_vec();
                    promoted.insert(key);
                    scatter.begin(Record::whole(entry), placement)?;
                }
            }
        }
    }

    /// Takes the names that wait. Where calls are slow, it links many at once, and returns only those that need more.
    fn link_together(&mut self, target: &ExtractTarget) -> Result<Vec<(Entry, Placement)>> {
        let (waiting, context) = (std::mem::take(&mut self.waiting), &target.context);
        if !context.io.is_spreading(Calls::Change) {
            return Ok(waiting);
        }
        let mut left = Vec::from_iter(waiting.into_iter().map(Some));
        context.io.spread(Calls::Change, &mut left, |names| {
            let mut cursor = RootCursor::default();
            for name in names {
                context.check_cancelled()?;
                let Some((entry, placement)) = name else {
                    continue;
                };
                let key = (entry.segment, entry.link);
                if lock(&target.failed_links).contains(&key) {
                    continue;
                }
                let first = &self.first_names[&key].path;
                let outcome = link(target, &mut cursor, first, entry, *placement);
                // A refusal is final: a second try would find the name claimed by this one.
                if why_no_link(&outcome).is_none() {
                    conclude_later_name(target, entry, *placement, outcome)?;
                    *name = None;
                }
            }
            Ok(())
        })?;
        Ok(left.into_iter().flatten().collect())
    }
}

impl FirstName {
    /// Deals with a later name, or returns false if that needs the content from the archive.
    fn give_content(
        &mut self,
        target: &ExtractTarget,
        cursor: &mut RootCursor,
        scatter: &mut Scatter<ExtractTarget>,
        entry: &Entry,
        placement: Placement,
    ) -> Result<bool> {
        let mut outcome = link(target, cursor, &self.path, entry, placement);
        if needs_a_copy(target, entry, &outcome) {
            if self.is_kept || entry.kind != EntryKind::File {
                return Ok(false);
            }
            scatter.count_towards_limit(entry, entry.size)?;
            outcome = target.place_copy(cursor, &self.path, entry, placement);
            if outcome.is_ok() {
                // The names to come may be able to link to this one.
                self.path = placement.path(entry).to_vec();
            }
        }
        conclude_later_name(target, entry, placement, outcome)?;
        Ok(true)
    }
}

fn conclude_later_name(
    target: &ExtractTarget,
    entry: &Entry,
    placement: Placement,
    outcome: Result<(), Refusal>,
) -> Result<()> {
    target.context.advance(entry.data_len());
    target.conclude(entry, placement, outcome)?;
    // The first name still serves, whatever became of this one.
    lock(&target.failed_links).remove(&(entry.segment, entry.link));
    Ok(())
}

/// The cause, if `outcome` says that the file system makes no such link.
fn why_no_link(outcome: &Result<(), Refusal>) -> Option<SysError> {
    match *outcome {
        Err(Refusal::System(
            cause @ (SysError::NotPermitted
            | SysError::Unsupported
            | SysError::NotImplemented
            | SysError::TooManyLinks
            | SysError::CrossesDevices),
        )) => Some(cause),
        _ => None,
    }
}

/// Whether `outcome` says that the file system makes no such link, which is then noted.
pub fn needs_a_copy(target: &ExtractTarget, entry: &Entry, outcome: &Result<(), Refusal>) -> bool {
    let Some(cause) = why_no_link(outcome) else {
        return false;
    };
    (target.restorer).tally("hard links, which became copies,", entry, Err(cause));
    true
}

/// Makes `entry` another name of what has been extracted as `first`.
pub fn link(
    target: &ExtractTarget,
    cursor: &mut RootCursor,
    first: &[u8],
    entry: &Entry,
    placement: Placement,
) -> Result<(), Refusal> {
    let (path, (parent, first)) = (placement.path(entry), name::split(first));
    let parent = target.root.open_directory(parent)?;
    let (directory, name) = target.enter(cursor, path)?;
    let link = |name: &[u8]| files::hard_link(&parent, first, directory.handle(), name);
    let occupant = match target.take_free_name(|| link(name)) {
        Err(SysError::AlreadyExists) => target.check_name(directory, path)?,
        linked => return Ok(linked?),
    };
    // A rename between two names of one file does nothing, and would leave the temporary name.
    let identity = Status::at(&parent, first)?.stamp.identity;
    if occupant.is_some_and(|it| it.stamp.identity == identity) {
        return Ok(());
    }
    let (staged, ()) = target.stage(directory, link)?;
    target.publish(staged, directory, path)
}
