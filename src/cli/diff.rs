//! The `diff` command.

use clap::Args;

use crate::args::{Chosen, Common, Placing, ReportFormat};
use crate::failure::Outcome;
use crate::feedback::Feedback;

#[derive(Args)]
pub struct Diff {
    #[command(flatten)]
    chosen: Chosen,
    /// Read every byte, for file systems that misreport holes
    #[arg(long)]
    no_sparse: bool,
    #[command(flatten)]
    placing: Placing,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Diff, common: &Common) -> Outcome {
    let feedback = Feedback::reporting(common, args.format, &args.chosen.archive, None);
    let (archive, selection) = args.chosen.open(&feedback.settings)?;
    let options = args.placing.options(selection).sparse(!args.no_sparse);
    let report = archive.diff(&args.placing.directory, &options)?;
    feedback.finish("compared", report)
}
