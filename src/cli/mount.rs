//! The `mount` command.

use std::path::PathBuf;

use clap::Args;
use hufpack::{MountOptions, Selection};

use crate::args::{AsOf, GlobalArgs, NameArgs};
use crate::failure::Outcome;
use crate::feedback::Feedback;

#[derive(Args)]
pub struct Mount {
    /// The archive's path or URL, or - for standard input
    archive: PathBuf,
    /// Where to show it
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Show a directory for each segment, with the archive as it was then
    #[arg(long)]
    snapshots: bool,
    #[command(flatten)]
    as_of: AsOf,
    #[command(flatten)]
    names: NameArgs,
    /// Let other users in, as far as each file's permissions allow
    #[arg(long)]
    allow_other: bool,
    /// Ignore the stored owners, even as root
    #[arg(long)]
    no_same_owner: bool,
    /// Go by the owners' numbers, not their names
    #[arg(long)]
    numeric_owner: bool,
}

pub fn run(args: &Mount, global: &GlobalArgs) -> Outcome {
    let feedback = Feedback::warnings_only(global).undoing_on_signals()?;
    let selection = args.as_of.apply(Selection::new());
    let options = MountOptions::new()
        .selection(selection)
        .snapshots(args.snapshots)
        .allow_other(args.allow_other)
        .same_owner(!args.no_same_owner)
        .numeric_owner(args.numeric_owner);
    let archive = args.names.open(&args.archive, &feedback.settings)?;
    Ok(archive.mount(&args.directory, &options)?)
}
