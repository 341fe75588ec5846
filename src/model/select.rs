//! Choosing entries by path and by pattern.

use std::ffi::OsStr;

use foldhash::HashMap;
use globset::{Candidate, GlobBuilder, GlobSet, GlobSetBuilder};

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::name::{self, escape};

/// Which entries of an archive an operation is for. A new one selects them all.
///
/// A pattern is a path or a glob (`*`, `?`, `[a-z]`, `{a,b}`), in which `*` matches `/` too. What
/// it matches is taken with all that it holds.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    included: Vec<Vec<u8>>,
    excluded: Vec<Vec<u8>>,
    pub(crate) last_segment: Option<u32>,
}

impl Selection {
    /// Everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Selects only what matches this or another included pattern from the start of its path.
    /// If the pattern matches nothing, the operation ends with [`ErrorKind::NotFound`].
    #[must_use]
    pub fn include(mut self, pattern: impl AsRef<OsStr>) -> Self {
        self.included
            .push(pattern.as_ref().as_encoded_bytes().to_vec());
        self
    }

    /// Leaves out what matches `pattern` at any depth.
    #[must_use]
    pub fn exclude(mut self, pattern: impl AsRef<OsStr>) -> Self {
        self.excluded
            .push(pattern.as_ref().as_encoded_bytes().to_vec());
        self
    }

    /// Selects from the archive as it was when it had only this many segments.
    #[must_use]
    pub fn as_of_segment(mut self, segment: u32) -> Self {
        self.last_segment = Some(segment);
        self
    }

    /// One selection for each included pattern, in order; or itself if there is none.
    pub(crate) fn by_pattern(&self) -> Vec<Self> {
        let only = |included: &[Vec<u8>]| Self {
            included: included.to_vec(),
            excluded: self.excluded.clone(),
            last_segment: self.last_segment,
        };
        match self.included.is_empty() {
            true => vec![self.clone()],
            false => self.included.chunks(1).map(only).collect(),
        }
    }

    pub(crate) fn has_patterns(&self) -> bool {
        !self.included.is_empty() || !self.excluded.is_empty()
    }
}

/// Patterns, each of which also stands for the very path that it spells.
#[derive(Default)]
struct Patterns {
    literals: HashMap<Vec<u8>, usize>,
    globs: GlobSet,
    /// For each glob, its number among the literals.
    glob_numbers: Vec<usize>,
}

fn is_special(byte: &u8) -> bool {
    b"*?[{\\".contains(byte)
}

impl Patterns {
    /// `lead` goes before each glob.
    fn new(typed: &[Vec<u8>], lead: &str) -> Result<Self> {
        let mut patterns = Self::default();
        let mut globs = GlobSetBuilder::new();
        for typed in typed {
            let pattern = name::normalize(typed).0;
            let count = patterns.literals.len();
            let number = *patterns.literals.entry(pattern.clone()).or_insert(count);
            // What does not parse as a glob can still be a name.
            let text = str::from_utf8(&pattern)
                .ok()
                .filter(|_| pattern.iter().any(is_special));
            if let Some(Ok(glob)) =
                text.map(|text| GlobBuilder::new(&format!("{lead}{text}")).build())
            {
                globs.add(glob);
                patterns.glob_numbers.push(number);
            }
        }
        patterns.globs = globs.build().map_err(Error::invalid)?;
        Ok(patterns)
    }
}

/// Patterns that match the end of a path, from any of its components.
#[derive(Default)]
pub(crate) struct Exclusions(Patterns);

impl Exclusions {
    pub fn new(patterns: &[Vec<u8>]) -> Result<Self> {
        Patterns::new(patterns, "**/").map(Self)
    }

    /// Whether `path` itself matches.
    pub fn matches(&self, path: &[u8]) -> bool {
        let Patterns {
            literals, globs, ..
        } = &self.0;
        if literals.is_empty() || path.is_empty() {
            return false;
        }
        let mut tails = name::ancestors(path)
            .map(|above| &path[above.len() + 1..])
            .chain([path]);
        tails.any(|tail| literals.contains_key(tail))
            || !globs.is_empty() && globs.is_match_candidate(&Candidate::from_bytes(path))
    }

    /// Whether `path` or a directory above it matches.
    pub fn covers(&self, path: &[u8]) -> bool {
        !self.0.literals.is_empty()
            && name::ancestors(path)
                .chain([path])
                .any(|path| self.matches(path))
    }
}

/// A [`Selection`] in use, which remembers the patterns that have matched.
pub(crate) struct Matcher {
    included: Patterns,
    excluded: Exclusions,
    /// The patterns as typed, with their numbers.
    typed: Vec<(usize, Vec<u8>)>,
    matched: Vec<bool>,
}

impl Matcher {
    pub fn new(selection: &Selection) -> Result<Self> {
        if selection.included.iter().any(Vec::is_empty) {
            return Err(Error::invalid("a path to select is empty"));
        }
        let included = Patterns::new(&selection.included, "")?;
        let numbered =
            |typed: &Vec<u8>| (included.literals[&name::normalize(typed).0], typed.clone());
        Ok(Self {
            excluded: Exclusions::new(&selection.excluded)?,
            typed: selection.included.iter().map(numbered).collect(),
            matched: vec![false; included.literals.len()],
            included,
        })
    }

    pub fn selects(&mut self, entry: &Entry) -> bool {
        // A stream is listed as `-`, so that is what selects it.
        let path = if entry.kind == EntryKind::Stream {
            &b"-"[..]
        } else {
            &entry.path
        };
        let mut selected = self.typed.is_empty();
        if !selected {
            let Patterns {
                literals,
                globs,
                glob_numbers,
            } = &self.included;
            for path in name::ancestors(path).chain([path, b""]) {
                let globs = (!globs.is_empty())
                    .then(|| globs.matches_candidate(&Candidate::from_bytes(path)));
                let globs = globs.into_iter().flatten().map(|glob| glob_numbers[glob]);
                for number in globs.chain(literals.get(path).copied()) {
                    (self.matched[number], selected) = (true, true);
                }
            }
        }
        selected && !self.excluded.covers(path)
    }

    /// Paths such that all that can be selected is within one of them.
    pub fn subtrees(&self) -> Vec<Vec<u8>> {
        let subtree = |pattern: &Vec<u8>| match pattern.iter().position(is_special) {
            Some(special) => name::split(&pattern[..special]).0.to_vec(),
            None if pattern == b"-" => Vec::new(),
            None => pattern.clone(),
        };
        match self.typed.is_empty() {
            true => vec![Vec::new()],
            false => self.included.literals.keys().map(subtree).collect(),
        }
    }

    /// Fails if a pattern has matched nothing in `archive`.
    pub fn finish(&self, archive: &str) -> Result<()> {
        let unmatched = self
            .typed
            .iter()
            .filter(|(number, _)| !self.matched[*number]);
        let unmatched: Vec<_> = unmatched
            .map(|(_, typed)| escape(typed).to_string())
            .collect();
        match unmatched.is_empty() {
            true => Ok(()),
            false => Err(Error::new(
                ErrorKind::NotFound,
                format_args!("nothing in {archive} matches {}", unmatched.join(", or ")),
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATHS: [&str; 6] = ["a", "a/b.c", "a/d/e.c", "a[1]", "ab", "x/a/f"];

    fn selected(selection: Selection) -> Vec<&'static str> {
        let mut matcher = Matcher::new(&selection).unwrap();
        PATHS
            .into_iter()
            .filter(|path| matcher.selects(&Entry::file(path)))
            .collect()
    }

    #[test]
    fn inclusions_match_from_the_start() {
        let include = |pattern| selected(Selection::new().include(pattern));
        assert_eq!(include("./a/"), ["a", "a/b.c", "a/d/e.c"]);
        assert_eq!(include("*.c"), ["a/b.c", "a/d/e.c"]);
        assert_eq!(include("a[1]"), ["a[1]"]);
        assert_eq!(include("?/d"), ["a/d/e.c"]);
        assert_eq!(include("."), PATHS);
    }

    #[test]
    fn exclusions_match_at_any_depth() {
        let exclude = |pattern| selected(Selection::new().exclude(pattern));
        assert_eq!(exclude("a"), ["a[1]", "ab"]);
        assert_eq!(exclude("*.c"), ["a", "a[1]", "ab", "x/a/f"]);
        assert_eq!(exclude("a/?"), ["a", "a/b.c", "a[1]", "ab"]);
    }
}
