//! The entries that paths on the disk would give, without reading their content.

use std::sync::Arc;

use super::confirm::{OpenFile, unreadable};
use super::disk_state::DiskState;
use super::inputs::Inputs;
use super::options::CreateOptions;
use super::own_files::OwnFiles;
use super::paths;
use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::SysError;
use crate::sys::location::Cursor;

/// Passes to `take` each entry that `inputs` hold, with its size. A file that cannot be opened
/// gives a warning instead.
pub fn preview_paths(
    inputs: Inputs,
    own_files: OwnFiles,
    context: &Arc<Context>,
    options: &CreateOptions,
    mut take: impl FnMut(&Entry) -> Result<()>,
) -> Result<()> {
    let (mut disk, mut cursor) = (DiskState::default(), Cursor::default());
    disk.own_files = own_files;
    paths::walk(inputs, context, options, false, |visit| {
        let Some((path, mut node)) = paths::node_of(visit, context, options) else {
            return Ok(());
        };
        if disk.leaves_out(context, &path, &node, &mut cursor) {
            return Ok(());
        }
        let Ok(mut entry) = disk.entry_of(context, options, path, &mut node) else {
            return Ok(());
        };
        let mut trouble = node.trouble;
        if entry.kind == EntryKind::File {
            entry.size = node.status.stamp.size;
            match OpenFile::new(&mut cursor, &node.parent, &entry.path, options) {
                Ok(_) => {}
                Err(SysError::NotFound) if options.ignore_missing => return Ok(()),
                Err(cause) => trouble = Some(unreadable(cause).1),
            }
        }
        if let Some(why) = trouble {
            let message = format_args!("{}: {why}", entry.label());
            context.warn(WarningKind::Unreadable, Some(&entry.path), message);
            if entry.kind != EntryKind::Directory {
                return Ok(());
            }
        }
        take(&entry)
    })
}
