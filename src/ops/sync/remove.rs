//! Removing from the target what the archive lacks.

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Result, describe};
use crate::model::name::{self, escape};
use crate::runtime::context::Context;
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

/// Each directory must come after what it holds.
pub fn remove_all(context: &Context, root: &Root, removals: &[Removal]) -> Result<()> {
    let mut last_failure = None::<&[u8]>;
    for removal in removals {
        context.check_cancelled()?;
        if last_failure.is_some_and(|failed| name::is_below(failed, &removal.path)) {
            continue;
        }
        match remove(root, removal) {
            Ok(()) => {
                context.announce_entry(&Entry::new(removal.path.clone(), EntryKind::Deleted, 0));
            }
            Err(SysError::NotFound) => {}
            Err(cause) => {
                last_failure = Some(&removal.path);
                report_failure(context, &removal.path, removal.start, cause);
            }
        }
    }
    Ok(())
}

pub fn report_failure(context: &Context, path: &[u8], start: usize, cause: SysError) {
    let (on_disk, cause) = (escape(&path[start..]), describe(cause));
    let message = format_args!("cannot remove {on_disk}: {cause}");
    context.warn(WarningKind::Skipped, Some(path), message);
}

fn remove(root: &Root, removal: &Removal) -> Syscall<()> {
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
    match remove() {
        // The directory is to go, or to get its mode from the archive.
        Err(SysError::AccessDenied) if !above.is_empty() => {
            let mode = u32::from(Status::of(&parent)?.mode);
            set_mode(Subject::Named(parent.as_handle(), b"."), mode | 0o700)
                .or(Err(SysError::AccessDenied))?;
            remove()
        }
        removed => removed,
    }
}
