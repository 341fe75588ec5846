//! The `repair` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::CreateOptions;
use hufpack::program::Status;

use crate::args::{GlobalArgs, ReportFormat, names_other_format};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::names::{is_dash, shown};
use crate::open;
use crate::stdio::{self, die_if_closed};

#[derive(Args)]
pub struct Repair {
    /// The damaged archive, which is only read
    archive: PathBuf,
    /// The file or s3:// URL to make, a folder of volumes if it ends in /, or - for standard output
    output: PathBuf,
    /// Replace OUTPUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Repair, global: &GlobalArgs) -> Outcome {
    if names_other_format(&args.output) {
        return Err(Failure::new(format_args!(
            "repair makes only hufpack archives, which {} is no name for; end it in .hpk",
            shown(&args.output)
        )));
    }
    let feedback = Feedback::reporting(global, args.format, &args.archive, Some(&args.output))
        .undoing_on_signals()?;
    let archive = open::archive(&args.archive, &feedback.settings)?;
    if is_dash(&args.output) {
        let input = Status::of_path(&args.archive).ok();
        open::refuse_same_file(shown(&args.archive), input, stdio::output_status())?;
    }
    let options = CreateOptions::new().replace(args.force);
    let report = archive.repair(open::destination(&args.output)?, &options);
    feedback.finish("saved", report.map_err(|it| die_if_closed(it.into()))?)
}
