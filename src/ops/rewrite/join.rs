//! Making one segment of the parts that a cluster's workers have written.

use std::sync::Arc;

use foldhash::HashMap;

use super::live::{DeadBytes, LiveBlocks};
use super::mover::BlockMover;
use super::plan::Plan;
use super::{Carrier, Start, write_steps};
use crate::format::cipher::ArchiveKey;
use crate::format::head::PartKind;
use crate::format::scope::Scope;
use crate::model::error::Result;
use crate::store::pending::PendingArchive;
use crate::write::{CreateOptions, PriorSegment, PriorSegments};

/// Writes the one segment of `plan`, with `scope`, and returns the output and the archive's length. A
/// folder has the parts' packs already.
pub fn join_parts(
    mut plan: Plan,
    scope: Option<Scope>,
    output: PendingArchive,
    options: &CreateOptions,
    key: Option<Arc<ArchiveKey>>,
) -> Result<(PendingArchive, u64)> {
    plan.chosen_scope = Some(scope);
    let (catalog, folder) = (&plan.catalog, output.folder());
    let mut live = LiveBlocks::find(&plan, DeadBytes::Keep)?;
    live.layouts[0].shares = folder.is_some();
    let (mut prior, mut staying) = (PriorSegments::with_key(key), HashMap::default());
    for pack in catalog.packs().filter(|_| folder.is_some()) {
        if let Some(source) = PriorSegment::of(catalog, pack) {
            staying.insert(pack, prior.next_borrowed());
            prior.add_source(source)?;
        }
    }
    let packs = folder
        .iter()
        .flat_map(|it| it.kept.parts_of(PartKind::Pack));
    let packs_len: u64 = packs.map(|pack| pack.len()).sum();
    let start = Start {
        prior,
        ..Start::default()
    };
    let mover = Carrier::Mover(Box::new(BlockMover::new(catalog, live, &staying)?));
    let (options, label) = (options.for_folder(folder), output.label.clone());
    let (output, len) = write_steps(&plan, mover, start, (output, &label), &options)?;
    Ok((output, packs_len + len))
}
