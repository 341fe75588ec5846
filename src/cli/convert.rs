//! The `convert` command.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::Args;
use hufpack::{CreateOptions, ErrorKind, Format};

use crate::args::{AsOf, Chosen, Common, Encrypting, OutputFormat, Paths, ReportFormat, Storing};
use crate::failure::{Failure, Outcome};
use crate::feedback::Feedback;
use crate::stdio::{self, die_if_closed, is_dash, is_same_file};

#[derive(Args)]
pub struct Convert {
    /// An archive, a tar file or a zip file, by path or URL, or - for standard input
    input: PathBuf,
    /// The file or s3:// URL to make, or - for standard output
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
    storing: Storing,
    #[command(flatten)]
    more: Paths,
    #[command(flatten)]
    as_of: AsOf,
    #[command(flatten)]
    encrypting: Encrypting,
    #[command(flatten)]
    report: ReportFormat,
}

pub fn run(args: Convert, common: &Common) -> Outcome {
    let output = &args.output;
    let format = args.format.of(output)?;
    let feedback =
        Feedback::reporting(common, args.report, &args.input, Some(output)).undoing_on_signals()?;
    let chosen = Chosen {
        archive: args.input,
        paths: args.paths,
        more: args.more,
        as_of: args.as_of,
    };
    let selection = chosen.selection()?;
    let (input, label) = match is_dash(&chosen.archive) {
        true => (stdio::binary_input()?.metadata(), "standard input".into()),
        false => (chosen.archive.metadata(), stdio::shown(&chosen.archive)),
    };
    let existing = match is_dash(output) {
        true => stdio::output_metadata(),
        false => output.metadata(),
    };
    if let (Ok(input), Ok(existing)) = (input, existing)
        && input.is_file()
        && is_same_file(&input, &existing)
    {
        return Err(Failure::new(format_args!(
            "{label} is the input; give the output another name"
        )));
    }
    let destination = stdio::destination(output)?;
    let archive = stdio::open_any(&chosen.archive, &feedback.settings)?;
    let is_hufpack = archive.is_hufpack();
    let format = format.unwrap_or(match is_hufpack {
        true => Format::Tar,
        false => Format::Hufpack,
    });
    let options = args
        .storing
        .options(&feedback.settings)?
        .replace(args.force);
    // The keys for every command are for the input, if that needs any.
    let options = match archive.is_encrypted() {
        true => (args.encrypting.keys(None)?.into_iter()).fold(options, CreateOptions::encrypt),
        false => args.encrypting.apply(options, &common.unlocking)?,
    };
    let converted = archive.convert(format, destination, &selection, &options);
    let explain = |error: hufpack::Error| match error.kind() {
        ErrorKind::NotAnArchive if is_hufpack => {
            Failure::new(format_args!("{error}, nor a tar or zip file"))
        }
        _ => die_if_closed(error.into()),
    };
    feedback.finish("converted", converted.map_err(explain)?)
}
