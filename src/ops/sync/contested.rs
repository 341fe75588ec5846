//! Names in the target that several entries stand for, since its file system ignores case.
//!
//! Making such a name like one entry would destroy what is right by another, and nothing tells which
//! of them the user wants. So a sync leaves it as it is, with all that it holds.

use crate::model::name::{self, escape};
use crate::ops::diff::Findings;
use crate::ops::extract::ExtractOptions;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::case::is_alias;
use crate::sys::directory::Listing;
use crate::sys::handle::AsHandle;
use crate::sys::root::Root;

/// Asks the disk about the archive's twins, and reports and notes those that it takes for one.
pub fn find(context: &Context, root: &Root, options: &ExtractOptions, findings: &mut Findings) {
    let twins = std::mem::take(&mut findings.twins);
    let mut groups = Vec::from_iter(twins.groups());
    groups.sort_by_key(|(first, _)| name::split(first).0);
    for siblings in groups.chunk_by(|a, b| name::split(a.0).0 == name::split(b.0).0) {
        let first = siblings[0].0;
        let Some(start) = options.kept_from(first) else {
            continue;
        };
        let (stored, on_disk) = (name::split(first).0, name::split(&first[start..]).0);
        let Ok(directory) = root.open_directory(on_disk) else {
            continue;
        };
        // Without a listing, any name that is found may be another's.
        let listing: Listing = root.list(on_disk).unwrap_or_default();
        let is_shared = |name: &Vec<u8>| is_alias(directory.as_handle(), &listing, name);
        for (first, names) in siblings {
            if findings.contested.covers(first) || !names.iter().any(is_shared) {
                continue;
            }
            let paths = Vec::from_iter(names.iter().map(|name| name::join(stored, name)));
            let shown = Vec::from_iter(paths.iter().map(|path| escape(path).to_string()));
            let message = format_args!(
                "{} are not synced, since the file system takes them for one name; exclude all but one",
                shown.join(" and ")
            );
            context.warn(WarningKind::Skipped, Some(first), message);
            findings.contested.extend(&paths);
        }
    }
    let Findings {
        wrong, contested, ..
    } = findings;
    wrong.retain(|path| !contested.covers(path));
}
