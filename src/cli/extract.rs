//! The `extract` command.

use std::path::Path;

use clap::Args;
use hufpack::program::SingleFileOutput;
use hufpack::{
    Archive, EntryKind, ErrorKind, Existing, ExtractOptions, Report, Selection, Settings,
};

use crate::args::{GlobalArgs, ReportFormat, SelectionArgs, TargetArgs, parse_size};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::names::{has_own_extension, is_dash, shown, with_suffix};
use crate::{open, stdio};

#[derive(Args)]
pub struct Extract {
    // First, since -C must see where the PATHs stand.
    #[command(flatten)]
    target: TargetArgs,
    #[command(flatten)]
    selected: SelectionArgs,
    /// Replace existing files, each whole or not at all
    #[arg(long)]
    overwrite: bool,
    /// Keep existing files without complaint
    #[arg(long, conflicts_with = "overwrite")]
    skip_existing: bool,
    /// Make the archive's directories like the archive: replace what differs, and remove what was absent
    #[arg(long, conflicts_with = "skip_existing")]
    sync: bool,
    /// With --sync, also remove what the archive left out, or may have
    #[arg(long, requires = "sync")]
    delete_excluded: bool,
    /// With --sync, print what would change, and change nothing
    #[arg(short = 'n', long, requires = "sync")]
    dry_run: bool,
    /// Follow a symbolic link that stands where a directory belongs, if it stays inside DIR
    #[arg(long)]
    keep_directory_symlink: bool,
    /// Keep what there is of a damaged or incomplete file, as NAME.broken
    #[arg(long)]
    keep_broken: bool,
    /// Give all that is extracted the present time, so that make takes it for new
    #[arg(short = 'm', long, conflicts_with = "sync")]
    touch: bool,
    /// Fail if the files' sizes add up to more than SIZE
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    max_size: Option<u64>,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Extract, global: &GlobalArgs) -> Outcome {
    open::refuse_url("extract", args.target.directory())?;
    let feedback = Feedback::reporting(global, args.format, &args.selected.archive, None)
        .undoing_on_signals()?;
    if args.sync {
        let report = sync(args, global, &feedback.settings)?;
        return feedback.finish("extracted", report);
    }
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    let report = match archive
        .is_hufpack()
        .then(|| stream_size(&args.selected, &selection, global))
        .flatten()
    {
        Some(size) => extract_stream(args, archive, selection, size, &feedback)?,
        None => archive.extract(args.target.directory(), &args.options(selection))?,
    };
    feedback.finish("extracted", report)
}

fn sync(args: &Extract, global: &GlobalArgs, settings: &Settings) -> Outcome {
    let (archive, selection) = args.selected.open(settings)?;
    if args.target.directory.0.is_none() {
        // A listing alone would use up a pipe, of which this makes a copy.
        archive.read_dir("")?;
        let first = archive.entries(&selection)?.find(|entry| {
            entry
                .as_ref()
                .map_or(true, |it| it.kind() != EntryKind::Stream)
        });
        let has_top = first
            .transpose()?
            .is_some_and(|it| it.path_bytes().is_empty());
        if has_top || args.target.strip_components > 0 {
            return Err(Failure::new(
                "--sync would remove from the working directory all that the archive lacks; name the target with -C, even if it is .",
            ));
        }
    }
    let lists = &args.selected.lists;
    let used_files = (global.key_args.files())
        .chain(lists.files_from.iter().chain(&lists.exclude_from).cloned())
        .chain(hufpack::program::standard_stream_paths())
        .chain(std::env::current_exe());
    let options = (args.options(selection))
        .dry_run(args.dry_run)
        .delete_excluded(args.delete_excluded);
    let options = used_files.fold(options, ExtractOptions::spare);
    Ok(archive.sync(args.target.directory(), &options)?)
}

impl Extract {
    fn options(&self, selection: Selection) -> ExtractOptions {
        let existing = match (self.overwrite, self.skip_existing) {
            (true, _) => Existing::Overwrite,
            (_, true) => Existing::Skip,
            _ => Existing::Report,
        };
        (self.target.options(selection))
            .existing(existing)
            .keep_directory_symlink(self.keep_directory_symlink)
            .keep_broken(self.keep_broken)
            .touch(self.touch)
            .max_size(self.max_size.unwrap_or(u64::MAX))
    }
}

/// The size of the content, if the archive is a named file that holds only streams. It is opened
/// apart and in silence, so that damage is reported once.
fn stream_size(
    selected: &SelectionArgs,
    selection: &Selection,
    global: &GlobalArgs,
) -> Option<u64> {
    if is_dash(&selected.archive) || !selected.paths.is_empty() || !selected.archive.is_file() {
        return None;
    }
    let settings = Settings::new()
        .threads(1)
        .keys(global.key_args.keys.clone());
    let archive = Archive::open(&selected.archive, &settings).ok()?;
    let mut size = None;
    for entry in archive.entries(selection).ok()? {
        let stream = entry
            .ok()
            .filter(|entry| entry.kind() == EntryKind::Stream)?;
        size = Some(stream.size().saturating_add(size.unwrap_or(0)));
    }
    size
}

/// A stream has no name, so it takes the archive's: without `.hpk`, or else with `.out`.
fn extract_stream(
    args: &Extract,
    archive: Archive,
    selection: Selection,
    size: u64,
    feedback: &Feedback,
) -> Outcome {
    let (source, directory) = (&args.selected.archive, args.target.directory());
    let name = Path::new(source.file_name().unwrap_or_default());
    let path = directory.join(if has_own_extension(name) {
        name.with_extension("")
    } else {
        with_suffix(name, ".out")
    });
    let refuse = |kind, why: &str| {
        Err(Failure::of_kind(
            kind,
            format_args!("{} {why}", shown(&path)),
        ))
    };
    if args.max_size.is_some_and(|limit| size > limit) {
        return refuse(
            ErrorKind::LimitExceeded,
            "would pass the limit on size; raise --max-size to go on",
        );
    }
    match path.symlink_metadata() {
        Ok(_) if args.skip_existing => return Ok(Report::default()),
        Ok(_) if !args.overwrite => {
            return refuse(
                ErrorKind::AlreadyExists,
                "already exists; use --overwrite or --skip-existing",
            );
        }
        // Writing would go through a link, or into a device.
        Ok(existing) if !existing.is_file() => {
            return refuse(
                ErrorKind::AlreadyExists,
                "already exists, and is not a regular file",
            );
        }
        _ => {}
    }
    hufpack::program::make_directories(directory)
        .map_err(|cause| Failure::io(format_args!("cannot create {}", shown(directory)), cause))?;
    let original = std::fs::File::open(source).ok();
    let output =
        SingleFileOutput::create(&path, args.overwrite, original.as_ref(), &feedback.monitor)?
            .touching(args.touch);
    let options = ExtractOptions::new().selection(selection);
    let mut report = archive.cat(0..u64::MAX, output.writer(), &options)?;
    if !report.is_clean() {
        stdio::complain(format_args!(
            "{} is not extracted, as the stream is damaged; `hufpack cat --keep-broken` gives what is left",
            shown(&path)
        ));
    } else if let Some(shortfall) = output.commit()? {
        stdio::complain(shortfall);
        report.problems += 1;
    }
    Ok(report)
}
