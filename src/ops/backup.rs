//! Adding a snapshot to an archive.

use std::path::Path;
use std::time::SystemTime;

use super::append::{AppendMode, add_segment};
use crate::format::note::{MAX_TEXT, Occasion};
use crate::model::error::{Error, Result};
use crate::model::moment::is_label;
use crate::model::time::Timestamp;
use crate::runtime::monitor::Report;
use crate::write::CreateOptions;

/// What a snapshot says of itself, besides its host.
#[derive(Clone, Debug, Default)]
pub struct BackupOptions {
    label: Option<String>,
    time: Option<Timestamp>,
}

impl BackupOptions {
    /// No label, and the present time.
    pub fn new() -> Self {
        Self::default()
    }

    /// A name of 1 to 255 bytes, for [`Selection::as_of_label`](crate::Selection::as_of_label).
    #[must_use]
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// Dates the snapshot, to the second.
    #[must_use]
    pub fn time(mut self, time: Timestamp) -> Self {
        self.time = Some(time);
        self
    }
}

/// Adds a snapshot of `paths` to the file `archive`, or creates it with one, even if nothing has
/// changed. Content that an earlier snapshot holds is not stored again, whatever its name or place.
///
/// ```
/// use hufpack::{Archive, BackupOptions, CreateOptions, Settings};
///
/// let scratch = tempfile::tempdir()?;
/// let path = scratch.path().join("source.hpk");
/// for label in ["first", "second"] {
///     let snapshot = BackupOptions::new().label(label);
///     assert!(hufpack::backup(&path, ["examples"], &snapshot, &CreateOptions::new())?.is_clean());
/// }
/// let snapshots = Archive::open(&path, &Settings::new())?.snapshots()?;
/// assert!(snapshots[1].files == snapshots[0].files && snapshots[1].archive_bytes < 1000);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// As for [`append`](crate::append), and if the label is empty, is too long or looks like a date.
pub fn backup(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    snapshot: &BackupOptions,
    options: &CreateOptions,
) -> Result<Report> {
    if (snapshot.label.as_ref()).is_some_and(|label| !(1..=MAX_TEXT).contains(&label.len())) {
        return Err(Error::invalid("a label must have from 1 to 255 bytes"));
    }
    if let Some(label) = snapshot.label.as_ref().filter(|label| !is_label(label)) {
        return Err(Error::invalid(format_args!(
            "the label {label:?} would be taken for a date or a time; put a word before it"
        )));
    }
    let time = snapshot.time.unwrap_or_else(|| SystemTime::now().into());
    let mut host = crate::sys::process::host_name();
    host.truncate(MAX_TEXT);
    let occasion = Occasion {
        time: Some(Timestamp::new(time.seconds(), 0)),
        label: snapshot.label.clone().unwrap_or_default().into(),
        host,
        totals: None,
    };
    add_segment(
        archive.as_ref(),
        paths,
        AppendMode::UpdateAndDelete,
        options,
        occasion,
    )
}
