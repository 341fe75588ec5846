//! Adding a segment to an archive.

use std::path::Path;

use super::appender::Appender;
use super::change::Change;
use super::keys::for_first_segment;
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::{ErrorKind, Result};
use crate::read::index::merge::Merged;
use crate::read::index::wanted::Wanted;
use crate::runtime::monitor::Report;
use crate::write::{ArchiveWriter, Baseline, CreateOptions, Inputs, Purpose, Reuse, SegmentPlan};

/// What [`append`] adds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum AppendMode {
    /// Everything.
    #[default]
    All,
    /// What is new, or differs in size, mode, modification time or change time.
    Update,
    /// The same, and a record of what has gone from within the paths.
    UpdateAndDelete,
}

/// Adds `paths` to `archive` as a new segment, or creates it if there is none. It is a file, or a
/// folder of volumes by its path or `s3://` URL, with a slash at the end.
///
/// Appends to one archive wait for each other. With nothing to add, nothing is written. An encrypted
/// archive needs its key in the settings, and such a key has a new archive encrypted. The file is closed
/// to those who may not read what is added.
///
/// # Errors
///
/// Fails, leaving the archive as it was, if one of `paths` does not exist, if the archive's
/// structure is damaged, if it is encrypted to public keys and no identity in the settings has made or
/// [adopted](CreateOptions::adopt) it, or if it cannot be written.
pub fn append(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    mode: AppendMode,
    options: &CreateOptions,
) -> Result<Report> {
    let (path, context) = (archive.as_ref(), crate::sys::context(&options.settings)?);
    let inputs = Inputs::new(paths, options)?;
    if let Some(appender) = Appender::open(path, &context, Change::Append, options)? {
        return add(appender, inputs, mode, options);
    }
    let create = || {
        let (first, plan) = (
            for_first_segment(options).replace(false),
            SegmentPlan::default(),
        );
        let mut writer = ArchiveWriter::start_new(path.into(), &context, &first, plan)?;
        writer.add_inputs(inputs.clone(), None)?;
        writer.commit()
    };
    match create() {
        // Another append may have got there first.
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let appender = Appender::open(path, &context, Change::Append, options)?;
            add(appender.ok_or(error)?, inputs, mode, options)
        }
        created => created,
    }
}

fn add(
    mut appender: Appender,
    inputs: Inputs,
    mode: AppendMode,
    options: &CreateOptions,
) -> Result<Report> {
    let catalog = appender.catalog.clone();
    catalog.check_pages()?;
    let mut reuse = Reuse::new(&catalog, options.coding().fidelity);
    let lost = appender.avoid_lost_volumes(&mut reuse);
    if options.dedup {
        appender.learn_chunks(&mut reuse)?;
    }
    let mut baseline = None;
    if mode != AppendMode::All {
        let entries = Merged::new(&catalog, catalog.latest(), Wanted::everything())?;
        let baseline = baseline.insert(Baseline::new(entries, reuse, Purpose::Update)?);
        if mode == AppendMode::UpdateAndDelete {
            baseline.watch(&inputs);
        }
    }
    let report = appender.write(SnapshotInfo::default(), options, |writer| {
        writer.add_inputs(inputs, baseline).map(drop)
    })?;
    catalog.archive().report_all(&lost)?;
    Ok(Report {
        archive_bytes: report.archive_bytes,
        ..catalog.archive().context.report()
    })
}
