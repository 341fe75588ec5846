//! The `backup` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::BackupOptions;

use crate::args::{AddingKeyArgs, GlobalArgs, ReportFormat, SourceArgs, require_archive_file};
use crate::failure::Outcome;
use crate::feedback::Feedback;

#[derive(Args)]
pub struct Backup {
    /// The archive to add a snapshot to; it is made if there is none
    archive: PathBuf,
    /// A name for the snapshot, to give to --at
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    pub keys: AddingKeyArgs,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: Backup, global: &GlobalArgs) -> Outcome {
    require_archive_file("backup", &args.archive)?;
    let feedback =
        Feedback::reporting(global, args.format, &args.archive, None).undoing_on_signals()?;
    let (paths, options) = (args.sources).resolve("backup", &args.archive, &feedback.settings)?;
    let options = args.keys.apply(options, &global.key_args)?;
    let snapshot = args
        .label
        .into_iter()
        .fold(BackupOptions::new(), BackupOptions::label);
    let report = hufpack::backup(&args.archive, &paths, &snapshot, &options)?;
    feedback.finish("backed up", report)
}
