//! Visiting the paths on the disk: one thread walks, the pool examines, and the caller takes them in
//! order.

use std::sync::{Arc, Weak};

use super::hard_links::NamedNode;
use super::inputs::Inputs;
use super::options::CreateOptions;
use crate::model::entry::EntryKind;
use crate::model::error::Result;
use crate::model::name;
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
use crate::runtime::io_threads::{Calls, IoThreads};
use crate::runtime::monitor::WarningKind;
use crate::runtime::object_pool::ObjectPool;
use crate::runtime::pipeline::{self, Jobs};
use crate::sys::location::Cursor;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;
use crate::sys::walk::{Finding, Visit, Walk, WalkRules};

/// A job examines this many visits, or fewer if their paths take more than this many bytes.
const VISITS: usize = 256;
const PATH_BYTES: usize = 128 << 10;

/// Passes each visit to `take`, examined. `reads_all` says that every file found will be read, so
/// that their sizes make a total for the progress.
pub fn walk(
    inputs: Inputs,
    context: &Arc<Context>,
    options: &CreateOptions,
    reads_all: bool,
    mut take: impl FnMut(Visit) -> Result<()>,
) -> Result<()> {
    inputs.give_notices(context);
    let planning = Arc::new(());
    if context.monitor().wants_total && reads_all {
        let (inputs, options) = (inputs.clone(), options.clone());
        let (context, planning) = (Arc::clone(context), Arc::downgrade(&planning));
        pipeline::spawn("sizer", move || {
            measure(inputs, &options, &context, &planning)
        })?;
    }
    // Examining queues behind coding, so it must run far enough ahead to fill every worker's batch.
    let (jobs, mut examined) = context.pool.pipeline(16 + 8 * context.threads);
    let (Inputs { starts, rules, .. }, io) = (inputs, Arc::clone(&context.io));
    let walker = pipeline::spawn("walker", move || {
        let walk = Walk::new(starts, rules.clone(), Some(&io));
        examine_all(walk, &rules, &io, &jobs)
    })?;
    let taken = examined.try_for_each(|visits| {
        visits?.into_iter().try_for_each(|visit| {
            context.check_cancelled()?;
            take(visit)
        })
    });
    drop(examined);
    pipeline::join(walker);
    taken
}

/// What there is to store. If the visit has failed, this warns.
pub fn node_of(visit: Visit, context: &Context, options: &CreateOptions) -> Option<NamedNode> {
    let Visit { path, finding } = visit;
    let (kind, message) = match finding {
        Finding::Node(node) => {
            // The entry may be given another mode than the file has.
            let Status { mode, gid, .. } = node.status;
            if let Some(kind) = node.status.kind {
                (context.audience).narrow(Readers::of(kind, mode, Some(gid), None));
            }
            return Some((path, node));
        }
        Finding::Vanished(message) if options.ignore_missing => (WarningKind::Notice, message),
        Finding::Vanished(message) | Finding::Unreadable(message) | Finding::Failed(message) => {
            (WarningKind::Skipped, message)
        }
        Finding::Excluded | Finding::Ignored | Finding::Unexamined(_) => return None,
    };
    context.warn(kind, Some(&path), message);
    None
}

fn examine_all(
    mut walk: Walk,
    rules: &WalkRules,
    io: &Arc<IoThreads>,
    jobs: &Jobs<Result<Vec<Visit>>>,
) {
    // A cursor that is kept from job to job need not find its way down a deep tree again.
    let (cursors, rules) = (Arc::new(ObjectPool::default()), Arc::new(rules.clone()));
    loop {
        let (mut visits, mut path_bytes) = (Vec::with_capacity(VISITS), 0);
        while visits.len() < VISITS
            && path_bytes < PATH_BYTES
            && let Some(visit) = walk.next()
        {
            path_bytes += visit.path.len();
            visits.push(visit);
        }
        let (cursors, rules, io) = (Arc::clone(&cursors), Arc::clone(&rules), Arc::clone(io));
        let is_over = visits.is_empty();
        let examine = move || {
            io.spread(Calls::Examine, &mut visits, |visits| {
                let mut cursor = cursors.take(Cursor::default);
                for visit in visits.filter(|it| matches!(it.finding, Finding::Unexamined(_))) {
                    io.timed(Calls::Examine, || visit.examine(&mut cursor, &rules));
                }
                Ok(())
            })?;
            Ok(visits)
        };
        if is_over || jobs.submit(examine).is_err() {
            return;
        }
    }
}

/// Adds up the bytes to be read for a progress bar, unless the planning ends first.
fn measure(inputs: Inputs, options: &CreateOptions, context: &Context, planning: &Weak<()>) {
    let rules = WalkRules {
        attributes: false,
        ..inputs.rules
    };
    let (mut cursor, mut total) = (Cursor::default(), 0u64);
    for mut visit in Walk::new(inputs.starts, rules.clone(), None) {
        if planning.strong_count() == 0 {
            return;
        }
        visit.examine(&mut cursor, &rules);
        total = total.saturating_add(data_len(&visit, &mut cursor, &rules, options));
    }
    context.expect_bytes(total);
}

/// How many bytes will be read for an examined visit: those of a file, less any holes.
pub fn data_len(
    visit: &Visit,
    cursor: &mut Cursor,
    rules: &WalkRules,
    options: &CreateOptions,
) -> u64 {
    let Some(node) = visit.node().filter(|node| node.status.is(EntryKind::File)) else {
        return 0;
    };
    let len = node.status.stamp.size;
    if options.skips_holes(&node.status)
        && let Ok(directory) = cursor.open(&node.parent)
        && let Ok(file) = SourceFile::open(directory, name::split(&visit.path).1, rules.symlinks)
    {
        return file
            .data_ranges(len)
            .map(|data| data.end - data.start)
            .sum();
    }
    len
}
