//! Replacing an archive by a rewritten one, which is checked before it takes the name.

use std::sync::Arc;

use super::in_folder::rewrite_in_folder;
use super::plan::{Plan, Source};
use super::{Carrier, DeadBytes, Transfer};
use crate::model::entry::Entry;
use crate::model::error::{ErrorKind, Result};
use crate::ops::change::{Changing, Claim};
use crate::ops::check::check_forward;
use crate::ops::history::differences;
use crate::ops::keys::latest_key;
use crate::ops::locked::Locked;
use crate::read::frames::FrameReader;
use crate::read::index::catalog::Catalog;
use crate::read::index::history::View;
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::runtime::pool::side_by_side;
use crate::store::archive_context::ArchiveContext;
use crate::store::input::Input;
use crate::store::storage::Storage;
use crate::sys::output::OutputFile;
use crate::write::CreateOptions;

/// Carries out `plan` on an archive, which must be sound. Returns its new length, or 0 if there was
/// nothing to do.
pub fn rewrite_in_place(changing: &Changing, plan: &Plan, dead_bytes: DeadBytes) -> Result<u64> {
    match &changing.claim {
        Claim::Folder(transaction) => rewrite_in_folder(changing, transaction, plan, dead_bytes),
        Claim::File(_) if plan.changes_nothing() => Ok(0),
        Claim::File(locked) => replace_file(changing, locked, plan, dead_bytes),
    }
}

fn replace_file(
    changing: &Changing,
    locked: &Locked,
    plan: &Plan,
    dead_bytes: DeadBytes,
) -> Result<u64> {
    let (old, archive) = (&plan.catalog.blocks.storage, &locked.archive);
    let silent = old.reporting_to(&archive.silent());
    let carrier_for = |dead_bytes| Carrier::new(plan, Transfer::Copy(dead_bytes));
    let check = || check_forward(Input::of_storage(&silent, 0));
    let (checked, carrier) = side_by_side("checker", check, || carrier_for(dead_bytes));
    let had_losses = checked?.has_lost;
    archive.report_all(&silent.archive.found_damage())?;
    changing.refuse_damage()?;

    let write = |carrier| -> Result<_> {
        let output = OutputFile::create(locked.path(), true, &archive.context.monitor().undo)?;
        let (out, key) = (
            (output.writer(), &output.label[..]),
            latest_key(&plan.catalog)?,
        );
        let (_, len) = super::write(plan, carrier, out, &CreateOptions::new(), key)?;
        Ok((output, len))
    };
    let (mut output, mut len) = write(carrier?)?;
    // What is left of a block can take more room than all of it did, if its level was higher.
    if dead_bytes == DeadBytes::Reclaim && len > old.len {
        drop(output);
        (output, len) = write(carrier_for(DeadBytes::Keep)?)?;
    }
    verify(plan, &output, had_losses)?;
    changing.refuse_damage()?;
    locked.confirm_name()?;
    output.commit_for(archive.context.audience.readers())?;
    Ok(len)
}

/// Fails unless `output` is sound and shows what the old archive did. `had_losses` says whether
/// that had entries that were marked as lost.
fn verify(plan: &Plan, output: &OutputFile, had_losses: bool) -> Result<()> {
    let archive = plan.catalog.archive().silent_and_strict();
    let storage = Storage::new(Arc::clone(&output.file), &archive)?;
    let check = || check_forward(Input::of_storage(&storage, 0));
    let (checked, is_same) = side_by_side("checker", check, || {
        has_same_snapshots(plan, &Catalog::load(&storage, &FrameReader::new(&archive))?)
    });
    let is_right = checked.and_then(|checked| Ok((had_losses || !checked.has_lost) && is_same?));
    require_right(is_right, &archive)
}

/// Fails unless the check of what is to replace the archive has found it right.
pub(super) fn require_right(is_right: Result<bool>, archive: &ArchiveContext) -> Result<()> {
    let complaint = match is_right {
        Ok(true) => return Ok(()),
        Ok(false) => "it differs from the old one".into(),
        Err(error) if error.kind() == ErrorKind::Damaged => error.to_string(),
        Err(error) => return Err(error),
    };
    let message = format_args!(
        "the new {} fails its check, so the old one stays: {complaint}",
        archive.label
    );
    Err(archive.error(ErrorKind::Damaged, message))
}

/// Compares each snapshot whose entries were worked out anew, and the latest of each series.
pub(super) fn has_same_snapshots(plan: &Plan, new: &Catalog) -> Result<bool> {
    let count = plan.steps.len() as u32;
    if new.segments.len() as u32 != count {
        return Ok(false);
    }
    let latest = new.history.layers(View::After(count));
    for (index, step) in (0..).zip(&plan.steps) {
        let is_reworked = step.source != Source::Own;
        let views = if new.history.is_standalone(index) {
            let is_due = is_reworked || latest.binary_search(&index).is_ok();
            is_due.then_some([View::Snapshot(step.last), View::Snapshot(index)])
        } else {
            // A cumulative segment's view is the same only if no layer under it was dropped.
            let is_due = (is_reworked || index + 1 == count) && keeps_layers_under(plan, index);
            is_due.then_some([View::After(step.last + 1), View::After(index + 1)])
        };
        if let Some(views) = views
            && !has_same_entries(plan, new, views)?
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether each layer of the old view of the step with this index is kept, or folded into a step.
fn keeps_layers_under(plan: &Plan, index: u32) -> bool {
    let steps = &plan.steps[..=index as usize];
    let view = View::After(steps[index as usize].last + 1);
    plan.catalog.history.layers(view).into_iter().all(|layer| {
        let step = &steps[steps.partition_point(|step| step.last < layer)];
        step.first <= layer
    })
}

fn has_same_entries(plan: &Plan, new: &Catalog, [old_view, new_view]: [View; 2]) -> Result<bool> {
    let mut before = Merged::new(&plan.catalog, old_view, Wanted::everything())?;
    let mut after = Merged::new(new, new_view, Wanted::everything())?;
    while let Some(old) = before.next_entry()? {
        let is_same = |new: Entry| new.path == old.path && differences(&old, &new).is_none();
        if plan.keeps(&old) && !after.next_entry()?.is_some_and(is_same) {
            return Ok(false);
        }
    }
    Ok(after.next_entry()?.is_none())
}
