//! How large an archive of some paths can become, told before it is written.

use foldhash::HashSet;

use super::inputs::Inputs;
use super::options::CreateOptions;
use super::paths::data_len;
use crate::model::entry::EntryKind;
use crate::runtime::context::Context;
use crate::sys::location::Cursor;
use crate::sys::walk::{Walk, WalkRules};

/// What any format usually takes for an entry, besides its path and content.
const ENTRY_OVERHEAD: u64 = 1 << 10;
/// Smaller files count once for each of their names, which bounds the memory for the others.
const LEAST_REMEMBERED: u64 = 1 << 20;

/// About the size of the archive if nothing compresses. It takes a walk of its own, which reads no
/// content. `is_dense` says that the format has neither holes nor hard links.
pub fn size_bound(
    inputs: Inputs,
    is_dense: bool,
    options: &CreateOptions,
    context: &Context,
) -> u64 {
    let rules = WalkRules {
        attributes: false,
        ..inputs.rules
    };
    let (mut cursor, mut linked, mut total) = (Cursor::default(), HashSet::default(), 0u64);
    for mut visit in Walk::new(inputs.starts, rules.clone(), Some(&context.io)) {
        if context.check_cancelled().is_err() {
            break;
        }
        visit.examine(&mut cursor, &rules);
        let Some(node) = visit.node() else {
            continue;
        };
        total = total.saturating_add(ENTRY_OVERHEAD + visit.path.len() as u64);
        let (status, size) = (&node.status, node.status.stamp.size);
        let may_be_repeated = status.has_other_names && size >= LEAST_REMEMBERED;
        if is_dense && status.is(EntryKind::File) {
            total = total.saturating_add(size);
        } else if !may_be_repeated || linked.insert(status.stamp.identity) {
            total = total.saturating_add(data_len(&visit, &mut cursor, &rules, options));
        }
    }
    total.saturating_add(total / 100 * u64::from(options.recovery))
}
