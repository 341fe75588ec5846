//! Deciding, in order, what becomes of each entry.

use super::claims::{Claims, Verdict};
use super::links::PendingLinks;
use super::options::Existing;
use super::piped::{Ledger, Staging};
use super::place::{ExtractTarget, Placement, Refusal};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe, plural};
use crate::model::name::{self, escape};
use crate::model::remedy::Remedy;
use crate::read::content::scatter::{EntryFilter, Scatter};
use crate::runtime::budget::Charge;
use crate::runtime::io_threads::Calls;
use crate::runtime::locks::lock;
use crate::runtime::monitor::WarningKind;
use crate::sys::handle::AsHandle;
use crate::sys::root::RootCursor;
use crate::sys::status::Status;

pub struct ExtractPlanner<'a> {
    target: &'a ExtractTarget,
    cursor: RootCursor,
    claims: Claims,
    links: PendingLinks,
    /// For a pipe.
    ledger: Option<Ledger>,
    /// For moving a pipe's files one by one.
    stage_cursors: [RootCursor; 2],
    is_chosen: &'a dyn Fn(&Entry) -> bool,
    charge: Charge,
}

impl EntryFilter for ExtractPlanner<'_> {
    type Sink = ExtractTarget;

    fn admit(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<Option<Placement>> {
        self.charge.set(self.memory())?;
        let Some(placement) = self
            .place(entry, scatter)?
            .filter(|_| (self.is_chosen)(entry))
        else {
            return Ok(None);
        };
        if entry.kind == EntryKind::Directory {
            self.make_directory(entry, placement, scatter)?;
            return Ok(None);
        } else if entry.kind == EntryKind::File
            && !entry.is_whole()
            && !self.target.options.keep_broken
        {
            self.target.context.name_if_not_whole(entry);
            self.target.context.advance(entry.data_len());
            return Ok(None);
        } else if self.links.is_full() {
            self.settle(scatter)?;
        }
        let staging = self.take_staging(entry, placement);
        if let Staging::Published = staging {
            self.target.context.tally_entry(entry);
            return Ok(None);
        }
        if entry.link != 0 && entry.is_whole() && !self.claims.is_unordered {
            if self.links.defer(entry, placement) {
                return Ok(None);
            }
            let is_kept = matches!(staging, Staging::Nothing);
            self.links
                .set_first(entry, placement.path(entry).to_vec(), is_kept);
        }
        if self.ledger.is_some() {
            return self.admit_from_pipe(entry, placement, staging, scatter);
        }
        Ok(Some(placement))
    }
}

impl<'a> ExtractPlanner<'a> {
    pub fn new(
        target: &'a ExtractTarget,
        ledger: Option<Ledger>,
        is_chosen: &'a dyn Fn(&Entry) -> bool,
    ) -> Self {
        Self {
            target,
            cursor: RootCursor::default(),
            claims: Claims::default(),
            links: PendingLinks::default(),
            ledger,
            stage_cursors: Default::default(),
            is_chosen,
            charge: target.context.budget.charge("the names that are extracted"),
        }
    }

    fn memory(&self) -> u64 {
        let ledger = self.ledger.as_ref().map_or(0, Ledger::memory);
        self.claims.memory()
            + lock(&self.target.directories).memory()
            + self.links.memory()
            + ledger
    }

    /// Where `entry` goes. If nowhere, that has been reported.
    fn place(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<Option<Placement>> {
        let mut verdict = self.claims.judge(entry, &self.target.options);
        if let Verdict::Refused(placement, Refusal::Clash) = verdict
            && self.claims.is_unordered
            && self.remove_own_directory(placement.path(entry), scatter)?
        {
            verdict = self.claims.judge(entry, &self.target.options);
        }
        match verdict {
            Verdict::Goes(placement) => return Ok(Some(placement)),
            Verdict::Stripped => {}
            Verdict::Refused(placement, refusal) => {
                self.target.report(entry, placement.path(entry), refusal)?
            }
            Verdict::Unfit(complaint) => {
                let message = format_args!("{} is not extracted: {complaint}", entry.label());
                let remedy = (entry.kind == EntryKind::Stream).then_some(Remedy::ReadAsStream);
                (self.target.context).advise(
                    WarningKind::Skipped,
                    Some(&entry.path),
                    message,
                    remedy,
                );
            }
        }
        Ok(None)
    }

    /// Makes way for a later member of a tar file, if an earlier one has made an empty directory at
    /// `path`. Says whether it did.
    fn remove_own_directory(
        &mut self,
        path: &[u8],
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<bool> {
        self.make_deferred_directories()?;
        let root = &self.target.root;
        if path.is_empty() || !root.has_made(path) {
            return Ok(false);
        }
        scatter.drain()?;
        let parent = root.open_directory(name::split(path).0);
        if (parent.and_then(|parent| root.remove_directory(parent.as_handle(), path))).is_err() {
            return Ok(false);
        }
        self.cursor = RootCursor::default();
        self.claims.release(path);
        lock(&self.target.directories).forget(path);
        Ok(true)
    }

    fn make_directory(
        &mut self,
        entry: &Entry,
        placement: Placement,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<()> {
        let (target, path) = (self.target, placement.path(entry));
        if let Some(ledger) = &mut self.ledger {
            if let Staging::Published = ledger.take(entry, path) {
                return lock(&target.directories).conclude(
                    target,
                    entry,
                    placement,
                    Ok(Some(true)),
                );
            } else if ledger.stages.is_in_published_tree(path) {
                target.root.count_as_made(path);
            }
        }
        // Entries can come ahead of their directory, and find in their way what it is to replace.
        if !self.claims.comes_in_order(&target.options)
            && target.options.existing == Existing::Overwrite
        {
            let occupant = (target.enter(&mut self.cursor, path))
                .and_then(|(parent, name)| Status::at(parent.handle(), name));
            if occupant.is_ok_and(|status| !status.is(EntryKind::Directory)) {
                self.settle(scatter)?;
            }
        } else if target.context.io.is_spreading(Calls::Change) {
            return lock(&target.directories).defer(target, entry, placement);
        }
        lock(&target.directories).make(target, &mut self.cursor, entry, placement)
    }

    /// This must come before the planner itself looks at the target, or changes it.
    fn make_deferred_directories(&self) -> Result<()> {
        lock(&self.target.directories).make_deferred(self.target)
    }

    /// What a pipe's first pass has for `entry`. A file that it staged is the one that all its names link to.
    fn take_staging(&mut self, entry: &Entry, placement: Placement) -> Staging {
        let Some(ledger) = &mut self.ledger else {
            return Staging::Nothing;
        };
        if let Some(source) = ledger.take_link_source(entry) {
            self.links.set_first(entry, source, false);
        }
        ledger.take(entry, placement.path(entry))
    }

    /// Moves what is staged of `entry`. Returns its place if its content is to come from the blocks that were kept.
    fn admit_from_pipe(
        &mut self,
        entry: &Entry,
        placement: Placement,
        staging: Staging,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<Option<Placement>> {
        let (target, path) = (self.target, placement.path(entry));
        let options = &target.options;
        // The content of a name that is sure to be refused has not been kept, and must not pass for lost.
        // What is damaged goes on to the workers, who report it whatever has its name.
        let may_be_gone = entry.size > 0
            && entry.is_whole()
            && options.existing != Existing::Overwrite
            && !options.keep_broken
            && (self.ledger.as_ref()).is_some_and(|it| it.came_whole(entry, &scatter.blocks));
        if matches!(staging, Staging::Nothing) && !may_be_gone {
            return Ok(Some(placement));
        }
        self.make_deferred_directories()?;
        let outcome = match staging {
            Staging::File(staged) => target
                .move_to_free_name(&mut self.stage_cursors, &staged, path)
                .map(|()| target.context.tally_entry(entry)),
            Staging::Parts(staged, parts) => {
                let moved = target.move_draft(&mut self.cursor, &parts.open, entry, &staged, path);
                if moved.is_ok() {
                    scatter.adopt(entry.clone(), placement, *parts)?;
                }
                moved
            }
            _ => {
                let entered = target.enter(&mut self.cursor, path).map_err(Refusal::from);
                match entered.and_then(|(directory, _)| target.check_name(directory, path)) {
                    Ok(_) => return Ok(Some(placement)),
                    Err(refusal) => Err(refusal),
                }
            }
        };
        if outcome.is_err() {
            target.conclude(entry, placement, outcome)?;
        }
        Ok(None)
    }

    /// Waits for the workers, and makes the hard links that were waiting for them.
    pub fn settle(&mut self, scatter: &mut Scatter<ExtractTarget>) -> Result<()> {
        self.make_deferred_directories()?;
        self.links.settle(self.target, &mut self.cursor, scatter)
    }

    /// Gives the directories their metadata, and sums up what was not restored.
    pub fn finish(self) {
        let target = self.target;
        // Removing the stages changes the times of their directories.
        drop((self.stage_cursors, self.ledger));
        target.root.finish(&target.restorer);
        std::mem::take(&mut *lock(&target.directories)).finish(target);
        for (what, cause, shortfall) in target.restorer.take_shortfalls() {
            let (entries, example) = (
                plural(shortfall.entries, "entry"),
                escape(&shortfall.example),
            );
            let (kind, reason) = match cause {
                Err(cause) => (WarningKind::Skipped, describe(cause)),
                Ok(excuse) => (WarningKind::Notice, excuse.into()),
            };
            target.context.warn(
                kind,
                None,
                format_args!("could not restore {what} for {entries}, such as {example}: {reason}"),
            );
        }
    }
}

/// For the members of a tar file, which come in any order, and whose hard links name their files.
#[cfg(feature = "tar")]
impl<'a> ExtractPlanner<'a> {
    pub fn for_members(target: &'a ExtractTarget) -> Self {
        let mut planner = Self::new(target, None, &|_| true);
        planner.claims.is_unordered = true;
        planner
    }

    /// Lets `entry` have the name that an earlier member of its path was to have. `is_ours` says
    /// whether that member got it, so that the file there may be replaced.
    pub fn release_name(&mut self, entry: &Entry, is_ours: bool) {
        if let Verdict::Goes(placement) = super::claims::placement(entry, &self.target.options) {
            let path = placement.path(entry);
            self.claims.release(path);
            if is_ours {
                lock(&self.target.superseded).insert(name::fingerprint(path));
            }
        }
    }

    /// Makes `entry` a link to the member `first`, which has been extracted. Says whether `entry` had
    /// a place to go to.
    pub fn link(
        &mut self,
        entry: &Entry,
        first: &[u8],
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<bool> {
        let Some(placement) = self.place(entry, scatter)? else {
            return Ok(false);
        };
        self.make_deferred_directories()?;
        let (target, cursor) = (self.target, &mut self.cursor);
        let first = &first[target.options.kept_from(first).expect("it has a place")..];
        let mut outcome = super::links::link(target, cursor, first, entry, placement);
        if entry.kind == EntryKind::File && super::links::needs_a_copy(target, entry, &outcome) {
            scatter.count_towards_limit(entry, entry.size)?;
            outcome = target.place_copy(cursor, first, entry, placement);
        }
        target.conclude(entry, placement, outcome).map(|()| true)
    }

    /// Says whether `entry` could not be extracted even with its content, which is then reported.
    pub fn refuse_if_taken(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<bool> {
        let Verdict::Goes(placement) = super::claims::placement(entry, &self.target.options) else {
            return self.place(entry, scatter).map(|_| true);
        };
        self.make_deferred_directories()?;
        let path = placement.path(entry);
        let entered = self
            .target
            .enter(&mut self.cursor, path)
            .map_err(Refusal::from);
        match entered.and_then(|(directory, _)| self.target.check_name(directory, path)) {
            Ok(_) => Ok(false),
            Err(refusal) => self.target.report(entry, path, refusal).map(|()| true),
        }
    }
}
