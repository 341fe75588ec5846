//! Extracting any bytes changes nothing outside the target directory.

#![no_main]

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use hufpack::{Existing, ExtractOptions};
use hufpack_fuzz::{Case, MOST_OUTPUT};

libfuzzer_sys::fuzz_mutator!(|input: &mut [u8], len: usize, most: usize, seed: u32| {
    hufpack_fuzz::mutate(input, len, most, seed)
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input) else {
        return;
    };
    let Ok(archive) = case.open() else {
        return;
    };
    let scratch = tempfile::tempdir().unwrap();
    let (target, outside) = (scratch.path().join("in/t"), scratch.path().join("in/o"));
    fs::create_dir_all(&target).unwrap();
    fs::create_dir(&outside).unwrap();
    fs::write(outside.join("f"), "kept").unwrap();
    symlink("../o", target.join("d")).unwrap();
    symlink("../o/f", target.join("l")).unwrap();
    fs::hard_link(outside.join("f"), target.join("h")).unwrap();

    let existing = [Existing::Report, Existing::Skip, Existing::Overwrite];
    let options = ExtractOptions::new()
        .keep_broken(case.choices & 1 != 0)
        .strip_components(usize::from(case.choices & 2 != 0))
        .existing(existing[usize::from(case.choices >> 2) % 3])
        .max_size(MOST_OUTPUT);
    let before = survey(scratch.path(), &target);
    _ = archive.extract(&target, &options);
    assert_eq!(survey(scratch.path(), &target), before);
    unlock(&target);
});

/// The mode, owner, time and content of everything under `root` but `target`.
fn survey(root: &Path, target: &Path) -> BTreeMap<PathBuf, ([i64; 5], Vec<u8>)> {
    let (mut found, mut unread) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = unread.pop() {
        let status = path.symlink_metadata().unwrap();
        let mut content = Vec::new();
        if status.is_dir() {
            let children = fs::read_dir(&path).unwrap();
            let children = children.map(|child| child.unwrap().path());
            unread.extend(children.filter(|child| child != target));
        } else if status.is_file() {
            content = fs::read(&path).unwrap();
        }
        let [mode, user, group] = [status.mode(), status.uid(), status.gid()].map(i64::from);
        let numbers = [mode, user, group, status.mtime(), status.mtime_nsec()];
        found.insert(path, (numbers, content));
    }
    found
}

/// Lets an ordinary user remove what was extracted.
fn unlock(directory: &Path) {
    _ = fs::set_permissions(directory, fs::Permissions::from_mode(0o700));
    for child in fs::read_dir(directory).into_iter().flatten().flatten() {
        if child.file_type().is_ok_and(|kind| kind.is_dir()) {
            unlock(&child.path());
        }
    }
}
