//! Reading directories ahead of the walk, on threads of their own.
//!
//! Scouts only save the walk time. They hand over a directory if all goes well with it, and leave
//! any other to the walk, which also reads whatever it reaches before them. They are not jobs on the
//! pool, since each directory would wait there behind the blocks, and its subdirectories after that.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::JoinHandle;

use super::gitignore::{DOT_GIT, IgnoreRules};
use super::listed::ListedDirectory;
use super::start::WalkRules;
use super::visit::Node;
use crate::format::limits::MAX_PATH;
use crate::model::name;
use crate::runtime::io_threads::{Calls, IoThreads};
use crate::runtime::locks::{lock, wait_while};
use crate::runtime::pipeline;
use crate::sys::attributes::Subject;
use crate::sys::directory::Listing;
use crate::sys::handle::AsHandle;
use crate::sys::location::{Cursor, Location};
use crate::sys::status::Status;

/// Scouts rest while the listings that the walk has yet to take are this large.
const MOST_WEIGHT: usize = 1 << 20;
/// A directory that claims more bytes is left to the walk, so that few are in memory at once.
const LARGEST_DIRECTORY: u64 = 1 << 20;
/// What the patterns of one ignore file are taken to weigh.
const IGNORE_FILE_WEIGHT: usize = 16 << 10;

pub struct Scouts {
    queue: Arc<ScoutQueue>,
    threads: Vec<JoinHandle<()>>,
}

struct ScoutQueue {
    rules: WalkRules,
    /// `None` if there are to be no scouts.
    io: Option<Arc<IoThreads>>,
    state: Mutex<QueueState>,
    has_work: Condvar,
    has_listed: Condvar,
}

#[derive(Default)]
struct QueueState {
    /// By the path of the first of each.
    unread: BTreeMap<InWalkOrder, Subdirectories>,
    begun: BTreeMap<InWalkOrder, Scouting>,
    weight: usize,
    is_over: bool,
}

enum Scouting {
    Reading,
    /// With its weight.
    Read(Box<ListedDirectory>, usize),
}

struct Subdirectories {
    parent: Arc<Location>,
    parent_path: Vec<u8>,
    device: u64,
    ignore_rules: IgnoreRules,
    names: Listing,
}

/// One directory to read.
struct UnreadDirectory {
    path: InWalkOrder,
    parent: Arc<Location>,
    /// This and the rules are its parent's.
    device: u64,
    ignore_rules: IgnoreRules,
}

impl Scouts {
    pub fn new(io: Option<&Arc<IoThreads>>, rules: &WalkRules) -> Self {
        let queue = Arc::new(ScoutQueue {
            rules: rules.clone(),
            io: io.filter(|_| rules.recursive).cloned(),
            state: Mutex::default(),
            has_work: Condvar::new(),
            has_listed: Condvar::new(),
        });
        let threads = Vec::new();
        Self { queue, threads }
    }

    /// Starts as many more as the delay of the calls now needs, and the system allows.
    fn reinforce(&mut self) {
        let wanted = self.queue.io.as_ref().map_or(0, |io| io.scouts());
        while self.threads.len() < wanted {
            let queue = Arc::clone(&self.queue);
            let Ok(thread) = pipeline::spawn("scout", move || queue.scout()) else {
                return;
            };
            self.threads.push(thread);
        }
    }

    /// Sends them into a directory that the walk has read itself.
    pub fn explore(&mut self, path: &[u8], directory: &ListedDirectory) {
        if self.queue.io.is_some() {
            let subdirectories = Subdirectories::of(path, directory);
            if subdirectories.names.peek().is_some() {
                self.reinforce();
            }
            self.queue.add(&mut lock(&self.queue.state), subdirectories);
        }
    }

    /// The directory `path` in `parent`, if a scout has begun to read it. All before it is dropped.
    pub fn take_listed(&mut self, path: &[u8], parent: &Arc<Location>) -> Option<ListedDirectory> {
        self.queue.io.as_ref()?;
        self.reinforce();
        let (queue, path) = (&*self.queue, InWalkOrder(path.to_vec()));
        let mut state = wait_while(&queue.has_listed, &queue.state, |state| {
            matches!(state.begun.get(&path), Some(Scouting::Reading))
        });
        while state
            .unread
            .first_key_value()
            .is_some_and(|(first, _)| *first <= path)
        {
            state.next_unread();
        }
        let (weight_before, mut found) = (state.weight, None);
        while let Some(first) = state
            .begun
            .first_entry()
            .filter(|first| *first.key() <= path)
        {
            if let (begun, Scouting::Read(listed, weight)) = first.remove_entry() {
                state.weight -= weight;
                // Two paths that the user gave can lead to different directories of one name.
                let is_it = begun == path && Arc::ptr_eq(&listed.node.parent, parent);
                found = is_it.then_some(*listed);
            }
        }
        // Waking them for every directory would cost as much as reading it.
        if (state.weight..weight_before).contains(&(MOST_WEIGHT / 2)) {
            queue.has_work.notify_all();
        }
        found
    }
}

impl Drop for Scouts {
    fn drop(&mut self) {
        lock(&self.queue.state).is_over = true;
        self.queue.has_work.notify_all();
        self.threads.drain(..).for_each(pipeline::join);
    }
}

impl ScoutQueue {
    fn scout(&self) {
        let mut cursor = Cursor::default();
        loop {
            let mut state = wait_while(&self.has_work, &self.state, |state| {
                !state.is_over && (state.unread.is_empty() || state.weight >= MOST_WEIGHT)
            });
            let Some(unread) = state.next_unread().filter(|_| !state.is_over) else {
                return;
            };
            // Overlapping paths can lead to a directory twice.
            if state.begun.contains_key(&unread.path) {
                continue;
            }
            state.begun.insert(unread.path.clone(), Scouting::Reading);
            drop(state);
            // The walk must not be left waiting. It will meet any panic again itself.
            let listed =
                catch_unwind(AssertUnwindSafe(|| self.read(&unread, &mut cursor))).unwrap_or(None);
            self.hand_over(unread, listed);
        }
    }

    fn read(&self, unread: &UnreadDirectory, cursor: &mut Cursor) -> Option<ListedDirectory> {
        let (InWalkOrder(path), rules) = (&unread.path, &self.rules);
        if path.len() > MAX_PATH
            || rules.exclusions.matches(path)
            || unread.ignore_rules.ignores(path, true)
        {
            return None;
        }
        let name = name::split(path).1;
        let open = || cursor.open_for_listing(&unread.parent, name, rules.symlinks);
        let directory = self.io.as_ref()?.timed(Calls::Open, open).ok()?;
        let mut node = Node::new(&unread.parent, Status::of(&directory).ok()?);
        let stamp = node.status.stamp;
        let is_foreign = rules.one_file_system && stamp.identity.0 != unread.device;
        if is_foreign || stamp.size > LARGEST_DIRECTORY {
            return None;
        }
        node.read_attributes(Subject::Open(directory.as_handle()), rules);
        let listing = Listing::read(&directory).ok()?;
        let (directory, mut ignore_rules) = (directory.as_handle(), IgnoreRules::default());
        if rules.gitignore {
            // A repository's list of tracked files may be large, so only the walk loads those.
            if listing.contains(DOT_GIT) {
                return None;
            }
            ignore_rules = IgnoreRules::of(directory, path, Some(&unread.ignore_rules));
        }
        Some(ListedDirectory::new(
            node,
            name,
            directory,
            listing,
            ignore_rules,
            rules,
        ))
    }

    /// Leaves what was read of a directory for the walk, and queues its subdirectories.
    fn hand_over(&self, unread: UnreadDirectory, listed: Option<ListedDirectory>) {
        let path = unread.path;
        let listed = listed.map(|listed| (Subdirectories::of(&path.0, &listed), Box::new(listed)));
        let mut state = lock(&self.state);
        // The walk may have passed it meanwhile.
        if let Some(Scouting::Reading) = state.begun.get(&path) {
            state.begun.remove(&path);
            if let Some((subdirectories, listed)) = listed {
                let ignore_files = usize::from(listed.ignore_rules.adds_to(&unread.ignore_rules));
                let weight = size_of::<ListedDirectory>()
                    + 3 * path.0.len()
                    + listed.listing.weight()
                    + ignore_files * IGNORE_FILE_WEIGHT;
                state.weight += weight;
                state.begun.insert(path, Scouting::Read(listed, weight));
                self.add(&mut state, subdirectories);
            }
        }
        self.has_listed.notify_one();
    }

    fn add(&self, state: &mut QueueState, subdirectories: Subdirectories) {
        if state.queue(subdirectories) && state.weight < MOST_WEIGHT {
            self.has_work.notify_all();
        }
    }
}

impl QueueState {
    /// Says whether there were any.
    fn queue(&mut self, subdirectories: Subdirectories) -> bool {
        let Some(first) = subdirectories.names.peek() else {
            return false;
        };
        let path = name::join(&subdirectories.parent_path, first);
        self.unread.insert(InWalkOrder(path), subdirectories);
        true
    }

    fn next_unread(&mut self) -> Option<UnreadDirectory> {
        let (path, mut siblings) = self.unread.pop_first()?;
        let (parent, device) = (Arc::clone(&siblings.parent), siblings.device);
        let ignore_rules = siblings.ignore_rules.clone();
        siblings.names.pop();
        self.queue(siblings);
        Some(UnreadDirectory {
            path,
            parent,
            device,
            ignore_rules,
        })
    }
}

impl Subdirectories {
    fn of(path: &[u8], directory: &ListedDirectory) -> Self {
        Self {
            parent: Arc::clone(&directory.location),
            parent_path: path.to_vec(),
            device: directory.node.status.stamp.identity.0,
            ignore_rules: directory.ignore_rules.clone(),
            names: if directory.is_excluded_cache {
                Listing::default()
            } else {
                directory.listing.directories()
            },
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
