//! Writing an archive anew, for `convert`, `repair`, `prune` and `remove`.
//!
//! `plan` decides which entries each new segment has. Their content is then copied block by block
//! (`live`, `mover`), or decoded and stored again (`recode`).

mod coding;
#[cfg_attr(not(all(feature = "backup", feature = "tar")), allow(dead_code))]
mod filter;
#[cfg(feature = "backup")]
mod in_place;
mod live;
mod mover;
mod plan;
mod recode;

use std::io::Write;
use std::sync::Arc;

use crate::format::cipher::ArchiveKey;
use crate::format::note::SegmentId;
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::Result;
use crate::read::index::catalog::Catalog;
use crate::write::{ArchiveWriter, Batcher, CreateOptions, PriorSegments, SegmentPlan};
use coding::Codings;
#[cfg(feature = "backup")]
pub use coding::parity_percent;
#[cfg(feature = "backup")]
pub use filter::PathFilter;
#[cfg(feature = "backup")]
pub use in_place::rewrite_in_place;
pub use live::DeadBytes;
use live::LiveBlocks;
use mover::BlockMover;
pub use plan::Plan;
use recode::Recoder;

/// How content gets from the old archive to the new.
#[derive(Clone, Copy, PartialEq, Eq)]
#[cfg_attr(not(any(feature = "backup", feature = "tar")), allow(dead_code))]
pub enum Transfer {
    /// Blocks are copied as they are coded, unless they have too many dead bytes. Damage is an error.
    Copy(DeadBytes),
    /// Every file is decoded and stored again. A file that is damaged is marked as lost.
    Recode,
}

impl Transfer {
    /// The quickest transfer that does what `options` ask and leaves no byte that `plan` leaves out.
    #[cfg(feature = "tar")]
    pub fn for_conversion(plan: &Plan, options: &CreateOptions) -> Self {
        let asks_for_coding =
            options.is_level_chosen || options.block_size.is_some() || options.dedup;
        // A reproducible archive must not depend on how its input happened to be coded.
        let is_reproducible = options.latest_time.is_some();
        if asks_for_coding || is_reproducible || plan.catalog.origin().damage_count() > 0 {
            Self::Recode
        } else if plan.leaves_anything_out() {
            Self::Copy(DeadBytes::Purge)
        } else {
            Self::Copy(DeadBytes::Keep)
        }
    }
}

/// What carries out a [`Transfer`].
enum Carrier {
    Mover(Box<BlockMover>),
    Recoder(Recoder),
}

/// Writes the segments of `plan`, and returns the output and their length. Each keeps its level and parity unless
/// `options` choose others. `key` encrypts the result, whatever `options` say.
pub fn rewrite<W: Write + Send + 'static>(
    plan: &Plan,
    transfer: Transfer,
    (mut out, label): (W, &str),
    options: &CreateOptions,
    key: Option<Arc<ArchiveKey>>,
) -> Result<(W, u64)> {
    let catalog: &Catalog = &plan.catalog;
    let start = |out, options: &CreateOptions, plan| {
        let context = Arc::clone(&catalog.origin().context);
        ArchiveWriter::start(out, label, context, options, plan)
    };
    let mut prior = PriorSegments::with_key(key);
    if plan.steps.is_empty() {
        let plan = SegmentPlan {
            prior,
            ..SegmentPlan::default()
        };
        let (out, report) = start(out, options, plan)?.finish()?;
        return Ok((out, report.archive_bytes));
    }
    let codings = Codings::new(catalog)?;
    let mut carrier = match transfer {
        Transfer::Copy(dead_bytes) => {
            let live = LiveBlocks::find(plan, dead_bytes)?;
            Carrier::Mover(Box::new(BlockMover::new(catalog, live)?))
        }
        Transfer::Recode => Carrier::Recoder(Recoder::default()),
    };
    let (mut ids, mut len) = (Vec::<Option<SegmentId>>::new(), 0);
    for (index, step) in plan.steps.iter().enumerate() {
        let options = options.clone().continuing(codings.of(step));
        if catalog.history.follows_loss(step.last) {
            // An empty segment with a gap takes the place of what is missing.
            let stand_in = SegmentPlan {
                snapshot: SnapshotInfo {
                    has_gap: true,
                    ..SnapshotInfo::default()
                },
                prior,
                ..SegmentPlan::default()
            };
            let report;
            (out, report, prior) = start(out, &options, stand_in)?.finish_and_hand_on()?;
            len += report.archive_bytes;
        }
        let (options, shares) = match &carrier {
            Carrier::Mover(mover) => mover.layout(index, options),
            Carrier::Recoder(_) => Recoder::layout(plan, step, options)?,
        };
        let mut snapshot = plan.snapshot_info(step);
        snapshot.parent = step.parent.and_then(|parent| ids[parent]);
        let first_borrowed = prior.next_borrowed();
        let segment = SegmentPlan {
            is_pending: false,
            shares,
            snapshot,
            prior,
        };
        let mut writer = start(out, &options, segment)?;
        let entries = plan.entries(step, &options)?;
        writer.closing.totals = match &mut carrier {
            Carrier::Mover(mover) => {
                let fill = |feed: &mut Batcher| mover.fill(feed, index, first_borrowed, entries);
                writer.closing.chunks = writer.feed(fill)?;
                plan.totals(step, None)?
            }
            Carrier::Recoder(recoder) => {
                writer.feed(|feed| recoder.fill(feed, catalog, entries))?;
                plan.totals(step, recoder.losses())?
            }
        };
        writer.closing.scope = plan.scope(step)?;
        let report;
        (out, report, prior) = writer.finish_and_hand_on()?;
        ids.push(prior.last_id);
        len += report.archive_bytes;
    }
    Ok((out, len))
}
