//! Removing from the target what the archive lacks.

use std::sync::Mutex;

use foldhash::HashSet;

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe};
use crate::model::name::{self, escape};
use crate::runtime::context::Context;
use crate::runtime::io_threads::{Calls, by_depth};
use crate::runtime::locks::lock;
use crate::runtime::monitor::WarningKind;
use crate::sys::attributes::Subject;
use crate::sys::handle::AsHandle;
use crate::sys::restore::set_mode;
use crate::sys::root::Root;
use crate::sys::status::Status;
use crate::sys::{SysError, Syscall, files};

pub struct Removal {
    /// As the archive would have it.
    pub path: Vec<u8>,
    /// Where in `path` the part that is on the disk starts.
    pub start: usize,
    pub is_directory: bool,
    /// Whether the archive may have left it out on purpose, for all that is known.
    pub is_doubtful: bool,
}

/// Removes the deepest first. A directory is left without a word if something in it could not be removed.
pub fn remove_all(context: &Context, root: &Root, removals: &[Removal]) -> Result<()> {
    let not_emptied = Mutex::new(HashSet::default());
    for level in by_depth(removals, |it| &it.path).into_iter().rev() {
        context.io.spread(Calls::Change, level, |removals| {
            for removal in removals {
                context.check_cancelled()?;
                let path = &removal.path[..];
                let is_empty = !lock(&not_emptied).contains(path);
                if !(is_empty && remove_and_report(context, root, removal)) {
                    lock(&not_emptied).insert(name::split(path).0);
                }
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// Says whether the name is gone.
fn remove_and_report(context: &Context, root: &Root, removal: &Removal) -> bool {
    match remove(context, root, removal) {
        Ok(()) => context.announce_entry(&Entry::new(removal.path.clone(), EntryKind::Deleted, 0)),
        Err(SysError::NotFound) => {}
        Err(cause) => {
            report_failure(context, &removal.path, removal.start, cause);
            return false;
        }
    }
    true
}

pub fn report_failure(context: &Context, path: &[u8], start: usize, cause: SysError) {
    let (on_disk, cause) = (escape(&path[start..]), describe(cause));
    let message = format_args!("cannot remove {on_disk}: {cause}");
    context.warn(WarningKind::Skipped, Some(path), message);
}

fn remove(context: &Context, root: &Root, removal: &Removal) -> Syscall<()> {
    let on_disk = &removal.path[removal.start..];
    let (above, name) = name::split(on_disk);
    let parent = root.open_directory(above)?;
    let remove = || {
        if removal.is_directory {
            root.remove_directory(parent.as_handle(), on_disk)
        } else {
            files::remove(&parent, name)
        }
    };
    match context.io.timed(Calls::Change, remove) {
        // The directory may stay, for the sake of something that is spared, so it gets its mode back.
        Err(SysError::AccessDenied) if !above.is_empty() => {
            static CHANGING_A_MODE: Mutex<()> = Mutex::new(());
            let _alone = lock(&CHANGING_A_MODE);
            let mode = u32::from(Status::of(&parent)?.mode);
            let directory = Subject::Named(parent.as_handle(), b".");
            set_mode(directory, mode | 0o700).or(Err(SysError::AccessDenied))?;
            remove().and(set_mode(directory, mode))
        }
        removed => removed,
    }
}
