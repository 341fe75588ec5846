//! The choices for a search.

use crate::model::select::Selection;

/// How much a search finds out about each file. Less takes less time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum GrepDetail {
    /// Each matching line.
    #[default]
    Lines,
    /// How many lines match.
    Count,
    /// Whether any line matches.
    Presence,
}

/// Options for [`Archive::grep`](crate::Archive::grep).
#[derive(Clone, Debug, Default)]
pub struct GrepOptions {
    pub(crate) selection: Selection,
    pub(super) ignore_case: bool,
    pub(super) fixed_strings: bool,
    pub(super) whole_words: bool,
    pub(super) invert: bool,
    pub(super) line_numbers: bool,
    pub(super) detail: GrepDetail,
}

impl GrepOptions {
    /// Every matching line of every file, without its number.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Which files.
        selection: Selection,
        /// Lets a letter match in either case.
        ignore_case: bool,
        /// Takes the pattern as plain text.
        fixed_strings: bool,
        /// Counts a match only if no letter, digit or underscore touches it.
        whole_words: bool,
        /// Finds the lines that do not match.
        invert: bool,
        /// Gives each line's number.
        line_numbers: bool,
        /// How much to find out about each file.
        detail: GrepDetail,
    }
}
