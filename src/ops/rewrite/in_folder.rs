//! Carrying out a plan in a folder, where most volumes stay as they are.
//!
//! The packs that are to go have their live blocks moved to new ones. The segments are written anew
//! from the first that changes or that borrows such a block, since each names the one before it.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::in_place::{has_same_snapshots, require_right};
use super::live::{DeadBytes, LiveBlocks};
use super::mover::BlockMover;
use super::plan::{Plan, Source};
use super::repacking::Repacking;
use super::{Carrier, Start, write_steps};
use crate::format::head::{Head, Part, PartKind};
use crate::format::snapshot::Scrub;
use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::ops::change::Changing;
use crate::ops::check::are_entries_sound;
use crate::ops::keys::latest_key;
use crate::ops::volumes::LostVolumes;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::run::Run;
use crate::store::archive_context::ArchiveContext;
use crate::store::folder::{Folder, FolderWriter, Transaction};
use crate::store::storage::Storage;
use crate::write::{CreateOptions, PriorSegment, PriorSegments};

/// Returns the folder's new length, or 0 if there was nothing to do. Packs with much that is dead are
/// repacked a few at a time, each few with a commit of its own, so that little room is needed.
pub fn rewrite_in_folder(
    changing: &Changing,
    transaction: &Arc<Transaction>,
    plan: &Plan,
    dead_bytes: DeadBytes,
) -> Result<u64> {
    let Some(mut has_more) = pass(changing, transaction, plan, dead_bytes)? else {
        return Ok(0);
    };
    while has_more {
        let folder = transaction.folder();
        let catalog = load(&folder, &plan.catalog.archive().of_later_state(&folder))?;
        let (plan, changing) = (Plan::whole(&catalog)?, changing.later(catalog, transaction));
        has_more = pass(&changing, transaction, &plan, dead_bytes)? == Some(true);
    }
    Ok(transaction.head().volumes().map(|it| it.len).sum())
}

fn load(folder: &Arc<Folder>, archive: &Arc<ArchiveContext>) -> Result<Catalog> {
    Catalog::load(
        &Storage::of_folder(folder, archive),
        &FrameReader::new(archive),
    )
}

/// Says whether there is more to repack, or gives `None` if there was nothing to do.
fn pass(
    changing: &Changing,
    transaction: &Arc<Transaction>,
    plan: &Plan,
    dead_bytes: DeadBytes,
) -> Result<Option<bool>> {
    let (catalog, head) = (&plan.catalog, transaction.head());
    let (live, lost) = (
        LiveBlocks::find(plan, dead_bytes)?,
        LostVolumes::new(catalog, transaction),
    );
    if lost.blocks.iter().any(|key| live.blocks.contains_key(key)) {
        catalog.archive().report_all(&lost.damage)?;
    }
    let mut repacking = Repacking::choose(catalog, &live, dead_bytes, head.volume_size)?;
    let is_lost = |&holder: &u32| lost.touches(&catalog.holder(holder).range);
    repacking.doomed.extend(catalog.packs().filter(is_lost));
    let scrub = scrub_so_far(catalog, &repacking);
    let mut unchanged = unchanged_steps(plan, &live, &repacking);
    unchanged = (0..unchanged)
        .find(|&it| is_lost(&(it as u32)))
        .unwrap_or(unchanged);
    if !plan.changes_nothing() && scrub.as_ref().is_some_and(|it| !it.damaged.is_empty()) {
        unchanged = unchanged.min(plan.steps.len() - 1);
    }
    changing.refuse_damage()?;
    if unchanged == catalog.segments.len() && repacking.doomed.is_empty() {
        return Ok(None);
    }

    let stays = |holder: &u32| match holder.checked_sub(catalog.packs().start) {
        Some(_) => !repacking.doomed.contains(holder),
        None => (*holder as usize) < unchanged,
    };
    let mut writer = FolderWriter::new(transaction, None)?;
    writer.purges = dead_bytes == DeadBytes::Purge;
    keep_parts(&mut writer.kept, catalog, stays);
    let mut prior = PriorSegments::with_key(latest_key(catalog)?);
    let mut staying = HashMap::default();
    for holder in catalog.holders().filter(stays) {
        if let Some(source) = PriorSegment::of(catalog, holder) {
            staying.insert(holder, prior.next_borrowed());
            prior.add_source(source)?;
        }
    }
    let ids = Vec::from_iter(catalog.segments[..unchanged].iter().map(|it| it.note.id));
    prior.last_id = ids.iter().rev().find_map(|&id| id);
    let start = Start {
        prior,
        ids,
        scrub,
        gathers: true,
    };
    let mover = Carrier::Mover(Box::new(BlockMover::new(catalog, live, &staying)?));
    let (options, label) = (
        CreateOptions::new().for_folder(Some(&writer)),
        &catalog.archive().label,
    );
    let (mut writer, _) = write_steps(plan, mover, start, (writer, label), &options)?;

    let head = writer.prepare()?;
    let new = Arc::new(Folder::new(
        Arc::clone(&transaction.container),
        head.clone(),
    ));
    let archive = catalog.archive().of_later_state(&new).silent_and_strict();
    let is_right = load(&new, &archive).and_then(|new| is_right(plan, &new, unchanged));
    require_right(is_right, &archive).map_err(|error| transaction.explain(error))?;
    changing.refuse_damage()?;
    let is_alone = writer.commit_prepared(head)?;
    Ok(Some(repacking.has_more && is_alone))
}

/// How many of the first steps are their old segments just as those are.
fn unchanged_steps(plan: &Plan, live: &LiveBlocks, repacking: &Repacking) -> usize {
    let is_same = |&(index, step): &(usize, &super::plan::Step)| {
        plan.filter.is_none()
            && (step.first as usize, step.last as usize) == (index, index)
            && step.source == Source::Own
            && !plan.catalog.history.follows_loss(step.last)
    };
    let same = plan.steps.iter().enumerate().take_while(is_same).count();
    let moving = live.blocks.iter().filter(|&(&(holder, _), block)| {
        let is_pack = plan.catalog.packs().contains(&holder);
        repacking.doomed.contains(&holder) || !is_pack && block.is_repacked
    });
    moving.map(|(_, it)| it.first_step).fold(same, usize::min)
}

/// Where the backups have come to in checking blocks, and the damaged ones that they have found.
fn scrub_so_far(catalog: &Catalog, repacking: &Repacking) -> Option<Scrub> {
    let mut notes = catalog.segments.iter().map(|segment| &segment.note);
    let next = notes.rfind(|it| it.scrub.is_some())?.scrub.as_ref()?.next;
    let damaged = catalog.known_damaged_blocks().into_iter();
    let staying = damaged.filter(|(holder, _)| !repacking.doomed.contains(holder));
    let named = |(holder, block)| Some((catalog.holder(holder).note.id?, block));
    let damaged = staying.filter_map(named).collect();
    Some(Scrub { next, damaged })
}

/// Takes from `head`, which `catalog` was loaded by, the segments and packs that do not stay.
fn keep_parts(head: &mut Head, catalog: &Catalog, stays: impl Fn(&u32) -> bool) {
    let going = catalog.holders().filter(|holder| !stays(holder));
    let going = HashSet::from_iter(going.map(|holder| catalog.holder(holder).range.start));
    let mut end = 0;
    head.parts.retain(|part: &Part| {
        let start = end;
        end += part.len();
        part.kind() == PartKind::Cache || !going.contains(&start)
    });
}

/// Whether `new` shows what the old archive did, and has each block that its entries name. Of their
/// content, that is checked which can be without reading a pack that has stayed.
fn is_right(plan: &Plan, new: &Catalog, unchanged: usize) -> Result<bool> {
    if !has_same_snapshots(plan, new)? {
        return Ok(false);
    }
    let keys = |entry: &Entry| {
        let (segment, extents) = (entry.segment, Vec::from_iter(entry.data_extents()));
        (extents.into_iter()).map(move |(_, extent)| new.blocks.key(segment, extent.block))
    };
    for segment in 0..new.segments.len() as u32 {
        let mut run = Run::of_segment(new, segment);
        while let Some(entry) = run.next_entry()? {
            let is_there = |(holder, number)| new.blocks.of(holder).find(number).is_some();
            if entry.is_whole() && !keys(&entry).all(is_there) {
                return Ok(false);
            }
        }
    }
    let old = &plan.catalog;
    let old_packs = HashSet::from_iter(old.packs().map(|pack| old.holder(pack).note.id));
    let is_new = |holder: u32| match holder.checked_sub(new.packs().start) {
        Some(_) => !old_packs.contains(&new.holder(holder).note.id),
        None => holder as usize >= unchanged,
    };
    are_entries_sound(new, |entry| {
        entry.data_len() > 0 && keys(entry).all(|(holder, _)| is_new(holder))
    })
}
