//! The `convert` command.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use hufpack::program::Status;
use hufpack::{ErrorKind, Format};

use crate::args::{
    AsOf, EncryptionArgs, GlobalArgs, NameArgs, OutputFormat, PathListArgs, ReportFormat,
    SelectionArgs, StorageArgs,
};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::names::{is_dash, shown};
use crate::open;
use crate::stdio::{self, die_if_closed};

#[derive(Args)]
pub struct Convert {
    /// An archive, a tar file or a zip file, by path or URL, or - for standard input
    input: PathBuf,
    /// The file or s3:// URL to make, a folder of volumes if it ends in /, or - for standard output
    output: PathBuf,
    /// Only these paths or globs, with all that they hold
    #[arg(value_name = "PATH")]
    paths: Vec<OsString>,
    /// Replace OUTPUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    format: OutputFormat,
    #[command(flatten)]
    storage: StorageArgs,
    #[command(flatten)]
    lists: PathListArgs,
    #[command(flatten)]
    as_of: AsOf,
    #[command(flatten)]
    names: NameArgs,
    #[command(flatten)]
    pub encryption: EncryptionArgs,
    #[command(flatten)]
    report: ReportFormat,
}

pub fn run(args: Convert, global: &GlobalArgs) -> Outcome {
    let output = &args.output;
    let format = args.format.of(output)?;
    let feedback =
        Feedback::reporting(global, args.report, &args.input, Some(output)).undoing_on_signals()?;
    let selected = SelectionArgs {
        archive: args.input,
        paths: args.paths,
        lists: args.lists,
        as_of: args.as_of,
        names: args.names,
    };
    let selection = selected.selection()?;
    let (input, label) = if is_dash(&selected.archive) {
        (
            Status::of(stdio::binary_input()?).ok(),
            "standard input".into(),
        )
    } else {
        (
            Status::of_path(&selected.archive).ok(),
            shown(&selected.archive),
        )
    };
    let existing = if is_dash(output) {
        stdio::output_status()
    } else {
        Status::of_path(output).ok()
    };
    open::refuse_same_file(label, input, existing)?;
    let destination = open::destination(output)?;
    let archive = selected.names.open(&selected.archive, &feedback.settings)?;
    let is_hufpack = archive.is_hufpack();
    let format = format.unwrap_or(if is_hufpack {
        Format::Tar
    } else {
        Format::Hufpack
    });
    let options = args
        .storage
        .options(&feedback.settings)?
        .replace(args.force);
    let options =
        (args.encryption).apply_to_copy(options, &global.key_args, archive.is_encrypted())?;
    let converted = archive.convert(format, destination, &selection, &options);
    let explain = |error: hufpack::Error| match error.kind() {
        ErrorKind::NotAnArchive if is_hufpack => {
            Failure::of_kind(error.kind(), format_args!("{error}, nor a tar or zip file"))
        }
        _ => die_if_closed(error.into()),
    };
    feedback.finish("converted", converted.map_err(explain)?)
}
