//! The `append` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::AppendMode;

use crate::args::{AddingKeyArgs, GlobalArgs, ReportFormat, SourceArgs, require_archive_file};
use crate::failure::Outcome;
use crate::feedback::Feedback;

#[derive(Args)]
pub struct Append {
    /// The archive to add to; it is made if there is none
    archive: PathBuf,
    /// Add only what is new or has changed
    #[arg(short, long)]
    update: bool,
    /// Like --update, and record what has gone from the PATHs
    #[arg(long)]
    delete: bool,
    #[command(flatten)]
    sources: SourceArgs,
    #[command(flatten)]
    pub keys: AddingKeyArgs,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: Append, global: &GlobalArgs) -> Outcome {
    require_archive_file("append", &args.archive)?;
    let feedback =
        Feedback::reporting(global, args.format, &args.archive, None).undoing_on_signals()?;
    let mode = match (args.update, args.delete) {
        (_, true) => AppendMode::UpdateAndDelete,
        (true, false) => AppendMode::Update,
        (false, false) => AppendMode::All,
    };
    let (paths, options) = args
        .sources
        .resolve("append", &args.archive, &feedback.settings)?;
    let options = args.keys.apply(options, &global.key_args)?;
    let report = hufpack::append(&args.archive, &paths, mode, &options)?;
    feedback.finish("appended", report)
}
