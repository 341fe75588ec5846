//! Expanding `*` and `?` in paths, on Windows, where no shell does that and no name can hold either.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Component, Path, PathBuf};

/// The paths from `directory` that match `typed`, in order. If nothing matches, that is `typed`
/// itself, which will then not be found.
pub fn expand_wildcards(directory: &Path, typed: PathBuf) -> Vec<PathBuf> {
    if !cfg!(windows) || typed.components().all(|it| pattern_in(it).is_none()) {
        return vec![typed];
    }
    expand(directory, typed)
}

fn expand(directory: &Path, typed: PathBuf) -> Vec<PathBuf> {
    let mut found = vec![PathBuf::new()];
    for component in typed.components() {
        // The error for a path that goes through a file is not the same everywhere.
        found.retain(|path| !directory.join(path).is_file());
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

/// Whether `name` matches a `pattern` with `*` and `?`, as Windows has it: in any case, and with
/// `*.*` for every name.
fn matches_wildcards(pattern: &str, name: &str) -> bool {
    let letters = |text: &str| -> Vec<char> {
        (text
            .chars()
            .map(|it| it.to_uppercase().next().unwrap_or(it)))
        .collect()
    };
    let (pattern, name) = (
        letters(if pattern == "*.*" { "*" } else { pattern }),
        letters(name),
    );
    // Whether the pattern so far matches the name up to each length.
    let mut reaches = vec![false; name.len() + 1];
    reaches[0] = true;
    for wanted in pattern {
        if wanted == '*' {
            let first = reaches.iter().position(|&it| it).unwrap_or(reaches.len());
            reaches[first..].fill(true);
        } else {
            for (at, &letter) in name.iter().enumerate().rev() {
                reaches[at + 1] = reaches[at] && (wanted == '?' || wanted == letter);
            }
            reaches[0] = false;
        }
    }
    reaches[name.len()]
}

#[cfg(test)]
#[test]
fn wildcards_ignore_case() {
    for (pattern, name, matches) in [
        ("*.txt", "A.TXT", true),
        ("*.txt", "a.txt.bak", false),
        ("ä?c", "Äöc", true),
        ("a?", "a", false),
        ("*a*b", "aXbab", true),
        ("*.*", "Makefile", true),
        ("[a]*", "a1", false),
    ] {
        assert_eq!(
            matches_wildcards(pattern, name),
            matches,
            "{pattern} {name}"
        );
    }
}

#[cfg(test)]
#[test]
fn a_file_is_passed_over_where_a_directory_is_needed() {
    let scratch = tempfile::tempdir().unwrap();
    std::fs::create_dir(scratch.path().join("d")).unwrap();
    for file in ["d/a.jpg", "desktop.ini"] {
        std::fs::write(scratch.path().join(file), "").unwrap();
    }
    for pattern in ["*/*.jpg", "*/a.jpg"] {
        assert_eq!(
            expand(scratch.path(), pattern.into()),
            [Path::new("d/a.jpg")]
        );
    }
}
