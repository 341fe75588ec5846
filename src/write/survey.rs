//! Walking paths once, so that others can store what they hold, each a share.

use std::sync::Arc;

use foldhash::HashMap;

use super::disk_state::DiskState;
use super::inputs::Inputs;
use super::options::CreateOptions;
use super::own_files::OwnFiles;
use super::paths;
use crate::format::scope::Scope;
use crate::model::entry::EntryKind;
use crate::model::error::{Error, Result};
use crate::model::name::{self, escape};
use crate::runtime::context::Context;
use crate::sys::location::Cursor;
use crate::sys::walk::Finding;

/// Something to store.
pub struct Surveyed {
    /// A path that leads to it from where the given paths start, and is stored as it would be.
    pub path: Vec<u8>,
    /// The size of a regular file, or else 0.
    pub size: u64,
    /// The inode number of a file that has other names.
    pub link: Option<u64>,
}

/// All that `inputs` hold, in the order of the index, and the scope of an archive of that. Fails if a
/// directory cannot be read, since whoever stores it without what it holds would not notice.
pub fn survey(
    inputs: Inputs,
    own_files: OwnFiles,
    context: &Arc<Context>,
    options: &CreateOptions,
) -> Result<(Vec<Surveyed>, Option<Scope>)> {
    let (mut disk, mut cursor, mut found) = (DiskState::default(), Cursor::default(), Vec::new());
    disk.own_files = own_files;
    disk.scope.begin_walk(&inputs, options);
    let typed = inputs.starts.iter().map(|start| start.typed());
    let starts = HashMap::from_iter(inputs.stored_paths().zip(typed));
    paths::walk(inputs, context, options, false, |visit| {
        disk.scope.see(&visit);
        if matches!(visit.finding, Finding::Unreadable(_)) {
            disk.scope.leave_out(visit.path.clone());
        }
        let Some((path, node)) = paths::node_of(visit, context, options) else {
            return Ok(());
        };
        if disk.leaves_out(context, &path, &node, &mut cursor) {
            return Ok(());
        }
        let (status, is_directory) = (node.status, node.status.is(EntryKind::Directory));
        if let Some(why) = node.trouble.as_ref().filter(|_| is_directory) {
            let what = format_args!("cannot read {}", escape(&path));
            return Err(Error::io(what, std::io::Error::other(why.to_string())));
        }
        let start = starts.get(&path).filter(|_| is_directory).cloned();
        let is_file = status.is(EntryKind::File);
        found.push(Surveyed {
            path: start.unwrap_or_else(|| node.parent.path_of(name::split(&path).1)),
            size: if is_file { status.stamp.size } else { 0 },
            // Device numbers differ between the machines that mount one file system.
            link: (status.has_other_names && !is_directory).then_some(status.stamp.identity.1),
        });
        Ok(())
    })?;
    Ok((found, disk.scope.finish()))
}
