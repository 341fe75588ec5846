//! The walk under one starting path, depth first and with no directory left open.

use std::sync::Arc;

use foldhash::HashMap;

use super::gitignore::IgnoreRules;
use super::listed::{CACHE_TAG, ListedDirectory};
use super::scout::Scouts;
use super::start::{Start, WalkRules};
use super::visit::{Finding, Node, Visit, look};
use crate::format::limits::MAX_PATH;
use crate::model::entry::EntryKind;
use crate::model::error::describe;
use crate::model::name::{self, escape};
use crate::sys::Syscall;
use crate::sys::attributes::Subject;
use crate::sys::directory::{self, Access, ListedKind, Listing, Symlinks};
use crate::sys::handle::AsHandle;
use crate::sys::location::{Cursor, Location};
use crate::sys::status::{Identity, Status};

/// How often a way must lead back to the same inode number to count as a loop.
const LAPS_OF_A_LOOP: usize = 16;

/// What the walks under all starting paths share.
pub struct WalkContext {
    pub rules: WalkRules,
    pub cursor: Cursor,
    pub scouts: Scouts,
}

#[derive(Default)]
pub struct TreeWalk {
    levels: Vec<Level>,
    /// The path of the last level, which starts with those of the others.
    path: Vec<u8>,
    /// The last of the levels that have each identity.
    level_by_identity: HashMap<Identity, usize>,
}

/// A directory that has been entered.
struct Level {
    path_len: usize,
    location: Arc<Location>,
    identity: Identity,
    /// The nearest level above with the same identity.
    lookalike: Option<usize>,
    unvisited: Listing,
    is_excluded_cache: bool,
    ignore_rules: IgnoreRules,
}

impl TreeWalk {
    /// The first visit, and the rest of the walk.
    pub fn begin(start: Start, context: &mut WalkContext) -> (Visit, Self) {
        let (mut walk, recursive) = (Self::default(), context.rules.recursive);
        context.rules.recursive &= !start.is_alone;
        let finding = if context.rules.exclusions.covers(&start.stored) {
            Finding::Excluded
        } else {
            walk.find(&start.stored, &start.parent, &start.name, context)
        };
        context.rules.recursive = recursive;
        let path = start.stored;
        (Visit { path, finding }, walk)
    }

    /// Skips the contents of the directory at `path`, if it has just been entered.
    pub fn leave(&mut self, path: &[u8]) {
        if self.path == path {
            self.ascend();
        }
    }

    fn ascend(&mut self) {
        let Some(level) = self.levels.pop() else {
            return;
        };
        match level.lookalike {
            Some(above) => self.level_by_identity.insert(level.identity, above),
            None => self.level_by_identity.remove(&level.identity),
        };
        let path_len = self.levels.last().map_or(0, |level| level.path_len);
        self.path.truncate(path_len);
    }

    pub fn next(&mut self, context: &mut WalkContext) -> Option<Visit> {
        let rules = &context.rules;
        let (path, parent, kind, is_cached) = loop {
            let level = self.levels.last_mut()?;
            if let Some((name, kind)) = level.unvisited.pop() {
                let is_cached = level.is_excluded_cache && name != CACHE_TAG;
                let parent = Arc::clone(&level.location);
                break (name::join(&self.path, name), parent, kind, is_cached);
            }
            self.ascend();
        };
        let may_be_directory = matches!(kind, ListedKind::Directory | ListedKind::Unknown)
            || kind == ListedKind::Symlink && rules.symlinks == Symlinks::Follow;
        let finding = if rules.exclusions.matches(&path) {
            Finding::Excluded
        } else if is_cached {
            Finding::Ignored
        } else if path.len() > MAX_PATH {
            Finding::Failed(format!(
                "{} is left out: its path is longer than 64 KiB",
                escape(&path)
            ))
        } else if may_be_directory {
            match context.scouts.take_listed(&path, &parent) {
                Some(listed) => self
                    .refuse_loop(&path, &listed.node, context)
                    .unwrap_or_else(|| self.enter(&path, listed)),
                None => self.find(&path, &parent, name::split(&path).1, context),
            }
        } else if self.is_ignored(&path, false) {
            Finding::Ignored
        } else {
            Finding::Unexamined(parent)
        };
        Some(Visit { path, finding })
    }

    fn is_ignored(&self, path: &[u8], is_directory: bool) -> bool {
        (self.levels.last()).is_some_and(|level| level.ignore_rules.ignores(path, is_directory))
    }

    /// An identity that comes again is only a sign of a loop: the subvolumes of one export share
    /// theirs, and a bind mount shows a directory within itself just once. In a real loop the way
    /// from the outer directory to the inner can be gone again and again.
    fn refuse_loop(&self, path: &[u8], node: &Node, context: &mut WalkContext) -> Option<Finding> {
        let (identity, symlinks) = (node.status.stamp.identity, context.rules.symlinks);
        let nearest = self.level_by_identity.get(&identity).copied();
        let mut goes_round = |way: &[u8]| -> Syscall<bool> {
            let parent = context.cursor.open(&node.parent)?;
            let mut inner = directory::open(parent, name::split(path).1, symlinks, Access::Naming)?;
            for _ in 0..LAPS_OF_A_LOOP {
                inner = directory::open(inner.as_handle(), way, symlinks, Access::Naming)?;
                if Status::of(&inner)?.stamp.identity != identity {
                    return Ok(false);
                }
            }
            Ok(true)
        };
        let outer_len = std::iter::successors(nearest, |&level| self.levels[level].lookalike)
            .map(|level| self.levels[level].path_len)
            .find(|&len| goes_round(&path[len + usize::from(len > 0)..]) == Ok(true))?;
        let (inner, outer) = (escape(path), escape(&path[..outer_len]));
        Some(Finding::Failed(format!(
            "{inner} is left out: it is a loop back to {outer}"
        )))
    }

    /// Looks at something that may be a directory, and enters it if it is.
    fn find(
        &mut self,
        path: &[u8],
        parent: &Arc<Location>,
        name: &[u8],
        context: &mut WalkContext,
    ) -> Finding {
        let symlinks = context.rules.symlinks;
        let looked = (context.cursor.open(parent))
            .and_then(|handle| Ok((handle, look(handle, name, symlinks)?)));
        let (handle, status) = match looked {
            Ok(looked) => looked,
            Err(cause) => return Finding::unreadable(parent, name, cause),
        };
        let is_directory = status.is(EntryKind::Directory);
        if self.is_ignored(path, is_directory) {
            return Finding::Ignored;
        } else if !is_directory {
            return Finding::Unexamined(Arc::clone(parent));
        }
        let opened = directory::open(handle, name, symlinks, Access::Reading);
        // Opening can mount a file system here, and a scout would have seen only that.
        let status = opened
            .as_ref()
            .map_or(Ok(status), Status::of)
            .unwrap_or(status);
        let mut node = Node::new(parent, status);
        if let Some(refusal) = self.refuse_loop(path, &node, context) {
            return refusal;
        }
        let WalkContext { rules, scouts, .. } = context;
        let top = self.levels.first();
        let is_foreign = top.is_some_and(|top| top.identity.0 != status.stamp.identity.0);
        if let Ok(directory) = &opened {
            node.read_attributes(Subject::Open(directory.as_handle()), rules);
        }
        if !rules.recursive || rules.one_file_system && is_foreign {
            return Finding::Node(node);
        }
        let (listing, directory) = match opened.and_then(|open| Ok((Listing::read(&open)?, open))) {
            Ok(read) => read,
            Err(cause) => {
                let trouble = format!("cannot read the directory: {}", describe(cause));
                node.trouble = Some(trouble.into());
                return Finding::Node(node);
            }
        };
        let (directory, mut ignore_rules) = (directory.as_handle(), IgnoreRules::default());
        if rules.gitignore {
            let outer = self.levels.last().map(|level| &level.ignore_rules);
            ignore_rules = IgnoreRules::of(directory, path, outer);
        }
        let listed = ListedDirectory::new(node, name, directory, listing, ignore_rules, rules);
        scouts.explore(path, &listed);
        self.enter(path, listed)
    }

    fn enter(&mut self, path: &[u8], mut listed: ListedDirectory) -> Finding {
        let identity = listed.node.status.stamp.identity;
        self.path.extend_from_slice(&path[self.path.len()..]);
        self.levels.push(Level {
            path_len: path.len(),
            location: listed.location,
            identity,
            lookalike: self.level_by_identity.insert(identity, self.levels.len()),
            unvisited: listed.listing,
            is_excluded_cache: listed.is_excluded_cache,
            ignore_rules: listed.ignore_rules,
        });
        listed.node.entered = true;
        Finding::Node(listed.node)
    }
}
