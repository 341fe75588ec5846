//! Undoing what was extracted from a pipe and has turned out not to count. Nothing else is touched.

use super::place::{ExtractTarget, Refusal};
use crate::model::error::{Result, describe};
use crate::model::name;
use crate::runtime::monitor::WarningKind;
use crate::sys::attributes::Subject;
use crate::sys::files;
use crate::sys::handle::AsHandle;
use crate::sys::restore::set_mode;
use crate::sys::root::RootCursor;
use crate::sys::staged::Staged;
use crate::sys::status::Status;

pub fn remove_file(target: &ExtractTarget, path: &[u8]) {
    let (parent, name) = name::split(path);
    let parent = target.root.open_directory(parent);
    if let Err(cause) = parent.and_then(|parent| files::remove(parent, name)) {
        let (shown, cause) = (target.show(path), describe(cause));
        let message = format_args!(
            "cannot remove {shown}, which the archive has replaced or deleted: {cause}"
        );
        target
            .context
            .warn(WarningKind::Skipped, Some(path), message);
    }
}

/// Moves a file to a temporary name, outside any directory that may have to go, and returns that
/// name with its path. A file that cannot be moved is removed.
pub fn set_aside(target: &ExtractTarget, path: &[u8]) -> Result<Option<(Staged, Vec<u8>)>> {
    let (parent, name) = name::split(path);
    let mut place = parent;
    while !place.is_empty() && target.root.has_made(place) {
        place = name::split(place).0;
    }
    let moved = || -> Result<Staged, Refusal> {
        let mut cursor = RootCursor::default();
        let (directory, _) = target.enter(&mut cursor, &name::join(place, name))?;
        let (staged, _) = target.stage_file(directory)?;
        let _step = target.context.step()?;
        files::rename(
            target.root.open_directory(parent)?,
            name,
            directory.handle(),
            &staged.name,
        )?;
        Ok(staged)
    };
    match moved() {
        Ok(staged) => {
            let path = name::join(place, &staged.name);
            Ok(Some((staged, path)))
        }
        Err(Refusal::Fatal(error)) => Err(error),
        Err(_) => {
            remove_file(target, path);
            Ok(None)
        }
    }
}

/// Removes the directory `path` and those above it, as far as they are ours and are empty. One that
/// is needed after all is made again.
pub fn remove_empty_directories(target: &ExtractTarget, mut path: &[u8]) {
    let root = &target.root;
    while !path.is_empty()
        && root.has_made(path)
        && let Ok(parent) = root.open_directory(name::split(path).0)
        && root.remove_directory(parent.as_handle(), path).is_ok()
    {
        path = name::split(path).0;
    }
}

/// For a directory that was made private, to await metadata that it will not get.
pub fn give_usual_mode(target: &ExtractTarget, path: &[u8]) {
    if let Ok(directory) = target.root.open_readable(path)
        && let Ok(status) = Status::of(&directory)
    {
        let mode = u32::from(status.mode) | 0o777 & !target.restorer.umask;
        _ = set_mode(Subject::Open(directory.as_handle()), mode);
    }
}
