//! Writing an archive anew, for `convert`, `repair`, `prune` and `remove`.
//!
//! `plan` decides which entries each new segment has. Their content is then copied block by block
//! (`live`, `mover`), or decoded and stored again (`recode`). `in_place` replaces an archive by the
//! result, and `in_folder` replaces only the volumes that `repacking` chooses.

mod coding;
#[cfg_attr(not(all(feature = "backup", feature = "tar")), allow(dead_code))]
mod filter;
#[cfg(feature = "backup")]
mod in_folder;
#[cfg(feature = "backup")]
mod in_place;
#[cfg(feature = "cluster")]
mod join;
mod live;
mod mover;
mod plan;
mod recode;
#[cfg(feature = "backup")]
mod repacking;

use std::io::Write;
use std::sync::Arc;

use crate::format::cipher::ArchiveKey;
use crate::format::note::SegmentId;
use crate::format::snapshot::{Scrub, SnapshotInfo};
use crate::model::error::Result;
use crate::read::index::catalog::Catalog;
use crate::read::index::segment::Segment;
use crate::write::{ArchiveWriter, CreateOptions, PriorSegments, SegmentPlan};
use coding::Codings;
#[cfg(feature = "backup")]
pub use coding::parity_percent;
#[cfg(feature = "backup")]
pub use filter::PathFilter;
#[cfg(feature = "backup")]
pub use in_place::rewrite_in_place;
#[cfg(feature = "cluster")]
pub use join::join_parts;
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
        if asks_for_coding || is_reproducible || plan.catalog.archive().damage_count() > 0 {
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

impl Carrier {
    fn new(plan: &Plan, transfer: Transfer) -> Result<Self> {
        Ok(match transfer {
            Transfer::Copy(dead_bytes) => {
                let live = LiveBlocks::find(plan, dead_bytes)?;
                let mover = BlockMover::new(&plan.catalog, live, &Default::default())?;
                Self::Mover(Box::new(mover))
            }
            Transfer::Recode => Self::Recoder(Recoder::default()),
        })
    }
}

/// Writes the segments of `plan`, and returns the output and their length. Each keeps its level and parity unless
/// `options` choose others. `key` encrypts the result, whatever `options` say.
pub fn rewrite<W: Write + Send + 'static>(
    plan: &Plan,
    transfer: Transfer,
    (out, label): (W, &str),
    options: &CreateOptions,
    key: Option<Arc<ArchiveKey>>,
) -> Result<(W, u64)> {
    write(
        plan,
        Carrier::new(plan, transfer)?,
        (out, label),
        options,
        key,
    )
}

/// Like [`rewrite`], with a carrier that has been made for `plan`.
fn write<W: Write + Send + 'static>(
    plan: &Plan,
    carrier: Carrier,
    (out, label): (W, &str),
    options: &CreateOptions,
    key: Option<Arc<ArchiveKey>>,
) -> Result<(W, u64)> {
    let prior = PriorSegments::with_key(key);
    if plan.steps.is_empty() {
        let context = Arc::clone(&plan.catalog.archive().context);
        let plan = SegmentPlan {
            prior,
            ..SegmentPlan::default()
        };
        let (out, report) = ArchiveWriter::start(out, label, context, options, plan)?.finish()?;
        return Ok((out, report.archive_bytes));
    }
    let start = Start {
        prior,
        ..Start::default()
    };
    write_steps(plan, carrier, start, (out, label), options)
}

/// What the first segment that is written follows.
#[derive(Default)]
struct Start {
    prior: PriorSegments,
    /// The identities of the first steps, if their segments stay as they are.
    ids: Vec<Option<SegmentId>>,
    /// For a folder that is changed in place, whose blocks are not all checked on the way: what its
    /// backups have found so far.
    scrub: Option<Scrub>,
    /// Whether the blocks that move out of packs go together into new ones.
    gathers: bool,
}

fn write_steps<W: Write + Send + 'static>(
    plan: &Plan,
    mut carrier: Carrier,
    start: Start,
    (mut out, label): (W, &str),
    options: &CreateOptions,
) -> Result<(W, u64)> {
    let Start {
        mut prior,
        mut ids,
        scrub,
        gathers,
    } = start;
    let catalog: &Catalog = &plan.catalog;
    let start = |out, options: &CreateOptions, plan| {
        let context = Arc::clone(&catalog.archive().context);
        ArchiveWriter::start(out, label, context, options, plan)
    };
    let (codings, mut len) = (Codings::new(catalog)?, 0);
    for (index, step) in plan.steps.iter().enumerate().skip(ids.len()) {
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
            shares,
            snapshot,
            prior,
            ..SegmentPlan::default()
        };
        let mut writer = start(out, &options, segment)?;
        let entries = plan.entries(step, &options)?;
        writer.closing.totals = match &mut carrier {
            Carrier::Mover(mover) => {
                let has_packs = shares && options.pack_len.is_some();
                mover.begin(index, first_borrowed, has_packs);
                if gathers && has_packs {
                    // A block keeps its parity, and a new pack has that of the segment.
                    let fits = |holder| {
                        let Segment { header, note, .. } = catalog.holder(holder);
                        header.is_pack
                            && Some(header.block_size) <= options.block_size
                            && note
                                .coding
                                .is_some_and(|it| it.recovery == options.recovery)
                    };
                    writer.feed(|feed| mover.gather(feed, fits))?;
                }
                writer.feed(|feed| mover.fill(feed, entries))?;
                plan.totals(step, None)?
            }
            Carrier::Recoder(recoder) => {
                writer.feed(|feed| recoder.fill(feed, catalog, entries))?;
                plan.totals(step, recoder.losses())?
            }
        };
        writer.closing.scope = plan.scope(step)?;
        if index + 1 == plan.steps.len() {
            writer.closing.scrub = scrub;
            let (out, report) = writer.finish()?;
            return Ok((out, len + report.archive_bytes));
        }
        let report;
        (out, report, prior) = writer.finish_and_hand_on()?;
        ids.push(prior.last_id);
        len += report.archive_bytes;
    }
    Ok((out, len))
}
