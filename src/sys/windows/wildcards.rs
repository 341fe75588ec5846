//! Expanding `*` and `?` in paths, which no shell does here. No name can hold either.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

use crate::sys::windows_names::matches_wildcards;

/// The paths from `directory` that match `typed`, in order. If nothing matches, that is `typed`
/// itself, which will then not be found.
pub fn expand_wildcards(directory: &Path, typed: PathBuf) -> Vec<PathBuf> {
    if typed.components().all(|it| pattern_in(it).is_none()) {
        return vec![typed];
    }
    let mut found = vec![PathBuf::new()];
    for component in typed.components() {
        match pattern_in(component) {
            Some(pattern) => {
                found = found
                    .iter()
                    .flat_map(|it| matches_in(directory, it, pattern))
                    .collect()
            }
            None => found.iter_mut().for_each(|path| path.push(component)),
        }
    }
    found.retain(|path| {
        !directory
            .join(path)
            .symlink_metadata()
            .is_err_and(|it| is_missing(&it))
    });
    if found.is_empty() { vec![typed] } else { found }
}

fn pattern_in(component: Component<'_>) -> Option<&str> {
    match component {
        Component::Normal(name) => name.to_str().filter(|name| name.contains(['*', '?'])),
        _ => None,
    }
}

fn is_missing(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

fn matches_in(directory: &Path, parent: &Path, pattern: &str) -> Vec<PathBuf> {
    let listing = Path::new(".").join(directory).join(parent).read_dir();
    let names = listing.and_then(|it| it.map(|entry| Ok(entry?.file_name())).collect());
    let mut names: Vec<OsString> = match names {
        Ok(names) => names,
        Err(cause) if is_missing(&cause) => return Vec::new(),
        // The pattern stays and is reported, so that what it may match is not passed over in silence.
        Err(_) => return vec![parent.join(pattern)],
    };
    names.retain(|name| matches_wildcards(pattern, &name.to_string_lossy()));
    names.sort_unstable();
    names.iter().map(|name| parent.join(name)).collect()
}
