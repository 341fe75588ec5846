//! Wildcards in paths, which here are the shell's business.

use std::path::{Path, PathBuf};

/// The paths from a directory that `typed` stands for, which is just itself.
pub fn expand_wildcards(_: &Path, typed: PathBuf) -> Vec<PathBuf> {
    vec![typed]
}
