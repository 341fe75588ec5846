//! Choosing paths in every snapshot alike.

use crate::model::entry::{Entry, EntryKind};
use crate::model::error::Result;
use crate::model::select::{Matcher, Selection};
use crate::read::index::catalog::Catalog;
use crate::read::index::selected::history_matcher;

pub struct PathFilter {
    matcher: Matcher,
    /// Whether what the matcher selects is what goes.
    is_inverted: bool,
    /// Exclusions that match all that goes from a directory that stays, for the new scopes.
    pub(super) removals: Vec<Vec<u8>>,
}

impl PathFilter {
    /// Keeps what `selection` selects. Fails if a pattern matches nothing in any segment.
    pub fn keeping(catalog: &Catalog, selection: &Selection) -> Result<Self> {
        Ok(Self {
            matcher: history_matcher(catalog, selection, drop)?,
            is_inverted: false,
            removals: selection.excluded.clone(),
        })
    }

    /// Keeps all but what `selection` selects, and passes each version of that to `take`.
    pub fn removing(
        catalog: &Catalog,
        selection: &Selection,
        take: impl FnMut(Entry),
    ) -> Result<Self> {
        let anchored = |pattern: &Vec<u8>| [b"/", &pattern[..]].concat();
        Ok(Self {
            matcher: history_matcher(catalog, selection, take)?,
            is_inverted: true,
            removals: selection.included.iter().map(anchored).collect(),
        })
    }

    pub fn keeps(&self, entry: &Entry) -> bool {
        self.matcher.would_select(entry) != self.is_inverted
    }

    pub(super) fn keeps_path(&self, path: &[u8]) -> bool {
        self.keeps(&Entry::new(path.to_vec(), EntryKind::File, 0))
    }
}
