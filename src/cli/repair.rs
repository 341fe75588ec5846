//! The `repair` command.

use std::path::{Path, PathBuf};

use clap::Args;
use hufpack::CreateOptions;

use crate::args::{Common, ReportFormat};
use crate::failure::Outcome;
use crate::feedback::Feedback;
use crate::stdio::{self, die_if_closed, is_dash};

#[derive(Args)]
pub struct Repair {
    /// The damaged archive, which is only read
    archive: PathBuf,
    /// The archive to make, or - for standard output
    output: PathBuf,
    /// Replace OUTPUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Repair, common: &Common) -> Outcome {
    let feedback = Feedback::reporting(common, args.format, &args.archive, Some(&args.output))
        .undoing_on_signals()?;
    let output = match is_dash(&args.output) {
        true => stdio::binary_output().map(|_| Path::new("/dev/stdout"))?,
        false => &args.output,
    };
    let mut archive = stdio::open_archive(&args.archive, &feedback.settings)?;
    let repaired = archive.repair(output, &CreateOptions::new().replace(args.force));
    feedback.finish(
        "saved",
        repaired.map_err(|error| die_if_closed(error.into()))?,
    )
}
