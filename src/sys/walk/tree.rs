//! The walk under one starting path, depth first and with no directory left open.

use std::os::fd::AsFd;
use std::sync::Arc;

use rustix::fs::{FileType, OFlags};

use super::gitignore::IgnoreRules;
use super::scout::{Report, Scouts};
use super::visit::{Finding, Node, Visit, look};
use super::{Start, WalkRules};
use crate::format::limits::MAX_PATH;
use crate::model::entry::EntryKind;
use crate::model::error::describe;
use crate::model::name::{self, escape};
use crate::sys::attributes::Subject;
use crate::sys::directory::{self, Listing, Symlinks};
use crate::sys::location::{Cursor, Location};
use crate::sys::status::{Identity, Status};

/// What the walks under all starting paths share.
pub struct Means {
    pub rules: WalkRules,
    pub cursor: Cursor,
    pub scouts: Scouts,
}

#[derive(Default)]
pub struct TreeWalk {
    levels: Vec<Level>,
    ignore_rules: Vec<IgnoreRules>,
}

/// A directory that has been entered.
struct Level {
    path: Vec<u8>,
    location: Arc<Location>,
    identity: Identity,
    unvisited: Listing,
    /// How many of the ignore rules come from above it.
    outer_rules: usize,
}

impl TreeWalk {
    /// The first visit, and the rest of the walk.
    pub fn begin(start: Start, means: &mut Means) -> (Visit, Self) {
        let mut walk = Self::default();
        let finding = match means.rules.exclusions.covers(&start.stored) {
            true => Finding::Excluded,
            false => walk.find(&start.stored, &start.parent, &start.name, means),
        };
        let path = start.stored;
        (Visit { path, finding }, walk)
    }

    /// Skips the contents of the directory at `path`, if it has just been entered.
    pub fn leave(&mut self, path: &[u8]) {
        if let Some(level) = self.levels.pop_if(|level| level.path == path) {
            self.ignore_rules.truncate(level.outer_rules);
        }
    }

    pub fn next(&mut self, means: &mut Means) -> Option<Visit> {
        let rules = &means.rules;
        let (path, parent, kind) = loop {
            let level = self.levels.last_mut()?;
            if let Some((name, kind)) = level.unvisited.pop() {
                break (
                    name::join(&level.path, name),
                    Arc::clone(&level.location),
                    kind,
                );
            }
            self.ignore_rules.truncate(level.outer_rules);
            self.levels.pop();
        };
        let may_be_directory = matches!(kind, FileType::Directory | FileType::Unknown)
            || kind == FileType::Symlink && rules.symlinks == Symlinks::Follow;
        let finding = if rules.exclusions.matches(&path) {
            Finding::Excluded
        } else if path.len() > MAX_PATH {
            Finding::Failed(format!(
                "{} is left out: its path is longer than 64 KiB",
                escape(&path)
            ))
        } else if may_be_directory {
            match means.scouts.report(&path, &parent) {
                Some(report) => self
                    .refuse_loop(&path, report.node.status)
                    .unwrap_or_else(|| self.enter(&path, report, self.ignore_rules.len())),
                None => self.find(&path, &parent, name::split(&path).1, means),
            }
        } else if self.is_ignored(&path, false) {
            Finding::Excluded
        } else {
            Finding::Unexamined(parent)
        };
        Some(Visit { path, finding })
    }

    fn is_ignored(&self, path: &[u8], is_directory: bool) -> bool {
        IgnoreRules::ignore(&self.ignore_rules, path, is_directory)
    }

    fn refuse_loop(&self, path: &[u8], status: Status) -> Option<Finding> {
        let mut levels = self.levels.iter();
        let outer = levels.find(|level| level.identity == status.stamp.identity)?;
        let (inner, outer) = (escape(path), escape(&outer.path));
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
        means: &mut Means,
    ) -> Finding {
        let Means {
            rules,
            cursor,
            scouts,
        } = means;
        let looked = cursor
            .open(parent)
            .and_then(|handle| Ok((handle, look(handle, name, rules.symlinks)?)));
        let (handle, status) = match looked {
            Ok(looked) => looked,
            Err(cause) => return Finding::unreadable(parent, name, cause),
        };
        let is_directory = status.is(EntryKind::Directory);
        if self.is_ignored(path, is_directory) {
            return Finding::Excluded;
        } else if !is_directory {
            return Finding::Unexamined(Arc::clone(parent));
        }
        let opened = directory::open(handle, name, rules.symlinks, OFlags::RDONLY);
        // Opening can mount a file system here, and a scout would have seen only that.
        let status = opened
            .as_ref()
            .map_or(Ok(status), Status::of)
            .unwrap_or(status);
        if let Some(refusal) = self.refuse_loop(path, status) {
            return refusal;
        }
        let top = self.levels.first();
        let is_foreign = top.is_some_and(|top| top.identity.0 != status.stamp.identity.0);
        let mut node = Node::new(parent, status);
        if let Ok(directory) = &opened {
            node.read_attributes(Subject::Open(directory.as_fd()));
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
        let outer_rules = self.ignore_rules.len();
        if rules.gitignore {
            if self.levels.is_empty() {
                self.ignore_rules = IgnoreRules::at_start(directory.as_fd(), path);
            } else {
                let own = IgnoreRules::within(&self.ignore_rules, directory.as_fd(), path);
                self.ignore_rules.extend(own);
            }
        }
        let location = Arc::new(parent.child(name, rules.symlinks));
        let report = Report {
            node,
            location,
            listing,
        };
        scouts.explore(path, &report);
        self.enter(path, report, outer_rules)
    }

    fn enter(&mut self, path: &[u8], mut report: Report, outer_rules: usize) -> Finding {
        self.levels.push(Level {
            path: path.to_vec(),
            location: report.location,
            identity: report.node.status.stamp.identity,
            unvisited: report.listing,
            outer_rules,
        });
        report.node.entered = true;
        Finding::Node(report.node)
    }
}
