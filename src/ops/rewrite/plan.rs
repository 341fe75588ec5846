//! Which segments a rewritten archive has, and which entries each of them gets.

use foldhash::HashMap;

use super::filter::PathFilter;
use super::recode::Losses;
use crate::format::scope::Scope;
use crate::format::snapshot::{SnapshotInfo, Totals};
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::Result;
#[cfg(feature = "tar")]
use crate::model::select::Selection;
use crate::read::index::catalog::Catalog;
use crate::read::index::changes::Changes;
use crate::read::index::history::View;
use crate::read::index::links::LinkCheck;
use crate::read::index::merge::Merged;
use crate::read::index::run::Run;
use crate::read::index::wanted::Wanted;
use crate::write::CreateOptions;

pub type Entries<'a> = Box<dyn Iterator<Item = Result<Entry>> + 'a>;

pub struct Plan {
    pub catalog: Catalog,
    pub(super) steps: Vec<Step>,
    pub(super) filter: Option<PathFilter>,
    /// For each old segment, what damage has cost it.
    losses: Vec<IndexLoss>,
    /// What takes the place of the old segments' scopes, if anything does.
    pub(super) chosen_scope: Option<Option<Scope>>,
}

/// One new segment. The numbers are of old segments, counted from 0.
pub struct Step {
    /// The segment that it stands for.
    pub last: u32,
    /// The first of the dropped cumulative segments that are folded into it, or else `last`.
    pub first: u32,
    /// The index of the step whose listing it changes.
    pub parent: Option<usize>,
    pub source: Source,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// The entries of its own old segment.
    Own,
    /// What changed from the first view to the second.
    Changes(View, View),
}

#[derive(Clone, Copy)]
struct IndexLoss {
    /// Whether some of the segment's own entries may be missing.
    lacks_entries: bool,
    /// Whether it is part of a history, and it or a snapshot that it builds on lacks entries.
    has_gap: bool,
}

impl Plan {
    /// `kept` are the segments that stay, in order and counted from 0.
    pub fn new(catalog: &Catalog, kept: &[u32], filter: Option<PathFilter>) -> Result<Self> {
        catalog.check_pages()?;
        let history = &catalog.history;
        let (mut steps, mut step_of) = (Vec::<Step>::new(), HashMap::default());
        // A file of a folder's volumes has its packs as segments. Each would become an empty snapshot.
        let is_pack = |&segment: &u32| catalog.segments[segment as usize].header.is_pack;
        let has_only_packs = kept.iter().all(is_pack);
        for &last in kept.iter().filter(|it| has_only_packs || !is_pack(it)) {
            let mut step = Step {
                last,
                first: last,
                parent: None,
                source: Source::Own,
            };
            if history.is_standalone(last) {
                let ancestor = history.chain(last).find(|it| step_of.contains_key(it));
                step.parent = ancestor.map(|ancestor| step_of[&ancestor]);
                if ancestor != history.chain(last).nth(1) {
                    let before = ancestor.map_or(View::After(0), View::Snapshot);
                    step.source = Source::Changes(before, View::Snapshot(last));
                }
            } else {
                let is_folded = |it: &u32| !history.is_standalone(*it) && !step_of.contains_key(it);
                step.first -= (0..last).rev().take_while(is_folded).count() as u32;
                // A backup names each path that it changes. An appended entry can also remove
                // others, which a filter that drops the entry must not bring back.
                let is_backup = catalog.segments[last as usize].note.snapshot.time.is_some();
                if step.first < last || filter.is_some() && !is_backup {
                    step.source = Source::Changes(View::After(step.first), View::After(last + 1));
                }
            }
            step_of.insert(last, steps.len());
            steps.push(step);
        }
        Ok(Self {
            losses: index_losses(catalog)?,
            catalog: catalog.clone(),
            steps,
            filter,
            chosen_scope: None,
        })
    }

    /// Every segment, with all that it has.
    pub fn whole(catalog: &Catalog) -> Result<Self> {
        let all = Vec::from_iter(0..catalog.segments.len() as u32);
        Self::new(catalog, &all, None)
    }

    /// The history up to the snapshot that `selection` chooses, with the paths that it selects.
    #[cfg(feature = "tar")]
    pub fn selected(catalog: &Catalog, selection: &Selection) -> Result<Self> {
        let filter = (selection.has_patterns()).then(|| PathFilter::keeping(catalog, selection));
        Self::new(catalog, &catalog.past(selection)?, filter.transpose()?)
    }

    /// Whether the blocks that are needed may hold content that the new archive is not to have.
    #[cfg(feature = "tar")]
    pub(super) fn leaves_anything_out(&self) -> bool {
        let skips_a_segment = (0..).zip(&self.steps).any(|(index, it)| it.last != index);
        self.filter.is_some() || skips_a_segment
    }

    #[cfg(feature = "backup")]
    pub(super) fn changes_nothing(&self) -> bool {
        self.filter.is_none() && self.steps.len() == self.catalog.segments.len()
    }

    pub(super) fn keeps(&self, entry: &Entry) -> bool {
        self.filter.as_ref().is_none_or(|it| it.keeps(entry))
    }

    /// The step's entries in order of path, with their old segments' extents.
    pub(super) fn old_entries(&self, step: &Step) -> Result<Entries<'_>> {
        let all: Entries = match step.source {
            Source::Own => {
                let mut run = Run::of_segment(&self.catalog, step.last);
                Box::new(std::iter::from_fn(move || run.next_entry().transpose()))
            }
            Source::Changes(old, new) => {
                let changes = Changes::new(&self.catalog, &[Vec::new()], [old, new])?;
                Box::new(changes.into_segment())
            }
        };
        let is_kept = |entry: &Result<Entry>| entry.as_ref().map_or(true, |it| self.keeps(it));
        Ok(Box::new(all.filter(is_kept)))
    }

    /// The same entries as `options` would store them, with hard links numbered for one segment.
    pub(super) fn entries<'a>(
        &'a self,
        step: &Step,
        options: &'a CreateOptions,
    ) -> Result<Entries<'a>> {
        let (mut check, mut numbers) = (LinkCheck::default(), HashMap::default());
        Ok(Box::new(self.old_entries(step)?.map(move |entry| {
            let mut entry = entry?;
            check.check(&mut entry, self.catalog.archive());
            if entry.link != 0 {
                let unused = numbers.len() as u64 + 1;
                entry.link = *numbers.entry((entry.segment, entry.link)).or_insert(unused);
            }
            options.normalize_entry(&mut entry);
            Ok(entry)
        })))
    }

    /// All but the parent and the totals.
    pub(super) fn snapshot_info(&self, step: &Step) -> SnapshotInfo {
        let losses = &self.losses[step.first as usize..=step.last as usize];
        SnapshotInfo {
            has_gap: losses.iter().any(|loss| loss.has_gap),
            parent: None,
            totals: None,
            ..self.catalog.segments[step.last as usize]
                .note
                .snapshot
                .clone()
        }
    }

    /// `losses` are the entries that have turned out to be lost, if there are any.
    pub(super) fn totals(&self, step: &Step, losses: Option<&Losses>) -> Result<Option<Totals>> {
        let note = &self.catalog.segments[step.last as usize].note;
        if !note.snapshot.is_standalone() {
            return Ok(note.snapshot.totals.filter(|_| self.filter.is_none()));
        }
        let is_unchanged = self.filter.is_none()
            && losses.is_none()
            && self.catalog.archive().damage_count() == 0
            && note.entries.is_some();
        if is_unchanged {
            return Ok(note.snapshot.totals);
        }
        let view = View::Snapshot(step.last);
        let mut listing = Merged::new(&self.catalog, view, Wanted::everything())?;
        let mut totals = Totals::default();
        while let Some(mut entry) = listing.next_entry()? {
            if losses.is_some_and(|losses| losses.contains(&entry)) {
                entry.status = EntryStatus::Lost;
            }
            if self.keeps(&entry) {
                totals.add(&entry);
            }
        }
        Ok(Some(totals))
    }

    /// `None` where it is not known what was absent when the step's segments were written.
    pub(super) fn scope(&self, step: &Step) -> Result<Option<Scope>> {
        if let Some(scope) = &self.chosen_scope {
            return Ok(scope.clone());
        }
        let mut scope = None;
        for segment in step.first..=step.last {
            if self.losses[segment as usize].lacks_entries {
                return Ok(None);
            }
            match self.catalog.scope(segment)? {
                // A scope speaks only of what directories lack.
                None if !self.has_directory(segment)? => {}
                Some(own) if scope.as_ref().is_none_or(|it| *it == own) => scope = Some(own),
                _ => return Ok(None),
            }
        }
        if let (Some(scope), Some(filter)) = (&mut scope, &self.filter) {
            for paths in [&mut scope.left_out, &mut scope.unentered] {
                paths.retain(|path| filter.keeps_path(path));
            }
            scope.removals.extend_from_slice(&filter.removals);
        }
        Ok(scope)
    }

    fn has_directory(&self, segment: u32) -> Result<bool> {
        let mut run = Run::of_segment(&self.catalog, segment);
        while let Some(entry) = run.next_entry()? {
            if entry.kind == EntryKind::Directory {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn index_losses(catalog: &Catalog) -> Result<Vec<IndexLoss>> {
    let mut snapshots = catalog.segments.iter().map(|it| &it.note.snapshot);
    let is_history = snapshots.any(|snapshot| snapshot.time.is_some());
    let mut losses = Vec::<IndexLoss>::new();
    for segment in 0..catalog.segments.len() as u32 {
        let lacks_entries = catalog.may_lack_entries(segment)?;
        let parent = catalog.history.chain(segment).nth(1);
        let inherits_gap = parent.is_some_and(|parent| losses[parent as usize].has_gap);
        losses.push(IndexLoss {
            lacks_entries,
            has_gap: is_history
                && (lacks_entries || inherits_gap || catalog.history.has_gap(segment)),
        });
    }
    Ok(losses)
}
