//! The lines of ignore files, of which the last that matches decides.

use bstr::ByteSlice;

use crate::model::glob::{Anchor, GlobSet, git};
use crate::model::name;

struct Line {
    /// It starts with `!`.
    keeps: bool,
    /// It ends with `/`.
    is_for_directories: bool,
}

pub struct Patterns {
    lines: Vec<Line>,
    /// The lines without an inner slash, which match a name at any depth.
    of_names: GlobSet,
    of_paths: GlobSet,
}

impl Patterns {
    /// `files` are in rising order of precedence.
    pub fn parse(files: &[Vec<u8>]) -> Self {
        let mut patterns = Self {
            lines: Vec::new(),
            of_names: GlobSet::of_bytes(),
            of_paths: GlobSet::of_bytes(),
        };
        for file in files {
            let text = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(file);
            for line in pattern_lines(text) {
                patterns.add(line);
            }
        }
        patterns
    }

    fn add(&mut self, line: &[u8]) {
        let (after_mark, keeps) =
            (line.strip_prefix(b"!")).map_or((line, false), |rest| (rest, true));
        let before_slash = after_mark.strip_suffix(b"/");
        let glob = before_slash.unwrap_or(after_mark);
        let set = if glob.contains(&b'/') {
            &mut self.of_paths
        } else {
            &mut self.of_names
        };
        if let Some(tokens) = git::parse(glob.strip_prefix(b"/").unwrap_or(glob)) {
            set.insert(&tokens, Anchor::Start, self.lines.len());
            self.lines.push(Line {
                keeps,
                is_for_directories: before_slash.is_some(),
            });
        }
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// `None` if no line matches `path`, which is relative to the files' directory.
    pub fn ignore(&self, path: &[u8], is_directory: bool) -> Option<bool> {
        let mut last = None;
        for (set, text) in [
            (&self.of_names, name::split(path).1),
            (&self.of_paths, path),
        ] {
            set.any_match(text, |len, number| {
                if len == text.len() && (is_directory || !self.lines[number].is_for_directories) {
                    last = last.max(Some(number));
                }
                false
            });
        }
        last.map(|number| !self.lines[number].keeps)
    }
}

/// The lines that are not blank or comments, without the spaces at their ends that are not escaped.
fn pattern_lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = text.split_str("\n").map(|line| {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let spaces = line.iter().rev().take_while(|&&byte| byte == b' ').count();
        let end = line.len() - spaces;
        let backslashes = line[..end].iter().rev().take_while(|&&byte| byte == b'\\');
        &line[..line.len().min(end + backslashes.count() % 2)]
    });
    lines.filter(|line| line.first().is_some_and(|&first| first != b'#'))
}
