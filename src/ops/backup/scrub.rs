//! Checking a share of the old blocks in each run, so that a backup does not go on relying on bytes
//! that have rotted.

use crate::format::snapshot::Scrub;
use crate::model::error::Result;
use crate::read::content::blocks::BlockKey;
use crate::read::index::catalog::Catalog;
use crate::store::archive_context::Damage;
use crate::write::Reuse;

/// Every block is checked in this many runs.
const RUNS: u64 = 100;
/// A run checks at least this much.
const LEAST_SHARE: u64 = 4 << 20;
/// A shorter block counts for this much, since its cost is that of a seek.
const LEAST_COST: u64 = 64 << 10;
/// A folder's packs count as starting here, so that their positions stay as its segments grow.
const PACKS_START: u64 = 1 << 62;

/// Checks the stored checksums of the blocks whose turn it is, and tells `reuse` of those that fail.
/// Returns what the new snapshot notes, and the damage, which nobody has been told of.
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

/// The blocks from where the last run stopped, going round, and the position after the last of them.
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
