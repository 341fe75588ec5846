//! Finds what is to be archived, in the order of the index.
//!
//! The walk reads directories, with scouts ahead of it, and leaves all else to be examined by
//! whoever has a thread to spare. Each path given is walked on its own, and the walks are merged,
//! which is how repeats, overlaps and clashes come to light. Where the given order is kept, only
//! the paths that follow each other in the index's order too are merged.

pub mod gitignore;
mod listed;
mod scout;
mod start;
#[cfg(feature = "backup")]
mod survey;
mod tree;
mod visit;

pub use listed::{CACHE_TAG, has_cache_tag};
pub use start::{Start, WalkRules, prefixed};
pub use visit::{Finding, Node, Visit};

use std::sync::Arc;

use super::location::Cursor;
use crate::model::entry::EntryKind;
use crate::model::name::{self, escape};
use crate::runtime::io_threads::IoThreads;
use scout::Scouts;
use tree::{TreeWalk, WalkContext};

pub struct Walk {
    context: WalkContext,
    /// The next one last.
    waiting: Vec<Start>,
    /// Those that wait until the present ones have ended, in runs that are sorted. The next one last.
    postponed: Vec<Start>,
    /// Each with its next visit, in the order in which they began.
    active: Vec<(Visit, TreeWalk)>,
    /// The last path that can have nothing under it.
    leaf: Option<Vec<u8>>,
    several_starts: bool,
}

impl Walk {
    /// `io` says how many threads read directories ahead. Without it, none does.
    pub fn new(mut starts: Vec<Start>, rules: WalkRules, io: Option<&Arc<IoThreads>>) -> Self {
        if !rules.keeps_order {
            starts.sort_by(|a, b| name::compare(&a.stored, &b.stored));
        }
        starts.reverse();
        Self {
            context: WalkContext {
                scouts: Scouts::new(io, &rules),
                rules,
                cursor: Cursor::default(),
            },
            several_starts: starts.len() > 1,
            waiting: Vec::new(),
            postponed: starts,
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
        if self.active.is_empty() && self.waiting.is_empty() {
            let mut runs = (self.postponed).chunk_by(|later, earlier| earlier.merges_with(later));
            let len = runs.next_back().map_or(0, <[Start]>::len);
            self.waiting = self.postponed.split_off(self.postponed.len() - len);
            self.leaf = None;
        }
        loop {
            let next = self.earliest().map(|index| &self.active[index].0.path);
            let is_due = |start: &mut Start| {
                next.is_none_or(|next| name::compare(&start.stored, next).is_le())
            };
            let Some(start) = self.waiting.pop_if(is_due) else {
                return;
            };
            self.active.push(TreeWalk::begin(start, &mut self.context));
        }
    }

    /// Takes the next visit of one walk, which leaves that directory unentered if `prune`.
    fn take(&mut self, index: usize, prune: bool) -> Visit {
        let (visit, walk) = &mut self.active[index];
        if prune {
            walk.leave(&visit.path);
        }
        match walk.next(&mut self.context) {
            Some(next) => std::mem::replace(visit, next),
            None => self.active.remove(index).0,
        }
    }

    /// Settles two visits to one path, and returns a complaint if they are different files.
    fn drop_rival(&mut self, first: usize, rival: usize) -> Option<Visit> {
        let [kept, other] = [first, rival].map(|index| {
            let visit = &mut self.active[index].0;
            visit.examine(&mut self.context.cursor, &self.context.rules);
            visit
                .node()
                .map(|node| (node.status, node.parent.path_of(name::split(&visit.path).1)))
        });
        let (Some((kept, kept_path)), Some((other, other_path))) = (&kept, &other) else {
            let visit = self.take(if other.is_some() { first } else { rival }, false);
            let is_left_out = matches!(visit.finding, Finding::Excluded | Finding::Ignored);
            return (!is_left_out).then_some(visit);
        };
        let is_repeat = kept.stamp.identity == other.stamp.identity;
        let merge = kept.is(EntryKind::Directory) && other.is(EntryKind::Directory);
        // The outer walk may have stopped at another file system, which the inner was asked for.
        let has_entered = |index: usize| self.active[index].0.node().is_some_and(|it| it.entered);
        if is_repeat && has_entered(rival) && !has_entered(first) {
            self.take(first, false);
            return None;
        }
        let mut visit = self.take(rival, is_repeat || !merge);
        visit.finding = Finding::Failed(format!(
            "{} is left out: it would have the name {}, as {} has",
            escape(other_path),
            escape(&visit.path),
            escape(kept_path),
        ));
        (!is_repeat && !merge).then_some(visit)
    }

    /// The next visit of all the walks together.
    fn next_merged(&mut self) -> Option<Visit> {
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

impl Iterator for Walk {
    type Item = Visit;

    fn next(&mut self) -> Option<Visit> {
        let Visit { path, finding } = self.next_merged()?;
        let path = prefixed(&self.context.rules.prefix, path);
        Some(Visit { path, finding })
    }
}
