//! Finds what is to be archived, in the order of the index.
//!
//! The walk reads directories, with scouts ahead of it, and leaves all else to be examined by
//! whoever has a thread to spare. Each path given is walked on its own, and the walks are merged,
//! which is how repeats, overlaps and clashes come to light.

pub mod gitignore;
mod scout;
mod tree;
mod visit;

use std::os::fd::OwnedFd;
use std::sync::Arc;

pub use visit::{Finding, Node, Visit};

use super::directory::Symlinks;
use super::location::{Cursor, Location};
use super::status::Status;
use super::{Errno, Syscall};
use crate::model::entry::EntryKind;
use crate::model::name::{self, escape};
use crate::model::select::Exclusions;
use scout::Scouts;
use tree::{Means, TreeWalk};

#[derive(Clone)]
pub struct WalkRules {
    pub symlinks: Symlinks,
    pub recursive: bool,
    pub one_file_system: bool,
    pub gitignore: bool,
    pub exclusions: Arc<Exclusions>,
}

/// A path that the user gave.
#[derive(Clone)]
pub struct Start {
    pub stored: Vec<u8>,
    /// Whether the stored path lost a leading `/` or a `..`.
    pub shortened: bool,
    parent: Arc<Location>,
    /// The last component of `stored`, or `.` if the path was spelled as only a directory can be.
    name: Vec<u8>,
}

impl Start {
    /// Fails if there is nothing at `typed`.
    pub fn new(base: &Arc<OwnedFd>, typed: &[u8], cursor: &mut Cursor) -> Syscall<Self> {
        let (stored, shortened) = name::normalize(typed);
        let (parent, name) = match name::split(typed).1 {
            _ if typed.is_empty() => return Err(Errno::NOENT),
            b"" | b"." | b".." => (typed, &b"."[..]),
            name => (&typed[..typed.len() - name.len()], name),
        };
        let parent = Arc::new(Location::new(base, parent));
        Status::at(cursor.open(&parent)?, name)?;
        let name = name.to_vec();
        Ok(Self {
            stored,
            shortened,
            parent,
            name,
        })
    }
}

pub struct Walk {
    means: Means,
    /// The next one last.
    waiting: Vec<Start>,
    /// Each with its next visit, in the order in which they began.
    active: Vec<(Visit, TreeWalk)>,
    /// The last path that can have nothing under it.
    leaf: Option<Vec<u8>>,
    several_starts: bool,
}

impl Walk {
    /// `scouts` is the most threads that may read directories ahead.
    pub fn new(mut starts: Vec<Start>, rules: WalkRules, scouts: usize) -> Self {
        starts.sort_by(|a, b| name::compare(&a.stored, &b.stored));
        starts.reverse();
        Self {
            means: Means {
                scouts: Scouts::new(scouts, &rules),
                rules,
                cursor: Cursor::default(),
            },
            several_starts: starts.len() > 1,
            waiting: starts,
            active: Vec::new(),
            leaf: None,
        }
    }

    fn earliest(&self) -> Option<usize> {
        (0..self.active.len())
            .min_by(|&a, &b| name::compare(&self.active[a].0.path, &self.active[b].0.path))
    }

    /// Begins the walks that have something to say no later than the active ones.
    fn activate(&mut self) {
        loop {
            let next = self.earliest().map(|index| &self.active[index].0.path);
            let is_due = |start: &mut Start| {
                next.is_none_or(|next| name::compare(&start.stored, next).is_le())
            };
            let Some(start) = self.waiting.pop_if(is_due) else {
                return;
            };
            self.active.push(TreeWalk::begin(start, &mut self.means));
        }
    }

    /// Takes the next visit of one walk, which leaves that directory unentered if `prune`.
    fn take(&mut self, index: usize, prune: bool) -> Visit {
        let (visit, walk) = &mut self.active[index];
        if prune {
            walk.leave(&visit.path);
        }
        match walk.next(&mut self.means) {
            Some(next) => std::mem::replace(visit, next),
            None => self.active.remove(index).0,
        }
    }

    /// Settles two visits to one path, and returns a complaint if they are different files.
    fn drop_rival(&mut self, first: usize, rival: usize) -> Option<Visit> {
        let [kept, other] = [first, rival].map(|index| {
            let visit = &mut self.active[index].0;
            visit.examine(&mut self.means.cursor, self.means.rules.symlinks);
            visit
                .node()
                .map(|node| (node.status, node.parent.path_of(name::split(&visit.path).1)))
        });
        let (Some((kept, kept_path)), Some((other, other_path))) = (&kept, &other) else {
            let visit = self.take(if other.is_some() { first } else { rival }, false);
            return matches!(visit.finding, Finding::Failed(_)).then_some(visit);
        };
        let is_repeat = kept.stamp.identity == other.stamp.identity;
        let merge = kept.is(EntryKind::Directory) && other.is(EntryKind::Directory);
        let mut visit = self.take(rival, is_repeat || !merge);
        visit.finding = Finding::Failed(format!(
            "{} is left out: it would have the name {}, as {} has",
            escape(other_path),
            escape(&visit.path),
            escape(kept_path),
        ));
        (!is_repeat && !merge).then_some(visit)
    }
}

impl Iterator for Walk {
    type Item = Visit;

    fn next(&mut self) -> Option<Visit> {
        loop {
            self.activate();
            let first = self.earliest()?;
            let visit = &self.active[first].0;
            if !self.several_starts {
                return Some(self.take(first, false));
            }
            if let Some(leaf) = self.leaf.take_if(|leaf| name::is_below(&visit.path, leaf)) {
                let mut visit = self.take(first, true);
                visit.finding = Finding::Failed(format!(
                    "{} is left out: {} is stored as something other than a directory",
                    escape(&visit.path),
                    escape(&leaf),
                ));
                self.leaf = Some(leaf);
                return Some(visit);
            }
            match (first + 1..self.active.len())
                .find(|&rival| self.active[rival].0.path == visit.path)
            {
                Some(rival) => {
                    if let Some(complaint) = self.drop_rival(first, rival) {
                        return Some(complaint);
                    }
                }
                None => {
                    self.leaf = visit.is_leaf().then(|| visit.path.clone());
                    return Some(self.take(first, false));
                }
            }
        }
    }
}
