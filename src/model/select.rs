//! Choosing entries by path and by pattern.

use std::ffi::OsStr;

use foldhash::{HashMap, HashSet};

use crate::model::entry::{Entry, EntryKind, Timestamp};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::glob::{self, Anchor, GlobSet};
use crate::model::name::{self, escape};

/// Which entries of an archive an operation is for. A new one selects them all.
///
/// A pattern is a path or a glob (`*`, `?`, `[a-z]`, `{a,b}`), which matches characters, and in
/// which `*` matches `/` too. What it matches is taken with all that it holds.
#[derive(Clone, Debug, Default)]
pub struct Selection {
    pub(crate) included: Vec<Vec<u8>>,
    pub(crate) excluded: Vec<Vec<u8>>,
    pub(crate) as_of: Option<AsOf>,
    pub(crate) series: Option<String>,
}

/// The last segment that counts.
#[derive(Clone, Debug)]
pub(crate) enum AsOf {
    Segment(u32),
    Label(String),
    Time(Timestamp),
}

impl Selection {
    /// Everything.
    pub fn new() -> Self {
        Self::default()
    }

    /// Selects only what matches this or another included pattern from the start of its path.
    /// A pattern that is exactly the path of an entry is not read as a glob.
    /// If the pattern matches nothing, the operation ends with [`ErrorKind::NotFound`].
    #[must_use]
    pub fn include(mut self, pattern: impl AsRef<OsStr>) -> Self {
        self.included.push(name::of_typed(pattern.as_ref()));
        self
    }

    /// Leaves out what matches `pattern`: from the start of the path if it starts with `/`, `./`
    /// or `../`, and otherwise at any depth.
    #[must_use]
    pub fn exclude(mut self, pattern: impl AsRef<OsStr>) -> Self {
        self.excluded.push(name::of_typed(pattern.as_ref()));
        self
    }

    /// Selects from the archive as it was when it had only this many segments.
    #[must_use]
    pub fn as_of_segment(mut self, segment: u32) -> Self {
        self.as_of = Some(AsOf::Segment(segment));
        self
    }

    /// Selects from the last snapshot that has this label.
    #[must_use]
    pub fn as_of_label(mut self, label: impl Into<String>) -> Self {
        self.as_of = Some(AsOf::Label(label.into()));
        self
    }

    /// Selects from the snapshot with the latest time that is not after `time`.
    #[must_use]
    pub fn as_of_time(mut self, time: Timestamp) -> Self {
        self.as_of = Some(AsOf::Time(time));
        self
    }

    /// Chooses among the snapshots of this series alone, and selects from nothing but the chosen
    /// one. Otherwise the latest snapshot of every other series shows beside it.
    #[must_use]
    pub fn series(mut self, name: impl Into<String>) -> Self {
        self.series = Some(name.into());
        self
    }

    /// All of the snapshot that this selects from.
    pub(crate) fn without_patterns(&self) -> Self {
        Self {
            included: Vec::new(),
            excluded: Vec::new(),
            ..self.clone()
        }
    }

    pub(crate) fn has_patterns(&self) -> bool {
        !self.included.is_empty() || !self.excluded.is_empty()
    }
}

/// Patterns of what to leave out, each of which also stands for the very name that it spells.
#[derive(Default)]
pub(crate) struct Exclusions {
    exact: GlobSet,
    /// The same patterns in upper case.
    upper: GlobSet,
    /// The trees in which case is ignored.
    caseless: HashSet<Vec<u8>>,
}

impl Exclusions {
    pub fn new(patterns: &[Vec<u8>]) -> Self {
        let upper = Vec::from_iter(patterns.iter().map(|pattern| name::upper(pattern)));
        Self {
            exact: Self::compile(patterns),
            upper: Self::compile(&upper),
            caseless: HashSet::default(),
        }
    }

    /// Has `path` and all that it holds matched in any case.
    pub fn ignore_case_within(&mut self, path: &[u8]) {
        self.caseless.insert(path.to_vec());
    }

    fn ignores_case_at(&self, path: &[u8]) -> bool {
        let mut trees = name::ancestors(path).chain([path, b""]);
        !self.caseless.is_empty() && trees.any(|tree| self.caseless.contains(tree))
    }

    fn compile(patterns: &[Vec<u8>]) -> GlobSet {
        let mut globs = GlobSet::default();
        for (number, typed) in patterns.iter().enumerate() {
            let (pattern, was_shortened) = name::normalize(typed);
            let anchor = if was_shortened || typed.starts_with(b"./") {
                Anchor::Start
            } else {
                Anchor::AnyComponent
            };
            if !pattern.is_empty() {
                for tokens in glob::parse(&pattern)
                    .into_iter()
                    .chain([glob::literal(&pattern)])
                {
                    globs.insert(&tokens, anchor, number);
                }
            }
        }
        globs
    }

    /// Whether `path` itself matches. The root never does.
    pub fn matches(&self, path: &[u8]) -> bool {
        let matches =
            |globs: &GlobSet, path: &[u8]| globs.any_match(path, |len, _| len == path.len());
        !path.is_empty()
            && (matches(&self.exact, path)
                || self.ignores_case_at(path) && matches(&self.upper, &name::upper(path)))
    }

    /// Whether `path` or a directory above it matches.
    pub fn covers(&self, path: &[u8]) -> bool {
        self.covers_with(path, self.ignores_case_at(path))
    }

    /// Like [`covers`](Self::covers), for a caller who knows whether case is ignored at `path`.
    pub fn covers_with(&self, path: &[u8], ignores_case: bool) -> bool {
        let covers = |globs: &GlobSet, path: &[u8]| globs.any_match(path, |_, _| true);
        !path.is_empty()
            && (covers(&self.exact, path)
                || ignores_case && covers(&self.upper, &name::upper(path)))
    }
}

/// A stream has no path. It is listed as `-`, so that is what selects it.
const STREAM_NAME: &[u8] = b"-";

fn selectable_name(entry: &Entry) -> &[u8] {
    match entry.kind {
        EntryKind::Stream => STREAM_NAME,
        _ => &entry.path,
    }
}

/// Numbered patterns of what to take. Each stands for the path that it spells, and may be a glob.
#[derive(Default)]
struct Inclusions {
    /// By normalised text.
    numbers: HashMap<Vec<u8>, usize>,
    /// In order. Only prefixes of these lengths are looked up, which keeps the cost linear in the depth.
    lengths: Vec<usize>,
    globs: GlobSet,
    /// For each pattern, whether it still counts as a glob.
    is_glob: Vec<bool>,
}

impl Inclusions {
    fn add(&mut self, typed: &[u8]) -> usize {
        let pattern = name::normalize(typed).0;
        *self.numbers.entry(pattern).or_insert_with_key(|pattern| {
            let (number, tokens) = (self.is_glob.len(), glob::parse(pattern));
            if let Some(tokens) = &tokens {
                self.globs.insert(tokens, Anchor::Start, number);
            }
            self.is_glob.push(tokens.is_some());
            if let Err(place) = self.lengths.binary_search(&pattern.len()) {
                self.lengths.insert(place, pattern.len());
            }
            number
        })
    }

    /// The patterns that spell `path` or a directory above it.
    fn spelling(&self, path: &[u8]) -> impl Iterator<Item = usize> {
        (self.lengths.iter())
            .map_while(|&len| path.split_at_checked(len))
            .filter(|(prefix, rest)| prefix.is_empty() || matches!(rest, [] | [b'/', ..]))
            .filter_map(|(prefix, _)| self.numbers.get(prefix).copied())
    }

    /// Calls `found` for the patterns that take `path`, until it returns true.
    fn any_match(&self, path: &[u8], mut found: impl FnMut(usize) -> bool) -> bool {
        self.spelling(path).any(&mut found)
            || (self.globs).any_match(path, |_, number| self.is_glob[number] && found(number))
    }
}

/// A [`Selection`] in use, which remembers the patterns that have matched.
///
/// A pattern such as `app/[id]` can be read as a path or as a glob, and only the archive can tell
/// which is meant. Until [`take_literally`](Self::take_literally), it selects under both readings.
pub(crate) struct Matcher {
    included: Inclusions,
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
        let mut included = Inclusions::default();
        let numbered = |typed: &Vec<u8>| (included.add(typed), typed.clone());
        Ok(Self {
            excluded: Exclusions::new(&selection.excluded),
            typed: selection.included.iter().map(numbered).collect(),
            matched: vec![false; included.is_glob.len()],
            included,
        })
    }

    /// The included patterns that count as globs, in no order: numbers and normalised texts.
    pub fn ambiguous(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let patterns = self.included.numbers.iter();
        patterns
            .filter(|&(_, &number)| self.included.is_glob[number])
            .map(|(pattern, &number)| (number, &pattern[..]))
    }

    /// Stops reading a pattern as a glob. Call it before [`selects`](Self::selects) and
    /// [`subtrees`](Self::subtrees), for each ambiguous pattern that is the path of an entry.
    pub fn take_literally(&mut self, number: usize) {
        self.included.is_glob[number] = false;
    }

    /// Whether an entry at `path` is selected under some reading of the ambiguous patterns.
    /// The empty path is the root's or a stream's, and either counts.
    pub fn may_select(&self, path: &[u8]) -> bool {
        self.takes(path) || path.is_empty() && self.takes(STREAM_NAME)
    }

    /// Like [`selects`](Self::selects), without noting which patterns have matched.
    pub fn would_select(&self, entry: &Entry) -> bool {
        self.takes(selectable_name(entry))
    }

    /// Whether `path` is excluded in some case of its letters.
    pub fn excludes_in_any_case(&self, path: &[u8]) -> bool {
        self.excluded.covers_with(path, true)
    }

    /// Whether a stream, which has no name, is selected.
    #[cfg(feature = "tar")]
    pub fn selects_stream(&self) -> bool {
        self.takes(STREAM_NAME)
    }

    fn takes(&self, path: &[u8]) -> bool {
        (self.typed.is_empty() || self.included.any_match(path, |_| true))
            && !self.excluded.covers(path)
    }

    /// Whether an entry at `path` is selected however the ambiguous patterns are read.
    pub fn surely_selects(&self, path: &[u8]) -> bool {
        let surely_selects = |path| {
            (self.typed.is_empty() || self.included.spelling(path).next().is_some())
                && !self.excluded.covers(path)
        };
        surely_selects(path) && (!path.is_empty() || surely_selects(STREAM_NAME))
    }

    /// The numbers of the included patterns, in the order in which they were given.
    pub fn patterns(&self) -> impl Iterator<Item = usize> {
        self.typed.iter().map(|(number, _)| *number)
    }

    /// The patterns that spell `path` or a directory above it.
    pub fn spelling(&self, path: &[u8]) -> impl Iterator<Item = usize> {
        self.included.spelling(path)
    }

    pub fn selects(&mut self, entry: &Entry) -> bool {
        self.selects_by(entry, |_| ())
    }

    /// Also calls `by` with the number of each included pattern that matches, perhaps more than once.
    pub fn selects_by(&mut self, entry: &Entry, mut by: impl FnMut(usize)) -> bool {
        let path = selectable_name(entry);
        let mut selected = self.typed.is_empty();
        if !selected {
            self.included.any_match(path, |number| {
                (self.matched[number], selected) = (true, true);
                by(number);
                false
            });
        }
        selected && !self.excluded.covers(path)
    }

    /// Paths such that all that can be selected is within one of them.
    pub fn subtrees(&self) -> Vec<Vec<u8>> {
        let subtree = |(pattern, &number): (&Vec<u8>, &usize)| match pattern
            .iter()
            .position(glob::is_special)
        {
            Some(special) if self.included.is_glob[number] => {
                name::split(&pattern[..special]).0.to_vec()
            }
            _ if pattern == STREAM_NAME => Vec::new(),
            _ => pattern.clone(),
        };
        if self.typed.is_empty() {
            vec![Vec::new()]
        } else {
            self.included.numbers.iter().map(subtree).collect()
        }
    }

    /// The patterns that have matched nothing, as a selection of their own.
    pub fn unmatched(&self) -> Selection {
        let unmatched = self
            .typed
            .iter()
            .filter(|(number, _)| !self.matched[*number]);
        let included = unmatched.map(|(_, typed)| typed.clone()).collect();
        Selection {
            included,
            ..Selection::new()
        }
    }

    /// Fails if a pattern has matched nothing in `archive`.
    pub fn finish(&self, archive: &str) -> Result<()> {
        let unmatched = self.unmatched().included;
        let unmatched: Vec<_> = unmatched
            .iter()
            .map(|typed| escape(typed).to_string())
            .collect();
        if unmatched.is_empty() {
            Ok(())
        } else {
            Err(Error::new(
                ErrorKind::NotFound,
                format_args!("nothing in {archive} matches {}", unmatched.join(", or ")),
            ))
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

    #[test]
    fn exclusions_that_start_at_the_top_are_anchored() {
        for pattern in ["/a", "./a", "../a/", "/[a]"] {
            let kept = selected(Selection::new().exclude(pattern));
            assert_eq!(kept, ["a[1]", "ab", "x/a/f"], "{pattern}");
        }
    }

    #[test]
    fn exclusions_ignore_case_only_where_they_are_told_to() {
        let patterns = ["*.tmp", "/stick/ä?", "[a-c]/secret"].map(|it| it.as_bytes().to_vec());
        let mut exclusions = Exclusions::new(&patterns);
        exclusions.ignore_case_within(b"Stick");
        for (path, is_excluded) in [
            ("Stick/A.TMP", true),
            ("Stick/Äß", true),
            ("Stick/B/Secret", true),
            ("Stick/D/Secret", false),
            ("Sticks/A.TMP", false),
            ("disk/a.tmp", true),
        ] {
            assert_eq!(exclusions.matches(path.as_bytes()), is_excluded, "{path}");
            assert_eq!(
                exclusions.covers(format!("{path}/in").as_bytes()),
                is_excluded,
                "{path}"
            );
        }
    }

    #[test]
    fn a_pattern_taken_literally_selects_only_its_path() {
        let selection = Selection::new().include("x").include("./p/[id]");
        let mut matcher = Matcher::new(&selection.exclude("*.o")).unwrap();
        assert!(matcher.ambiguous().eq([(1, &b"p/[id]"[..])]));
        let verdicts = |matcher: &Matcher| {
            [&b"p/[id]/a"[..], b"p/i/a", b"p/j", b"x/a.o"]
                .map(|path| (matcher.may_select(path), matcher.surely_selects(path)))
        };
        let (yes, no) = ((true, true), (false, false));
        assert_eq!(verdicts(&matcher), [yes, (true, false), no, no]);
        matcher.take_literally(1);
        assert_eq!(verdicts(&matcher), [yes, no, no, no]);
        assert!(!matcher.selects(&Entry::file("p/i")));
        assert!(matcher.subtrees().contains(&b"p/[id]".to_vec()));
    }
}
