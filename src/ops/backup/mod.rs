//! Adding a snapshot to an archive.

mod guard;
mod options;
mod scrub;
mod series;
mod source;

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::appender::Appender;
use super::change::Change;
use super::keys::{for_first_segment, mention_missing_voucher};
use crate::format::snapshot::SnapshotInfo;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::remedy::Remedy;
use crate::runtime::audience::Readers;
use crate::runtime::context::Context;
use crate::runtime::monitor::{FileChanges, NewSnapshot, Report, WarningKind};
use crate::write::{ArchiveWriter, CreateOptions, Inputs, Reuse, SegmentPlan};
pub use options::BackupOptions;
use source::{Comparison, Source};

/// Adds a snapshot of `paths` to `archive`, or creates it with one, even if nothing has
/// changed. Content that an earlier snapshot holds is not stored again, whatever its name or place.
///
/// `archive` is a file, or a folder of volumes by its path or `s3://` URL, with a slash at the end.
/// A path that is a symbolic link is followed. The level and parity are those of the series, unless
/// `options` choose others. Each run also checks a share of the old blocks; damage to those is a problem
/// in the report, and the files that they held are stored again.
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
/// As for [`append`](crate::append); if the label is empty, is too long or looks like a date; if
/// `options` are reproducible; and, unless [`BackupOptions::allow_empty`] is on, if a path has become
/// empty or is no longer a mount point.
pub fn backup(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item: AsRef<Path>>,
    snapshot: &BackupOptions,
    options: &CreateOptions,
) -> Result<Report> {
    let paths: Vec<PathBuf> = paths.into_iter().map(|it| it.as_ref().into()).collect();
    let info = snapshot.snapshot_info(|host| {
        if snapshot.from_list {
            series::of_list(host, &options.directory)
        } else {
            let place = |(index, path)| options.directory_of(index).join(path);
            series::of_paths(host, paths.iter().enumerate().map(place))
        }
    })?;
    let source = Source::Disk(Box::new(Inputs::for_snapshot(paths, options)?));
    add_snapshot(archive.as_ref(), source, info, snapshot, options)
}

/// Like [`backup`], for a snapshot of one file that is called `name` and has all that `content` gives,
/// such as a database's dump. The file has mode 600 and the present time.
///
/// # Errors
///
/// As for [`backup`], where content that has become empty counts as such a path; and if `content`
/// fails, or `name` is not a plain relative path. No snapshot is then added.
pub fn backup_reader(
    archive: impl AsRef<Path>,
    name: impl AsRef<Path>,
    mut content: impl Read,
    snapshot: &BackupOptions,
    options: &CreateOptions,
) -> Result<Report> {
    let name = name.as_ref();
    let info = snapshot.snapshot_info(|host| Ok(series::of_stream(host, name)))?;
    let source = Source::Stream(name, &mut content);
    add_snapshot(archive.as_ref(), source, info, snapshot, options)
}

fn add_snapshot(
    path: &Path,
    source: Source,
    info: SnapshotInfo,
    snapshot: &BackupOptions,
    options: &CreateOptions,
) -> Result<Report> {
    if options.latest_time.is_some() {
        return Err(Error::invalid(
            "a backup cannot be reproducible, since a snapshot records when and where it was taken",
        ));
    }
    let context = crate::sys::context(&options.settings)?;
    if let Some(appender) = Appender::open(path, &context, Change::Backup, options)? {
        return add_to_history(appender, source, info, snapshot, options);
    }
    let retry = source.again();
    match (
        begin_history(path, &context, source, info.clone(), options),
        retry,
    ) {
        // Another backup may have got there first.
        (Err(error), Some(again)) if error.kind() == ErrorKind::AlreadyExists => {
            let appender = Appender::open(path, &context, Change::Backup, options)?;
            add_to_history(appender.ok_or(error)?, again, info, snapshot, options)
        }
        (created, _) => created,
    }
}

fn begin_history(
    path: &Path,
    context: &Arc<Context>,
    source: Source,
    snapshot: SnapshotInfo,
    options: &CreateOptions,
) -> Result<Report> {
    let options = for_first_segment(options).replace(false);
    context.audience.narrow(Readers::Nobody);
    let plan = SegmentPlan {
        shares: true,
        snapshot,
        ..SegmentPlan::default()
    };
    let mut writer = ArchiveWriter::start_new(path.into(), context, &options, plan)?;
    let files = source.fill(&mut writer, Comparison::default())?;
    let mut report = writer.commit()?;
    mention_missing_voucher(&options, context);
    report.snapshot = Some(NewSnapshot { segment: 1, files });
    Ok(report)
}

fn add_to_history(
    mut appender: Appender,
    source: Source,
    mut info: SnapshotInfo,
    snapshot: &BackupOptions,
    options: &CreateOptions,
) -> Result<Report> {
    let catalog = appender.catalog.clone();
    let is_first = appender.is_first();
    if is_first {
        catalog.archive().context.audience.narrow(Readers::Nobody);
    }
    let predecessor = series::predecessor(&catalog, &info);
    let options = series::continued_options(&catalog, predecessor, options)?;
    let mut reuse = Reuse::new(&catalog, options.coding().fidelity);
    let lost = appender.avoid_lost_volumes(&mut reuse);
    let (scrub, mut damage) = scrub::scrub(&catalog, &mut reuse)?;
    damage.extend(lost);
    appender.learn_chunks(&mut reuse)?;
    let comparison = match predecessor {
        Some(previous) => source.compare_with(&catalog, previous, reuse, snapshot)?,
        None => Comparison::default(),
    };
    info.parent = comparison.parent;
    let mut files = FileChanges::default();
    let report = appender.write(info, &options, |writer| {
        writer.closing.scrub = Some(scrub);
        files = source.fill(writer, comparison)?;
        Ok(())
    })?;
    let (archive, segment) = (catalog.archive(), catalog.segments.len() as u32 + 1);
    if is_first {
        mention_missing_voucher(&for_first_segment(&options), &archive.context);
    }
    archive.report_all(&damage)?;
    if !damage.is_empty() {
        let message = format_args!(
            "snapshot {segment} does not rely on what is damaged, but earlier ones may"
        );
        (archive.context).advise(WarningKind::Notice, None, message, Remedy::Repair);
    }
    Ok(Report {
        archive_bytes: report.archive_bytes,
        snapshot: Some(NewSnapshot { segment, files }),
        ..archive.context.report()
    })
}
