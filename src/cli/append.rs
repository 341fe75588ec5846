//! The `append` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::AppendMode;

use crate::args::{Common, ReportFormat, Sources, names_other_format};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::stdio::{is_dash, refuse_url, shown};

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
    sources: Sources,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: Append, common: &Common) -> Outcome {
    refuse_url("append", &args.archive)?;
    if is_dash(&args.archive) {
        return Err(Failure::new(
            "append needs a file; to add to a stream, use: hufpack create - PATH...",
        ));
    }
    if names_other_format(&args.archive) && !args.archive.exists() {
        return Err(Failure::new(format_args!(
            "append makes only hufpack archives, which {} is no name for; end it in .hpk",
            shown(&args.archive)
        )));
    }
    let feedback =
        Feedback::reporting(common, args.format, &args.archive, None).undoing_on_signals()?;
    let mode = match (args.update, args.delete) {
        (_, true) => AppendMode::UpdateAndDelete,
        (true, false) => AppendMode::Update,
        (false, false) => AppendMode::All,
    };
    let (paths, options) = args
        .sources
        .resolve("append", &args.archive, &feedback.settings)?;
    let report = hufpack::append(&args.archive, &paths, mode, &options)?;
    feedback.finish("appended", report)
}
