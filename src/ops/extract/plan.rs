//! Deciding, in order, what becomes of each entry.

use std::sync::Arc;

use super::claims::{Claim, Claims};
use super::directories::Directories;
use super::links::{self, HardLinks};
use super::place::{ExtractTarget, Placement, Refusal};
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe, plural};
use crate::model::name::{self, escape, fingerprint};
use crate::model::remedy::Remedy;
use crate::model::select::Matcher;
use crate::read::content::scatter::Scatter;
use crate::read::forward::EntryFilter;
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::lock;
use crate::sys::root::RootCursor;

pub struct ExtractPlanner {
    target: Arc<ExtractTarget>,
    cursor: RootCursor,
    /// In a pipe, which brings entries unselected and unmerged.
    matcher: Option<Matcher>,
    claims: Option<Claims>,
    segment: u32,
    round: u32,
    directories: Directories,
    links: HardLinks,
    /// Whether the entry offered last is expected to be there for later names to link to.
    last_will_serve: bool,
}

impl EntryFilter for ExtractPlanner {
    type Sink = ExtractTarget;

    fn admit(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<Option<Placement>> {
        self.last_will_serve = false;
        let Some(placement) = self.place(entry, scatter)? else {
            return Ok(None);
        };
        let (target, cursor, is_pipe) = (&*self.target, &mut self.cursor, self.matcher.is_some());
        if entry.kind == EntryKind::Directory {
            self.directories.make(target, cursor, entry, placement)?;
            return Ok(None);
        }
        if entry.link == 0 {
            return Ok(Some(placement));
        }
        if !entry.is_whole() {
            if !is_pipe || target.options.keep_broken {
                return Ok(Some(placement));
            }
            // Its blocks may have passed, and their absence is no damage.
            target.name_if_not_whole(entry);
            target.conclude(entry, placement, Err(Refusal::Quiet))?;
            return Ok(None);
        }
        if self.links.defer(entry, placement) {
            self.last_will_serve = true;
            return Ok(None);
        }
        self.last_will_serve = is_pipe && links::will_serve(target, cursor, entry, placement);
        self.links
            .set_first(entry, placement, !self.last_will_serve);
        Ok(Some(placement))
    }

    fn may_need_again(&self) -> bool {
        !self.last_will_serve
    }

    fn would_miss(&mut self, entry: &Entry) -> bool {
        self.matcher
            .as_mut()
            .is_some_and(|matcher| matcher.selects(entry))
    }
}

impl ExtractPlanner {
    pub fn new(target: &Arc<ExtractTarget>, matcher: Option<Matcher>) -> Self {
        Self {
            target: Arc::clone(target),
            cursor: RootCursor::default(),
            claims: (matcher.is_some() || target.options.strip_components > 0)
                .then(Claims::default),
            matcher,
            segment: 0,
            round: 0,
            directories: Directories::default(),
            links: HardLinks::default(),
            last_will_serve: false,
        }
    }

    pub fn check_matches(&self, archive: &str) -> Result<()> {
        self.matcher
            .as_ref()
            .map_or(Ok(()), |matcher| matcher.finish(archive))
    }

    fn skip(&self, entry: &Entry, complaint: &str) {
        let message = format_args!("{} is not extracted: {complaint}", entry.label());
        let remedy = (entry.kind == EntryKind::Stream).then_some(Remedy::ReadAsStream);
        self.target
            .context
            .advise(WarningKind::Skipped, Some(&entry.path), message, remedy);
    }

    fn place(
        &mut self,
        entry: &Entry,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<Option<Placement>> {
        let is_pipe = self.matcher.is_some();
        if is_pipe && entry.segment != self.segment {
            self.settle(scatter)?;
            self.links = HardLinks::default();
            self.segment = entry.segment;
        } else if self.links.is_full() {
            self.settle(scatter)?;
        }
        let is_selected = entry.kind != EntryKind::Deleted
            && self
                .matcher
                .as_mut()
                .is_none_or(|matcher| matcher.selects(entry));
        let complaint = match entry.kind {
            EntryKind::Stream => Some("it has no name"),
            _ if !entry.path.is_empty() && !name::is_confined(&entry.path) => {
                Some("its path is absolute, or holds .. or an empty component")
            }
            _ => None,
        };
        let start = self.target.options.kept_from(&entry.path);
        let Some(start) = start.filter(|_| complaint.is_none()) else {
            complaint
                .filter(|_| is_selected)
                .inspect(|complaint| self.skip(entry, complaint));
            return Ok(None);
        };
        let mut placement = Placement {
            start,
            supersedes: false,
        };
        if is_pipe && entry.is_whole() && (entry.segment > 0 || entry.kind == EntryKind::Deleted) {
            self.clear_the_way(entry, placement, scatter)?;
        }
        let Some(claims) = self.claims.as_mut().filter(|_| is_selected) else {
            return Ok(is_selected.then_some(placement));
        };
        let (path, claim) = (placement.path(entry), Claim::new(entry, start, self.round));
        match claims.insert(path, claim) {
            None => {}
            Some(earlier) if earlier.is_directory && claim.is_directory => {}
            Some(earlier) if !earlier.has_source_of(claim) => {
                claims.insert(path, earlier);
                if claim.is_directory && earlier.round == self.round {
                    // Otherwise what the directory holds could make it, ahead of the earlier entry.
                    self.settle(scatter)?;
                }
                return self
                    .target
                    .report(entry, path, Refusal::Clash)
                    .map(|()| None);
            }
            Some(earlier) => {
                if earlier.round == self.round || earlier.segment == entry.segment {
                    self.settle(scatter)?;
                    let claim = Claim::new(entry, start, self.round);
                    self.claims
                        .as_mut()
                        .map(|claims| claims.insert(path, claim));
                }
                if earlier.segment == entry.segment {
                    self.links.forget(path);
                }
                placement.supersedes =
                    !lock(&self.target.failures).paths.remove(&fingerprint(path));
            }
        }
        Ok(Some(placement))
    }

    /// In a pipe: removes what earlier segments put down and this entry shows to have gone.
    fn clear_the_way(
        &mut self,
        entry: &Entry,
        placement: Placement,
        scatter: &mut Scatter<ExtractTarget>,
    ) -> Result<()> {
        let (path, claim) = (
            placement.path(entry),
            Claim::new(entry, placement.start, self.round),
        );
        let claims = self.claims.as_ref().expect("a pipe keeps claims");
        let was_a_leaf = |path: &&[u8]| {
            claims
                .get(path)
                .is_some_and(|earlier| !earlier.is_directory && earlier.segment < entry.segment)
        };
        let was_a_directory = claims.get(path).map_or_else(
            || self.target.root.has_made(path),
            |earlier| earlier.is_directory,
        );
        let gone = match entry.kind {
            EntryKind::Deleted => {
                Some(path).filter(|_| was_a_directory || claims.get(path).is_some())
            }
            kind if kind != EntryKind::Directory && was_a_directory => Some(path),
            _ => name::ancestors(path).find(was_a_leaf),
        };
        if let Some(gone) = gone {
            if was_a_directory
                || claims
                    .get(gone)
                    .is_some_and(|earlier| earlier.round == self.round)
            {
                self.settle(scatter)?;
            }
            self.claims
                .as_mut()
                .expect("a pipe keeps claims")
                .remove_tree(&self.target, gone, claim);
            self.cursor = RootCursor::default();
        }
        Ok(())
    }

    /// Waits for the workers, and makes the hard links that were waiting for them.
    pub fn settle(&mut self, scatter: &mut Scatter<ExtractTarget>) -> Result<()> {
        self.round += 1;
        self.links.settle(&self.target, &mut self.cursor, scatter)
    }

    /// Gives the directories their metadata, and sums up what was not restored.
    pub fn finish(self) {
        let target = &*self.target;
        self.directories.finish(target);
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
