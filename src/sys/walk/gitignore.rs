//! The rules of `.gitignore` files, as git applies them.

use std::ffi::OsStr;
use std::io::Read;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;

use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::model::entry::EntryKind;
use crate::model::name;
use crate::sys::directory::Symlinks;
use crate::sys::location::open_base;
use crate::sys::path_of;
use crate::sys::source::SourceFile;
use crate::sys::status::Status;

/// The patterns that apply from one directory down.
pub struct IgnoreRules {
    patterns: Gitignore,
    /// A stored path is relative to that directory once its first `skip` bytes become `prefix`.
    skip: usize,
    prefix: Vec<u8>,
}

impl IgnoreRules {
    /// The rules in `directory`, whose stored path is `path`.
    pub fn within(directory: BorrowedFd, path: &[u8]) -> Option<Self> {
        Self::load(directory, path, b"")
    }

    /// The rules between the top of the repository and `directory`, outermost first.
    pub fn above(directory: BorrowedFd, path: &[u8]) -> Vec<Self> {
        let real = std::fs::read_link(path_of(directory)).unwrap_or_default();
        let top = real
            .ancestors()
            .position(|outer| outer.join(".git").exists());
        let outers: Vec<_> = real.ancestors().skip(1).take(top.unwrap_or(0)).collect();
        let load = |outer: &std::path::Path| {
            let prefix = real.strip_prefix(outer).ok()?.as_os_str().as_bytes();
            Self::load(open_base(outer).ok()?.as_fd(), path, prefix)
        };
        outers.into_iter().rev().filter_map(load).collect()
    }

    fn load(directory: BorrowedFd, path: &[u8], prefix: &[u8]) -> Option<Self> {
        let mut builder = GitignoreBuilder::new(".");
        for name in [&b".git/info/exclude"[..], b".gitignore"] {
            let text = read_text(directory, name).unwrap_or_default();
            for line in text.trim_start_matches('\u{feff}').lines() {
                // Git passes over a pattern that it cannot parse, too.
                _ = builder.add_line(None, line);
            }
        }
        Some(Self {
            patterns: builder
                .build()
                .ok()
                .filter(|patterns| !patterns.is_empty())?,
            skip: path.len() + usize::from(!path.is_empty()),
            prefix: prefix.to_vec(),
        })
    }

    /// `None` if these rules say nothing of the stored path `path`.
    pub fn ignores(&self, path: &[u8], is_directory: bool) -> Option<bool> {
        let relative = name::join(&self.prefix, &path[self.skip..]);
        let verdict = self
            .patterns
            .matched(OsStr::from_bytes(&relative), is_directory);
        (!verdict.is_none()).then(|| verdict.is_ignore())
    }
}

fn read_text(directory: BorrowedFd, name: &[u8]) -> Option<String> {
    Status::at(directory, name)
        .ok()
        .filter(|status| status.is(EntryKind::File))?;
    let mut bytes = Vec::new();
    let file = SourceFile::open(directory, name, Symlinks::Refuse).ok()?;
    file.reader().read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}
