//! The parts of the order of paths that must be read.

use crate::model::name;

pub struct Wanted {
    /// In order, with none inside another.
    subtrees: Vec<Vec<u8>>,
    /// Whether the paths above those are wanted too.
    pub(super) with_ancestors: bool,
    /// Whether most of it will be skipped, so that nothing should be read ahead.
    pub(super) will_skip: bool,
}

impl Wanted {
    pub fn everything() -> Self {
        Self::subtrees(vec![Vec::new()])
    }

    /// These paths, with all that they hold.
    pub fn subtrees(mut subtrees: Vec<Vec<u8>>) -> Self {
        subtrees.sort_unstable_by(|a, b| name::compare(a, b));
        subtrees.dedup_by(|later, earlier| name::is_within(later, earlier));
        Self {
            subtrees,
            with_ancestors: false,
            will_skip: false,
        }
    }

    /// A path, and perhaps a little of what it holds.
    pub fn top_of(path: &[u8]) -> Self {
        Self {
            will_skip: true,
            ..Self::subtrees(vec![path.to_vec()])
        }
    }

    pub(super) fn is_everything(&self) -> bool {
        self.subtrees.first().is_some_and(Vec::is_empty)
    }

    /// The first subtree that is not wholly before `path`.
    fn subtree_from(&self, path: &[u8]) -> Option<&[u8]> {
        let is_passed = |subtree: &Vec<u8>| {
            name::compare(subtree, path).is_lt() && !name::is_below(path, subtree)
        };
        Some(
            self.subtrees
                .get(self.subtrees.partition_point(is_passed))?,
        )
    }

    pub(super) fn is_in_subtree(&self, path: &[u8]) -> bool {
        self.is_everything()
            || self
                .subtree_from(path)
                .is_some_and(|subtree| name::is_within(path, subtree))
    }

    /// The first wanted path that is not before `path`.
    pub(super) fn next_from<'a>(&'a self, path: &'a [u8]) -> Option<&'a [u8]> {
        let subtree = self.subtree_from(path)?;
        if name::is_within(path, subtree) || self.with_ancestors && name::is_below(subtree, path) {
            return Some(path);
        }
        let shared = name::common_prefix(path, subtree);
        let ancestor = memchr::memchr(b'/', &subtree[shared..]).filter(|_| self.with_ancestors);
        Some(ancestor.map_or(subtree, |len| &subtree[..shared + len]))
    }
}
