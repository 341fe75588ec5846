//! Telling the paths that are named for the data that reading them gives.

use std::path::Path;

use crate::model::entry::EntryKind;
use crate::sys::Syscall;
use crate::sys::status::Status;

/// What `path` is, if whoever names it means data that a walk would not read: that of a block device,
/// or that of an open file such as `/dev/stdin` or a shell's `<(command)`.
pub fn stands_for_data(path: &Path, follows_links: bool) -> Option<&'static str> {
    let kind = Status::of_path(path).ok()?.kind;
    match kind {
        Some(EntryKind::BlockDevice) => Some("a block device"),
        Some(EntryKind::Directory) => None,
        Some(EntryKind::File) if follows_links || !path.is_symlink() => None,
        _ => names_descriptor(path)?.then_some("a pipe or another open file"),
    }
}

/// No name stands for a device in every directory, as some do on Windows.
pub fn check_output(_: &Path) -> Syscall<()> {
    Ok(())
}

/// A link to such a name from elsewhere, as from a container's log to `/dev/stdout`, is only a link.
fn names_descriptor(path: &Path) -> Option<bool> {
    let directory = Path::new(".").join(path.parent()?).canonicalize().ok()?;
    if directory == Path::new("/dev") {
        return Some(["stdin", "stdout", "stderr"].contains(&path.file_name()?.to_str()?));
    }
    let is_in_proc = directory.starts_with("/proc") && directory.ends_with("fd");
    Some(is_in_proc || directory == Path::new("/dev/fd"))
}
