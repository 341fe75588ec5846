//! The `diff` command.

use clap::Args;

use crate::args::{GlobalArgs, ReportFormat, SelectionArgs, TargetArgs};
use crate::failure::Outcome;
use crate::feedback::Feedback;

#[derive(Args)]
pub struct Diff {
    // First, since -C must see where the PATHs stand.
    #[command(flatten)]
    target: TargetArgs,
    #[command(flatten)]
    selected: SelectionArgs,
    /// Compare with the archive as it was after segment N, and not with the disk
    #[arg(long, value_name = "N", conflicts_with_all = ["directory", "strip_components", "content_only", "gitignore"])]
    against: Option<u32>,
    /// Compare only names, kinds and content; not modes, owners, times, attributes or hard links
    #[arg(long)]
    content_only: bool,
    /// Pass over the names that only the disk has and that git ignores
    #[arg(long)]
    gitignore: bool,
    /// Follow a symbolic link that stands where a directory belongs, as extract does with this
    #[arg(long)]
    keep_directory_symlink: bool,
    /// Read every byte, for file systems that misreport holes
    #[arg(long)]
    no_sparse: bool,
    #[command(flatten)]
    format: ReportFormat,
}

pub fn run(args: &Diff, global: &GlobalArgs) -> Outcome {
    let feedback = Feedback::reporting(global, args.format, &args.selected.archive, None);
    let (archive, selection) = args.selected.open(&feedback.settings)?;
    if let Some(segment) = args.against {
        let report = archive.diff_against(segment, &selection)?;
        return feedback.finish("compared", report);
    }
    let options = (args.target.options(selection))
        .content_only(args.content_only)
        .gitignore(args.gitignore)
        .keep_directory_symlink(args.keep_directory_symlink)
        .sparse(!args.no_sparse);
    let report = archive.diff(args.target.directory(), &options)?;
    feedback.finish("compared", report)
}
