//! Checking a share of the old blocks at each backup, so that new snapshots do not go on relying on
//! corrupt bytes.

use crate::format::snapshot::Scrub;
use crate::model::error::Result;
use crate::read::content::blocks::BlockKey;
use crate::read::index::catalog::Catalog;
use crate::store::archive_context::Damage;
use crate::write::Reuse;

/// Every block is checked at least once in this many backups.
const RUNS: u64 = 100;
/// Each backup checks at least this many bytes of old blocks.
const LEAST_SHARE: u64 = 4 << 20;
/// A shorter block counts as this many bytes, since reading it still costs a seek.
const LEAST_COST: u64 = 64 << 10;
/// A folder's packs count as starting here, so that their positions stay as its segments grow.
const PACKS_START: u64 = 1 << 62;

/// Checks the stored checksums of the blocks whose turn it is, and tells `reuse` of those that fail.
/// Returns the record of this check for the new snapshot's note, and the damage, not yet reported.
pub fn scrub(catalog: &Catalog, reuse: &mut Reuse) -> Result<(Scrub, Damage)> {
    let silent = catalog.reporting_to(&catalog.archive().silent());
    let (mut due, next) = blocks_due(catalog);
    // Object storage checks what it holds, and charges for what it sends.
    if catalog.blocks.storage.is_distant() {
        due.clear();
    }
    let check = |key| {
        let coded = silent.blocks.frames.coded(silent.blocks.locate(key))?;
        Ok(coded.is_none().then_some(key))
    };
    let failures: Vec<Result<_>> = catalog.archive().context.pool.map(due, check);
    let mut damaged = Vec::new();
    for failure in failures {
        if let Some(key @ (segment, block)) = failure?
            && reuse.damaged.insert(key)
        {
            damaged.extend(catalog.holder(segment).note.id.map(|id| (id, block)));
        }
    }
    Ok((Scrub { next, damaged }, silent.archive().found_damage()))
}

/// The blocks for this backup to check, and the position at which the next backup goes on. They start
/// where the last backup stopped, and wrap around at the archive's end.
fn blocks_due(catalog: &Catalog) -> (Vec<BlockKey>, u64) {
    let holders = (0..catalog.segments.len() as u32).chain(catalog.packs());
    let blocks = holders.flat_map(|holder| {
        let is_pack = catalog.packs().contains(&holder);
        let shift = if is_pack {
            PACKS_START - catalog.blocks.storage.len
        } else {
            0
        };
        (catalog.blocks.of(holder).spans.iter()).map(move |&(number, span)| {
            let cost = span.end.saturating_sub(span.position).max(LEAST_COST);
            ((holder, number), span.position + shift, cost)
        })
    });
    let mut notes = catalog.segments.iter().rev().map(|segment| &segment.note);
    let start = notes
        .find_map(|note| note.scrub.as_ref())
        .map_or(0, |it| it.next);
    let total: u64 = blocks.clone().map(|(.., cost)| cost).sum();
    let ahead = blocks.clone().filter(|&(_, position, _)| position >= start);
    let behind = blocks.take_while(|&(_, position, _)| position < start);
    let (mut due, mut next, mut left) = (Vec::new(), start, (total / RUNS).max(LEAST_SHARE));
    for (key, position, cost) in ahead.chain(behind) {
        if left == 0 {
            break;
        }
        due.push(key);
        (next, left) = (position + 1, left.saturating_sub(cost));
    }
    (due, next)
}
