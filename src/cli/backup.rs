//! The `backup` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::BackupOptions;

use crate::args::{
    AddingKeyArgs, GlobalArgs, ReportFormat, SourceArgs, StreamArgs, require_archive_file,
};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;

#[derive(Args)]
#[command(mut_arg("reproducible", |refused| refused.hide(true)))]
pub struct Backup {
    /// The archive to add a snapshot to; it is made if there is none. If it ends in /, it is a
    /// folder of volumes, on a disk or under an s3:// URL
    archive: PathBuf,
    /// A name for the snapshot, to give to --at
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// The series that the snapshot belongs to [default: by this host and the PATHs]
    #[arg(long, value_name = "NAME")]
    series: Option<String>,
    /// Accept a PATH that has become empty, or is no longer a mount point
    #[arg(long)]
    allow_empty: bool,
    /// Read every file, whatever its times say
    #[arg(long)]
    reread: bool,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    stream: StreamArgs,
    #[command(flatten)]
    pub keys: AddingKeyArgs,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: Backup, global: &GlobalArgs) -> Outcome {
    require_archive_file("backup", &args.archive)?;
    if args.sources.storage.no_dedup {
        return Err(Failure::new(
            "a backup always stores duplicates once; leave out --no-dedup",
        ));
    }
    let feedback =
        Feedback::reporting(global, args.format, &args.archive, None).undoing_on_signals()?;
    let mut snapshot = BackupOptions::new()
        .from_list(!args.sources.lists.files_from.is_empty())
        .allow_empty(args.allow_empty)
        .reread(args.reread);
    if let Some(label) = args.label {
        snapshot = snapshot.label(label);
    }
    if let Some(series) = args.series {
        snapshot = snapshot.series(series);
    }
    let (archive, settings) = (&args.archive, &feedback.settings);
    let report = if let Some(name) = &args.stream.stdin_name {
        let options = args.sources.options_for_stream(settings)?;
        let options = args.keys.apply(options, &global.key_args)?;
        hufpack::backup_reader(archive, name, args.stream.open()?, &snapshot, &options)?
    } else {
        let (paths, options) = args.sources.resolve("backup", archive, settings)?;
        let options = args.keys.apply(options, &global.key_args)?;
        hufpack::backup(archive, &paths, &snapshot, &options)?
    };
    feedback.finish("backed up", report)
}
