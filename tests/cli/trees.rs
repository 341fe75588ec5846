//! Small random trees, for the tests of histories.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use crate::dice::Dice;
use crate::support::{Node, Scratch, noise};

/// The kind, the content and a link's target.
pub type Item = (u32, Option<blake3::Hash>, Option<PathBuf>);
pub type Tree = BTreeMap<PathBuf, Item>;

pub const DIRECTORY: Item = (0o040000, None, None);

pub fn tree(scratch: &Scratch, root: &str) -> Tree {
    let plain =
        |(path, node): (PathBuf, Node)| (path, (node.mode & 0o170000, node.content, node.target));
    scratch.snapshot(root).into_iter().map(plain).collect()
}

pub fn remove(path: &Path) {
    _ = fs::remove_dir_all(path).or_else(|_| fs::remove_file(path));
}

/// Makes one random change under `root`.
pub fn change(dice: &mut Dice, root: &Path) {
    let (path, other) = (root.join(dice.path()), root.join(dice.path()));
    let mut above: Vec<_> = path
        .ancestors()
        .skip(1)
        .take_while(|&it| it != root)
        .collect();
    while let Some(directory) = above.pop() {
        if !directory.is_dir() {
            remove(directory);
            fs::create_dir(directory).unwrap();
        }
    }
    remove(&path);
    // A mount point stays, and nothing is linked across it.
    match dice.within(0..10) {
        _ if path.exists() => {}
        0 => {}
        1 => fs::create_dir(path).unwrap(),
        2 => symlink(format!("nowhere{}", dice.within(0..9)), path).unwrap(),
        3 | 4 if other.exists() => _ = fs::rename(other, path),
        5..8 if other.is_file() => _ = fs::hard_link(other, path),
        _ => {
            fs::write(&path, noise(dice.seed(), dice.pick(&[0, 20, 3000, 10_000]))).unwrap();
            let time = UNIX_EPOCH + Duration::from_secs(dice.seed() >> 34);
            File::open(path).unwrap().set_modified(time).unwrap();
        }
    }
}
