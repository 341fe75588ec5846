//! What a snapshot says of itself, and how far a backup trusts its surroundings.

use std::time::SystemTime;

use crate::format::snapshot::{MAX_TEXT, SnapshotInfo};
use crate::model::error::{Error, Result};
use crate::model::moment::is_label;
use crate::model::time::Timestamp;

/// The options of a backup, besides those of [`create`](crate::create).
#[derive(Clone, Debug, Default)]
pub struct BackupOptions {
    label: Option<String>,
    time: Option<Timestamp>,
    series: Option<String>,
    pub(super) from_list: bool,
    pub(super) allow_empty: bool,
    pub(super) reread: bool,
}

impl BackupOptions {
    /// No label, the present time, and the series of this host and the paths.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Says that the paths come from a list that changes from run to run, so that the series goes
        /// by the directory that they start from. Off by default.
        from_list: bool,
        /// Accepts a path that has become empty, or is no longer a mount point. Off by default.
        allow_empty: bool,
        /// Reads every file, whatever its times say. Off by default.
        reread: bool,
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

    /// Names the series, in 1 to 255 bytes. A snapshot builds on the last of its series, and takes
    /// its place in the archive as a whole.
    #[must_use]
    pub fn series(mut self, name: impl Into<String>) -> Self {
        self.series = Some(name.into());
        self
    }

    /// All but the parent. `default_series` is given the host's name.
    pub(super) fn snapshot_info(
        &self,
        default_series: impl FnOnce(&[u8]) -> Result<String>,
    ) -> Result<SnapshotInfo> {
        for (what, text) in [("a label", &self.label), ("a series' name", &self.series)] {
            if (text.as_ref()).is_some_and(|text| !(1..=MAX_TEXT).contains(&text.len())) {
                let message = format_args!("{what} must have from 1 to 255 bytes");
                return Err(Error::invalid(message));
            }
        }
        if let Some(label) = self.label.as_ref().filter(|label| !is_label(label)) {
            return Err(Error::invalid(format_args!(
                "the label {label:?} would be taken for a date or a time; put a word before it"
            )));
        }
        let time = self.time.unwrap_or_else(|| SystemTime::now().into());
        let mut host = crate::sys::process::host_name();
        host.truncate(MAX_TEXT);
        let series = match &self.series {
            Some(name) => name.clone(),
            None => default_series(&host)?,
        };
        Ok(SnapshotInfo {
            time: Some(Timestamp::new(time.seconds(), 0)),
            label: self.label.clone().unwrap_or_default().into(),
            host,
            series: series.into(),
            ..SnapshotInfo::default()
        })
    }
}
