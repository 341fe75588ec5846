//! Searching files' content line by line.
//!
//! The pool searches the whole lines within each piece of a file (`lines`). The calling thread
//! joins and searches the lines that cross from one piece to the next, and reports all in order
//! (`joiner`).

mod joiner;
mod lines;
mod options;

use std::io;

use crate::model::entry::Entry;
use crate::model::error::Result;
use crate::read::archive::Archive;
use crate::read::content::parallel::{ContentPiece, examine_files};
use crate::runtime::monitor::Report;
use crate::runtime::object_pool::ObjectPool;
use joiner::Joiner;
use lines::{LineSearcher, Pattern};
pub use options::{GrepDetail, GrepOptions};

/// What [`Archive::grep`] has found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Found<'a> {
    /// A matching line.
    #[non_exhaustive]
    Line {
        /// The file that has the line.
        file: &'a Entry,
        /// Counted from 1, if [`GrepOptions::line_numbers`] is on.
        number: Option<u64>,
        /// The line without its newline.
        text: &'a [u8],
    },
    /// The end of a file, whether it has matched or not.
    #[non_exhaustive]
    File {
        /// The file that was searched.
        file: &'a Entry,
        /// How many of its lines match. Under [`GrepDetail::Presence`], 0 or 1.
        matches: u64,
        /// Whether, under [`GrepDetail::Lines`], lines were held back because the file is binary.
        has_binary_matches: bool,
    },
}

impl Archive {
    /// Searches the selected files for lines that match `pattern`, and passes what it finds to
    /// `take` in order of path and line.
    ///
    /// The pattern has the syntax of the [`regex`](https://docs.rs/regex/1/regex/#syntax) crate. One of
    /// several lines is several patterns. A file is binary if its first 64 KiB hold a NUL, and
    /// otherwise from the line of its first NUL. There a NUL ends a line too, and lines are only
    /// counted. A file that is not whole is searched up to its first gap, and is a problem in the
    /// [`Report`].
    ///
    /// ```no_run
    /// use hufpack::{Archive, Found, GrepOptions, Settings};
    ///
    /// let archive = Archive::open("logs.hpk", &Settings::new())?;
    /// archive.grep("time(d )?out", &GrepOptions::new(), |found| {
    ///     if let Found::Line { file, text, .. } = found {
    ///         println!("{}: {}", file.path().display(), text.escape_ascii());
    ///     }
    ///     Ok(())
    /// })?;
    /// # Ok::<(), hufpack::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Fails if `pattern` is not valid, if a line does not fit in the memory budget, or if `take`
    /// fails; and, after all the files, if a pattern of the selection has matched nothing, or only
    /// symbolic links.
    pub fn grep(
        &self,
        pattern: &str,
        options: &GrepOptions,
        take: impl FnMut(Found) -> io::Result<()>,
    ) -> Result<Report> {
        let operation = self.begin();
        let pattern = Pattern::new(pattern, options, operation.context())?;
        let charge = operation.archive.charge("a line that is being searched");
        let joiner = Joiner::new(LineSearcher::new(&pattern), charge, take);
        let searchers = ObjectPool::default();
        let search = move |piece: ContentPiece| {
            let lines = joiner::inner_lines(piece)?;
            let mut searcher = searchers.take(|| LineSearcher::new(&pattern));
            Some((
                lines.start,
                searcher.search(&piece.bytes[lines], piece.is_last),
            ))
        };
        examine_files(
            &operation.catalog_for(&options.selection)?,
            &options.selection,
            search,
            joiner,
        )?;
        Ok(operation.report())
    }
}
