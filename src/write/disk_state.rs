//! From what the walk found to entries, whatever format they are for.

use super::attributes;
use super::hard_links::HardLinks;
use super::options::CreateOptions;
use super::own_files::OwnFiles;
use super::scope::ScopeRecorder;
use crate::format::records;
use crate::model::entry::Entry;
use crate::model::name::{self, escape};
use crate::runtime::context::Context;
use crate::runtime::monitor::WarningKind;
use crate::sys::location::Cursor;
use crate::sys::owners::OwnerNames;
use crate::sys::status::Status;
use crate::sys::walk::Node;

/// What is remembered from one set of paths to the next.
#[derive(Default)]
pub struct DiskState {
    pub own_files: OwnFiles,
    pub links: HardLinks,
    pub scope: ScopeRecorder,
    /// Whether the segment changes a snapshot's listing, so that what it does not name stays.
    pub is_delta: bool,
    owners: OwnerNames,
}

impl DiskState {
    /// Says whether it is something that no archive should hold, and gives notice if so.
    pub fn leaves_out(
        &self,
        context: &Context,
        path: &[u8],
        node: &Node,
        cursor: &mut Cursor,
    ) -> bool {
        let name = name::split(path).1;
        let what = match node.status.kind {
            None => "a socket",
            Some(_) if self.own_files.contains(node, name, cursor) => "the archive itself",
            Some(_) => return false,
        };
        let message = format_args!("{} is {what}, and is left out", escape(path));
        context.routine_notice(Some(path), message);
        true
    }

    /// All but the link number and the content. If the format cannot hold it, this warns and gives the
    /// path back.
    pub fn entry_of(
        &mut self,
        context: &Context,
        options: &CreateOptions,
        path: Vec<u8>,
        node: &mut Node,
    ) -> Result<Entry, Vec<u8>> {
        let Status {
            kind,
            mode,
            uid,
            gid,
            stamp,
            ..
        } = node.status;
        let Some(kind) = kind else {
            return Err(path);
        };
        let mut entry = Entry {
            modified: stamp.modified,
            changed: stamp.changed.into(),
            inode: stamp.identity.1,
            owner: self.owners.get(uid, gid),
            extras: node.extras.take(),
            ..Entry::new(path, kind, mode)
        };
        let attributes = entry
            .extras
            .as_mut()
            .map(|extras| std::mem::take(&mut extras.attributes));
        if let Err(complaint) = records::check(&entry) {
            let message = format!("{} is left out: {complaint}", entry.label());
            context.warn(WarningKind::Skipped, Some(&entry.path), message);
            return Err(entry.path);
        }
        entry.set_attributes(attributes.unwrap_or_default());
        options.normalize_entry(&mut entry);
        attributes::check(context, &mut entry, node.omission);
        Ok(entry)
    }
}
