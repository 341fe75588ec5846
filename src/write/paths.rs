//! From paths on the disk to batches: one thread walks, the pool examines, and the caller plans.

use std::collections::HashMap;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::{Arc, Weak};

use super::job::BlockWorker;
use super::{Baseline, CreateOptions, Feed, PartSource};
use crate::format::records;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::{Error, Result};
use crate::model::name::{self, escape, escape_path};
use crate::model::select::Exclusions;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::runtime::pipeline::{self, Jobs};
use crate::sys::directory::Symlinks;
use crate::sys::location::{Cursor, open_base};
use crate::sys::owners::OwnerNames;
use crate::sys::source::SourceFile;
use crate::sys::status::{Identity, Stamp};
use crate::sys::walk::{Finding, Node, Start, Visit, Walk, WalkRules};

/// Visits are examined this many at a time.
const VISITS: usize = 256;

/// Paths that were there a moment ago, and how to walk them.
#[derive(Clone)]
pub struct Inputs {
    starts: Vec<Start>,
    rules: WalkRules,
}

impl Inputs {
    pub fn new(
        paths: impl IntoIterator<Item: AsRef<Path>>,
        options: &CreateOptions,
    ) -> Result<Self> {
        let cannot = |verb: &str, path: &Path, cause| {
            Error::io(format_args!("cannot {verb} {}", escape_path(path)), cause)
        };
        let base = open_base(&options.directory)
            .map_err(|cause| cannot("enter", &options.directory, cause))?;
        let mut cursor = Cursor::default();
        let starts = paths.into_iter().map(|path| {
            let path = path.as_ref();
            Start::new(&base, path.as_os_str().as_bytes(), &mut cursor)
                .map_err(|cause| cannot("read", path, cause))
        });
        Ok(Self {
            starts: starts.collect::<Result<_>>()?,
            rules: WalkRules {
                symlinks: options.symlinks(),
                recursive: options.recursive,
                one_file_system: options.one_file_system,
                gitignore: options.gitignore,
                exclusions: Arc::new(Exclusions::new(&options.excluded)?),
            },
        })
    }

    pub fn stored_paths(&self) -> impl Iterator<Item = &[u8]> {
        self.starts.iter().map(|start| &start.stored[..])
    }
}

/// What is remembered from one set of paths to the next.
#[derive(Default)]
pub struct DiskState {
    /// The archive, and the file that it replaces.
    pub skipped: Vec<Identity>,
    owners: OwnerNames,
    /// By stamp, so that a file that has changed since its first name was seen is stored anew.
    links: HashMap<Stamp, u64>,
}

pub fn add(
    feed: &mut Feed,
    worker: &BlockWorker,
    disk: &mut DiskState,
    inputs: Inputs,
    baseline: Option<Baseline>,
) -> Result<()> {
    let BlockWorker {
        context, options, ..
    } = worker;
    let Inputs { starts, rules } = inputs;
    if starts.iter().any(|start| start.shortened) {
        context
            .notice("names are stored relative, without a leading / or anything up to a last ..");
    }
    let symlinks = rules.symlinks;
    let planning = Arc::new(());
    if context.monitor().wants_total && baseline.is_none() {
        let walk = Walk::new(starts.clone(), rules.clone(), 0);
        let (context, planning) = (Arc::clone(context), Arc::downgrade(&planning));
        pipeline::spawn("sizer", move || {
            measure(walk, symlinks, &context, &planning)
        })?;
    }
    // Examining queues behind coding, so it must run far enough ahead to fill every worker's batch.
    let (jobs, examined) = context.pool.pipeline(16 + 8 * context.threads);
    let scouts = context.scouts;
    let walker = pipeline::spawn("walker", move || {
        examine_all(Walk::new(starts, rules, scouts), symlinks, &jobs)
    })?;
    let mut planner = BatchPlanner {
        feed,
        context,
        options,
        disk,
        baseline,
        cursor: Cursor::default(),
    };
    let planned = examined
        .flatten()
        .try_for_each(|visit| planner.visit(visit));
    pipeline::join(walker);
    planned?;
    planner.record_gone(None)
}

fn examine_all(mut walk: Walk, symlinks: Symlinks, jobs: &Jobs<Vec<Visit>>) {
    loop {
        let mut visits: Vec<_> = walk.by_ref().take(VISITS).collect();
        let is_last = visits.len() < VISITS;
        let submitted = jobs.submit(move || {
            let mut cursor = Cursor::default();
            visits
                .iter_mut()
                .for_each(|visit| visit.examine(&mut cursor, symlinks));
            visits
        });
        if is_last || submitted.is_err() {
            return;
        }
    }
}

/// Adds up the sizes for a progress bar, unless the planning ends first.
fn measure(walk: Walk, symlinks: Symlinks, context: &Context, planning: &Weak<()>) {
    let (mut cursor, mut total) = (Cursor::default(), 0u64);
    for mut visit in walk {
        if planning.strong_count() == 0 {
            return;
        }
        visit.examine(&mut cursor, symlinks);
        let file = visit.node().filter(|node| node.status.is(EntryKind::File));
        total = total.saturating_add(file.map_or(0, |file| file.status.stamp.size));
    }
    context.expect_bytes(total);
}

struct BatchPlanner<'a> {
    feed: &'a mut Feed,
    context: &'a Context,
    options: &'a CreateOptions,
    disk: &'a mut DiskState,
    baseline: Option<Baseline>,
    cursor: Cursor,
}

impl BatchPlanner<'_> {
    fn visit(&mut self, visit: Visit) -> Result<()> {
        self.context.check_cancelled()?;
        self.record_gone(Some(&visit.path))?;
        let is_stored = match &mut self.baseline {
            Some(baseline) => baseline.has_unchanged(&visit)?,
            None => false,
        };
        let Visit { path, finding } = visit;
        match finding {
            Finding::Node(node) if !is_stored => return self.add_node(path, node),
            Finding::Failed(message) => {
                self.context
                    .warn(WarningKind::Skipped, Some(&path), message)
            }
            _ => {}
        }
        Ok(())
    }

    /// Records the baseline's paths that come before `next` and were not visited.
    fn record_gone(&mut self, next: Option<&[u8]>) -> Result<()> {
        if let Some(baseline) = &mut self.baseline {
            while let Some(path) = baseline.next_gone(next)? {
                self.feed.begin(
                    Entry::new(path, EntryKind::Deleted, 0),
                    PartSource::Batch,
                    0,
                )?;
            }
        }
        Ok(())
    }

    fn add_node(&mut self, path: Vec<u8>, mut node: Node) -> Result<()> {
        let (status, stamp) = (node.status, node.status.stamp);
        let kind = match status.kind {
            Some(kind) if !self.disk.skipped.contains(&stamp.identity) => kind,
            kind => {
                let what = if kind.is_some() {
                    "the archive itself"
                } else {
                    "a socket"
                };
                let message = format_args!("{} is {what}, and is left out", escape(&path));
                self.context.warn(WarningKind::Notice, Some(&path), message);
                return Ok(());
            }
        };
        let mut entry = Entry {
            modified: stamp.modified,
            changed: Some(stamp.changed),
            owner: Some(self.disk.owners.get(status.uid, status.gid)),
            extras: node.extras.take(),
            ..Entry::new(path, kind, status.mode)
        };
        self.options.make_reproducible(&mut entry);
        if let Err(complaint) = records::check(&entry) {
            entry.set_attributes(Vec::new());
            node.trouble = Some(complaint.into());
            if records::check(&entry).is_err() {
                let message = format_args!("{} is left out: {complaint}", entry.label());
                self.context
                    .warn(WarningKind::Skipped, Some(&entry.path), message);
                return Ok(());
            }
        }
        let next_link = self.disk.links.len() as u64 + 1;
        if status.has_other_names && kind != EntryKind::Directory {
            entry.link = *self.disk.links.entry(stamp).or_insert(next_link);
        }
        if (1..next_link).contains(&entry.link) {
            return self.feed.begin(entry, PartSource::FirstName, 0);
        }
        match kind {
            EntryKind::File => self.plan_content(entry, &node)?,
            _ => self.feed.begin(entry, PartSource::Batch, 0)?,
        }
        if node.trouble.is_some() {
            self.feed.end(EntryStatus::Incomplete, node.trouble);
        }
        Ok(())
    }

    fn plan_content(&mut self, entry: Entry, node: &Node) -> Result<()> {
        let stamp = node.status.stamp;
        let look_for_holes =
            node.status.may_have_holes && self.options.sparse && self.options.latest_time.is_none();
        let sparse = look_for_holes.then(|| {
            let directory = self.cursor.open(&node.parent).ok()?;
            SourceFile::open(
                directory,
                name::split(&entry.path).1,
                self.options.symlinks(),
            )
            .ok()
        });
        self.feed.begin(
            entry,
            PartSource::Disk(Arc::clone(&node.parent), stamp),
            stamp.size,
        )?;
        let Some(file) = sparse.flatten() else {
            return self.feed.plan(0..stamp.size);
        };
        let mut position = 0;
        while let Some(data) = file.next_data(position..stamp.size) {
            self.feed.hole(data.start - position);
            position = data.end;
            self.feed.plan(data)?;
        }
        self.feed.hole(stamp.size - position);
        Ok(())
    }
}
