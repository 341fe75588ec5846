//! Reading directories ahead of the walk, on threads of their own.
//!
//! Scouts only save the walk time. They report on a directory if all goes well with it, and leave
//! any other to the walk, which also reads whatever it reaches before them. They are not jobs on the
//! pool, since each directory would wait there behind the blocks, and its subdirectories after that.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::JoinHandle;

use super::WalkRules;
use super::visit::Node;
use crate::format::limits::MAX_PATH;
use crate::model::name;
use crate::runtime::pipeline::{self, lock, wait_while};
use crate::sys::attributes::Subject;
use crate::sys::directory::Listing;
use crate::sys::location::{Cursor, Location};
use crate::sys::status::Status;

/// Scouts rest while the reports that the walk has yet to take are this large.
const MOST_WEIGHT: usize = 1 << 20;
/// A directory that claims more bytes is left to the walk, so that few are in memory at once.
const LARGEST_DIRECTORY: u64 = 1 << 20;

/// A directory that has been read.
pub struct Report {
    pub node: Node,
    pub location: Arc<Location>,
    pub listing: Listing,
}

pub struct Scouts {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

struct Shared {
    rules: WalkRules,
    state: Mutex<State>,
    has_work: Condvar,
    has_reported: Condvar,
}

#[derive(Default)]
struct State {
    /// By the path of the first of each.
    unread: BTreeMap<InWalkOrder, Subdirectories>,
    begun: BTreeMap<InWalkOrder, Progress>,
    weight: usize,
    is_over: bool,
}

enum Progress {
    Reading,
    /// With its weight.
    Read(Box<Report>, usize),
}

struct Subdirectories {
    parent: Arc<Location>,
    parent_path: Vec<u8>,
    device: u64,
    names: Listing,
}

/// One directory to read.
struct Errand {
    path: InWalkOrder,
    parent: Arc<Location>,
    /// Its parent's.
    device: u64,
}

impl Scouts {
    /// Starts `count` of them, or as many as the system allows.
    pub fn new(count: usize, rules: &WalkRules) -> Self {
        let shared = Arc::new(Shared {
            rules: rules.clone(),
            state: Mutex::default(),
            has_work: Condvar::new(),
            has_reported: Condvar::new(),
        });
        // Only the walk knows what git ignores, and that must not even be entered.
        let count = if rules.recursive && !rules.gitignore {
            count
        } else {
            0
        };
        let spawn = |_| {
            let shared = Arc::clone(&shared);
            pipeline::spawn("scout", move || shared.scout()).ok()
        };
        let threads = (0..count).map_while(spawn).collect();
        Self { shared, threads }
    }

    /// Sends them into a directory that the walk has read itself.
    pub fn explore(&self, path: &[u8], directory: &Report) {
        if !self.threads.is_empty() {
            let subdirectories = Subdirectories::of(path, directory);
            self.shared
                .add(&mut lock(&self.shared.state), subdirectories);
        }
    }

    /// The report on `path` in `parent`, if there is one or about to be. All before it is dropped.
    pub fn report(&self, path: &[u8], parent: &Arc<Location>) -> Option<Report> {
        if self.threads.is_empty() {
            return None;
        }
        let (shared, path) = (&*self.shared, InWalkOrder(path.to_vec()));
        let mut state = wait_while(&shared.has_reported, &shared.state, |state| {
            matches!(state.begun.get(&path), Some(Progress::Reading))
        });
        while state
            .unread
            .first_key_value()
            .is_some_and(|(first, _)| *first <= path)
        {
            state.next_errand();
        }
        let (weight_before, mut found) = (state.weight, None);
        while let Some(first) = state
            .begun
            .first_entry()
            .filter(|first| *first.key() <= path)
        {
            if let (reported, Progress::Read(report, weight)) = first.remove_entry() {
                state.weight -= weight;
                // Two paths that the user gave can lead to different directories of one name.
                let is_it = reported == path && Arc::ptr_eq(&report.node.parent, parent);
                found = is_it.then_some(*report);
            }
        }
        // Waking them for every directory would cost as much as reading it.
        if (state.weight..weight_before).contains(&(MOST_WEIGHT / 2)) {
            shared.has_work.notify_all();
        }
        found
    }
}

impl Drop for Scouts {
    fn drop(&mut self) {
        lock(&self.shared.state).is_over = true;
        self.shared.has_work.notify_all();
        self.threads.drain(..).for_each(pipeline::join);
    }
}

impl Shared {
    fn scout(&self) {
        let mut cursor = Cursor::default();
        loop {
            let mut state = wait_while(&self.has_work, &self.state, |state| {
                !state.is_over && (state.unread.is_empty() || state.weight >= MOST_WEIGHT)
            });
            let Some(errand) = state.next_errand().filter(|_| !state.is_over) else {
                return;
            };
            // Overlapping paths can lead to a directory twice.
            if state.begun.contains_key(&errand.path) {
                continue;
            }
            state.begun.insert(errand.path.clone(), Progress::Reading);
            drop(state);
            // The walk must not be left waiting. It will meet any panic again itself.
            let report =
                catch_unwind(AssertUnwindSafe(|| self.read(&errand, &mut cursor))).unwrap_or(None);
            self.file(errand.path, report);
        }
    }

    fn read(&self, errand: &Errand, cursor: &mut Cursor) -> Option<Report> {
        let (InWalkOrder(path), rules) = (&errand.path, &self.rules);
        if path.len() > MAX_PATH || rules.exclusions.matches(path) {
            return None;
        }
        let location = Arc::new(errand.parent.child(name::split(path).1, rules.symlinks));
        let directory = cursor.open_for_listing(&location).ok()?;
        let mut node = Node::new(&errand.parent, Status::of(&directory).ok()?);
        let stamp = node.status.stamp;
        let is_foreign = rules.one_file_system && stamp.identity.0 != errand.device;
        if is_foreign || stamp.size > LARGEST_DIRECTORY {
            return None;
        }
        node.read_attributes(Subject::Open(directory.as_fd()));

        Some(Report {
            node,
            location,
            listing: Listing::read(&directory).ok()?,
        })
    }

    fn file(&self, path: InWalkOrder, report: Option<Report>) {
        let report = report.map(|report| (Subdirectories::of(&path.0, &report), Box::new(report)));
        let mut state = lock(&self.state);
        // The walk may have passed it meanwhile.
        if let Some(Progress::Reading) = state.begun.get(&path) {
            state.begun.remove(&path);
            if let Some((subdirectories, report)) = report {
                let weight = size_of::<Report>() + 3 * path.0.len() + report.listing.weight();
                state.weight += weight;
                state.begun.insert(path, Progress::Read(report, weight));
                self.add(&mut state, subdirectories);
            }
        }
        self.has_reported.notify_one();
    }

    fn add(&self, state: &mut State, subdirectories: Subdirectories) {
        if state.queue(subdirectories) && state.weight < MOST_WEIGHT {
            self.has_work.notify_all();
        }
    }
}

impl State {
    /// Says whether there were any.
    fn queue(&mut self, subdirectories: Subdirectories) -> bool {
        let Some(first) = subdirectories.names.peek() else {
            return false;
        };
        let path = name::join(&subdirectories.parent_path, first);
        self.unread.insert(InWalkOrder(path), subdirectories);
        true
    }

    fn next_errand(&mut self) -> Option<Errand> {
        let (path, mut siblings) = self.unread.pop_first()?;
        let (parent, device) = (Arc::clone(&siblings.parent), siblings.device);
        siblings.names.pop();
        self.queue(siblings);
        Some(Errand {
            path,
            parent,
            device,
        })
    }
}

impl Subdirectories {
    fn of(path: &[u8], directory: &Report) -> Self {
        Self {
            parent: Arc::clone(&directory.location),
            parent_path: path.to_vec(),
            device: directory.node.status.stamp.identity.0,
            names: directory.listing.directories(),
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
struct InWalkOrder(Vec<u8>);

impl Ord for InWalkOrder {
    fn cmp(&self, other: &Self) -> Ordering {
        name::compare(&self.0, &other.0)
    }
}

impl PartialOrd for InWalkOrder {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
