//! Writing files' content to a stream.

use std::io::Write;
use std::ops::{Bound, RangeBounds};

use super::extract::ExtractOptions;
use crate::model::entry::{Entry, EntryKind, EntryStatus};
use crate::model::error::{Error, ErrorKind, Result};
use crate::read::archive::Archive;
use crate::read::content::ordered::{BlockCache, Stretch};
use crate::read::index::merge::Merged;
use crate::runtime::monitor::{Report, WarningKind};

impl Archive {
    /// Writes `range` of the selected files' content, joined in the order of the included patterns.
    ///
    /// A file that is not whole is written up to its first gap, or with zeros in its gaps under
    /// [`ExtractOptions::keep_broken`]. No other option but the selection applies.
    ///
    /// # Errors
    ///
    /// Fails, having written nothing, if a pattern matches no file; or if `out` fails.
    pub fn cat(
        &mut self,
        range: impl RangeBounds<u64>,
        mut out: impl Write,
        options: &ExtractOptions,
    ) -> Result<Report> {
        let mut from = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&start) => start.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let mut to = match range.end_bound() {
            Bound::Included(&end) => end.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => u64::MAX,
        };
        let files = self.files_to_cat(options)?;
        let mut cache = BlockCache::new(&self.catalog()?);
        if let [file] = &files[..] {
            cache.expect_only(file)?;
        }
        let mut wanted = Vec::new();
        for file in files {
            let range = from.min(file.size)..to.min(file.size);
            (from, to) = (from.saturating_sub(file.size), to.saturating_sub(file.size));
            cache.expect(&file, range.clone());
            wanted.push((file, range));
        }

        let context = &self.origin.context;
        let failed = |cause| Error::io("cannot write the output", cause);
        for (file, range) in wanted {
            let mut has_stopped = false;
            let is_sound = cache.read(&file, range, |stretch| {
                let is_gap = matches!(stretch, Stretch::Lost(_))
                    || matches!(stretch, Stretch::Hole(_)) && !file.is_whole();
                has_stopped |= is_gap && !options.keep_broken;
                match stretch {
                    _ if has_stopped => Ok(()),
                    Stretch::Data(bytes) => out.write_all(bytes).map_err(failed),
                    Stretch::Hole(len) | Stretch::Lost(len) => {
                        write_zeros(&mut out, len).map_err(failed)
                    }
                }
            })?;
            match file
                .status
                .complaint()
                .or((!is_sound).then_some(EntryStatus::LOST))
            {
                Some(complaint) => context.warn(
                    WarningKind::Lost,
                    Some(&file.path),
                    format_args!("{} {complaint}", file.label()),
                ),
                None => context.count_entry(&file),
            }
        }
        out.flush().map_err(failed)?;
        Ok(self.report())
    }

    fn files_to_cat(&mut self, options: &ExtractOptions) -> Result<Vec<Entry>> {
        let catalog = self.catalog()?;
        let mut files: Vec<Entry> = Vec::new();
        for selection in options.selection.by_pattern() {
            let mut entries = Merged::new(&catalog, &selection)?;
            let (before, mut other) = (files.len(), None);
            while let Some(entry) = entries.next_entry()? {
                let has_whole_version = entry.kind == EntryKind::File
                    && files[before..]
                        .last()
                        .is_some_and(|last| last.path == entry.path);
                match entry.status.complaint() {
                    _ if !entry.kind.has_content() => other = other.or(Some(entry)),
                    Some(complaint) if has_whole_version => {
                        let message =
                            format_args!("the latest version of {} {complaint}", entry.label());
                        self.origin
                            .context
                            .warn(WarningKind::Lost, Some(&entry.path), message);
                    }
                    _ => files.push(entry),
                }
            }
            entries.finish()?;
            if let Some(other) = other.filter(|_| files.len() == before) {
                let message = format_args!(
                    "{} is {}, and has no content to print",
                    other.label(),
                    other.kind.noun()
                );
                return Err(Error::new(ErrorKind::NotFound, message));
            }
        }
        Ok(files)
    }
}

pub(crate) fn write_zeros(out: &mut impl Write, mut len: u64) -> std::io::Result<()> {
    static ZEROS: [u8; 64 << 10] = [0; _];
    while len > 0 {
        let zeros = &ZEROS[..len.min(ZEROS.len() as u64) as usize];
        out.write_all(zeros)?;
        len -= zeros.len() as u64;
    }
    Ok(())
}
