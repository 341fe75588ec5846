//! Watching and stopping operations from outside.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::model::entry::Entry;
use crate::model::remedy::Remedy;
use crate::runtime::undo::UndoLog;

type Callback<T> = Option<Arc<dyn Fn(&T) + Send + Sync>>;

/// Hears of warnings, counts progress, and cancels. Clones share their counts and their fate.
///
/// ```
/// let monitor = hufpack::Monitor::new().on_warning(|warning| eprintln!("{warning}"));
/// let settings = hufpack::Settings::new().monitor(monitor.clone());
/// // From any thread, while an operation with these settings runs:
/// println!("{} bytes so far", monitor.progress().done);
/// monitor.cancel();
/// ```
#[derive(Clone, Default)]
pub struct Monitor {
    pub(crate) on_warning: Callback<Warning>,
    pub(crate) on_entry: Callback<Entry>,
    pub(crate) wants_total: bool,
    pub(crate) done: Arc<AtomicU64>,
    pub(crate) total: Arc<AtomicU64>,
    pub(crate) undo: Arc<UndoLog>,
}

impl Monitor {
    /// A monitor with no callbacks.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls `callback` with each warning, from any thread.
    #[must_use]
    pub fn on_warning(mut self, callback: impl Fn(&Warning) + Send + Sync + 'static) -> Self {
        self.on_warning = Some(Arc::new(callback));
        self
    }

    /// Calls `callback` with each entry that has been stored, restored or checked, from any thread.
    #[must_use]
    pub fn on_entry(mut self, callback: impl Fn(&Entry) + Send + Sync + 'static) -> Self {
        self.on_entry = Some(Arc::new(callback));
        self
    }

    /// Asks for [`Progress::total`] even where it takes a second walk over the input.
    #[must_use]
    pub fn with_total(mut self) -> Self {
        self.wants_total = true;
        self
    }

    /// How far the operations have come.
    pub fn progress(&self) -> Progress {
        let (done, total) = (self.done.load(Relaxed), self.total.load(Relaxed));
        Progress {
            done,
            total: (total > 0).then_some(total.max(done)),
        }
    }

    /// Makes every operation with this monitor, running or yet to come, fail with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    ///
    /// When this returns, unfinished files have been removed and an unfinished append undone, so
    /// the process may exit without waiting for the operations.
    pub fn cancel(&self) {
        self.undo.cancel();
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_tuple("Monitor")
            .field(&self.progress())
            .finish()
    }
}

/// Bytes of content, apart from holes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The bytes dealt with so far.
    pub done: u64,
    /// The bytes that there will be, once that is known.
    pub total: Option<u64>,
}

/// Something that an operation met and went on from. It displays as one line.
#[derive(Clone, Debug)]
pub struct Warning {
    pub(crate) kind: WarningKind,
    pub(crate) path: Option<Vec<u8>>,
    pub(crate) message: String,
    pub(crate) remedy: Option<Remedy>,
    pub(crate) is_routine: bool,
}

/// What a [`Warning`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WarningKind {
    /// Worth knowing, but nothing is wrong. The only kind that leaves a [`Report`] clean.
    Notice,
    /// A file could not be read whole, or changed while it was read.
    Unreadable,
    /// An entry, or some of its metadata, was left out.
    Skipped,
    /// Part of the archive is damaged.
    Damaged,
    /// An entry's content cannot be had whole.
    Lost,
    /// The disk differs from the archive.
    Different,
}

impl Warning {
    /// What it is about.
    pub fn kind(&self) -> WarningKind {
        self.kind
    }

    /// The path in the archive that it concerns, if it concerns one.
    pub fn path(&self) -> Option<&[u8]> {
        self.path.as_deref()
    }

    /// Whether it is a notice that a sound job gives on every run, such as that a socket is left out.
    /// Those are not worth showing where nobody is watching.
    pub fn is_routine(&self) -> bool {
        self.is_routine
    }

    /// What would get past it, if anything is known to.
    pub fn remedy(&self) -> Option<Remedy> {
        self.remedy
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

/// What an operation did. It may have finished and yet have left something out.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
#[must_use = "an operation can finish with problems; check `is_clean`"]
pub struct Report {
    /// The entries stored, restored or checked.
    pub entries: u64,
    /// The bytes of their content.
    pub content_bytes: u64,
    /// The bytes of archive written, if any were.
    pub archive_bytes: u64,
    /// The number of warnings, apart from notices.
    pub problems: u64,
    /// The first of those. A [`Monitor`] hears them all.
    pub first_problem: Option<Warning>,
    /// What a backup has added.
    pub snapshot: Option<NewSnapshot>,
}

/// The snapshot that a backup has added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NewSnapshot {
    /// Its number, counted from 1.
    pub segment: u32,
    /// How it differs from the one before it in its series.
    pub files: FileChanges,
}

/// Numbers of regular files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileChanges {
    /// Those at a path that had none.
    pub new: u64,
    /// Those whose size, mode, times or inode number differ.
    pub changed: u64,
    /// Those that have gone, or are now left out.
    pub deleted: u64,
}

impl Report {
    /// Whether nothing was skipped, changed, damaged or different.
    pub fn is_clean(&self) -> bool {
        self.problems == 0
    }
}
