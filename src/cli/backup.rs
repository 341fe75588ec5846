//! The `backup` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::BackupOptions;

use crate::args::{Common, Encrypting, ReportFormat, Sources, parse_label, require_archive_file};
use crate::failure::Outcome;
use crate::feedback::Feedback;

#[derive(Args)]
pub struct Backup {
    /// The archive to add a snapshot to; it is made if there is none
    archive: PathBuf,
    /// A name for the snapshot, to give to --at
    #[arg(long, value_name = "TEXT", value_parser = parse_label)]
    label: Option<String>,
    #[command(flatten)]
    sources: Sources,
    #[command(flatten)]
    encrypting: Encrypting,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: Backup, common: &Common) -> Outcome {
    require_archive_file("backup", &args.archive)?;
    let feedback =
        Feedback::reporting(common, args.format, &args.archive, None).undoing_on_signals()?;
    let (paths, options) = (args.sources).resolve("backup", &args.archive, &feedback.settings)?;
    let options = args.encrypting.apply(options, &common.unlocking)?;
    let snapshot = args
        .label
        .into_iter()
        .fold(BackupOptions::new(), BackupOptions::label);
    let report = hufpack::backup(&args.archive, &paths, &snapshot, &options)?;
    feedback.finish("backed up", report)
}
